"""How much of each of a cube's cells is in a region."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy import ndimage

from deepsthf.analysis import polygons
from deepsthf.analysis.read_regions import read_regions
from deepsthf.core.images import Box, bounding_box
from deepsthf.errors import InputError, warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.land import is_land
from deepsthf.geo.map_axes import (
    axis_step,
    cell_steps,
    lattice_of,
    map_axes,
    transformer,
    unproject,
)
from deepsthf.geo.pixel_area import cell_area, strip_area
from deepsthf.geo.sphere import Region, wrap
from deepsthf.products.cube.settings import box_of

_EQUAL_AREA = pyproj.CRS("+proj=cea +ellps=WGS84")  # in which parallels and meridians are straight
_POINTS = 1_000_000  # about as many are tested for one region, but at least one in each cell
_MOST_IN_A_CELL = 32  # points along its side


@dataclass(frozen=True)
class Share:
    """A region on a cube's grid."""

    name: str
    window: Box
    weights: Any  # the share of each of the window's cells that is in it, which may be lazy
    sea_area: float  # m2, also beyond the cube
    why_empty: str = ""  # if none of its sea is on the cube, in which case its weights are zero

    @classmethod
    def empty(cls, name: str, sea_area: float, why: str) -> "Share":
        return cls(name, (slice(0, 1), slice(0, 1)), np.zeros((1, 1), np.float32), sea_area, why)


