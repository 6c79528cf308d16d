"""`export`: choosing the part of a result that is written, and the grid that it is written on."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.analysis.periods import is_filled
from deepsthf.core.files import PathLike
from deepsthf.errors import InputError, warn
from deepsthf.flux.budget.by_width import HeatByWidth
from deepsthf.flux.budget.table import Budget
from deepsthf.flux.consistency import checked
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import map_axes
from deepsthf.inputs.own_layers import with_own_gaps
from deepsthf.inputs.stale import is_total, is_unchanged
from deepsthf.options import recorded_options
from deepsthf.products.check_totals import with_true_sums
from deepsthf.products.cube.room import without_room
from deepsthf.products.cube.true_days import is_averaged
from deepsthf.products.opening import open_product
from deepsthf.products.overwrite import CSV, GEOTIFF, NETCDF, ZARR, check_output, format_of, kind_of
from deepsthf.products.writers.csv import TABLES
from deepsthf.products.writers.dataset import select_day, write
from deepsthf.variables import FILLED_AREA
from deepsthf.variables.filled import ASSESSED_SUMS

# Attributes that a user may replace, also those of an earlier export.
_DESCRIPTIVE = (
    *("title", "summary", "comment", "keywords", "references", "institution", "project"),
    *("author", "creator_name", "creator_email", "contact", "license", "licence", "doi"),
)
# No number is without how much of it was seen, nor a period without its bounds.
_BESIDE = ("coverage_when_seen", "coverage", "seen_fraction", FILLED_AREA, "time_bounds")
_MAIN = ("lead_heat_flux", "sea_ice_area_fraction")


def export(
    product: PathLike | xr.Dataset | xr.DataArray | Budget | HeatByWidth,
    output: PathLike,
    *,
    variables: Sequence[str] = (),
    time: Any = None,
    grid: Any = None,
    resolution: float | str | None = None,
    overwrite: bool = False,
    attrs: Mapping[str, Any] | None = None,
) -> None:
    """Write a product or a Dataset as CF NetCDF, Zarr, GeoTIFF or CSV.

    Totals and areas that no longer fit the pixels, as after a crop, are summed again or left out.
    The weather is kept. Where it is not among the variables, the attributes name it.

    Parameters
    ----------
    product : path, xarray.Dataset, xarray.DataArray or budget
        What to write. CSV is for the results of `summarize`, `budget` and `heat_by_width`.
    output : path
        It ends in .nc, .zarr, .tif or .csv. A GeoTIFF is cloud-optimised, and holds one time.
    variables : list of str
        Only these. A GeoTIFF has by default the heat flux or the concentration.
    time : str or datetime, optional
        A day of a cube, or a period of a composite.
    grid, resolution
        Put it on a map first, as in `to_grid`. For a GeoTIFF a swath always is.
    overwrite : bool
        Replace the output, if it holds the same kind of result in the same format.
    attrs : dict, optional
        Attributes to add, such as ``author`` and ``license``. In a CSV they are columns.

    Examples
    --------
    >>> cube = deepsthf.open_scene("day.zarr")  # from the example of `daily`
    >>> deepsthf.export(cube, "day.tif", variables=["lead_fraction"])
    """
    target = Path(output).expanduser()
    form = format_of(target, (NETCDF, ZARR, GEOTIFF, CSV))
    ds = _opened(product, target)
    is_as_written = is_unchanged(ds, {"lead_heat_flux"} & {*ds})
    _check_own(attrs or {}, ds)
    if form == CSV and ds.attrs.get("deepsthf_product") not in TABLES:
        raise InputError(
            "CSV is for the results of summarize and budget. Write this as .nc, .zarr or .tif."
        )
    check_output(target, kind_of(form, ds.attrs), overwrite)
    if time is not None or form == GEOTIFF:
        ds = _at_time(ds, time)
    if isinstance(product, xr.Dataset | xr.DataArray) or not is_as_written:
        ds = with_true_sums(checked(ds))
    if form == GEOTIFF or grid is not None or resolution is not None:
        ds = with_own_gaps(ds)
    names = [variables] if isinstance(variables, str) else list(variables)
    if form == GEOTIFF:
        names = names or _usual_band(ds)
    if grid is not None or resolution is not None or (form == GEOTIFF and not _is_map(ds)):
        ds = _gridded(ds, names, grid, resolution)
    write(_chosen(_with_own_days(ds), names), target, form, overwrite, attrs or {})


def _with_own_days(ds: xr.Dataset) -> xr.Dataset:
    """A part of a cube lists only its own overpasses. The ledger's counts are of the whole."""
    if ds.attrs.get("deepsthf_product") != "daily" or "time" not in ds.coords or is_averaged(ds):
        return ds
    days = ds["time"].values.reshape(-1).astype("M8[D]").astype(str)
    listed = json.loads(ds.attrs.get("overpasses", "{}"))
    own = {day: files for day, files in listed.items() if day in days}
    if own == listed:
        return ds
    out = ds.assign_attrs(overpasses=json.dumps(own))
    out.attrs.pop("ledger", None)
    return out


