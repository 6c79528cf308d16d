"""Young ice, as maps of warmth: 0 is thick ice, and 1 is open water. Lengths are in 100 m cells.

Thermal images show far more lukewarm ice than open water: leads that have frozen over, broad belts
of new floes, and polynyas.
"""

import numpy as np
from scipy import ndimage, special

from deepsthf.simulation.cracks import CrackedIce, Style, centred
from deepsthf.simulation.noise import Shape, field, log_uniform, power_law, smooth_field

_PER_AREA = 1e6  # cells that the counts below are for: a square of 100 km
_GROWTH = 0.025  # m2 a day, under air that is 22 K colder than the water
_AIR = 0.1  # m of ice that insulate as well as the air does


def warmth_at(days: np.ndarray, at_20_cm: float) -> np.ndarray:
    """The warmth of ice that has grown for some days, in weather that gives 20 cm of ice this one.

    The ice grows by Stefan's law, behind the air's own insulation. Its surface then lies between
    water and thick ice as the two insulations divide the way.
    """
    thickness = np.sqrt(_AIR**2 + _GROWTH * days) - _AIR
    return 1 / (1 + thickness / 0.2 * (1 / at_20_cm - 1))


def _even_ice(rng: np.random.Generator, shape: Shape, most_patchy: float) -> CrackedIce:
    """A sheet whose cracks each hold ice of about one thickness."""
    style = Style(
        roughness=rng.uniform(0.05, 0.7),
        hurst=rng.uniform(0.7, 1.0),
        shear=log_uniform(rng, 0.3, 2.5),
        branching=rng.uniform(0, 1.2),
        patchiness=rng.uniform(0.1, 1) * most_patchy,
        choking=rng.uniform(0, 2) * most_patchy,
    )
    return CrackedIce(rng, np.zeros(shape, np.float32), field(rng, shape, 1.3, 60), style)


def _open_anywhere(pack: CrackedIce, length: float, opening: float, warmth: float) -> None:
    row, column = pack.rng.random(2) * pack.warmth.shape
    pack.open(centred(row, column, pack.rng.uniform(0, np.pi), int(length), opening, warmth))


def _count(rng: np.random.Generator, shape: Shape, fewest: float, most: float) -> int:
    return int(log_uniform(rng, fewest, most) * shape[0] * shape[1] / _PER_AREA) + 1


def leads_of_every_age(
    rng: np.random.Generator, shape: Shape, at_20_cm: float = 0.35
) -> np.ndarray:
    """Leads that storms have opened over some days or weeks, each as cold as its age makes it."""
    pack, span = _even_ice(rng, shape, 0.08), log_uniform(rng, 3, 35)
    count = _count(rng, shape, 9 * span, 35 * span)
    storms = span * rng.random(rng.integers(5, 40)) ** rng.uniform(1, 1.5)
    days = rng.choice(storms, count) + rng.exponential(0.2, count)
    narrowest, widest = log_uniform(rng, 0.6, 2.2), log_uniform(rng, 12, 60)
    openings = power_law(rng, rng.uniform(1.9, 2.7), narrowest, widest, count)
    for warmth, opening in zip(np.sort(warmth_at(days, at_20_cm)), openings, strict=True):
        _open_anywhere(pack, rng.uniform(60, 450), opening, warmth)
    return _bent(rng, pack.warmth)


def _bent(rng: np.random.Generator, warmth: np.ndarray) -> np.ndarray:
    """Uneven drift bends the leads, and leaves their edges sharp."""
    index, reach = np.indices(warmth.shape, np.float32), rng.uniform(0, 16)
    index += reach * np.stack([smooth_field(rng, warmth.shape, 4.0, 250) for _ in index])
    return ndimage.map_coordinates(warmth, index, order=0, mode="mirror")


