"""The lead simulator: surface temperature of sea ice, as a 100 m thermal sensor would see it.

Lengths are in pixels. Sea ice looks much the same at every scale, so the same scenes also serve
at other pixel sizes.
"""

import numpy as np
from scipy import ndimage, special

from deepsthf.simulation.cracks import CrackedIce, Style, centred
from deepsthf.simulation.floes import floe_field
from deepsthf.simulation.noise import Shape, field, log_uniform, power_law, smooth_field

WATER = 271.35  # K
KINDS = ("pack", "flaw", "floes", "mixed", "unbroken")
_ODDS = (0.27, 0.28, 0.28, 0.14, 0.03)
_AREA = 640 * 640  # counts below are for this many pixels


def simulate_surface(
    rng: np.random.Generator, shape: Shape, kind: str | None = None, contrast: float | None = None
) -> np.ndarray:
    """Temperature (K) of one scene. `contrast` (K) is open water less thick ice: 3 to 35 K."""
    warmth = simulate_warmth(rng, shape, kind or random_kind(rng))
    return warmth_to_temperature(rng, warmth, contrast or float(rng.triangular(3, 20, 35)))


def random_kind(rng: np.random.Generator) -> str:
    return str(rng.choice(KINDS, p=_ODDS))


def simulate_warmth(rng: np.random.Generator, shape: Shape, kind: str) -> np.ndarray:
    """0 for thick ice, 1 for open water, and between them for thin ice and mixed pixels."""
    warmth = np.zeros(shape, np.float32)
    if kind == "unbroken":
        return warmth
    texture = field(rng, shape, rng.uniform(0.9, 1.5), log_uniform(rng, 15, 100))
    if kind in ("floes", "mixed"):
        warmth = _floes(rng, shape, texture)
    if kind == "mixed":
        warmth *= special.expit(rng.uniform(2, 8) * (smooth_field(rng, shape, 2) - rng.random()))
    style = Style(
        roughness=rng.uniform(0.1, 0.6),
        hurst=rng.uniform(0.65, 1.0),
        shear=log_uniform(rng, 0.3, 2.5),
        branching=rng.uniform(0.1, 1.2),
        patchiness=rng.uniform(0.08, 0.35),
        choking=rng.uniform(0, 0.65),
    )
    pack = CrackedIce(rng, warmth, texture, style)
    _fracture(pack, 0.1 * rng.random() if kind == "floes" else 1.0)
    if kind == "flaw":
        _flaw_leads(pack, int(rng.integers(1, 4)), 55)
    elif kind != "pack" and rng.random() < 0.25:
        _flaw_leads(pack, 1, 25)
    if kind != "floes" and rng.random() < 0.7:
        _loose_floes(rng, warmth)
    return _crumple(rng, warmth) ** np.float32(rng.uniform(0.75, 1.25))


def warmth_to_temperature(
    rng: np.random.Generator, warmth: np.ndarray, contrast: float, unevenness: float = 1.0
) -> np.ndarray:
    """Add the air's temperature gradients, the ice's texture, and the sensor's blur and noise.

    An `unevenness` under 1 scales the gradients, the texture and the blur down.
    """
    shape = warmth.shape
    air = smooth_field(rng, shape, rng.uniform(1.8, 3.0)) * log_uniform(rng, 0.005, 0.1)
    texture = field(rng, shape, rng.uniform(0.9, 1.6), 200) * log_uniform(rng, 0.004, 0.025)
    ice = WATER - contrast * (1 + unevenness * air + unevenness * texture)
    sharp = ice + (WATER - ice) * warmth
    seen = ndimage.gaussian_filter(sharp, unevenness * rng.uniform(0.1, 0.85))
    seen += log_uniform(rng, 0.02, 0.15) * rng.standard_normal(shape, np.float32)
    return seen.astype(np.float32)


