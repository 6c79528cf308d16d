"""Each model's own way with names, times and winds, put in the terms that the rest reads."""

from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.formats.safe_open import reading
from deepsthf.inputs.lookup import find_name
from deepsthf.inputs.time_columns import as_utc
from deepsthf.inputs.times import is_dated
from deepsthf.inputs.units import to_si
from deepsthf.inputs.vertical_levels import HEIGHTS, height_axis, is_aloft
from deepsthf.weather.stations import as_station, is_series

ALONG_GRID = "along_grid"  # an attribute of a wind component, if its file says either way
_WRF = {"xlat": "latitude", "xlong": "longitude", "t2": "t2m", "psfc": "surface_pressure"}
_GRID_WINDS = {
    **dict.fromkeys(("x_wind", "grid_eastward_wind"), "eastward_wind"),
    **dict.fromkeys(("y_wind", "grid_northward_wind"), "northward_wind"),
}
_DIRECTIONS = ("wdir10", "10wdir", "wind_direction", "wind_from_direction")


def in_our_terms(ds: xr.Dataset, path: Path) -> xr.Dataset:
    """Nothing large is read."""
    with reading(path):
        ds = _with_dates(ds, path)
        if is_series(ds):
            ds = as_station(ds, path)
    return _with_components(_with_marked_winds(_from_wrf(ds)), path)


def _with_dates(ds: xr.Dataset, path: Path) -> xr.Dataset:
    """Times that are text, have a zone or are in a model's calendar, as plain dates."""
    for key, variable in ds.variables.items():
        is_plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind == "M"
        if not is_plain and is_dated(key, variable):
            dates = as_utc(variable, f"{key} in {path.name}")
            ds = ds.assign_coords({key: (variable.dims, dates, variable.attrs)})
            ds[key].encoding = {k: v for k, v in variable.encoding.items() if k == "bounds"}
    if "Times" in ds.variables:  # WRF's other time is rounded to float32
        ds = ds.drop_vars("XTIME", errors="ignore")
    return ds


def _from_wrf(ds: xr.Dataset) -> xr.Dataset:
    """WRF's names, which ASR has too. Its winds are along the grid, and Q2 is a mixing ratio."""
    keys = {str(key).lower(): key for key in ds.variables}
    names = {keys[old]: new for old, new in _WRF.items() if old in keys and new not in keys}
    is_wrf = "MAP_PROJ" in ds.attrs or "xlat" in keys
    ds = ds.rename(names).copy()
    if is_wrf and "latitude" in ds.variables and ds["latitude"].ndim > 1:
        for key in (keys[name] for name in keys.keys() & {"u10", "v10", "u10m", "v10m"}):
            if ds[key].attrs.get("standard_name") not in _GRID_WINDS.values():
                ds[key].attrs.setdefault(ALONG_GRID, "if curved")
    ratios = [
        key
        for key, array in ds.data_vars.items()
        if str(key).lower() == "q2" or array.attrs.get("standard_name") == "humidity_mixing_ratio"
    ]
    ratios = [key for key in ratios if not is_aloft(ds, key, "specific_humidity")]
    if ratios and find_name(ds, "specific_humidity") is None:
        ratio = to_si(ds[ratios[0]].chunk("auto"), "specific_humidity", str(ratios[0]))
        ds["specific_humidity"] = ratio.copy(data=ratio.data / (1 + ratio.data)).variable
    return ds


def _with_marked_winds(ds: xr.Dataset) -> xr.Dataset:
    """Components with ALONG_GRID. GRIB's flag is surer than a name that a converter chose."""
    stated = {array.attrs.get("standard_name") for array in ds.data_vars.values()}
    for array in ds.data_vars.variables.values():
        standard = array.attrs.get("standard_name")
        if standard in _GRID_WINDS and _GRID_WINDS[standard] not in stated:
            array.attrs |= {"standard_name": _GRID_WINDS[standard], ALONG_GRID: "yes"}
        elif standard in _GRID_WINDS.values() and "GRIB_gridType" not in array.attrs:
            array.attrs.setdefault(ALONG_GRID, "no")
        if (flag := array.attrs.get("GRIB_uvRelativeToGrid")) is not None:
            array.attrs[ALONG_GRID] = "yes" if int(flag) else "no"
    return ds


def _with_components(ds: xr.Dataset, path: Path) -> xr.Dataset:
    """A speed and a direction as components too, since degrees cannot be interpolated."""
    directions = [
        key
        for key, array in ds.data_vars.items()
        if str(key).lower() in _DIRECTIONS or array.attrs.get("standard_name") == _DIRECTIONS[-1]
    ]
    if len(directions) != 1 or find_name(ds, "eastward_wind") is not None:
        return ds
    key = find_name(ds, "wind_speed")
    if key is None or ds[key].dims != ds[directions[0]].dims:
        return ds
    speed = to_si(ds[key].chunk("auto"), "wind_speed", f"{key} in {path.name}")
    degrees = to_si(ds[directions[0]].chunk("auto"), "wind_from_direction").variable
    angle = np.radians(degrees.where(abs(degrees) <= 360))
    attrs = {"units": "m s-1", ALONG_GRID: "no"}
    if (axis := height_axis(speed)) is not None and axis not in speed.dims:
        speed.attrs.setdefault("height", HEIGHTS["wind_speed"])  # the axis is another field's
    attrs |= {"height": speed.attrs["height"]} if "height" in speed.attrs else {}
    east, north = (
        -speed.variable.where(speed.variable >= 0) * turn(angle) for turn in (np.sin, np.cos)
    )
    return ds.drop_vars([key]).assign(
        wind_speed=speed.variable,
        eastward_wind=(east.dims, east.data, attrs),
        northward_wind=(north.dims, north.data, attrs),
    )
