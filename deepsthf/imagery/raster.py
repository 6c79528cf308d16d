"""A temperature image, or a radiometer's channels, in a GeoTIFF, NetCDF or Zarr."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, NotImagery, warn
from deepsthf.formats.raster import checked, open_any
from deepsthf.formats.regular_grid import DIMS, upright
from deepsthf.formats.safe_open import check_size, reading
from deepsthf.geo.find_coordinates import (
    ANGLE_LIMITS,
    placed,
    valid_angles,
    with_axes,
    with_mapping,
)
from deepsthf.geo.map_axes import locate
from deepsthf.imagery.band_names import with_band_names
from deepsthf.imagery.grid_masks import grid_settings, masked_scene
from deepsthf.imagery.masks import Masks
from deepsthf.imagery.own_products import AIR, has_own_flag, is_saved, open_saved
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS, Kind, Request, Source, is_simulated
from deepsthf.imagery.stated_quality import stated_flags
from deepsthf.imagery.swath import STAND_IN
from deepsthf.imagery.timing import one_step, pixel_times, time_of, with_pixel_times, with_time
from deepsthf.inputs.arrival import as_dataset
from deepsthf.inputs.flag_meanings import is_flags
from deepsthf.inputs.invalid_values import without_impossible
from deepsthf.inputs.lookup import find_name, image_dims, mapping_names, quality
from deepsthf.inputs.mask_values import plain_mask
from deepsthf.inputs.undeclared_fills import image_fills
from deepsthf.inputs.units import stated_units
from deepsthf.inputs.vertical_levels import is_level
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import CHANNELS, FLAG_DTYPE, attributes

_CARRIED = (*AIR, "lead_mask", "cell_area", "quality_flag", *ANGLE_LIMITS)
_SURFACE = re.compile(r"(sea|land|ice)_surface\w*_temperature|[sl]st|st_b\d+")
_SENSOR = ("sensor", "instrument", "sensor_name", "instrument_name", "sensorshortname", "sensor_id")


def has_channels(ds: xr.Dataset) -> bool:
    return any(find_name(ds, channel) is not None for channel in CHANNELS)


def open_channels(ds: xr.Dataset, masks: Masks, name: str) -> xr.Dataset:
    """A radiometer's channels that the user has gathered, with land and the box flagged."""
    ds = placed(as_dataset(ds.chunk(), "")).assign_attrs(source=name)
    keys = find_name(ds, "latitude"), find_name(ds, "longitude")
    position: Any = None
    if None not in keys:
        position = xr.broadcast(*(ds[key].reset_coords(drop=True) for key in keys))
    elif (image := max(ds.data_vars.values(), key=lambda array: array.ndim)).ndim >= 2:
        position = locate(ds, image_dims(image), lazy=True)
    if position is None:
        if masks.region:
            raise InputError(
                f"{name} has no CRS, so a box cannot be placed on it. Leave out bbox=."
            )
        return ds
    flag = by_pixel(masks.by_place, position, [FLAG_DTYPE])[0]
    flag = quality(ds).variable | flag
    return ds.assign(quality_flag=(flag.dims, flag.data, attributes("quality_flag")))


def _temperature_name(ds: xr.Dataset, variable: str | None, path: Path) -> Hashable:
    images = [key for key, array in ds.data_vars.items() if array.ndim >= 2]
    listed = ", ".join(map(str, images[:12])) or "no image"
    if variable is not None:
        if variable not in images:
            raise InputError(f"{path.name} has no {variable!r}. It holds: {listed}.")
        return variable
    weather = NotImagery(
        f"{path.name} holds weather, not an image of the surface. Pass it as weather=."
    )
    names = {str(key).lower() for key in images}
    # A reanalysis has a skin temperature too.
    is_reanalysis = {"t2m", "u10", "d2m", "2m_temperature"} & names
    if is_reanalysis and not {"surface_temperature", "ist"} & names:
        raise weather
    found = find_name(ds, "surface_temperature") or find_name(ds, "brightness_temperature")
    if found is not None:
        return found
    if any(ds[key].ndim and is_level(ds[key]) for key in ds.coords):
        raise weather
    known = {name: find_name(ds, name) for name in (*_CARRIED, "sea_ice_area_fraction")}
    others = [key for key in images if key not in known.values()]
    if len(others) > 1 and known["sea_ice_area_fraction"] is None:
        others = [key for key in others if not is_flags(ds[key])]
    if len(others) > 1:
        others = [key for key in others if _SURFACE.fullmatch(str(key).lower())]
    if len(others) == 1:
        return others[0]
    if images and set(images) <= {known[name] for name in AIR}:
        raise weather
    if known["sea_ice_area_fraction"] is not None:
        raise NotImagery(
            f"{path.name} holds sea-ice concentration, not a temperature. Pass it as "
            "concentration=."
        )
    raise NotImagery(
        f"{path.name} has no surface temperature (looked for surface_temperature, ist, "
        f"brightness_temperature); it holds: {listed}. Name the right one with variable=."
    )


def _source(array: xr.DataArray, path: Path) -> str:
    said = " ".join(map(str, [path.stem, array.name, *array.attrs.values()]))
    if re.search(r"brightness|(?<![a-z])(bt|tb)\d*(?![a-z])", said, re.IGNORECASE):
        return STAND_IN
    return (
        "as in the file; if that is a brightness temperature, it stands in for surface temperature"
    )


