"""AMSR2 brightness temperatures: JAXA level 3 grids, JAXA L1B swaths, and NSIDC's AU_SI."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.formats.containers import open_hdf5, text
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.regular_grid import DIMS, add_geometry
from deepsthf.formats.safe_open import check_size, read_with_satpy
from deepsthf.geo.find_coordinates import hemisphere_of
from deepsthf.gridding.grids import Grid
from deepsthf.imagery.grid_masks import crop, place_flags
from deepsthf.imagery.masks import Masks
from deepsthf.imagery.reader_protocol import (
    Kind,
    Request,
    Sensor,
    Source,
    is_simulated,
    names_of,
    simulated_attrs,
)
from deepsthf.imagery.swath import read_lazily
from deepsthf.inputs.lookup import possible
from deepsthf.inputs.units import parse_time
from deepsthf.tiling.tiles import in_one_task
from deepsthf.variables import CHANNELS, PASS, PASSES, attributes

_GIGAHERTZ = ("6.9", "7.3", "10.7", "18.7", "23.8", "36.5", "89.0a")  # as Satpy names them
_SATPY = {name.split(".")[0].zfill(2): name for name in _GIGAHERTZ}
_PASS_OF = dict(zip("AD", PASSES, strict=True))
_L1B_NAME = "GW1AM2_200001010000_001A_L1SGBTBR_2220220.h5"
Where = dict[tuple[str, str], tuple[Path, str, float]]  # by pass and channel: file, dataset, scale


def _grid(shape: tuple[int, ...], path: Path) -> tuple[Grid, str]:
    for hemisphere in ("north", "south"):
        for cell in (10_000, 12_500, 25_000):
            if (grid := Grid.named(f"nsidc-{hemisphere}", cell)).shape == shape:
                return grid, hemisphere
    raise InputError(
        f"{path.name} is {shape[0]} x {shape[-1]} cells, which is no NSIDC polar grid. Download "
        "the polar stereographic (PN or PS) product."
    )


def _scale(dataset: Any, default: float) -> float:
    stated = dataset.attrs.get("SCALE FACTOR", dataset.attrs.get("scale_factor", default))
    return float(np.ravel(stated)[0])


def _kelvin(values: np.ndarray) -> np.ndarray:
    """Every fill code of these products is an impossible temperature."""
    return np.where(possible(values, "tb36v"), values, np.nan).astype(np.float32)


def _read(path: Path, name: str, scale: float) -> list[np.ndarray]:
    with open_hdf5(path) as file:
        return [_kelvin(file[name][:] * scale)]


def _level3(path: Path, file: Any) -> Where:
    attrs, name = file.attrs, f"{path.name} {text(file.attrs.get('GranuleID', ''))}".upper()
    band = re.search(r"(?<=L3SGT)\d\d", name) or re.search(
        r"\d+(?=[.\d]*\s*GHZ)", text(attrs.get("GeophysicalName", "")).upper()
    )
    way = re.search(r"(?<=_P[NS][MO])[AD]", name) or re.match(
        "[AD]", text(attrs.get("OrbitDirection", "")).upper()
    )
    if band is None or way is None:
        raise InputError(f"{path.name} does not say its frequency and pass. Restore its JAXA name.")
    datasets = {side: f"Brightness Temperature ({side.upper()})" for side in "hv"}
    return {
        (_PASS_OF[way[0]], f"tb{int(band[0]):02d}{side}"): (path, key, _scale(file[key], 0.01))
        for side, key in datasets.items()
    }


def _au_si(path: Path, file: Any, masks: Masks) -> Where:
    south = masks.region is not None and masks.region.north <= 0
    grids = sorted((name for name in file["HDFEOS/GRIDS"] if "PolarGrid" in name), reverse=south)
    fields = file[f"HDFEOS/GRIDS/{grids[0]}/Data Fields"]
    found: Where = {}
    for name, dataset in fields.items():
        if match := re.search(r"_(\d\d[HV])_(ASC|DSC|DAY)$", name):
            way = {"ASC": PASSES[0], "DSC": PASSES[1], "DAY": "day"}[match[2]]
            scale = _scale(dataset, 0.1 if dataset.dtype.kind in "iu" else 1)
            found[way, f"tb{match[1].lower()}"] = path, dataset.name, scale
    return {key: value for key, value in found.items() if key[0] != "day"} or found


def _time(path: Path, file: Any) -> np.datetime64 | None:
    stated = text(file.attrs.get("ObservationStartDateTime", ""))
    return time_in_name(path.name, date_will_do=True) or (
        parse_time(stated, path.name) if stated else None
    )


def _gridded(kind: str, paths: Sequence[Path], masks: Masks) -> xr.Dataset:
    import dask.array as da

    where: Where = {}
    layouts = {}
    for path in paths:
        with open_hdf5(path) as file:
            found = _level3(path, file) if kind == "amsr2_l3" else _au_si(path, file, masks)
            if not found:
                raise InputError(
                    f"{path.name} holds no brightness temperature. Download the whole product."
                )
            day = _time(path, file)
            layouts[file[next(iter(found.values()))[1]].shape, day and day.astype("M8[D]")] = path
        where |= found
    if len(layouts) > 1:
        raise InputError(
            f"{' and '.join(p.name for p in list(layouts.values())[:2])} are of different days or "
            "grids. Give one day's files."
        )
    (shape, day), path = next(iter(layouts.items()))
    grid, hemisphere = _grid(shape, path)
    passes = sorted({way for way, _ in where})
    ds = grid.dataset().assign_coords(
        {PASS: passes} | ({} if day is None else {"time": day.astype("M8[ns]")})
    )
    for channel in (name for name in CHANNELS if any(name == found for _, found in where)):
        gap = da.full(shape, np.nan, dtype=np.float32, chunks=-1)
        layers = [
            in_one_task(_read, where[way, channel], shape, [np.float32])[0]
            if (way, channel) in where
            else gap
            for way in passes
        ]
        ds[channel] = (PASS, *DIMS), da.stack(layers), attributes(channel)
    ds = add_geometry(crop(ds if len(passes) > 1 else ds.squeeze(PASS), masks, path.name))
    return ds.assign_attrs(
        hemisphere=hemisphere, calibration="jaxa" if kind == "amsr2_l3" else "au_si"
    )


def _read_swath(path: Path, channels: list[str]) -> list[np.ndarray]:
    names = [f"btemp_{_SATPY[channel[2:4]]}{channel[4]}" for channel in channels]
    bands = read_with_satpy("amsr2_l1b", {_L1B_NAME: path}, names)
    # 89 GHz is sampled twice as often. Every other sample lies at the lower channels' footprints.
    images = [_kelvin(bands[name][:, ::2] if "89" in name else bands[name]) for name in names]
    with open_hdf5(path) as file:
        latitude = file["Latitude of Observation Point for 89A"][:, ::2]
        longitude = file["Longitude of Observation Point for 89A"][:, ::2]
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return [*images, np.where(known, latitude, np.nan), np.where(known, longitude, np.nan)]


def _l1b_dataset(channel: str) -> str:
    band = _SATPY[channel[2:4]]
    frequency = "89.0GHz-A" if band == "89.0a" else f"{band}GHz"
    return f"Brightness Temperature ({frequency},{channel[4].upper()})"


def _hemisphere(latitude: np.ndarray, masks: Masks) -> str:
    """The hemisphere of the footprints in the box. A whole file runs from pole to pole."""
    south, north = (masks.region.south, masks.region.north) if masks.region else (-90, 90)
    wanted = latitude[(latitude >= south) & (latitude <= north)]
    return hemisphere_of(wanted)


def _swath(path: Path, masks: Masks) -> xr.Dataset:
    with open_hdf5(path) as file:
        latitude = file["Latitude of Observation Point for 89A"]
        check_size(path, latitude.shape)
        shape, time = (latitude.shape[0], latitude.shape[1] // 2), _time(path, file)
        hemisphere = _hemisphere(latitude[:], masks)
        channels = [channel for channel in CHANNELS if _l1b_dataset(channel) in file]
        if not channels:
            is_resampled = any(name.startswith("Brightness Temperature (res") for name in file)
            what = "JAXA's resampled L1R" if is_resampled else "a swath with no L1B channel"
            raise InputError(f"{path.name} is {what}, which is not read. Download L1B or level 3.")
        way = re.search(r"(?<=_\d{3})[AD](?=_)", path.name) or re.match(
            "[AD]", text(file.attrs.get("OrbitDirection", ""))
        )
    names = [*channels, "latitude", "longitude"]
    ds = read_lazily(_read_swath, (path, channels), shape, names)
    coords = {"time": time, PASS: _PASS_OF[way[0]] if way else None}
    ds = ds.set_coords(names[-2:]).assign_coords(
        {key: value for key, value in coords.items() if value is not None}
    )
    return ds.assign_attrs(hemisphere=hemisphere, calibration="jaxa")


def open_amsr2(sources: Sequence[Source], request: Request) -> xr.Dataset:
    """The channels that the files have, with a pass axis if there are two passes."""
    kind, masks = sources[0].kind, request.masks
    paths = [source.path for source in sources]
    if kind != "amsr2_l3" and len(paths) > 1:
        raise InputError(
            f"{paths[0].name} and {paths[1].name} are different scenes. Give one at a time."
        )
    if kind == "amsr2_l1b":
        ds = crop(_swath(paths[0], masks), masks, paths[0].name)
    else:
        ds = _gridded(kind, paths, masks)
    ds["quality_flag"] = DIMS, place_flags(ds, masks).data, attributes("quality_flag")
    return ds.assign_attrs(simulated_attrs(sources), sensor="amsr2", source=names_of(sources))


def _product(file: Any) -> str | None:
    if "Brightness Temperature (H)" in file:
        return "amsr2_l3"
    if "Latitude of Observation Point for 89A" in file:
        return "amsr2_l1b"
    if any("PolarGrid" in name for name in file.get("HDFEOS/GRIDS", [])):
        return "amsr2_au_si"
    return None


def recognise(path: Path, form: str) -> Source | None:
    if form != "hdf5":
        return None
    with open_hdf5(path) as file:
        if (name := _product(file)) is None:
            return None
        simulated = is_simulated({"simulated": text(file.attrs.get("simulated", ""))})
    kind = Kind(name, open_amsr2, several_files=True, thermal=False)
    return Source(path, kind, simulated=simulated)


SENSOR = Sensor(recognise, products="")
