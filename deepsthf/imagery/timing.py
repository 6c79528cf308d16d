"""An image's time: what its file says, and what the user says, which wins."""

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.quantities import conversion
from deepsthf.errors import InputError, warn
from deepsthf.formats.filename_times import time_in_name
from deepsthf.inputs.invalid_values import without_marked
from deepsthf.inputs.lookup import image_dims
from deepsthf.inputs.times import DAY_ONLY, TIME_OFFSET, is_day_only, time_coordinate, times_of
from deepsthf.inputs.units import parse_time, stated_units
from deepsthf.variables import attributes

_NEAR = np.timedelta64(30, "m")
ONE_LOOK = np.timedelta64(3, "h")  # an image that covers longer is a composite
ONE_MOMENT = np.timedelta64(10, "m")  # within which the weather is the same
_OFFSET = re.compile(r"(\w+_)?(dtime|delta_time|time_offset|time_difference)")
_STARTS = {"time": "", "time_coverage_start": "time_coverage_end", "start_time": "end_time"}
_HAS_DAY = re.compile(r"\d{7}|\d+\W+\w+\W+\d+|\d{4}-\d{3}|[a-z]+ \d+, \d{4}", re.IGNORECASE)


def _day(time: Any) -> Any:
    return np.asarray(time).astype("M8[D]")


def time_in_attributes(attrs: Mapping[Any, Any]) -> xr.Variable | None:
    for start, end in _STARTS.items():
        if not _HAS_DAY.search(str(attrs.get(start, ""))):
            continue
        with suppress(InputError):
            time = time_coordinate(attrs[start])
            with suppress(InputError, KeyError):
                if parse_time(attrs[end]) - time.values > ONE_LOOK:
                    return xr.Variable((), _day(time.values).astype("M8[ns]"), dict(DAY_ONLY))
            return time
    return None


def time_of(ds: xr.Dataset, attrs: Mapping[Any, Any], path: Path) -> xr.Variable | None:
    """The image's time: from a variable, else from `attrs`, else from the name."""
    lone = [key for key, variable in ds.variables.items() if variable.size == 1]
    time = times_of(xr.Dataset({key: ds.variables[key].squeeze() for key in lone}))
    if time is not None and not np.isnat(time.values):
        return xr.Variable((), time.values, dict(DAY_ONLY) if is_day_only(time) else {})
    stated, named = time_in_attributes(attrs), time_in_name(path.name)
    if named is None or (stated is not None and not is_day_only(stated)):
        return stated
    if stated is not None and _day(stated.values) != _day(named):
        return stated
    return xr.Variable((), named)


def pixel_times(ds: xr.Dataset, key: Hashable, start: xr.Variable | None) -> xr.Variable | None:
    """Each pixel's time, if the file has them: as dates, or as GHRSST's seconds from `start`."""
    dims = set(image_dims(ds[key]))
    on_pixels = [name for name, v in ds.variables.items() if v.size > 1 and set(v.dims) <= dims]
    if (dates := times_of(ds[on_pixels].reset_coords()[on_pixels])) is not None:
        return dates if dates.ndim else None
    offsets = [name for name in on_pixels if _OFFSET.fullmatch(str(name).lower())]
    if start is None or not offsets:
        return None
    offset = without_marked(ds[offsets[0]], None, str(offsets[0]))
    seconds = offset.values * conversion(stated_units(offset) or "s", "s", str(offsets[0]))[0]
    return xr.Variable(offset.dims, start.values + (1e3 * seconds).astype("m8[ms]"))


def with_pixel_times(ds: xr.Dataset, times: xr.Variable) -> xr.Dataset:
    """`ds` at the middle of its pixels' times. If those are far apart, each keeps its own."""
    known = times.values[~np.isnat(times.values)].astype("M8[s]")
    if not known.size:
        return ds
    middle = np.datetime64(int(np.median(known.astype(np.int64))), "s").astype("M8[ns]")
    ds = ds.assign_coords(time=middle)
    if np.ptp(known) <= ONE_MOMENT:
        return ds
    seconds = ((times - middle) / np.timedelta64(1, "s")).fillna(0).astype(np.float32)
    seconds = seconds.set_dims(ds["surface_temperature"].sizes).chunk()
    return ds.assign({TIME_OFFSET: (seconds.dims, seconds.data, attributes(TIME_OFFSET))})


def with_time(ds: xr.Dataset, given: xr.Variable | None, name: str) -> xr.Dataset:
    """`ds` at the time that the user gave. A bare date keeps the hour that is known of that day."""
    if given is None:
        return ds
    own = ds.variables.get("time")
    if own is not None and own.ndim == 0 and own.dtype.kind == "M":
        same_day = _day(own.values) == _day(given.values)
        if same_day and is_day_only(given):
            return ds
        hourless = same_day and own.values == _day(own.values)
        if not hourless and abs(own.values - given.values) > _NEAR:
            warn(f"{name} is dated {str(own.values)[:16]}, but time= takes the place of that.")
    return ds.assign_coords(time=given).drop_vars(TIME_OFFSET, errors="ignore")


def one_step(
    ds: xr.Dataset, dim: Hashable, given: xr.Variable | None, name: str
) -> tuple[xr.Dataset, xr.Variable | None]:
    """The image at the time given, and that time again unless the image knows its own hour."""
    index, has_hour = (0, False) if ds.sizes[dim] == 1 else _pick(ds, dim, given, name)
    return ds.isel({dim: index}), None if has_hour else given


def _pick(ds: xr.Dataset, dim: Hashable, given: xr.Variable | None, name: str) -> tuple[int, bool]:
    """The step along `dim` at the time given, and whether that step knows its own hour."""
    times = times_of(ds[[key for key, v in ds.variables.items() if v.dims == (dim,)]])
    steps = ds[dim].values if times is None else times.values
    holds = f"{name} has {steps.size} images along {dim!r}"
    if steps.size:
        holds += f", from {str(steps[0])[:16]} to {str(steps[-1])[:16]}"
    if times is None or not steps.size:
        raise InputError(f"{holds}. Save one of them on its own.")
    if given is None:
        raise InputError(f"{holds}. Choose one with time=.")
    that_day = np.flatnonzero(_day(steps) == _day(given.values))
    daily = bool((steps == _day(steps)).all())
    if that_day.size == 1 and (daily or is_day_only(given)):
        return int(that_day[0]), not daily
    nearest = int(np.abs(steps - given.values).argmin())
    if abs(steps[nearest] - given.values) > _NEAR:
        raise InputError(f"{holds}, but none at {str(given.values)[:16]}. Choose one with time=.")
    return nearest, True
