"""The weather at each of a day's 24 hours, for every day that is filled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.errors import InputError, warn
from deepsthf.flux.model import FluxModel
from deepsthf.flux.moist_air import PRESSURE
from deepsthf.formats.safe_open import reading
from deepsthf.geo.latlon_cubic import STATION_REACH
from deepsthf.geo.sphere import length, to_cartesian
from deepsthf.inputs.lookup import find
from deepsthf.variables import HUMIDITIES, RADIATION
from deepsthf.weather.collocate import NEVER_NEGATIVE
from deepsthf.weather.grids import WeatherGrid, grid_of, plane_of
from deepsthf.weather.heights import stated_heights
from deepsthf.weather.opening import as_weather
from deepsthf.weather.radiation import at_middles, reasons
from deepsthf.weather.stations import TRACK, place_at
from deepsthf.weather.time_interpolation import LONGEST_GAP, bracket, filled_steps, span

HOURS = np.arange(24).astype("m8[h]")
_SUN = "downward_shortwave"
_REQUESTS = {
    "air_temperature": "2m temperature",
    "dew_point_temperature": "2m dewpoint temperature",
    "wind_speed": "10m u- and v-component of wind",
    "downward_longwave": "Surface thermal radiation downwards",
}


@dataclass(frozen=True)
class HourlyWeather:
    """The weather's lazy fields. Each task reads its own day, so that no day waits in memory."""

    label: str
    grid: WeatherGrid
    fields: dict[str, xr.DataArray]
    model: FluxModel
    track: dict[np.datetime64, np.ndarray]  # where a ship was at each day's hours; else empty

    def at(
        self, day: np.datetime64, latitude: np.ndarray, longitude: np.ndarray
    ) -> dict[str, np.ndarray]:
        """One day's fields at points, as (hours, points)."""
        times = (day + HOURS).astype("M8[ns]")
        with reading(Path(self.label)):
            found = {
                name: self.grid.cubic(_at_hours(field, times), latitude, longitude)
                for name, field in self.fields.items()
            }
        for name in found.keys() & NEVER_NEGATIVE:
            np.maximum(found[name], 0, out=found[name])
        if self.track:
            apart = length(to_cartesian(latitude, longitude)[:, None] - self.track[day][..., None])
            found["wind_speed"][~(apart <= STATION_REACH)] = np.nan
        if "air_pressure" not in found:
            found["air_pressure"] = np.full_like(found["wind_speed"], PRESSURE)
        if _SUN not in found:
            found[_SUN] = self._darkness(day, latitude, longitude)
        return found

    def _darkness(self, day: np.datetime64, latitude: Any, longitude: Any) -> np.ndarray:
        from pyorbital.astronomy import cos_zen

        height = cos_zen((day + HOURS)[:, None], longitude, latitude)
        if (height > 0).any():
            warn(
                f"{self.label} has no shortwave, so days on which the sun rises are not filled. "
                'Add "Surface solar radiation downwards" to the download.'
            )
        return np.where(height <= 0, np.float32(0), np.float32(np.nan))


def hourly_weather(
    source: xr.Dataset | Paths, days: np.ndarray, position: Sequence[np.ndarray], model: FluxModel
) -> HourlyWeather:
    """The weather around the places, checked for all hours of the days."""
    weather = _around(as_weather(source), position)
    label = weather.attrs["source"]
    humidity = next((name for name in HUMIDITIES if name in weather), HUMIDITIES[0])
    names = "air_temperature", humidity, "wind_speed", "air_pressure", *RADIATION
    found = {name: weather.get(name) for name in names} | {
        "wind_speed": find(weather, "wind_speed")
    }
    fields = {name: field for name, field in found.items() if field is not None}
    _check_fields(weather, fields, names)
    hours = (days[:, None] + HOURS).astype("M8[ns]")
    steps = fields["air_temperature"]["time"].values
    if steps[-1] < hours.min() or steps[0] > hours.max():
        raise InputError(
            f"{label} is of another time: it covers {span(steps)}. Download every hour from "
            f"{days[0]} to {days[-1]}."
        )
    for name in fields.keys() & RADIATION:
        fields[name] = at_middles(weather, name, hours.min(), hours.max())
    timed = [field["time"].values for field in fields.values() if "time" in field.dims]
    _check_hours(timed, hours, label)
    model = replace(model.bulk, humidity=humidity, longwave="weather", shortwave=_SUN)
    model = model.but(**stated_heights(weather))
    on_board = days if TRACK[0] in weather.coords else days[:0]
    track = {
        day: to_cartesian(*place_at(weather, times))
        for day, times in zip(on_board, hours, strict=False)
    }
    return HourlyWeather(label, grid_of(weather), fields, model, track)


