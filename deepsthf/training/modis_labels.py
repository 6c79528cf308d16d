"""Match-ups of AMSR2's cells with concentrations from MODIS (Chi et al. 2019, 3.4)."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.concentration.labels import LABEL
from deepsthf.concentration.retrieve import RetrievalSettings
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, warn
from deepsthf.geo.map_axes import axis_step
from deepsthf.imagery.identify import identify
from deepsthf.imagery.open_scene import open_scene
from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.imagery.sensors import amsr2, modis_reflectance
from deepsthf.inputs.lookup import quality
from deepsthf.pipeline.concentration import retrieve
from deepsthf.variables import CHANNELS, PASS, UNSEEN

HEMISPHERE, LABELLED_BY = "hemisphere", "labelled_by"  # columns of a table of match-ups


@dataclass
class _Day:
    """The files of one day and hemisphere."""

    radiometer: list[Path] = field(default_factory=list)
    tiles: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))  # by platform
    products: list[Path] = field(default_factory=list)

    @property
    def has_labels(self) -> bool:
        return bool(self.tiles or self.products)

    def labels(self, cell: float) -> Iterator[xr.Dataset]:
        """A satellite's tiles are unmixed as one mosaic, so that they share their endmembers."""
        for tiles in self.tiles.values():
            yield retrieve(tiles, None, RetrievalSettings(), cell)
        yield from map(open_scene, self.products)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _day_and_hemisphere(file: Path) -> tuple[str, str]:
    scene = open_scene(file)
    if "x" not in scene.coords:
        raise InputError(f"{file.name} is a swath. Give AMSR2's level 3 grids, and MOD09GA.")
    if "time" not in scene.coords:
        raise InputError(f"{file.name} does not say its day. Restore its original name.")
    return str(scene["time"].values)[:10], scene.attrs.get(HEMISPHERE, "north")


def _by_day(files: Sequence[Path]) -> dict[tuple[str, str], _Day]:
    days: dict[tuple[str, str], _Day] = defaultdict(_Day)
    others, keys = [], {}
    for file in files:
        source = identify(file)
        is_tile = source.sensor is modis_reflectance.SENSOR
        is_product = source.kind == "concentration_product"
        if not (is_tile or is_product or source.sensor is amsr2.SENSOR):
            others.append(file.name)
            continue
        # JAXA's files that differ only in frequency or pass are of one day, and opening is slow.
        family = file.with_name(re.sub(r"[AD]_L3SGT\d\d", "", file.name))
        if family not in keys:
            keys[family] = _day_and_hemisphere(file)
        day = days[keys[family]]
        if is_tile:
            day.tiles[source.platform].append(file)
        else:
            (day.products if is_product else day.radiometer).append(file)
    if others:
        warn(f"{_listed(others)}: not AMSR2, MOD09GA or a product of concentration, so left out.")
    return days


def match(labels: xr.Dataset, radiometer: xr.Dataset) -> pd.DataFrame:
    """The cells of one day that have both a MODIS label and every channel, on the same grid."""
    cells = [abs(axis_step(ds["x"].values)) for ds in (labels, radiometer)]
    if not np.isclose(cells[0], cells[1]):
        raise InputError(
            f"The labels from {labels.attrs.get('source')} have cells of {cells[0]:.0f} m, and "
            f"AMSR2 of {cells[1]:.0f} m. Make them again with resolution={cells[1]:.0f}."
        )
    shared = {
        axis: np.intersect1d(labels[axis].round(), radiometer[axis].round()) for axis in ("y", "x")
    }
    label = labels.sel(shared, method="nearest")
    under = radiometer[[*CHANNELS, "quality_flag"]].reset_coords(drop=True)
    under = under.sel(shared, method="nearest").compute()
    both = under[[*CHANNELS]].where(quality(under) & UNSEEN == 0)
    both[LABEL] = label[LABEL].variable
    if PASS not in both.dims and PASS in radiometer.coords:
        both = both.expand_dims({PASS: [radiometer[PASS].item()]})
    table = both.to_dataframe().dropna().reset_index().drop(columns=["y", "x"])
    method = labels.attrs.get("concentration_method", "unknown")
    made = "simulated " if is_simulated(labels.attrs) or is_simulated(radiometer.attrs) else ""
    described = {HEMISPHERE: radiometer.attrs[HEMISPHERE], LABELLED_BY: f"{made}{method}"}
    return table.assign(time=radiometer["time"].values, **described)


def has_simulated(table: pd.DataFrame) -> bool:
    """Whether any of the match-ups are from simulated files."""
    return any(str(maker).startswith("simulated") for maker in set(table.get(LABELLED_BY, ())))


def _of_day(day: _Day, date: str) -> list[pd.DataFrame]:
    radiometer = open_scene(day.radiometer)
    if absent := [name for name in CHANNELS if name not in radiometer]:
        raise InputError(
            f"The AMSR2 files of {date} lack {', '.join(absent)}. Give JAXA's level 3 files of all "
            "seven frequencies."
        )
    cell = axis_step(radiometer["x"].values)
    return [match(labels, radiometer) for labels in day.labels(cell)]


def modis_matchups(files: Sequence[Path], progress: Progress) -> list[pd.DataFrame]:
    """The match-ups of each day that has both AMSR2's grids and MODIS's tiles or labels."""
    days, tables = _by_day(files), []
    left_out: dict[str, list[str]] = defaultdict(list)
    for number, ((date, _), day) in enumerate(sorted(days.items()), 1):
        if not day.radiometer:
            left_out["no AMSR2 file of their hemisphere"].append(date)
        elif not day.has_labels:
            left_out["no MOD09GA tile or label of their hemisphere"].append(date)
        elif found := [table for table in _of_day(day, date) if len(table)]:
            tables += found
        else:
            left_out["no clear cell of sea that both sensors saw"].append(date)
        progress("Matching days", number, len(days))
    for reason, dates in left_out.items():
        warn(f"Days with {reason} are left out: {_listed(dates)}.")
    return tables
