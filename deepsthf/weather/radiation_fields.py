"""The downward radiation in weather files, as W/m2, with the interval that each value is for."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.inputs.invalid_values import without_impossible, without_marked
from deepsthf.inputs.units import conversion, stated_units
from deepsthf.variables import RADIATION, VARIABLES, attributes
from deepsthf.weather.axes import as_slice, forecast_leads, step_dim, valid_times
from deepsthf.weather.grids import on_one_grid
from deepsthf.weather.radiation import bounds_names, own_time
from deepsthf.weather.radiation_names import HOUR, Convention, find_radiation
from deepsthf.weather.radiation_sums import (
    LONGEST_MEAN,
    SECOND,
    Sums,
    as_rates,
    check_not_divided,
    period_of_longwave,
    period_of_shortwave,
)
from deepsthf.weather.select import Candidate, Rank, join, stacked

_SUM, _RATE = "J m-2", "W m-2"


@dataclass(frozen=True)
class _Unchecked(Candidate):
    """A variable that is no rate yet, so that the table's units and limits do not hold for it."""

    scale: float = 1.0

    def read(self, ds: xr.Dataset, chunks: Mapping[Hashable, int]) -> xr.DataArray:
        array = ds[self.key]
        array = array.chunk({dim: size for dim, size in chunks.items() if dim in array.dims})
        return without_marked(array, None, str(self.key)) * np.float32(self.scale)


@dataclass(frozen=True)
class _Found:
    """One file's longwave or shortwave."""

    ds: xr.Dataset
    key: Hashable
    name: str
    path: Path
    convention: Convention

    @property
    def label(self) -> str:
        return f"{self.key} in {self.path.name}"

    @property
    def joules(self) -> float | None:
        """The J/m2 in one of its units, or None if it is a rate."""
        units = stated_units(self.ds[self.key])
        if units is None and self.convention.may_be_sum:
            raise InputError(
                f"{self.label} has no units, so it may be a sum or a rate. Set its units to "
                f"{_SUM!r} or {_RATE!r}."
            )
        try:
            return conversion(units or _RATE, _SUM, self.label)[0]
        except InputError:
            return None

    @property
    def is_ensemble(self) -> bool | None:
        """Whether it is a member of ERA5's ensemble. None if the file leaves that open."""
        members = self.ds[self.key].attrs.get("GRIB_totalNumber")
        if "number" in self.ds.coords and self.ds["number"].values.any():
            return True
        if members is None:
            return None if "number" in self.ds.coords else False
        return int(members) > 1

    def field(self) -> xr.DataArray:
        place, joules = (self.ds, self.key, self.name, self.path, Rank.NAMED), self.joules
        candidate = Candidate(*place) if joules is None else _Unchecked(*place, joules)
        return _stacked(candidate.parts(), self.path.name)

    def by_step(self, values: xr.Variable | float) -> np.ndarray:
        """Something that varies as the file's times do, in the order of `field`."""
        times = valid_times(self.ds, self.path)
        assert times is not None
        values = values if isinstance(values, xr.Variable) else xr.Variable((), values)
        first = [step_dim(times)] if times.ndim > 1 else []
        times = times.transpose(*first, ...)
        return values.set_dims(times.sizes).values.ravel()[~np.isnat(times.values.ravel())]

    def stated_window(self) -> np.ndarray | None:
        """The seconds from each stamp to its interval's start and end, if the file gives them."""
        ds, methods = self.ds, str(self.ds[self.key].attrs.get("cell_methods", ""))
        if set(own := bounds_names(self.name)) <= set(ds.coords):
            return np.stack([self.by_step(ds[key].variable) for key in own])
        if "time: point" in methods:
            return np.stack([self.by_step(0.0)] * 2)
        times = valid_times(ds, self.path)
        assert times is not None
        named = [(v.attrs | v.encoding).get("bounds") for v in ds.coords.variables.values()]
        for key in (*named, "time_bnds", "time_bounds"):
            bounds = ds.variables.get(key)
            if bounds is None or bounds.dtype.kind != "M" or bounds.ndim != times.ndim + 1:
                continue
            if (sides := set(bounds.dims) - set(times.dims)) and len(sides) == 1:
                ends = bounds.compute().min(sides), bounds.compute().max(sides)
                window = np.stack([self.by_step(end - times) / SECOND for end in ends])
                return window if (window[1] > window[0]).all() else None
        return None

    def window(self, stamps: np.ndarray) -> np.ndarray:
        """The interval of a rate, or of a sum with bounds."""
        if (stated := self.stated_window()) is not None:
            return stated
        start, end = self.convention.window
        is_half_past = (stamps - stamps.astype("M8[h]")) / SECOND == HOUR / 2
        if "time: mean" in str(self.ds[self.key].attrs.get("cell_methods")) and start == end:
            step = np.diff(np.unique(stamps)).min() / SECOND if np.ptp(stamps) else 0.0
            start, end = -step / 2, step / 2
        elif is_half_past.all() and start < end:
            start, end = -HOUR / 2, HOUR / 2
        elif self.is_ensemble and end == 0:
            start *= 3
        return np.repeat([[start], [end]], stamps.size, axis=1)


def _stacked(parts: list[xr.DataArray], label: str) -> xr.DataArray:
    return stacked(on_one_grid(parts, label))


