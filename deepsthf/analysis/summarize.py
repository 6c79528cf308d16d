"""A region's leads and heat loss over time. Nothing is scaled up to ground that was not seen."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.analysis.periods import (
    Period,
    as_cube,
    as_summary,
    is_filled,
    layers_of,
    over_periods,
    periods_of,
    was_seen,
)
from deepsthf.analysis.region_sums import region_sums
from deepsthf.analysis.regions import Share, shares
from deepsthf.analysis.season import summarize_filled
from deepsthf.products.cube.layers import totals_of
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import LEAD_FLUXES, InCube, attributes, coverage_of, names_where
from deepsthf.variables.means import means, ratio, terms

_DAILY = "mean over the days seen"
# The columns that came first keep their places in a CSV.
_FIRST = (
    *("lead_fraction", *LEAD_FLUXES, "cloud_lead_heat_flux", "out_of_range_lead_heat_flux"),
    *("surface_heat_flux", "air_excess", "air_anchoring"),
)
_COLUMNS = {
    "lead_power": ("W", f"turbulent heat lost through the leads that were seen; {_DAILY}"),
    "coverage_when_seen": ("1", f"share of the region's sea that was seen; {_DAILY}"),
    "lead_area": ("m2", f"area of the leads that were seen; {_DAILY}"),
    "seen_area": ("m2", f"area that was seen; {_DAILY}"),
    "mean_lead_flux": ("W m-2", "upward turbulent heat flux for each square metre of lead"),
    "lead_heat_share": (
        "1",
        "the leads' turbulent heat over that of all the surface that was seen",
    ),
    "days_seen": ("1", "number of days on which any of the region was seen"),
    "days": ("1", "number of the period's days between the cube's first and last"),
    "sea_area": ("m2", "area of the region that is not land"),
    "coverage": (
        "1",
        "share of the region's sea that was seen; mean over all days, so not that of the sums",
    ),
}


def summarize(ds: xr.Dataset, region: Any, by: str) -> xr.Dataset:
    cube = as_cube(ds, "summarize")
    if is_filled(cube):
        return summarize_filled(cube, region, by)
    periods = periods_of(cube, by)
    regions, are_several = shares(region, cube)
    layers = layers_of(cube, "summarize", _COLUMNS)
    names = [*list(_COLUMNS)[:4], *sorted(layers, key=_position), *list(_COLUMNS)[4:]]
    names += _sums_of_balance(layers)
    tables = []
    for share in regions:
        table = partial(
            _table, periods=periods, layers=list(layers), names=names, sea=share.sea_area
        )
        daily = _daily_sums(cube, share, layers).rechunk(-1)
        tables.append(daily.map_blocks(table, chunks=(len(periods), len(names)), meta=daily._meta))
    columns = {name: _attributes(name, cube) for name in names}
    empty = over_periods(periods, cube, "summary", by)
    out = as_summary(empty, tables, [share.name for share in regions], columns)
    out = out if are_several else out.isel(region=0)
    return out if is_lazy(cube["seen_area"].data) else out.compute()


def _sums_of_balance(layers: Iterable[str]) -> dict[str, str]:
    """The columns that are sums of the energy balance over a region, and the layer of each."""
    summed = names_where(lambda entry: entry.in_cube is InCube.WITH_BALANCE, layers)
    return {total.removeprefix("total_"): name for total, name in totals_of(summed).items()}


def _position(name: str) -> tuple[int, str]:
    return (_FIRST.index(name) if name in _FIRST else len(_FIRST)), name


def _attributes(name: str, cube: xr.Dataset) -> dict[str, str]:
    if name in _COLUMNS:
        return dict(zip(("units", "long_name"), _COLUMNS[name], strict=True))
    if name in _sums_of_balance(map(str, cube)):
        total = attributes(f"total_{name}")
        return total | {"long_name": f"{total['long_name']}; {_DAILY}"}
    known = cube[name].attrs | attributes(name)
    found = {"long_name": f"{known.get('long_name', name)}; mean over the area seen"}
    return found | ({"units": known["units"]} if "units" in known else {})


def _summed_names(layers: list[str]) -> list[str]:
    return list(dict.fromkeys(["seen_area", *layers, *map(coverage_of, layers)]))


def _daily_sums(cube: xr.Dataset, share: Share, layers: dict[str, Any]) -> Any:
    """For each day: the seen area, and that times each term of the means."""
    add_up, count = partial(_block_sums, list(layers)), len(_summed_names(list(layers)))
    return region_sums(add_up, count, share, [cube["seen_area"].data, *layers.values()])


def _block_sums(
    names: list[str], weights: np.ndarray, areas: np.ndarray, *layers: np.ndarray
) -> np.ndarray:
    rows = []
    for area, *images in zip(areas, *layers, strict=True):
        day = dict(zip(names, images, strict=True))
        seen = was_seen(day | {"seen_area": area}) & (weights > 0)
        inside = area[seen].astype(np.float64) * weights[seen]
        found, whole = terms({name: day[name][seen] for name in names}, names), inside.sum()
        rows.append(
            [
                (inside * found[name]).sum() if name in found else whole
                for name in _summed_names(names)
            ]
        )
    return np.array(rows)[:, None, None]


def _table(
    daily: np.ndarray, periods: list[Period], layers: list[str], names: list[str], sea: float
) -> np.ndarray:
    rows = [_row(daily[period.steps], period.days, layers, sea) for period in periods]
    return np.array([[row[name] for name in names] for row in rows], np.float64)


def _row(daily: np.ndarray, days: int, layers: list[str], sea: float) -> dict[str, Any]:
    sums = dict(zip(_summed_names(layers), daily.sum(0), strict=True))
    seen, power, area = sums["seen_area"], sums["lead_heat_flux"], sums["lead_fraction"]
    days_seen = int(np.count_nonzero(daily[:, 0]))
    mean = means(sums, seen, layers)
    for name, layer in _sums_of_balance(layers).items():
        mean[name] = ratio(mean[layer] * seen, float(days_seen))
    return mean | {
        "lead_power": ratio(power, float(days_seen)),
        "lead_area": ratio(area, float(days_seen)),
        "seen_area": seen / max(days_seen, 1),
        "coverage": min(ratio(seen, sea * days), 1),  # a coast is sampled, and so not exact
        "coverage_when_seen": min(ratio(seen, sea * max(days_seen, 1)), 1),
        "mean_lead_flux": ratio(power, area),
        # Where the surface as a whole gains heat, a share of its loss has no meaning.
        "lead_heat_share": ratio(mean["lead_heat_flux"], mean.get("surface_heat_flux", np.nan)),
        "days_seen": days_seen,
        "days": days,
        "sea_area": sea,
    }
