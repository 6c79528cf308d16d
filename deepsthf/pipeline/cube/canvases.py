"""The canvases of an overpass that hold no flux: the U-Net's scores, and where the sea is."""

import numpy as np
import xarray as xr

from deepsthf.core.images import grow_box, tile_boxes
from deepsthf.geo.surroundings import Margin, wider
from deepsthf.gridding.accumulate import AREA, Canvas, SceneCanvas
from deepsthf.gridding.footprints import Positions
from deepsthf.gridding.grids import Grid
from deepsthf.leads.unet.detect import lead_score, roc_threshold, unet_input
from deepsthf.leads.unet.tiles import REACH
from deepsthf.nn.precision import pick_precision
from deepsthf.nn.weights import Weights
from deepsthf.pipeline.cube.for_filling import IN_PACK, NO_SEA
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.variables import Flag
from deepsthf.variables.means import ratio


def canvas_under(scene: xr.Dataset, grid: Grid, wanted: np.ndarray) -> SceneCanvas | None:
    scan = scene["scan"].values if "scan" in scene.coords else None
    positions = Positions(scene["latitude"].values, scene["longitude"].values, None, scan=scan)
    return SceneCanvas.under(grid, positions, wanted)


def unet_margin(plan: Plan) -> Margin:
    return Margin(REACH * plan.grid.resolution)


def unet_scores(scene: xr.Dataset, weights: Weights, plan: Plan) -> Canvas | None:
    """Whether the U-Net saw each cell, its score, and whether that is a detection."""
    wide = wider(scene, unet_margin(plan), unet_input)
    image, is_own = wide.image.values, np.zeros(wide.image.shape, bool)
    is_own[wide.box or ...] = wide.own.notnull()
    rows, columns = plan.grid.shape
    grid = plan.grid.window(grow_box((slice(0, rows), slice(0, columns)), REACH, REACH))
    canvas = canvas_under(wide.scene, grid, np.isfinite(image)) if is_own.any() else None
    if canvas is None:
        return None
    for box in tile_boxes(image.shape, 512):
        if (seen := np.isfinite(image[box])).any():
            terms = {AREA: is_own[box][seen], "pixels": 1, "image": image[box][seen]}
            canvas.add(canvas.pixels(box, seen), np.ones(np.count_nonzero(seen)), terms)
    in_box, device = canvas.sums.pop(AREA) > 0, plan.settings.device
    gridded = ratio(canvas.sums.pop("image"), canvas.sums.pop("pixels"))
    score = lead_score(gridded, weights, device, pick_precision(plan.settings.precision, device))
    # As plain as can be, since the canvas is large.
    score[~in_box] = 0
    canvas.sums |= {AREA: in_box, "lead_mask": score > roc_threshold(weights)}
    canvas.sums["lead_score"] = np.fmax(score, 0, out=score)
    return canvas


def swept_ground(scene: xr.Dataset, flags: np.ndarray, plan: Plan) -> Canvas | None:
    """The sea under an overpass, cloudy or not, and the part of it that is in the pack."""
    assert plan.masks.region is not None
    in_box = plan.masks.region.contains(scene["latitude"].values, scene["longitude"].values)
    is_sea = in_box & (flags & NO_SEA == 0)
    canvas = canvas_under(scene, plan.grid, is_sea)
    if canvas is None:
        return None
    area = np.nan_to_num(np.broadcast_to(scene["cell_area"].values, is_sea.shape))
    for box in tile_boxes(is_sea.shape, 512):
        if (sea := is_sea[box]).any():
            in_pack = flags[box][sea] & int(Flag.OUTSIDE_PACK) == 0
            canvas.add(canvas.pixels(box, sea), area[box][sea], {AREA: 1, IN_PACK: in_pack})
    return canvas
