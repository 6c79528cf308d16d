"""What every product shares: format versions, attributes and encodings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from deepsthf._version import __version__
from deepsthf.errors import InputError, warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.inputs.history import with_history

FORMAT_VERSIONS = {"scene": 1, "daily": 3, "concentration": 1, "summary": 1, "composite": 1}
FORMAT_VERSIONS |= {"budget": 1, "filled": 1}
CHUNK = 1280  # output pixels; a tile of the networks is a whole number of chunks
BOUNDS = "time_bounds"
HIDDEN = "hidden_days"  # the attribute of a cube in which a day is being inserted
NATIVE = "native_"  # prefix of what a scene product keeps at the input's resolution
NATIVE_DIMS = {dim: NATIVE + dim for dim in DIMS}
_TIME_ENCODING = {
    "units": "seconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
    "dtype": "float64",
}


def product_attributes(kind: str, title: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    history = attrs.get("history") or with_history({}, kind)
    own = {
        "deepsthf_product": kind,
        "format_version": FORMAT_VERSIONS[kind],
        "deepsthf_version": __version__,
    }
    return {**attrs, "Conventions": "CF-1.11", "title": title, "history": history, **own}


def check_format(attrs: Mapping[Any, Any], name: str) -> str:
    """The kind of product, if this version can read it."""
    kind = attrs.get("deepsthf_product")
    if kind is None:
        raise InputError(
            f"{name} is not a deepsthf product. Give the output of run, daily or concentration."
        )
    version = attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSIONS.get(kind, 0):
        raise InputError(
            f"{name} is a {kind} product of format version {version}, newer than this deepsthf "
            f"reads ({FORMAT_VERSIONS.get(kind, 'none')}). Upgrade deepsthf."
        )
    if HIDDEN in attrs:
        warn(f"{name}: {attrs[HIDDEN]}")
    return str(kind)


def compressor() -> Any:
    from numcodecs import Blosc

    return Blosc("lz4", 3, Blosc.SHUFFLE)


def crs_attributes(ds: xr.Dataset) -> dict[str, Any]:
    """What ties an image to its CRS: CF's attribute, and the one that GDAL reads in Zarr."""
    if "spatial_ref" not in ds.variables:
        return {}
    return {"grid_mapping": "spatial_ref", "_CRS": {"wkt": ds["spatial_ref"].attrs["crs_wkt"]}}


def plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as JSON takes them."""
    return {
        key: value.tolist() if hasattr(value, "tolist") else value for key, value in attrs.items()
    }


def storable(ds: xr.Dataset) -> xr.Dataset:
    """A copy with fresh encodings: no fill value on an axis, and times as CF wants them."""
    out = ds.drop_encoding()
    for name, variable in out.variables.items():
        variable.attrs = {
            k: v for k, v in variable.attrs.items() if k not in ("_CRS", "grid_mapping")
        }
        if name in out.dims or variable.dtype.kind == "M":
            variable.encoding["_FillValue"] = None
        if variable.dtype.kind == "M":
            variable.encoding |= _TIME_ENCODING
            variable.attrs |= {
                "standard_name": "time",
                "long_name": "time",
                "units_metadata": "leap_seconds: none",
            }
    if "time" in out.variables:
        out["time"].attrs.pop("bounds", None)
        if BOUNDS in out.variables:
            out["time"].attrs["bounds"] = BOUNDS
            out[BOUNDS].attrs = {}  # CF has it take those of its time
    return out