class RadiationReader:
    """Reads the longwave first, since its sums tell how long those of the shortwave are."""

    def __init__(
        self, sources: Sequence[tuple[xr.Dataset, Path]], air: xr.DataArray | None, label: str
    ) -> None:
        self._sources, self._air, self._label = sources, air, label
        self._period: int | None = None

    def read(self, name: str) -> xr.DataArray | None:
        """The field at its own stamps, with the coordinates of `bounds_names`."""
        files = list(filter(None, (self._find(ds, name, path) for ds, path in self._sources)))
        rates, windows, sums = [], [], []
        for found in files:
            field = found.field()
            if found.convention.is_absorbed:
                field = field / self._emissivity(found, field)
            if "time" not in field.dims:
                if found.joules is not None:
                    raise Sums(field, np.empty(0), found.label).unclear("they have no time")
                return _finished(field, name)
            if found.joules is not None and found.stated_window() is None:
                sums.append((found, field))
                continue
            window = found.window(field["time"].values)
            if found.joules is not None:
                field = _over_bounds(found, field, window[1] - window[0])
            rates.append(field)
            windows.append(window)
        if sums:
            field, seconds = self._of_sums(sums, name)
            rates.append(field)
            windows.append(np.stack([-seconds, 0 * seconds]))
        if not rates:
            return None
        field = _stacked(rates, self._label)
        return _finished(_one_a_step(field, np.hstack(windows), name, files[0].label), name)

    @staticmethod
    def _find(ds: xr.Dataset, name: str, path: Path) -> _Found | None:
        if (found := find_radiation(ds, name)) is None:
            return None
        if own_time(name) in ds.dims:
            ds = ds[[name]].drop_vars("time", errors="ignore").rename({own_time(name): "time"})
        else:
            ds = ds.drop_dims([own_time(other) for other in RADIATION], errors="ignore")
        return _Found(ds, found[0], name, path, found[1])

    def _emissivity(self, found: _Found, absorbed: xr.DataArray) -> xr.DataArray:
        sources = [(found.ds, found.path)] if "EMIS" in found.ds else self._sources
        candidates: list[Candidate] = [
            _Unchecked(ds, key, found.name, path, Rank.NAMED)
            for ds, path in sources
            for key in ds.data_vars
            if str(key).lower() == "emis"
        ]
        if not candidates:
            raise InputError(
                f"{found.label} is the longwave that the surface absorbs, and needs its "
                "emissivity. Add EMIS to the download."
            )
        emissivity = without_impossible(join(candidates, self._label), (0.5, 1.001))
        return on_one_grid([absorbed, emissivity], self._label)[1].reindex_like(absorbed)

    def _of_sums(
        self, parts: list[tuple[_Found, xr.DataArray]], name: str
    ) -> tuple[xr.DataArray, np.ndarray]:
        """All files' sums together, since the one before a file's first is in another file."""
        leads = [found.by_step(forecast_leads(found.ds, found.path)) for found, _ in parts]
        first, field = parts[0][0], _stacked([field for _, field in parts], self._label)
        sums = Sums(field, np.concatenate(leads), first.label)
        if not (first.convention.may_be_sum or np.isfinite(sums.lead).all()):
            raise sums.unclear("neither their name nor the file tells it")
        if not (sums.lead != 0).any():
            raise sums.unclear("they are of a forecast's start")
        if name == RADIATION[0]:
            if self._air is not None:
                on_one_grid([field, self._air], self._label)
            self._period = period_of_longwave(sums, self._air)
        else:
            check_not_divided(sums)
        if self._period is None:
            return as_rates(sums, period_of_shortwave(sums, first.is_ensemble))
        return as_rates(sums, self._period)


def _over_bounds(found: _Found, field: xr.DataArray, seconds: np.ndarray) -> xr.DataArray:
    if "time: mean" in str(found.ds[found.key].attrs.get("cell_methods")) or not seconds.all():
        raise InputError(
            f"{found.label} is in {_SUM}, but is no sum over its time's bounds. Divide it by the "
            f"seconds that were summed, and set its units to {_RATE!r}."
        )
    return field / xr.DataArray(seconds.astype(np.float32), dims="time")


def _one_a_step(field: xr.DataArray, window: np.ndarray, name: str, label: str) -> xr.DataArray:
    """In order of time. Of values with one stamp, the latest forecast's shortest mean is kept."""
    seconds, stamps = window[1] - window[0], field["time"].values
    usable = np.flatnonzero(seconds <= LONGEST_MEAN)
    if not usable.size:
        raise InputError(
            f"{label} holds no mean over {LONGEST_MEAN / HOUR:g} hours or less. Download "
            "consecutive hours."
        )
    usable = usable[np.lexsort((-usable, seconds[usable]))]
    steps = usable[np.unique(stamps[usable], return_index=True)[1]]
    ends = zip(bounds_names(name), window[:, steps], ("start", "end"), strict=True)
    coords = {
        key: ("time", values, {"long_name": f"seconds from the time to the interval's {side}"})
        for key, values, side in ends
    }
    return field.isel(time=as_slice(steps)).assign_coords(coords)


def _finished(field: xr.DataArray, name: str) -> xr.DataArray:
    field = without_impossible(field, VARIABLES[name].limits)
    field.attrs, field.encoding = attributes(name), {}
    return field
