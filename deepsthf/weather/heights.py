"""The heights that the wind and the air were measured at, for the flux to go by."""

from contextlib import suppress
from typing import TypeVar

import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.inputs.lookup import find_name
from deepsthf.inputs.vertical_levels import unusual_height
from deepsthf.options import FluxOptions

# Each option, with the fields whose height it is.
_FIELDS = {"wind_height": ("wind_speed", "eastward_wind"), "air_height": ("air_temperature",)}
RECORDED = {option: f"weather_{option}" for option in _FIELDS}  # a scene's attributes
Group = TypeVar("Group", bound=FluxOptions)


def stated_heights(ds: xr.Dataset) -> dict[str, float]:
    """The heights of a scene's or of opened weather's fields, by option, if they are unusual."""
    found = {option: float(ds.attrs[key]) for option, key in RECORDED.items() if key in ds.attrs}
    for option, names in _FIELDS.items():
        keys = ((key, name) for name in names if (key := find_name(ds, name)) is not None)
        key, name = next(keys, (None, ""))
        if key is not None and (height := unusual_height(ds[key], name)) is not None:
            found[option] = height
    return found


def replaced_heights(names: set[str]) -> set[str]:
    """The attributes that no longer hold, once a scene has these fields from elsewhere."""
    return {RECORDED[option] for option, fields in _FIELDS.items() if names & {*fields}}


def at_stated_heights(options: Group, ds: xr.Dataset) -> Group:
    """The options with the heights that the data state, where the user gave none."""
    for option, height in stated_heights(ds).items():
        with suppress(InputError):  # beyond the option's limits, which `check_heights` reports
            options = options if option in options.given else options.but(**{option: height})
    return options


def check_heights(options: FluxOptions, ds: xr.Dataset) -> None:
    for option, height in stated_heights(ds).items():
        if (used := getattr(options, option)) != height:
            warn(f"The data's {option} is {height:g} m, but the flux takes it for {used:g} m.")
