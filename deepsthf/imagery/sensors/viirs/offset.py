"""Band I5 as surface temperature, by the ice temperature product of the same overpass.

The product has the split window's correction for the air and the surface's emissivity, but pixels
twice as large. Its difference from I5 is smoothed, so that the detail stays that of I5.
"""

import numpy as np
from scipy import ndimage

from deepsthf.core.images import repeat

FINER = 2  # pixels of I5 along a side of the product's
_SMOOTHED = 11  # of the product's pixels: 8 km at nadir
_BRIDGED = 67  # 50 km, for pixels with no clear one that near
_BLOCK = 4  # pixels, over which it no longer matters that the two are blurred differently
_STEEPEST = 0.15  # K of offset for each K of warmth. Polar air dims the contrast far less.
_LEAST_SPREAD = 0.3  # K, under which warmth is mostly noise


def _means(image: np.ndarray, side: int) -> np.ndarray:
    rows, columns = (size // side for size in image.shape)
    return image[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))


def _smoothed(image: np.ndarray, side: int) -> np.ndarray:
    """The mean of the values within a square. NaN where it has none."""
    known = np.isfinite(image)
    total, count = (
        ndimage.uniform_filter(part, side, mode="constant")
        for part in (np.where(known, image, np.float32(0)), known.astype(np.float32))
    )
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0.5 / side**2)


def _slope(difference: np.ndarray, band: np.ndarray) -> np.float32:
    """How much larger the offset is over a warmer surface, such as a lead, under the same air."""
    band = np.where(np.isnan(difference), np.nan, band)
    blocks = (_means(image, _BLOCK) for image in (difference, band))
    offset, warmth = (image - _smoothed(image, 9) for image in blocks)
    if not np.isfinite(warmth).any() or np.nanstd(warmth) < _LEAST_SPREAD:
        return np.float32(0)
    slope = np.nansum(offset * warmth, dtype=float) / np.nansum(warmth**2, dtype=float)
    return np.float32(np.clip(slope, -_STEEPEST, _STEEPEST))


def surface_temperature(band: np.ndarray, product: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """I5 (K) with the offset that the `product` has from it on the `clear` pixels nearby."""
    coarse = _means(band, FINER)
    everywhere = product - coarse
    difference = np.where(clear, everywhere, np.nan)
    slope = _slope(difference, coarse)
    level = _smoothed(difference - slope * coarse, _SMOOTHED)
    level = np.where(np.isnan(level), _smoothed(difference - slope * coarse, _BRIDGED), level)
    # Deep in cloud, the product's own values are all there is.
    level = np.where(np.isnan(level), everywhere - slope * coarse, level)
    return (1 + slope) * band + repeat(level, FINER)
