"""Bringing inputs to SI. Units are converted where stated, and never guessed."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.quantities import conversion, number_and_units
from deepsthf.errors import InputError
from deepsthf.inputs.humidity import ICE_NAMES, is_over_ice
from deepsthf.inputs.invalid_values import has_marks, without_marked
from deepsthf.inputs.pint_and_pandas import plain_array
from deepsthf.inputs.vertical_levels import unusual_height
from deepsthf.variables import VARIABLES, attributes

_NO_UNITS = ("", "none", "unknown", "n/a", "-")
# For values that cannot be SI: the range that points to a likely cause, and its units.
_SUSPECTS: dict[str, list[tuple[float, float, str, str]]] = {
    "K": [(-100, 60, "degC", "Celsius")],
    "Pa": [(400, 1200, "hPa", "hectopascals"), (40, 120, "kPa", "kilopascals")],
    "1": [(1, 130, "%", "per cent")],
    "kg kg-1": [(0.05, 50, "g/kg", "grams per kilogram")],
}
# Ice charts keep land and other codes in a byte's values over 100, which are scaled with the rest.
_LAST_CODE = 2.56


def stated_units(array: xr.DataArray) -> str | None:
    found = next(
        (array.attrs[k] for k in ("units", "unit", "Units", "UNITS") if k in array.attrs), ""
    )
    text = found.decode("utf-8", "replace") if isinstance(found, bytes) else str(found)
    return None if text.strip().lower() in _NO_UNITS else text


def to_si(value: Any, name: str, label: str | None = None, keyword: str = "") -> xr.DataArray:
    """A number, a text such as "-25C", a quantity or a DataArray, as the table's variable `name`.

    What its attributes mark as invalid becomes NaN. Nothing lazy is computed. `label` is what
    messages call it, and `keyword` is the option, if there is one, that states its units.
    """
    label, target = label or name, VARIABLES[name].units
    array = _parse(value, label) if isinstance(value, str) else plain_array(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{label} holds {array.dtype} values. Give numbers.")
    units = stated_units(array)
    scale, offset = conversion(units, target, label) if units and target else (1.0, 0.0)
    array = marks_applied(array, name, label)
    if target and array.dtype.kind != "f":
        array = array.astype(np.float32 if array.dtype.itemsize < 4 else np.float64)
    data = array.data if (scale, offset) == (1, 0) else array.data * scale + offset
    if hasattr(data, "map_blocks"):
        if units is None and target in _SUSPECTS:
            data = data.map_blocks(_checked_block, name, label, meta=data._meta)
    else:
        check_plausible(data, name, label, units, keyword=keyword)
    result = array.copy(deep=False, data=data)
    result.attrs, result.encoding = attributes(name), {}
    if is_over_ice(array, name):
        result.attrs["long_name"] = ICE_NAMES[name]
    if (height := unusual_height(array, name)) is not None:
        result.attrs["height"] = height
    return result


def marks_applied(array: xr.DataArray, name: str, label: str) -> xr.DataArray:
    """`array`, in its own units, with NaN outside its valid range and at its flag values."""
    entry = VARIABLES[name]
    if entry.units is None or not has_marks(array):  # a mask's flag values are its data
        return array
    limits, units = entry.limits, stated_units(array)
    if limits and units:
        scale, offset = conversion(units, entry.units, label)
        limits = (limits[0] - offset) / scale, (limits[1] - offset) / scale
    return without_marked(array, limits, label)


def _parse(text: str, label: str) -> xr.DataArray:
    number, units = number_and_units(text, label)
    return xr.DataArray(number, attrs={"units": units})


def _checked_block(block: np.ndarray, name: str, label: str) -> np.ndarray:
    # A block of one value is more likely fill than a field in the wrong units.
    if block.size > 1 and not (block == block.flat[0]).all():
        check_plausible(block, name, label, None, only_suspects=True)
    return block


def check_plausible(
    values: Any,
    name: str,
    label: str,
    units: str | None,
    only_suspects: bool = False,
    keyword: str = "",
) -> None:
    """Refuse values that are mostly impossible. Stray ones are left to become NaN and a flag."""
    entry = VARIABLES[name]
    if entry.limits is None:
        return
    low, high = entry.limits
    flat = np.asarray(values).reshape(-1)
    stride = (flat.size // 1000 + 1) | 1  # odd, so that it does not keep to a few columns
    sample = flat[::stride]
    if not ((sample > low) & (sample <= high)).any():
        sample = flat
    if flat.size > 1:  # fill values say nothing about the units
        sample = sample[(sample > -999) & (sample != 0) & (np.abs(sample) < 1e9)]
    if flat.size > 1 and name == "sea_ice_area_fraction":
        sample = sample[(sample <= high) | (sample > _LAST_CODE)]
    sample = sample[np.isfinite(sample)]
    if not sample.size or ((sample >= low) & (sample <= high)).mean() > (0 if low > 0 else 0.5):
        return
    typical = float(np.median(sample))
    said = f"is marked {units!r} but" if units else "has no units, and"
    start = f"{label} {said} {'is' if flat.size == 1 else 'holds values near'} {typical:.5g}"
    for least, most, symbol, words in _SUSPECTS.get(str(entry.units), []):
        if least <= typical <= most:
            fix = f"Pass {keyword}={symbol!r}" if keyword else f"Set its units to {symbol!r}"
            if flat.size == 1 and not keyword:
                fix = f"Write '{typical:g}{symbol}'"
            raise InputError(f"{start}, which looks like {words}. {fix}, or convert it to SI.")
    if not only_suspects and (units is None or flat.size == 1 or typical > high):
        raise InputError(
            f"{start}, outside {low:g} to {high:g} {entry.units}. "
            "Check its units, and that any scale factor is applied."
        )


def parse_time(value: Any, label: str = "time") -> np.datetime64:
    """A date or time in any usual spelling, as UTC. Day and month must not be in doubt."""
    text = str(value).strip()
    try:
        if ordinal := re.fullmatch(r"A?(\d{4})-?(\d{3})(?:\.(\d{4}))?", text):
            time = pd.to_datetime("".join(ordinal.groups("0000")), format="%Y%j%H%M")
        elif parts := re.match(r"(\d\d?)[-/.](\d\d?)[-/.](\d+)", text):
            first, second = int(parts[1]), int(parts[2])
            if len(parts[3]) != 4 or (max(first, second) <= 12 and first != second):
                raise ValueError("day and month could be either way round")
            time = pd.Timestamp(text)
        elif re.search(r"\d{4}", text):
            time = pd.Timestamp(text)
        else:
            raise ValueError("it has no year")
    except ValueError as error:
        raise InputError(
            f"{label} {text!r} cannot be read ({error}). Write it like 2020-03-31 or "
            "2020-03-31T21:40."
        ) from error
    return (time.tz_convert(None) if time.tzinfo else time).as_unit("ns").to_datetime64()
