"""Many training scenes from a few real images, whose pixels stand for 100 m cells.

Sea ice looks much the same at every scale. So an image of 1 km pixels, averaged tenfold, poses
nearly the task that a network meets between 1 km and 100 m.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from deepsthf.core.images import block_mean
from deepsthf.core.progress import Progress
from deepsthf.errors import warn
from deepsthf.leads.anomaly import kilometre_anomaly
from deepsthf.leads.rule import CONTRAST, OPEN_WATER
from deepsthf.simulation.noise import log_uniform
from deepsthf.training.loop import hold_out
from deepsthf.training.pairs import LOCAL_SHAPE, Pair, reference_leads, with_views

_FEWEST_TO_SPARE_ONE = 3  # images; of fewer, a part of each is held out
_HELD = 0.2  # of the scenes, and of the leads of an image that is cut in two
_MOST_HELD = 40  # scenes
_MORE_PIECES = (0, 1, 1, 2, 3)  # that are laid over the first


@dataclass(frozen=True)
class RealIce:
    """A real image, as its background's contrast with open water (K) and its share of that."""

    name: str
    contrast: np.ndarray
    warmth: np.ndarray

    @classmethod
    def of(cls, name: str, temperature: np.ndarray) -> "RealIce":
        anomaly = kilometre_anomaly(temperature)
        contrast = np.maximum(OPEN_WATER - temperature + anomaly, 1)
        # Another piece may be laid over a gap, and then needs a contrast there.
        nearest = ndimage.distance_transform_edt(np.isnan(contrast), None, False, True)
        contrast = contrast[tuple(nearest)]
        return cls(name, contrast.astype(np.float16), (anomaly / contrast).astype(np.float16))

    def leads(self) -> np.ndarray:
        """The share of lead in each block of 10 x 10, and a trace in every clear one."""
        is_clear = np.isfinite(block_mean(self.warmth))
        return is_clear * (block_mean(self.warmth > CONTRAST.share) + 1e-4)

    def cut_in_two(self, from_left: bool) -> tuple["RealIce", "RealIce"]:
        """The image without the columns at one side that hold a fifth of its leads, and those."""
        counts, share = self.leads().sum(0).cumsum(), _HELD if from_left else 1 - _HELD
        column = 10 * np.clip(np.searchsorted(counts, share * counts[-1]), 1, len(counts) - 1)
        parts = (np.hsplit(image, [column]) for image in (self.contrast, self.warmth))
        left, right = (RealIce(self.name, *part) for part in zip(*parts, strict=True))
        return (right, left) if from_left else (left, right)


def _piece(ice: RealIce, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The contrast and warmth around some lead, turned and scaled. Edges are mirrored."""
    odds = ice.leads().astype(np.float64)
    block = np.unravel_index(rng.choice(odds.size, p=odds.ravel() / odds.sum()), odds.shape)
    angle, step = rng.uniform(0, 2 * np.pi), log_uniform(rng, 0.7, 1.4)
    matrix = step * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    offset = 10 * np.array(block) + rng.uniform(0, 10, 2) - matrix @ LOCAL_SHAPE / 2
    # The nearest pixel is taken, because interpolation would blur the leads.
    contrast, warmth = (
        ndimage.affine_transform(
            image.astype(np.float32), matrix, offset, LOCAL_SHAPE, order=0, mode="mirror"
        )
        for image in (ice.contrast, ice.warmth)
    )
    return contrast, warmth


def variant(ice: RealIce, rng: np.random.Generator) -> np.ndarray:
    """The temperature (K) of a piece of the ice, under other air and with more or fewer leads."""
    contrast, warmth = _piece(ice, rng)
    # A large image is mostly unbroken, and a network must not take dense leads for simulated ones.
    for _ in range(rng.choice(_MORE_PIECES)):
        warmth = np.fmax(warmth, _piece(ice, rng)[1])
    warmth = np.minimum(warmth * np.float32(rng.uniform(0.7, 1.25)), 1)
    contrast *= rng.uniform(14, 42) / np.median(contrast[::10, ::10])
    return OPEN_WATER - contrast * (1 - warmth)


def _split(images: Sequence[RealIce], seed: int) -> tuple[list[RealIce], list[RealIce]]:
    """The ice to learn from, and other ice to validate on."""
    if len(images) >= _FEWEST_TO_SPARE_ONE:
        learnt, held = hold_out(len(images), seed)
        return [images[number] for number in learnt], [images[number] for number in held]
    parts = [image.cut_in_two(from_left=bool(number % 2)) for number, image in enumerate(images)]
    first, second = ([p for p in side if p.leads().any()] for side in zip(*parts, strict=True))
    return (first, second) if first else (second, [])


def varied_pairs(
    images: Sequence[RealIce], count: int, seed: int, progress: Progress
) -> Iterator[Pair]:
    """About `count` scenes, and at least one of each image. Some are marked as held out."""
    if not any((image.warmth > CONTRAST.share).any() for image in images):
        warn("None of the images shows a lead, so they have little to teach. Add broken ice.")
    learnt, held = _split(images, seed)
    spared = min(int(_HELD * count), _MOST_HELD)
    plan = [(ice, False) for ice in _in_turn(learnt, count - spared)]
    plan += [(ice, True) for ice in _in_turn(held, spared)]
    for number, (ice, held_out) in enumerate(plan):
        rng = np.random.default_rng([seed, number, 5])
        temperature = variant(ice, rng)
        if np.isfinite(block_mean(temperature)).any():
            pair = with_views(ice.name, temperature, reference_leads(temperature), rng)
            yield replace(pair, held_out=held_out, stands_in=True)
        progress("Varying the images", number + 1, len(plan))


def _in_turn(images: list[RealIce], count: int) -> list[RealIce]:
    """Each image equally often, and at least once."""
    return images * max(count // max(len(images), 1), 1)
