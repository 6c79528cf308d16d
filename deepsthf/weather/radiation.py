"""Downward radiation in opened weather, where a value is a mean over an interval near its stamp.

The time axis stays that of the other fields. Two coordinates give each value's interval, and
`at_middles` places the values in time. Radiation that cannot be used is set aside: the reason is
kept in an attribute, and raised only when radiation is needed.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.variables import RADIATION
from deepsthf.weather.axes import as_slice
from deepsthf.weather.grids import PLANE
from deepsthf.weather.time_interpolation import LONGEST_GAP, span

SET_ASIDE = "set_aside_"  # the prefix of the attribute that holds the reason


def bounds_names(name: str) -> tuple[str, str]:
    """The coordinates with the seconds from each stamp to its interval's start and end."""
    return f"{name}_start", f"{name}_end"


def own_time(name: str) -> str:
    """The dimension of radiation that has stamps which the other fields lack."""
    return f"{name}_time"


def reasons(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Why each field was set aside."""
    return {name: str(attrs[SET_ASIDE + name]) for name in RADIATION if SET_ASIDE + name in attrs}


def check_radiation(ds: xr.Dataset, names: Iterable[str] = RADIATION) -> None:
    """Refuse a scene, or opened weather, whose radiation among `names` was set aside."""
    for name in names:
        if name not in ds and (reason := reasons(ds.attrs).get(name)):
            raise InputError(f"{reason} Or pass {name}=.")


def without_radiation(weather: xr.Dataset) -> xr.Dataset:
    keys = [key for name in RADIATION for key in (name, own_time(name), *bounds_names(name))]
    return weather.drop_vars(keys, errors="ignore")


def with_field(weather: xr.Dataset, name: str, field: xr.DataArray) -> xr.Dataset:
    """`weather` with radiation, and with the time axis that it had."""
    if "time" in field.dims:
        if "time" in weather.dims and np.isin(field["time"], weather["time"]).all():
            field = field.reindex(time=weather["time"], copy=False)
        elif weather.data_vars:
            field = field.rename({"time": own_time(name)})
    return weather.assign({name: field})


def _bare(field: xr.DataArray) -> xr.DataArray:
    return field.drop_vars([key for key in field.coords if key not in ("time", *PLANE)])


def at_middles(
    weather: xr.Dataset, name: str, first: np.datetime64, last: np.datetime64
) -> xr.DataArray:
    """A field at the middles of its intervals, as far as times from `first` to `last` need it.

    A run of steps reaches to the outer ends of its first and last intervals, along the line
    through the two nearest middles. So a file serves for all the time that it describes.
    """
    field = weather[name]
    if own_time(name) in field.dims:
        field = field.rename({own_time(name): "time"})
    if "time" not in field.dims:
        return _bare(field)
    stamps = field["time"].values
    start, end = (stamps + (field[key].values * 1e9).astype("m8[ns]") for key in bounds_names(name))
    known = np.flatnonzero(~np.isnat(start))
    middles, order = np.unique((start + (end - start) / 2)[known], return_index=True)
    steps, field = known[order], _bare(field)
    near = (middles >= first - 2 * LONGEST_GAP) & (middles <= last + 2 * LONGEST_GAP)
    if np.isnat(first):
        near[[0, -1]] = True  # for the message that asks for the scene's time
    if not near.any():
        raise InputError(
            f"{name} in {weather.attrs['source']} misses the data's time: it covers "
            f"{span(middles)}. Download it for the same hours as the other fields."
        )
    parts = [field.isel(time=as_slice(steps[near])).assign_coords(time=middles[near])]
    is_gap = np.diff(middles) > LONGEST_GAP
    opens, closes = np.r_[True, is_gap], np.r_[is_gap, True]
    for is_outer, edges, inwards in ((opens, start[steps], 1), (closes, end[steps], -1)):
        outer = np.flatnonzero(is_outer & near & (edges != middles))
        if not outer.size:
            continue
        inner = np.where((opens & closes)[outer], outer, outer + inwards)
        apart = np.maximum(np.abs(middles[inner] - middles[outer]), np.timedelta64(1, "s"))
        reach = (np.abs(edges[outer] - middles[outer]) / apart).astype(field.dtype)
        nearest = field.isel(time=steps[outer])
        change = np.nan_to_num(nearest.data - field.isel(time=steps[inner]).data)
        extended = nearest.copy(data=nearest.data + reach[:, None, None] * change)
        parts.append(extended.assign_coords(time=edges[outer]))
    field = xr.concat(parts, "time") if len(parts) > 1 else parts[0]
    return field.isel(time=as_slice(np.unique(field["time"].values, return_index=True)[1]))
