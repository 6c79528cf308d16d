"""VIIRS swaths: band I5 from NASA L1B or NOAA SDR files, and the ice temperature products."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.images import repeat
from deepsthf.errors import InputError, NotImagery
from deepsthf.formats.containers import open_hdf5, text
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.safe_open import check_size, read_with_satpy
from deepsthf.imagery.companions import Overpass, assemble, stamped
from deepsthf.imagery.reader_protocol import (
    Companion,
    Kind,
    OwnUNet,
    Request,
    Sensor,
    Source,
    is_simulated,
)
from deepsthf.imagery.sensors.modis import unpack_ice_temperature
from deepsthf.imagery.sensors.viirs.offset import FINER, surface_temperature
from deepsthf.imagery.swath import STAND_IN, SWATH_OPTIONS, Scanner, Swath, zenith_from_positions
from deepsthf.inputs.units import parse_time
from deepsthf.variables import Flag, flag_where

_POLAR_ALTITUDE = 845e3  # m
_PLATFORMS = {"NP": "Suomi-NPP", "1": "NOAA-20", "20": "NOAA-20", "2": "NOAA-21", "21": "NOAA-21"}
_GEOLOCATION = {
    "geolocation_data": ("latitude", "longitude", "sensor_zenith"),
    "Geolocation_Data": ("latitude", "longitude", "sensor_zenith"),
    "All_Data/VIIRS-IMG-GEO-TC_All": ("Latitude", "Longitude", "SatelliteZenithAngle"),
    "All_Data/VIIRS-IMG-GEO_All": ("Latitude", "Longitude", "SatelliteZenithAngle"),
}
# Satpy goes by file names, so an L1B file is shown to it under a standard one.
_L1B_NAME = "VNP02IMG.A2000001.0000.002.2000001000000.nc"
_SDR = "VIIRS-I5-SDR"
_FIRST_CODE = 65528  # counts from here up say why there is no value
_PRODUCT = "viirs_ist"
_BAND_ROWS = 32  # in a scan


def _geolocation(overpass: Overpass, stride: int = 1) -> tuple[np.ndarray, ...]:
    path = next((one for one in overpass.companions if one.is_companion), overpass.image).path
    with open_hdf5(path) as file:
        group = next((name for name in _GEOLOCATION if name in file), None)
        if group is None:
            raise InputError(
                f"{path.name} has no geolocation. Put its VNP03IMG, VJ103IMG, VJ203IMG or "
                "GITCO file beside it, or pass both."
            )
        found = [file[group][name] for name in _GEOLOCATION[group] if name in file[group]]
        for dataset in found:
            check_size(path, dataset.shape)
        latitude, longitude, *zenith = (_scaled(dataset, stride) for dataset in found)
    # In place, since each image of a granule is 165 MB.
    bad = ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))
    latitude[bad] = longitude[bad] = np.nan
    if not zenith:
        return latitude, longitude, zenith_from_positions(latitude, longitude, _POLAR_ALTITUDE)
    zenith[0][(zenith[0] < 0) | (zenith[0] > 180)] = np.nan
    return latitude, longitude, zenith[0]


def _scaled(dataset: Any, stride: int) -> np.ndarray:
    scale = np.ravel(dataset.attrs.get("scale_factor", 1))[0]
    values = dataset[::stride].astype(np.float32, copy=False)
    values *= np.float32(scale)
    return values


def positions(overpass: Overpass, every_pixel: bool) -> tuple[np.ndarray, ...]:
    return _geolocation(overpass, 1 if every_pixel else 13)[:2]


def read_band(overpass: Overpass) -> Swath:
    path = overpass.image.path
    if overpass.image.kind == "viirs_sdr":
        band = _read_sdr(path)
    else:
        band = read_with_satpy("viirs_l1b", {_L1B_NAME: path}, ["I05"])["I05"]
    band = band.astype(np.float32, copy=False)
    latitude, longitude, zenith = _geolocation(overpass)
    if band.shape != latitude.shape:
        raise InputError(f"{path.name} and its geolocation differ in scans. Download both again.")
    if (product := overpass.companion(_PRODUCT)) is None:
        return Swath(band, latitude, longitude, zenith, band)
    coarse, flag, cloud = _read_product(product)
    cloud |= (flag & Flag.CLOUD) > 0
    temperature = surface_temperature(band, coarse, ~cloud & (flag == 0))
    # Where the product has no value and gives no reason, nothing is known of cloud.
    flag |= flag_where(np.isnan(coarse) & (flag == 0), Flag.MISSING)
    land, cloud = (repeat(mask, FINER) for mask in ((flag & Flag.LAND) > 0, cloud))
    flag = repeat(flag & np.uint16(Flag.MISSING | Flag.OUTSIDE_PACK | Flag.CLOUD), FINER)
    return Swath(temperature, latitude, longitude, zenith, band, cloud, land, flag)


def _read_sdr(path: Path) -> np.ndarray:
    """Kelvins in the rows that they are stored in, which are those of the geolocation.

    A granule of 47 scans keeps a slot of 48. Satpy reads on as if it did not, and drops the end.
    """
    with open_hdf5(path) as file:
        counts = file[f"All_Data/{_SDR}_All/BrightnessTemperature"][:]
        factors = file[f"All_Data/{_SDR}_All/BrightnessTemperatureFactors"][:].reshape(-1, 2)
        described = file[f"Data_Products/{_SDR}"]
        count = np.ravel(described[f"{_SDR}_Aggr"].attrs["AggregateNumberGranules"])[0]
        granules = [described[f"{_SDR}_Gran_{number}"] for number in range(int(count))]
        scans = [np.ravel(granule.attrs["N_Number_Of_Scans"])[0] for granule in granules]
    rows = _BAND_ROWS * np.array(scans, int)
    if rows.sum() != len(counts):
        rows[:] = len(counts) // len(rows)
    if rows.sum() != len(counts) or len(factors) < len(rows):
        raise InputError(f"{path.name} does not hold the granules it lists. Download it again.")
    factors = np.where(factors > -999, factors, np.nan).astype(np.float32)
    gain, offset = factors[: len(rows)].repeat(rows, axis=0).T
    kelvin = counts * gain[:, None]
    kelvin += offset[:, None]
    kelvin[counts >= _FIRST_CODE] = np.nan
    return kelvin


def _read_product(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Temperature (K), flags, and the cloud under which there is a temperature all the same."""
    with open_hdf5(path) as file:
        temperature, flag = unpack_ice_temperature(file["IST_Data/IST"][:])
        quality = file["IST_Data/IST_Basic_QA"][:]
    flag |= flag_where(np.isin(quality, (237, 253)), Flag.LAND)
    flag |= flag_where(np.isin(quality, (6, 254)), Flag.MISSING)  # poor, and bow-tie rows
    return temperature, flag, np.isin(quality, (2, 4))


