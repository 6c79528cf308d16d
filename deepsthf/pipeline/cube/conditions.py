"""Which weather and which concentration an overpass gets, and whether they are those of before."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, collect_warnings
from deepsthf.formats.containers import files_in
from deepsthf.formats.safe_open import reading
from deepsthf.imagery.concentration_files import concentration_images, open_pack
from deepsthf.pipeline.cube import fingerprints
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.products.cube.ledger import Ingredient, OverpassRecord
from deepsthf.variables import RADIATION, weather_names
from deepsthf.weather.file_times import WeatherCalendar
from deepsthf.weather.grids import cells_around
from deepsthf.weather.radiation import at_middles
from deepsthf.weather.time_interpolation import LONGEST_GAP, at_time, bracket, minutes


class WeatherValues:
    """Fingerprints of the weather over the cube's box, at the steps around a time."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._steps: dict[tuple[Hashable, str], str] = {}

    def _fields(self, time: np.datetime64) -> xr.Dataset:
        with collect_warnings():  # they were given when the weather was checked
            weather, region = self._plan.weather_near(time), self._plan.masks.region
        if weather is None or region is None:
            return xr.Dataset()
        names = [n for n in weather_names() if self._plan.settings.constants.get(n) is None]
        return cells_around(weather, region)[[name for name in names if name in weather]]

    def at(self, time: np.datetime64) -> str | None:
        """None if the weather does not reach the time."""
        parts, fields = [self._plan.constants_text], self._fields(time)
        for name, field in fields.data_vars.items():
            if name in RADIATION:
                parts.append(f"{name} {_radiation(fields, str(name), time)}")
                continue
            if "time" not in field.dims:
                parts.append(f"{name} {self._step(fields, name, 0)}")
                continue
            steps = field["time"].values
            if np.isnan(bracket(steps, np.array([time]))[2].item()):
                return None
            near = np.flatnonzero(np.abs(steps - time) <= LONGEST_GAP)
            for side in (near[steps[near] <= time][::-1], near[steps[near] >= time]):
                # Fields may have different steps, and are empty at the others'.
                step = next((step for step in side if self._step(fields, name, step)), None)
                if step is not None:
                    parts.append(f"{name} {minutes(steps[step])} {self._step(fields, name, step)}")
        return fingerprints.of_text(parts)

    def _step(self, fields: xr.Dataset, name: Hashable, step: int) -> str:
        """The fingerprint of one step of a field, or nothing if that is empty."""
        field = fields[name].isel(time=step, missing_dims="ignore")
        key = name, str(field["time"].values if "time" in field.coords else "")
        if key not in self._steps:
            values = _values(field, fields)
            self._steps[key] = "" if np.isnan(values).all() else fingerprints.of_values(values)
        return self._steps[key]


def _radiation(fields: xr.Dataset, name: str, time: np.datetime64) -> str:
    """The fingerprint of the radiation at the time itself, or nothing if there is none."""
    try:
        with collect_warnings():
            field = at_time(at_middles(fields, name, time, time).to_dataset(name=name), time, name)
    except InputError:
        return ""
    return fingerprints.of_values(_values(field[name], fields))


def _values(field: xr.DataArray, fields: xr.Dataset) -> np.ndarray:
    with reading(Path(fields.attrs["source"])):
        return field.variable.compute(scheduler="synchronous").values


class Conditions:
    """The weather and concentration files of a run, by time. Only their headers are read."""

    def __init__(self, plan: Plan, calendar: WeatherCalendar) -> None:
        self._plan, self._values, self._calendar = plan, WeatherValues(plan), calendar
        self.files = files_in([*calendar.paths, *plan.concentration])
        self._stamps = {path: fingerprints.stamp(path) for path in self.files}

    def weather(self, time: np.datetime64, values: str = "") -> Ingredient:
        """The files whose steps lie on either side of the time."""
        if isinstance(self._plan.weather, xr.Dataset):
            return Ingredient([str(self._plan.weather.attrs.get("source", "a Dataset"))], values)
        files = self._calendar.on_either_side(time)
        return self._ingredient(files, values, self._plan.constants_text)

    @cached_property
    def _concentration_times(self) -> list[tuple[np.datetime64 | None, Path]]:
        with collect_warnings():
            found = [concentration_images(path) for path in self._plan.concentration]
        return [(time, path) for images in found for time, path, _ in images]

    def concentration(self, time: np.datetime64, values: str = "") -> Ingredient:
        """The file that is nearest in time, as `open_pack` chooses it."""
        dated = [(when, path) for when, path in self._concentration_times if when is not None]
        nearest = min(dated, key=lambda pair: abs(pair[0] - time), default=None)
        when, path = nearest or self._concentration_times[0]
        hours = 0.0 if when is None else float(abs(when - time) / np.timedelta64(1, "h"))
        return replace(self._ingredient([path], values, str(when)), hours_away=hours)

    def _ingredient(self, files: Iterable[Path], values: str, more: str) -> Ingredient:
        stamps = {path: self._stamps[path] for path in files}
        stamp = fingerprints.of_text([more, *stamps, *stamps.values()])
        return Ingredient([path.name for path in stamps], values, list(map(str, stamps)), stamp)

    def has_other_weather(self, record: OverpassRecord, time: np.datetime64) -> bool:
        """Weather that does not reach the time is no other. The record follows renamed files."""
        if record.weather is None:
            return False
        now = self.weather(time, record.weather.values)
        if now.stamp and now.stamp == record.weather.stamp:
            return False
        values = self._values.at(time)
        if values == now.values and now.stamp:
            record.weather = now
        return values not in (None, now.values)

    def has_other_concentration(self, record: OverpassRecord, time: np.datetime64) -> bool:
        """A map that lies further from the time than the one that was used is no other."""
        before = record.concentration
        if before is None or not self._plan.concentration:
            return (before is None) == bool(self._plan.concentration)
        now = self.concentration(time, before.values)
        if now.stamp == before.stamp:
            return False
        with collect_warnings():
            pack = open_pack([Path(now.files[0])], time)
        if fingerprints.of_values(pack.values) == before.values:
            record.concentration = now
            return False
        return now.hours_away <= before.hours_away
