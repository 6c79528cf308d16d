"""The Datasets in weather files of any format, and in folders and zips of them."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from deepsthf.errors import InputError, silenced
from deepsthf.formats.containers import container, walk
from deepsthf.formats.raster import open_any
from deepsthf.formats.safe_open import reading, unpack
from deepsthf.weather.dialects import in_our_terms
from deepsthf.weather.station_tables import read_station_table

Source = tuple[xr.Dataset, Path]
_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".grib", ".grb", ".grib2", ".grb2", ".zip", ".zarr")
_TABLES = (".csv", ".tsv")
_UNPACKED: list[tempfile.TemporaryDirectory[str]] = []  # lazy data read from them until exit


def _is_gridded(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES) or name.startswith("wrfout")


def _is_weather_name(name: str) -> bool:
    return _is_gridded(name) or name.lower().endswith(_TABLES)


def _weather_among(paths: Sequence[Path]) -> list[Path]:
    """The weather of a folder or a zip. Tables count only if there is no other."""
    gridded = [path for path in paths if _is_gridded(path.name)]
    return gridded or [path for path in paths if _is_weather_name(path.name)]


def weather_files_in(paths: Sequence[Path]) -> list[Path]:
    """The paths, with the weather files of each folder in its place."""
    found = (_weather_among(list(walk(p))) if container(p) == "folder" else [p] for p in paths)
    return [path for files in found for path in files]


def datasets_in(path: Path, in_archive: bool = False) -> Iterator[Source]:
    """Each Dataset as it is stored, and its file. A GRIB may hold several."""
    form = container(path)
    if form == "folder":
        for inner in weather_files_in([path]):
            yield from datasets_in(inner)
    elif form == "zip" and not in_archive:
        _UNPACKED.append(tempfile.TemporaryDirectory(prefix="deepsthf-"))
        members = _weather_among(unpack(path, Path(_UNPACKED[-1].name), _is_weather_name))
        if not members:
            raise InputError(
                f"{path.name} holds no NetCDF, GRIB or CSV. If it is a spreadsheet, save it as CSV."
            )
        for member in members:
            yield from datasets_in(member, in_archive=True)
    elif form == "grib":
        yield from ((ds, path) for ds in _open_grib(path, ("valid_time",)))
    else:
        yield read_station_table(path) if form == "text" else open_any(path), path


def sources_in(paths: Sequence[Path]) -> list[Source]:
    found = (source for path in paths for source in datasets_in(path))
    return [(in_our_terms(ds, path), path) for ds, path in found]


def forecasts_in(path: Path) -> list[Source]:
    """A GRIB's Datasets, with each forecast's start and step as their axes."""
    return [(ds, path) for ds in _open_grib(path, ("time", "step"))]


def _open_grib(path: Path, time_dims: Sequence[str]) -> list[xr.Dataset]:
    try:
        import cfgrib
    except ImportError as error:
        raise InputError(
            f'{path.name} is GRIB, which needs cfgrib: pip install "deepsthf[grib]".'
        ) from error
    with (
        reading(path),
        silenced(),
        tempfile.TemporaryDirectory(prefix="deepsthf-") as folder,
    ):
        # Without an index, cfgrib scans the file once for each variable. None is left beside it.
        options = {
            "indexpath": f"{folder}/{{short_hash}}.idx",
            "errors": "raise",
            "time_dims": list(time_dims),
            "read_keys": ["uvRelativeToGrid"],
        }
        return list(cfgrib.open_datasets(str(path), backend_kwargs=options))
