"""Humidity that is stated over ice, as polar stations often give it, brought to over water."""

import re
from typing import Any

import numpy as np
import xarray as xr

# a and b in e = e0 exp(a t / (b + t)), with t in degrees Celsius: Buck (1981), as COARE uses it.
OVER_WATER, OVER_ICE = (17.502, 240.97), (22.452, 272.55)
_MELTING = 273.15  # K
_SAYS_ICE = re.compile(
    r"\brh_?i(ce)?\b|frost.?point|(respect to|w\.?r\.?t\.?|relative to|over|and) ice\b"
    r"(?! (floe|camp|sheet|shelf|station|surface|pack))|\(ice\)"
)
_DENIES_ICE = re.compile(r"\b(not|rather than|instead of|converted from)\b[\w .]*?\bice\b")
# What such a variable is called once it has our attributes, until it is converted.
ICE_NAMES = {
    "relative_humidity": "relative humidity with respect to ice",
    "dew_point_temperature": "frost point",
}


def is_over_ice(array: xr.DataArray, name: str) -> bool:
    """Whether `array`, taken for the table's variable `name`, says that it is over ice."""
    if name not in ICE_NAMES:
        return False
    said = [array.name, *(array.attrs.get(key) for key in ("long_name", "description"))]
    comment = str(array.attrs.get("comment", "")).lower()
    if "respect to ice" in comment and not re.search("water|conver|correct|from", comment):
        said.append(comment)
    text = _DENIES_ICE.sub("", " ".join(map(str, said)).lower())
    return bool(_SAYS_ICE.search(text) or _SAYS_ICE.search(text.replace("_", " ")))


def _log_saturation(temperature: Any, over: tuple[float, float]) -> Any:
    """Less its value at 0 degrees Celsius, above which there is no ice."""
    celsius = np.minimum(temperature - _MELTING, 0)
    return over[0] * celsius / (over[1] + celsius)


def ice_over_water(air_temperature: Any) -> Any:
    """The saturation vapour pressure over ice, as a share of that over water."""
    over_ice, over_water = (_log_saturation(air_temperature, o) for o in (OVER_ICE, OVER_WATER))
    return np.exp(over_ice - over_water)


def dew_point(frost_point: Any) -> Any:
    """The temperature (K) at which the same vapour saturates over water."""
    vapour, (a, b) = _log_saturation(frost_point, OVER_ICE), OVER_WATER
    return np.maximum(frost_point, _MELTING) + b * vapour / (a - vapour)
