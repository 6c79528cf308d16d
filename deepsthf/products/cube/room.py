"""Room in a cube for the days that it lacks, so that putting one in moves no later day.

A chunk's key holds its day's place on the time axis. Without room, a day that comes late changes
the place of every later one. A day of room is stored empty, and deepsthf passes over it.
"""

import json
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

EMPTY_DAYS = "empty_days"  # the attribute that lists the days of room, as JSON
LONGEST_GAP = 31  # days; a longer one, such as a summer, is taken to be meant
FEW_DAYS = 7  # with fewer, a cube on a local disk needs no room, since moving it costs little


def stored_days(attrs: Mapping[Any, Any]) -> list[str]:
    """The days on a stored cube's time axis: those with an overpass, and the empty ones."""
    return sorted({*json.loads(attrs["overpasses"]), *json.loads(attrs.get(EMPTY_DAYS, "[]"))})


def with_room(axis: list[str], day: str, planned: Collection[str]) -> list[str]:
    """A time axis that takes in `day`, with room wherever making it moves nothing more.

    That is from the day before it on. The room is for short gaps, and for the `planned` days.
    """
    if day in axis:
        return axis
    earlier = [other for other in axis if other < day]
    last = max(day, *axis) if axis else day
    later = {day, *axis[len(earlier) :], *(other for other in planned if day < other < last)}
    for start, stop in pairwise(np.array([*earlier[-1:], *sorted(later)], "M8[D]")):
        gap = np.arange(start + 1, stop)
        later.update(map(str, gap) if gap.size <= LONGEST_GAP else ())
    return [*earlier, *sorted(later)]


def without_room(cube: xr.Dataset) -> xr.Dataset:
    """A cube without its empty days. Their list may be out of date, so their totals must agree."""
    if EMPTY_DAYS not in cube.attrs or "time" not in cube.dims:
        return cube
    listed = np.array(json.loads(cube.attrs[EMPTY_DAYS]), "M8[D]")
    steps = np.flatnonzero(np.isin(cube["time"].values, listed))
    if "total_seen_area" in cube:
        area = cube["total_seen_area"].isel(time=steps)
        steps = steps[area.isnull().all(set(area.dims) - {"time"}).values]
    out = cube.drop_isel(time=steps).copy()
    out.attrs = {key: value for key, value in cube.attrs.items() if key != EMPTY_DAYS}
    return out
