"""What is known of a Landsat scene before its pixels are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.errors import InputError, silenced
from deepsthf.formats.safe_open import reading
from deepsthf.geo.map_axes import transformer
from deepsthf.imagery.reader_protocol import SIMULATED
from deepsthf.imagery.sensors.landsat.bands import cloud_setting, describe
from deepsthf.imagery.sensors.landsat.files import holds_counts, number, read_metadata, scene_files
from deepsthf.inputs.units import parse_time


@dataclass(frozen=True)
class Frame:
    """Where an image's pixels lie."""

    crs: Any
    transform: Any  # from a column and a row to x and y
    shape: tuple[int, ...]


@dataclass(frozen=True)
class LandsatHeader:
    paths: tuple[Path, ...]
    frame: Frame
    time: np.datetime64
    platform: str
    is_level_2: bool
    temperature_source: str
    cloud_mask: str
    track_angle: float
    simulated: bool

    @property
    def name(self) -> str:
        return self.paths[0].name


def read_header(paths: Sequence[Path], masks_cloud: bool) -> LandsatHeader:
    with scene_files(paths) as files:
        metadata, band = read_metadata(files), files.get("ST_B10.TIF") or files["B10.TIF"]
        frame, source = _frame(band), describe(files, metadata)
        cloud_mask = cloud_setting(files, metadata, paths[0].name) if masks_cloud else "none"
    stated = f"{metadata.get('DATE_ACQUIRED')} {metadata.get('SCENE_CENTER_TIME', '')[:8]}"
    return LandsatHeader(
        paths=tuple(paths),
        frame=frame,
        time=parse_time(stated, "Landsat's time"),
        platform=metadata["SPACECRAFT_ID"].title().replace("_", "-"),
        is_level_2="ST_B10.TIF" in files,
        temperature_source=source,
        cloud_mask=cloud_mask,
        track_angle=_track_angle(metadata, frame.crs),
        simulated=metadata.get("ORIGIN") == SIMULATED,
    )


def _track_angle(metadata: dict[str, str], crs: Any) -> float:
    """The track's direction on the map, in degrees clockwise from up."""
    from deepsthf.temperature.destripe import track_azimuth

    corners = [
        [number(metadata, f"CORNER_{c}_PROJECTION_{axis}_PRODUCT") for c in ("UL", "LR")]
        for axis in "XY"
    ]
    x, y = np.mean(corners, 1)
    longitude, latitude = transformer(crs, crs.geodetic_crs).transform(x, y)
    ahead = crs.get_geod().fwd(
        longitude, latitude, track_azimuth(int(number(metadata, "WRS_ROW")), latitude), 1e3
    )
    east, north = transformer(crs.geodetic_crs, crs).transform(*ahead[:2])
    return float((np.degrees(np.arctan2(east - x, north - y)) + 90) % 180 - 90)


def _frame(band: Path) -> Frame:
    """The GeoTIFF's CRS, transform and shape: the MTL's corners are wrong for a cropped scene."""
    import pyproj
    import rasterio

    if not holds_counts(band):
        raise InputError(
            f"{band.name} holds temperatures, not Landsat's counts. Open that file alone."
        )
    with reading(band), silenced(), rasterio.open(band) as file:
        crs, transform, shape = file.crs, file.transform, file.shape
    if not crs or transform.is_identity:
        raise InputError(
            f"{band.name} has no CRS, which a crop may have lost. Crop the original again with a "
            "tool that keeps it, such as gdal_translate."
        )
    if not crs.is_projected or crs.linear_units_factor[1] != 1:
        raise InputError(
            f"{band.name} was warped to a CRS that is not in metres. Give the original."
        )
    return Frame(pyproj.CRS(crs.to_wkt()), transform, shape)
