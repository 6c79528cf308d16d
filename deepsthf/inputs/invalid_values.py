"""Values that a variable's own attributes, or physics, call invalid. They become NaN."""

import re
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import warn

_BOUNDS = ("valid_range", "valid_min", "valid_max")
_CODES = ("flag_values", "_FillValue", "missing_value", "nodata")
MARKS = (*_BOUNDS, *_CODES)
# What netCDF leaves in cells that were never written. Unpacked, it can look like data.
_UNWRITTEN = {"int16": -32767, "uint16": 65535, "int32": -2147483647}
Limits = tuple[float, float]


def without_impossible(array: xr.DataArray, limits: Limits | None) -> xr.DataArray:
    if limits is None:
        return array
    return array.copy(deep=False, data=_blanked(array, limits, [], 0.0))


def without_codes(array: xr.DataArray, codes: list[float]) -> xr.DataArray:
    return array.copy(deep=False, data=_blanked(array, (-np.inf, np.inf), codes, 0.0))


def without_marked(array: xr.DataArray, possible: Limits | None, label: str) -> xr.DataArray:
    """`array` with NaN where CF's attributes say so, and without those attributes.

    `possible` is the physical range in the array's own units. It tells whether a valid range is
    in packed or unpacked numbers where the file does not follow CF in that.
    """
    low, high = _valid_range(array, possible, label)
    codes = _codes(array, possible)
    if (low, high) == (-np.inf, np.inf) and not codes:
        marked = array.copy(deep=False)
    else:
        scale = _packing(array)[0]
        # Packed values lie on steps, so half a step allows for all rounding.
        slack = abs(scale) / 2 if _is_packed(array) else 0.0
        marked = array.copy(deep=False, data=_blanked(array, (low, high), codes, slack))
    marked.attrs = {key: value for key, value in array.attrs.items() if key not in MARKS}
    return marked


def has_marks(array: xr.DataArray | xr.Variable) -> bool:
    return bool(array.attrs.keys() & set(MARKS)) or _unwritten(array) is not None


def _blanked(array: xr.DataArray, limits: Limits, codes: list[float], slack: float) -> Any:
    data = array.data
    if data.dtype.kind != "f":
        data = data.astype(np.float32 if data.dtype.itemsize < 4 else np.float64)
    if hasattr(data, "map_blocks"):
        return data.map_blocks(_blank, limits, tuple(codes), slack, meta=data._meta)
    return _blank(data, limits, tuple(codes), slack)


def _blank(values: Any, limits: Limits, codes: tuple[float, ...], slack: float) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        good = (values >= limits[0] - slack) & (values <= limits[1] + slack)
        for code in codes:
            good &= np.abs(values - code) > slack
    return np.where(good, values, values.dtype.type(np.nan))


def _stored_type(array: xr.DataArray | xr.Variable) -> np.dtype:
    encoding = array.encoding
    return np.dtype(encoding.get("rasterio_dtype") or encoding.get("dtype") or array.dtype)


def _packing(array: xr.DataArray | xr.Variable) -> tuple[float, float]:
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _is_packed(array: xr.DataArray | xr.Variable) -> bool:
    return _packing(array) != (1, 0) and _stored_type(array).kind in "iu"


def _unwritten(array: xr.DataArray | xr.Variable) -> int | None:
    has_fill = array.encoding.get("_FillValue") is not None
    return _UNWRITTEN.get(_stored_type(array).name) if _is_packed(array) and not has_fill else None


def _numbers(array: xr.DataArray, key: str) -> np.ndarray:
    """An attribute's numbers, which some formats can hold only as text."""
    value = array.attrs.get(key)
    if isinstance(value, str | bytes):
        words = re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", str(value))
        value = [int(word) if word.lstrip("+-").isdigit() else float(word) for word in words]
    numbers = np.ravel([] if value is None else value)
    if numbers.dtype.kind not in "fiu":
        return np.empty(0)
    unsigned = str(array.encoding.get("_Unsigned", "")).lower() == "true"
    if unsigned and numbers.dtype.kind == "i":
        return numbers.astype(f"u{_stored_type(array).itemsize}")
    return numbers


def _codes(array: xr.DataArray, possible: Limits | None) -> list[float]:
    scale, offset = _packing(array)
    codes = []
    for key in _CODES:
        numbers = _numbers(array, key)
        maybe_unpacked = numbers.dtype.kind == "f" and key == "flag_values"
        for number in map(float, numbers):
            # Whole floats may be stored numbers too, unless they are values as they stand.
            unpacked = maybe_unpacked and (possible is None or possible[0] <= number <= possible[1])
            codes.append(number if unpacked else number * scale + offset)
    if (unwritten := _unwritten(array)) is not None:
        codes.append(unwritten * scale + offset)
    return [code for code in codes if np.isfinite(code)]


def _valid_range(array: xr.DataArray, possible: Limits | None, label: str) -> Limits:
    whole, least, most = (_numbers(array, key) for key in _BOUNDS)
    if whole.size == 2:
        least, most = whole[:1], whole[1:]
    if not (least.size or most.size):
        return -np.inf, np.inf
    stated = float(least[0]) if least.size else -np.inf, float(most[0]) if most.size else np.inf
    kind = (least if least.size else most).dtype
    scale, offset = _packing(array)
    ends = [end * scale + offset for end in stated]
    unpacked = min(ends), max(ends)
    # By CF it is in stored numbers. But a float beside stored integers is usually unpacked.
    readings = [stated, unpacked] if kind.kind == "f" and _is_packed(array) else [unpacked, stated]
    if possible is None:
        return readings[0]
    fitting = [ends for ends in readings if ends[0] < possible[1] and ends[1] > possible[0]]
    # Arithmetic in xarray keeps a packed range, but drops the scale factor that it needs.
    short_integers = kind.kind in "iu" and kind.itemsize <= 2
    orphaned = short_integers and _stored_type(array).kind == "f" and stated[1] > 10 * possible[1]
    if not fitting or (orphaned and np.isfinite(stated[1]) and (scale, offset) == (1, 0)):
        warn(
            f"The valid range of {label}, {stated[0]:g} to {stated[1]:g}, does not fit its units "
            "and scale, so it is not applied. Mask the invalid values yourself."
        )
        return -np.inf, np.inf
    return fitting[0]
