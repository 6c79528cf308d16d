"""Landsat's temperature against that of an overpass (Qu et al. 2019, Fig. 7)."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.images import block_mean
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, OutsideRegion, collect_warnings, warn
from deepsthf.evaluation.pair_sums import agreement, sums_of
from deepsthf.evaluation.report import Report
from deepsthf.formats.regular_grid import DIMS, add_positions
from deepsthf.geo.map_axes import axes_with_crs, footprint
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.geo.surroundings import in_memory, part_of
from deepsthf.imagery.grid_masks import box_of_region
from deepsthf.imagery.open_scene import open_scene
from deepsthf.imagery.raster import RASTER
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS, is_simulated
from deepsthf.inputs.lookup import seen_temperature
from deepsthf.inputs.times import is_day_only
from deepsthf.subpixel.sharpener import Sharpener
from deepsthf.subpixel.super_resolve import super_resolve
from deepsthf.training.coarse_imagery import COARSEST
from deepsthf.training.references import LONGEST_WAIT, coregister, find_images, scene_name
from deepsthf.weather.collocate import scene_time

INTERPOLATED, AVERAGED = "overpass interpolated", "Landsat averaged"  # the two scales
_EDGES = np.arange(200, 310.1, 0.2)  # K, of the scatter plots' bins
_NOTE = (
    "Differences are Landsat less the overpass, in K, and the line gives Landsat from the "
    "overpass. Neither is the truth: the ice drifts and cools between them."
)


class _Coarse(NamedTuple):
    name: str
    time: np.datetime64
    open: Callable[..., xr.Dataset]  # is given a bbox


class _Fine(NamedTuple):
    name: str
    versions: dict[str, xr.Dataset]  # lazy, by what was done about stray light


def compare_temperatures(
    files: Sequence[Path], datasets: Sequence[xr.Dataset], land_mask: bool, progress: Progress
) -> Report:
    fines, coarses = _sorted_inputs(files, datasets, land_mask)
    pairs, rows, simulated = {}, [], False
    counts: dict[str, Any] = defaultdict(float)
    for number, fine in enumerate(fines, 1):
        if found := _paired(fine, coarses):
            pairs[fine.name], points = found
            simulated |= pairs[fine.name].pop("simulated")
            for (version, scale), (x, y) in points.items():
                labels = {"scene": fine.name, "landsat": version, "scale": scale}
                rows.append(labels | sums_of(x, y))
                counts[f"{version}, {scale}"] += np.histogram2d(y, x, (_EDGES, _EDGES))[0]
        else:
            warn(f"No overpass sees {fine.name} clearly within {LONGEST_WAIT}, so it is left out.")
        progress("Scenes", number, len(fines))
    if not rows:
        raise InputError(
            f"No overpass sees a Landsat scene clearly within {LONGEST_WAIT} of it. Add one."
        )
    sums = pd.DataFrame(rows).set_index(["scene", "landsat", "scale"])
    tables = {
        "temperature": agreement(sums.groupby(["landsat", "scale"], sort=False).sum()),
        "pairs": pd.DataFrame.from_dict(pairs, "index").rename_axis("scene"),
    }
    tables |= {"by scene": agreement(sums)} if len(pairs) > 1 else {}
    middles = (_EDGES[:-1] + _EDGES[1:]) / 2
    scatter = xr.Dataset(
        {name: (("landsat", "overpass"), values) for name, values in counts.items()},
        {"landsat": middles, "overpass": middles},
        SIMULATED_ATTRS if simulated else {},
    )
    return Report(tables, "temperature", {"scatter": scatter}, _NOTE)


def _sorted_inputs(
    files: Sequence[Path], datasets: Sequence[xr.Dataset], land_mask: bool
) -> tuple[list[_Fine], list[_Coarse]]:
    grids, overpasses = find_images(files) if files else ([], [])
    opened = partial(open_scene, land_mask=land_mask)
    fines = []
    coarses = [
        _Coarse(source.path.name, source.time, partial(opened, source.path, max_zenith=90))
        for source in overpasses
        if source.time is not None
    ]
    others = [(f"Dataset {number}", ds) for number, ds in enumerate(datasets, 1)]
    for source in grids:
        if source.traits is RASTER:
            others.append((source.path.name, opened(source.path)))
            continue
        versions = {"as delivered": opened(source.path, destripe=False)}
        with collect_warnings():  # which the line above has given
            versions["destriped"] = opened(source.path)
        fines.append(_Fine(scene_name(source.path), versions))
    for name, ds in others:
        time, size = _time_of(ds, name), nominal_size(ds, DIMS)
        if size is None or footprint(ds, DIMS) is None:
            raise InputError(f"{name} has no CRS or positions. Give scenes from open_scene().")
        if size <= COARSEST and axes_with_crs(ds, DIMS):
            fines.append(_Fine(name, {"as given": ds}))
        else:
            coarses.append(_Coarse(name, time, partial(_cut, ds, name)))
    if not (fines and coarses):
        lacking = "MODIS or VIIRS overpass" if fines else "Landsat scene, or raster of 100 m"
        raise InputError(f'There is no {lacking} among the inputs. task="temperature" needs both.')
    names = [fine.name for fine in fines]
    return [
        fine._replace(name=f"{fine.name} ({number})") if names.count(fine.name) > 1 else fine
        for number, fine in enumerate(fines, 1)
    ], coarses


def _time_of(ds: xr.Dataset, name: str) -> np.datetime64:
    if "time" not in ds.coords or ds["time"].size != 1 or is_day_only(ds["time"].variable):
        raise InputError(
            f"{name} has no one time of day, so it cannot be paired. Give it as a Dataset from "
            "open_scene(), with its time."
        )
    return scene_time(ds)  # type: ignore[return-value]


def _cut(ds: xr.Dataset, name: str, bbox: Any) -> xr.Dataset:
    ds = ds if "latitude" in ds.coords else add_positions(ds)
    return part_of(ds, box_of_region(ds, bbox, name))


def _near_in_time(scene: xr.Dataset, coarses: Sequence[_Coarse]) -> Iterator[tuple[_Coarse, Any]]:
    """The overpasses that are near enough, the nearest first, each with its ground in memory."""
    time = scene["time"].values
    for coarse in sorted(coarses, key=lambda one: abs(one.time - time)):
        if abs(coarse.time - time) <= LONGEST_WAIT:
            try:
                yield coarse, in_memory(coarse.open(bbox=footprint(scene, DIMS)))
            except OutsideRegion:
                continue


def _paired(fine: _Fine, coarses: Sequence[_Coarse]) -> tuple[dict[str, Any], Any] | None:
    """What the pair is, and its clear points (overpass, Landsat) for each version and scale."""
    scene, images = next(iter(fine.versions.values())), None
    for coarse, overpass in _near_in_time(scene, coarses):
        images = images or [
            seen_temperature(in_memory(ds))[0].values for ds in fine.versions.values()
        ]
        on_overpass = coregister(scene, overpass, images)
        measured = seen_temperature(overpass)[0].values
        shared = np.isfinite(measured + block_mean(on_overpass[0]))
        if not shared.any():
            continue
        with collect_warnings():  # of its lead map, which is not used
            cubic = super_resolve(overpass, Sharpener.create("cubic"))["surface_temperature"].values
        points = {}
        for version, image in zip(fine.versions, on_overpass, strict=True):
            for scale, x, y in (
                (INTERPOLATED, cubic, image),
                (AVERAGED, measured, block_mean(image)),
            ):
                both = np.isfinite(x + y)
                points[version, scale] = x[both], y[both]
        zenith = overpass.get("sensor_zenith_angle")
        described = {
            "overpass": coarse.name,
            "minutes_later": (coarse.time - scene["time"].values) / np.timedelta64(1, "m"),
            "zenith": np.nan if zenith is None else float(zenith.values[shared].mean()),
            "simulated": is_simulated(overpass.attrs) or is_simulated(scene.attrs),
        }
        return described, points
    return None
