"""Weather files, brought to one layout: (time, latitude, longitude), ascending, in SI."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.errors import InputError, collect_warnings
from deepsthf.formats.containers import container, expand, walk
from deepsthf.formats.raster import open_any
from deepsthf.formats.safe_open import reading, unpack
from deepsthf.inputs.pint_and_pandas import plain_dataset
from deepsthf.inputs.vertical_levels import is_level
from deepsthf.variables import HUMIDITIES, RADIATION, weather_names
from deepsthf.weather.radiation import SET_ASIDE, check_radiation, own_time, reasons, with_field
from deepsthf.weather.radiation_fields import RadiationReader
from deepsthf.weather.select import Candidate, Rank, check_same_grid, join

# A file's own direction is not read, since degrees cannot be interpolated across north.
# Radiation has a reader of its own.
_NOT_READ = ("wind_from_direction", *RADIATION)
FIELDS = (*(n for n in weather_names() if n not in _NOT_READ), "sea_ice_area_fraction")
Source = tuple[xr.Dataset, Path]
_WINDS = ("wind_speed", "eastward_wind", "northward_wind")
SUFFIXES = (".nc", ".nc4", ".netcdf", ".grib", ".grb", ".grib2", ".grb2", ".zip", ".zarr")
_UNPACKED: list[tempfile.TemporaryDirectory[str]] = []  # lazy data read from them until exit


def _datasets(path: Path, in_archive: bool = False) -> Iterator[Source]:
    form = container(path)
    if form == "folder":
        for inner in walk(path):
            if inner.suffix.lower() in SUFFIXES:
                yield from _datasets(inner)
    elif form == "zip" and not in_archive:
        _UNPACKED.append(tempfile.TemporaryDirectory(prefix="deepsthf-"))
        for member in unpack(
            path, Path(_UNPACKED[-1].name), lambda name: name.lower().endswith(SUFFIXES)
        ):
            yield from _datasets(member, in_archive=True)
    elif form == "grib":
        yield from ((ds, path) for ds in _open_grib(path))
    else:
        yield open_any(path), path


def datasets_in(path: Path) -> list[xr.Dataset]:
    """A file's Datasets as they are stored. A GRIB or a zip may hold several."""
    return [ds for ds, _ in _datasets(path)]


def _open_grib(path: Path, time_dims: Sequence[str] = ("valid_time",)) -> list[xr.Dataset]:
    try:
        import cfgrib
    except ImportError as error:
        raise InputError(
            f'{path.name} is GRIB, which needs cfgrib: pip install "deepsthf[grib]".'
        ) from error
    with (
        reading(path),
        warnings.catch_warnings(action="ignore"),
        tempfile.TemporaryDirectory(prefix="deepsthf-") as folder,
    ):
        # Without an index, cfgrib scans the file once for each variable. None is left beside it.
        options = {
            "indexpath": f"{folder}/{{short_hash}}.idx",
            "errors": "raise",
            "time_dims": list(time_dims),
        }
        return list(cfgrib.open_datasets(str(path), backend_kwargs=options))


def _candidates(sources: Sequence[Source], names: Sequence[str]) -> dict[str, list[Candidate]]:
    """By field, without those that a surer variable makes needless."""
    found: dict[str, list[Candidate]] = {}
    for ds, path in sources:
        for name in names:
            if candidate := Candidate.find(ds, name, path):
                found.setdefault(name, []).append(candidate)
    best = {name: min(candidate.rank for candidate in found[name]) for name in found}
    for group in (HUMIDITIES, _WINDS):
        ranks = {name: best[name] for name in group if name in best}
        if set(ranks.values()) != {Rank.OTHER_HEIGHT}:
            for name in [name for name, rank in ranks.items() if rank == Rank.OTHER_HEIGHT]:
                del found[name]
    if best.get("eastward_wind") == Rank.NAMED and best.get("wind_speed") == Rank.DESCRIBED:
        del found["wind_speed"]
    return found


def _no_weather(sources: Sequence[Source], label: str) -> InputError:
    if any(is_level(ds[key]) for ds, _ in sources for key in ds.coords):
        return InputError(
            f"{label} holds only the upper air, on pressure or model levels. Download the single "
            "levels: 2 m temperature and dew point, and 10 m wind."
        )
    return InputError(
        f"{label} holds no weather (looked for t2m, d2m, u10, v10, sp). Check that it is the "
        "right file."
    )


def _described(label: str) -> dict[str, str]:
    return {"source": label, "deepsthf_layout": "weather"}


