"""Weather at stations and along drift tracks, where each point has its own time and place."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.safe_open import reading
from deepsthf.geo.latlon_cubic import STATION_REACH
from deepsthf.geo.sphere import Region, length, to_cartesian
from deepsthf.tiling.tiles import by_pixel, is_lazy
from deepsthf.weather.grids import WeatherGrid, cells_in, grid_of
from deepsthf.weather.select import CHUNK_VALUES
from deepsthf.weather.stations import TRACK, place_at
from deepsthf.weather.time_interpolation import around, bracket, filled_steps, span

_MOST_STEPS = 48  # interpolated at once
Finish = Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]


def missed_place(label: str, grid: WeatherGrid, scene: object) -> InputError:
    fix = "Download the scene's area."
    if grid.latitude.size == grid.longitude.size == 1:
        fix = "One point holds for 50 km. To use it further off, remove its position."
    return InputError(
        f"{label} has no values at the scene's place: it covers {grid.region}, and the scene "
        f"{scene}. {fix}"
    )


def _sample(
    latitude: np.ndarray, longitude: np.ndarray, times: np.ndarray, weather: xr.Dataset, label: str
) -> dict[str, np.ndarray]:
    """Each field at points that are close in time."""
    if "time" in weather.dims:
        weather = around(weather, times.min(), times.max())
    with reading(Path(label)):
        weather = weather.compute(scheduler="synchronous")
    grid, points, values = grid_of(weather), np.arange(latitude.size), {}
    for name, field in weather.data_vars.items():
        if "time" not in field.dims:
            values[str(name)] = grid.cubic(field.values[None], latitude, longitude)[0]
        elif (filled := filled_steps(field.values)).size:
            series = grid.cubic(field.values[filled], latitude, longitude)
            before, after, share = bracket(field["time"].values[filled], times)
            first, second = series[before, points], series[after, points]
            values[str(name)] = first + share * (second - first)
    if TRACK[0] in weather.coords:
        apart = length(to_cartesian(latitude, longitude) - to_cartesian(*place_at(weather, times)))
        values = {name: np.where(apart <= STATION_REACH, v, np.nan) for name, v in values.items()}
    return values


def _at_points(
    *points: np.ndarray, weather: xr.Dataset, label: str, finish: Finish
) -> tuple[np.ndarray, ...] | np.ndarray:
    points = tuple(np.broadcast_arrays(*points))
    latitude, longitude, times = (array.ravel() for array in points)
    groups = np.zeros(times.size, int)
    if "time" in weather.dims:
        at_once = int(np.clip(CHUNK_VALUES // cells_in(weather), 1, _MOST_STEPS))
        groups = np.searchsorted(weather["time"].values, times) // at_once
        groups[np.isnat(times)] = -1
    values = {str(name): np.full(times.size, np.nan, np.float32) for name in weather.data_vars}
    for group in np.unique(groups[groups >= 0]):
        chosen = groups == group
        found = _sample(latitude[chosen], longitude[chosen], times[chosen], weather, label)
        for name, part in found.items():
            values[name][chosen] = part
    results = tuple(array.reshape(points[0].shape) for array in finish(values).values())
    return results if len(results) > 1 else results[0]


def _check_times(times: np.ndarray, steps: np.ndarray, label: str) -> None:
    known = np.sort(times[~np.isnat(times)])
    if not known.size:
        raise InputError(f"The data have no time, and {label} covers {span(steps)}. Pass time=.")
    missed = np.isnan(bracket(steps, known)[2])
    covers = f"it covers {span(steps)}, and the data {span(known)}"
    if missed.all():
        raise InputError(f"{label} misses the data's times: {covers}. Download those days.")
    if missed.any():
        warn(f"{label} misses {missed.mean():.1%} of the times, which get no flux: {covers}.")


def at_points(
    points: list[xr.DataArray], weather: xr.Dataset, label: str, finish: Finish, lazy: bool
) -> dict[str, xr.Variable]:
    """`points` are latitudes, longitudes and times. `finish` makes results of the fields."""
    latitude, longitude, times = points
    if "time" in weather.dims:
        _check_times(times.values.ravel(), weather["time"].values, label)
    if not (is_lazy(latitude.data) or is_lazy(longitude.data)):
        grid = grid_of(weather)
        north, east = (array.values.ravel() for array in xr.broadcast(latitude, longitude))
        outside = np.isnan(sum(grid.indices(north, east)))
        if outside.all():
            raise missed_place(label, grid, Region.around(north, east))
        if outside.any():
            warn(f"{label} misses {outside.mean():.1%} of the places, which get no flux.")
    names = list(finish({str(name): np.zeros(1) for name in weather.data_vars}))
    function = partial(_at_points, weather=weather, label=label, finish=finish)
    inputs = [array.chunk() for array in points] if lazy else points
    return dict(zip(names, by_pixel(function, inputs, [np.float32] * len(names)), strict=True))
