"""Picking the surface's fields out of weather files, and joining each from its parts."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.raster import checked
from deepsthf.formats.safe_open import check_size
from deepsthf.inputs.humidity import is_over_ice
from deepsthf.inputs.lookup import find_name
from deepsthf.inputs.vertical_levels import HEIGHTS, height_axis, stated_height
from deepsthf.variables import HUMIDITIES, VARIABLES
from deepsthf.weather.axes import as_slice, in_order, step_dim, valid_times
from deepsthf.weather.grids import PLANE, on_one_grid, plane_of
from deepsthf.weather.positions import horizontal

CHUNK_VALUES = 4_000_000
_AT_SEA_LEVEL = ("msl", "slp", "psl", "var151")


class Rank(IntEnum):
    """How surely a variable is the field that is wanted. The lowest is best."""

    NAMED = 0
    SEA_LEVEL = 1  # pressure, which is the surface's over the sea
    DESCRIBED = 2  # by its attributes alone
    OTHER_HEIGHT = 3


@dataclass(frozen=True)
class Candidate:
    """A variable of a file that may serve as the table's variable `name`."""

    ds: xr.Dataset
    key: Hashable
    name: str
    path: Path
    rank: Rank

    @classmethod
    def find(cls, ds: xr.Dataset, name: str, path: Path) -> "Candidate | None":
        key = find_name(ds, name)
        if key is None:
            return None
        if name in HEIGHTS:
            ds = _nearest_height(ds, key, HEIGHTS[name])
        return cls(ds, key, name, path, _rank(ds[key], name))

    def parts(self) -> list[xr.DataArray]:
        """The field in SI, lazily: one part, or one for each step of a forecast, shortest first."""
        label = f"{self.key} in {self.path.name}"
        ds = horizontal(self.ds, self.key, self.path)
        times = valid_times(ds, self.path)
        along = () if times is None else times.dims
        if self.rank == Rank.OTHER_HEIGHT:
            option = "wind_height" if "wind" in self.name else "air_height"
            height = stated_height(self.ds[self.key])
            if self.name not in HUMIDITIES and self.name != "northward_wind":
                warn(
                    f"{label} is at {height:g} m, not {HEIGHTS[self.name]:g} m. The flux goes by "
                    f"that height, unless you pass {option}=."
                )
        dims = plane_of(ds)
        plane = tuple(ds.sizes.get(dim, 1) for dim in dims)
        check_size(self.path, plane)
        chunks: dict[Hashable, int] = dict.fromkeys(dims, -1) | dict.fromkeys(along, 1)  # type: ignore[assignment]
        if along:
            chunks[along[0]] = max(CHUNK_VALUES // (plane[0] * plane[1]), 1)
        # Without its positions, which Dask would copy and hash for each field of each file.
        array = _one_member(self.read(ds.drop_vars(PLANE), chunks), {*along, *dims}, label)
        array = array.drop_vars(list(array.coords))
        array = in_order(array.assign_coords({name: ds[name].variable for name in PLANE}))
        return [array] if times is None else _dated(array, times)

    def read(self, ds: xr.Dataset, chunks: Mapping[Hashable, int]) -> xr.DataArray:
        return checked(ds, self.key, self.name, self.path, chunks=chunks)


def _nearest_height(ds: xr.Dataset, key: Hashable, wanted: float) -> xr.Dataset:
    axis = height_axis(ds[key])
    if axis not in ds[key].dims:
        return ds
    return ds.isel({axis: int(np.abs(ds[axis].values - wanted).argmin())})


def _rank(array: xr.DataArray, name: str) -> Rank:
    key = str(array.name).lower()
    if "sea_level" in f"{key} {array.attrs.get('standard_name')}" or key in _AT_SEA_LEVEL:
        return Rank.SEA_LEVEL
    if key in VARIABLES[name].aliases:
        return Rank.NAMED
    if name in HEIGHTS and stated_height(array) not in (None, HEIGHTS[name]):
        return Rank.OTHER_HEIGHT
    return Rank.NAMED if key == name else Rank.DESCRIBED


def _one_member(array: xr.DataArray, kept: set[Hashable], label: str) -> xr.DataArray:
    if "expver" in array.dims:  # final and preliminary data, each with gaps where the other is
        versions = [array.isel(expver=i, drop=True) for i in range(array.sizes["expver"])]
        array = reduce(xr.DataArray.fillna, versions)
    for dim in set(array.dims) - kept:
        if array.sizes[dim] != 1:
            raise InputError(f"{label} has {array.sizes[dim]} values along {dim!r}. Select one.")
        array = array.isel({dim: 0})
    return array


def _dated(array: xr.DataArray, times: xr.Variable) -> list[xr.DataArray]:
    if times.ndim > 1:
        step = step_dim(times)
        each = [{step: index} for index in range(times.sizes[step])]
        pairs = [(array.isel(one, missing_dims="ignore"), times.isel(one)) for one in each]
        return [part for pair in pairs for part in _dated(*pair)]
    if times.ndim and times.dims[0] in array.dims:
        array = array if times.dims[0] == "time" else array.rename({times.dims[0]: "time"})
    else:
        array = array.expand_dims(time=times.size)
    values = np.atleast_1d(times.values).astype("M8[ns]")
    array = array.assign_coords(time=values).transpose("time", ...)
    return [array.isel(time=as_slice(np.flatnonzero(~np.isnat(values))))]


def join(candidates: list[Candidate], label: str) -> xr.DataArray:
    """One field. Where files overlap, the first with a value gives it."""
    candidates = sorted(candidates, key=lambda candidate: candidate.rank)
    worst = max(candidates[0].rank, Rank.SEA_LEVEL)
    parts = [part for found in candidates if found.rank <= worst for part in found.parts()]
    _check_alike(parts, candidates[0].name, label)
    parts = on_one_grid(parts, label)
    dated = [part for part in parts if "time" in part.dims]
    if not dated:
        return reduce(xr.DataArray.fillna, parts)
    rest = stacked(dated)
    if not rest.sizes["time"]:
        raise InputError(f"{label} holds no time step. Check the selection that made it.")
    first = np.unique(rest["time"].values, return_index=True)[1]
    field = rest.isel(time=as_slice(first))
    while first.size < rest.sizes["time"]:
        rest = rest.isel(time=np.delete(np.arange(rest.sizes["time"]), first))
        first = np.unique(rest["time"].values, return_index=True)[1]
        field = field.fillna(rest.isel(time=first).reindex(time=field["time"]))
    return field


def _check_alike(parts: list[xr.DataArray], name: str, label: str) -> None:
    """A joined field has one description, which must hold for the part from each file."""
    if len({is_over_ice(part, name) for part in parts}) > 1:
        raise InputError(
            f"The humidity of {label} is over ice in some files, and over water in others. Give "
            "one kind at a time."
        )
    heights = list(dict.fromkeys(part.attrs.get("height", HEIGHTS.get(name)) for part in parts))
    if len(heights) > 1:
        warn(
            f"The {name} of {label} is at {heights[0]:g} m in one file and {heights[1]:g} m in "
            f"another. All are taken to be at {heights[0]:g} m: give each height's files alone."
        )


def stacked(parts: list[xr.DataArray]) -> xr.DataArray:
    """Parts that are on one grid, one after another in time."""
    return xr.concat(parts, "time", join="exact") if len(parts) > 1 else parts[0]
