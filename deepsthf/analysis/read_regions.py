"""What a user may give as a region, read as named outlines or masks."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from deepsthf.analysis import polygons, region_files
from deepsthf.errors import InputError
from deepsthf.geo.sphere import Region


def read_regions(region: Any) -> tuple[polygons.Named, bool]:
    """Each region with its name, and whether they were given as several."""
    if isinstance(region, Mapping) and not isinstance(region.get("type"), str):
        return [_as_one(str(name), one) for name, one in region.items()], True
    is_list = isinstance(region, list | tuple)
    if is_list and not all(isinstance(number, int | float | np.number) for number in region):
        return [
            named for n, one in enumerate(region) for named in _read(one, f"region {n + 1}")
        ], True
    found = _read(region, "region")
    return found, len(found) > 1


def _as_one(name: str, region: Any) -> tuple[str, Any]:
    parts = [part for _, part in _read(region, name)]
    return name, parts[0] if len(parts) == 1 else shapely.union_all(parts)


def _read(region: Any, name: str) -> polygons.Named:
    """Outlines in degrees, or a mask, with their own names or else this one."""
    if region is None:
        return [("all", None)]
    if isinstance(region, xr.DataArray) or (isinstance(region, np.ndarray) and region.ndim == 2):
        return [(name, region)]
    if isinstance(region, shapely.Geometry):
        return [(name, polygons.of_geometry(region, name))]
    if isinstance(region, Mapping) or hasattr(region, "__geo_interface__"):
        document = getattr(region, "__geo_interface__", region)
        return region_files.of_geojson(document, name, getattr(region, "crs", None))
    if isinstance(region, str | os.PathLike) and os.path.exists(os.path.expanduser(region)):
        return region_files.of_file(Path(region).expanduser())
    if isinstance(region, os.PathLike) or (
        isinstance(region, str) and re.search("[a-zA-Z]", region)
    ):
        raise InputError(
            f"The region {region} is no file, nor a box. Give a shapefile, GeoPackage, KML or "
            "GeoJSON, or west,south,east,north in degrees."
        )
    if not isinstance(region, str | Sequence | np.ndarray | Region):
        raise InputError(
            f"A {type(region).__name__} is no region. Give a box, a polygon or a mask."
        )
    box = Region.parse(region)
    return [(str(box), polygons.of_box(box))]
