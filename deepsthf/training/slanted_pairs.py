"""Pairs of looks at real ice, sharp and from a swath's edge, which should hold equal heat.

Nobody knows the leads inside a real image's pixels. But what a network finds in the sharper of two
looks is the best guess at what it should find in the other.
"""

import numpy as np

from deepsthf.core.images import FACTOR, Box, repeat, scale_box
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import Rule
from deepsthf.simulation.sensor import NADIR, Cells, SimulatedSensor, modis_footprint
from deepsthf.subpixel.methods.cubic import cubic_detail
from deepsthf.subpixel.networks.features import CHANNELS, local_inputs
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.temperature.background import background
from deepsthf.training.loop import Batch
from deepsthf.training.pairs import TrainingSet

_SIDE = 24  # slanted pixels that are compared
_MARGIN = 16  # and that lie around them
_BLOCKS = 19  # of 10 x 10 of the image's pixels: enough for all those at the swath's edge
_TRIES = 8


def _clear_piece(data: TrainingSet, scene: int, rng: np.random.Generator) -> np.ndarray | None:
    """The temperature of the warmest of a few squares that have no gap."""
    means, anomaly = data.load(scene, "views")[0]
    corners = rng.integers(np.array(means.shape) - _BLOCKS, size=(_TRIES, 2))
    boxes = [(slice(top, top + _BLOCKS), slice(left, left + _BLOCKS)) for top, left in corners]
    if not (clear := [box for box in boxes if np.isfinite(means[box]).all()]):
        return None
    box = max(clear[:3], key=lambda box: np.square(anomaly[box][3:9, 3:12]).sum())
    return data.load(scene, "departure")[scale_box(box, FACTOR)] + repeat(means[box])


def _look(temperature: np.ndarray, cells: Cells, box: Box, rule: Rule) -> Batch:
    """The network's inputs for a box, the pixels in it that count, and their first guess."""
    sizes = PixelSizes.uniform(100 * cells[0], 100 * cells[1], scanned=True)
    level = background(temperature, sizes)
    survey = Survey(temperature, temperature - level, rule.threshold(level), sizes)
    wanted = np.pad(np.ones(np.subtract(level[box].shape, 2), bool), 1)
    anomaly, unit = (image[box][wanted][:, None] for image in (survey.anomaly, survey.threshold))
    guess = (cubic_detail(temperature[box], wanted) + anomaly) / unit
    return local_inputs(survey, box, CHANNELS)[None], wanted[None], guess


def slanted_pair(data: TrainingSet, scene: int, rule: Rule, rng: np.random.Generator) -> Batch:
    """A slanted look and then the sharp one, of a scene that stands in. Empty if none is clear."""
    if (sharp := _clear_piece(data, scene, rng)) is None:
        return []
    cells = modis_footprint(rng.uniform(40, 62))
    steps = cells[0] / FACTOR, cells[1] / FACTOR
    slanted = SimulatedSensor(noise=rng.uniform(0, 0.1), striping=0).observe(rng, sharp, steps)
    # Each box has a rim of one pixel, which only lends its nodes.
    inner = slice(_MARGIN - 1, _MARGIN + _SIDE + 1)
    rows, columns = (
        slice(round(_MARGIN * step) - 1, round((_MARGIN + _SIDE) * step) + 1) for step in steps
    )
    sharp = sharp[: rows.stop + rows.start, : columns.stop + columns.start]
    return [
        *_look(slanted, cells, (inner, inner), rule),
        *_look(sharp, NADIR, (rows, columns), rule),
    ]