def read_ice_temperature(overpass: Overpass) -> Swath:
    temperature, flag, cloud = _read_product(overpass.image.path)
    latitude, longitude, zenith = _geolocation(overpass)
    land = (flag & Flag.LAND) > 0
    return Swath(temperature, latitude, longitude, zenith, None, cloud, land, flag)


_BAND = Scanner(
    sensor="viirs",
    rows_per_scan=_BAND_ROWS,
    pixel_size=375.0,
    temperature_source=f"VIIRS I5 {STAND_IN}",
    read=read_band,
    positions=positions,
    has_brightness=True,
    deletes_rows=True,
    cloud_companion=(_PRODUCT, "VNP30, VJ130 or VJ230"),
)
_ICE_TEMPERATURE = Scanner(
    sensor="viirs",
    rows_per_scan=16,
    pixel_size=750.0,
    temperature_source="VIIRS ice surface temperature (VNP30, VJ130 or VJ230)",
    read=read_ice_temperature,
    positions=positions,
    deletes_rows=True,
    has_cloud_mask=True,
    fixed_masks={"land_mask": "on"},
)


_WITH_PRODUCT = replace(
    _BAND,
    temperature_source="VIIRS I5, offset to the ice surface temperature product",
    has_cloud_mask=True,
)


def _open_band(sources: Sequence[Source], request: Request) -> xr.Dataset:
    overpass = assemble(sources[0], sources[1:])
    scanner = _WITH_PRODUCT if overpass.companion(_PRODUCT) else _BAND
    return scanner.open(overpass.sources, request)


