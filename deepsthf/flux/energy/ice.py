"""The energy balance of a sheet of ice, for one point. Everything is SI, and upward is positive.

The surface loses Q = H + LE + ε (σ T⁴ − L↓) − (1 − α) S↓. Thin ice stores almost no heat, so as
much is conducted up through it: Q = (T_f − T) / (h / k + h_s / k_s). The ice grows by Q / (ρ L).
The constants are those of Icepack, the column physics of the CICE model.
"""

import math
from typing import NamedTuple

import numpy as np

from deepsthf.core.jit import formula, kernel
from deepsthf.variables import Flag

STEFAN_BOLTZMANN = 5.670374e-8  # W/m2/K4
SNOW_CONDUCTIVITY = 0.30  # W/m/K
FUSION = 917.0 * 334_000.0  # J for each m3 of ice
THICKEST = 0.5  # m. Thicker ice is almost as cold as the air, whatever its thickness.
# Icepack's "ccsm3" albedos, with its shares of visible and near-infrared light.
_WATER = 0.06
_BARE_ICE = 0.636 * 0.78 + 0.364 * 0.36
_SNOW = 0.636 * 0.98 + 0.364 * 0.70
_OPAQUE = 0.3  # m, from which bare ice is no brighter
# Under less heat loss than this (W/m2), 20 cm of ice is within 1 K of open water.
LEAST_LOSS = 10.0
LEAST_FROST = 3.0  # K of air below freezing
WARM_WATER = 2.0  # K over freezing, from which water cools instead of growing ice
_WARMEST_ICE = 274.15  # K: melting, as a sensor that is 1 K off sees it
DIM = 10.0  # W/m2 of sun, under which the albedo hardly matters
_TWILIGHT = 1.0  # W/m2
_SUNLIT, _NO_THICKNESS = int(Flag.SUNLIT), int(Flag.NO_THICKNESS)


class Ice(NamedTuple):
    freezing: float  # K, of the water beneath
    conductivity: float
    emissivity: float
    snow_depth: float
    has_snow_by_thickness: bool  # Yu and Rothrock's (1996) rule, in place of that depth


@formula
def albedo(thickness: float) -> float:
    """Icepack's, of bare ice. From 0.3 m to THICKEST, we take it to gain a cover of snow."""
    bare = min(math.atan(4 * thickness) / math.atan(4 * _OPAQUE), 1.0)
    snowy = min(max((thickness - _OPAQUE) / (THICKEST - _OPAQUE), 0.0), 1.0)
    return _WATER + bare * (_BARE_ICE - _WATER) + snowy * (_SNOW - _BARE_ICE)


@formula
def net_longwave(temperature: float, downward: float, emissivity: float) -> float:
    return emissivity * (STEFAN_BOLTZMANN * (temperature * temperature) ** 2 - downward)


def resistance(thickness: float, ice: Ice) -> float:
    """How well ice of this thickness insulates, with its snow, in K for each W/m2."""
    share = 0.0 if thickness < 0.05 else 0.05 if thickness <= 0.2 else 0.1
    snow = share * thickness if ice.has_snow_by_thickness else ice.snow_depth
    return thickness / ice.conductivity + snow / SNOW_CONDUCTIVITY


@formula
def _thickness(cooling: float, loss: float, ice: Ice) -> float:
    """The inverse of `resistance`, for a surface `cooling` K under freezing. Without loss: inf."""
    if not loss > 0:
        return math.inf
    ratio = ice.conductivity / SNOW_CONDUCTIVITY
    bare = ice.conductivity * cooling / loss
    if not ice.has_snow_by_thickness:
        return max(bare - ratio * ice.snow_depth, 0.0)
    if bare < 0.05:
        return bare
    thinly_covered = bare / (1 + 0.05 * ratio)
    return (
        max(thinly_covered, 0.05) if thinly_covered <= 0.2 else max(bare / (1 + 0.1 * ratio), 0.2)
    )


def thickness_of(insulation: float, ice: Ice) -> float:
    """The ice that has this `resistance`, with its snow."""
    return _thickness(insulation, 1.0, ice)


@formula
def _sunlit_thickness(cooling: float, dark_loss: float, sun: float, ice: Ice) -> float:
    """The albedo depends on the thickness, so the two are found together, by halving."""
    low, high = 0.0, THICKEST
    if cooling <= 0 or _thickness(cooling, dark_loss - (1 - _SNOW) * sun, ice) > THICKEST:
        return low if cooling <= 0 else math.inf
    for _ in range(14):
        middle = (low + high) / 2
        if _thickness(cooling, dark_loss - (1 - albedo(middle)) * sun, ice) > middle:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@kernel
def balance_loop(
    surface: np.ndarray,
    turbulent: np.ndarray,
    air: np.ndarray,
    longwave: np.ndarray,
    shortwave: np.ndarray,
    ice: Ice,
    net: np.ndarray,
    thickness: np.ndarray,
    flag: np.ndarray,
) -> None:
    """The net heat flux, the thickness, and the bits of `Flag` that tell of them."""
    for i in range(len(net)):
        temperature, sun = np.float64(surface[i]), np.float64(shortwave[i])
        cooling = max(ice.freezing - temperature, 0.0)
        loss = turbulent[i] + net_longwave(temperature, longwave[i], ice.emissivity)
        is_frosty = air[i] <= ice.freezing - LEAST_FROST
        if sun > 0:
            found = _sunlit_thickness(cooling, loss, sun, ice)
            loss -= (1 - albedo(min(found, THICKEST))) * sun
            # In a thaw, bright thick ice is as warm as dark water, so the albedo is unknown.
            if not is_frosty and sun > DIM and found <= THICKEST and temperature <= _WARMEST_ICE:
                loss = math.nan
        else:
            loss += 0 * sun  # which is NaN where the sun is unknown
            found = _thickness(cooling, loss, ice)
        is_thick = found > THICKEST and loss > 0
        has_contrast = loss >= LEAST_LOSS and is_frosty
        net[i] = loss
        thickness[i] = found if has_contrast and not is_thick else np.nan
        bits = (0 if sun <= _TWILIGHT else _SUNLIT) | (
            0 if has_contrast or is_thick else _NO_THICKNESS
        )
        flag[i] = bits if np.isfinite(turbulent[i]) else 0
