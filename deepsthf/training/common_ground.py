"""Putting a day's images on one grid, so that their detections can be counted cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from deepsthf.core.images import Box, bounding_box, shift_box, tile_boxes
from deepsthf.errors import warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import axes_with_crs, axis_step, locate
from deepsthf.geo.pixel_area import cell_area
from deepsthf.gridding.accumulate import SceneCanvas
from deepsthf.gridding.footprints import Positions, has_positions
from deepsthf.gridding.grids import Grid
from deepsthf.simulation.labelled import UNLABELLED, DayImage
from deepsthf.training.lead_masks import by_majority, scan_of
from deepsthf.variables.means import ratio

Place = tuple[xr.Dataset, list[DayImage]]  # a grid's coordinates, and the looks on it
_CELL = 1000.0  # m, as the U-Net takes it
_REACH = 1e7  # m that an image's grid is carried on for, to each side


@dataclass(frozen=True)
class LabelledImage:
    """One labelled image, on its own pixels."""

    name: str
    overpass: str
    scene: xr.Dataset
    image: np.ndarray
    leads: np.ndarray


def by_place(pieces: Sequence[LabelledImage]) -> list[Place]:
    """The images in groups that share ground. Images of one grid keep their pixels."""
    stacks: list[list[LabelledImage]] = []
    for piece in pieces:
        if stack := next((own for own in stacks if _same_grid(own[0], piece)), None):
            stack.append(piece)
        else:
            stacks.append([piece])
    placed = [stack for stack in stacks if has_positions(stack[0].scene, DIMS)]
    bare = [stack for stack in stacks if not has_positions(stack[0].scene, DIMS)]
    if bare and len(stacks) > 1:
        warn(
            f"{bare[0][0].name} has no CRS, so it is not joined with its day's images of another "
            "grid or mask. Give each image a CRS."
        )
    if len(placed) > 1:
        return [*_regridded([piece for stack in placed for piece in stack]), *map(_stacked, bare)]
    return list(map(_stacked, stacks))


def _same_grid(one: LabelledImage, other: LabelledImage) -> bool:
    """Whether two images are of the same pixels. Without coordinates, only their masks tell."""
    if one.image.shape != other.image.shape:
        return False
    names = {*DIMS, "latitude", "longitude"} & {*one.scene.coords, *other.scene.coords}
    if not names:
        return np.array_equal(one.leads, other.leads)
    return all(
        name in one.scene.coords
        and name in other.scene.coords
        and one.scene[name].variable.equals(other.scene[name].variable)
        for name in names
    )


def _stacked(pieces: Sequence[LabelledImage]) -> Place:
    (rows, columns), scene = pieces[0].image.shape, pieces[0].scene
    whole = slice(0, rows), slice(0, columns)
    axes = {name: scene[name].variable for name in (*DIMS, "spatial_ref") if name in scene.coords}
    return xr.Dataset(coords=axes), [DayImage(p.overpass, p.image, p.leads, whole) for p in pieces]


def _common_grid(pieces: Sequence[LabelledImage]) -> Grid:
    """The first projected grid of about 1 km, carried on. Failing that, the one of `daily`."""
    for piece in pieces:
        axes = axes_with_crs(piece.scene, DIMS)
        if axes is None or axes[2].is_geographic or min(piece.image.shape) < 2:
            continue
        (y, x, crs), width, height = axes, axis_step(axes[1]), -axis_step(axes[0])
        if 0.7 <= width / _CELL <= 1.5:
            spare = int(_REACH / width)
            left, top = x[0] - (spare + 0.5) * width, y[0] + (spare + 0.5) * height
            return Grid(crs.to_wkt(), left, top, width, (2 * spare, 2 * spare), height / width)
    is_north = _positions(pieces[0].scene).centre()[0] > 0
    return Grid.named("ease2-north" if is_north else "ease2-south", _CELL)


def _positions(scene: xr.Dataset) -> Positions:
    found = locate(scene, DIMS, lazy=False)
    assert found is not None
    return Positions(found[0].values, found[1].values, None, scan=scan_of(scene))


def _on_grid(piece: LabelledImage, grid: Grid) -> DayImage | None:
    """The image and its mask, averaged into the cells that they cover at least half of."""
    seen = np.isfinite(piece.image)
    canvas = SceneCanvas.under(grid, _positions(piece.scene), seen)
    if canvas is None:
        return None
    area = np.nan_to_num(np.broadcast_to(cell_area(piece.scene, DIMS, lazy=False), seen.shape))
    for box in tile_boxes(seen.shape, 512):
        if (chosen := seen[box]).any():
            image, leads = piece.image[box][chosen], piece.leads[box][chosen]
            terms = {"seen": 1, "image": image, "labelled": leads != UNLABELLED, "lead": leads > 0}
            canvas.add(canvas.pixels(box, chosen), area[box][chosen], terms)
    covered = canvas.sums["seen"] >= 0.5 * grid.cell * grid.height
    if (part := bounding_box(covered)) is None:
        return None
    image, lead, labelled = (
        np.where(covered, ratio(canvas.sums[name], canvas.sums["seen"]), np.nan)[part]
        for name in ("image", "lead", "labelled")
    )
    box = shift_box(part, *canvas.window.offset_in(grid))
    return DayImage(piece.overpass, image.astype(np.float32), by_majority(lead, labelled), box)


def _overlap(one: Box, other: Box) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def _regridded(pieces: Sequence[LabelledImage]) -> list[Place]:
    grid, looks = _common_grid(pieces), []
    for piece in pieces:
        if look := _on_grid(piece, grid):
            looks.append(look)
        else:
            warn(f"{piece.name} shows no sea on the grid of its day, so it is left out.")
    if not looks:
        return []
    touching = np.array([[_overlap(one.box, other.box) for one in looks] for other in looks])
    count, labels = connected_components(touching)
    places = []
    for label in range(count):
        group = [look for look, own in zip(looks, labels, strict=True) if own == label]
        rows, columns = (
            slice(min(look.box[a].start for look in group), max(look.box[a].stop for look in group))
            for a in (0, 1)
        )
        moved = [replace(k, box=shift_box(k.box, -rows.start, -columns.start)) for k in group]
        places.append((grid.window((rows, columns)).dataset(), moved))
    return places
