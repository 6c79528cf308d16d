"""Writing VIIRS band I5, its geolocation and its ice temperature product in NASA's layout."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS
from deepsthf.simulation.orbit import Orbit
from deepsthf.simulation.sensor import SimulatedSensor

PREFIXES = {"Suomi-NPP": "VNP", "JPSS-1": "VJ1", "JPSS-2": "VJ2"}  # by the files' `platform`
_COLDEST, _STEP = 150.0, 0.003  # K, of the table from counts to brightness temperature
_BOW_TIE, _NIGHT, _NIGHT_CLOUD = 65533, 3, 4
_IMAGE = ("number_of_lines", "number_of_pixels")
Groups = Mapping[str, Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]]


def band_orbit(scans: int, columns: int, **place: float) -> Orbit:
    """Where I5 looks near nadir. Further out, the real instrument keeps its pixels smaller."""
    return Orbit(scans, rows_per_scan=32, columns=columns, pixel=375.0, altitude=845e3, **place)


def product_orbit(band: Orbit) -> Orbit:
    return replace(band, rows_per_scan=16, columns=band.columns // 2, pixel=750.0)


def _write(
    folder: Path, product: str, orbit: Orbit, time: np.datetime64, platform: str, groups: Groups
) -> Path:
    import netCDF4

    start = time.astype("M8[s]").item()
    path = folder / f"{PREFIXES[platform]}{product}.{start:A%Y%j.%H%M}.002.{start:%Y%j}235959.nc"
    attrs = dict.fromkeys(("time_coverage_start", "time_coverage_end"), f"{start:%FT%T}.000Z")
    attrs |= {"platform": platform, "instrument": "VIIRS", "DayNightFlag": "Night"}
    attrs |= dict.fromkeys(("startDirection", "endDirection"), "Descending")
    sizes = {"number_of_scans": orbit.scans, "number_of_LUT_values": 65536}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attrs | SIMULATED_ATTRS | {"orbit_number": 1})
        for name, size in (sizes | dict(zip(_IMAGE, orbit.shape, strict=True))).items():
            file.createDimension(name, size)
        for group, variables in groups.items():
            for name, (values, described) in variables.items():
                dims = _IMAGE if values.ndim == 2 else ("number_of_LUT_values",)
                variable = file.createVariable(f"/{group}/{name}", values.dtype, dims)
                variable[:] = values
                variable.setncatts(described)
    return path


def _positions(orbit: Orbit) -> dict[str, tuple[np.ndarray, Mapping[str, Any]]]:
    latitude, longitude, zenith = orbit.look()
    return {
        "latitude": (latitude.astype("f4"), {}),
        "longitude": (longitude.astype("f4"), {}),
        "sensor_zenith": (np.rint(100 * zenith).astype("i2"), {"scale_factor": np.float32(0.01)}),
    }


def write_band(
    folder: Path, orbit: Orbit, time: np.datetime64, kelvin: np.ndarray, platform: str = "JPSS-1"
) -> Path:
    """An 02IMG with its 03IMG. NaN marks a pixel that is deleted where scans overlap."""
    levels = np.arange(65536)
    table = np.where(levels < 65528, _COLDEST + levels * _STEP, -999.9).astype("f4")
    counts = np.nan_to_num(np.rint((kelvin - _COLDEST) / _STEP), nan=_BOW_TIE).astype("u2")
    scaling = {"scale_factor": np.float32(2e-4), "add_offset": np.float32(0)}
    limits = {"valid_min": np.float32(150), "valid_max": np.float32(380)}
    band: dict[str, Any] = {
        "I05": (counts, {"units": "Watts/m^2/micrometer/steradian", **scaling}),
        "I05_brightness_temperature_lut": (table, limits),
    }
    _write(folder, "03IMG", orbit, time, platform, {"geolocation_data": _positions(orbit)})
    return _write(folder, "02IMG", orbit, time, platform, {"observation_data": band})


def write_ice_product(
    folder: Path,
    orbit: Orbit,
    time: np.datetime64,
    raw: np.ndarray,
    quality: np.ndarray,
    platform: str = "JPSS-1",
) -> Path:
    """A VJ130 or its like, from hundredths of a kelvin or codes, and its IST_Basic_QA."""
    images: dict[str, Any] = {
        "IST": (raw.astype("u2"), {"scale_factor": np.float32(0.01)}),
        "IST_Basic_QA": (quality.astype("u1"), {}),
    }
    positions = {name: one for name, one in _positions(orbit).items() if name != "sensor_zenith"}
    groups = {"IST_Data": images, "Geolocation_Data": positions}
    return _write(folder, "30", orbit, time, platform, groups)


def write_viirs(
    folder: Path,
    time: np.datetime64,
    rng: np.random.Generator,
    surface: np.ndarray,
    cloud: np.ndarray | None = None,
) -> tuple[Path, Path]:
    """NOAA-20's I5 and ice product over a `surface` (K) of 100 m cells, with `cloud` (K or NaN).

    The surface is cut to whole scans of 12 km. I5 is 1 K too cold, and 3 % short of the contrast.
    """
    orbit = band_orbit(surface.shape[0] // 120, surface.shape[1] // 15 * 4)
    box = np.s_[: 120 * orbit.scans, : orbit.columns // 4 * 15]
    is_cloud = np.zeros(surface.shape, bool) if cloud is None else np.isfinite(cloud)
    top = (surface if cloud is None else np.where(is_cloud, cloud, surface))[box]
    ice = np.median(top)
    # I5's small pixels are noisier than the product's bands.
    band = SimulatedSensor(noise=0.3).observe(rng, ice - 1 + 0.97 * (top - ice), (3.75, 3.75))
    product = SimulatedSensor().observe(rng, top, (7.5, 7.5))
    flagged = SimulatedSensor().blur(is_cloud[box].astype("f4"), (7.5, 7.5)) > 0.02
    images = np.rint(100 * product), np.where(flagged, _NIGHT_CLOUD, _NIGHT)
    ice_product = write_ice_product(folder, product_orbit(orbit), time, *images)
    return write_band(folder, orbit, time, band), ice_product
