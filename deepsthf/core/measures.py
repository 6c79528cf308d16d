"""The units and limits of each option that is a number, and the one way in which it is read."""

import math
from dataclasses import dataclass
from typing import Any

from deepsthf.core.quantities import conversion, is_same_kind, number_and_units
from deepsthf.errors import InputError


@dataclass(frozen=True)
class Measure:
    """What an option's number means. A bare number is in `units`, and any other is converted."""

    units: str  # empty for a number that takes none
    words: str  # the units, as a message says them
    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    is_difference: bool = False  # of temperatures, so that "2C" is 2 K

    def read(self, name: str, value: Any) -> float:
        """The value of the option `name`: a number, a text such as "30ft", or a pint quantity."""
        number, units = number_and_units(value, name)
        if units and not (self.units and is_same_kind(units, self.units)):
            raise InputError(f"{name} is {value}, and its units do not fit. {self._advice}")
        if units:
            scale, offset = conversion(units, self.units, name)
            number = float(f"{number * scale + (0 if self.is_difference else offset):.11g}")
        is_too_low = number <= self.low if self.excludes_low else number < self.low
        if is_too_low or not number <= self.high or math.isinf(number):
            raise InputError(f"{name} is {value}. {self._advice}")
        return number

    def optional(self, name: str, value: Any) -> float | None:
        return None if value is None else self.read(name, value)

    @property
    def _advice(self) -> str:
        if math.isinf(self.low):
            return f"Give {self.words}."
        low, to = ("above", " and up to") if self.excludes_low else ("from", " to")
        high = "" if math.isinf(self.high) else f"{to} {self.high:g}"
        return f"Give {self.words}, {low} {self.low:g}{high}."


# The options of single functions. Those of a group are declared with it, in options.py.
PIXEL_SIZE = Measure("m", "a positive number of metres", 0, excludes_low=True)
RESOLUTION = Measure("m", "metres", 100, 200_000)
AVERAGING = Measure("m", "metres", 0, RESOLUTION.high)  # 0 keeps the pixels
WIDTH = Measure("m", "metres", 0)
ANGLE = Measure("degree", "degrees")
ZENITH = Measure("degree", "degrees", 0, 66)  # the edge of MODIS's swath
SHARE = Measure("1", "a share", 0, 1, excludes_low=True)
GAP = Measure("day", "a whole number of days", 0, 15)
POOLING = Measure("m", "metres", 10_000, 200_000)
SCORE = Measure("", "one of the U-Net's scores", 0, 1)
DEVIATIONS = Measure("", "a number")
ANOMALY = Measure("K", "the anomaly in kelvins", is_difference=True)
TEMPERATURE_ERROR = Measure("K", "a standard error in kelvins", 0, 50, is_difference=True)
WIND_ERROR = Measure("m s-1", "a standard error in m/s", 0, 50)
RADIATION_ERROR = Measure("W m-2", "a standard error in W/m2", 0, 100)
