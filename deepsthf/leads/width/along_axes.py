"""Lead width: the shorter of the two runs through a pixel (Qu et al. 2019, 3.2)."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepsthf.geo.pixel_area import spacing
from deepsthf.inputs.lookup import add_results, as_image, image_dims, quality, require
from deepsthf.leads.width.runs import GAP, Runs, lead_runs
from deepsthf.tiling.broadcast_index import Picker
from deepsthf.tiling.coarse_backed import as_block, by_block, map_images
from deepsthf.tiling.tiles import is_lazy, split
from deepsthf.variables import FLAG_DTYPE, UNSEEN, Flag, flag_where


class Widths(NamedTuple):
    """The widths of a block's lead pixels."""

    places: np.ndarray  # in C order
    width: np.ndarray  # m
    cut: np.ndarray  # whether it is only a lower bound
    pixel: np.ndarray  # m: the longer side of the pixel itself


def lead_state(ds: xr.Dataset) -> xr.DataArray:
    """An image of ICE, LEAD and GAP."""
    mask = require(ds, "lead_mask")
    telling = () if "quality_flag" in ds else ("lead_probability", "surface_temperature")
    inputs = [mask, quality(ds), *(ds[name] for name in telling if name in ds)]
    state = xr.DataArray(by_block(_state, inputs, [np.uint8])[0], name="lead_mask")
    return as_image(state.assign_coords({dim: ds[dim] for dim in state.dims if dim in ds.coords}))


def _state(mask: np.ndarray, flag: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray]:
    gap = (flag & UNSEEN) != 0
    if mask.dtype.kind in "fi":
        gap = gap | (mask < 0)
    for image in (mask, *others):
        if image.dtype.kind == "f":
            gap = gap | np.isnan(image)
    return (np.maximum(mask > 0, gap * np.uint8(GAP)),)


def widths_of_leads(ds: xr.Dataset, state: xr.DataArray, pixel_size: float | None) -> Any:
    """`Widths`; for Dask data, one for each of the blocks of `state`."""
    dims, lazy = image_dims(state), is_lazy(state.data)
    sizes = [
        size.transpose(*dims) if size.ndim else size for size in spacing(ds, dims, lazy, pixel_size)
    ]
    images = [size.data if lazy else size.values for size in sizes]
    return map_images(_shorter, [state.data, *images], lead_runs(state.data))


def _shorter(
    shape: tuple[int, ...], state: np.ndarray, dy: np.ndarray, dx: np.ndarray, runs: Runs
) -> Widths:
    places, down, across = runs
    pick = Picker(places, shape)
    tall, wide = (down // 2) * pick(dy), (across // 2) * pick(dx)
    # A cut run is a lower bound, so the width is sure if an uncut run is the shorter one.
    sure = ((down % 2 == 0) & (tall <= wide)) | ((across % 2 == 0) & (wide <= tall))
    return Widths(
        places, np.minimum(tall, wide).astype(np.float32), ~sure, np.maximum(pick(dy), pick(dx))
    )


def _as_images(shape: tuple[int, ...], state: np.ndarray, widths: Widths) -> list[np.ndarray]:
    if not widths.places.size:
        return [as_block(np.array(value), shape) for value in (np.float32(np.nan), False)]
    width, cut = np.full(shape, np.nan, np.float32), np.zeros(shape, bool)
    width.put(widths.places, widths.width)
    cut.put(widths.places, widths.cut)
    return [width, cut]


def flag_cut(ds: xr.Dataset, cut: xr.Variable) -> xr.Variable:
    kept = quality(ds).variable & ~FLAG_DTYPE(Flag.WIDTH_TRUNCATED)
    return flag_where(cut, Flag.WIDTH_TRUNCATED) | kept


def lead_width(ds: xr.Dataset, pixel_size: float | None = None) -> xr.Dataset:
    state = lead_state(ds)
    images = map_images(_as_images, [state.data], widths_of_leads(ds, state, pixel_size))
    if is_lazy(images):
        images = split(images, [np.float32, bool])
    width, cut = (xr.Variable(state.dims, image) for image in images)
    results = {"lead_width": width, "quality_flag": flag_cut(ds, cut)}
    ds = ds.drop_vars("lead_orientation", errors="ignore")
    return add_results(ds, "lead_width", results, lead_width_method="runs")
