"""Reading a number with its units, however it is written, and converting those units."""

import re
from functools import cache
from typing import Any

import numpy as np

from deepsthf.errors import InputError

# Spellings that UDUNITS lacks, or reads as something else: C is a coulomb, mb a millibarn.
_SPELLINGS = [
    (r"(delta )?(deg(ree)?s?|°|º)? ?(c|celsius|celcius|centigrade)|℃", "degC"),
    (r"(deg(ree)?s?|°|º)? ?(k|kelvins?)", "K"),
    (r"(delta )?(deg(ree)?s?|°|º)? ?(f|fahrenheit)", "degF"),
    (r"mb|mbars?|millibars?|hpa", "hPa"),
    (r"pa|pascals?", "Pa"),
    (r"kts?|kn|knots?", "knot"),
    (r"m ?/ ?s(ec)?|m ?s ?(\*\*|\^)?-1|m ?s⁻¹|mps|met(er|re)s? per second", "m s-1"),
    (r"\(?0 ?- ?1\)?|fraction|1|kg ?/ ?kg", "1"),
    (r"us survey f(oo|ee)t|us-ft|ftus|foot us", "US_survey_foot"),
    (r"(deg(ree)?s?|°|º)( ?true)?", "degree"),
    (r"kph|kmh", "km/h"),
    (r"psu|ppt|‰|per ?mill?e?", "g/kg"),
    (r"%|per ?cent(age)?", "percent"),
]
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\d,.].*)?", re.IGNORECASE)


def spelled(units: str) -> str:
    """Units as UDUNITS writes them."""
    plain = units.strip().lower().replace("_", " ")
    return next((name for form, name in _SPELLINGS if re.fullmatch(form, plain)), units.strip())


@cache
def conversion(units: str, target: str, label: str) -> tuple[float, float]:
    """Scale and offset that take `units` to `target`."""
    known = spelled(units)
    if known == target:
        return 1.0, 0.0
    from cf_units import Unit

    try:
        zero, one = Unit(known).convert(np.array([0.0, 1.0]), Unit(target))
    except ValueError as error:
        if target == "W m-2" and is_same_kind(units, "J m-2"):
            raise InputError(
                f"{label} is a sum, in {units!r}. Divide it by the seconds that it is over (3600 "
                "for ERA5), and give it in W m-2."
            ) from error
        raise InputError(
            f"{label} has units {units!r}, which cannot be converted to {target}. "
            "Check that it is the right variable, and correct its units."
        ) from error
    return round(float(one - zero), 12), float(zero)


def is_same_kind(units: str, target: str) -> bool:
    """UDUNITS would also turn a share into an angle, and a unit into its reciprocal."""
    if spelled(units) == target:
        return True
    from cf_units import Unit

    try:
        given, wanted = Unit(spelled(units)), Unit(target)
        is_angle = [unit.definition.endswith("rad") for unit in (given, wanted)]
        return bool((given / wanted).is_dimensionless()) and is_angle[0] == is_angle[1]
    except ValueError:
        return False


def is_quantity(value: Any) -> bool:
    """Whether a value is pint's. A DataArray's attributes answer to any name, so it has `dims`."""
    return hasattr(value, "magnitude") and hasattr(value, "units") and not hasattr(value, "dims")


def pint_units(quantity: Any) -> str:
    """pint's units as UDUNITS writes them, whichever way the user has them printed."""
    try:
        text = format(quantity.units, "D")
    except (TypeError, ValueError):
        text = str(quantity.units)
    text = text.replace(" ** ", "^").replace("_per_", "/")
    return "1" if text in ("", "dimensionless") else text


def number_and_units(value: Any, label: str) -> tuple[float, str]:
    """One number, text such as "-25C", pint quantity or DataArray. A bare number has units ""."""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip().replace("\N{MINUS SIGN}", "-"))
        if match is None:
            raise InputError(
                f"{label} is {value!r}, which is not a number with optional units. "
                "Write it like 248.5, -25C or 12kt, with a point for decimals."
            )
        return float(match[1]), match[2] or ""
    units = ""
    if hasattr(value, "dims"):
        value, units = value.data, str(value.attrs.get("units", ""))
    if is_quantity(value):
        value, units = value.magnitude, pint_units(value)
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu":
        raise InputError(f"{label} is {value!r}. Give one number, or a text of it with its units.")
    return float(str(array.flat[0])), units  # by its digits, so that a float32's 0.1 is 0.1
