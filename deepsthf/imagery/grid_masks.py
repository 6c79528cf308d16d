"""The box and the masks, on an image that is already open."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.images import Box, bounding_box
from deepsthf.errors import InputError, OutsideRegion
from deepsthf.formats.regular_grid import DIMS, add_geometry
from deepsthf.geo.map_axes import Axes, axes_with_crs, locate, rows_and_columns, unproject
from deepsthf.geo.sphere import Region, wrap
from deepsthf.geo.surroundings import Surroundings, part_of, with_surroundings
from deepsthf.imagery.masks import Masks, flag_missing
from deepsthf.inputs.lookup import quality
from deepsthf.temperature.split_window import ANGLE_OPTION
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import CHANNELS, FLAG_DTYPE, UNSEEN, Flag, Mean, attributes, record

_NEVER_BLANKED = {
    "latitude",
    "longitude",
    "sensor_zenith_angle",
    "pixel_time_offset",
    "brightness_temperature",
    *CHANNELS,
}
_SEARCHED_WHOLE = 2000  # pixels on a side


def crop(ds: xr.Dataset, masks: Masks, name: str) -> xr.Dataset:
    """The smallest part of the scene that holds the box."""
    return ds if masks.region is None else part_of(ds, box_of_region(ds, masks.region, name))


def box_of_region(ds: xr.Dataset, region: Region, name: str) -> Box:
    if grid := axes_with_crs(ds, DIMS):
        box = _box_on_map(region, *grid, name)
    elif position := locate(ds, DIMS, lazy=False):
        box = crop_to(region, position[0].values, position[1].values, name)
    else:
        raise InputError(f"{name} has no CRS, so a box cannot be placed on it. Leave out bbox=.")
    return _two(box[0], ds.sizes["y"]), _two(box[1], ds.sizes["x"])


def crop_to(region: Region, latitude: np.ndarray, longitude: np.ndarray, name: str) -> Box:
    box = bounding_box(region.contains(latitude, longitude))
    if box is None:
        raise OutsideRegion(
            f"The box ({region}) misses {name}, which covers {Region.around(latitude, longitude)}. "
            "Give west,south,east,north inside the scene."
        )
    return box


def _two(part: slice, size: int) -> slice:
    """A slice of at least two pixels, since one alone does not say how large it is."""
    start = max(min(part.start, size - 2), 0)
    return slice(start, min(max(part.stop, start + 2), size))


def _box_on_map(region: Region, y: np.ndarray, x: np.ndarray, crs: object, name: str) -> Box:
    """A large grid is searched at every few pixels, with that many added around what is found."""
    stride = -(-max(y.size, x.size) // _SEARCHED_WHOLE)
    if stride == 1:
        return crop_to(region, *unproject(crs, x, y), name)
    latitude, longitude = unproject(crs, x[::stride], y[::stride])
    rows, columns = (stride * index for index in np.nonzero(region.contains(latitude, longitude)))
    # A narrow box may fall between those pixels, so its own points are looked up too.
    own_rows, own_columns = _indices_of(region, (y, x, crs))
    rows, columns = np.append(rows, own_rows), np.append(columns, own_columns)
    if not rows.size:
        return crop_to(region, latitude, longitude, name)  # which says that it misses
    down, across = (
        slice(max(int(index.min()) - stride, 0), min(int(index.max()) + stride + 1, axis.size))
        for index, axis in ((rows, y), (columns, x))
    )
    if max(y[down].size, x[across].size) > _SEARCHED_WHOLE:
        return down, across
    inner = crop_to(region, *unproject(crs, x[across], y[down]), name)
    return (
        slice(down.start + inner[0].start, down.start + inner[0].stop),
        slice(across.start + inner[1].start, across.start + inner[1].stop),
    )


def _indices_of(region: Region, grid: Axes) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns at which a lattice over the region meets the grid."""
    east = wrap(region.west + np.linspace(0, region.span, 201))
    longitude, latitude = np.meshgrid(east, np.linspace(region.south, region.north, 201))
    rows, columns = rows_and_columns(grid, latitude, longitude)
    inside = (rows >= 0) & (rows <= grid[0].size - 1)
    inside &= (columns >= 0) & (columns <= grid[1].size - 1)
    return np.rint(rows[inside]), np.rint(columns[inside])


