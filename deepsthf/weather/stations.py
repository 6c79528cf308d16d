"""The series of a station or a ship: its names, its fill values and its place."""

import re
from collections.abc import Hashable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.geo.find_coordinates import valid_angles
from deepsthf.geo.sphere import to_cartesian, to_geographic
from deepsthf.inputs.arrival import without_fills
from deepsthf.inputs.lookup import find_name
from deepsthf.inputs.time_columns import as_utc
from deepsthf.inputs.vertical_levels import HEIGHTS, stated_height
from deepsthf.variables import RADIATION, VARIABLES
from deepsthf.weather.axes import valid_times
from deepsthf.weather.grids import PLANE, cells_in
from deepsthf.weather.radiation_names import find_radiation
from deepsthf.weather.station_checks import (
    Fields,
    checked_series,
    with_own_heights,
    without_flagged,
)

TRACK = ("track_latitude", "track_longitude")  # coordinates along time, of a station that moves
_LONGEST_GAP = 6 * 3600  # s
_SAME_PLACE = 5000.0  # m
_DOWN = r"(d|dn|down\w*|in|incoming)"
_CALLED = {
    "air_temperature": r"(air|dry_?bulb)?_?temp(erature)?(_?air)?|t(_?a(ir)?)?|air_?tc?|atmp|ttt",
    "dew_point_temperature": r"(dew|frost)_?(point|pt)(_?temp(erature)?)?|t_?d(ew)?|dewp|dpt"
    r"|tdtdtd",
    "relative_humidity": r"(rel(ative)?_?)?hum(idity)?|rh(_?i(ce)?)?",
    "specific_humidity": r"spec(ific)?_?hum(idity)?|q(_?a(ir)?)?",
    "wind_speed": r"wind(_?(speed|spd|velocity))?|ws(pd|peed)?(_ms)?|ff",
    "wind_from_direction": r"wind_?(from_)?dir(ection)?|wd(ir)?|dd",
    "eastward_wind": r"(eastward_|u_?)wind|wind_?u|u",
    "northward_wind": r"(northward_|v_?)wind|wind_?v|v",
    "air_pressure": r"((air|atm\w*|baro\w*|station|surface|sea_level)_?)?pres(s(ure)?)?|b?p|baro"
    r"|popopo",
    "downward_longwave": rf"(lw|long_?wave)_?{_DOWN}|{_DOWN}_?(lw|long_?wave)|dlr",
    "downward_shortwave": rf"(sw|short_?wave)_?{_DOWN}|{_DOWN}_?(sw|short_?wave)|dsr",
    "latitude": r"(gps_?)?lat(itude)?",
    "longitude": r"(gps_?)?(lon(g(itude)?)?|lng)",
}
_QUALIFIERS = re.compile(
    r"(?<![a-z0-9])(avg|mean|ambient|true|radiation|(at_)?\d+([p_]\d+)?_?m"
    r"|(wrt|over|with_respect_to)_(ice|water))(?![a-z0-9])"
)


def is_series(ds: xr.Dataset) -> bool:
    """Whether the data are along time, and at one place at each time."""
    timed = {v.dims[0] for v in ds.variables.values() if v.dtype.kind == "M" and v.ndim == 1}
    numbers = [v for v in ds.data_vars.variables.values() if v.dtype.kind in "fiu"]
    others = [{dim for dim in v.dims if v.sizes[dim] > 1} - timed for v in numbers]
    if not timed or any(len(dims) > 1 for dims in others):
        return False
    positions = [ds[key] for name in PLANE if (key := find_name(ds, name)) is not None]
    return all(one.size == 1 or set(one.dims) <= timed for one in positions)


def meaning_of(name: Any) -> str | None:
    """The table's variable that a logger or a spreadsheet means by a name."""
    plain = re.sub(r"[^a-z0-9]+", "_", str(name).lower())
    if known := [one for one in _CALLED if plain in (one, *VARIABLES[one].aliases)]:
        return known[0]
    plain = re.sub(r"_+", "_", _QUALIFIERS.sub("", plain)).strip("_")
    return next((one for one, form in _CALLED.items() if re.fullmatch(form, plain)), None)


def is_called_true(name: Any) -> bool:
    """Whether a name says that its wind has the ship's own motion taken out."""
    return "true" in str(name).lower()


def _without_apparent_wind(ds: xr.Dataset) -> xr.Dataset:
    """Beside a wind that is called true, one that is not is relative to the ship."""
    for name in ("wind_speed", "wind_from_direction"):
        keys = [key for key in ds.data_vars if meaning_of(key) == name]
        if any(map(is_called_true, keys)):
            ds = ds.drop_vars([key for key in keys if not is_called_true(key)])
    return ds


def _is_weather(array: xr.DataArray) -> bool:
    names = (array.name, array.attrs.get("standard_name"), array.attrs.get("long_name"))
    standard = {VARIABLES[name].standard_name for name in _CALLED} - {None}
    return array.dtype.kind in "fiu" and any(meaning_of(one) or one in standard for one in names)


def _fields(ds: xr.Dataset) -> Fields:
    names = (name for name in _CALLED if name not in (*PLANE, *RADIATION))
    return {key: name for name in names if (key := find_name(ds, name)) is not None}


def _with_our_names(ds: xr.Dataset, path: Path) -> xr.Dataset:
    meanings = {key: meaning_of(key) for key, v in ds.data_vars.items() if v.dtype.kind in "fiu"}
    for name in _CALLED:
        keys = [key for key, meaning in meanings.items() if meaning == name]
        has_it = find_radiation(ds, name) if name in RADIATION else keys and find_name(ds, name)
        if has_it or not keys:
            continue
        key = _nearest_usual_height(ds, keys, name, path)
        said = f"{key} {ds[key].attrs.get('long_name', '')}"  # of its height, and of ice
        ds = ds.assign({key: ds[key].assign_attrs(long_name=said)}).rename({key: name})
    return ds


