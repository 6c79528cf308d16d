"""Where a weather file's values are: on axes in degrees, on a map grid, or at one point."""

from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.formats.safe_open import check_size, reading
from deepsthf.geo.find_coordinates import ANGLE_LIMITS, with_axes, with_mapping
from deepsthf.geo.map_axes import crs_of, map_axes, transformer
from deepsthf.inputs.lookup import find_name, image_dims
from deepsthf.weather.grids import MAP, PLANE, curved_grid

_UNITS = {"latitude": "north", "longitude": "east"}


def position_names(ds: xr.Dataset, key: Hashable) -> list[Hashable | None]:
    """The latitude and longitude of a variable. Staggered winds have their own in one file."""
    dims, found = set(ds[key].dims), []
    fitting = {k: v for k, v in ds.variables.items() if set(v.dims) <= dims and k != key}
    for name in PLANE:
        by_units = [
            k
            for k, v in fitting.items()
            if str(v.attrs.get("units", "")).lower().endswith(f"_{_UNITS[name]}")
        ]
        others = [k for k in ds.variables if k not in fitting]
        found.append(find_name(ds.drop_vars(others), name) or next(iter(by_units), None))
    return found


def horizontal(ds: xr.Dataset, key: Hashable, path: Path) -> xr.Dataset:
    """`ds` with the positions of its variable `key` as in `weather.grids`."""
    keys = position_names(ds, key)
    if None in keys:
        return _on_map(ds, _projected(ds, key, path), path)
    with reading(path):
        axes = [_varying(ds[one].variable.to_base_variable(), path) for one in keys]
    if all(values.ndim == 2 for values in axes) and set(axes[0].dims) == set(axes[1].dims):
        return _on_map(ds.drop_vars(keys), axes, path)
    used = [dim for values in axes for dim in values.dims]
    if len(set(used)) < len(used) or len(used) > 2:
        raise InputError(
            f"The points of {path.name} are no fixed grid: they are several stations, a mesh, a "
            "reduced Gaussian grid or a nest that moves. Select one station, or regrid it, as "
            "with cdo remapbil."
        )
    # NEMO repeats one point over a small plane. WRF repeats its grid at every time.
    times = {dim for v in ds.variables.values() if v.dtype.kind == "M" for dim in v.dims}
    repeated = {dim for one in keys for dim in ds[one].dims} - set(used) - times
    ds = ds.isel(dict.fromkeys(repeated, 0)).drop_vars(keys)
    for name, values in zip(PLANE, axes, strict=True):
        if values.ndim and values.dims[0] != name:
            ds = ds.drop_vars(values.dims[:1], errors="ignore")
            ds = ds.drop_dims(name, errors="ignore").drop_vars(name, errors="ignore")
            ds = ds.rename_dims({values.dims[0]: name})
        dims = (name,) if values.ndim else ()
        ds = ds.assign_coords({name: (dims, _checked(values.values, name, path).astype(float))})
    # While it is on disk: turning a Dask array costs a task for each of a long record's chunks.
    if ds.sizes.get("latitude", 1) > 1 and ds["latitude"][0] > ds["latitude"][-1]:
        ds = ds.isel(latitude=slice(None, None, -1))
    return ds


def _varying(values: xr.Variable, path: Path) -> xr.Variable:
    """Positions without the dimensions along which they do not change. Only a sample is read."""
    check_size(path, values.shape[-2:])
    some = {dim: slice(None, None, max((size - 1) // 4, 1)) for dim, size in values.sizes.items()}
    sample = values.isel(some if values.ndim > 1 else {}).compute(scheduler="synchronous")
    for dim in values.dims:
        if values.sizes[dim] and (sample == sample.isel({dim: 0})).all():
            values, sample = values.isel({dim: 0}), sample.isel({dim: 0})
    if values.shape == (1,):  # whose NaN is unequal to itself
        return values[0]
    return values


def _checked(values: np.ndarray, name: str, path: Path) -> np.ndarray:
    low, high = ANGLE_LIMITS[name]
    if values.size == 1 and np.isnan(values):  # a series that holds for every place
        return values
    # A grid that repeats its first column may end a little beyond 360.
    if not values.size or not (values.min() >= low - 1 and values.max() <= high + 1):
        raise InputError(f"{path.name} has no or impossible values of {name}. Download it again.")
    return values


def _projected(ds: xr.Dataset, key: Hashable, path: Path) -> list[xr.Variable]:
    """The positions of a grid that has only its map's axes and a CRS."""
    ds = with_mapping(with_axes(ds))
    with suppress(InputError):
        dims, crs = image_dims(ds[key]), crs_of(ds)
        if crs is not None and set(dims) <= set(ds.coords):
            # The degrees of a rotated pole are no map's metres.
            y, x, crs = map_axes(ds, dims) or (ds[dims[0]].values, ds[dims[1]].values, crs)
            check_size(path, (y.size, x.size))
            longitude, latitude = transformer(crs, 4326).transform(*np.meshgrid(x, y))
            return [xr.Variable(dims, latitude), xr.Variable(dims, longitude)]
    raise InputError(
        f"{path.name} has no latitude and longitude, nor x and y with a CRS. Keep those variables "
        "when you cut the file: in WRF they are XLAT and XLONG."
    )


def _on_map(ds: xr.Dataset, positions: list[xr.Variable], path: Path) -> xr.Dataset:
    coords = {dim: ds[dim] for dim in positions[0].dims if dim in ds.coords}
    empty = np.broadcast_to(False, positions[0].shape)
    dims = image_dims(xr.DataArray(empty, dims=positions[0].dims).assign_coords(coords))
    if dims[1] in ds.coords and ds[dims[1]][0] > ds[dims[1]][-1]:  # x_wind is towards greater x
        backwards = {dims[1]: slice(None, None, -1)}
        ds, positions = ds.isel(backwards), [one.isel(backwards) for one in positions]
    with reading(path):
        grid = curved_grid(*(one.transpose(*dims) for one in positions))
    ds = ds.drop_dims(set(MAP) - set(dims), errors="ignore")
    ds = ds.drop_vars([*dims, *MAP, *PLANE], errors="ignore")
    ds = ds.rename_dims({old: new for old, new in zip(dims, MAP, strict=True) if old != new})
    angles = zip(PLANE, (grid.latitude, grid.longitude), strict=True)
    return ds.assign_coords({name: (MAP, _checked(v, name, path)) for name, v in angles})
