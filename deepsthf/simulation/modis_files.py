"""Writing MOD021KM, MOD35 and MOD09GA files in their true HDF4 layout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyhdf.SD import SD, SDC

from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS
from deepsthf.imagery.sensors.modis.bands import BANDS
from deepsthf.simulation.orbit import Orbit
from deepsthf.temperature.split_window import modis_temperature

_REFLECTIVE = {
    "EV_250_Aggr1km_RefSB": "1,2",
    "EV_500_Aggr1km_RefSB": "3,4,5,6,7",
    "EV_1KM_RefSB": "8,9,10,11,12,13lo,13hi,14lo,14hi,15,16,17,18,19,26",
}
_EMISSIVE = "20,21,22,23,24,25,27,28,29,30,31,32,33,34,35,36"
_SCALE, _OFFSET = 7e-4, 1600.0
_BAND_DIFFERENCE = 0.4  # K
TILE_PIXEL = 463.3127  # m

Fields = Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]


def _odl(kind: str, name: str, body: str) -> str:
    return f"{kind} = {name}\n{body}END_{kind} = {name}\n"


def core_metadata(product: str, time: np.datetime64) -> str:
    def values(**given: str) -> str:
        return "".join(
            _odl("OBJECT", key, f'NUM_VAL = 1\nVALUE = "{value}"\n') for key, value in given.items()
        )

    date, clock = str(time.astype("M8[us]")).split("T")
    groups = _odl("GROUP", "COLLECTIONDESCRIPTIONCLASS", values(SHORTNAME=product))
    groups += _odl(
        "GROUP", "RANGEDATETIME", values(RANGEBEGINNINGDATE=date, RANGEBEGINNINGTIME=clock)
    )
    return _odl("GROUP", "INVENTORYMETADATA", groups) + "END\n"


def write_hdf4(
    folder: Path, product: str, time: np.datetime64, fields: Fields, **attrs: str
) -> Path:
    start = time.astype("M8[s]").item()
    path = folder / f"{product}.{start:A%Y%j.%H%M}.061.{start:%Y%j}235959.hdf"
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    try:
        header = {"CoreMetadata.0": core_metadata(product, time), **SIMULATED_ATTRS, **attrs}
        for key, value in header.items():
            setattr(file, key, value)
        for name, (values, described) in fields.items():
            dataset = file.create(name, getattr(SDC, values.dtype.name.upper()), values.shape)
            dataset.setcompress(SDC.COMP_DEFLATE, 1)
            dataset[:] = np.ascontiguousarray(values)
            for key, value in described.items():
                setattr(dataset, key, value)
            dataset.endaccess()
    finally:
        file.end()
    return path


def geolocation_fields(
    orbit: Orbit, index: Any = np.s_[2::5, 2::5], zenith_name: str = "SensorZenith"
) -> Fields:
    """The positions and the zenith angle, by default at the 5 km tie points."""
    latitude, longitude, zenith = (image[index] for image in orbit.look())
    return {
        "Latitude": (latitude.astype(np.float32), {"units": "degrees"}),
        "Longitude": (longitude.astype(np.float32), {"units": "degrees"}),
        zenith_name: (
            np.rint(100 * zenith).astype(np.int16),
            {"units": "degrees", "scale_factor": 0.01},
        ),
    }


def _counts(kelvin: np.ndarray, wavenumber: float, slope: float, intercept: float) -> np.ndarray:
    microns = 1e4 / wavenumber
    radiance = 1.191044e8 / (
        microns**5 * np.expm1(14387.69 / (microns * (slope * kelvin + intercept)))
    )
    return np.nan_to_num(np.rint(radiance / _SCALE + _OFFSET), nan=65535).astype(np.uint16)


def write_radiances(
    folder: Path,
    orbit: Orbit,
    time: np.datetime64,
    temperature: np.ndarray,
    prefix: str = "MOD",
    band_difference: np.ndarray | float = _BAND_DIFFERENCE,
) -> Path:
    """A night-time MOD021KM whose split window gives `temperature` (K)."""
    latitude, _, zenith = orbit.look()
    bt31 = temperature - 1.0
    for _ in range(3):
        bt31 = (
            bt31 + temperature - modis_temperature(bt31, bt31 - band_difference, zenith, latitude)
        )
    fields = dict(geolocation_fields(orbit))
    for name, bands in {**_REFLECTIVE, "EV_1KM_Emissive": _EMISSIVE}.items():
        count = bands.count(",") + 1
        counts = np.full((count, *orbit.shape), 65535, np.uint16)
        if bands == _EMISSIVE:
            for band, kelvin in (("31", bt31), ("32", bt31 - band_difference)):
                counts[bands.split(",").index(band)] = _counts(kelvin, *BANDS[band])
        scaling = {"radiance_scales": [_SCALE] * count, "radiance_offsets": [_OFFSET] * count}
        fields[name] = counts, {"band_names": bands, "valid_range": [0, 32767], **scaling}
        fields[f"{name}_Uncert_Indexes"] = np.zeros(counts.shape, np.uint8), {}
    return write_hdf4(folder, f"{prefix}021KM", time, fields)


def write_cloud_mask(
    folder: Path, orbit: Orbit, time: np.datetime64, cloud: np.ndarray, prefix: str = "MOD"
) -> Path:
    """A MOD35 over water: determined everywhere, and confidently clear but for `cloud`."""
    mask = np.zeros((6, *orbit.shape), np.int8)
    mask[0] = np.where(cloud, 0b001, 0b111)
    fields = {
        **geolocation_fields(orbit, np.s_[2::5, 2:1350:5], "Sensor_Zenith"),
        "Cloud_Mask": (mask, {}),
    }
    return write_hdf4(folder, f"{prefix}35_L2", time, fields)


def write_reflectance(
    folder: Path,
    bands: np.ndarray,
    corner: tuple[float, float],
    state: np.ndarray,
    time: np.datetime64,
) -> Path:
    """A MOD09GA tile, from its top left `corner` (m). The `state` flags are at 1 km."""
    rows, columns = bands.shape[1:]
    far = corner[0] + TILE_PIXEL * columns, corner[1] - TILE_PIXEL * rows
    structure = f"UpperLeftPointMtrs=({corner[0]:f},{corner[1]:f})\n"
    structure += f"LowerRightMtrs=({far[0]:f},{far[1]:f})\n"
    fields = {
        f"sur_refl_b0{number}_1": (np.rint(1e4 * band).astype(np.int16), {"scale_factor": 1e4})
        for number, band in enumerate(bands, 1)
    }
    fields["state_1km_1"] = state.astype(np.uint16), {}
    return write_hdf4(folder, "MOD09GA", time, fields, **{"StructMetadata.0": structure})
