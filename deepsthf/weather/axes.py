"""A weather file's own axes, brought to ascending time, latitude and longitude."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.quantities import conversion
from deepsthf.errors import InputError
from deepsthf.formats.safe_open import check_size
from deepsthf.inputs.units import stated_units
from deepsthf.weather.grids import MAP, PLANE, plane_of


def in_order(array: xr.DataArray) -> xr.DataArray:
    """Both axes ascending, with a box across 0 or 180 degrees in one piece."""
    if plane_of(array) == MAP:
        return array.transpose(..., *MAP)
    array = array.expand_dims([dim for dim in PLANE if dim not in array.dims])
    if np.isnan(array["longitude"].values).all():
        return array.transpose(..., *PLANE)
    ring, order = np.unique(array["longitude"].values.round(5) % 360, return_index=True)
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    start = int(gaps.argmax()) if gaps.max() > 1.5 * gaps.min() else 0
    east = ring[start] + (np.roll(ring, -start) - ring[start]) % 360
    if east[0] >= 180:
        east -= 360
    array = array.isel(
        longitude=as_slice(np.roll(order, -start)),
        latitude=as_slice(array["latitude"].values.argsort()),
    )
    array = array.assign_coords(longitude=east.round(5), latitude=array["latitude"].values.round(5))
    return array.transpose(..., *PLANE)


def as_slice(order: np.ndarray) -> np.ndarray | slice:
    """An index that Dask handles cheaply where it changes nothing."""
    return slice(0, order.size) if np.array_equal(order, np.arange(order.size)) else order


def valid_times(ds: xr.Dataset, path: Path) -> xr.Variable | None:
    """The times that the fields hold for. A forecast's vary along its start and its step."""
    dated = [key for key, variable in ds.variables.items() if variable.dtype.kind == "M"]
    if "valid_time" in dated:
        check_size(path, ds["valid_time"].shape)
        return ds["valid_time"].variable.to_base_variable()
    dated = [key for key in dated if ds[key].ndim <= 1]
    if not dated:
        named = {"time", "valid_time"} & {str(key).lower() for key in (*ds.variables, *ds.dims)}
        if named or any(key in ds.xindexes and ds[key].dtype.kind == "O" for key in ds.dims):
            raise InputError(
                f"{path.name} has times that are no dates. Give them CF units, such as 'hours "
                "since 2020-01-01'."
            )
        return None
    key = max(dated, key=lambda key: (_standard_name(ds, key) == "time", key in ds.dims))
    times = ds[key].variable.to_base_variable()
    step = _step(ds, key)
    if step is None:
        return times
    check_size(path, (times.size, step.size))
    return times + step


def step_dim(times: xr.Variable) -> Hashable:
    """The dimension of forecasts' times along which each forecast runs."""
    return "step" if "step" in times.dims else times.dims[-1]


def forecast_leads(ds: xr.Dataset, path: Path) -> xr.Variable:
    """The seconds from the forecast's start to each of `valid_times`. NaN if that is not said."""
    times = valid_times(ds, path)
    assert times is not None
    for key, start in ds.variables.items():
        is_start = key == "time" or "forecast_reference_time" in (key, _standard_name(ds, key))
        if is_start and start.dtype.kind == "M" and set(start.dims) <= set(times.dims):
            leads = (times - start.to_base_variable()) / np.timedelta64(1, "s")
            if (leads > 0).any():
                return leads
    return xr.Variable((), np.nan)


def _standard_name(ds: xr.Dataset, key: Hashable) -> str | None:
    return ds[key].attrs.get("standard_name")


def _step(ds: xr.Dataset, time: Hashable) -> xr.Variable | None:
    """How long after `time` the fields hold, if that is only a forecast's start."""
    periods = [k for k in ds.coords if k == "step" or _standard_name(ds, k) == "forecast_period"]
    if not periods:
        return None
    step = ds[periods[0]]
    if _standard_name(ds, time) == "time" and set(step.dims) <= set(ds[time].dims):
        return None
    if step.dtype.kind == "m":
        return step.variable.to_base_variable()
    seconds = conversion(stated_units(step) or "none", "s", f"The forecast's {step.name}")[0]
    return xr.Variable(step.dims, np.rint(step.values * seconds).astype("m8[s]"))
