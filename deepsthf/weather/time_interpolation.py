"""Weather between its time steps. Each field is interpolated between the steps that it has."""

from functools import partial

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.weather.grids import PLANE, cells_in
from deepsthf.weather.stations import TRACK, place_at

SLACK = np.timedelta64(30, "m")  # beyond the first or last time
LONGEST_GAP = np.timedelta64(6, "h")  # ERA-Interim's step
_REACH = np.timedelta64(24, "h")  # a sum of radiation may need those since its day began
_SMALL_PLANE = 200_000  # cells


def minutes(time: np.datetime64) -> str:
    return str(time.astype("M8[m]"))


def span(steps: np.ndarray) -> str:
    return f"{minutes(steps[0])} to {minutes(steps[-1])}"


def bracket(steps: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps before and after each time, and the latter's weight: NaN if none is near enough."""
    before = np.maximum(np.searchsorted(steps, times, "right") - 1, 0)
    after = np.minimum(np.searchsorted(steps, times, "left"), steps.size - 1)
    since, until = times - steps[before], steps[after] - times
    between = (before < after) & (since + until <= LONGEST_GAP)
    nearest = np.where(np.abs(since) <= np.abs(until), before, after)
    share = np.where(np.abs(steps[nearest] - times) <= SLACK, 0.0, np.nan)
    share[between] = since[between] / (since + until)[between]
    return np.where(between, before, nearest), np.where(between, after, nearest), share


def around(weather: xr.Dataset, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    """The steps that may be needed for times from `first` to `last`."""
    steps = weather["time"].values
    # A field may be empty at the nearest steps. On a large grid, looking further is too slow
    # unless that is known.
    if cells_in(weather) <= _SMALL_PLANE or weather.attrs.get("time_steps") == "uneven":
        first, last = first - LONGEST_GAP, last + LONGEST_GAP
    start = max(int(np.searchsorted(steps, first, "right")) - 1, 0)
    return weather.isel(time=slice(start, int(np.searchsorted(steps, last)) + 1))


def steps_near(steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The indices of the ascending steps that can have a bearing on the weather at any of `times`.

    The first and the last step are among them, and the next beyond each stretch, since an error
    says what the weather covers.
    """
    is_near = np.zeros(steps.size, bool)
    starts, stops = np.searchsorted(steps, times - _REACH), np.searchsorted(steps, times + _REACH)
    for start, stop in zip(starts, stops, strict=True):
        is_near[max(start - 1, 0) : stop + 1] = True
    is_near[:1] = is_near[-1:] = True
    return np.flatnonzero(is_near)


def filled_steps(field: np.ndarray) -> np.ndarray:
    """The indices of a (time, latitude, longitude) field's steps that hold any value."""
    return np.flatnonzero(np.isfinite(field).any(axis=(1, 2)))


def _between(field: np.ndarray, steps: np.ndarray, time: np.datetime64) -> np.ndarray:
    filled = filled_steps(field)
    if not filled.size:
        return field[0]
    before, after, share = (part.item() for part in bracket(steps[filled], np.array([time])))
    first, second = field[filled[before]], field[filled[after]]
    return first + share * (second - first)


def at_time(weather: xr.Dataset, time: np.datetime64 | None, label: str) -> xr.Dataset:
    if "time" not in weather.dims:
        return weather
    steps = weather["time"].values
    if time is None:
        raise InputError(
            f"The scene has no time, and {label} covers {span(steps)}. Pass the scene's with time=."
        )
    before, after, share = (part.item() for part in bracket(steps, np.array([time])))
    if np.isnan(share):
        within = steps[0] < time < steps[-1]
        gap = f", with a gap after {minutes(steps[steps < time][-1])}" if within else ""
        is_odd_day = minutes(time)[8:10] == "31" or minutes(time)[5:10] == "02-29"
        other = " If a model's calendar lacks that day, choose another with time=." * is_odd_day
        raise InputError(
            f"{label} misses the scene's time, {minutes(time)}: it covers {span(steps)}{gap}. "
            f"Download the hours before and after the overpass.{other}"
        )
    if before == after and steps[before] != time:
        used = minutes(steps[before])
        warn(f"{label} does not bracket {minutes(time)}, so its {used} is used.")
    near = around(weather, time, time)
    between = partial(_between, steps=near["time"].values, time=time)
    fields = near.isel(time=0, drop=True)
    for name, field in near.data_vars.items():
        if "time" in field.dims:
            data = field.variable.chunk(-1).data
            data = data.map_blocks(between, drop_axis=0, meta=np.empty((0, 0), data.dtype))
            fields[name] = fields[name].copy(data=data)
    if TRACK[0] in weather.coords:
        place = place_at(near, np.array([time]))
        fields = fields.assign_coords(dict(zip(PLANE, place, strict=True)))
    return fields
