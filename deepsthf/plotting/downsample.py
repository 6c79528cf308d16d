"""Averaging images down to a size that can be drawn, computing a lazy one only once."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from deepsthf.core.images import FACTOR, Box, bounding_box, scale_box
from deepsthf.core.jit import kernel
from deepsthf.errors import InputError
from deepsthf.geo.fine_coordinates import measured_images
from deepsthf.geo.map_axes import Dims, map_axes
from deepsthf.geo.sphere import Region
from deepsthf.gridding.footprints import Positions, has_positions, positions_of
from deepsthf.inputs.lookup import image_dims
from deepsthf.tiling.coarse_backed import patchy_of
from deepsthf.tiling.fuse import fused
from deepsthf.tiling.sparse_block import SparseBlock
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import SHARPENED

FLAG = "quality_flag"  # which is sampled, since a mean of flags is no flag
_STEPS = (1, 2, 4, 5, 8, 10, 16, 20, 32, 40, 64, 80, 128, 160)  # each divides the usual chunks


@dataclass(frozen=True)
class Small:
    """Means over step x step pixels, of a `box` of the images."""

    images: list[np.ndarray]
    box: Box
    step: int
    positions: Positions | None  # of the box's own pixels


def shrunk(
    ds: xr.Dataset,
    images: list[xr.DataArray],
    dots: int,
    region: Region | None,
    shown: Region | None = None,
) -> Small:
    """Cut to the region, or to where there are data, with up to twice as many `dots` a side.

    If the map shows more than the region, that ground is kept too: else it would look unseen.
    """
    dims, shape = image_dims(images[0]), images[0].shape
    is_swath = has_positions(ds, dims) and map_axes(ds, dims) is None
    # A swath's blocks must not span two scans, so it is averaged no further than to its pixels.
    steps = ((1, 2, 5, FACTOR) if SHARPENED in ds.attrs else (1,)) if is_swath else _STEPS

    def means(box: Box) -> tuple[list[Any], int]:
        longest = max(part.stop - part.start for part in box)
        step = next((step for step in steps if longest <= 2 * dots * step), steps[-1])
        return fused(*(_lessened(image, box, step) for image in images)), step

    whole = slice(0, shape[0]), slice(0, shape[1])
    if region is not None:
        if not has_positions(ds, dims):
            raise InputError("The data have no positions to place a box by. Leave out bbox=.")
        positions = positions_of(ds, dims)[0]
        box = _in_region(positions, region, shape)
        box = box if shown is None else _in_region(positions, shown, shape)
        small, step = means(box)
        return Small(list(dask.compute(*small)), box, step, positions.within(box))
    first = _measured_box(ds, dims) or whole
    small, step = means(first)
    where = None
    if has_positions(ds, dims):
        where, small = positions_of(ds, dims, *small)
    small = dask.compute(*small)
    seen = np.any([np.isfinite(image) for image in small], 0)
    rows, columns = (
        slice(max(part.start - 2, 0), min(part.stop + 2, n))
        for part, n in zip(bounding_box(seen) or whole, seen.shape, strict=True)
    )
    top, left = first[0].start, first[1].start
    box = (
        slice(top + rows.start * step, min(top + rows.stop * step, shape[0])),
        slice(left + columns.start * step, min(left + columns.stop * step, shape[1])),
    )
    small = [image[rows, columns] for image in small]
    if step > 1 and max(small[0].shape) < dots / 2:  # a small part, which is cheap to do again
        small, step = means(box)
        small = dask.compute(*small)
    return Small(list(small), box, step, None if where is None else where.within(box))


def _measured_box(ds: xr.Dataset, dims: Dims) -> Box | None:
    """Where a stored swath was seen, which saves reading the rest. Else None."""
    measured = measured_images(ds, dims) if "deepsthf_product" in ds.attrs else None
    if not measured or "measured_temperature" not in measured:
        return None
    box = bounding_box(np.isfinite(np.asarray(measured["measured_temperature"])))
    return None if box is None else scale_box(box, FACTOR)


def _in_region(positions: Positions, region: Region, shape: tuple[int, ...]) -> Box:
    from scipy import ndimage

    inside = ndimage.maximum_filter(region.contains(*positions.geographic()), 3)
    blocks = bounding_box(inside)
    box = None if blocks is None else positions.pixels(blocks, shape)
    if box is None or any(part.stop <= part.start for part in box):
        raise InputError(f"The box ({region}) holds none of the data. Check bbox=.")
    return box


def coarser(positions: Positions, step: int) -> Positions:
    """The positions of an image's means over step x step pixels."""
    top, left = (round(start / step) for start in positions.start)
    if positions.side % step == 0:
        return replace(positions, side=positions.side // step, start=(top, left))

    def middles(blocks: int, start: int) -> np.ndarray:
        """The block at the middle of each mean along an axis."""
        pixels = np.arange(start + step // 2, blocks * positions.side + step, step)
        return np.minimum(pixels // positions.side, blocks - 1)

    rows, columns = map(middles, positions.y.shape, positions.start)
    picked = np.ix_(rows, columns)
    scan = None if positions.scan is None else positions.scan[rows]
    return Positions(positions.y[picked], positions.x[picked], positions.crs, scan=scan)


def _lessened(image: xr.DataArray, box: Box, step: int) -> Any:
    data = image.data[box]
    if image.name == FLAG:
        return data[::step, ::step].astype(np.float32)
    patchy = patchy_of(data) if step == FACTOR else None
    if patchy is None:
        return mean(data, step)
    return patchy.map_blocks(_pixel_means, meta=np.empty((0, 0), np.float32))


def _pixel_means(block: SparseBlock) -> np.ndarray:
    means = block.base.astype(np.float32)
    sums = block.values.sum(1, np.float32)
    counts = np.full(len(sums), FACTOR**2)
    gappy = np.isnan(sums)
    sums[gappy] = np.nansum(block.values[gappy], 1)
    counts[gappy] = np.isfinite(block.values[gappy]).sum(1)
    with np.errstate(invalid="ignore"):
        means[block.detailed] = sums / counts
    return means


def mean(image: Any, step: int) -> Any:
    """The mean of the valid pixels in each step x step block."""
    if is_lazy(image):
        if any(n % step for sizes in image.chunks for n in sizes[:-1]):
            image = image.rechunk([-(-max(sizes) // step) * step for sizes in image.chunks])
        chunks = [tuple(-(-n // step) for n in sizes) for sizes in image.chunks]
        return image.map_blocks(mean, step, chunks=chunks, meta=np.empty((0, 0), np.float32))
    shape = [-(-n // step) for n in image.shape]
    if not any(image.strides):
        return np.full(shape, image.flat[0], np.float32)
    out = np.empty(shape, np.float32)
    _block_means(np.require(image, np.float32, ["C", "W"]), step, out)
    return out


@kernel
def _block_means(image: np.ndarray, step: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        sums, counts = np.zeros((2, image.shape[1]), np.float32)
        for line in range(row * step, min((row + 1) * step, len(image))):
            for column in range(image.shape[1]):
                value = image[line, column]
                valid = value == value
                sums[column] += value if valid else np.float32(0)
                counts[column] += valid
        for column in range(out.shape[1]):
            part = slice(column * step, (column + 1) * step)
            out[row, column] = sums[part].sum() / counts[part].sum()
