"""Finding variables in a user's Dataset, and adding results to it."""

import difflib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.inputs.history import GIVEN, with_history
from deepsthf.inputs.humidity import dew_point, ice_over_water, is_over_ice
from deepsthf.inputs.mask_values import plain_mask
from deepsthf.inputs.pint_and_pandas import plain_array
from deepsthf.inputs.units import to_si
from deepsthf.inputs.vertical_levels import HEIGHTS, is_aloft, stated_height
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import (
    FLAG_DTYPE,
    HUMIDITIES,
    UNSEEN,
    VARIABLES,
    Flag,
    attributes,
    flag_where,
)

_ROWS = ("y", "yc", "northing", "row", "rows", "line", "lat", "latitude", "south_north")
_COLUMNS = (
    "x",
    "xc",
    "easting",
    "col",
    "column",
    "columns",
    "sample",
    "lon",
    "longitude",
    "west_east",
)
CRS_TEXTS = ("crs_wkt", "spatial_ref", "proj4_string", "proj4text", "proj4", "epsg_code")
_FIXES = {
    "surface_temperature": "Rename the temperature to surface_temperature",
    "lead_mask": "Call .thf.detect_leads() or .thf.super_resolve() first, or pass lead_mask=",
    "lead_heat_flux": "Map the leads, then call .thf.bulk_flux()",
    "wind_from_direction": "Give weather with wind components, or pass wind_from_direction=",
}


def find_name(ds: xr.Dataset, name: str) -> Hashable | None:
    """What `ds` calls a variable: by our name, then another usual one, then by CF attributes."""
    entry = VARIABLES[name]
    wanted = [name, *entry.aliases]
    by_name = {str(key).lower(): key for key in ds.variables}
    if name in ds.variables:
        by_name[name] = name
    for alias in wanted:
        if alias in by_name and not is_aloft(ds, by_name[alias], name):
            return by_name[alias]
    foreign = {key: variable for key, variable in ds.variables.items() if key not in VARIABLES}
    for attribute in ("standard_name", "long_name"):
        for alias in filter(None, [entry.standard_name, *wanted]):
            keys = [
                key
                for key, variable in foreign.items()
                if str(variable.attrs.get(attribute, "")).lower() == alias
                and not is_aloft(ds, key, name)
            ]
            keys = [key for key in keys if not is_over_ice(ds[key], name)] or keys
            if len(keys) > 1 and name in HEIGHTS:
                keys = [key for key in keys if stated_height(ds[key]) == HEIGHTS[name]] or keys
            if len(keys) > 1:
                raise InputError(
                    f"{' and '.join(map(str, keys))} could each be the {entry.long_name}. "
                    f"Rename the right one to {name}."
                )
            if keys:
                return keys[0]
    return None


