"""Images made ready to draw: small enough, and on a map if they have positions."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.geo.map_axes import Axes, axes_with_crs, axis_step, map_axes
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.geo.sphere import Region
from deepsthf.gridding.accumulate import AREA
from deepsthf.gridding.footprints import Positions, map_positions
from deepsthf.gridding.grids import Grid, box_under, moved, read_crs
from deepsthf.gridding.lazy import regrid
from deepsthf.gridding.partial_sums import Aggregation
from deepsthf.inputs.lookup import image_dims
from deepsthf.plotting.downsample import FLAG, Small, coarser, mean, shrunk
from deepsthf.plotting.orientation import (
    Extent,
    fixed_view,
    ground_in,
    home_of,
    outline_of,
    projection,
)


@dataclass(frozen=True)
class Pictures:
    """Images of one place. Extents are in the units of `crs`, or else in `units`."""

    images: list[np.ndarray]
    extent: Extent  # of the images, whose first row is at `top`
    view: Extent
    pixels_in_a_dot: float  # along its side
    crs: Any = None
    units: str = "km"


def pictures(
    ds: xr.Dataset,
    images: list[xr.DataArray],
    dots: int,
    region: Region | None,
    crs: Any,
    north_up: bool = True,
) -> Pictures:
    """With north up, unless `crs` asks for a projection, or a grid is to keep its own."""
    dims = image_dims(images[0])
    grid, view = axes_with_crs(ds, dims), None
    own = grid[2] if grid and grid[2].is_projected else None
    if not north_up and (own is None or crs is not None):
        warn("north_up=False applies only to a projected grid on a plain axis. Leave it out.")
    is_chosen, home = crs is not None, home_of(ds, grid, region)
    if not is_chosen and own and not north_up:
        crs = own
    elif not is_chosen and home and abs(home.south + home.north) >= 2:  # it has a hemisphere
        crs = projection(home, grid, None)
    if not is_chosen and crs is not None:
        view = fixed_view(ds, grid, region, crs)
    shown = ground_in(view, crs) if view and region else None
    small = shrunk(ds, images, dots, region, shown)
    if small.positions is None:
        if is_chosen:
            raise InputError("The data have no positions, so they cannot go on a cartopy axis.")
        y, x, units = _plain_axes(ds, images[0])
        return _as_it_is(small, y, x, dots, None, units)
    if crs is None:
        crs = projection(home, grid, small.positions)
        view = fixed_view(ds, grid, region, crs)
    drawn = _in_projection(small, [str(image.name) for image in images], grid, dots, crs, is_chosen)
    return replace(drawn, view=view or _part_in(region, crs, drawn.view))


def _in_projection(
    small: Small, names: list[str], grid: Axes | None, dots: int, crs: Any, is_chosen: bool
) -> Pictures:
    assert small.positions is not None
    if grid is None or small.positions.crs is None:
        return _regridded(small, names, coarser(small.positions, small.step), dots, crs)
    if crs is grid[2] and not is_chosen:
        return _as_it_is(small, grid[0], grid[1], dots, crs)
    (y, dy), (x, dx) = _axes(small, grid[0], grid[1])
    return _regridded(small, names, map_positions(y, x, grid[2], (dy, dx)), dots, crs)


def _plain_axes(ds: xr.Dataset, image: xr.DataArray) -> tuple[np.ndarray, np.ndarray, str]:
    """y, x and their units, for an image that is nowhere on the globe."""
    dims = image_dims(image)
    if grid := map_axes(ds, dims):
        return grid[0] / 1e3, grid[1] / 1e3, "km"
    size = nominal_size(ds, dims)
    step = size / 1e3 if size else 1
    rows, columns = (np.arange(n) + 0.5 for n in image.shape)
    return -step * rows, step * columns, "km" if size else "pixels"


def _axes(small: Small, y: np.ndarray, x: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The centres of the small images' rows and of their columns, each with its step."""
    steps = axis_step(y) or -abs(axis_step(x)) or -1.0, axis_step(x) or abs(axis_step(y)) or 1.0
    return [
        (axis[part.start] + step * (small.step * (np.arange(n) + 0.5) - 0.5), step * small.step)
        for axis, step, part, n in zip((y, x), steps, small.box, small.images[0].shape, strict=True)
    ]


def _as_it_is(
    small: Small, y: np.ndarray, x: np.ndarray, dots: int, crs: Any, units: str = "m"
) -> Pictures:
    (y, dy), (x, dx) = _axes(small, y, x)
    more = max(round(max(small.images[0].shape) / dots), 1)
    images = [image if more == 1 else mean(image, more) for image in small.images]
    top, left = y[0] - dy / 2, x[0] - dx / 2
    bottom, right = top + dy * more * images[0].shape[0], left + dx * more * images[0].shape[1]
    view = (min(left, right), max(left, right), min(bottom, top), max(bottom, top))
    return Pictures(images, (left, right, bottom, top), view, small.step * more, crs, units)


def _part_in(region: Region | None, crs: Any, data: Extent) -> Extent:
    """The part of the data's extent that a box's outline spans."""
    box = None if region is None else outline_of(region, crs)
    if box is None:
        return data
    (left, _, bottom, _), (_, right, _, top) = np.maximum(box, data), np.minimum(box, data)
    return (left, right, bottom, top) if left < right and bottom < top else data


def _regridded(
    small: Small, names: list[str], positions: Positions, dots: int, crs: Any
) -> Pictures:
    longitude = positions.centre()[1]
    metric, shape = read_crs(crs), small.images[0].shape
    fine = Grid.of_crs(metric, 100.0, longitude)
    place = fine.place(positions)
    whole = slice(0, shape[0]), slice(0, shape[1])
    inner = place[positions.blocks(whole)]
    box = box_under(inner, fine.shape)
    if box is None:
        raise InputError("The data are off the map of this axis. Choose another projection.")
    pixel = np.nanpercentile(np.hypot(inner[..., 4], inner[..., 5]), 5) / positions.side
    scale = max(max(part.stop - part.start for part in box) / dots, pixel / 40)
    window = fine.window(box)
    size = -(-window.shape[0] // scale), -(-window.shape[1] // scale)
    cells = Grid(
        window.code, window.left, window.top, window.cell * scale, (int(size[0]), int(size[1]))
    )

    # Under names that the table lacks: a picture of seen_area, too, shows its mean.
    keys = [f"image {number}" for number in range(len(names))]
    named = dict(zip(keys, small.images, strict=True))
    seen = np.any([np.isfinite(image) for image in small.images], 0)
    named["seen"] = np.where(seen, np.float32(1), np.float32(np.nan))
    named[AREA] = np.ones(seen.shape, np.float32)
    flags = {key: np.float32 for key, name in zip(keys, names, strict=True) if name == FLAG}
    how = Aggregation(cells, "seen", tuple(key for key in keys if key not in flags), flags)
    lazy = regrid(named, whole, how, positions, moved(place, box) / scale)
    images = dask.compute(*(lazy[key] for key in keys), scheduler="threads")

    bottom, right = (
        cells.top - cells.cell * cells.shape[0],
        cells.left + cells.cell * cells.shape[1],
    )
    unit = crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1
    extent = cells.left / unit, right / unit, bottom / unit, cells.top / unit
    return Pictures(list(images), extent, extent, small.step * max(scale / pixel, 1), crs)
