"""`composite` of a filled cube: maps of each period's heat and ice, with their errors."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from deepsthf.analysis.periods import Period, periods_of
from deepsthf.analysis.season import (
    MUCH_MISSING,
    MUCH_POLYNYA,
    NO_PACK_MASK,
    NO_UNCERTAINTY,
    OUTSIDE,
    TOTALS,
    WHY_MISSING,
    cell_amounts,
    lacks_uncertainty,
    mean_attributes,
    period_means,
    season_layers,
    warn_of_partial,
)
from deepsthf.analysis.season_errors import Sums, day_terms, has_value, totals
from deepsthf.errors import warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import FILLED_AREA, attributes
from deepsthf.variables.means import ratio

_COUNTS = ("filled_days", "missing_days", "clear_days")
_OCEAN_DAYS = "ocean_days"  # on which a cell has no value because it is outside the pack
_UNIT = 1e6  # m2. In these, the squares of watts fit in single precision.
_META = np.empty((0,) * 4, np.float32)


def season_maps(cube: xr.Dataset, by: str) -> tuple[list[Period], dict[str, xr.Variable]]:
    """The periods that have a day, and the maps of each."""
    periods = [period for period in periods_of(cube, by) if period.steps.size]
    warn_of_partial(periods, by)
    layers, averaged = season_layers(cube, "composite", _COUNTS)
    chunks = da.asarray(cube[FILLED_AREA].data).rechunk({0: 1}).chunks
    arrays = [da.asarray(data).rechunk(chunks) for data in layers.values()]
    of_day = partial(_terms_of_day, list(layers), averaged)
    keys = [*of_day(*[np.ones((1, 1), np.float32)] * len(layers))[2], _OCEAN_DAYS]
    sizes = chunks[0], (len(keys),), *chunks[1:]
    days = da.map_blocks(
        partial(_stacked, of_day, keys), *arrays, chunks=sizes, new_axis=1, meta=_META
    )
    sums = [
        days[period.steps[0] : period.steps[-1] + 1].sum(0, split_every=2) for period in periods
    ]
    whole = da.stack(sums).sum(0, split_every=2)
    names = [*TOTALS, *averaged, FILLED_AREA, *_COUNTS]
    has_pack_mask = cube.attrs.get("pack_mask", "off") != "off"
    stack = da.stack(
        [
            da.map_blocks(
                partial(_maps, keys, names, averaged, period.days, has_pack_mask),
                *(own, whole),
                chunks=((len(names),), *chunks[1:]),
                meta=np.empty((0,) * 3, np.float32),
            )
            for period, own in zip(periods, sums, strict=True)
        ]
    )
    images: Any = stack if is_lazy(cube[FILLED_AREA].data) else stack.compute()
    maps = {}
    for number, name in enumerate(names):
        described = mean_attributes(name, cube) if name in averaged else attributes(name)
        values = images[:, number].astype(np.int32 if name in _COUNTS else np.float32)
        maps[name] = xr.Variable(("time", *DIMS), values, described)
    return periods, maps


def _terms_of_day(
    names: list[str], averaged: list[str], *images: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The cells that have a value, the cells that are open ocean, and the terms of the first."""
    day = dict(zip(names, images, strict=True))
    counted = has_value(day)
    cells = {name: image[counted].astype(np.float32) for name, image in day.items()}
    area = cells[FILLED_AREA] / np.float32(_UNIT)
    found = day_terms(
        {name: area * amount for name, amount in cell_amounts(cells, averaged).items()}
    )
    is_ocean = ~counted & (day.get(OUTSIDE, 0) > 0)
    return counted, is_ocean, found | {"filled_days": 1, "clear_days": cells["seen_fraction"] > 0}


def _stacked(of_day: Any, keys: list[str], *blocks: np.ndarray) -> np.ndarray:
    counted, is_ocean, found = of_day(*(block[0] for block in blocks))
    out = np.zeros((1, len(keys), *counted.shape), np.float32)
    for image, key in zip(out[0, :-1], keys[:-1], strict=True):
        image[counted] = found[key]
    out[0, -1] = is_ocean
    return out


def _maps(
    keys: list[str],
    names: list[str],
    averaged: list[str],
    days: int,
    has_pack_mask: bool,
    period: np.ndarray,
    whole: np.ndarray,
) -> np.ndarray:
    sums = dict(zip(keys, period, strict=True))
    found = totals(sums, dict(zip(keys, whole, strict=True)), _UNIT) | period_means(sums, averaged)
    found |= {name: sums[name] for name in ("filled_days", "clear_days")}
    found["missing_days"] = days - sums["filled_days"]
    found[FILLED_AREA] = ratio(sums[FILLED_AREA] * _UNIT, sums["filled_days"])
    _check(found, sums, has_pack_mask)
    return np.array([found[name] for name in names], np.float32)


def _check(found: Sums, sums: Sums, has_pack_mask: bool) -> None:
    """A summary's warnings, for one block of a map. With no numbers, all blocks' are alike."""
    has_sum = sums["filled_days"] > 0
    lacking = (found["missing_days"] - sums[_OCEAN_DAYS])[has_sum].sum()
    if lacking > MUCH_MISSING * (lacking + sums["filled_days"].sum()):
        warn(
            "Some cells have no value on some days, so their sums are too low for the period: see "
            f"missing_days. {WHY_MISSING}"
        )
    polynyas = np.nansum(found.get("polynya_fraction", 0) * sums[FILLED_AREA])
    if not has_pack_mask and polynyas > MUCH_POLYNYA * sums[FILLED_AREA].sum():
        warn(f"Over {MUCH_POLYNYA:.0%} of a part of the map is polynya, {NO_PACK_MASK}")
    if lacks_uncertainty(found):
        warn(NO_UNCERTAINTY)
