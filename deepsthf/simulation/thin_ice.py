"""Sea ice with a past: leads of every age, belts of young ice, polynyas, and floes of all sizes.

Thermal images show broad, even sheets of young ice that are about as warm as the lead threshold.
A network that has not seen them takes each for narrow open water, and finds too much heat.
"""

import numpy as np

from deepsthf.core.images import block_mean
from deepsthf.simulation import young_ice
from deepsthf.simulation.noise import Shape, smooth_field
from deepsthf.simulation.surface import random_kind, simulate_warmth, warmth_to_temperature


def simulate_aged_surface(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Temperature (K) of one scene, with a contrast of 2.5 to 45 K."""
    if rng.random() < 0.25:
        return warmth_to_temperature(rng, winter_pack(rng, shape), rng.uniform(12, 45))
    contrast = float(rng.triangular(2.5, 18, 45))
    return warmth_to_temperature(rng, _lately_broken(rng, shape, contrast), contrast)


def simulate_freezing_leads(rng: np.random.Generator, shape: Shape, at_20_cm: float) -> np.ndarray:
    """Temperature (K) of even thick ice, with sharp leads of every age.

    `at_20_cm` is the warmth of ice 20 cm thick, which falls from 0.6 in a calm to 0.2 in a gale.
    """
    warmth = young_ice.leads_of_every_age(rng, shape, at_20_cm)
    return warmth_to_temperature(rng, warmth, rng.uniform(12, 42), 0.7 * rng.random() ** 2)


def winter_pack(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """The warmth of ice as thermal images show it in winter: mostly lukewarm, and seldom open."""
    warmth = simulate_warmth(rng, shape, str(rng.choice(["pack", "flaw"], p=(0.7, 0.3))))
    odds = {
        young_ice.old_cracks: 0.9,
        young_ice.leads_of_every_age: 0.3,
        young_ice.refrozen_leads: 0.2,
        young_ice.belt_of_young_ice: 0.4,
        young_ice.polynya: 0.15,
    }
    for make, chance in odds.items():
        if rng.random() < chance:
            warmth = _laid_over(warmth, make(rng, shape))
    warmth = _laid_over(warmth, young_ice.lukewarm_shores(rng, warmth) ** np.float32(1.2))
    return warmth * np.float32(rng.uniform(0.45, 0.95))


def _lately_broken(rng: np.random.Generator, shape: Shape, contrast: float) -> np.ndarray:
    """The warmth of pack ice or floes, whose leads may still be open."""
    is_spring = rng.random() < np.interp(contrast, (10, 20), (0.5, 0))
    kind = "floes" if is_spring else random_kind(rng)
    warmth = simulate_warmth(rng, shape, kind)
    if kind in ("floes", "mixed") and rng.random() < 0.45:
        warmth = _broken_up(rng, warmth)
    # Ice grows in step with the contrast: in spring a lead stays open, and in winter for hours.
    freezing = float(np.interp(contrast, (10, 35), (0.05, 0.4)))
    if kind in ("pack", "flaw") and rng.random() < 0.4:
        older = warmth[::-1, ::-1] * np.float32(rng.uniform(0.25, 0.8))
        warmth = np.maximum(warmth, older)
    if rng.random() < freezing:  # no lead is open any more
        warmth = warmth * np.float32(rng.uniform(0.35, 0.9))
    elif rng.random() < 0.6 - freezing:  # hardly any has new ice
        warmth = np.minimum(warmth * np.float32(rng.uniform(1, 1.5)), 1)
    if kind in ("pack", "flaw", "mixed") and rng.random() < 0.05 + freezing / 2:
        warmth = np.maximum(warmth, young_ice.refrozen_leads(rng, shape))
    if kind != "floes" and rng.random() < 0.1 + freezing / 2:
        warmth = _laid_over(warmth, young_ice.younger_floes(rng, shape))
    return warmth


def _laid_over(warmth: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Two maps of warmth as one, which never passes open water's."""
    return warmth + (1 - warmth) * more


def _broken_up(rng: np.random.Generator, warmth: np.ndarray) -> np.ndarray:
    """Towards the ice edge, waves break most floes to well under a kilometre."""
    smaller = block_mean(warmth, int(rng.integers(2, 4)))
    padding = [(0, whole - part) for whole, part in zip(warmth.shape, smaller.shape, strict=True)]
    is_broken = smooth_field(rng, warmth.shape, 2.0, 300) > rng.uniform(-1.8, 0.3)
    return np.where(is_broken, np.pad(smaller, padding, "symmetric"), warmth)