def _band(name: str, geolocation: str, prefix: str, rank: int) -> Kind:
    companions = (
        Companion(geolocation, partial(stamped, prefix)),
        Companion(_PRODUCT, partial(stamped, r"V(NP|J\d)30"), coarser=FINER),
    )
    return Kind(
        name,
        _open_band,
        companions,
        SWATH_OPTIONS,
        overpass=True,
        gives_band=True,
        look="I5",
        rank=rank,
    )


# By the dataset that tells them.
_KINDS = {
    "observation_data/I05": _band("viirs_l1b", "viirs_geo", r"V\w\w03IMG", rank=2),
    "IST_Data/IST": Kind(
        _PRODUCT,
        _ICE_TEMPERATURE.open,
        options=("max_zenith", "cloud_mask"),
        overpass=True,
        accompanies=True,
    ),
    "geolocation_data/latitude": Kind("viirs_geo"),
    "All_Data/VIIRS-I5-SDR_All/BrightnessTemperature": _band(
        "viirs_sdr", "viirs_sdr_geo", "GITCO|GIMGO", rank=1
    ),
    "All_Data/VIIRS-IMG-GEO-TC_All/Latitude": Kind("viirs_sdr_geo"),
    "All_Data/VIIRS-IMG-GEO_All/Latitude": Kind("viirs_sdr_geo"),
}


def _start(path: Path, file: Any, dataset: str) -> np.datetime64 | None:
    attrs = file.attrs
    if dataset.startswith("All_Data"):
        group = dataset.split("/")[1].removesuffix("_All")
        whole = file[f"Data_Products/{group}/{group}_Aggr"].attrs
        clock = text(whole["AggregateBeginningTime"])[:6]
        return parse_time(f"{text(whole['AggregateBeginningDate'])}T{clock}", path.name)
    for key in ("time_coverage_start", "StartTime"):
        if start := text(attrs.get(key, "")):
            return parse_time(start, path.name)
    if "RangeBeginningDate" in attrs:
        clock = text(attrs.get("RangeBeginningTime", ""))
        return parse_time(f"{text(attrs['RangeBeginningDate'])} {clock}", path.name)
    return time_in_name(path.name)


def _platform(path: Path, attrs: Any) -> str:
    keys = "platform", "Platform_Short_Name", "PlatformShortName", "ShortName"
    stated = next((text(attrs[key]) for key in keys if key in attrs), path.name).upper()
    code = re.search(
        r"NP|(?<=NOAA-)2[01]|(?<=JPSS-)[12]|(?<=J0)[12]|(?<=VJ)[12]|(?<=^J)[12]", stated
    )
    return _PLATFORMS[code[0]] if code else stated


def _is_other_band(file: Any) -> bool:
    """Whether a file holds the 750 m bands or their positions, or an SDR of another band."""
    if any(name.startswith("VIIRS-") for name in file.get("All_Data", ())):
        return not any(dataset in file for dataset in _KINDS)
    if "number_of_scans" in file and "number_of_lines" in file and "IST_Data" not in file:
        return bool(
            len(file["number_of_lines"]) == _BAND_ROWS // FINER * len(file["number_of_scans"])
        )
    return False


def recognise(path: Path, form: str) -> Source | None:
    if form != "hdf5":
        return None
    with open_hdf5(path) as file:
        if _is_other_band(file):
            raise NotImagery(
                f"{path.name} is of VIIRS bands other than I5, for which no split window is "
                "known here. Give 02IMG with 03IMG, SVI05 with GITCO, or VNP30, VJ130 or VJ230."
            )
        for dataset, kind in _KINDS.items():
            if dataset in file:
                shape = file[dataset].shape
                check_size(path, shape)
                start = _start(path, file, dataset)
                is_made = is_simulated({"simulated": text(file.attrs.get("simulated", ""))})
                return Source(path, kind, _platform(path, file.attrs), start, shape, is_made)
    return None


SENSOR = Sensor(
    recognise,
    products="VIIRS band I5, VNP30, VJ130 or VJ230",
    names=r"V(NP|J\d)\d\d.*\.nc",
    name="viirs",
    unet=OwnUNet("unet-viirs", blur=(0.1, 0.35), most_noise=0.4),
    scans=True,
)
