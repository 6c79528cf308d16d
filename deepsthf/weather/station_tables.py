"""A station's or a ship's weather in a CSV."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.quantities import is_same_kind
from deepsthf.errors import InputError, warn
from deepsthf.formats.text_table import TextTable, read_table
from deepsthf.inputs.flag_meanings import is_named_as_flags
from deepsthf.inputs.time_columns import as_utc
from deepsthf.inputs.time_zones import is_local_heading, speaks_of_zone, stated_offset
from deepsthf.inputs.times import date_and_clock, is_midnight, is_named_as_time, time_of_day
from deepsthf.inputs.undeclared_fills import without_nines
from deepsthf.inputs.units import check_plausible
from deepsthf.variables import VARIABLES
from deepsthf.weather.grids import PLANE
from deepsthf.weather.station_checks import warn_of_unread_flags
from deepsthf.weather.stations import is_called_true, meaning_of

_IN_BRACKETS = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]\s*")
_AT_THE_END = re.compile(
    r"(.+?)[\s_,/]+(?:in\s)?((?:deg_?|°)?[ckf]|[hk]?pa|mb(?:ar)?|m_?s(?:-?1)?|m/s|mps|kts?|knots?"
    r"|km/?h|mph|%|pct|percent|deg(?:rees)?|w_?m-?2|w/m2|g_?kg|g/kg)",
    re.IGNORECASE,
)
_SHORTHAND = {
    r"m_?s(-?1)?": "m/s",
    r"mph": "mile/hour",
    r"pct": "%",
    r"w_?m-?2|w/m2": "W m-2",
    r"g_?kg": "g/kg",
    r"k ?pa": "kPa",
    r"h ?pa": "hPa",
    r"degt": "degree",
}
_PARTS = {  # of a date that is spread over several columns
    "year": ("year", "yyyy", "yr", "yy"),
    "month": ("month", "mon", "mo", "MM"),
    "day": ("day", "dy", "DD"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn", "mm"),
}
_WEST_OR_SOUTH = re.compile(r"(deg(rees?)?|°)?[ _]?(w|west|s|south)", re.IGNORECASE)
_STATION = re.compile(r"(station|site|buoy|platform)[ _]?(id|name|number)?|stid", re.IGNORECASE)
_ZONE = re.compile(r"(time[ _]?)?zone|tz|utc[ _]offset", re.IGNORECASE)
# What a time's heading may have in brackets, other than a zone.
_FORMAT = re.compile(r"([ymdhstz]|[^a-z]|utc?|gmt|iso|text|[ap]m|date|time)*", re.IGNORECASE)
_PLACE = r"\b{}\w*\W*?([-+]?\d+(?:\.\d+)?\s*°?\s*(?:[NSEW]\b)?)"


def _name_and_units(heading: str) -> tuple[str, str]:
    heading = " ".join(heading.split())
    for form in (_IN_BRACKETS, _AT_THE_END):
        found = form.fullmatch(heading)
        if found and found[1] and not re.fullmatch(r"[\d.]+ ?m|(wrt |over )?ice", found[2]):
            return found[1], found[2]
    return heading, ""


def _is_header(row: list[str]) -> bool:
    meanings = [meaning_of(_name_and_units(cell)[0]) for cell in row]
    return len(row) > 1 and bool(set(meanings) - {None, *PLANE})


def read_station_table(path: Path) -> xr.Dataset:
    """The columns that hold weather or a position, along `time`, under the table's own names."""
    table = read_table(path, _is_header)
    if table is None:
        raise InputError(
            f"{path.name} is not NetCDF, GRIB or Zarr, nor a table of weather. A CSV needs a "
            "header such as: time, air_temperature (degC), relative_humidity (%), wind_speed (m/s)."
        )
    times, used = _times(table)
    ds = xr.Dataset(coords={"time": times})
    for column, name, units, meaning in _weather_columns(table, used):
        if name in ds:
            raise InputError(f"{path.name} has two columns called {name}. Rename or remove one.")
        attrs = {} if meaning in PLANE else {"units": _units(table, column, units, meaning)}
        ds[name] = "time", table.numbers(column), attrs
        if meaning in PLANE and _WEST_OR_SOUTH.fullmatch(units):
            ds[name] = ds[name] * (1 if (ds[name] < 0).any() else -1)
        if meaning not in PLANE:
            ds[name] = without_nines(ds[name], meaning, f"{name} in {path.name}")
            _check_units(ds[name], meaning, path)
    for name in PLANE:
        if found := re.search(_PLACE.format(name[:3]), table.notes, re.IGNORECASE):
            ds.attrs[name] = found[1]
    _check_other_columns(table, path)
    ds.attrs["comment"] = "\n".join([table.notes, *table.header])  # which may speak of heights
    return ds.isel(time=~np.isnat(times))


def _check_other_columns(table: TextTable, path: Path) -> None:
    """Columns that hold no weather may still say that some rows are not to be used."""
    for column, heading in enumerate(table.header):
        values = table.cells[column].unique()
        if _STATION.fullmatch(heading) and len(names := [one for one in values if one]) > 1:
            raise InputError(
                f"{path.name} holds several stations, such as {names[0]} and {names[1]}. Keep the "
                f"rows of one; or, if they are one ship's stops, remove the column {heading}."
            )
        if is_named_as_flags(heading) and "cloud" not in heading.lower() and len(values) > 1:
            warn_of_unread_flags(heading, path)