def _opened(product: Any, target: Path) -> xr.Dataset:
    from deepsthf.geo.find_coordinates import placed

    if isinstance(product, Budget | HeatByWidth):
        return product.to_xarray()
    if isinstance(product, xr.DataArray):
        product = product.to_dataset(name=product.name or "values")
    if isinstance(product, xr.Dataset):
        return placed(without_room(product))
    if Path(product).expanduser().resolve() == target.resolve():
        raise InputError(f"{target} is also the input, and would be lost. Choose another output.")
    return open_product(product)


def _check_own(attrs: Mapping[str, Any], ds: xr.Dataset) -> None:
    if not isinstance(attrs, Mapping) or not all(isinstance(name, str) for name in attrs):
        raise InputError("attrs is no dict of names. Pass it like attrs={'license': 'CC-BY-4.0'}.")
    ours = {*ds.attrs, *recorded_options(), "history", "deepsthf_product", *map(str, ds.variables)}
    for name in attrs:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(f"The attribute {name!r} is no CF name. Use letters, digits and _.")
        if (name in ours or is_total(name)) and name not in _DESCRIPTIVE:
            raise InputError(f"{name} records how the data were made. Give yours another name.")


def _at_time(ds: xr.Dataset, time: Any) -> xr.Dataset:
    if time is None and ds.sizes.get("time", 1) > 1:
        raise InputError(
            f"A GeoTIFF holds one day, and the data have {ds.sizes['time']}. Choose one with time=."
        )
    if time is not None and "time" not in ds.dims:
        warn("time= does not apply to data without a time axis, and has no effect. Leave it out.")
    return select_day(ds, time)


def _usual_band(ds: xr.Dataset) -> list[str]:
    is_composite = ds.attrs.get("deepsthf_product") == "composite"
    if is_filled(ds):
        return [name for name in ("lead_energy", "lead_net_heat_flux") if name in ds][:1]
    return [name for name in (("lead_frequency",) if is_composite else _MAIN) if name in ds][:1]


def _is_map(ds: xr.Dataset) -> bool:
    """Data without an image count too: the writer says what is wrong with them."""
    if not any(array.ndim > 1 for array in ds.data_vars.values()):
        return True
    axes = map_axes(ds, DIMS)
    return axes is not None and axes[2] is not None


def _gridded(ds: xr.Dataset, names: list[str], grid: Any, resolution: Any) -> xr.Dataset:
    from deepsthf.analysis.to_grid import to_grid

    images = [name for name in names if not is_total(name)]
    images += [name for name in ("seen_fraction",) if images and name in ds and name not in images]
    out, may_be_cut = to_grid(ds, resolution, grid, images, with_weather=not names)
    totals = {name: array.variable for name, array in ds.data_vars.items() if is_total(name)}
    out = out.assign(totals).assign_attrs({k: v for k, v in ds.attrs.items() if is_total(k)})
    return with_true_sums(out) if may_be_cut else out


def _chosen(ds: xr.Dataset, names: list[str]) -> xr.Dataset:
    if absent := [name for name in names if name not in ds]:
        raise InputError(
            f"There is no {', '.join(absent)} to export. Choose from: "
            f"{', '.join(map(str, ds.data_vars))}."
        )
    if not names:
        return ds
    beside = [
        name
        for name in (*(f"{n}_uncertainty" for n in names if n in ASSESSED_SUMS), *_BESIDE)
        if name in ds.variables
    ]
    return ds[list(dict.fromkeys([*names, *beside]))]
