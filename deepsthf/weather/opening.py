"""Weather files, brought to one layout: time and then the grid of `weather.grids`, in SI."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.errors import InputError, collect_warnings
from deepsthf.formats.containers import container, expand
from deepsthf.inputs.lookup import over_water
from deepsthf.inputs.pint_and_pandas import plain_dataset
from deepsthf.inputs.vertical_levels import is_level
from deepsthf.variables import HUMIDITIES, RADIATION, weather_names
from deepsthf.weather.dialects import in_our_terms
from deepsthf.weather.files import Source, forecasts_in, sources_in
from deepsthf.weather.grids import on_one_grid, unstaggered
from deepsthf.weather.radiation import SET_ASIDE, check_radiation, own_time, reasons, with_field
from deepsthf.weather.radiation_fields import RadiationReader
from deepsthf.weather.select import Candidate, Rank, join
from deepsthf.weather.stations import with_track
from deepsthf.weather.winds import COMPONENTS, to_east_and_north

# A file's own direction comes as components, since degrees cannot be interpolated across north.
# Radiation has a reader of its own.
_NOT_READ = ("wind_from_direction", *RADIATION)
FIELDS = (*(n for n in weather_names() if n not in _NOT_READ), "sea_ice_area_fraction")
_WINDS = ("wind_speed", "eastward_wind", "northward_wind")


def _candidates(sources: Sequence[Source]) -> dict[str, list[Candidate]]:
    """By field, without those that a surer variable makes needless."""
    found: dict[str, list[Candidate]] = {}
    for ds, path in sources:
        for name in FIELDS:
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


def _on_grid_of_first(fields: dict[str, xr.DataArray], label: str) -> dict[str, xr.DataArray]:
    first = next(iter(fields.values()))
    arrays = [unstaggered(one, first) if name in _WINDS else one for name, one in fields.items()]
    return dict(zip(fields, on_one_grid(arrays, label), strict=True))


def normalise(sources: Sequence[Source], label: str) -> xr.Dataset:
    """Join weather from files that each hold some variables, some times, or both."""
    apart = [own_time(name) for name in RADIATION]
    sources = [
        (ds.drop_dims(apart, errors="ignore") if ds.sizes.keys() & apart else ds, path)
        for ds, path in sources
    ]
    found = _candidates(sources)
    if not found:
        raise _no_weather(sources, label)
    spare = [name for name in HUMIDITIES if name in found][1:]
    if len(found) > 1:
        spare.append("sea_ice_area_fraction")
    fields = {name: join(found[name], label) for name in FIELDS if name in found.keys() - spare}
    fields = _on_grid_of_first(fields, label)
    for name in [name for name in spare if name in found]:
        with suppress(InputError):  # no flux needs it
            fields = _on_grid_of_first(fields | {name: join(found[name], label)}, label)
    steps = {field["time"].values.tobytes() for field in fields.values() if "time" in field.dims}
    parts = [xr.Dataset({name: field}) for name, field in fields.items()]
    ds = xr.merge(parts, join="outer", compat="override", combine_attrs="override")
    for name in (name for name in HUMIDITIES if name in ds):
        ds[name] = over_water(ds[name], name, ds).variable
    if set(COMPONENTS) <= set(fields):
        ds = to_east_and_north(ds, min(found[COMPONENTS[0]], key=lambda one: one.rank))
    ds.attrs = _described(label)
    if len(steps) > 1 or any(old.attrs.get("time_steps") == "uneven" for old, _ in sources):
        ds.attrs["time_steps"] = "uneven"
    return ds


def _with_radiation(sources: Sequence[Source], label: str) -> xr.Dataset:
    """All fields. Radiation that is unfit is set aside, so that it stops no turbulent flux."""
    try:
        ds = normalise(sources, label)
    except InputError:
        if _candidates(sources):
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
            forecasts = [source for path in gribs for source in forecasts_in(path)]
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
                field = on_one_grid([*list(ds.data_vars.values())[:1], field], label)[-1]
                ds = with_field(ds, name, field)
        except InputError as error:
            why[name] = f"The {name} cannot be used. {error}"
    return ds.assign_attrs({SET_ASIDE + name: why[name] for name in why if name not in ds})


def as_weather(weather: xr.Dataset | Paths, radiation: bool = True) -> xr.Dataset:
    """Files or a Dataset, as `open_weather` gives them. One of its own may have been changed."""
    read = _with_radiation if radiation else normalise
    if isinstance(weather, pd.DataFrame):
        weather = weather.to_xarray()
    if not isinstance(weather, xr.Dataset):
        files = expand(weather)
        if not files:
            raise InputError("No weather file was given. Pass at least one.")
        label = files[0].name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        sources = sources_in(files)
        return with_track(read(sources, label), sources)
    label = str(weather.attrs.get("source", "The weather"))
    if "deepsthf_layout" in weather.attrs and "time" not in weather.dims:
        weather = weather.drop_vars("time", errors="ignore")  # the user has chosen the hour
    path = Path(label.replace("/", " "))
    sources = [(in_our_terms(plain_dataset(weather), path), path)]
    return with_track(read(sources, label), sources)


def open_weather(paths: Paths) -> xr.Dataset:
    """Open weather lazily: a reanalysis, a model's output, or a station's or a ship's series.

    Parameters
    ----------
    paths : path or list of paths
        NetCDF, GRIB, CSV or zip files, Zarr stores, folders or wildcards.

    Returns
    -------
    xarray.Dataset
        With deepsthf's names and SI units, on ascending time, latitude and longitude; or on
        a map grid's ``y`` and ``x``, with winds turned to east and north. Only fields
        near the surface are taken, and their invalid values are NaN. Downward radiation is in
        W/m2, and coordinates such as ``downward_longwave_start`` and ``downward_longwave_end``
        give the seconds from each time to the ends of the interval that the value is a mean over.

    Examples
    --------
    >>> deepsthf.open_weather("demo-output/input/era5*.nc").air_temperature.dims
    ('time', 'latitude', 'longitude')
    """
    return as_weather(paths)
