"""SLSTR on Sentinel-3: band S8 of the nadir view, from a level 1 folder or its zip."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.raster import open_any
from deepsthf.formats.safe_open import check_size, open_archive, read_with_satpy, reading, unpack
from deepsthf.imagery.companions import Overpass
from deepsthf.imagery.reader_protocol import Kind, Request, Sensor, Source
from deepsthf.imagery.swath import STAND_IN, SWATH_OPTIONS, Scanner, Swath
from deepsthf.inputs.units import parse_time

_IMAGE, _SECOND_BAND, _POSITIONS = "S8_BT_in.nc", "S9_BT_in.nc", "geodetic_in.nc"
_FLAGS = "flags_in.nc"
_ANGLES = ("geometry_tn.nc", "cartesian_in.nc", "cartesian_tx.nc")
# Satpy opens these with a thermal band or its angles, but uses them only for other bands.
_UNUSED = ("viscal.nc", "indices_in.nc", "cartesian_an.nc")
# Satpy goes by names, so the files are shown to it in a folder with a standard one.
_FOLDER = (
    "S3A_SL_1_RBT____20200101T000000_20200101T000300_20200101T020000_0180_001_001_0000_LN2_O_NT_004"
    ".SEN3"
)
# The thirteen threshold tests; their summary; and the Bayesian mask of one view.
_CLOUD_BITS = {"cloud_in": 0x1FFF, "confidence_in": 0x4000, "bayes_in": 0b11}
_ANY_TIME = "2020-01-01T00:00:00.0Z"
_WIDEST_ZENITH = 55.0  # degrees


def _names_in(path: Path) -> set[str]:
    if path.is_dir():
        return {inner.name for inner in path.iterdir()}
    with open_archive(path) as members:
        return set(members)


@contextmanager
def _files(path: Path, names: Sequence[str]) -> Iterator[dict[str, Path]]:
    """The named files of an SLSTR folder or archive, by name. Any that it lacks is left out."""
    if path.is_dir():
        yield {name: path / name for name in names if (path / name).exists()}
        return
    with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
        yield {file.name: file for file in unpack(path, Path(folder), lambda name: name in names)}


def _arrays(path: Path, file: str, names: Sequence[str]) -> dict[str, np.ndarray]:
    with _files(path, [file]) as files:
        if file not in files:
            return {}
        with open_any(files[file]) as ds, reading(files[file]):
            return {name: ds[name].values for name in names if name in ds.variables}


def positions(overpass: Overpass, every_pixel: bool = True) -> tuple[np.ndarray, np.ndarray]:
    image = overpass.image
    found = list(_arrays(image.path, _POSITIONS, ["latitude_in", "longitude_in"]).values())
    if [angle.shape for angle in found] != [image.shape] * 2:
        raise InputError(
            f"{image.path.name} has no {_POSITIONS} that fits its image. Download all of it."
        )
    latitude, longitude = (angle.astype(np.float32) for angle in found)
    good = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    return np.where(good, latitude, np.nan), np.where(good, longitude, np.nan)


def _for_satpy(file: Path, folder: Path) -> Path:
    """The file, or a copy of it if another program has rewritten or dropped its times."""
    with open_any(file) as ds, reading(file):
        times = [str(ds.attrs.get(key)) for key in ("start_time", "stop_time")]
        if all(re.fullmatch(r"[-\d]+T[:\d]+\.\d{1,6}Z", time) for time in times):
            return file
        copy = ds.load().assign_attrs(dict.fromkeys(("start_time", "stop_time"), _ANY_TIME))
    copy.drop_encoding().to_netcdf(folder / file.name, engine="scipy")
    return folder / file.name


def _read_bands(path: Path) -> dict[str, np.ndarray]:
    """S8, and S9 and the zenith angle if the product has their files."""
    with (
        _files(path, [_IMAGE, _SECOND_BAND, *_ANGLES]) as files,
        tempfile.TemporaryDirectory(prefix="deepsthf-") as folder,
    ):
        names = ["S8", *["S9"] * (_SECOND_BAND in files)]
        if files.keys() >= set(_ANGLES):
            names.append("satellite_zenith_angle")
        else:
            files = {name: file for name, file in files.items() if name not in _ANGLES}
        for name in files.keys() - _ANGLES[1:]:
            files[name] = _for_satpy(files[name], Path(folder))
        blank = Path(folder, "blank.nc")
        xr.Dataset({"blank": (("rows", "columns"), [[0.0]])}).to_netcdf(blank, engine="scipy")
        files |= dict.fromkeys(_UNUSED, blank)
        shown = {f"{_FOLDER}/{name}": file for name, file in files.items()}
        return read_with_satpy("slstr_l1b", shown, names, view="nadir", resolution=1000)


def read(overpass: Overpass) -> Swath:
    path = overpass.image.path
    bands = {name: image.astype(np.float32) for name, image in _read_bands(path).items()}
    band, (latitude, longitude) = bands["S8"], positions(overpass)
    zenith = bands.get("satellite_zenith_angle", np.full_like(band, np.nan))
    zenith = np.minimum(zenith, 360 - zenith)  # Satpy's spline may dip under zero, and wraps that
    tests = [
        np.nan_to_num(bits).astype(np.int64) & _CLOUD_BITS[name] > 0
        for name, bits in _arrays(path, _FLAGS, list(_CLOUD_BITS)).items()
    ]
    cloud = np.logical_or.reduce(tests) if tests else None
    difference = band - bands["S9"] if "S9" in bands else None
    return Swath(band, latitude, longitude, zenith, band, cloud, band_difference=difference)


_SCANNER = Scanner(
    sensor="slstr",
    rows_per_scan=None,
    pixel_size=1000.0,
    temperature_source=f"SLSTR S8 {STAND_IN}",
    read=read,
    positions=positions,
    has_brightness=True,
)


def _open(sources: Sequence[Source], request: Request) -> xr.Dataset:
    path = sources[0].path
    names = _names_in(path)
    if request.masks.max_zenith < _WIDEST_ZENITH and not names >= set(_ANGLES):
        warn(f"max_zenith= is not used, since {path.name} lacks one of {', '.join(_ANGLES)}.")
    return replace(_SCANNER, has_cloud_mask=_FLAGS in names).open(sources[:1], request)


_KIND = Kind("slstr_l1b", _open, options=SWATH_OPTIONS, overpass=True, gives_band=True)
_OTHER_FILE = Kind("slstr_part")  # in a folder whose name no longer says that it is one product


def recognise(path: Path, form: str) -> Source | None:
    """The product, given as its folder, its zip or the file of its image."""
    if form in ("hdf5", "netcdf3") and (path.parent / _IMAGE).exists():
        if path.name != _IMAGE:
            is_part = re.fullmatch(r"\w+_([abift][nox])\.nc|viscal\.nc", path.name)
            return Source(path, _OTHER_FILE) if is_part else None
        path = path.parent
    elif form not in ("safe", "zip") or _IMAGE not in _names_in(path):
        return None
    with _files(path, [_IMAGE]) as files, open_any(files[_IMAGE]) as ds:
        if "S8_BT_in" not in ds:
            raise InputError(f"{_IMAGE} of {path.name} holds no S8_BT_in. Download it again.")
        shape, attrs = ds["S8_BT_in"].shape, ds.attrs
    check_size(path, shape)
    name = f"{attrs.get('product_name', '')} {path.name}"
    time = parse_time(attrs["start_time"], path.name) if "start_time" in attrs else None
    unit = re.search(r"S3([A-D])_", name)
    platform = f"Sentinel-3{unit[1] if unit else ''}"
    return Source(path, _KIND, platform, time_in_name(name) if time is None else time, shape)


SENSOR = Sensor(
    recognise,
    products="an SLSTR level 1 folder",
    names=r"S3._SL_1_RBT.*|.*\.SEN3",
    name="slstr",
    scans=True,
)