def find(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """A variable in SI units, or None."""
    key = find_name(ds, name)
    if key is not None:
        return over_water(to_si(ds[key], name, str(key)), name, ds)
    if name == "wind_speed":
        east, north = find(ds, "eastward_wind"), find(ds, "northward_wind")
        if east is not None and north is not None:
            return (east**2 + north**2) ** 0.5
    if name == "surface_temperature":
        return find(ds, "brightness_temperature")
    return None


def over_water(array: xr.DataArray, name: str, ds: xr.Dataset) -> xr.DataArray:
    """A humidity in SI as one over water. `ds` has the air temperature that this may take."""
    if not is_over_ice(array, name):
        return array
    if name == "dew_point_temperature":
        converted = dew_point(array.variable)
    elif (air := find(ds, "air_temperature")) is not None:
        converted = array.variable * ice_over_water(air.variable)
    else:
        raise InputError(
            "The relative humidity is over ice, and needs the air temperature beside it to be "
            "converted. Add that, or give a dew point."
        )
    attrs = array.attrs | attributes(name)
    return xr.DataArray(converted, name=name).assign_coords(array.coords).assign_attrs(attrs)


def require(ds: xr.Dataset, name: str) -> xr.DataArray:
    found = find(ds, name)
    if found is None:
        tried = ", ".join([name, *VARIABLES[name].aliases[:2]])
        fix = _FIXES.get(name, f"Call .thf.with_weather() first, or pass {name}=")
        aloft = ", but for one of the upper air" if name in ds.variables else ""
        raise InputError(f"The data have no {name}{aloft} (looked for {tried}). {fix}.")
    return found


def with_inputs(ds: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """`ds` with the keyword inputs that are not None. Bare arrays take the image's dimensions."""
    added = {}
    for name, value in given.items():
        if name not in VARIABLES:
            like = difflib.get_close_matches(name, VARIABLES, 1, 0.5)
            raise InputError(
                f"Unknown keyword {name!r}."
                + (f" Did you mean {like[0]}?" if like else " Leave it out.")
            )
        if value is None:
            continue
        if not isinstance(value, xr.DataArray | str) and np.ndim(value):
            value = plain_array(value, _dims_for(ds, np.shape(value), name))
        if name == "lead_mask" and isinstance(value, xr.DataArray):
            value = plain_mask(value)
        array = to_si(value, name)
        # Satpy keeps a CRS object among the coordinates, and no file can hold one.
        array = array.drop_vars([key for key in array.coords if key == "crs"])
        try:
            xr.align(ds, array, join="exact", copy=False)
        except ValueError as error:
            raise InputError(
                f"{name} is not on the same grid as the other data. Interpolate it first, "
                "for weather with .thf.with_weather()."
            ) from error
        added[name] = array
    if not added:
        return ds
    if len(added.keys() & set(HUMIDITIES)) > 1:
        raise InputError(f"Several humidities were given. Pass one of {', '.join(HUMIDITIES)}.")
    ds = without_humidity(ds, set(added))
    new = {k: v.variable for a in added.values() for k, v in a.coords.items() if k not in ds}
    ds = ds.assign({name: array.variable for name, array in added.items()}).assign_coords(new)
    return ds.assign_attrs({GIVEN + name: told(array) for name, array in added.items()})


def told(array: xr.DataArray) -> float | str:
    """How an attribute records a keyword input."""
    return "an array" if array.size != 1 or array.chunks else float(array.item())


def without_humidity(ds: xr.Dataset, new: set[str]) -> xr.Dataset:
    """`ds` without its own humidity, if another is among the `new` variables."""
    if not new & set(HUMIDITIES):
        return ds
    out = ds.drop_vars([key for name in HUMIDITIES if (key := find_name(ds, name)) is not None])
    out.attrs = {k: v for k, v in ds.attrs.items() if k not in {GIVEN + n for n in HUMIDITIES}}
    return out


def _dims_for(ds: xr.Dataset, shape: tuple[int, ...], name: str) -> tuple[Hashable, ...]:
    for variable in ds.data_vars.values():
        if variable.shape[-len(shape) :] == shape:
            return variable.dims[-len(shape) :]
    raise InputError(
        f"{name} has shape {shape}, which matches no variable. Pass a DataArray with named "
        "dimensions."
    )


def image_dims(array: xr.DataArray) -> tuple[Hashable, Hashable]:
    """The row and column dimensions, by name or CF attribute, else by position."""

    def named(names: tuple[str, ...], axis: str) -> Hashable | None:
        for dim in array.dims:
            attrs = array[dim].attrs
            standard = attrs.get("standard_name") == f"projection_{axis.lower()}_coordinate"
            if str(dim).lower() in names or attrs.get("axis") == axis or standard:
                return dim
        return None

    rows, columns = named(_ROWS, "Y"), named(_COLUMNS, "X")
    if rows is not None and columns is not None:
        return rows, columns
    long = [dim for dim in array.dims if array.sizes[dim] > 1]
    dims = long if len(long) >= 2 else array.dims
    if len(dims) < 2:
        raise InputError(f"{array.name} has dimensions {array.dims}. This needs a 2-D image.")
    return dims[-2], dims[-1]


def as_image(array: xr.DataArray) -> xr.DataArray:
    """`array` as (rows, columns), without its axes of length one."""
    dims = image_dims(array)
    others = [dim for dim in array.dims if dim not in dims]
    for dim in others:
        if array.sizes[dim] > 1:
            raise InputError(
                f"{array.name} has {array.sizes[dim]} steps along {dim!r}, and this works on one "
                f"image. Choose one, as with .isel({dim}=0)."
            )
    if not array.size:
        raise InputError(f"{array.name} is empty. Check the selection that made it.")
    return array.squeeze(others).transpose(*dims)


def quality(ds: xr.Dataset) -> xr.DataArray:
    """The quality flag, or a zero that broadcasts."""
    if "quality_flag" not in ds:
        return xr.DataArray(FLAG_DTYPE(0))
    flag = ds["quality_flag"]
    if flag.dtype.kind == "f":
        # The bits of an averaged flag mean nothing. Gaps still show in the values themselves.
        flag = flag.where(flag.isnull() | (flag % 1 == 0), 0).fillna(int(Flag.MISSING))
    return flag.astype(FLAG_DTYPE, copy=False)


def possible(values: Any, name: str) -> Any:
    """Where values are within a variable's physical limits. NaN is not."""
    low, high = VARIABLES[name].limits or (-np.inf, np.inf)
    return (values >= low) & (values <= high)


def seen_temperature(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The temperature image with NaN wherever it cannot be used, and a flag that says why."""
    temperature = require(ds, "surface_temperature").rename("surface_temperature")
    real = np.result_type(temperature.dtype, np.float32)
    results = by_pixel(_seen, [temperature, quality(ds)], [real, FLAG_DTYPE])
    image, flag = (
        xr.DataArray(result, name=temperature.name).assign_coords(temperature.coords)
        for result in results
    )
    return as_image(image), as_image(flag)


def _seen(temperature: np.ndarray, flag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bad, wanted = ~possible(temperature, "surface_temperature"), (flag & UNSEEN) == 0
    if flag.any():
        bad, temperature = bad & wanted, np.where(wanted, temperature, np.float32(np.nan))
    if (bad & ~np.isnan(temperature)).any() or temperature.dtype.kind != "f":
        temperature = np.where(bad, np.float32(np.nan), temperature)
    return np.array(temperature), flag | flag_where(bad, Flag.MISSING)


def lead_share(ds: xr.Dataset) -> xr.DataArray | None:
    """How much of each pixel counts as lead: its probability, else its mask, else None."""
    if "lead_probability" in ds:
        return require(ds, "lead_probability")
    return ds.get("lead_mask")


def add_results(ds: xr.Dataset, step: str, results: Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """A new Dataset with `results` (DataArrays or Variables) described, and a line of history."""
    described = {}
    for name, result in results.items():
        variable = getattr(result, "variable", result).copy(deep=False)
        if name in VARIABLES:
            variable.attrs = attributes(name)
        variable.encoding = grid_mapping(ds) if variable.ndim > 1 else {}
        described[name] = variable
    history = with_history(ds.attrs, step)
    # As a coordinate, the CRS goes with each variable that is taken out.
    return ds.set_coords(mapping_names(ds)).assign(described).assign_attrs(attrs, history=history)


def mapping_names(ds: xr.Dataset) -> list[Hashable]:
    """The variables that describe a CRS."""
    marks = {*CRS_TEXTS, "grid_mapping_name"}
    names = [key for key, v in ds.variables.items() if v.ndim < 2 and marks & v.attrs.keys()]
    if len(names) > 1:  # the one that the images name comes first
        described = [v.attrs | v.encoding for v in ds.data_vars.variables.values()]
        used = {str(entry.get("grid_mapping")) for entry in described}
        names.sort(key=lambda name: name not in used)
    return names


def grid_mapping(ds: xr.Dataset) -> dict[str, str]:
    """The encoding that ties a variable to the Dataset's CRS, if it has one."""
    names = mapping_names(ds)
    return {"grid_mapping": str(names[0])} if names else {}
