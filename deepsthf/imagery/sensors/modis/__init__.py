"""MODIS swaths: MOD021KM radiances and MOD29 temperature, with MOD03 and MOD35. MYD likewise."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.errors import InputError
from deepsthf.formats.hdfeos import read_header
from deepsthf.formats.safe_open import open_hdf4, read_sds
from deepsthf.geo.scan_geometry import expand_tie_points, expand_zenith
from deepsthf.imagery.companions import Overpass, stamped
from deepsthf.imagery.reader_protocol import Companion, Kind, OwnUNet, Sensor, Source, is_simulated
from deepsthf.imagery.sensors.modis.bands import read_bands
from deepsthf.imagery.swath import SWATH_OPTIONS, Scanner, Swath, zenith_from_positions
from deepsthf.temperature.split_window import ANGLE_OPTION, MODIS_SOURCE, modis_temperature
from deepsthf.variables import Flag, flag_where

OCEAN_CODES = (0, 6, 7)  # shallow, moderate and deep, in the land and sea masks
_POLAR_ALTITUDE = 725e3  # m


def _positions(file: Any, path: Path) -> tuple[np.ndarray, np.ndarray]:
    latitude, longitude = (read_sds(file, path, name)[0] for name in ("Latitude", "Longitude"))
    good = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return np.where(good, latitude, np.nan), np.where(good, longitude, np.nan)


def _geolocation(overpass: Overpass, expand: bool = True) -> tuple[np.ndarray, ...]:
    """Latitude, longitude and zenith: from MOD03, else from the image's own 5 km tie points."""
    path = overpass.companion("modis_geo") or overpass.image.path
    with open_hdf4(path) as file:
        latitude, longitude = _positions(file, path)
        zenith = None
        if "SensorZenith" in file.datasets():
            raw, attrs = read_sds(file, path, "SensorZenith")
            zenith = np.where(raw >= 0, raw * np.float32(attrs.get("scale_factor", 0.01)), np.nan)
    if not expand:
        return latitude, longitude
    rows, columns = overpass.image.shape
    if latitude.shape != (rows, columns):
        if columns != 1354 or rows % 10 or latitude.shape != (rows // 5, 271):
            raise InputError(
                f"{path.name} is cut to {rows} x {columns} pixels, and its 5 km geolocation needs "
                "whole scans. Give the matching MOD03, or download the whole granule."
            )
        latitude, longitude = expand_tie_points(latitude, longitude, zenith)
        zenith = None if zenith is None else expand_zenith(zenith)
    if zenith is None:
        zenith = zenith_from_positions(latitude, longitude, _POLAR_ALTITUDE)
    return latitude, longitude, zenith


def positions(overpass: Overpass, every_pixel: bool) -> tuple[np.ndarray, ...]:
    return _geolocation(overpass, every_pixel)[:2]


def _land(overpass: Overpass) -> np.ndarray | None:
    if path := overpass.companion("modis_geo"):
        with open_hdf4(path) as file:
            if "Land/SeaMask" in file.datasets():
                code = read_sds(file, path, "Land/SeaMask")[0]
                return ~np.isin(code, OCEAN_CODES) & (code < 8)
    return None


def read_radiances(overpass: Overpass, split_window_angle: str = "scan") -> Swath:
    bands = read_bands(overpass.image.path)
    latitude, longitude, zenith = _geolocation(overpass)
    land, cloud = _land(overpass), None
    if mask := overpass.companion("modis_cloud"):
        # Not through Satpy, which ignores the bit that says whether the mask was determined.
        with open_hdf4(mask) as file:
            byte = read_sds(file, mask, "Cloud_Mask", 0)[0].astype(np.uint8)
        determined, confidence = (byte & 1) > 0, byte >> 1 & 3
        cloud = ~determined | (confidence < 2)
        land = byte >> 6 > 0 if land is None else land
    temperature = modis_temperature(bands["31"], bands["32"], zenith, latitude, split_window_angle)
    swath = Swath(temperature, latitude, longitude, zenith, bands["31"], cloud, land)
    return replace(swath, band_difference=bands["31"] - bands["32"])


def unpack_ice_temperature(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Temperature (K) and flags of MOD29 and VNP30, which store codes among their values."""

    def coded(*codes: int) -> np.ndarray:
        return np.isin(raw, [*codes, *(100 * code for code in codes)])

    flag = flag_where(coded(50), Flag.CLOUD) | flag_where(coded(25, 37), Flag.LAND)
    flag |= flag_where(coded(39), Flag.OUTSIDE_PACK)
    return np.where((raw >= 21000) & (raw <= 31300), raw * np.float32(0.01), np.nan), flag


def read_ice_temperature(overpass: Overpass) -> Swath:
    path = overpass.image.path
    with open_hdf4(path) as file:
        temperature, flag = unpack_ice_temperature(
            read_sds(file, path, "Ice_Surface_Temperature")[0]
        )
    latitude, longitude, zenith = _geolocation(overpass)
    return Swath(temperature, latitude, longitude, zenith, land=(flag & Flag.LAND) > 0, flag=flag)


def _named(product: str, image: Source) -> str:
    prefix = "MYD" if image.platform == "Aqua" else "MOD"
    return stamped(prefix + product, image)


_RADIANCES = Scanner(
    sensor="modis",
    rows_per_scan=10,
    pixel_size=1000.0,
    temperature_source=MODIS_SOURCE,
    read=read_radiances,
    has_split_window=True,
    positions=positions,
    has_brightness=True,
    cloud_companion=("modis_cloud", "MOD35"),
)
_ICE_TEMPERATURE = Scanner(
    sensor="modis",
    rows_per_scan=10,
    pixel_size=1000.0,
    temperature_source="MOD29 ice surface temperature",
    read=read_ice_temperature,
    positions=positions,
    has_cloud_mask=True,
    fixed_masks={"cloud_mask": "strict", "land_mask": "on"},
)
_MOD03 = Companion("modis_geo", partial(_named, "03"), name_says_platform=True)
_MOD35 = Companion("modis_cloud", partial(_named, "35"), name_says_platform=True)
_L1B = Kind(
    "modis_l1b",
    _RADIANCES.open,
    (_MOD03, _MOD35),
    (*SWATH_OPTIONS, ANGLE_OPTION),
    overpass=True,
    gives_band=True,
    rank=1,
)
_MOD29 = Kind("modis_ist", _ICE_TEMPERATURE.open, (_MOD03,), ("max_zenith",), overpass=True)
# By a product's name after MOD or MYD: its kind, and the dataset that it must hold.
_PRODUCTS = {
    "021KM": (_L1B, "EV_1KM_Emissive"),
    "03": (Kind("modis_geo"), "Latitude"),
    "35_L2": (Kind("modis_cloud"), "Cloud_Mask"),
    "29": (_MOD29, "Ice_Surface_Temperature"),
}


def recognise_among(
    products: Mapping[str, tuple[Kind, str]], path: Path, form: str
) -> Source | None:
    if form != "hdf4":
        return None
    header = read_header(path)
    found = products.get(header.product[3:])
    if found is None and not header.metadata and not header.product.startswith(("MOD", "MYD")):
        # Every product has a Latitude, so that tells nothing.
        telling = header.shapes.keys() - {"Latitude"}
        found = next((entry for entry in products.values() if entry[1] in telling), None)
    if found is None:
        return None
    kind, dataset = found
    platform = "Aqua" if header.product.startswith("MYD") else "Terra"
    simulated = is_simulated(header.attrs)
    return Source(path, kind, platform, header.time, header.image_shape(dataset), simulated)


SENSOR = Sensor(
    partial(recognise_among, _PRODUCTS),
    products="MOD021KM or MYD021KM (with MOD03 and MOD35 if you have them), or MOD29",
    names=r"M[OY]D\d\d.*\.nc",
    name="modis",
    unet=OwnUNet("unet-modis", blur=(0.3, 0.5), most_noise=0.2, most_growth=3.5),
    scans=True,
)
