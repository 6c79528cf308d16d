"""What a station's series says of its own values: their quality, their height and their kind."""

import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.inputs.flag_meanings import Rule, is_flags, our_flags, rules_of
from deepsthf.inputs.time_zones import speaks_of_zone
from deepsthf.inputs.undeclared_fills import without_dropouts
from deepsthf.inputs.vertical_levels import HEIGHTS, is_height, stated_height
from deepsthf.variables import Flag
from deepsthf.weather.axes import valid_times

Fields = dict[Hashable, str]  # the variables that are used, each with the table's name for it
_NOT_THE_WIND = re.compile(r"(?<!earth.)relative(?! to (true|north|earth))|apparent|gust|maximum")
_SAYS_HEIGHT = re.compile(
    r"(anemometer|sensor|wind|mast|measurement|instrument)s?[\W_]+(\w+\W+)?height|^height"
    r"|\d ?m(et(er|re)s)? above (the )?(ice|ground|surface|snow|water|deck)",
    re.IGNORECASE | re.MULTILINE,
)
_MOST_REPEATS = 0.1  # of the rows. A logger that restarts repeats fewer times than this.


def with_own_heights(ds: xr.Dataset) -> xr.Dataset:
    """Axes of one height as an attribute of the variables on them, and of no others.

    Moorings and ships give the height of a sensor in the air as a negative depth.
    """
    ds = ds.copy()
    for dim in [dim for dim, size in ds.sizes.items() if size == 1 and dim in ds.coords]:
        is_depth = str(dim).lower().startswith("dep") and ds[dim].dtype.kind in "fi"
        if is_height(ds[dim]) or (is_depth and ds[dim].item() < 0):
            height = f"{abs(ds[dim].item())} {ds[dim].attrs.get('units', 'm')}"
            for array in ds.data_vars.variables.values():
                if dim in array.dims:
                    array.attrs.setdefault("height", height)
            ds = ds.squeeze(dim, drop=True)
    return ds


def _flags_of(ds: xr.Dataset, key: Hashable) -> list[Hashable]:
    """The flags that a variable claims, or that are named after it."""
    claimed = str(ds[key].attrs.get("ancillary_variables", "")).split()
    after_it = re.compile(rf"qc_{re.escape(str(key))}|{re.escape(str(key))}_(qc|flags?)", re.I)
    return [
        name
        for name, array in ds.data_vars.items()
        if (name in claimed or after_it.fullmatch(str(name)))
        and is_flags(array)
        and array.dims == ds[key].dims
    ]


def _failed_tests(flags: xr.DataArray, ds: xr.Dataset) -> list[Rule]:
    """The bits that ARM's attributes assess as bad. A flag's own attributes come first."""
    for attrs in (flags.attrs, ds.attrs):
        bits = {key: re.fullmatch(r"(?:qc_)?bit_(\d+)_assessment", str(key)) for key in attrs}
        bad = [int(bit[1]) for key, bit in bits.items() if bit and attrs[key] == "Bad"]
        if bad:
            return [(1 << (bit - 1), None, Flag.MISSING) for bit in bad]
    return []


def without_flagged(ds: xr.Dataset, keys: list[Hashable], path: Path) -> xr.Dataset:
    """`ds` with NaN where the flags of these variables call a value bad."""
    for key, name in [(one, flags) for one in keys for flags in _flags_of(ds, one)]:
        codes, has_value = ds[name].values, ds[key].notnull().values
        stated = rules_of(ds[name]) or _failed_tests(ds[name], ds)
        rules = [rule for rule in stated if rule[2] == Flag.MISSING]
        if not rules or codes.dtype.kind not in "fiu":
            if pd.Series(codes[has_value]).nunique() > 1:
                warn_of_unread_flags(str(name), path)
        elif (is_bad := (our_flags(codes, rules) > 0) & has_value).any():
            warn(f"{name} in {path.name} calls {is_bad.sum()} values bad, and they are gaps.")
            ds = ds.assign({key: ds[key].copy(data=np.where(is_bad, np.nan, ds[key].values))})
    return ds


def warn_of_unread_flags(name: str, path: Path) -> None:
    warn(
        f"{name} in {path.name} does not say which of its values mean bad, so all of the weather "
        "is used. Blank the bad values first."
    )


def checked_series(ds: xr.Dataset, fields: Fields, path: Path) -> xr.Dataset:
    """`ds` without its sensors' dropouts. What else may mislead is refused, or warned of."""
    _check_times(ds, fields, path)
    for key, name in fields.items():
        label = f"{key} in {path.name}"
        ds = ds.assign({key: without_dropouts(ds[key], name, label).variable})
        said = str(ds[key].attrs.get("long_name", ""))
        if name == "wind_speed" and _NOT_THE_WIND.search(said.lower()):
            warn(f"{label} is described as {said!r}. The flux needs the true, mean wind.")
    winds = [key for key, name in fields.items() if "wind" in name and name in HEIGHTS]
    if winds and stated_height(ds[winds[0]]) is None:
        notes = (str(one.attrs.get("comment", "")) for one in (ds, ds[winds[0]]))
        if _SAYS_HEIGHT.search("\n".join(notes)):
            warn(
                f"{path.name} speaks of a height, which is not read. Its wind is taken to be at "
                "10 m and its air at 2 m, unless you pass wind_height= and air_height=."
            )
    return ds


def _check_times(ds: xr.Dataset, fields: Fields, path: Path) -> None:
    times = valid_times(ds, path) if fields else None
    if times is None or times.ndim != 1:
        return
    clocks = [v for v in ds.variables.values() if v.dtype.kind == "M" and v.dims == times.dims]
    said = [" ".join(f"{key}: {text}" for key, text in v.attrs.items()) for v in clocks]
    if all(map(speaks_of_zone, said)):
        warn(
            f"The times of {path.name} are taken for UTC, though their attributes speak of a "
            "zone. Put its offset in their units, as in 'hours since 2020-01-01 00:00 -09:00'."
        )
    if not pd.Index(times.values).dropna().has_duplicates:
        return
    columns = {key: ds[key].values for key in fields if ds[key].dims == times.dims}
    table = pd.DataFrame(columns, pd.Index(times.values, name="row time"))
    values_at_each_time = table.groupby(level=0).nunique()
    if not (count := (values_at_each_time > 1).any(axis=1).sum()):
        return
    problem = f"{path.name} has rows with different values at each of {count} times"
    if count > max(_MOST_REPEATS * len(values_at_each_time), 1):
        raise InputError(
            f"{problem}. Keep the rows of one station and one height, and give each its full time."
        )
    warn(f"{problem}. The first is used.")