def _nearest_usual_height(ds: xr.Dataset, keys: list[Hashable], name: str, path: Path) -> Hashable:
    usual = HEIGHTS.get(name, 0)
    away = {key: abs((stated_height(ds[key]) or usual) - usual) for key in keys}
    best = [key for key in keys if away[key] == min(away.values())]
    if len(best) > 1:
        raise InputError(
            f"{' and '.join(map(str, best))} in {path.name} could each be the "
            f"{VARIABLES[name].long_name}. Rename the right one to {name}."
        )
    return best[0]


def as_station(ds: xr.Dataset, path: Path) -> xr.Dataset:
    """A series with our names. Positions that may change go to TRACK, and leave NaN behind."""
    timed = {dim for v in ds.variables.values() if v.dtype.kind == "M" for dim in v.dims}
    ds = _without_apparent_wind(with_own_heights(ds))
    ds = ds.squeeze([dim for dim, size in ds.sizes.items() if size == 1 and dim not in timed])
    ds = without_flagged(ds, [key for key in ds.data_vars if _is_weather(ds[key])], path)
    ds = without_fills(_with_our_names(ds, path), f" in {path.name}")
    ds = checked_series(ds, _fields(ds), path)
    keys = [find_name(ds, name) for name in PLANE]
    if None in keys:
        stated = {str(key).lower(): value for key, value in ds.attrs.items()}
        place = [_number(stated, name) for name in PLANE]
        ds = ds.drop_vars(filter(None, keys))
    else:
        angles = [valid_angles(ds[key], name) for key, name in zip(keys, PLANE, strict=True)]
        if all(angle.size == 1 and angle.notnull().all() for angle in angles):
            return ds
        place, ds = [np.nan, np.nan], ds.drop_vars(keys)
        if TRACK[0] not in ds.coords and all(angle.size > 1 for angle in angles):
            track = [angle.variable.squeeze() for angle in angles]
            ds = ds.assign_coords(dict(zip(TRACK, track, strict=True)))
    return ds.assign_coords(dict(zip(PLANE, place, strict=True)))


def _number(attrs: dict[str, Any], name: str) -> float:
    """A latitude or longitude among a file's attributes, or NaN."""
    for key in (name, name[:3], f"station_{name}", f"site_{name}"):
        if found := re.fullmatch(r"([-+]?[\d.]+)\W*([NSEW]?)", str(attrs.get(key)).strip()):
            return float(found[1]) * (-1 if found[2] in ("S", "W") else 1)
    return np.nan


def with_track(weather: xr.Dataset, sources: Sequence[tuple[xr.Dataset, Path]]) -> xr.Dataset:
    """Opened weather with its station's place: one for all times, or a ship's at each."""
    if cells_in(weather) > 1 or np.isfinite(weather["latitude"].values).all():
        return weather
    fixes = [_fixes(ds, path) for ds, path in sources if TRACK[0] in ds.coords]
    _check_one_station(fixes, weather.attrs["source"])
    times, latitude, longitude = map(np.concatenate, zip(*fixes, [np.empty(0)] * 3, strict=True))
    if not times.size or "time" not in weather.dims:
        warn(
            f"{weather.attrs['source']} does not say where it was measured, so its weather is "
            "taken for every place. Give it a latitude and a longitude to limit that to 50 km."
        )
        return weather
    if not (np.ptp(latitude) or np.ptp(longitude)):
        return weather.assign_coords(latitude=latitude[:1], longitude=longitude[:1])
    order = times.argsort()
    track = _between(times[order], latitude[order], longitude[order], weather["time"].values)
    return weather.assign_coords({key: ("time", v) for key, v in zip(TRACK, track, strict=True)})


def _check_one_station(fixes: list[list[np.ndarray]], label: str) -> None:
    """Files that are in two places at once would be joined as a ship that darts between them."""
    tracks = [np.array(one)[:, one[0].argsort()] for one in fixes if one[0].size > 1]
    for first, second in combinations(tracks, 2):
        if first[0, -1] < second[0, 0] or second[0, -1] < first[0, 0]:
            continue
        # Only where the first has a fix soon before and soon after is its place known.
        gaps = np.diff(first[0], prepend=-np.inf, append=np.inf)
        seconds, *place = second[:, gaps[np.searchsorted(first[0], second[0])] <= _LONGEST_GAP]
        between = [np.interp(seconds, first[0], axis) for axis in to_cartesian(*first[1:])]
        apart = np.linalg.norm(between - to_cartesian(*place), axis=0)
        if apart.size and np.median(apart) > _SAME_PLACE:
            raise InputError(
                f"The files of {label} are {np.median(apart) / 1000:.0f} km apart at the same "
                "times, so they are of several stations. Give one station's files."
            )


def _seconds(times: Any) -> np.ndarray:
    return (as_utc(times, "time") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _fixes(ds: xr.Dataset, path: Path) -> list[np.ndarray]:
    """The seconds, latitudes and longitudes at which a series knows its place."""
    times = valid_times(ds, path)
    assert times is not None
    columns = np.array([_seconds(times.values), *(ds[key].values for key in TRACK)], np.float64)
    return list(columns[:, np.isfinite(columns).all(axis=0)])


def _between(
    seconds: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    axes = [np.interp(_seconds(times), seconds, one) for one in to_cartesian(latitude, longitude)]
    return to_geographic(np.stack(axes))


def place_at(weather: xr.Dataset, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a ship, whose weather has a TRACK, was at these times."""
    latitude, longitude = (weather[key].values for key in TRACK)
    return _between(_seconds(weather["time"].values), latitude, longitude, times)
