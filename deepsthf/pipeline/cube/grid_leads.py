"""Putting the leads of one tile of an overpass into a cube's cells."""

from collections.abc import Mapping

import numpy as np

from deepsthf.core.images import FACTOR
from deepsthf.gridding.accumulate import Canvas
from deepsthf.gridding.overlap import Pixels
from deepsthf.pipeline.cube import for_filling
from deepsthf.pipeline.cube.overpass_tiles import OverpassTile
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.products.cube.layers import cube_terms, from_scenes
from deepsthf.variables import LEAD_SHARE, Level, by_formula

_LARGE_CELL = 1000.0  # m


def spreads_pixels(plan: Plan) -> bool:
    """Whether each pixel's sums are spread over its leads, and not placed subpixel by subpixel.

    The energy balance has many layers and a slow scheme, and large cells can hardly tell.
    This takes each of the leads' layers to be in proportion to their area.
    """
    return "lead_net_heat_flux" in plan.images and plan.grid.resolution >= _LARGE_CELL


def add_leads(
    canvas: Canvas,
    tile: OverpassTile,
    known: np.ndarray,
    blocks: np.ndarray,
    area: np.ndarray,
    plan: Plan,
    freezing: float,
) -> None:
    """Add the `known` ones of the pixels that hold a lead, which have these `blocks` and `area`."""
    leads = (tile.values[LEAD_SHARE] > 0) & known[:, None]
    terms = _terms({name: array[leads] for name, array in tile.values.items()}, plan, freezing)
    area = area.astype(np.float64)
    if not spreads_pixels(plan) or tile.shares.shape[1] == 1:
        subpixels = Pixels.divided(blocks, leads[known])
        canvas.add(subpixels, area[subpixels.which] / leads.shape[1], terms)
        return
    pixel = np.nonzero(leads[known])[0]

    def summed(term: np.ndarray) -> np.ndarray:
        return np.bincount(pixel, np.broadcast_to(term, pixel.shape), len(area))

    lead_sum, shares = summed(tile.values[LEAD_SHARE][leads]), _in_fours(tile.shares[known])
    lead_sum[lead_sum == 0] = 1  # a mask may leave a pixel without any
    for_each_lead_m2 = {name: summed(term) / lead_sum for name, term in terms.items()}
    squares = Pixels.divided(blocks, shares > 0)
    lead_area = area[squares.which] / shares.shape[1] * shares[shares > 0]
    canvas.add(squares, lead_area, for_each_lead_m2, by_block=True)


def _terms(values: dict[str, np.ndarray], plan: Plan, freezing: float) -> Mapping[str, np.ndarray]:
    """The terms of each 100 m layer, from the values of the subpixels that hold any lead."""
    names = from_scenes(plan.images, Level.SUBPIXEL)
    values |= for_filling.of_leads(values, freezing)
    for name in names:
        if name not in values:
            values[name] = by_formula(name, values)
    return cube_terms(values, names)


def _in_fours(shares: np.ndarray) -> np.ndarray:
    """The mean of each 2 x 2 of each pixel's subpixels, which places the leads well enough."""
    pairs = shares[:, ::2].astype(np.float32) + shares[:, 1::2]
    rows = pairs.reshape(len(shares), FACTOR // 2, 2, FACTOR // 2)
    return (rows[:, :, 0] + rows[:, :, 1]).reshape(len(shares), FACTOR**2 // 4) / 4