def _weather_columns(table: TextTable, timed: list[int]) -> Iterator[tuple[int, str, str, str]]:
    """The number, name, units and meaning of each. A field's own name outranks a short one."""
    headings = [_name_and_units(heading) for heading in table.header]
    names = {name.lower() for name, _ in headings}
    for column, (name, units) in enumerate(headings):
        if column in timed or (meaning := meaning_of(name)) is None:
            continue
        own = names & {meaning, *VARIABLES[meaning].aliases}
        is_vague = name.lower() in ("p", "q") and not (units or table.under_header)
        if not is_vague and (not own or name.lower() in own or is_called_true(name)):
            yield column, name, units, meaning


def _units(table: TextTable, column: int, in_header: str, meaning: str) -> str:
    """The units in a column's heading, or else in a row under it."""
    below = [row[column].strip("()[] ") for row in table.under_header]
    spelled = [
        next((full for short, full in _SHORTHAND.items() if re.fullmatch(short, one.lower())), one)
        for one in (in_header, *below)
        if one
    ]
    target = str(VARIABLES[meaning].units)
    return next((one for one in spelled if is_same_kind(one, target)), next(iter(spelled), ""))


def _check_units(column: xr.DataArray, meaning: str, path: Path) -> None:
    if column.attrs["units"]:
        return
    try:
        check_plausible(column.values, meaning, f"{column.name} in {path.name}", None)
    except InputError as error:
        cause = re.split(r"\. (?:Set|Check|Write)", str(error))[0]
        example = {"K": "degC", "Pa": "hPa", "1": "%"}.get(str(VARIABLES[meaning].units), "g/kg")
        raise InputError(
            f"{cause}. Write its units in the header, as in '{column.name} ({example})'."
        ) from error


def _times(table: TextTable) -> tuple[np.ndarray, list[int]]:
    """Each row's time in UTC, and the columns that gave it."""
    headings = [_IN_BRACKETS.sub(r"\1", heading) for heading in table.header]
    named = [n for n, heading in enumerate(headings) if is_named_as_time(heading)]
    named = [n for n in named if "utc" in table.header[n].lower()] if len(named) > 2 else named
    first, parts = table.cells.iloc[0], _date_parts(headings)
    hours = [parts["hour"]] if "hour" in parts else []
    clocks = [n for n in (*named, *hours) if re.match(r"\d\d?:\d\d", first[n])]
    counts = [n for n in (*named, *hours) if re.fullmatch(r"\d{1,4}(\.\d+)?", first[n])]
    dates = [n for n in named if n not in (*clocks, *counts)]
    dates.sort(key=lambda n: "utc" not in table.header[n].lower())
    if not dates and parts.keys() >= {"year", "month", "day", "hour"}:
        numbers = pd.DataFrame({part: table.numbers(n) for part, n in parts.items()})
        times = pd.to_datetime(numbers, errors="coerce").to_numpy("M8[ns]")
        return times - _offset(table, hours), list(parts.values())
    dates = dates or [n for n, cell in first.items() if re.match(r"\d{4}-\d\d-\d\d", cell)]
    if not dates:
        raise InputError(
            f"{table.name} has no column of dates; it has {', '.join(table.header[:8])}. Add one "
            "called time, with values like 2020-03-31T21:40."
        )
    used, text = [dates[0], *clocks[:1]], table.cells[dates[0]].to_numpy()
    if clocks:
        text = date_and_clock(text, table.cells[clocks[0]])
    times = as_utc(text, f"{table.header[dates[0]] or 'The time'} in {table.name}")
    if counts and not clocks and is_midnight(times):
        used += [counts[0], *(n for part, n in parts.items() if part == "minute")]
        times = times + time_of_day(*(table.numbers(n) for n in used[1:]))
    return times - _offset(table, used), used


def _date_parts(headings: list[str]) -> dict[str, int]:
    """The columns of year, month, day, hour and minute. Only their case tells MM from mm."""
    plain = [heading if heading in ("MM", "DD") else heading.lower() for heading in headings]
    found = {}
    for part, names in _PARTS.items():
        with suppress(StopIteration):
            found[part] = next(n for n, heading in enumerate(plain) if heading in names)
    return found


def _offset(table: TextTable, columns: list[int]) -> np.timedelta64:
    """How far the times are ahead of UTC, if their heading says so and they do not themselves."""
    said = " ".join(row[n] for row in (table.header, *table.under_header) for n in columns)
    if re.search(r":\d\d(\.\d+)?\s*(Z|UTC|[-+]\d\d)", table.cells[columns[-1]].iloc[0]):
        return np.timedelta64(0, "m")
    if (offset := stated_offset(said)) is not None:
        return offset
    if is_local_heading(said):
        raise InputError(
            f"The times of {table.name} are local ({said.strip()}). Give them in UTC, or their "
            "offset in the header, as in 'time (UTC-9)'."
        )
    if not re.search("utc|gmt", said, re.IGNORECASE) and _hints_at_zone(table, said):
        warn(
            f"The times of {table.name} are taken for UTC, though it may speak of a zone. Put "
            "their offset in the header, as in 'time (UTC-9)' or 'time (UTC)'."
        )
    return np.timedelta64(0, "m")


def _hints_at_zone(table: TextTable, heading: str) -> bool:
    """Whether the notes, a column of zones or the times' heading may name a zone but UTC."""
    zones = [n for n, name in enumerate(table.header) if _ZONE.fullmatch(name)]
    notes = [table.notes, *(f"time zone {table.cells[n].iloc[0]}" for n in zones)]
    remarks = re.findall(r"[(\[](.*?)[)\]]", heading)
    return any(map(speaks_of_zone, notes)) or not all(map(_FORMAT.fullmatch, remarks))
