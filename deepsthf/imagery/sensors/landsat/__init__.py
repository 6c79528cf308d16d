"""Landsat 8 and 9 scenes, one or a mosaic of several, as surface temperature at 100 m or 30 m."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.geo.map_axes import with_crs
from deepsthf.imagery.grid_masks import grid_settings, masked_scene
from deepsthf.imagery.reader_protocol import (
    SIMULATED_ATTRS,
    Kind,
    Request,
    Sensor,
    Source,
    names_of,
)
from deepsthf.imagery.sensors.landsat import mosaic
from deepsthf.imagery.sensors.landsat.bands import CLOUD_SETTINGS
from deepsthf.imagery.sensors.landsat.files import LANDSAT_ID, by_scene, holds_counts
from deepsthf.imagery.sensors.landsat.header import Frame, LandsatHeader, read_header
from deepsthf.imagery.sensors.landsat.pixels import (
    DELIVERED,
    PIXEL,
    average,
    averaged,
    cells_in,
    ratio_to,
    read_pixels,
)
from deepsthf.imagery.swath import read_lazily
from deepsthf.inputs.times import TIME_OFFSET
from deepsthf.variables import Flag, flag_where

_BANDS = (
    r"(S[RT]_)?B\d+|BQA|(S[RT]_)?QA(_PIXEL|_RADSAT|_AEROSOL)?|[SV][AZ]A"
    r"|ST_([TUD]RAD|ATRAN|EMIS|EMSD|CDIST)"
)


def _load(
    scenes: Sequence[LandsatHeader], frame: Frame, size: float, destripe: bool
) -> list[np.ndarray]:
    """The temperature and the flag; for several passes, also the seconds from the middle time."""
    seconds = []
    if len(scenes) == 1:
        temperature, cloud = read_pixels(scenes[0], size, destripe)
    else:
        pixels, numbers = mosaic.read_mosaic(scenes, frame, destripe)
        temperature, cloud = averaged(pixels, ratio_to(frame, size))
        del pixels
        if mosaic.has_several_times(scenes):
            offsets = np.array([one.time for one in scenes]) - mosaic.middle_time(scenes)
            offsets = (offsets / np.timedelta64(1, "s")).astype(np.float32)
            seconds = [average(offsets[numbers], ratio_to(frame, size))]
    return [temperature, flag_where(cloud, Flag.CLOUD), *seconds]


def _each(texts: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(texts))


def _pixel_size(asked: float | None) -> float:
    if asked not in (None, PIXEL, DELIVERED):
        raise InputError(
            f"landsat_pixel_size is {asked:g} m. Give {PIXEL:g}, as the sensor measures, or "
            f"{DELIVERED:g}, as the files are delivered."
        )
    return asked or PIXEL


def open_landsat(sources: Sequence[Source], request: Request) -> xr.Dataset:
    masks, size = request.masks, _pixel_size(request.landsat_pixel_size)
    groups = by_scene([source.path for source in sources])
    scenes = mosaic.in_order([read_header(paths, masks.cloud_mask != "none") for paths in groups])
    frame = mosaic.common_frame(scenes)
    ratio, transform = ratio_to(frame, size), frame.transform
    shape = tuple(cells_in(n, ratio) for n in frame.shape)
    y = transform.f + (np.arange(shape[0]) + 0.5) * ratio * transform.e
    x = transform.c + (np.arange(shape[1]) + 0.5) * ratio * transform.a
    names = ["surface_temperature", "quality_flag"]
    names += [TIME_OFFSET] if mosaic.has_several_times(scenes) else []
    ds = read_lazily(_load, (scenes, frame, size, request.destripe), shape, names)
    ds = ds.assign_coords(y=y, x=x, time=mosaic.middle_time(scenes))
    ds.attrs = {
        "platform": _each(one.platform for one in scenes),
        "sensor": "tirs",
        "temperature_source": _each(one.temperature_source for one in scenes),
        "track_angle": mosaic.middle_scene(scenes).track_angle,
        "destripe": "on" if request.destripe else "off",
        "landsat_pixel_size": ratio * transform.a,
    }
    if any(one.simulated for one in scenes):
        ds.attrs |= SIMULATED_ATTRS
    if len(scenes) > 1:
        ds.attrs["mosaic"] = mosaic.described(scenes)
    # Landsat's retrievals hold over land as well, so land is flagged but keeps its temperature.
    ds = masked_scene(with_crs(ds, frame.crs), masks, scenes[0].name, keep_land=True)
    cloud_mask = min((one.cloud_mask for one in scenes), key=CLOUD_SETTINGS.index)
    return ds.assign_attrs(grid_settings(masks, cloud_mask), source=names_of(sources))


def _is_band(path: Path) -> bool:
    match = LANDSAT_ID.match(path.name)
    ending = path.name[match.end() :].upper() if match else ""
    if not re.fullmatch(rf"_({_BANDS})\.TIFF?", ending):
        return False
    return not re.search(r"B1[01]\.", ending) or holds_counts(path)


def recognise(path: Path, form: str) -> Source | None:
    if form in ("hdf4", "hdf5", "zarr"):
        return None
    if form == "tar" or "_MTL." in path.name.upper() or _is_band(path):
        return Source(path, _KIND)
    return None


_KIND = Kind(
    "landsat",
    open_landsat,
    options=("cloud_mask", "land_mask", "destripe", "landsat_pixel_size"),
    several_files=True,
)
SENSOR = Sensor(recognise, products="Landsat 8 or 9")
