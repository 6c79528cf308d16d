"""The grid that opened weather is on, and bringing fields to one grid.

The last two dimensions are `latitude` and `longitude`; or, on a map grid, `y` and `x`, with the
positions as images. A station is a grid of one point.
"""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.geo.curved_grid import CurvedGrid
from deepsthf.geo.latlon_cubic import LatLonGrid
from deepsthf.geo.sphere import Region, wrap

PLANE = ("latitude", "longitude")
MAP = ("y", "x")
WeatherGrid = LatLonGrid | CurvedGrid
_ROUNDING = 1e-3  # degrees by which two files may differ in their positions
_RECENT: list[CurvedGrid] = []  # a map grid is large, and all of a data set's files share it


def plane_of(weather: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    return MAP if "latitude" in weather.coords and weather["latitude"].ndim == 2 else PLANE


def cells_in(weather: xr.Dataset | xr.DataArray) -> int:
    return prod(weather.sizes.get(dim, 1) for dim in plane_of(weather))


def grid_of(weather: xr.Dataset | xr.DataArray) -> WeatherGrid:
    if plane_of(weather) == PLANE:
        return LatLonGrid(weather["latitude"].values, weather["longitude"].values)
    return curved_grid(weather["latitude"].variable, weather["longitude"].variable)


def _sample(positions: Any) -> np.ndarray:
    some = tuple(slice(None, None, max((size - 1) // 4, 1)) for size in positions.shape)
    return np.asarray(positions[some])


def _are_close(first: Any, second: Any) -> bool:
    if first.shape != second.shape:
        return False
    first, second = (_sample(one) if one.ndim == 2 else np.asarray(one) for one in (first, second))
    is_close = np.abs(wrap(first.astype(float) - second)) <= _ROUNDING
    return bool((is_close | (np.isnan(first) & np.isnan(second))).all())


def curved_grid(latitude: xr.Variable, longitude: xr.Variable) -> CurvedGrid:
    """The grid of these positions. If it is one that was just used, only a few are read."""
    for grid in tuple(_RECENT):
        if _are_close(grid.latitude, latitude) and _are_close(grid.longitude, longitude):
            return grid
    grid = CurvedGrid(
        *(one.compute(scheduler="synchronous").values for one in (latitude, longitude))
    )
    _RECENT[:] = [grid, *_RECENT[:1]]
    return grid


def is_same_grid(first: xr.DataArray, second: xr.DataArray) -> bool:
    return all(_are_close(first[name].variable, second[name].variable) for name in PLANE)


def on_one_grid(arrays: Sequence[xr.DataArray], label: str) -> list[xr.DataArray]:
    """The arrays with the positions of the first, from which theirs may differ by rounding."""
    if not all(is_same_grid(arrays[0], other) for other in arrays[1:]):
        raise InputError(
            f"The files of {label} are on different grids. Download them all for the same area, "
            "or give one data set at a time."
        )
    coords = {name: arrays[0][name].variable for name in PLANE} if arrays else {}
    return [*arrays[:1], *(other.assign_coords(coords) for other in arrays[1:])]


def _positions(array: xr.DataArray | xr.Dataset) -> tuple[np.ndarray, ...]:
    latitude, longitude = (array[name].values for name in PLANE)
    return np.broadcast_arrays(latitude[:, None] if latitude.ndim == 1 else latitude, longitude)


def unstaggered(wind: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """A wind that a model keeps on its cells' sides or corners, at their centres.

    On the same grid, or on one that is more than staggered, it is returned as it is.
    """
    plane, sides = plane_of(like), zip(wind.shape[-2:], like.shape[-2:], strict=True)
    is_alike = plane_of(wind) == plane and all(abs(a - b) <= 2 and a > 1 for a, b in sides)
    if not is_alike or is_same_grid(wind, like):
        return wind
    grid, (latitude, longitude) = grid_of(wind), _positions(like)
    if np.isnan(sum(grid.indices(latitude[1:-1, 1:-1], longitude[1:-1, 1:-1]))).any():
        return wind
    data = wind.variable.chunk(dict.fromkeys(plane, -1)).data
    move = partial(_moved, grid=grid, latitude=latitude, longitude=longitude)
    chunks = *data.chunks[:-2], *((size,) for size in latitude.shape)
    data = data.map_blocks(move, chunks=chunks, meta=np.empty((0,) * data.ndim, np.float32))
    coords = {name: like[name].variable for name in PLANE}
    coords |= {"time": wind["time"].variable} if "time" in wind.dims else {}
    return xr.DataArray(data, coords, wind.dims, attrs=wind.attrs)


def _moved(
    block: np.ndarray, grid: WeatherGrid, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    images = grid.cubic(block.reshape(-1, *block.shape[-2:]), latitude, longitude)
    return images.reshape(*block.shape[:-2], *latitude.shape)


def cells_around(weather: xr.Dataset, region: Region) -> xr.Dataset:
    """The part of the weather that a box needs. A cubic reaches two cells beyond it."""
    grid = grid_of(weather)
    if isinstance(grid, CurvedGrid):
        east = region.west + np.linspace(0, region.span, 200)
        lattice = np.meshgrid(np.linspace(region.south, region.north, 200), east)
        spans: list[Any] = [
            slice(max(int(np.nanmin(i)) - 2, 0), int(np.nanmax(i)) + 4) if np.any(i > -1) else []
            for i in grid.indices(*lattice)
        ]
        return weather.isel(dict(zip(MAP, spans, strict=True)))
    latitude, longitude = grid.latitude, grid.longitude
    if np.isnan(latitude).all():
        return weather
    down, across = (2 * np.diff(axis).max(initial=0) for axis in (latitude, longitude))
    rows = (latitude >= region.south - down) & (latitude <= region.north + down)
    wider = Region(region.west - across, -90, region.west + region.span + across, 90)
    columns = wider.contains(np.zeros_like(longitude), longitude)
    return weather.isel(latitude=rows, longitude=columns)
