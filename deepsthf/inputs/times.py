"""The time of a scene, and whether its hour is known."""

import re
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.inputs.time_columns import as_utc, holds_dates
from deepsthf.inputs.units import parse_time

DAY = np.timedelta64(1, "D")
TIME_OFFSET = "pixel_time_offset"
DAY_ONLY = {"comment": "only the day is known"}
_CLOCK = re.compile(r"\d:\d|\d{4}-?\d\d-?\d\d[T ]?\d\d|\d{7}\.\d{4}")
# Times that say when a file or a forecast was made, and not when the surface was seen.
_OTHER_TIMES = re.compile(r"creat|produc|process|modif|forecast_ref|bo?u?nds|(^|_)(end|stop)")
_TIME_NAME = re.compile(
    r"((utc|gmt|valid|obs|gps|local)_?)?(date_?time|time_?stamp|times?|date|utc)(_?(utc|gmt|z|local))?"
)


def time_coordinate(value: Any) -> xr.Variable:
    """A time in any usual spelling. A bare date is marked, as its midnight is no observation."""
    time = parse_time(value)
    day_only = time == time.astype("M8[D]") and not _CLOCK.search(str(value))
    return xr.Variable((), time, dict(DAY_ONLY) if day_only else {})


def is_day_only(time: xr.Variable | xr.DataArray) -> bool:
    return time.attrs.get("comment") == DAY_ONLY["comment"]


def is_named_as_time(name: Any) -> bool:
    return bool(_TIME_NAME.fullmatch(re.sub(r"\W+", "_", str(name).lower()).strip("_")))


def is_dated(key: Any, variable: xr.Variable) -> bool:
    """Whether a variable holds times. Text counts only under a name that says so."""
    if variable.dtype.kind not in "OUST" or variable.chunks:
        return variable.dtype.kind == "M"
    if variable.ndim and (is_named_as_time(key) or variable.attrs.get("standard_name") == "time"):
        return True
    return variable.dtype.kind == "O" and holds_dates(np.asarray(variable.values))


def times_of(ds: xr.Dataset) -> xr.Variable | None:
    """When the data were observed, in UTC: `time`, or else the one other variable of dates."""
    dated = [key for key, variable in ds.variables.items() if is_dated(key, variable)]
    by_name = {str(key).lower(): key for key in dated}
    if by_name.keys() >= {"date", "time"} and _is_clock(ds.variables[by_name["time"]]):
        day, clock = (ds.variables[by_name[name]] for name in ("date", "time"))
        return xr.Variable(day.dims, as_utc(date_and_clock(day.values, clock.values), "time"))
    keys: list[Any] = [key for key in ("valid_time", "time") if key in dated][:1]
    for key in () if keys else dated:
        described = f"{key} {ds[key].attrs.get('standard_name', '')}".lower()
        if not _OTHER_TIMES.search(described):
            keys.append(key)
    if len(keys) > 1:
        stated = [key for key in keys if ds[key].attrs.get("standard_name") == "time"]
        keys = stated or [key for key in keys if "utc" in str(key).lower()]
    if len(keys) != 1:
        return None
    variable = ds.variables[keys[0]]
    values = as_utc(variable, str(keys[0]))
    if variable.dtype.kind != "M" and "local" in str(keys[0]).lower():
        warn(f"{keys[0]} is taken for UTC, unless its values state their offset.")
    times = xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)
    return _with_hours(times, variable, ds) if times.ndim == 1 and is_midnight(values) else times


def _with_hours(days: xr.Variable, given: xr.Variable, ds: xr.Dataset) -> xr.Variable:
    """A column of dates with the table's hours and minutes. Text without any is marked so."""
    numbers = {
        str(key).lower(): variable.values
        for key, variable in ds.variables.items()
        if str(key).lower() in ("hour", "minute")
        and variable.dims == days.dims
        and variable.dtype.kind in "fiu"
    }
    if "hour" in numbers:
        return days.copy(data=days.values + time_of_day(numbers["hour"], numbers.get("minute", 0)))
    if given.dtype.kind in "OUST" and not any(_CLOCK.search(str(one)) for one in given.values):
        return xr.Variable(days.dims, days.values, days.attrs | DAY_ONLY)
    return days


def is_midnight(times: np.ndarray) -> bool:
    """Whether no time has an hour."""
    return bool(((times == times.astype("M8[D]")) | np.isnat(times)).all())


def time_of_day(hours: np.ndarray, minutes: Any = 0) -> np.ndarray:
    """The time since midnight. Loggers write 21:30 as 2130, which hours over 24 give away."""
    hours = hours.astype(np.float64)
    if (hours > 24).any():
        hours, minutes = np.divmod(hours, 100)
    return np.rint(3600 * hours + 60.0 * minutes).astype("m8[s]")


def _is_clock(variable: xr.Variable) -> bool:
    return bool(variable.size and re.match(r"\s*\d\d?:\d\d", str(variable.values.flat[0])))


def date_and_clock(days: Any, clocks: Any) -> np.ndarray:
    """Two columns, of dates and of times of day, as one of text."""
    dates = (re.sub(r"[T ]00:00:00\S*$", "", str(day)) for day in days)
    return np.array([f"{day} {clock}" for day, clock in zip(dates, clocks, strict=True)], object)


def times_of_pixels(ds: xr.Dataset) -> xr.Variable | None:
    """`times_of`, but each pixel's own where a scene has them."""
    times = times_of(ds)
    if times is None or TIME_OFFSET not in ds:
        return times
    offset = ds[TIME_OFFSET].variable.compute(scheduler="synchronous").fillna(0)
    return times + offset.copy(data=offset.values.astype("m8[s]"))
