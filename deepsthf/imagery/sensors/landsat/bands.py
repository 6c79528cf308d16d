"""Surface temperature and cloud, from the bands of a Landsat scene."""

import numpy as np

from deepsthf.errors import InputError, warn
from deepsthf.formats.safe_open import read_with_satpy
from deepsthf.imagery.sensors.landsat.files import QUALITY, Files, has_own_fill, number, read_counts
from deepsthf.imagery.swath import STAND_IN
from deepsthf.temperature import split_window

LOWEST_SUN = 3.0  # degrees; under it, reflectance does not tell water from ice
_BLIND = "unreliable without sunlight"
CLOUD_SETTINGS = ("none", _BLIND, "strict")  # from the weakest mask to the best


def _calibrate(
    files: Files, metadata: dict[str, str], bands: dict[str, str]
) -> dict[str, np.ndarray]:
    """Temperatures (K) and reflectance (%), through Satpy where it reads the scene."""
    level2 = "ST_B10.TIF" in files
    # Satpy takes every grid from the reflective bands, which a scene of TIRS alone lacks.
    if "MTL.XML" in files and "GRID_CELL_SIZE_REFLECTIVE" in metadata:
        craft = metadata["SPACECRAFT_ID"][-1]
        level = "L2SP" if level2 else "L1TP"
        stem = f"LC0{craft}_{level}_001001_20200101_20200101_02_T1"
        named = {f"{stem}_{part}": files[part] for part in bands.values()}
        reader = "oli_tirs_l2_tif" if level2 else "oli_tirs_l1_tif"
        values = read_with_satpy(reader, named | {f"{stem}_MTL.xml": files["MTL.XML"]}, list(bands))
        for band, part in bands.items():
            if has_own_fill(files[part]):  # Satpy knows only Landsat's, which is zero
                values[band][read_counts(files[part]) == 0] = np.nan
        return values
    values = {}
    for band, part in bands.items():
        key = "REFLECTANCE_{}_BAND_5" if band == "B5" else f"RADIANCE_{{}}_BAND_{band[1:]}"
        key = "TEMPERATURE_{}_BAND_ST_B10" if part.startswith("ST") else key
        counts = read_counts(files[part])
        scaled = np.where(counts > 0, counts, np.float32(np.nan))
        scaled = scaled * number(metadata, key.format("MULT")) + number(metadata, key.format("ADD"))
        if key.startswith("RADIANCE"):
            k1, k2 = (number(metadata, f"K{i}_CONSTANT_BAND_{band[1:]}") for i in (1, 2))
            scaled = k2 / np.log(k1 / scaled + 1)
        values[band] = 100 * scaled if band == "B5" else scaled
    return values


def _sun(metadata: dict[str, str]) -> float:
    """Elevation in degrees. A scene of TIRS alone has no use for sunlight."""
    return -90.0 if metadata.get("SENSOR_ID") == "TIRS" else number(metadata, "SUN_ELEVATION")


def read_temperature(files: Files, metadata: dict[str, str]) -> np.ndarray:
    if "ST_B10.TIF" in files:
        return _calibrate(files, metadata, {"B10": "ST_B10.TIF"})["B10"]
    sun = _sun(metadata)
    names = [
        band
        for band in ("B10", "B11", "B5")
        if f"{band}.TIF" in files and (band != "B5" or sun > LOWEST_SUN)
    ]
    bands = _calibrate(files, metadata, {band: f"{band}.TIF" for band in names})
    if len({image.shape for image in bands.values()}) > 1:
        raise InputError(
            f"The bands of {files['B10.TIF'].name} differ in size. Crop them all alike."
        )
    if "B11" not in bands:
        return bands["B10"]
    temperature = split_window.landsat_temperature(
        bands["B10"], bands["B11"], split_window.ICE_EMISSIVITY
    )
    if "B5" in bands:
        water = bands["B5"] < 100 * split_window.WATER_REFLECTANCE * np.sin(np.radians(sun))
        thermal = bands["B10"][water], bands["B11"][water]
        temperature[water] = split_window.landsat_temperature(
            *thermal, split_window.WATER_EMISSIVITY
        )
    return temperature


def read_cloud(files: Files, shape: tuple[int, ...]) -> np.ndarray:
    part = next((part for part in QUALITY if part in files), None)
    if part is None:
        return np.zeros(shape, bool)
    bits = np.nan_to_num(read_counts(files[part])).astype(np.uint16)
    if part == "QA_PIXEL.TIF":
        cloud = (bits & 0b1110) > 0  # cloud, cirrus, and the margin around cloud
    else:
        sure_of_cirrus = (bits >> 11 & 0b11) == 0b11
        cloud = sure_of_cirrus | ((bits & 0b10000) > 0)
    if cloud.shape != shape:
        raise InputError(f"{files[part].name} differs in size from the bands. Crop them all alike.")
    return cloud


def cloud_setting(files: Files, metadata: dict[str, str], name: str) -> str:
    """How far the scene's cloud is masked, with a warning unless that is well."""
    if not files.keys() & set(QUALITY):
        warn(f"{name} comes without QA_PIXEL, so cloud is not masked. Add that band.")
        return "none"
    if _sun(metadata) <= LOWEST_SUN:
        warn(
            f"{name} has no sunlit bands, which Landsat's cloud test needs, so warm cloud can "
            "pass for leads. Look at the image, and cut cloud out with bbox=."
        )
        return _BLIND
    return "strict"


def describe(files: Files, metadata: dict[str, str]) -> str:
    if "ST_B10.TIF" in files:
        return "Landsat level 2 surface temperature"
    if "B11.TIF" not in files:
        warn("The Landsat scene has no B11, so band 10's brightness temperature stands in.")
        return f"Landsat band 10 {STAND_IN}"
    source = f"split window of Du et al. (2015), ice emissivity {split_window.ICE_EMISSIVITY}"
    if "B5.TIF" in files and _sun(metadata) > LOWEST_SUN:
        return f"{source}, water emissivity {split_window.WATER_EMISSIVITY}"
    warn(
        "The Landsat scene has no sunlit B5, so ice emissivity is used everywhere: water reads "
        "about 1.4 K cold."
    )
    return source
