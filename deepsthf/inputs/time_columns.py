"""A column of times as UTC, however it is held: with a zone, as text, or in a model's calendar."""

import re
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.errors import InputError, silenced, warn

_DAY_AND_MONTH = r"^(\d\d?)[-/.](\d\d?)[-/.](\d+)"
_HAS_DAY = r"\d{4}\D+\w+\D+\d|\d\D+\w+\D+\d{4}|[A-Za-z]+\W+\d+\W+\d{4}|^\d{8}"
_DIGITS_ONLY = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_NO_TIME = ("", "nan", "nat", "na", "n/a", "none", "null", "<na>")
_ADVICE = "Write times like 2020-03-31T21:40, in UTC or with their offset from it."
NAT = np.datetime64("NaT", "ns")


def is_model_date(value: Any) -> bool:
    """Whether a value is cftime's, which xarray gives for a climate model's calendar."""
    return hasattr(value, "calendar") and hasattr(value, "year")


def holds_dates(values: np.ndarray) -> bool:
    """Whether an array of objects holds dates, and not text or anything else."""
    first = next((value for value in values.flat if not pd.isna(value)), None)
    return isinstance(first, date | np.datetime64) or is_model_date(first)


def as_utc(values: Any, label: str) -> np.ndarray:
    """Times of any shape as datetime64 in UTC. One without a zone is taken to be in UTC."""
    if isinstance(values, xr.Variable) and isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.to_index().tz_convert(None)
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array
    flat = array.ravel()
    if flat.size and is_model_date(flat[0]):
        return np.array([_same_date(time) for time in flat], "M8[ns]").reshape(array.shape)
    times = pd.to_datetime(flat, utc=True) if holds_dates(flat) else _of_text(flat, label)
    return pd.DatetimeIndex(times).tz_convert(None).as_unit("ns").to_numpy().reshape(array.shape)


def _same_date(time: Any) -> np.datetime64:
    """The day of the same name in our calendar. 30 February has none."""
    with suppress(ValueError):
        day = pd.Timestamp(time.year, time.month, time.day, time.hour, time.minute, time.second)
        return day.as_unit("ns").to_datetime64()
    return NAT


def _of_text(values: np.ndarray, label: str) -> pd.Series:
    words = (value.decode() if isinstance(value, bytes) else str(value) for value in values)
    given = pd.Series([" ".join(word.split()) for word in words], dtype=object)
    is_blank = given.str.lower().isin(_NO_TIME)
    text = given.where(~is_blank & given.str.contains(_HAS_DAY), "")
    text = text.str.replace(r"(?<=\d)_(?=\d\d:)", " ", regex=True)  # as WRF writes them
    # pandas would read UTC+2 as POSIX does, with the other sign.
    text = text.str.replace(r"\s*(UTC|GMT)(?=[-+]\d)", " ", regex=True)
    lengths = set(text[text != ""].str.len())
    if len(lengths) == 1 and lengths <= _DIGITS_ONLY.keys() and text.str.fullmatch(r"\d*").all():
        times = pd.to_datetime(text, format=_DIGITS_ONLY[lengths.pop()], utc=True, errors="coerce")
    else:
        times = _parsed(_year_first(text, label), label)
    unread = given[times.isna() & ~is_blank]
    if times.isna().all() and unread.size:
        raise InputError(f"{label} holds {unread.iloc[0]!r}, which is no date. {_ADVICE}")
    if unread.size:
        warn(f"{label} has {unread.size} values that are no dates, such as {unread.iloc[0]!r}.")
    return times


def _parsed(text: pd.Series, label: str) -> pd.Series:
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    rest = text[times.isna() & (text != "")]
    for zone in rest.str.extract(r"\d\s*(?:[AP]M )?([A-Z]{3,5})$")[0].dropna():
        if zone not in ("UTC", "GMT"):
            raise InputError(f"{label} is in the zone {zone}, a name that several have. {_ADVICE}")
    with silenced():
        others = pd.to_datetime(rest, format="mixed", utc=True, errors="coerce")
    return times.dt.as_unit("ns").fillna(others.dt.as_unit("ns"))


def _year_first(text: pd.Series, label: str) -> pd.Series:
    """Dates like 31/03/2020, turned round. The whole column says which number is the day."""
    parts = text.str.extract(_DAY_AND_MONTH).dropna()
    if parts.empty:
        return text
    first, second = parts[0].astype(int), parts[1].astype(int)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    if day_first == month_first and (first != second).any():
        raise InputError(
            f"{label} holds {text[parts.index[0]]!r}, in which day and month could be either way "
            f"round. {_ADVICE}"
        )

    def turned(match: re.Match[str]) -> str:
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        return f"{match[3]}-{month:0>2}-{day:0>2}"

    return text.str.replace(_DAY_AND_MONTH, turned, regex=True)
