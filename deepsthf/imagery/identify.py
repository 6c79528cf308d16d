"""What a file is, from its content. Names are used only for what a format does not record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.errors import InputError, NotImagery
from deepsthf.formats.containers import container, open_hdf5, text, zarr_attributes
from deepsthf.formats.hdfeos import read_header
from deepsthf.imagery.own_products import open_stored_product
from deepsthf.imagery.raster import RASTER
from deepsthf.imagery.reader_protocol import Kind, Request, Source
from deepsthf.imagery.sensors import sensors

_NOT_IMAGERY = {"grib": "GRIB weather", "zip": "a zip archive", "folder": "a folder"}


def identify(path: Path) -> Source:
    form = container(path)
    for sensor in sensors():
        if source := sensor.recognise(path, form):
            return replace(source, sensor=sensor)
    if form == "hdf5":
        with open_hdf5(path) as file:
            return Source(path, _general_kind(file.attrs))
    if form == "zarr":
        return Source(path, _general_kind(zarr_attributes(path)))
    if form in ("tiff", "netcdf3"):
        return Source(path, RASTER)
    if form == "hdf4":
        raise NotImagery(
            f"{path.name} is the product {read_header(path).product}, which holds no thermal "
            f"image. {advice()}"
        )
    if form == "safe":
        raise NotImagery(
            f"{path.name} has no S8_BT_in.nc, the thermal image of SLSTR's level 1 (SL_1_RBT). "
            f"{advice()}"
        )
    what = _NOT_IMAGERY.get(form, "of no known format")
    raise InputError(f"{path.name} is {what}, not imagery. {advice()}")


def advice() -> str:
    products = [sensor.products for sensor in sensors() if sensor.products]
    return f"Give {'; '.join(products)}; or a temperature GeoTIFF, NetCDF or Zarr."


def _general_kind(attrs: Mapping[str, Any]) -> Kind:
    if "deepsthf_product" not in attrs:
        return RASTER
    return replace(PRODUCT, name=f"{text(attrs['deepsthf_product'])}_product")


def _open_product(sources: Sequence[Source], request: Request) -> xr.Dataset:
    return open_stored_product(sources[0].path, request)


PRODUCT = Kind("product", _open_product, options=("time",), thermal=False)