@dataclass(frozen=True)
class _Cells:
    y: np.ndarray
    x: np.ndarray
    steps: tuple[float, float]
    crs: Any
    box: Region | None  # outside which the cube holds nothing
    masks_land: bool

    @classmethod
    def of(cls, cube: xr.Dataset) -> "_Cells":
        grid = map_axes(cube, DIMS) if set(DIMS) <= set(cube.dims) else None
        if grid is None or grid[2] is None or not (grid[0].size and grid[1].size):
            raise InputError("The cube has lost its cells, or its x, y or CRS. Open it again.")
        steps = cell_steps(grid, cube.attrs)
        box = box_of(cube.attrs)
        return cls(grid[0], grid[1], steps, grid[2], box, cube.attrs.get("land_mask") != "off")

    def points(self, y: np.ndarray, x: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of n x n points in each cell: (rows, columns, points)."""
        offsets = (np.arange(n) + 0.5) / n - 0.5
        rows, columns = (
            np.add.outer(axis, step * offsets).ravel()
            for axis, step in zip((y, x), self.steps, strict=True)
        )
        latitude, longitude = (
            angle.reshape(y.size, n, x.size, n).swapaxes(1, 2).reshape(y.size, x.size, -1)
            for angle in unproject(self.crs, columns, rows)
        )
        return latitude, wrap(longitude)

    def sources(self, y: np.ndarray, x: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """`points`, but a cell beyond the cube's box stands for the nearest ground in the box.

        Such a cell holds only the overhang of pixels whose centres are in the box.
        """
        latitude, longitude = self.points(y, x, n)
        if self.box is not None:
            beyond = ~self.box.contains(latitude, longitude).any(-1)
            moved = self.box.nearest(latitude[beyond], longitude[beyond])
            latitude[beyond], longitude[beyond] = moved
        return latitude, longitude

    def is_sea(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        return ~is_land(latitude, longitude) if self.masks_land else np.isfinite(latitude)

    def in_box(self, latitude: np.ndarray, longitude: np.ndarray) -> Any:
        return np.True_ if self.box is None else self.box.contains(latitude, longitude)


def shares(region: Any, cube: xr.Dataset) -> tuple[list[Share], bool]:
    """Each region, and whether they were given as several."""
    cells = _Cells.of(cube)
    named, are_several = read_regions(region)
    names = [name for name, _ in named]
    if not named or len(set(names)) < len(names):
        raise InputError("The regions are none, or two have one name. Give a dict of names.")
    found = [
        _of_outline(name, one, cells, cube)
        if isinstance(one, shapely.Geometry)
        else _of_mask(name, one, cells, cube)
        for name, one in named
    ]
    found = [
        share if share.sea_area > 0 else Share.empty(share.name, 0.0, "holds no sea")
        for share in found
    ]
    empty = [share for share in found if share.why_empty]
    if len(empty) == len(found):
        others = ", and no other has sea on it" if len(found) > 1 else ""
        raise InputError(
            f"The region {empty[0].name} {empty[0].why_empty}{others}. Check where it lies: "
            "longitude comes first, and west of Greenwich is negative."
        )
    if empty:
        warn(
            f"{len(empty)} of the {len(found)} regions are off the cube or hold no sea, and are "
            f"NaN: {', '.join(share.name for share in empty)}."
        )
    return found, are_several


def _of_mask(name: str, mask: Any, cells: _Cells, cube: xr.Dataset) -> Share:
    """Without a mask, all of the cube."""
    shape = cells.y.size, cells.x.size
    weights = np.broadcast_to(np.float32(1), shape) if mask is None else _weights(name, mask, cube)
    window = bounding_box(weights > 0)
    if window is None:
        raise InputError(f"The region {name} is empty: its mask is false everywhere.")
    size = weights[window].size
    stride = int(np.sqrt(size / _POINTS)) + 1
    some = tuple(slice(part.start, part.stop, stride) for part in window)
    latitude, longitude = cells.points(cells.y[some[0]], cells.x[some[1]], _side(size))
    sea = cells.is_sea(latitude, longitude)
    sea &= cells.in_box(latitude, longitude) if mask is None else True
    in_region = weights[window] * _true_area(cube, cells)[window]
    sampled = in_region[::stride, ::stride]
    sea_share = np.average(sea.mean(-1), weights=sampled) if sampled.any() else 1.0
    return Share(name, window, weights[window], float(in_region.sum(dtype=np.float64) * sea_share))


def _true_area(cube: xr.Dataset, cells: _Cells) -> np.ndarray:
    shape = cells.y.size, cells.x.size
    if min(shape) < 2:  # a single row has no spacing to go by
        return strip_area((cells.y, cells.x, cells.crs), cells.steps)
    return cell_area(cube[["seen_area"]], DIMS, lazy=False).values


def _weights(name: str, mask: Any, cube: xr.Dataset) -> np.ndarray:
    advice = "Give true and false, or shares from 0 to 1, on the cube's own y and x."
    if isinstance(mask, xr.DataArray):
        mask = mask.squeeze([dim for dim in mask.dims if dim not in DIMS and mask.sizes[dim] == 1])
        is_placed = set(mask.dims) == set(DIMS) and all(dim in mask.coords for dim in DIMS)
        if is_placed and all(np.isin(mask[dim], cube[dim]).any() for dim in DIMS):
            on_cube = {dim: cube[dim].values for dim in DIMS}
            steps = [(axis_step(mask[dim].values), axis_step(on_cube[dim])) for dim in DIMS]
            is_placed = all(not own or np.isclose(abs(own), abs(other)) for own, other in steps)
            mask = mask.astype(np.float32).reindex(on_cube, fill_value=0) if is_placed else None
        elif is_placed or set(mask.dims) != set(DIMS):
            mask = None
        mask = None if mask is None else mask.transpose(*DIMS).values
    if mask is None or mask.shape != (cube.sizes["y"], cube.sizes["x"]):
        raise InputError(f"The mask of the region {name} is off the cube's grid. {advice}")
    weights = np.nan_to_num(mask.astype(np.float32))
    if weights.min() < 0 or weights.max() > 1:
        raise InputError(f"The mask of the region {name} reaches {weights.max():g}. {advice}")
    return weights


def _side(cells: int) -> int:
    return int(np.clip(np.sqrt(_POINTS / cells), 1, _MOST_IN_A_CELL))


def _of_outline(name: str, outline: Any, cells: _Cells, cube: xr.Dataset) -> Share:
    import dask.array as da

    if not outline.area > 0:
        raise InputError(f"The region {name} is empty. Give a polygon that has an area.")
    sea_area, latitude, longitude = _survey(outline, cells)
    window = _window(outline, latitude, longitude, cells)
    within = outline if cells.box is None else outline & polygons.of_box(cells.box)
    if not (within.area > 0 and all(span.stop > span.start for span in window)):
        why = f"is off the cube's grid ({cells.box or 'it lies elsewhere'})"
        return Share.empty(name, sea_area, why)
    chunks = cube["seen_area"].variable.isel(y=window[0], x=window[1]).chunksizes
    rows, columns = (
        da.from_array(axis[span], (chunks[dim],) if dim in chunks else 1024)
        for axis, span, dim in zip((cells.y, cells.x), window, DIMS, strict=True)
    )
    weigh = partial(_share_inside, outline=outline, cells=cells, n=_side(rows.size * columns.size))
    weights = da.blockwise(weigh, "yx", rows, "y", columns, "x", meta=np.empty((0, 0), np.float32))
    return Share(name, window, weights, sea_area)


def _window(outline: Any, latitude: np.ndarray, longitude: np.ndarray, cells: _Cells) -> Box:
    """The cells between the points of an outline's edge, and those of a lattice that are in it.

    The edge alone would not do, since a map may tear a region or turn it inside out.
    """
    x, y = transformer(cells.crs.geodetic_crs, cells.crs).transform(longitude, latitude)
    if cells.crs.is_geographic:
        x = cells.x.mean() + wrap(x - cells.x.mean())
    rows, columns = lattice_of(cells.y), lattice_of(cells.x)
    inside = shapely.intersects_xy(outline, *cells.sources(rows, columns, 1)[::-1])[..., 0]
    inside = ndimage.maximum_filter(inside, 3)
    y, x = np.append(y, rows[inside.any(1)]), np.append(x, columns[inside.any(0)])
    return _span(y, cells.y, cells.steps[0]), _span(x, cells.x, cells.steps[1])


def _span(values: np.ndarray, axis: np.ndarray, step: float) -> slice:
    """The cells of an axis that these values can lie in."""
    values = values[np.isfinite(values)]
    low, high = values.min(initial=np.inf) - abs(step), values.max(initial=-np.inf) + abs(step)
    inside = np.flatnonzero((axis >= low) & (axis <= high))
    return slice(int(inside[0]), int(inside[-1]) + 1) if inside.size else slice(0, 0)


def _survey(outline: Any, cells: _Cells) -> tuple[float, np.ndarray, np.ndarray]:
    """The area of an outline's sea, and the latitude and longitude of points along its edge."""
    dense = outline.segmentize(0.05)
    forward, back = (transformer(*pair) for pair in ((4326, _EQUAL_AREA), (_EQUAL_AREA, 4326)))
    flat = shapely.transform(dense, lambda points: np.c_[forward.transform(*points.T)])
    sea_area = 0.0
    for part in shapely.get_parts(flat):
        n = int(np.sqrt(_POINTS / 4 * part.area / flat.area)) + 4
        left, bottom, right, top = part.bounds
        middles = (np.arange(n) + 0.5) / n
        x, y = np.meshgrid(left + (right - left) * middles, bottom + (top - bottom) * middles)
        inside = shapely.contains_xy(part, x, y)
        longitude, latitude = back.transform(x[inside], y[inside])
        sea_area += part.area * (cells.is_sea(latitude, longitude).mean() if inside.any() else 1)
    longitude, latitude = shapely.get_coordinates(dense).T
    return sea_area, latitude, longitude


def _share_inside(y: np.ndarray, x: np.ndarray, outline: Any, cells: _Cells, n: int) -> np.ndarray:
    """Of the part of each cell that can be seen: its sea, within the cube's box."""
    latitude, longitude = cells.sources(y, x, n)
    own = shapely.from_wkb(outline.wkb)  # a prepared geometry cannot be shared among threads
    shapely.prepare(own)
    inside = shapely.intersects_xy(own, longitude, latitude)
    share = inside.mean(-1, dtype=np.float32)
    cut = (share > 0) & (share < 1)
    open_sea = cells.is_sea(latitude[cut], longitude[cut]) & cells.in_box(
        latitude[cut], longitude[cut]
    )
    count = open_sea.sum(-1)
    of_sea = (open_sea & inside[cut]).sum(-1) / np.maximum(count, 1)
    share[cut] = np.where(count > 0, of_sea, share[cut])
    return share
