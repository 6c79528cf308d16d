"""The height that a weather variable is at. Fields of the upper air are never the surface's."""

import re
from collections.abc import Hashable
from contextlib import suppress

import xarray as xr

from deepsthf.core.quantities import conversion, number_and_units
from deepsthf.errors import InputError
from deepsthf.variables import HUMIDITIES, VARIABLES

# The height, in metres, at which each field is wanted.
HEIGHTS = dict.fromkeys(("air_temperature", *HUMIDITIES), 2.0)
HEIGHTS |= dict.fromkeys(("wind_speed", "eastward_wind", "northward_wind"), 10.0)

_AT_ANY_HEIGHT = ("rh",)  # the other usual names in the table are of the surface
_PLAIN_LEVEL = re.compile(r"lev(el)?s?")
_MOST_MAST_LEVELS = 30  # larger numbers are hectopascals, or a model's levels
_LEVEL = re.compile(r"p?lev(el)?s?\d*|(pressure|model)_?levels?|isobaric\w*|hybrid\w*|sigma")
_LEVEL_STANDARD = re.compile(r"air_pressure|model_level_number|atmosphere_\w+_coordinate")
_PRESSURE_UNITS = re.compile(r"[hk]?pa|mb|mbars?|millibars?|hectopascals?.*")
_METRES = re.compile(r"(?<![\d.])(\d+(?:[.p]\d+)?)[ _-]?m(?:et(?:er|re)s?)?(?![a-z/]| s\b)")
_HEIGHT_ATTRIBUTES = {"height", "sensor_height", "measurement_height", "instrument_height"}
_GRIB_ALOFT = re.compile(r"isobaric|hybrid|theta|potentialVorticity|tropopause|sigma|maxWind")


def is_height(axis: xr.DataArray) -> bool:
    """Whether a coordinate is in metres above the ground."""
    name = str(axis.name).lower()
    in_metres = str(axis.attrs.get("units", "")).lower() in ("m", "meter", "meters", "metre")
    named = name.startswith("height") or axis.attrs.get("standard_name") == "height"
    return axis.dtype.kind in "fiu" and (named or (in_metres and bool(_LEVEL.fullmatch(name))))


def is_level(axis: xr.DataArray) -> bool:
    """Whether a variable is a coordinate of pressure or model levels."""
    name = str(axis.name).lower()
    if axis.dims not in ((), (axis.name,)) or axis.dtype.kind not in "fiu" or is_height(axis):
        return False
    if name == "air_pressure" or name in VARIABLES["air_pressure"].aliases:
        # Under such a name it is the surface's, perhaps over a range that the user is trying.
        return axis.attrs.get("axis") == "Z" or "positive" in axis.attrs
    if _PLAIN_LEVEL.fullmatch(name) and not axis.attrs:
        return bool(axis.size and axis.values.max() > _MOST_MAST_LEVELS)
    return bool(
        _LEVEL.fullmatch(name)
        or _LEVEL_STANDARD.fullmatch(str(axis.attrs.get("standard_name", "")))
        or _PRESSURE_UNITS.fullmatch(str(axis.attrs.get("units", "")).lower())
    )


def _description(array: xr.DataArray) -> str:
    return f"{array.name} {array.attrs.get('long_name', '')}".lower()


def is_aloft(ds: xr.Dataset, key: Hashable, name: str) -> bool:
    """Whether `ds[key]`, taken for the table's variable `name`, is of the upper air."""
    entry = VARIABLES[name]
    if name not in HEIGHTS and name != "air_pressure":
        return False
    array = ds[key]
    if key in ds.coords and is_level(array):
        return True
    axes = [array[other] for other in {*array.dims, *array.coords} - {key}]
    levels = [axis for axis in axes if is_level(axis)]
    if any(axis.size > 1 for axis in levels):
        return True
    # A level that was selected clings to all of a Dataset's variables, the surface's too.
    lower = str(key).lower()
    says_surface = lower in entry.aliases and lower not in _AT_ANY_HEIGHT
    if says_surface or array.attrs.get("long_name") == entry.long_name:
        return False
    by_grib = _GRIB_ALOFT.match(str(array.attrs.get("GRIB_typeOfLevel", "")))
    by_words = re.search(r"\d[ _]?(hpa|mb)|^[a-z]{1,2}(1000|[2-9][05]0|925) ", _description(array))
    return bool(levels or by_grib or by_words)


def height_axis(array: xr.DataArray) -> Hashable | None:
    """The dimension, or else the lone coordinate, that gives heights above the ground."""
    axes = [key for key in (*array.dims, *array.coords) if key in array.coords]
    return next((key for key in axes if array[key].ndim <= 1 and is_height(array[key])), None)


def _height_of_its_own(array: xr.DataArray) -> float | None:
    for key in array.attrs.keys() & _HEIGHT_ATTRIBUTES:
        with suppress(InputError):
            number, units = number_and_units(array.attrs[key], key)
            return number * conversion(units or "m", "m", key)[0]
    with suppress(InputError):  # a buoy's sensors in the air are at negative depths
        depth, units = number_and_units(array.attrs.get("sensor_depth", 0), "sensor_depth")
        if depth < 0:
            return -depth * conversion(units or "m", "m", "sensor_depth")[0]
    words = _METRES.search(_description(array))
    return float(words[1].replace("p", ".")) if words else None


def stated_height(array: xr.DataArray) -> float | None:
    """Metres above the ground: from an attribute, the name, the description or a coordinate."""
    if (height := _height_of_its_own(array)) is not None:
        return height
    axis = height_axis(array)
    return float(array[axis].item()) if axis is not None and array[axis].size == 1 else None


def unusual_height(array: xr.DataArray, name: str) -> float | None:
    """The height of a wind, an air temperature or a humidity, unless it is the usual one."""
    if name not in HEIGHTS:
        return None
    # A lone height clings to all of a Dataset's variables, so a name such as u10 overrules it.
    is_named = str(array.name).lower() in VARIABLES[name].aliases
    height = _height_of_its_own(array) if is_named else stated_height(array)
    return None if height == HEIGHTS[name] else height
