"""Concentration products against one another, on one grid (Chi et al. 2019, Figs. 7-10 and 17)."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from pyresample.geometry import AreaDefinition

from deepsthf.analysis.to_grid import to_grid
from deepsthf.concentration.labels import LABEL
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, collect_warnings, warn
from deepsthf.evaluation.pair_sums import SUMS, agreement, sums_of
from deepsthf.evaluation.report import Report
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import axis_step, with_crs
from deepsthf.geo.pixel_area import cell_area
from deepsthf.geo.sphere import DEGREE
from deepsthf.gridding.grids import Grid
from deepsthf.imagery.concentration_files import concentration_images
from deepsthf.imagery.ice_pack import EDGE, Pack

Days = dict[str, Callable[[], Pack]]
EDGES = np.linspace(0, 100, 51)  # of the scatter plots' bins, in per cent
_COVERED = 0.8  # of a cell of the common grid


def compare_products(files: Sequence[Path], progress: Progress) -> Report:
    """Differences are the later product less the earlier, whose value also decides the range."""
    products = _products(files)
    pairs = [(a, b) for a, b in combinations(products, 2) if products[a].keys() & products[b]]
    if not pairs:
        spans = "; ".join(f"{name}: {min(days)} to {max(days)}" for name, days in products.items())
        raise InputError(f"No two concentration products share a day ({spans}). Give two that do.")
    if lone := [name for name in products if not any(name in pair for pair in pairs)]:
        warn(f"{', '.join(lone)} shares no day with another product, and is left out.")
    products = {name: days for name, days in products.items() if name not in lone}
    grid = _common_grid([days[min(days)]() for days in products.values()])
    days = sorted({day for a, b in pairs for day in products[a].keys() & products[b]})
    rows, drawn = [], {pair: _Drawn(grid.shape) for pair in pairs if pair[0] == pairs[0][0]}
    for number, day in enumerate(days):
        images = {name: _on(grid, own[day]()) for name, own in products.items() if day in own}
        for a, b in (pair for pair in pairs if images.keys() >= set(pair)):
            labels = {"reference": a, "product": b, "day": day}
            rows += [labels | sums for sums in _sums(images[a], images[b])]
            if (a, b) in drawn:
                drawn[a, b].add(images[a], images[b])
        progress("Days", number + 1, len(days))
    sums = pd.DataFrame(rows)
    if not sums["cells"].any():
        raise InputError("The products cover no cell in common. Give products of the same region.")
    by_range = sums.groupby(["reference", "product", "range"], sort=False)[list(SUMS)].sum()
    with_ice = sums[sums["range"] == "ice in either"].set_index(["reference", "product", "day"])
    daily = _scores(with_ice)
    by_day = daily.drop(columns="cells").groupby(["reference", "product"], sort=False)
    tables = {
        "by range": _scores(by_range),
        "by day": by_day.agg(["mean", "std"]),
        "daily curves": daily,
    }
    pictures = {b: sums.dataset(grid, a) for (a, b), sums in drawn.items()}  # against the first
    return Report(tables, "products", pictures)


def _products(files: Sequence[Path]) -> dict[str, Days]:
    """Files are of one product if their names differ only in their dates."""
    products: dict[str, Days] = defaultdict(dict)
    for time, path, make in (image for file in files for image in concentration_images(file)):
        if time is None:
            raise InputError(f"{path.name} has no date. Put one in its name, as in _20200131.")
        day = str(time)[:10]
        name = _product_name(path, day)
        if day in products[name] and path != products[name][day]().path:
            name = f"{path.parent.name}/{name}"
        if day in products[name]:
            warn(f"{path.name} has several images of a day, of which only the first is compared.")
        products[name].setdefault(day, make)
    if len(products) < 2:
        raise InputError(
            f"The files are all of one product ({', '.join(products)}). Give at least two."
        )
    return products


def _product_name(path: Path, day: str) -> str:
    year, month, date = day.split("-")
    ordinal = f"{pd.Timestamp(day).day_of_year:03d}"
    stamp = rf"[-_.]*A?{year}(?:[-_]?{month}(?:[-_]?{date}(?:T?\d+)?)?|{ordinal})?(?!\d)"
    return re.sub(stamp, "", path.stem).strip("-_.") or path.parent.name


def _cell(pack: Pack) -> float:
    y, _, crs = pack.grid
    return abs(axis_step(y)) * (1 if crs is not None and crs.is_projected else DEGREE)


def _common_grid(packs: list[Pack]) -> Grid:
    """The coarsest product's own. If that is in degrees, a polar grid of its resolution."""
    coarsest = max(packs, key=_cell)
    y, x, crs = coarsest.grid
    if crs is not None and crs.is_projected:
        width, height = abs(axis_step(x)), abs(axis_step(y))
        left, top = x.min() - width / 2, y.max() + height / 2
        return Grid(crs.to_wkt(), left, top, width, (y.size, x.size), height / width)
    latitudes = [_middle_latitude(pack) for pack in packs]
    is_north = max(latitudes, key=abs) >= 0
    if max(map(abs, latitudes)) < 1:
        warn("The products are all global, and only their northern hemisphere is compared.")
        is_north = True
    whole = Grid.named("ease2-north" if is_north else "ease2-south", min(_cell(coarsest), 2e5))
    quarter = whole.shape[0] // 4  # which leaves out what is nearer the equator than 48 degrees
    return whole.window((slice(quarter, 3 * quarter), slice(quarter, 3 * quarter)))


