"""Cubic convolution to the 10x grid, with gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deepsthf.arrays import FACTOR, grow_into_gaps, unfold

HALO = 4  # two pixels of kernel, on values that were grown two pixels into a gap
_SHARPNESS = -0.75  # Keys' parameter as in OpenCV and torch; close to a cubic spline


def _taps() -> np.ndarray:
    """Weight of each of five neighbours (rows) in each of the ten subpixels (columns)."""
    position = (np.arange(FACTOR) + 0.5) / FACTOR - 0.5
    d, a = np.abs(position - np.arange(-2, 3)[:, None]), _SHARPNESS
    near, far = ((a + 2) * d - (a + 3)) * d**2 + 1, a * (((d - 5) * d + 8) * d - 4)
    return np.where(d <= 1, near, np.where(d < 2, far, 0.0))


STENCIL = np.kron(_taps(), _taps()).astype(np.float32)  # 5 x 5 neighbours to 10 x 10 subpixels


def cubic_detail(image: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
    """What interpolation adds to each pixel's own value.

    The result is (rows, columns, 100), or (pixels, 100) for the pixels that `wanted` marks.
    """
    grown = grow_into_gaps(np.pad(image.astype(np.float32), 2, constant_values=np.nan), 2)
    around, centre = sliding_window_view(grown, (5, 5)), image.astype(np.float32)
    if wanted is not None:
        around, centre = around[wanted], centre[wanted]
    # Differences from the centre keep float32's precision, and a flat image exactly flat.
    differences = (around - centre[..., None, None]).reshape(-1, 25)
    return (differences @ STENCIL).reshape(*centre.shape, FACTOR**2)


def cubic(image: np.ndarray) -> np.ndarray:
    """The image ten times finer, in float32. A gap stays exactly as large as it was."""
    return unfold(cubic_detail(image) + image[..., None].astype(np.float32))