def place_flags(ds: xr.Dataset, masks: Masks) -> xr.Variable:
    if "latitude" not in ds.coords:
        return xr.Variable((), FLAG_DTYPE(0))
    return by_pixel(masks.by_place, [ds["latitude"], ds["longitude"]], [FLAG_DTYPE])[0]


def masked_scene(ds: xr.Dataset, masks: Masks, name: str, keep_land: bool = False) -> xr.Dataset:
    """An image as a scene: cut to the box, with its geometry, its masks and its surroundings."""
    if masks.region is None:
        return _masked(add_geometry(ds), masks, keep_land)
    box = box_of_region(ds, masks.region, name)
    read = partial(_masked_part, ds, replace(masks, bbox=None), keep_land)
    around = Surroundings(read, (ds.sizes["y"], ds.sizes["x"]), box, masks.region)
    return with_surroundings(_masked_part(ds, masks, keep_land, box), around)


def _masked_part(ds: xr.Dataset, masks: Masks, keep_land: bool, box: Box) -> xr.Dataset:
    return _masked(add_geometry(part_of(ds, box)), masks, keep_land)


def only_region(ds: xr.Dataset, masks: Masks) -> xr.Dataset:
    """`ds` with the pixels outside the region flagged and blanked."""
    flag = place_flags(ds, replace(masks, land_mask=False))
    return leave_out(ds, flag & np.uint16(Flag.OUTSIDE_REGION))


def _masked(ds: xr.Dataset, masks: Masks, keep_land: bool) -> xr.Dataset:
    """Flag land, the box and missing values, and blank them in the temperature."""
    temperature = ds["surface_temperature"]
    place = xr.DataArray(place_flags(ds, masks) | quality(ds).variable)
    missing = partial(flag_missing, explained=int(Flag.CLOUD | Flag.LAND | Flag.OUTSIDE_PACK))
    flag = by_pixel(missing, [temperature, place], [FLAG_DTYPE])[0]
    hidden = UNSEEN & ~int(Flag.LAND) if keep_land else UNSEEN
    seen = temperature.copy(data=temperature.variable.where((flag & hidden) == 0).data)
    return ds.assign(
        surface_temperature=seen, quality_flag=(DIMS, flag.data, attributes("quality_flag"))
    )


def grid_settings(masks: Masks, cloud_mask: str) -> dict[str, str | float]:
    """The masks as a grid applies them: it has no view angle, and at most one way with cloud."""
    settings = masks.settings()
    del settings["max_zenith"], settings[ANGLE_OPTION]
    return settings | {"cloud_mask": "none" if masks.cloud_mask == "none" else cloud_mask}


def leave_out(ds: xr.Dataset, flag: xr.Variable) -> xr.Dataset:
    """Add `flag` to the quality flag, and blank what was seen or worked out where it is set."""
    changed: dict[Hashable, xr.Variable] = {}
    for name, array in ds.data_vars.items():
        if name == "quality_flag":
            changed[name] = (quality(ds).variable | flag).astype(FLAG_DTYPE)
        elif set(DIMS) <= set(array.dims) and not _stays_true(name):
            blank = np.array(np.nan if array.dtype.kind == "f" else 0).astype(array.dtype)
            changed[name] = array.variable.where(flag == 0, blank[()])
    for name, variable in changed.items():
        variable.attrs, variable.encoding = ds[name].attrs, ds[name].encoding
    return ds.assign(changed)


def _stays_true(name: Any) -> bool:
    """Whether a variable still holds for a pixel that is left out."""
    entry = record(name)
    is_size = entry.mean is Mean.SIZE and not entry.in_cube
    return entry.is_weather or is_size or name in _NEVER_BLANKED
