"""Scoring `fill` against winters whose truth is known."""

import tempfile
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.analysis.periods import is_filled
from deepsthf.analysis.season_errors import SECONDS
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, collect_warnings
from deepsthf.evaluation.perfect_cube import perfect_cube
from deepsthf.evaluation.report import Report
from deepsthf.formats.containers import walk
from deepsthf.geo.sphere import Region
from deepsthf.imagery.open_scene import open_scene
from deepsthf.pipeline.cube.daily import daily
from deepsthf.simulation.winter import IMAGERY, TRUTH, WEATHER, Winter
from deepsthf.variables import FILLED_AREA
from deepsthf.variables.filled import SEASON_SUMS

Case = tuple[str, xr.Dataset, Any, pd.DataFrame]  # a name, a cube, its weather and its truth
_FIRST_SEED = 1000  # the constants of the error were set on the seeds from 100 to 159
_DAYS = np.datetime64("2020-01-01"), np.datetime64("2020-01-30")
_SCORED = ("lead_energy", "lead_ice_production", "surface_energy")
_NET = "lead_net_heat_flux"
_CELL = 10_000.0  # m
_MARGIN = 0.1  # degrees round the imagery


def score_filling(
    files: list[Path], cubes: list[xr.Dataset], count: int, progress: Progress
) -> Report:
    """Without inputs, `count` months are simulated, and filled from their true leads."""
    folders = [path for path in files if (path / TRUTH).is_file()]
    if (files or cubes) and not folders:
        raise InputError(
            f"No folder with a {TRUTH} was given. Add the folder that simulate wrote for a winter."
        )
    cubes = [*(open_scene(path) for path in files if path not in folders), *cubes]
    if cubes and len(cubes) != len(folders):
        raise InputError(
            f"There are {len(cubes)} cubes for {len(folders)} winters. Give one for each, in the "
            "same order, or none."
        )
    rows, days = {}, {}
    for name, *case in _of_folders(folders, cubes, progress) if folders else _simulated(count):
        rows[name], days[name] = _scores(*case)
        progress("Winters", len(rows), len(folders) or count)
    winters = pd.DataFrame(rows).T.rename_axis("winter")
    overall = {
        "mean error": winters["lead_energy error"].abs().mean(),
        "bias": winters["lead_energy error"].mean(),
        "mean error if scaled": winters["error if scaled"].abs().mean(),
        "stated error": winters["stated error"].mean(),
        "within one": (winters["errors off"].abs() <= 1).mean(),
        "within two": (winters["errors off"].abs() <= 2).mean(),
    }
    tables = {"winters": winters, "overall": pd.DataFrame(overall, ["lead_energy"])}
    return Report(tables | {"daily curves": pd.concat(days, names=["winter"])}, "fill")


def _simulated(count: int) -> Iterator[Case]:
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        winter = Winter(*_DAYS, seed)
        yield f"seed {seed}, true leads", perfect_cube(winter), winter.era5(), winter.truth()


def _of_folders(folders: list[Path], cubes: list[xr.Dataset], progress: Progress) -> Iterator[Case]:
    for number, folder in enumerate(folders):
        truth = pd.read_csv(folder / TRUTH, index_col=0, parse_dates=True)
        if absent := [
            SEASON_SUMS[name][0] for name in _SCORED if SEASON_SUMS[name][0] not in truth
        ]:
            raise InputError(f"{folder / TRUTH} has no {absent[0]}. Simulate the winter again.")
        cube = cubes[number] if cubes else _winter_cube(folder, progress)
        has_twin = [other.name for other in folders].count(folder.name) > 1
        yield f"{number + 1}: {folder}" if has_twin else folder.name, cube, folder / WEATHER, truth


def _winter_cube(folder: Path, progress: Progress) -> xr.Dataset:
    """As a user would make it, with the recipe for winter."""
    image = next(iter(walk(folder / IMAGERY)), None) if (folder / IMAGERY).is_dir() else None
    if image is None:
        raise InputError(f"{folder / IMAGERY} holds no image. Simulate the winter again.")
    scene = open_scene(image)
    place = Region.around(scene["latitude"].values, scene["longitude"].values)
    assert place is not None
    west, south, east, north = astuple(place)
    box = west - _MARGIN, south - _MARGIN, east + _MARGIN, min(north + _MARGIN, 90)
    options: dict[str, Any] = {"recipe": "winter", "bbox": box, "resolution": _CELL}
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "winter.zarr"
        return daily(
            folder / IMAGERY, output, weather=folder / WEATHER, progress=progress, **options
        ).compute()


def _scores(
    cube: xr.Dataset, weather: Any, truth: pd.DataFrame
) -> tuple[dict[str, float], pd.DataFrame]:
    """The truth is for each square metre, and is taken over the largest area of any day."""
    filled = (cube if is_filled(cube) else cube.thf.fill(weather)).compute()
    with collect_warnings():  # the cube's box is larger than the simulated square
        days, whole = (filled.thf.summarize(by=by) for by in ("day", "all"))
    true = truth.resample("1D").mean().reindex(days["time"].values)
    if true[_NET].isna().any():
        raise InputError(f"The cube has days that {TRUTH} lacks. Give the cube of the same winter.")
    areas = filled[FILLED_AREA].sum(["y", "x"])
    sums, to_sum = whole.squeeze(), float(areas.max()) * SECONDS
    true_sums = {name: true[SEASON_SUMS[name][0]].sum() * to_sum for name in _SCORED}
    energy, error = float(sums["lead_energy"]), float(sums["lead_energy_uncertainty"])
    scaled = (
        np.nan
        if is_filled(cube)
        else float(cube[_NET].weighted(cube["seen_area"].fillna(0)).mean())
    )
    row = {"seen": float(sums["seen_fraction"]), "filled": float(areas.mean() / areas.max())}
    row |= {f"{name} error": float(sums[name]) / true_sums[name] - 1 for name in _SCORED}
    row |= {
        "stated error": error / abs(energy),
        "errors off": (energy - true_sums["lead_energy"]) / error,
        "error if scaled": scaled / true[_NET].mean() - 1,
    }
    curves = {
        "true": true[_NET].values,
        "filled": days["lead_energy"].values / to_sum,
        "error": days["lead_energy_uncertainty"].values / to_sum,
        "seen": days["seen_fraction"].values,
    }
    return row, pd.DataFrame(curves, pd.Index(days["time"].values, name="time"))
