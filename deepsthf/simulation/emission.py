"""How melt and a moist sky change the brightness temperatures (K) of sea ice.

These are rough, random models. They widen a training set, and retrieve nothing.
Temperatures are (footprints, 14), in the order of CHANNELS.
"""

import numpy as np

from deepsthf.variables import CHANNELS

GIGAHERTZ = np.repeat([6.9, 7.3, 10.65, 18.7, 23.8, 36.5, 89.0], 2)
_IS_HORIZONTAL = np.array([name.endswith("h") for name in CHANNELS])
_INCIDENCE = np.radians(55.0)
_MELTING = 273.15  # K
_MOST_PONDS = 0.2  # of the area of wet ice
# The optical depth, straight up, of 1 mm of water as vapour and as cloud.
_VAPOUR = np.repeat([0.0001, 0.0001, 0.0003, 0.0017, 0.0052, 0.0019, 0.0085], 2)
_CLOUD = np.repeat([0.0104, 0.0115, 0.025, 0.073, 0.115, 0.25, 0.98], 2)


def pond() -> np.ndarray:
    """Calm fresh water at 0 °C, by Debye's permittivity and Fresnel's equations."""
    permittivity = 5.7 + (87.9 - 5.7) / (1 + 1j * GIGAHERTZ / 8.9)
    above = np.cos(_INCIDENCE) * np.where(_IS_HORIZONTAL, 1, permittivity)
    below = np.sqrt(permittivity - np.sin(_INCIDENCE) ** 2)
    return _MELTING * (1 - np.abs((above - below) / (above + below)) ** 2)


def wetted(rng: np.random.Generator, ice: np.ndarray) -> np.ndarray:
    """The ice under wet snow, which is nearly black, and with some ponds."""

    def each(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (len(ice), 1))

    # Wet snow hides what is under it at high frequencies first.
    depth = np.exp(each(-2, 2)) * (GIGAHERTZ / 18.7) ** each(0.5, 1.5)
    snow = _MELTING * (each(0.95, 0.995) - _IS_HORIZONTAL * each(0.02, 0.1))
    wet = snow + (ice - snow) * np.exp(-depth)
    return wet + _MOST_PONDS * each(0, 1) ** 2 * (pond() - wet)


def under_moist_sky(rng: np.random.Generator, kelvin: np.ndarray) -> np.ndarray:
    """The footprints through up to 15 mm more of vapour, and some liquid cloud."""
    each = len(kelvin), 1
    depth = rng.uniform(0, 15, each) * _VAPOUR + rng.exponential(0.06, each) * _CLOUD
    air = rng.uniform(262, 275, each)
    # What the surface reflects crosses the sky twice.
    return air + (kelvin - air) * np.exp(-2 * depth / np.cos(_INCIDENCE))