def _check_not_a_picture(array: xr.DataArray, path: Path) -> None:
    encoding = array.encoding
    stored = np.dtype(encoding.get("rasterio_dtype") or encoding.get("dtype") or array.dtype)
    if stored.itemsize == 1 and encoding.get("scale_factor", 1) == 1 and not stated_units(array):
        raise InputError(
            f"{path.name} is an 8-bit picture without units, not temperatures. Convert it to "
            "kelvins, or if it holds whole degrees, pass units=."
        )


def _has_our_flag(raw: xr.Dataset) -> bool:
    """Whether the file's quality_flag has our bits. One that describes none is taken to."""
    is_bare = "quality_flag" in raw and "flag_meanings" not in raw["quality_flag"].attrs
    return is_bare or has_own_flag(raw)


def _temperature(raw: xr.Dataset, key: Hashable, path: Path) -> xr.Variable:
    """The image in kelvins, lazily, with NaN for its fill values, declared or not."""
    kelvin = checked(raw, key, "surface_temperature", path, keyword="units")
    with reading(path):
        fills = image_fills(raw[key], f"{key} in {path.name}")
    for fill in fills:
        kelvin = kelvin.where(raw[key].variable.chunk(kelvin.chunksizes) != fill)
    return kelvin.variable


def _sensor(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attribute that picks the U-Net, and tells `deep` of a scanner."""
    stated = {str(key).lower(): value for key, value in attrs.items() if isinstance(value, str)}
    return next(({"sensor": stated[key]} for key in _SENSOR if key in stated), {})


def _plain_mask(mask: xr.DataArray, path: Path) -> xr.DataArray:
    """A lead mask without its codes. It is read now, since only all of it shows what they mean."""
    with reading(path):
        whole = mask.compute(scheduler="synchronous")
    plain = plain_mask(whole, f"{mask.name} in {path.name}")
    return mask if plain is whole else plain.chunk(mask.chunksizes)


def _carried(raw: xr.Dataset, key: Hashable, path: Path) -> dict[str, xr.Variable]:
    """The weather, masks and positions that come with the image `key`."""
    dims, found = image_dims(raw[key]), {}
    for name in _CARRIED:
        other = find_name(raw, name)
        if other is None or other in (key, *dims) or not set(raw[other].dims) <= set(dims):
            continue
        if name == "quality_flag" and not _has_our_flag(raw):
            continue
        if name in ANGLE_LIMITS:
            if raw[other].ndim != 1:  # one that is the grid's axis is taken as that
                found[name] = valid_angles(raw[other].chunk(), name).variable
        else:
            array = checked(raw, other, name, path)
            if name == "lead_mask":
                array = _plain_mask(array, path)
            limits = (0, np.inf) if name == "cell_area" else None
            found[name] = without_impossible(array, limits).variable
    return found


def _with_pixel_size(ds: xr.Dataset, pixel_size: float | None, path: Path) -> xr.Dataset:
    if pixel_size is None:
        return ds
    if "spatial_ref" in ds.coords or ("latitude" in ds.coords and ds["latitude"].ndim == 2):
        warn(f"pixel_size= is not used, since {path.name} says where its pixels are.")
        return ds
    ds = ds.drop_vars([*DIMS, "cell_area"], errors="ignore")
    return ds.assign_attrs(pixel_size=float(pixel_size))


def open_raster(sources: Sequence[Source], request: Request) -> xr.Dataset:
    path, masks = sources[0].path, request.masks
    raw = open_any(path)
    told = (request.variable, request.units, request.pixel_size) != (None, None, None)
    if is_saved(raw) and not told:
        return open_saved(raw, path, request)
    if has_channels(raw) and not told and find_name(raw, "surface_temperature") is None:
        return with_time(open_channels(raw, masks, path.name), request.time, path.name)
    raw, variable = with_band_names(raw, request.variable)
    key = _temperature_name(raw, variable, path)
    raw, time = with_mapping(with_axes(raw)), request.time
    for dim in [dim for dim in raw[key].dims if dim not in image_dims(raw[key])]:
        raw, time = one_step(raw, dim, time, path.name)
    check_size(path, raw[key].shape)
    if request.units is not None:
        raw[key].attrs["units"] = str(request.units)
    _check_not_a_picture(raw[key], path)
    dims = image_dims(raw[key])
    coords = {k: raw[k].variable for k in (*dims, *mapping_names(raw)[:1]) if k in raw.variables}
    images = {"surface_temperature": _temperature(raw, key, path), **_carried(raw, key, path)}
    theirs = raw.drop_vars("quality_flag") if "quality_flag" in images else raw
    flag, masked = stated_flags(theirs, key, masks, path.name)
    if flag is not None:
        images["quality_flag"] = flag | quality(xr.Dataset(images)).variable
    ds = xr.Dataset(images, coords, {"temperature_source": _source(raw[key], path)})
    if (own := time_of(raw, raw.attrs | raw[key].attrs, path)) is not None:
        ds = ds.assign_coords(time=own)
    with reading(path):
        each = pixel_times(raw, key, own)
    ds = ds if each is None else with_pixel_times(ds, each)
    ds = upright(ds.set_coords(images.keys() & ANGLE_LIMITS.keys()), dims, path.name)
    ds = _with_pixel_size(ds, request.pixel_size, path)
    ds = with_time(ds, time, path.name)
    ds = masked_scene(ds, masks, path.name)
    attrs = grid_settings(masks, "none") | masked | _sensor(raw.attrs | raw[key].attrs)
    attrs |= SIMULATED_ATTRS if is_simulated(raw.attrs) else {}
    return ds.assign_attrs(attrs, source=path.name)


RASTER = Kind(
    "raster",
    open_raster,
    options=("land_mask", "time", "variable", "units", "pixel_size"),
    gives_band=True,
)