def _middle_latitude(pack: Pack) -> float:
    y, x, crs = pack.grid
    if crs is None or not crs.is_projected:
        return float(y.mean())
    return float(pyproj.Proj(crs)(x.mean(), y.mean(), inverse=True)[1])


def _on(grid: Grid, pack: Pack) -> np.ndarray:
    """The mean concentration in each cell that is mostly covered, in per cent."""
    y, x, crs = pack.grid
    ds = xr.Dataset({LABEL: (DIMS, pack.values, {"units": "1"})}, {"y": y, "x": x})
    rows, columns = grid.shape
    extent = grid.left, grid.top - rows * grid.height, grid.left + columns * grid.cell, grid.top
    area = AreaDefinition("common", "", "", grid.crs, columns, rows, extent)
    try:
        lazy = with_crs(ds, crs or pyproj.CRS(4326)).chunk()
        gridded = to_grid(lazy, grid=area, variables=[LABEL])[0]
    except InputError as error:
        raise InputError(f"{pack.path.name} cannot be compared with the rest. {error}") from error
    with collect_warnings():  # the common grid is meant to cut the products
        gridded = gridded.compute(scheduler="synchronous")
    whole = cell_area(grid.dataset(), DIMS, lazy=False).values
    return np.where(gridded["seen_area"] >= _COVERED * whole, 100 * gridded[LABEL], np.nan)


def _sums(reference: np.ndarray, product: np.ndarray) -> list[dict[str, Any]]:
    both = np.isfinite(reference + product)
    x, y = reference[both].astype(np.float64), product[both].astype(np.float64)
    ranges = {
        "all": x >= 0,
        "ice in either": np.maximum(x, y) >= 100 * EDGE,  # open ocean flatters every product
        "20-80 %": (x > 20) & (x < 80),
        "under 5 or over 95 %": (x < 5) | (x > 95),
    }
    return [{"range": name, **sums_of(x[chosen], y[chosen])} for name, chosen in ranges.items()]


def _scores(sums: pd.DataFrame) -> pd.DataFrame:
    """Scores in points. r2 is Pearson's correlation squared, since neither product is the truth."""
    scores = agreement(sums)
    return scores.assign(r2=scores["correlation"] ** 2)[["rmse", "bias", "r2", "cells"]]


class _Drawn:
    """Sums over the days, for one pair's scatter plot and map."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.difference, self.days = np.zeros(shape), np.zeros(shape)
        self.scatter = np.zeros((EDGES.size - 1,) * 2)

    def add(self, reference: np.ndarray, product: np.ndarray) -> None:
        both = np.isfinite(reference + product)
        self.difference[both] += (product - reference)[both]
        self.days += both
        points = product[both].clip(0, 100), reference[both].clip(0, 100)
        self.scatter += np.histogram2d(*points, (EDGES, EDGES))[0]

    def dataset(self, grid: Grid, reference: str) -> xr.Dataset:
        mean = self.difference / np.where(self.days > 0, self.days, np.nan)
        ds = grid.dataset().assign(
            difference=(DIMS, mean.astype(np.float32), {"units": "points"}),
            scatter=(("product", "reference"), self.scatter),
        )
        return ds.assign_attrs(reference=reference)
