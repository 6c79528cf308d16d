"""A scene's table of sums by width class, from xarray data. It is lazy if the scene is."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.flux.budget import width_classes
from deepsthf.flux.budget.class_limits import USUAL, Limits, check_estimated, check_measurable
from deepsthf.flux.budget.width_classes import Images, table_shape
from deepsthf.geo.map_axes import map_axes
from deepsthf.geo.pixel_area import cell_area, nominal_size, spacing, stored_area
from deepsthf.inputs.lookup import as_image, find, image_dims, lead_share, quality, require
from deepsthf.leads.width.along_axes import Widths, lead_state, widths_of_leads
from deepsthf.leads.width.normal import normal_width
from deepsthf.products.check_totals import area_seen, is_resampled
from deepsthf.tiling.coarse_backed import common_chunks, map_images, map_parts
from deepsthf.tiling.fuse import fused
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import WIDTH_ESTIMATES

_ABOUT_A_KILOMETRE = 1300.0  # m: on a grid, the largest pixel that stands for the papers' 1 km
_ABSENT = xr.DataArray(np.float32(np.nan))


def class_sums(
    ds: xr.Dataset,
    pixel_size: float | None = None,
    widths: str = "mapped",
    own_area: bool = False,
    alone: bool = False,
    limits: Limits = USUAL,
) -> Any:
    """An `own_area` is taken unchecked. Sums that are computed `alone` take fewer Dask tasks."""
    together, table = fused if alone else _apart, table_shape(limits)
    ds = normal_width(ds, pixel_size) if widths == "normal" else ds
    widths = "mapped" if widths == "normal" else widths
    flux = as_image(require(ds, "lead_heat_flux"))
    dims, lazy = image_dims(flux), is_lazy(flux.data)
    area = stored_area(ds) if own_area else cell_area(ds, dims, lazy, pixel_size)
    seen_area = None if own_area or pixel_size else area_seen(ds)
    if not own_area:
        warn_if_resampled(ds)
    if seen_area is not None:  # on a grid, a cell may be partly seen
        of_seen = ds.assign(cell_area=seen_area.fillna(area))
        sums = class_sums(of_seen, None, widths, True, alone, limits)
        rest = (area.variable - seen_area.variable).where(flux.variable.notnull())
        column = np.zeros(table)
        column[-1, width_classes.UNSEEN] = 1
        return sums + column * np.maximum(rest.sum(dtype=np.float64).data, 0)
    plain = partial(plain_data, like=flux)
    images = [plain(image) for image in _images(ds, flux, area)]
    options: dict[str, Any] = {"has_balance": "lead_net_heat_flux" in ds}
    on_mask = partial(width_classes.on_mask, **options)
    if widths == "estimated":
        estimated = partial(_estimated, limits=limits, **options)
        tables = map_parts(estimated, _total, [*images, *map(plain, _estimates(ds))])
        return added(together(tables)[0], table)

    one_pixel = largest_narrow_pixel(ds, flux)
    tally = partial(width_classes.by_mapped_width, one_pixel=one_pixel, limits=limits)
    if "lead_width" in ds:
        stored = require(ds, "lead_width"), *sides(ds, flux, pixel_size)
        given = [plain(image) for image in stored]
        with_width = partial(_with_given_width, tally=tally, **options)
        return added(map_images(with_width, images + given), table)
    state = lead_state(ds).transpose(*dims)
    if not any(map(is_lazy, [*images, state.data])):
        return tally(map_images(on_mask, images), widths_of_leads(ds, state, pixel_size))
    import dask.array as da

    chunks = common_chunks([*images, state.data])
    state = state.chunk(dict(zip(dims, chunks, strict=True)))
    images[1] = da.asarray(images[1]).rechunk(chunks)
    leads, states = together(map_parts(on_mask, width_classes.joined, images), state.data)
    parts = leads, widths_of_leads(ds, state.copy(deep=False, data=states), pixel_size)
    return added(da.map_blocks(tally, *parts, meta=np.empty((0, 0), object)), table)


def warn_if_resampled(ds: xr.Dataset) -> None:
    if is_resampled(ds):
        warn(
            "The grid's cells were resampled, so one that was only partly seen counts as whole, "
            "and the totals may be far too high. For a coarser grid, use .thf.to_grid()."
        )


def largest_narrow_pixel(ds: xr.Dataset, image: xr.DataArray) -> float:
    """The size (m) up to which a lead of one pixel counts as narrow."""
    is_swath = map_axes(ds, image_dims(image)) is None and "latitude" in ds.variables
    return np.inf if is_swath else _ABOUT_A_KILOMETRE


def check_classes(ds: xr.Dataset, limits: Limits, widths: str, pixel_size: float | None) -> None:
    """Refuse classes that these widths cannot tell apart."""
    flux = require(ds, "lead_heat_flux")
    # A width of the user's own, or from before gridding, may well be less than a pixel.
    is_brought = "resolution" in ds.attrs or "lead_width_method" not in ds.attrs
    if widths == "estimated":
        check_estimated(limits)
    elif limits != USUAL and not (widths == "mapped" and "lead_width" in ds and is_brought):
        pixel = pixel_size or nominal_size(ds, image_dims(flux))
        check_measurable(limits, pixel, largest_narrow_pixel(ds, flux))


def _apart(*arrays: Any) -> list[Any]:
    return list(arrays)


def _images(ds: xr.Dataset, flux: xr.DataArray, area: xr.DataArray) -> list[Any]:
    """The fields of `Images`, in their order."""
    mask = require(ds, "lead_mask")
    share = mask if ds.attrs.get("flux_weighting") == "mask" else lead_share(ds)
    surface = ds.get("surface_heat_flux", ds.get("turbulent_heat_flux", _ABSENT))
    wind = find(ds, "wind_speed") if "air_excess" in ds else None
    air = [_ABSENT, _ABSENT] if wind is None else [ds["air_excess"], wind]
    names = "surface_net_heat_flux", "lead_net_heat_flux", "lead_ice_growth"
    return [
        share,
        flux,
        area,
        quality(ds),
        mask,
        surface,
        *air,
        *(ds.get(n, _ABSENT) for n in names),
    ]


def plain_data(image: Any, like: xr.DataArray) -> Any:
    """The data of a number, or of an image laid out as `like` is."""
    values = image.variable.squeeze([dim for dim in image.dims if dim not in like.dims])
    if values.ndim == 1:
        values = values.set_dims(dict(like.sizes))
    return values.transpose(*like.dims, missing_dims="ignore").data


def sides(ds: xr.Dataset, flux: xr.DataArray, pixel_size: float | None) -> tuple[Any, Any]:
    try:
        return spacing(ds, image_dims(flux), is_lazy(flux.data), pixel_size)
    except InputError:  # the user has given both widths and areas
        return xr.DataArray(0.0), xr.DataArray(0.0)


def _estimates(ds: xr.Dataset) -> list[xr.DataArray]:
    if any(name not in ds for name in WIDTH_ESTIMATES):
        raise InputError(
            "The data have no estimated widths. They come from super_resolve() with the 'deep' "
            "method and a local threshold, which are its defaults. Or leave out widths=."
        )
    return [ds[name] for name in WIDTH_ESTIMATES]


def _estimated(
    shape: tuple[int, ...], *images: np.ndarray, limits: Limits, has_balance: bool
) -> np.ndarray:
    count = len(Images._fields)
    leads = width_classes.find_leads(shape, Images(*images[:count]), has_balance)
    return width_classes.by_estimated_width(leads, *images[count:], limits=limits)


def _total(parts: Any, tables: list[np.ndarray]) -> np.ndarray:
    return np.sum(tables, axis=0)


def _with_given_width(
    shape: tuple[int, ...], *images: np.ndarray, tally: Any, has_balance: bool
) -> np.ndarray:
    leads = width_classes.on_mask(shape, *images[:-3], has_balance=has_balance)
    width, dy, dx = map(leads.pick, images[-3:])
    widths = Widths(leads.pick.places, width, np.zeros(width.shape, bool), np.maximum(dy, dx))
    return tally(leads, widths)


def added(tables: Any, table: tuple[int, ...]) -> Any:
    """The sum of the blocks' tables, whose shape is `table`."""
    if not is_lazy(tables):
        return tables
    shape, meta = (1, 1, *table), np.empty((0, 0, 0, 0))
    return tables.map_blocks(np.reshape, shape, chunks=shape, new_axis=(2, 3), meta=meta).sum(
        (0, 1)
    )
