"""Users crop, mask and resample results, so stored sums and areas are checked before they go on."""

from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import map_axes
from deepsthf.geo.pixel_area import cell_area
from deepsthf.inputs.lookup import image_dims, lead_share
from deepsthf.inputs.stale import is_total, is_unchanged, without_totals
from deepsthf.products.conventions import BOUNDS
from deepsthf.products.cube.layers import totals_of
from deepsthf.products.cube.true_days import day_check_of, is_averaged
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import (
    DAY_CHECK,
    FILLED_AREA,
    Mean,
    attributes,
    coverage_of,
    names_where,
    record,
)

_SAME = 1e-4  # the stored pixels are rounded, and the totals were summed before that
_ROUNDING = {"total_lead_power": 1e-4, "total_lead_area": 1e-6, "total_seen_area": 0}  # for each m2


def is_resampled(ds: xr.Dataset) -> bool:
    """Whether the cells are no longer those that `seen_area`, or a filled area, was summed on."""
    if ("seen_area" not in ds and FILLED_AREA not in ds) or "resolution" not in ds.attrs:
        return False
    grid = map_axes(ds, DIMS)
    made_on = ds.attrs.get("grid_steps", [ds.attrs["resolution"]] * 2)
    if grid is None or isinstance(made_on, str):  # a GeoTIFF's attributes are text
        return False
    steps = zip(grid[:2], map(float, made_on), strict=True)
    return not all(np.allclose(abs(np.diff(axis)), step, rtol=1e-3) for axis, step in steps)


def area_seen(ds: xr.Dataset) -> xr.DataArray | None:
    """The area that the means of gridded data are over, if they have one that still holds."""
    return ds["seen_area"] if "seen_area" in ds and not is_resampled(ds) else None


def with_true_sums(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with totals and areas that fit its pixels as they now are, or else without them."""
    ds = _with_true_area(ds)
    if is_resampled(ds):
        warn(
            "The cells were resampled, so their seen areas and the totals are left out. For a "
            "coarser grid that keeps them, use .thf.to_grid()."
        )
        areas = names_where(lambda entry: entry.mean is Mean.SIZE and entry.in_cube, ds)
        return without_totals(ds.drop_vars(areas))
    if ds.attrs.get("deepsthf_product") == "daily" or DAY_CHECK in ds:
        return with_daily_totals(ds)
    return ds if _totals_hold(ds) else without_totals(ds)


def _with_true_area(ds: xr.Dataset) -> xr.Dataset:
    if "cell_area" not in ds or ds["cell_area"].ndim < 2:
        return ds
    stored = ds["cell_area"]
    area = cell_area(ds, image_dims(stored), is_lazy(stored.data))
    area = area.transpose(*stored.dims, missing_dims="ignore")
    out = ds.copy()
    out["cell_area"] = (area.dims, area.data, attributes("cell_area"))
    return out.set_coords("cell_area") if "cell_area" in ds.coords else out


def with_daily_totals(ds: xr.Dataset) -> xr.Dataset:
    """A cube whose totals are the sums of its cells, lazily. Those without their layers go."""
    images = [
        name for name, array in ds.data_vars.items() if array.ndim > 1 and record(name).in_cube
    ]
    if ("seen_area" in images and is_unchanged(ds, images)) or not {*DIMS} & {*ds.dims, *ds.coords}:
        return ds
    out = without_totals(ds)
    if DAY_CHECK in ds:
        out[DAY_CHECK] = day_check_of(ds)
    if is_averaged(ds):
        if any(map(is_total, ds)):
            warn(
                "The cube's days were averaged, so its totals are left out: they are not the sums "
                "of these cells. For means over time, use .thf.summarize() and .thf.composite()."
            )
        return out.drop_vars(BOUNDS, errors="ignore")
    if "seen_area" not in ds or is_resampled(ds):
        return out
    area = ds["seen_area"].variable.astype(np.float64)
    if "lead_heat_flux" in ds:
        area = area.where(ds["lead_heat_flux"].variable.notnull())
    dims = [dim for dim in DIMS if dim in area.dims]
    for name, layer in totals_of(ds).items():
        if name in ds and layer == "seen_area":
            out[name] = area.sum(dims)
        elif name in ds:
            share = ds.variables.get(coverage_of(layer), 1)
            out[name] = (area * share * ds[layer].variable).sum(dims, min_count=1)
        else:
            continue
        out[name].attrs = attributes(name)
    return out


def _totals_hold(ds: xr.Dataset) -> bool:
    """Whether a scene's totals, if it has any, are still the sums of its pixels."""
    stated: dict[Any, Any] = {key: value for key, value in ds.attrs.items() if is_total(key)}
    stated |= {name: array.variable for name, array in ds.data_vars.items() if is_total(name)}
    if not stated:
        return True
    if "lead_heat_flux" not in ds:  # totals that were picked out on their own are taken as they are
        return not any(array.ndim > 1 for array in ds.data_vars.values())
    try:
        sums = _sums(ds)
    except InputError:  # the pixels no longer have a size
        return False
    names = sorted(sums.keys() & stated.keys())
    told = {f"stated_{name}": stated[name] for name in names}
    pairs = xr.Dataset(sums | told).compute()
    for name in names:
        true = pairs[name].values
        # A GeoTIFF's attributes are text, and an unseen scene's total is NaN.
        claimed = np.nan_to_num(pairs[f"stated_{name}"].values.astype(float))
        allowed = _SAME * abs(true) + _ROUNDING[name] * pairs["total_seen_area"].values
        if true.shape != claimed.shape or (abs(true - claimed) > allowed).any():
            return False
    return bool(names)


def _sums(ds: xr.Dataset) -> dict[str, xr.Variable]:
    flux = ds["lead_heat_flux"]
    dims = image_dims(flux)
    area = ds["seen_area"] if "seen_area" in ds else cell_area(ds, dims, is_lazy(flux.data))
    seen = area.variable * flux.variable.notnull()
    share = ds.get("lead_mask") if ds.attrs.get("flux_weighting") == "mask" else lead_share(ds)
    images = {"total_seen_area": seen, "total_lead_power": seen * flux.variable}
    if share is not None:
        images["total_lead_area"] = seen * share.variable
    return {name: image.sum(dims, dtype=np.float64) for name, image in images.items()}