def _around(weather: xr.Dataset, position: Sequence[np.ndarray]) -> xr.Dataset:
    """The part of the weather's grid that a cubic needs for these latitudes and longitudes."""
    grid = grid_of(weather)
    rows, columns = grid.indices(*(angle.ravel() for angle in position))
    if not (is_inside := np.isfinite(rows + columns)).any():
        raise InputError(
            f"{weather.attrs['source']} has no values at the cube's place: it covers "
            f"{grid.region}. Download the cube's area."
        )
    spans = {}
    for dim, index in zip(plane_of(weather), (rows[is_inside], columns[is_inside]), strict=True):
        first, after = int(index.min()) - 2, int(index.max()) + 4
        may_wrap = dim == "longitude" and (first < 0 or after > weather.sizes[dim])
        spans[dim] = slice(None) if may_wrap else slice(max(first, 0), after)
    return weather.isel(spans)


def _check_fields(weather: xr.Dataset, fields: dict[str, Any], names: tuple[str, ...]) -> None:
    label = weather.attrs["source"]
    for name, reason in reasons(weather.attrs).items():
        if name not in fields:
            raise InputError(f"{reason} No gap can be filled without it.")
    for name in names:
        if name not in fields and name in _REQUESTS:
            raise InputError(
                f"{label} has no {name}, which fill needs for every hour, under cloud too. Add "
                f'"{_REQUESTS[name]}" to the download.'
            )
    if "time" not in fields["air_temperature"].dims:
        raise InputError(
            f"{label} is of one moment, and fill needs the weather of every hour. Give all of it."
        )


def _check_hours(steps_of_fields: list[np.ndarray], hours: np.ndarray, label: str) -> None:
    longest = LONGEST_GAP.astype("m8[h]").astype(int)
    lacking = np.zeros(len(hours), bool)
    for steps in steps_of_fields:
        lacking |= np.isnan(bracket(steps, hours)[2]).any(1)
        if steps.size > 1 and np.diff(steps).min() > LONGEST_GAP:
            raise InputError(
                f"{label} has steps that are over {longest} hours apart, which miss the storms and "
                f"the sun. Download it for every hour, or at least every {longest}."
            )
    covers = f"its air covers {span(steps_of_fields[0])}"
    days = hours[:, 0].astype("M8[D]")
    if lacking.all():
        raise InputError(
            f"{label} has all the hours of none of the days from {days[0]} to {days[-1]}: "
            f"{covers}. Download every hour of those days, not only those of the overpasses."
        )
    if lacking.any():
        warn(
            f"{label} lacks hours of {lacking.sum()} of the {days.size} days, first on "
            f"{days[lacking][0]}, and those days are not filled: {covers}. Download every field "
            f"from {days[0]} to the midnight that ends {days[-1]}."
        )


def _at_hours(field: xr.DataArray, times: np.ndarray) -> np.ndarray:
    """(hours, rows, columns): linear in time, and NaN at the hours that no step is near."""
    shape = times.size, *field.shape[-2:]
    if "time" not in field.dims:
        return np.broadcast_to(field.variable.compute(scheduler="synchronous").values, shape)
    # A field may be empty at the nearest steps, where the files' steps differ.
    steps = field["time"].values
    first = np.searchsorted(steps, times[0] - LONGEST_GAP)
    near = slice(first, np.searchsorted(steps, times[-1] + LONGEST_GAP, "right"))
    values = (
        field.variable[near].compute(scheduler="synchronous").values.astype(np.float32, copy=False)
    )
    filled = filled_steps(values)
    if not filled.size:
        return np.broadcast_to(np.float32(np.nan), shape)
    before, after, share = bracket(steps[near][filled], times)
    earlier, later = values[filled[before]], values[filled[after]]
    return np.asarray(earlier + share.astype(np.float32)[:, None, None] * (later - earlier))
