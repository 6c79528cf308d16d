"""Opening a product, with what it does not store rebuilt lazily."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import PathLike
from deepsthf.core.images import FACTOR
from deepsthf.errors import InputError, first_line, silenced
from deepsthf.formats.raster import check_declared, open_any
from deepsthf.formats.regular_grid import DIMS, add_geometry, add_positions
from deepsthf.geo.fine_coordinates import refine
from deepsthf.geo.map_axes import tie_to_crs
from deepsthf.inputs.lookup import mapping_names
from deepsthf.inputs.stale import as_checked
from deepsthf.products.conventions import (
    CHUNK,
    NATIVE,
    NATIVE_DIMS,
    check_format,
)
from deepsthf.products.cube.room import without_room
from deepsthf.products.cube.true_days import with_day_check
from deepsthf.products.overwrite import is_cube
from deepsthf.products.store import denied, is_denied


def open_stored(location: PathLike, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A product as it is stored, lazily. A Zarr store may be at any fsspec URL."""
    text, name = str(location), Path(location).name
    if "://" not in text and not Path(text).is_dir():
        ds = open_any(Path(text))
    else:
        options = dict(storage_options or {}) or None
        try:
            with silenced():
                check_declared(text, "zarr", options)
                ds = xr.open_zarr(
                    text,
                    chunks=None,
                    decode_coords="all",
                    storage_options=options,
                )
        except InputError:
            raise
        except Exception as error:
            if "://" in text and is_denied(error):
                raise InputError(denied(text, error)) from error
            if not isinstance(error, OSError | ValueError | KeyError | ImportError):
                raise
            raise InputError(
                f"{text} cannot be opened as a product ({first_line(error)}). Check the path."
            ) from error
    has_days = check_format(ds.attrs, name) == "daily"
    return _trusted(as_opened(with_day_check(without_room(ds)) if has_days else ds), ds)


def _trusted(ds: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    """Only what `run` or `daily` wrote needs no check. A saved copy may have been changed."""
    is_own = NATIVE + "cell_area" in stored or is_cube(stored.attrs, "cell_area" in stored)
    return as_checked(ds) if is_own else ds


def as_opened(ds: xr.Dataset) -> xr.Dataset:
    """With lazy images, and without the encodings of its store, which another may not take."""
    # A cube's images are chunked as they are stored, a day at a time.
    sizes = {"time": 1, "y": CHUNK, "x": CHUNK}
    for array in ds.data_vars.values():
        sizes |= array.encoding.get("preferred_chunks", {}) if array.ndim == 3 else {}
    lazy = {}
    for key, variable in ds.variables.items():
        if variable.ndim > 1 or variable.chunks:
            lazy[key] = variable.chunk({dim: sizes.get(str(dim), -1) for dim in variable.dims})
            if "scale_factor" in variable.encoding:  # packed, so single precision holds it all
                lazy[key] = lazy[key].astype(np.float32)
    out = ds.assign(lazy).set_coords([*ds.coords, *mapping_names(ds)]).drop_encoding()
    for variable in out.variables.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "_CRS"}
    return tie_to_crs(out)


def open_product(
    location: PathLike, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """A product with its positions and cell areas, and a scene's weather, all rebuilt lazily."""
    ds = open_stored(location, storage_options)
    if "subpixel_factor" not in ds.attrs:
        return add_geometry(ds) if {"spatial_ref", *DIMS} <= set(ds.coords) else ds
    names = {
        key: str(key).removeprefix(NATIVE) for key in ds.data_vars if str(key).startswith(NATIVE)
    }
    native = ds[list(names)].reset_coords(drop=True).rename_vars(names)
    native = native.rename_dims(
        {new: dim for dim, new in NATIVE_DIMS.items() if new in native.dims}
    )
    if "spatial_ref" in ds.coords and "native_latitude" not in ds:
        ds = add_positions(ds)
    if ds.attrs["subpixel_factor"] > 1 and len(native.dims) == 2:
        native = refine(native, DIMS, CHUNK // FACTOR, lazy=True)
    out = ds.drop_vars(list(names))
    out = out.assign({name: array.variable for name, array in native.data_vars.items()})
    coords = {"latitude", "longitude", "cell_height", "cell_width", "scan"} & set(names.values())
    return _trusted(tie_to_crs(out.set_coords(coords)), ds)
