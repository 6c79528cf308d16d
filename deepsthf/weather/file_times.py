"""Which weather file holds which times, so that a run need not open a whole archive."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, collect_warnings
from deepsthf.formats.raster import closing_files
from deepsthf.inputs.lookup import find_name
from deepsthf.variables import RADIATION, weather_names
from deepsthf.weather.axes import valid_times
from deepsthf.weather.files import sources_in, weather_files_in
from deepsthf.weather.radiation_names import find_radiation
from deepsthf.weather.time_interpolation import bracket, steps_near

_ALWAYS = np.array(["NaT"], "M8[ns]")  # the times of a file that has none, or that cannot be read
_ANY = ("any", 0)  # stands for every variable, also one that is no field of ours


class WeatherCalendar:
    """The times in weather files, and in folders of them. Only their headers are read."""

    def __init__(self, paths: Sequence[Path], radiation: bool) -> None:
        self.paths, self._radiation = paths, radiation

    @cached_property
    def files(self) -> list[Path]:
        return weather_files_in(self.paths)

    def _times_in(self, path: Path) -> Iterator[tuple[tuple[str, int], np.ndarray]]:
        """Each field of a file, by its name and a shift in hours, with its shifted times."""
        try:
            with closing_files(), collect_warnings():
                found = [(ds, _times_of(ds, path)) for ds, _ in sources_in([path])]
        except InputError:  # opening it as weather will say why
            found = [(xr.Dataset(), _ALWAYS)]
        for ds, times in found:
            yield _ANY, times
            for name in weather_names():
                if name not in RADIATION and find_name(ds, name):
                    yield (name, 0), times
            for name in RADIATION if self._radiation else ():
                # A mean's middle is not its stamp, so files a little further off count.
                for hours in (-3, 0, 3) if find_radiation(ds, name) else ():
                    yield (name, hours), times + np.timedelta64(hours, "h")

    @cached_property
    def _steps(self) -> dict[tuple[str, int], tuple[np.ndarray, np.ndarray]]:
        """For each field: its times in order, and the number of the file that has each."""
        fields = defaultdict(list)
        for number, path in enumerate(self.files):
            for field, times in self._times_in(path):
                fields[field].append((times, np.full(times.size, number)))
        steps = {}
        for field, parts in fields.items():
            times, owners = map(np.concatenate, zip(*parts, strict=True))
            steps[field] = np.sort(times), owners[np.argsort(times)]
        return steps

    def on_either_side(self, time: np.datetime64) -> list[Path]:
        """The files whose steps lie on either side of a time."""
        numbers: set[int] = set()
        for times, owners in (self._steps[field] for field in self._steps.keys() - {_ANY}):
            is_dated = ~np.isnat(times)
            if is_dated.any():
                before, after, _ = bracket(times[is_dated], np.array([time]))
                numbers.update(owners[(times == times[before]) | (times == times[after])])
            else:
                numbers.update(owners)
        return [self.files[number] for number in sorted(numbers)]

    def near(self, wanted: np.ndarray) -> tuple[Path, ...]:
        """The files that can have a bearing on any of the `wanted` times."""
        if len(self.files) <= 1:
            return tuple(self.paths)
        numbers: set[int] = set()
        for times, owners in self._steps.values():
            is_dated = ~np.isnat(times)
            dates = np.unique(times[is_dated])
            numbers.update(owners[~is_dated | np.isin(times, dates[steps_near(dates, wanted)])])
        if len(numbers) == len(self.files):
            return tuple(self.paths)
        return tuple(self.files[number] for number in sorted(numbers))


def _times_of(ds: xr.Dataset, path: Path) -> np.ndarray:
    stated = valid_times(ds, path)
    return _ALWAYS if stated is None else stated.values.ravel().astype("M8[ns]")
