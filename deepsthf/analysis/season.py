"""`summarize` of a filled cube: the heat and the ice of a region over each period, with errors."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.analysis import season_errors
from deepsthf.analysis.periods import Period, as_summary, layers_of, over_periods, periods_of
from deepsthf.analysis.region_sums import region_sums
from deepsthf.analysis.regions import shares
from deepsthf.analysis.season_errors import Sums, amounts, day_terms, has_value, totals
from deepsthf.errors import InputError, warn
from deepsthf.geo.land import release_land_mask
from deepsthf.tiling.tiles import is_lazy, like_image
from deepsthf.variables import FILLED_AREA, attributes, coverage_of
from deepsthf.variables.filled import ASSESSED_SUMS, SEASON_ERRORS, SEASON_SUMS
from deepsthf.variables.means import means, ratio, terms

OUTSIDE = "outside_pack_area"
MUCH_MISSING = 0.02  # of the sea and the days, from which a warning says so
MUCH_POLYNYA = 0.1  # of the area, from which it is likely to be open ocean
WHY_MISSING = (
    "They are too far from an observation, under no overpass, without weather, or were cut or "
    "masked out of the cube."
)
NO_PACK_MASK = (
    "and the cube has no pack mask, so any open ocean counts as polynya. To leave it out, give "
    "daily a concentration map."
)
NO_UNCERTAINTY = (
    "The cube's method records no error of its sharpening, so the uncertainty is unknown. The "
    "gap_error is a lower bound. The default method records one."
)
_SEA = "share of the region's sea and of the days"
_COLUMNS = {
    "coverage": ("1", f"{_SEA} that the sums are over, seen or filled"),
    "missing_fraction": ("1", f"{_SEA} that has no value, and is not in the sums"),
    "outside_pack_fraction": ("1", f"{_SEA} that is open ocean, and is not in the sums"),
    "lead_area": ("m2", "area of the leads; mean over the days that have a value"),
    "days_seen": ("1", "number of days on which any of the region was seen"),
    "days": ("1", "number of the period's days between the cube's first and last"),
    "days_in_period": ("1", "number of all the period's days"),
    "sea_area": ("m2", "area of the region that is not land"),
}
_HEADLINE = [name for total in ASSESSED_SUMS for name in (total, f"{total}_uncertainty")]
TOTALS = list(
    dict.fromkeys(
        [
            *(*_HEADLINE, *SEASON_SUMS),
            *(f"{name}_{kind}" for name in ASSESSED_SUMS for kind in ("share", *SEASON_ERRORS)),
        ]
    )
)


def season_layers(cube: xr.Dataset, method: str, taken: Any) -> tuple[dict[str, Any], list[str]]:
    """The data that a period's sums need, and the names of those that are also averaged."""
    if absent := [name for name in season_errors.LAYERS if name not in cube]:
        raise InputError(
            f"The filled cube lacks {', '.join(absent[:3])}, which its sums and their errors need. "
            f"Call {method} on all of its layers, and select from the result."
        )
    like, averaged = cube[FILLED_AREA], layers_of(cube, method, {*taken, *TOTALS})
    own = (name for name in (*season_errors.LAYERS, OUTSIDE) if name in cube)
    found = {
        n: cube[n].data if cube[n].dims == like.dims else like_image(like, cube[n]) for n in own
    }
    return found | averaged, list(averaged)


def cell_amounts(day: dict[str, np.ndarray], averaged: list[str]) -> Sums:
    """What each square metre of the cells that have a value adds, for the sums and the means."""
    whole = dict.fromkeys(map(coverage_of, averaged), np.ones_like(day[FILLED_AREA]))
    of_means = whole | terms(day, averaged)
    return amounts(day) | {f"mean {name}": term for name, term in of_means.items()}


def period_means(sums: Sums, averaged: list[str]) -> Sums:
    of_means = {name.removeprefix("mean "): sums[name] for name in sums if name.startswith("mean ")}
    return means(of_means, sums[FILLED_AREA], averaged)


def mean_attributes(name: str, cube: xr.Dataset) -> dict[str, Any]:
    known = attributes(name) | cube[name].attrs
    found = {"long_name": f"{known.get('long_name', name)}; mean over what has a value"}
    return found | ({"units": known["units"]} if "units" in known else {})


def warn_of_partial(periods: list[Period], by: str) -> None:
    for period in periods:
        if period.days < (length := period.length):
            warn(
                f"The cube spans {period.days} of the {length} days of the {by} that begins on "
                f"{period.start}, so its sums are of those days only. For all of it, add an "
                "overpass from before it and one from after it."
            )


