"""Fields of floes with power-law sizes, packed from the largest down, and how they look."""

import numpy as np
from scipy import special

from deepsthf.concentration.unmixing import TYPICAL
from deepsthf.core.images import block_mean
from deepsthf.core.jit import kernel
from deepsthf.simulation.noise import Shape, field, power_law, smooth_field

_RAYS = 48
_SHAPES = 64
_GLINTS = 0.003  # the share of pixels


@kernel
def _pack(
    cover: np.ndarray,
    tones: np.ndarray,
    radii: np.ndarray,
    outlines: np.ndarray,
    random: np.ndarray,
    squeeze: float,
    gap: float,
    wake: tuple[float, float],
    smallest: np.ndarray,
) -> None:
    """Try one place for each radius. A floe that fits is painted, less its crushed edges."""
    rows, columns = cover.shape
    taken = np.zeros(cover.shape, np.bool_)
    angles = np.arange(_RAYS) * (2 * np.pi / _RAYS) - np.pi
    sines, cosines = np.sin(angles), np.cos(angles)
    for i in range(radii.size):
        y, x, radius = random[i, 0] * rows, random[i, 1] * columns, radii[i]
        if taken[int(y), int(x)] or radius < smallest[int(y), int(x)]:
            continue
        outline = outlines[i % _SHAPES]
        fits = True
        for ray in range(0, _RAYS, 3):
            reach = squeeze * radius * outline[ray]
            row, column = int(y + reach * sines[ray]), int(x + reach * cosines[ray])
            if 0 <= row < rows and 0 <= column < columns and taken[row, column]:
                fits = False
                break
        if not fits:
            continue
        # Large floes outrun the rest, and leave water behind.
        lee = max(radius - 8, 0) * random[i, 2]
        extent = radius * outline.max() + gap + 2 + lee * np.hypot(wake[0], wake[1])
        for row in range(max(int(y - extent), 0), min(int(y + extent) + 1, rows)):
            for column in range(max(int(x - extent), 0), min(int(x + extent) + 1, columns)):
                if taken[row, column]:
                    continue
                dy, dx = row + 0.5 - y, column + 0.5 - x
                position = (np.arctan2(dy, dx) + np.pi) * (_RAYS / (2 * np.pi))
                ray = min(int(position), _RAYS - 1)
                edge = outline[ray] + (position - ray) * (outline[ray + 1] - outline[ray])
                distance = np.sqrt(dy * dy + dx * dx)
                inside = radius * edge - distance
                behind = max(dy * wake[0] + dx * wake[1], 0) / (distance + 1e-9)
                taken[row, column] = inside > -gap - lee * behind
                if inside + 0.5 > cover[row, column]:
                    cover[row, column] = min(inside + 0.5, 1.0)
                    tones[row, column] = random[i, 2]


def _outlines(rng: np.random.Generator) -> np.ndarray:
    """Radius by direction for convex polygons with worn corners, each stretched one way."""
    angle = np.linspace(-np.pi, np.pi, _RAYS + 1)
    normals = np.arange(7) * 2 * np.pi / 7 + rng.normal(0, 0.3, (_SHAPES, 1, 7))
    normals = normals + rng.uniform(0, 2 * np.pi, (_SHAPES, 1, 1))
    facing = np.maximum(np.cos(angle[:, None] - normals), 0) / rng.uniform(0.7, 1.2, normals.shape)
    wear = rng.uniform(5, 20)
    radius = (facing**wear).sum(-1) ** (-1 / wear)
    axis, stretch = rng.uniform(0, np.pi, (_SHAPES, 1)), rng.uniform(0, 0.3, (_SHAPES, 1))
    return np.minimum(radius * (1 + stretch * np.cos(2 * (angle - axis))), 1.7)


def floe_field(
    rng: np.random.Generator, shape: Shape, largest: float, tightness: float, pools: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each pixel under a floe, and a number from 0 to 1 for each floe.

    `largest` is a radius in pixels. `tightness` is 1 for packed floes and 0.1 for scattered ones.
    With `pools`, small floes stay out of some places, and out of the wake of large ones.
    """
    exponent, smallest = rng.uniform(2.6, 3.7), rng.uniform(1.0, 2.2)
    mean_area = np.pi * np.mean(power_law(rng, exponent, smallest, largest, 20_000) ** 2)
    count = int(min(tightness * 14 * shape[0] * shape[1] / mean_area, shape[0] * shape[1] / 2))
    radii = np.sort(power_law(rng, exponent, smallest, largest, count))[::-1].copy()
    cover, tones = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    squeeze, gap = rng.uniform(0.68, 0.95), rng.uniform(-0.2, 0.6)
    wake, limit = (0.0, 0.0), np.zeros(shape, np.float32)
    if pools:
        wake = rng.normal(0, 0.13), rng.normal(0, 0.13)
        patches = field(rng, shape, rng.uniform(1.2, 2), rng.uniform(20, 90))
        limit = np.maximum(patches - rng.uniform(0.3, 1.8), 0) * np.float32(rng.uniform(3, 12))
    _pack(cover, tones, radii, _outlines(rng), rng.random((count, 3)), squeeze, gap, wake, limit)
    return cover, tones


def simulate_reflectance(seed: int, number: int, size: int = 160) -> tuple[np.ndarray, np.ndarray]:
    """Floes in summer: (7, size, size) reflectance, and the ice fraction of every pixel."""
    rng, shape = np.random.default_rng([seed, number, 2]), (size, size)
    cover, _ = floe_field(rng, (3 * size, 3 * size), rng.uniform(20, 70), rng.uniform(0.1, 0.8))
    floes = block_mean(cover, 3)
    brash = special.expit(2.5 * smooth_field(rng, shape, 1.8) - rng.uniform(0, 2))
    brash = brash * rng.uniform(0.3, 0.9)
    ice = floes + (1 - floes) * brash
    return reflectance_of(rng, ice), ice.astype(np.float32)


def reflectance_of(rng: np.random.Generator, ice: np.ndarray) -> np.ndarray:
    """MODIS's seven bands over pixels with this share of ice, with noise and some glints."""
    shape = ice.shape[0], ice.shape[1]
    water, snow = (end * rng.uniform(0.7, 1.1) * rng.uniform(0.95, 1.05, 7) for end in TYPICAL)
    bright = ice * (1 + 0.02 * field(rng, shape, 1.3))
    bands = snow[:, None, None] * bright + water[:, None, None] * (1 - ice)
    bands *= np.where(rng.random(shape) < _GLINTS, rng.uniform(1.3, 1.7, shape), 1)
    return (bands + rng.normal(0, 0.004, bands.shape)).astype(np.float32)
