"""Concentration files, as images of the pack by date."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.containers import container, walk
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.raster import open_any
from deepsthf.formats.safe_open import check_size, reading
from deepsthf.geo.find_coordinates import with_axes, with_mapping
from deepsthf.geo.map_axes import (
    Axes,
    axes_with_crs,
)
from deepsthf.imagery.concentration_values import concentration_keys, fraction_of
from deepsthf.imagery.curvilinear import NearestCells
from deepsthf.imagery.ice_pack import LARGEST, Pack
from deepsthf.imagery.timing import time_of
from deepsthf.inputs.lookup import find_name, image_dims
from deepsthf.inputs.times import times_of
from deepsthf.weather.axes import in_order
from deepsthf.weather.files import datasets_in

_STALE = np.timedelta64(3, "D")


@dataclass(frozen=True)
class _Layout:
    """The regular grid of a file's images, and how one is put on it. Neither is found early."""

    grid: Callable[[], Axes]
    arrange: Callable[[np.ndarray], np.ndarray]


def _pack(ds: xr.Dataset, keys: list[Hashable], layout: _Layout, path: Path) -> Pack:
    return Pack(layout.arrange(fraction_of(ds, keys, path)), layout.grid(), path)


def _in_degrees(latitude: xr.DataArray, longitude: xr.DataArray, like: xr.DataArray) -> _Layout:
    """The layout of a latitude-longitude grid, whose axes may run either way from anywhere."""
    index = xr.DataArray(np.arange(like.size).reshape(like.shape), dims=like.dims)
    index = index.rename({latitude.dims[0]: "latitude", longitude.dims[0]: "longitude"})
    index = in_order(index.assign_coords(latitude=latitude.values, longitude=longitude.values))
    grid = index["latitude"].values, index["longitude"].values, None
    return _Layout(lambda: grid, lambda image: image.ravel()[index.values])


def _layout(ds: xr.Dataset, key: Hashable, path: Path) -> _Layout:
    dims = image_dims(ds[key])
    shape = tuple(ds.sizes[dim] for dim in dims)
    check_size(path, shape)
    names = [find_name(ds, name) for name in ("latitude", "longitude")]
    angles = [ds[name] for name in names if name is not None and set(ds[name].dims) <= set(dims)]
    ranks = [angle.ndim for angle in angles]
    if min(shape) > 1 and ranks == [1, 1] and container(path) != "tiff":
        return _in_degrees(angles[0], angles[1], xr.DataArray(np.empty(shape, bool), dims=dims))
    if min(shape) > 1 and (axes := axes_with_crs(ds, dims)):
        return _Layout(lambda: axes, lambda image: image)
    if min(shape) > 1 and ranks == [2, 2]:

        @cache
        def cells() -> NearestCells:
            with reading(path):
                return NearestCells(*(angle.transpose(*dims).values for angle in angles))

        return _Layout(lambda: cells().grid, lambda image: cells().regrid(image))
    raise InputError(
        f"{path.name} is not on a map grid with a CRS, and has no latitude and longitude for each "
        "cell. Give a gridded concentration."
    )


def _holding(path: Path) -> list[tuple[xr.Dataset, list[Hashable]]]:
    """The parts of a file that hold concentration. A GRIB or a zip has several."""
    found, errors = [], []
    is_several = container(path) in ("grib", "zip")
    for ds, _ in datasets_in(path) if is_several else [(open_any(path), path)]:
        try:
            ds = with_mapping(with_axes(ds))
            found.append((ds, concentration_keys(ds, path)))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def concentration_images(path: Path) -> list[tuple[Any, Path, partial[Pack]]]:
    """Each image's time and file, and a function that opens it."""
    if container(path) == "folder":
        return [found for inner in walk(path) for found in concentration_images(inner)]
    images = []
    for ds, keys in _holding(path):
        if "expver" in ds.dims:  # ERA5's final and preliminary data, each with the other's gaps
            ds = ds.assign(ds[keys].chunk().max("expver", keep_attrs=True))
        make = partial(_pack, keys=keys, layout=_layout(ds, keys[0], path), path=path)
        times = times_of(ds)
        if times is not None and times.ndim == 1 and times.dims[0] in ds[keys[0]].dims:
            images += [
                (time, path, partial(_step, make, ds, {times.dims[0]: index}))
                for index, time in enumerate(times.values)
                if not np.isnat(time)
            ]
            continue
        stated = time_of(ds, ds.attrs, path)
        time = time_in_name(path.name, date_will_do=True) if stated is None else stated.values[()]
        images.append((time, path, partial(make, ds)))
    return images


def _step(make: Callable[[xr.Dataset], Pack], ds: xr.Dataset, index: dict[Hashable, int]) -> Pack:
    return make(ds.isel(index))


def open_pack(paths: Sequence[Path], time: np.datetime64 | None, kept: str = LARGEST) -> Pack:
    """The concentration image nearest in time."""
    found = [candidate for path in paths for candidate in concentration_images(path)]
    dated = [
        (abs(when - time), when, make)
        for when, _, make in found
        if when is not None and time is not None
    ]
    if not dated:
        if len(found) != 1:
            raise InputError(
                f"{len(found)} concentration images cannot be matched to the scene by date. Give "
                "one."
            )
        return replace(found[0][2](), kept=kept)
    gap, when, make = min(dated, key=lambda entry: entry[0])
    pack = replace(make(), kept=kept)
    if gap > _STALE:
        warn(
            f"{pack.path.name} is of {str(when)[:10]}, and the scene of {str(time)[:10]}. The ice "
            "edge may have moved."
        )
    return pack