def summarize_filled(cube: xr.Dataset, region: Any, by: str) -> xr.Dataset:
    periods = periods_of(cube, by)
    warn_of_partial(periods, by)
    regions, are_several = shares(region, cube.rename({FILLED_AREA: "seen_area"}))
    if is_lazy(cube[FILLED_AREA].data):
        release_land_mask()  # the fill is still to come, and needs the memory
    layers, averaged = season_layers(cube, "summarize", _COLUMNS)
    names = list(
        dict.fromkeys(
            [*_HEADLINE, "coverage", "seen_fraction", *_COLUMNS, *TOTALS, *sorted(averaged)]
        )
    )
    keys = [*cell_amounts(dict.fromkeys(layers, np.zeros(1)), averaged), OUTSIDE]
    has_pack_mask = cube.attrs.get("pack_mask", "off") != "off"
    tables = []
    for share in regions:
        add_up = partial(_block_sums, list(layers), averaged, keys)
        daily = region_sums(add_up, len(keys), share, list(layers.values())).rechunk(-1)
        rows = partial(
            _table, keys, names, averaged, periods, share.name, share.sea_area, has_pack_mask
        )
        tables.append(daily.map_blocks(rows, chunks=(len(periods), len(names)), meta=daily._meta))
    columns = {name: _attributes(name, averaged, cube) for name in names}
    empty = over_periods(periods, cube, "summary", by)
    out = as_summary(empty, tables, [share.name for share in regions], columns)
    out = out if are_several else out.isel(region=0)
    return out if is_lazy(cube[FILLED_AREA].data) else out.compute()


def _attributes(name: str, averaged: list[str], cube: xr.Dataset) -> dict[str, Any]:
    if name in _COLUMNS:
        return dict(zip(("units", "long_name"), _COLUMNS[name], strict=True))
    return mean_attributes(name, cube) if name in averaged else attributes(name)


def _block_sums(
    names: list[str], averaged: list[str], keys: list[str], weights: np.ndarray, *layers: np.ndarray
) -> np.ndarray:
    rows = np.zeros((len(layers[0]), len(keys)))
    for row, *images in zip(rows, *layers, strict=True):
        day = dict(zip(names, images, strict=True))
        if OUTSIDE in day and (is_outside := day[OUTSIDE] > 0).any():
            row[-1] = day[OUTSIDE][is_outside].astype(np.float64) @ weights[is_outside]
        if not (day[FILLED_AREA] > 0).any():
            continue
        counted = has_value(day) & (weights > 0)
        area = day[FILLED_AREA][counted].astype(np.float64) * weights[counted]
        found = cell_amounts({name: image[counted] for name, image in day.items()}, averaged)
        row[:-1] = [area @ found[key] for key in keys[:-1]]
    return rows[:, None, None]


def _table(
    keys: list[str],
    names: list[str],
    averaged: list[str],
    periods: list[Period],
    region: str,
    sea_area: float,
    has_pack_mask: bool,
    daily: np.ndarray,
) -> np.ndarray:
    days = day_terms(dict(zip(keys, daily.T, strict=True)))
    whole, rows = {name: terms.sum() for name, terms in days.items()}, []
    for period in periods:
        own = {name: terms[period.steps] for name, terms in days.items()}
        sums = {name: terms.sum() for name, terms in own.items()}
        row = (
            totals(sums, whole)
            | period_means(sums, averaged)
            | _shares(sums, sea_area * period.days)
        )
        row |= {
            "lead_area": ratio(sums["lead_fraction"], float(np.count_nonzero(own[FILLED_AREA]))),
            "days_seen": np.count_nonzero(own["seen_fraction"]),
            "days": period.days,
            "days_in_period": period.length,
            "sea_area": sea_area,
        }
        rows.append(row)
    _check(rows, region, has_pack_mask)
    return np.array([[row[name] for name in names] for row in rows], np.float64)


def _shares(sums: Sums, sea: float) -> Sums:
    coverage = min(ratio(sums[FILLED_AREA], sea), 1)  # a coast is sampled, and so not exact
    outside = min(ratio(sums[OUTSIDE], sea), 1 - coverage)
    return {
        "coverage": coverage,
        "outside_pack_fraction": outside,
        "missing_fraction": 1 - coverage - outside,
    }


def _check(rows: list[Sums], region: str, has_pack_mask: bool) -> None:
    def most(name: str) -> float:
        return float(np.nan_to_num([row.get(name, 0) for row in rows]).max())

    if most("missing_fraction") > MUCH_MISSING:
        warn(
            f"Up to {most('missing_fraction'):.0%} of the sea and days of '{region}' have "
            f"no value, and are not in its sums: see missing_fraction. {WHY_MISSING}"
        )
    if not has_pack_mask and most("polynya_fraction") > MUCH_POLYNYA:
        warn(f"Up to {most('polynya_fraction'):.0%} of '{region}' is polynya, {NO_PACK_MASK}")
    if any(map(lacks_uncertainty, rows)):
        warn(NO_UNCERTAINTY)


def lacks_uncertainty(found: Sums) -> bool:
    return bool(
        np.any(np.isfinite(found["lead_energy"]) & np.isnan(found["lead_energy_uncertainty"]))
    )
