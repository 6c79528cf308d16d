"""Maps of a cube's means and of its lead frequency, for each period."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.analysis.periods import (
    Period,
    as_cube,
    is_filled,
    layers_of,
    over_periods,
    periods_of,
    was_seen,
)
from deepsthf.analysis.season_maps import season_maps
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import tie_to_crs
from deepsthf.inputs.lookup import add_results
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import (
    CONFIRMATIONS,
    Mean,
    attributes,
    coverage_of,
    is_known,
    names_where,
    record,
    sensor_prefixes,
)
from deepsthf.variables.means import means, ratio, terms

_OWN = ("lead_frequency", "clear_days", "confirmed_lead_frequency", "confirmable_days")


def composite(ds: xr.Dataset, by: str, min_fraction: float) -> xr.Dataset:
    cube = as_cube(ds, "composite")
    periods, maps = season_maps(cube, by) if is_filled(cube) else _seen_maps(cube, by, min_fraction)
    out = add_results(over_periods(periods, cube, "composite", by), "composite", {})
    placing = {
        name: array.variable for name, array in cube.coords.items() if "time" not in array.dims
    }
    out = out.assign_coords({name: v for name, v in placing.items() if "bounds" not in v.dims})
    out = out.assign(maps)
    if "cell_area" in cube and "time" not in cube["cell_area"].dims:
        out["cell_area"] = cube["cell_area"].variable
    return tie_to_crs(
        out if is_filled(cube) else out.assign_attrs(min_fraction=float(min_fraction))
    )


def _seen_maps(
    cube: xr.Dataset, by: str, min_fraction: float
) -> tuple[list[Period], dict[str, xr.Variable]]:
    periods = [period for period in periods_of(cube, by) if period.steps.size]
    layers = layers_of(cube, "composite", _OWN)
    counts = names_where(lambda entry: entry.mean is Mean.SUM, cube)
    reducer = _Reducer(list(layers), counts, min_fraction)
    confirmed = [f"{prefix}confirmed_lead" for prefix in sensor_prefixes(cube)]
    layers |= {name: cube[name].data for name in ("seen_area", *confirmed, *counts) if name in cube}
    maps = []
    for period in periods:
        days = slice(period.steps[0], period.steps[-1] + 1)
        maps.append(reducer.maps({name: data[days] for name, data in layers.items()}))
    return periods, {
        name: xr.Variable(
            ("time", *DIMS),
            np.stack([images[name] for images in maps]),
            _attributes(name, min_fraction, cube),
        )
        for name in maps[0]
    }


def _attributes(name: str, least: float, cube: xr.Dataset) -> dict[str, Any]:
    found = attributes(name) if is_known(name) else dict(cube[name].attrs)
    if name.endswith(_OWN):
        return found | {"long_name": found["long_name"].replace("min_fraction", f"{least:g}")}
    methods = "area: sum time: mean" if name == "seen_area" else record(name).cell_methods
    return found | {"cell_methods": methods}


def _confirming(layers: dict[str, Any]) -> list[str]:
    """The prefixes of the sensors, pooled or alone, for which the layers confirm leads."""
    return [prefix for prefix in sensor_prefixes(layers) if f"{prefix}confirmed_lead" in layers]


@dataclass(frozen=True)
class _Reducer:
    averaged: list[str]
    counts: list[str]
    min_fraction: float

    def maps(self, days: dict[str, Any]) -> dict[str, Any]:
        """The maps of one period, from its days of each layer."""
        sums = self._sums(days)
        maps = means(sums, sums["seen_area"], self.averaged)
        maps["seen_area"] = ratio(sums["seen_area"], sums["clear_days"])
        maps["lead_frequency"] = ratio(sums["lead_days"], sums["clear_days"])
        counts = ["clear_days", *self.counts]
        for prefix in _confirming(days):
            confirmed = ratio(sums[f"{prefix}confirmed_days"], sums[f"{prefix}confirmable_days"])
            maps[f"{prefix}confirmed_lead_frequency"] = confirmed
            counts.append(f"{prefix}confirmable_days")
        return maps | {name: sums[name].astype(np.int32) for name in counts}

    def _amounts(self, day: dict[str, np.ndarray], seen: np.ndarray) -> dict[str, np.ndarray]:
        """What one day adds to the sums of the `seen` cells."""
        values = {name: day[name][seen] for name in ("seen_area", *self.averaged)}
        area = values["seen_area"]
        found = dict.fromkeys(("seen_area", *map(coverage_of, self.averaged)), area)
        found |= {name: area * term for name, term in terms(values, self.averaged).items()}
        return found | {"lead_days": values["lead_fraction"] >= self.min_fraction}

    def _counted(self, day: dict[str, np.ndarray], seen: np.ndarray) -> dict[str, np.ndarray]:
        """What one day adds to the counts of all cells. The U-Net sees through cloud."""
        found = {name: np.nan_to_num(day[name]) for name in self.counts} | {"clear_days": seen}
        for prefix in _confirming(day):
            found[f"{prefix}confirmable_days"] = day[f"{prefix}overpass_count"] >= CONFIRMATIONS
            found[f"{prefix}confirmed_days"] = day[f"{prefix}confirmed_lead"] > 0
        return found

    def _summed(self, names: list[str], keys: list[str], *layers: np.ndarray) -> np.ndarray:
        """The sums over a block's days: (1, keys, rows, columns)."""
        total = np.zeros((len(keys), *layers[0].shape[1:]), np.float32)
        sums = dict(zip(keys, total, strict=True))
        for images in zip(*layers, strict=True):
            day = dict(zip(names, images, strict=True))
            seen = was_seen(day)
            for key, amount in self._amounts(day, seen).items():
                sums[key][seen] += amount
            for key, amount in self._counted(day, seen).items():
                sums[key] += amount
        return total[None]

    def _sums(self, days: dict[str, Any]) -> dict[str, Any]:
        """The sums are made as one array. Apart, each would keep Dask holding the shared layers."""
        blank = dict.fromkeys(days, np.zeros(1)), np.ones(1, bool)
        keys = list(self._amounts(*blank) | self._counted(*blank))
        summed = partial(self._summed, list(days), keys)
        if not any(map(is_lazy, days.values())):
            return dict(zip(keys, summed(*days.values())[0], strict=True))
        import dask.array as da

        chunks = next(data.chunks for data in days.values() if is_lazy(data))
        arrays = [da.asarray(data).rechunk(chunks) for data in days.values()]
        sizes = (1,) * len(chunks[0]), (len(keys),), *chunks[1:]
        meta = np.empty((0,) * 4, np.float32)
        parts = da.map_blocks(summed, *arrays, chunks=sizes, new_axis=1, meta=meta)
        return dict(zip(keys, parts.sum(0, split_every=2), strict=True))
