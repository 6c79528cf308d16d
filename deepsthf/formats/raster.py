"""Opening a GeoTIFF, NetCDF or Zarr without reading it, and checking a variable's units."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.errors import InputError, collect_warnings, silenced
from deepsthf.formats.containers import container
from deepsthf.formats.locks import NETCDF_LOCK
from deepsthf.formats.regular_grid import DIMS
from deepsthf.formats.safe_open import check_axes, check_size, reading
from deepsthf.inputs.invalid_values import MARKS, without_impossible
from deepsthf.inputs.units import stated_units, to_si
from deepsthf.variables import VARIABLES

_CHUNK = 2560
_OPENED: ContextVar[list[xr.Dataset] | None] = ContextVar("opened", default=None)


@contextmanager
def closing_files() -> Iterator[None]:
    """Close what this thread opens meanwhile. A NetCDF that is open cannot be written again."""
    opened: list[xr.Dataset] = []
    token = _OPENED.set(opened)
    try:
        yield
    finally:
        _OPENED.reset(token)
        for ds in opened:
            ds.close()  # a lazy array opens its file again if it must


def _noted(ds: xr.Dataset) -> xr.Dataset:
    if (opened := _OPENED.get()) is not None:
        opened.append(ds)
    return ds


def open_any(path: Path) -> xr.Dataset:
    """A GeoTIFF, NetCDF or Zarr, unpacked and not yet read. A GeoTIFF's bands are variables."""
    form = container(path)
    with reading(path), silenced():
        if form == "tiff":
            return _open_geotiff(path)
        if form not in ("zarr", "hdf5", "netcdf3"):
            raise InputError(
                f"{path.name} is not a GeoTIFF, NetCDF or Zarr. Check that it is the right file."
            )
        if form == "netcdf3":
            _check_whole(path)
        check_declared(path, form)
        read = partial(xr.open_dataset, path, chunks=None, decode_timedelta=False)
        if form == "zarr":
            return read(engine="zarr")
        with NETCDF_LOCK:
            if form == "hdf5" and _has_text(path):
                # netCDF4 can crash the process when a file with text, such as ERA5's `expver`, is
                # open twice: https://github.com/Unidata/netcdf4-python/issues/1444.
                with suppress(RuntimeError):  # some wheels of h5py and netCDF4 clash
                    return _noted(read(engine="h5netcdf", lock=NETCDF_LOCK))
            return _noted(read(engine="netcdf4", lock=NETCDF_LOCK))


def _has_text(path: Path) -> bool:
    with _open_netcdf(path) as file:
        return any(variable.dtype is str for variable in file.variables.values())


@contextmanager
def _open_netcdf(path: Path | str) -> Iterator[Any]:
    import netCDF4

    with NETCDF_LOCK, netCDF4.Dataset(path) as file:
        yield file


def check_declared(
    location: Path | str, form: str, storage_options: dict[str, Any] | None = None
) -> None:
    """Refuse axes too long to hold, before xarray reads them for its indexes."""
    if form == "zarr":
        import zarr

        group = zarr.open_group(str(location), mode="r", storage_options=storage_options)
        lengths = [array.shape[0] for _, array in group.arrays() if array.ndim == 1]
    else:
        with _open_netcdf(location) as file:
            lengths = [dimension.size for dimension in file.dimensions.values()]
    check_axes(Path(location), lengths)


def _check_whole(path: Path) -> None:
    """netCDF reads zeros beyond the end of a truncated classic file, where SciPy notices."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            netcdf_file(path, mmap=True).close()


def _open_geotiff(path: Path) -> xr.Dataset:
    import rasterio
    import rioxarray

    with rasterio.open(path) as file:
        check_size(path, file.shape)
        placed, rotated = not file.transform.is_identity, not file.transform.is_rectilinear
        units, tags = file.units, [file.tags() | file.tags(band) for band in file.indexes]
    if rotated:
        raise InputError(f"{path.name} is rotated. Warp it to a north-up grid, as with gdalwarp.")
    ds = rioxarray.open_rasterio(path, mask_and_scale=True, band_as_variable=True, cache=False)
    assert isinstance(ds, xr.Dataset)
    for band, unit, own in zip(ds.data_vars.values(), units, tags, strict=False):
        # As text: rioxarray turns whole numbers to floats, and sets missing_value aside unapplied.
        marks = {key: own[key] for key in MARKS if key in own}
        band.attrs = ds.attrs | band.attrs | marks | ({"units": unit} if unit else {})
    if not placed:
        return ds.drop_vars(DIMS)
    if not ds.rio.crs:  # its transform is all there is to go by
        ds = ds.drop_vars("spatial_ref", errors="ignore")
    return ds


def _sample(array: xr.DataArray, path: Path) -> xr.DataArray:
    """A few rows of a few images of a variable that is still on disk."""
    rows = {dim: slice(None, None, array.sizes[dim] // 3 + 1) for dim in array.dims[:-2]}
    rows |= {dim: slice(None, None, array.sizes[dim] // 24 + 1) for dim in array.dims[-2:-1]}
    with reading(path):
        return array.isel(rows).compute(scheduler="synchronous")


def checked(
    ds: xr.Dataset,
    key: Hashable,
    name: str,
    path: Path,
    chunks: Mapping[Hashable, int] | None = None,
    keyword: str = "",
) -> xr.DataArray:
    """A variable of a file, lazily in SI with NaN for invalid values, if its units can be right.

    `keyword` is the option, if there is one, with which the user can state the units.
    """
    array, label, entry = ds[key], f"{key} in {path.name}", VARIABLES[name]
    if array.chunks is None:  # a look at a lazy one would compute it, so that is checked later
        if entry.limits:
            with collect_warnings():
                to_si(_sample(array, path), name, label, keyword)
        array = array.assign_attrs(units=stated_units(array) or entry.units or "")
    if array.ndim:
        sizes = chunks or dict.fromkeys(array.dims[-2:], _CHUNK)
        array = array.chunk({dim: size for dim, size in sizes.items() if dim in array.dims})
    return without_impossible(to_si(array, name, label), entry.limits)