def _floes(rng: np.random.Generator, shape: Shape, texture: np.ndarray) -> np.ndarray:
    """Floes in brash and new ice, which gives way to open water in places."""
    largest, tightness = log_uniform(rng, 15, 110), log_uniform(rng, 0.4, 1.4)
    cover, tones = floe_field(rng, shape, largest, tightness, pools=True)
    # Narrow gaps are choked with brash, and wide ones are open.
    room = ndimage.gaussian_filter(1 - cover, rng.uniform(1.2, 3.5))
    openness = rng.uniform(-1.5, 0.5) + rng.uniform(2, 8) * (room - 0.55)
    openness += rng.uniform(0.2, 1.0) * smooth_field(rng, shape, 1.5, 300)
    between = special.expit(openness + rng.uniform(0.2, 1.0) * texture)
    between += rng.uniform(0, 0.25) * (1 - between)
    return (between * (1 - cover) + cover * tones**3 * rng.uniform(0, 0.15)).astype(np.float32)


def _fracture(pack: CrackedIce, density: float) -> None:
    """Several generations of cracks, each with its own direction, zone of activity and age."""
    rng, (rows, columns) = pack.rng, pack.warmth.shape
    exponent = rng.uniform(1.6, 2.6)
    # Warmth, the range of the number of cracks, and the most that the widest can open.
    ages = [(rng.uniform(0.04, 0.2), 25, 260, 7.0)]
    ages += [(w, 4, 50, 30.0) for w in np.sort(rng.uniform(0.15, 0.6, rng.integers(1, 3)))]
    ages += [(rng.uniform(0.65, 1.2), 5, 60, 35.0)]
    for warmth, fewest, most, limit in ages:
        count = int(density * log_uniform(rng, fewest, most) * rows * columns / _AREA + 0.5)
        zones = np.exp(rng.uniform(0.3, 1.8) * field(rng, (32, 32), 1.8)).ravel()
        place = rng.choice(zones.size, count, p=zones / zones.sum())
        places = (np.stack(np.divmod(place, 32), 1) + rng.random((count, 2))) / 32
        heading, spread = rng.uniform(0, np.pi), log_uniform(rng, 0.12, 1.2)
        conjugate = rng.uniform(0.3, 0.9)
        narrowest, widest = rng.uniform(0.5, 1.8), log_uniform(rng, 5, limit)
        openings = power_law(rng, exponent, narrowest, widest, count)
        for (y, x), opening in zip(places, openings, strict=True):
            angle = heading + rng.normal(0, spread) + conjugate * (rng.random() < 0.3)
            length = int(np.clip(70 * opening**0.5 * rng.lognormal(0, 0.6), 16, 900))
            tone = min(warmth * rng.lognormal(0, 0.2), 1.1)
            pack.open(centred(y * rows, x * columns, angle, length, opening, tone))


def _flaw_leads(pack: CrackedIce, count: int, widest: float) -> None:
    """Leads several kilometres wide, as between fast ice and the pack, and small polynyas."""
    rng, (rows, columns) = pack.rng, pack.warmth.shape
    for index in range(count):
        long = (index == 0 and widest > 50) or rng.random() < 0.3
        length = int(rng.uniform(0.6, 1.5) * max(rows, columns) if long else rng.uniform(60, 200))
        warmth = rng.uniform(0.7, 1.2) if index == 0 else rng.uniform(0.15, 1.1)
        y, x = rng.uniform(0.1, 0.9, 2)
        angle, opening = rng.uniform(0, np.pi), log_uniform(rng, 7, widest)
        pack.open(centred(y * rows, x * columns, angle, length, opening, warmth))


def _loose_floes(rng: np.random.Generator, warmth: np.ndarray) -> None:
    """Broken ice adrift in parts of the leads."""
    cover, _ = floe_field(rng, warmth.shape, log_uniform(rng, 5, 20), log_uniform(rng, 0.02, 0.25))
    where = special.expit(6 * (smooth_field(rng, warmth.shape, 1.5, 200) - rng.uniform(-0.5, 1)))
    warmth -= cover * where * np.maximum(warmth - 0.12, 0) * rng.uniform(0.6, 1)


def _crumple(rng: np.random.Generator, warmth: np.ndarray) -> np.ndarray:
    """Deform the whole sheet a little, as later drift does, so that no edge stays ruled."""
    reach = rng.uniform(0.3, 2.2)
    index = np.indices(warmth.shape, np.float32)
    index += reach * np.stack([field(rng, warmth.shape, 2.2, 60) for _ in index])
    return ndimage.map_coordinates(np.maximum(warmth, 0), index, order=1, mode="mirror")
