"""MOD29P1N and MOD29P1D: a night's or a day's ice temperature, in tiles of the first EASE-Grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.formats.containers import container, open_hdf5, text
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.hdfeos import grid_corners, read_header
from deepsthf.formats.safe_open import check_size, open_hdf4, read_sds
from deepsthf.geo.map_axes import with_crs
from deepsthf.imagery.grid_masks import grid_settings, masked_scene
from deepsthf.imagery.reader_protocol import Kind, Request, Sensor, Source, names_of
from deepsthf.imagery.sensors.modis import recognise_among, unpack_ice_temperature
from deepsthf.imagery.swath import read_lazily
from deepsthf.inputs.times import DAY_ONLY
from deepsthf.variables import FLAG_DTYPE, Flag

_DATASET = "Ice_Surface_Temperature"
_IN_HDF5 = f"HDFEOS/GRIDS/MOD_Grid_Seaice_1km/Data Fields/{_DATASET}"  # from collection 7 on
_TILE_PIXELS, _TILE_SIDE = 951, 953_568.651  # m
_POLE_TILE = 9  # the column and row of the North Pole's tile. Southern rows start at 20.


@dataclass(frozen=True)
class _IceTile:
    path: Path
    is_hdf4: bool
    shape: tuple[int, ...]
    left: float
    top: float
    step: float
    pole: int  # its latitude

    @classmethod
    def of(cls, source: Source) -> "_IceTile":
        path, is_hdf4 = source.path, container(source.path) == "hdf4"
        if is_hdf4:
            structure = str(read_header(path).attrs.get("StructMetadata.0", ""))
        else:
            with open_hdf5(path) as file:
                stored = file.get("HDFEOS INFORMATION/StructMetadata.0")
                structure = "" if stored is None else text(stored[()])
        centre = re.search(r"ProjParams=\((?:[^,]*,){5}(-?)9", structure)
        if (corners := grid_corners(structure)) and centre:
            left, top, right, _ = corners
            step = (right - left) / source.shape[1]
            return cls(path, is_hdf4, source.shape, left, top, step, -90 if centre[1] else 90)
        named = re.search(r"h(\d\d)v(\d\d)", path.name)
        if not named or source.shape != (_TILE_PIXELS, _TILE_PIXELS):
            raise InputError(
                f"{path.name} does not record its corners, and is no whole tile with a name such "
                "as h08v07. Download the original tile."
            )
        column, row = int(named[1]) - _POLE_TILE, int(named[2]) % 20 - _POLE_TILE
        left, top = (column - 0.5) * _TILE_SIDE, (0.5 - row) * _TILE_SIDE
        pole = 90 if int(named[2]) < 20 else -90
        return cls(path, is_hdf4, source.shape, left, top, _TILE_SIDE / _TILE_PIXELS, pole)

    def read(self) -> np.ndarray:
        if self.is_hdf4:
            with open_hdf4(self.path) as file:
                return np.asarray(read_sds(file, self.path, _DATASET)[0])
        with open_hdf5(self.path) as file:
            return np.asarray(file[_IN_HDF5])


def _mosaic(
    tiles: Sequence[_IceTile], corners: Sequence[tuple[int, int]], shape: tuple[int, int]
) -> list[np.ndarray]:
    temperature = np.full(shape, np.nan, np.float32)
    flag = np.full(shape, Flag.MISSING, FLAG_DTYPE)
    for tile, (row, column) in zip(tiles, corners, strict=True):
        box = slice(row, row + tile.shape[0]), slice(column, column + tile.shape[1])
        temperature[box], flag[box] = unpack_ice_temperature(tile.read())
    return [temperature, flag]


def open_tiles(sources: Sequence[Source], request: Request) -> xr.Dataset:
    """One tile, or several side by side. Its pixels are from overpasses at unknown hours."""
    tiles = [_IceTile.of(source) for source in sources]
    left, top, step = min(t.left for t in tiles), max(t.top for t in tiles), tiles[0].step
    corners = [(round((top - t.top) / step), round((t.left - left) / step)) for t in tiles]
    kinds = {(s.time, s.platform, t.pole) for s, t in zip(sources, tiles, strict=True)}
    if len(kinds) > 1 or len(set(corners)) < len(corners):
        raise InputError(
            f"{names_of(sources[:3])} are different scenes. Give one day's tiles, of one satellite "
            "and hemisphere, or use `deepsthf daily`."
        )
    rows, columns = map(int, np.add(corners, [tile.shape for tile in tiles]).max(axis=0))
    check_size(tiles[0].path, (rows, columns))
    names = ["surface_temperature", "quality_flag"]
    ds = read_lazily(_mosaic, (tiles, corners, (rows, columns)), (rows, columns), names)
    y, x = top - (np.arange(rows) + 0.5) * step, left + (np.arange(columns) + 0.5) * step
    crs = pyproj.CRS(f"+proj=laea +R=6371228 +lat_0={tiles[0].pole} +lon_0=0 +units=m")
    ds = with_crs(ds.assign_coords(y=y, x=x), crs)
    if (time := sources[0].time) is not None:
        ds = ds.assign_coords(time=((), time.astype("M8[D]").astype("M8[ns]"), DAY_ONLY))
    return masked_scene(ds, request.masks, sources[0].path.name).assign_attrs(
        grid_settings(request.masks, "strict") | {"cloud_mask": "strict", "land_mask": "on"},
        platform=sources[0].platform,
        sensor="modis",
        temperature_source="MOD29 ice surface temperature, a composite of one day's overpasses",
        source=names_of(sources),
    )


_KINDS = {
    f"29P1{part}": Kind(
        f"modis_{word}_tile", open_tiles, options=(), several_files=True, overpass=True, look=word
    )
    for part, word in (("N", "night"), ("D", "day"))
}


def recognise(path: Path, form: str) -> Source | None:
    if form != "hdf5":
        return recognise_among({key: (kind, _DATASET) for key, kind in _KINDS.items()}, path, form)
    with open_hdf5(path) as file:
        if _IN_HDF5 not in file:
            return None
        shape, product = file[_IN_HDF5].shape, text(file.attrs.get("ShortName", path.name))
    check_size(path, shape)
    kind, platform = (
        _KINDS.get(product[3:8], _KINDS["29P1N"]),
        "Aqua" if "MYD" in product else "Terra",
    )
    return Source(path, kind, platform, time_in_name(path.name, date_will_do=True), shape)


SENSOR = Sensor(recognise, products="MOD29P1N or MOD29P1D tiles")
