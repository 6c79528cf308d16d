"""Cloudy days at 1 km: the same ice under the changing cloud of several overpasses."""

import numpy as np
from scipy import ndimage, special

from deepsthf.core.images import block_mean
from deepsthf.imagery.sensors import unet_of
from deepsthf.simulation.labelled import DayImage, Labelled
from deepsthf.simulation.noise import field, log_uniform, smooth_field
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import WATER, simulate_warmth

_SIDE, _OVERPASSES = 512, 6  # of a day
_LEAD_WARMTH = 0.22  # a pixel this far from thick ice towards open water is a lead
_VISIBLE = 0.3  # of the surface's signal, for a lead to count as seen


def add_cloud(rng: np.random.Generator, surface: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image through one to three layers of cloud, and the share of the surface that shows."""
    shape = surface.shape
    image, transmitted, ice = surface, np.ones(shape, np.float32), float(np.median(surface))
    for _ in range(rng.integers(1, 4)):
        # Streets and wave clouds are long and thin, so they are what passes for leads.
        streak = log_uniform(rng, 1, 7), rng.uniform(0, np.pi)
        ragged = field(rng, shape, rng.uniform(1.3, 2.3), log_uniform(rng, 20, 300), streak)
        mass = smooth_field(rng, shape, 2.5) + rng.uniform(0.2, 1.0) * ragged
        edge = log_uniform(rng, 1.5, 25) * (mass / mass.std() - rng.uniform(0.2, 1.6))
        opacity = special.expit(edge) * min(rng.uniform(0.3, 1.6), 1)
        texture = field(rng, shape, rng.uniform(1.2, 2.3), log_uniform(rng, 8, 120), streak)
        if rng.random() < 0.3:
            texture = 1.6 * (0.8 - np.abs(texture))  # cells, with a net of thin lines between them
        # Low winter cloud is warmer than the ice, and high cloud colder.
        top = ice + rng.uniform(-18, 16) + log_uniform(rng, 0.3, 3.5) * texture
        image = image + opacity * (top - image)
        transmitted *= 1 - opacity
    return image.astype(np.float32), transmitted


def _observe(rng: np.random.Generator, image: np.ndarray, sensor: str) -> np.ndarray:
    """The image with the blur, noise and stripes that the sensor's record gives."""
    traits = unet_of(sensor)
    blur = rng.uniform(*traits.blur, 2)
    if traits.most_growth:
        blur *= log_uniform(rng, 1, traits.most_growth) ** np.array([0.5, 1.0])
    noise = log_uniform(rng, 0.03, traits.most_noise)
    scanner = SimulatedSensor(noise=noise, striping=log_uniform(rng, 0.01, 0.15))
    return ndimage.gaussian_filter(image, blur) + scanner.errors(rng, image.shape)


def simulate_day(seed: int, sensor: str, number: int) -> Labelled:
    rng = np.random.default_rng([seed, number, 1])
    finer, shape = int(rng.integers(1, 3)), (_SIDE, _SIDE)
    kind = str(rng.choice(["pack", "flaw", "mixed"], p=[0.5, 0.35, 0.15]))
    warmth = block_mean(simulate_warmth(rng, (finer * _SIDE, finer * _SIDE), kind), finer)
    contrast = rng.uniform(8, 38)
    air = smooth_field(rng, shape, 2.6) * rng.uniform(0.02, 0.14)
    ice = WATER - contrast * (1 + air + field(rng, shape, 1.3, 200) * rng.uniform(0.003, 0.02))
    surface = ice + (WATER - ice) * warmth * rng.uniform(0.45, 1)
    views = [add_cloud(rng, surface) for _ in range(_OVERPASSES)]
    leads, whole = (warmth > _LEAD_WARMTH).astype(np.int8), (slice(0, _SIDE), slice(0, _SIDE))
    looks = [
        DayImage(str(overpass), _observe(rng, image, sensor), leads, whole, shown > _VISIBLE)
        for overpass, (image, shown) in enumerate(views)
    ]
    return Labelled(f"simulated-{number}", f"simulated-{number}", sensor, looks, simulated=True)
