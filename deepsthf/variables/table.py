"""The one table of variables, and what is looked up in it."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from deepsthf.variables.declaration import Mean, Variable
from deepsthf.variables.filled import FILLED
from deepsthf.variables.flags import FLAG_DTYPE, Flag
from deepsthf.variables.inputs import INPUTS
from deepsthf.variables.layers import BY_SENSOR, LAYERS
from deepsthf.variables.results import RESULTS

VARIABLES: dict[str, Variable] = INPUTS | RESULTS | LAYERS | FILLED
_USERS_OWN = Variable(None, "")
_COVERAGE = "_coverage"
_OF_ONE_SENSOR = re.compile(rf"(\w+)_({'|'.join(BY_SENSOR)})")


def record(name: Hashable) -> Variable:
    """The record of any variable. One that the table lacks is averaged where it is defined."""
    if name in VARIABLES:
        return VARIABLES[str(name)]
    if match := _OF_ONE_SENSOR.fullmatch(str(name)):
        pooled = VARIABLES[match[2]]
        described = f"{pooled.long_name}, by {match[1].upper()} alone"
        return replace(pooled, long_name=described, in_cube=None)
    if (covered := str(name).removesuffix(_COVERAGE)) in VARIABLES:
        return Variable("1", f"share of the seen area that {covered} is over", mean=Mean.SEEN_AREA)
    return _USERS_OWN


def is_known(name: Hashable) -> bool:
    return record(name) is not _USERS_OWN


def coverage_of(name: str) -> str:
    """The name of the layer that says how much of the seen area a mean with gaps is over."""
    return name + _COVERAGE


def sensor_prefixes(names: Iterable[Hashable]) -> list[str]:
    """How the U-Net's layers among `names` begin: "" for all sensors pooled, or as "modis_"."""
    suffix = "overpass_count"
    return [str(name).removesuffix(suffix) for name in names if str(name).endswith(suffix)]


def names_where(
    condition: Callable[[Variable], Any], among: Iterable[Any] = VARIABLES
) -> list[str]:
    """The variables whose record meets a condition."""
    return [str(name) for name in among if condition(record(name))]


def weather_names() -> list[str]:
    return names_where(lambda entry: entry.is_weather)


def descendants(sources: Iterable[str]) -> set[str]:
    """The variables that are derived from any of the `sources`, also by way of others."""
    found: set[str] = set()
    newest = set(sources)
    while newest:
        newest = {name for name, entry in VARIABLES.items() if newest & {*entry.derived_from}}
        newest -= found
        found |= newest
    return found


def by_formula(name: str, values: Mapping[str, Any]) -> Any:
    """A variable by its own formula. It is NaN if it has none, or if an input is absent."""
    entry = VARIABLES[name]
    if entry.formula is None or not {*entry.derived_from} <= values.keys():
        return np.float32(np.nan)
    return entry.formula(*(values[source] for source in entry.derived_from))


def attributes(name: str, **extra: Any) -> dict[str, Any]:
    """CF attributes of one of the table's variables."""
    entry = record(name)
    known = {
        "long_name": entry.long_name,
        "standard_name": entry.standard_name,
        "units": entry.units,
    }
    found: dict[str, Any] = {key: value for key, value in known.items() if value}
    if name == "quality_flag":
        found["flag_masks"] = np.array([flag.value for flag in Flag], FLAG_DTYPE)
        found["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Flag)
    elif entry.units is None and is_known(name):
        found |= {"flag_values": np.array([0, 1], np.uint8), "flag_meanings": "no_lead lead"}
    return found | extra
