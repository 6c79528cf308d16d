"""Cloud-optimised GeoTIFFs, with one band for each variable."""

import json
import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, silenced
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import cell_steps, map_axes, with_crs
from deepsthf.products.conventions import CHUNK, plain
from deepsthf.variables import attributes, record

_ATTRIBUTES = "deepsthf_attributes"  # GDAL's own tags are all text
_LAYOUT = {"bigtiff": "if_safer", "sparse_ok": True}
_CACHE = 128  # MB; GDAL's default is a twentieth of the machine's memory


class _Band:
    """Where Dask stores one variable."""

    def __init__(self, file: Any, number: int) -> None:
        self._file, self._number = file, number

    def __setitem__(self, box: tuple[slice, slice], values: np.ndarray) -> None:
        from rasterio.windows import Window

        if not np.isnan(values).all():
            self._file.write(values, self._number, window=Window.from_slices(*box))


def write_geotiff(ds: xr.Dataset, path: Path) -> None:
    import dask.array as da
    import rasterio
    import rasterio.shutil

    names = [str(name) for name, array in ds.data_vars.items() if set(array.dims) == set(DIMS)]
    if not names:
        raise InputError(
            "A GeoTIFF holds images, and none was chosen. Name one with variables=, or use .nc."
        )
    if ds["y"][0] < ds["y"][-1]:
        ds = ds.isel(y=slice(None, None, -1))
    images = [ds[name].variable.transpose(*DIMS).astype(np.float32).data for name in names]
    images = [image if hasattr(image, "dask") else da.from_array(image, CHUNK) for image in images]
    draft = path.with_name(f"tiled-{path.name}")  # GDAL makes a COG only as a copy
    with silenced(), rasterio.Env(GDAL_CACHEMAX=_CACHE * 2**20):
        with rasterio.open(draft, "w", "GTiff", count=len(names), **_profile(ds)) as file:
            recorded = _recorded(ds)
            tags = (
                {"time_coverage_start": recorded["time"]} if recorded["time"] else {}
            ) | ds.attrs
            file.update_tags(**{str(key): str(value)[:2000] for key, value in tags.items()})
            file.update_tags(**{_ATTRIBUTES: json.dumps(recorded, default=str)})
            file.descriptions = tuple(names)
            file.units = [ds[name].attrs.get("units", "") for name in names]
            bands: Any = [_Band(file, number + 1) for number in range(len(names))]
            # Threads of this process: an open file cannot be shared among a cluster's workers.
            da.store(images, bands, lock=threading.Lock(), scheduler="threads")
        # All bands share one way of making overviews, and a mean of flags would be no flag.
        resampling = "nearest" if any(map(_is_class, names)) else "average"
        options = {"compress": "deflate", "level": 1, "overview_resampling": resampling}
        rasterio.shutil.copy(draft, path, driver="COG", **options, **_LAYOUT)
    draft.unlink()


def _is_class(name: str) -> bool:
    return bool(np.dtype(record(name).stored.dtype).kind == "u")


def _profile(ds: xr.Dataset) -> dict[str, Any]:
    import rasterio

    grid = map_axes(ds, DIMS)
    assert grid is not None
    y, x, crs = grid
    if min(y.size, x.size) < 2 and "resolution" not in ds.attrs:
        raise InputError("The image is a single row or column, of unknown size. Use .nc.")
    dy, dx = cell_steps(grid, ds.attrs)
    if not all(np.allclose(np.diff(axis), step, rtol=0.05) for axis, step in ((y, dy), (x, dx))):
        raise InputError("A GeoTIFF needs even steps along x and y. Crop with slices, or use .nc.")
    return {
        "width": x.size,
        "height": y.size,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs.to_wkt(),
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2),
        "tiled": True,
        "interleave": "band",
        "compress": "zstd",
        "zstd_level": 1,
        **_LAYOUT,
    }


def _recorded(ds: xr.Dataset) -> dict[str, Any]:
    has_time = "time" in ds.coords and ds["time"].ndim == 0 and ds["time"].dtype.kind == "M"
    return {"attrs": plain(ds.attrs), "time": str(ds["time"].values) if has_time else None}


def open_geotiff(path: Path) -> xr.Dataset:
    """A GeoTIFF that `write_geotiff` wrote, lazily, with its bands under their names."""
    import pyproj
    import rasterio
    import rioxarray

    with rasterio.open(path) as file:
        names, crs = file.descriptions, pyproj.CRS(file.crs.to_wkt())
        recorded = json.loads(file.tags()[_ATTRIBUTES])
    bands: Any = rioxarray.open_rasterio(path, chunks={"band": 1, "y": 2048, "x": 2048})
    ds = xr.Dataset(coords={dim: bands[dim].values for dim in DIMS}, attrs=recorded["attrs"])
    for name, image in zip(names, bands.data, strict=True):
        if _is_class(name):
            image = np.nan_to_num(image).astype(record(name).stored.dtype)
        ds[name] = (DIMS, image, attributes(name))
    if recorded["time"]:
        ds = ds.assign_coords(time=np.datetime64(recorded["time"], "ns"))
    return with_crs(ds, crs)