def normalise(sources: Sequence[Source], label: str, names: Sequence[str] = FIELDS) -> xr.Dataset:
    """Join weather from files that each hold some variables, some times, or both."""
    apart = [own_time(name) for name in RADIATION]
    sources = [
        (ds.drop_dims(apart, errors="ignore") if ds.sizes.keys() & apart else ds, path)
        for ds, path in sources
    ]
    found = _candidates(sources, names)
    if not found:
        raise _no_weather(sources, label)
    spare = [name for name in HUMIDITIES if name in found][1:]
    if len(found) > 1:
        spare.append("sea_ice_area_fraction")
    fields = {name: join(found[name], label) for name in names if name in found.keys() - spare}
    check_same_grid(list(fields.values()), label)
    for name in [name for name in spare if name in found]:
        with suppress(InputError):  # no flux needs it
            field = join(found[name], label)
            check_same_grid([field, *fields.values()], label)
            fields[name] = field
    steps = {field["time"].values.tobytes() for field in fields.values() if "time" in field.dims}
    parts = [xr.Dataset({name: field}) for name, field in fields.items()]
    ds = xr.merge(parts, join="outer", compat="override", combine_attrs="override")
    ds.attrs = _described(label)
    if len(steps) > 1 or any(old.attrs.get("time_steps") == "uneven" for old, _ in sources):
        ds.attrs["time_steps"] = "uneven"
    return ds


def _with_radiation(sources: Sequence[Source], label: str) -> xr.Dataset:
    """All fields. Radiation that is unfit is set aside, so that it stops no turbulent flux."""
    try:
        ds = normalise(sources, label)
    except InputError:
        if _candidates(sources, FIELDS):
            raise
        ds = _added(xr.Dataset(attrs=_described(label)), sources)  # the air may be constants
        check_radiation(ds)
        if not ds.data_vars:
            raise
        return ds
    out = _added(ds, sources)
    gribs = {path: None for source, path in sources if "GRIB_edition" in source.attrs}
    if reasons(out.attrs) and gribs and all(p.is_file() and container(p) == "grib" for p in gribs):
        with suppress(InputError):  # sums may make sense once their forecasts are kept apart
            forecasts = [(one, p) for p in gribs for one in _open_grib(p, ("time", "step"))]
            again = _added(ds, forecasts)
            out = again if len(again.data_vars) > len(out.data_vars) else out
    return out


def _added(ds: xr.Dataset, sources: Sequence[Source]) -> xr.Dataset:
    label = ds.attrs["source"]
    reader = RadiationReader(sources, ds.get("air_temperature"), label)
    why = {name: reason for old, _ in sources for name, reason in reasons(old.attrs).items()}
    for name in RADIATION:
        try:
            with collect_warnings():
                field = reader.read(name)
            if field is not None:
                check_same_grid([field, *ds.data_vars.values()][:2], label)
                ds = with_field(ds, name, field)
        except InputError as error:
            why[name] = f"The {name} cannot be used. {error}"
    return ds.assign_attrs({SET_ASIDE + name: why[name] for name in why if name not in ds})


def as_weather(weather: xr.Dataset | Paths, radiation: bool = True) -> xr.Dataset:
    """Files or a Dataset, as `open_weather` gives them. One of its own may have been changed."""
    read = _with_radiation if radiation else normalise
    if not isinstance(weather, xr.Dataset):
        files = expand(weather)
        if not files:
            raise InputError("No weather file was given. Pass at least one.")
        label = files[0].name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        return read(sources_in(files), label)
    label = str(weather.attrs.get("source", "The weather"))
    if "deepsthf_layout" in weather.attrs and "time" not in weather.dims:
        weather = weather.drop_vars("time", errors="ignore")  # the user has chosen the hour
    return read([(plain_dataset(weather), Path(label.replace("/", " ")))], label)


def sources_in(paths: Sequence[Path]) -> list[Source]:
    return [source for path in paths for source in _datasets(path)]


def open_weather(paths: Paths) -> xr.Dataset:
    """Open ERA5, or other weather on a latitude-longitude grid, lazily.

    Parameters
    ----------
    paths : path or list of paths
        NetCDF, GRIB or zip files, Zarr stores, folders or wildcards.

    Returns
    -------
    xarray.Dataset
        With deepsthf's names and SI units, on ascending time, latitude and longitude. Only fields
        near the surface are taken, and their invalid values are NaN. Downward radiation is in
        W/m2, and coordinates such as ``downward_longwave_start`` and ``downward_longwave_end``
        give the seconds from each time to the ends of the interval that the value is a mean over.

    Examples
    --------
    >>> deepsthf.open_weather("demo-output/input/era5*.nc").air_temperature.dims
    ('time', 'latitude', 'longitude')
    """
    return as_weather(paths)