def old_cracks(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """The faint web that a whole winter's leads leave in the pack."""
    pack, typical = _even_ice(rng, shape, 0.2), log_uniform(rng, 0.06, 0.2)
    for opening in power_law(rng, 2.2, 1.2, 15, _count(rng, shape, 200, 800)):
        _open_anywhere(pack, rng.uniform(50, 300), opening, typical * rng.lognormal(0, 0.4))
    return pack.warmth


def refrozen_leads(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Leads of one to several kilometres, under young ice of even thickness."""
    pack, typical = _even_ice(rng, shape, 0.15), log_uniform(rng, 0.08, 0.5)
    for _ in range(_count(rng, shape, 10, 120)):
        warmth = typical * rng.lognormal(0, 0.3)
        _open_anywhere(pack, rng.uniform(40, 260), log_uniform(rng, 5, 35), warmth)
    return pack.warmth


def younger_floes(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Patches with sharp edges, a little warmer than the old ice between them."""
    patches = field(rng, shape, rng.uniform(1.7, 2.4), log_uniform(rng, 40, 250))
    cover = special.expit(np.float32(25) * (patches - np.float32(rng.uniform(-0.3, 1.2))))
    return cover * np.float32(log_uniform(rng, 0.02, 0.14))


def _beyond_an_edge(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """The distance past a wandering line across the scene, which is negative before it."""
    rows, columns = np.indices(shape, np.float32)
    (row, column), angle = rng.uniform(0.2, 0.8, 2) * shape, rng.uniform(0, 2 * np.pi)
    straight = (rows - row) * np.sin(angle) + (columns - column) * np.cos(angle)
    return (straight + rng.uniform(10, 50) * field(rng, shape, 2.2, 400)).astype(np.float32)


def belt_of_young_ice(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """A belt 3 to 30 km wide of young floes, each of its own age, with newer ice in its lee."""
    is_seed = rng.random(shape) < log_uniform(rng, 8, 45) ** -2
    is_seed[0, 0] = True
    nearest = ndimage.distance_transform_edt(~is_seed, None, False, True)
    floes = field(rng, shape, rng.uniform(0, 1), 100)[tuple(nearest)]
    offsets = np.indices(shape) - nearest
    lee = np.tensordot(rng.normal(0, 1, 2), offsets / offsets.std(), 1)
    texture = field(rng, shape, rng.uniform(1.1, 1.7), 80)
    ages = sum(rng.uniform(0.15, 0.6) * part for part in (floes, lee, texture))
    warmth = special.expit(rng.uniform(-2, -0.2) + ages)
    distance = _beyond_an_edge(rng, shape)
    inside = (distance > 0) & (distance < log_uniform(rng, 30, 300))
    return (warmth * inside).astype(np.float32)


def polynya(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Open water in the lee of fast ice. Its new ice thickens downwind, in streaks."""
    distance = _beyond_an_edge(rng, shape)
    streaks = field(rng, shape, 1.4, 150, (rng.uniform(2, 8), rng.uniform(0, np.pi)))
    drift = np.maximum(distance * np.exp(rng.uniform(0.2, 0.8) * streaks) - rng.uniform(0, 20), 0)
    width = log_uniform(rng, 40, 400) * np.exp(0.4 * smooth_field(rng, shape, 2.0, 500))
    inside = (distance > 0) & (distance < width)
    days = drift / log_uniform(rng, 10, 150)
    return (warmth_at(days, rng.uniform(0.25, 0.55)) * inside).astype(np.float32)


def lukewarm_shores(rng: np.random.Generator, warmth: np.ndarray) -> np.ndarray:
    """The band beside a lead, where it was open before and where it warms the air."""
    reach = log_uniform(rng, 1.5, 10)
    downwind = tuple(np.rint(rng.normal(0, 0.7 * reach, 2)).astype(int))
    band = np.roll(ndimage.gaussian_filter(warmth, reach), downwind, (0, 1))
    return band * np.float32(rng.uniform(0.2, 0.7))
