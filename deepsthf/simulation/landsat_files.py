"""Writing a Landsat 8 Collection 2 level 1 scene in its true layout."""

from pathlib import Path

import numpy as np
import rasterio

from deepsthf.imagery.reader_protocol import SIMULATED
from deepsthf.temperature.split_window import ICE_EMISSIVITY, WATER_EMISSIVITY, landsat_temperature

PIXEL = 30.0
_PLANCK = {10: (774.8853, 1321.0789), 11: (480.8883, 1201.1442)}
_GAIN, _BIAS, _SUN = 3.342e-4, 0.1, 20.0
_BAND_DIFFERENCE = 0.3  # K
_CLEAR, _CLOUD = 21824, 22280  # values of QA_PIXEL


def write_landsat(
    folder: Path,
    temperature: np.ndarray,
    time: np.datetime64,
    corner: tuple[float, float],
    epsg: int = 32606,
    cloud: np.ndarray | None = None,
) -> Path:
    """`temperature` (K) is at 30 m, with its top left `corner` at (x, y). Returns the MTL file."""
    start = time.astype("M8[s]").item()
    name = f"LC08_L1GT_071006_{start:%Y%m%d}_{start:%Y%m%d}_02_T2"
    water, bt10 = temperature > 270, temperature.astype(np.float64)
    for _ in range(3):
        ice, sea = (
            landsat_temperature(bt10, bt10 - _BAND_DIFFERENCE, e)
            for e in (ICE_EMISSIVITY, WATER_EMISSIVITY)
        )
        bt10 = bt10 + temperature - np.where(water, sea, ice)
    bands = {
        f"B{n}": (k1 / np.expm1(k2 / (bt10 - _BAND_DIFFERENCE * (n - 10))) - _BIAS) / _GAIN
        for n, (k1, k2) in _PLANCK.items()
    }
    bands["B5"] = (np.where(water, 0.03, 0.7) * np.sin(np.radians(_SUN)) + 0.1) / 2e-5
    bands["QA_PIXEL"] = np.where(
        False if cloud is None else cloud, _CLOUD, np.full(water.shape, _CLEAR)
    )
    rows, columns = temperature.shape
    transform = rasterio.Affine(PIXEL, 0, corner[0], 0, -PIXEL, corner[1])
    layout = {"width": columns, "height": rows, "count": 1, "dtype": "uint16"}
    place = {"crs": f"EPSG:{epsg}", "transform": transform}
    for band, counts in bands.items():
        with rasterio.open(folder / f"{name}_{band}.TIF", "w", "GTiff", **layout, **place) as file:
            file.write(np.nan_to_num(np.rint(counts)).astype(np.uint16), 1)
    values: dict[str, object] = {
        "ORIGIN": f'"{SIMULATED}"',
        "SPACECRAFT_ID": '"LANDSAT_8"',
        "WRS_ROW": 6,
        "DATE_ACQUIRED": f"{start:%Y-%m-%d}",
        "SCENE_CENTER_TIME": f'"{start:%H:%M:%S}.0000000Z"',
        "SUN_ELEVATION": _SUN,
    }
    for which, index in (("UL", (0.5, 0.5)), ("LR", (columns - 0.5, rows - 0.5))):
        values |= {
            f"CORNER_{which}_PROJECTION_{axis}_PRODUCT": start + sign * PIXEL * i
            for axis, start, sign, i in zip("XY", corner, (1, -1), index, strict=True)
        }
    values |= {"REFLECTANCE_MULT_BAND_5": 2e-5, "REFLECTANCE_ADD_BAND_5": -0.1}
    for n, (k1, k2) in _PLANCK.items():
        values |= {
            f"RADIANCE_MULT_BAND_{n}": _GAIN,
            f"RADIANCE_ADD_BAND_{n}": _BIAS,
            f"K1_CONSTANT_BAND_{n}": k1,
            f"K2_CONSTANT_BAND_{n}": k2,
        }
    lines = [
        "GROUP = LANDSAT_METADATA_FILE",
        *(f"  {key} = {value}" for key, value in values.items()),
        "END_GROUP = LANDSAT_METADATA_FILE",
        "END",
    ]
    path = folder / f"{name}_MTL.txt"
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
    return path
