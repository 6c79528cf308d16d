"""A sliding median that skips gaps, by a running histogram (Huang's method)."""

import numpy as np

from deepsthf.arrays import bounding_box
from deepsthf.jit import kernel

WINDOW = 51  # pixels in the background median: 51 km for MODIS
STEP = 0.01  # K. The bins are fixed in kelvins, so a chunk gets the same answer as the whole.
_BINS = 65535
_GAP = _BINS  # gaps are counted in a bin above every temperature


@kernel
def _slide(bins: np.ndarray, height: int, width: int, out: np.ndarray) -> None:
    """`bins` is padded, and transposed so that a window's column is contiguous."""
    counts = np.zeros(_BINS + 1, np.int32)
    level = 25000
    for row in range(out.shape[0]):
        below = 0  # values in the window under `level`
        for column in range(width - 1):
            for value in bins[column, row : row + height]:
                counts[value] += 1
                below += value < level
        for column in range(out.shape[1]):
            entering = bins[column + width - 1, row : row + height]
            leaving = bins[column, row : row + height]
            limit = np.uint16(level)
            for i in range(height):
                counts[entering[i]] += 1
            for i in range(height):
                below += entering[i] < limit
            if bins[column + width // 2, row + height // 2] == _GAP:
                out[row, column] = np.nan
            else:
                total = height * width - counts[_GAP]
                rank = (total - 1) // 2
                while below > rank:
                    level -= 1
                    below -= counts[level]
                while below + counts[level] <= rank:
                    below += counts[level]
                    level += 1
                upper = level
                if below + counts[level] <= total // 2:
                    upper += 1
                    while counts[upper] == 0:
                        upper += 1
                out[row, column] = (level + upper) * (STEP / 2)
            limit = np.uint16(level)
            for i in range(height):
                counts[leaving[i]] -= 1
            for i in range(height):
                below -= leaving[i] < limit
        for column in range(out.shape[1], out.shape[1] + width - 1):
            for value in bins[column, row : row + height]:
                counts[value] -= 1


def sliding_median(kelvin: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """Median of the valid pixels in an odd (rows, columns) window, to 0.005 K.

    The image is mirrored at its edge. A gap stays NaN.
    """
    out = np.full(kelvin.shape, np.nan, np.result_type(kelvin.dtype, np.float32))
    valid = (kelvin > 0) & (kelvin < (_BINS - 1) * STEP)
    box = bounding_box(valid)
    if box is None:
        return out
    bins = np.where(valid, np.rint(kelvin * (1 / STEP)), _GAP).astype(np.uint16)
    padded = np.pad(bins, [(size // 2, size // 2) for size in window], mode="symmetric")
    needed = tuple(slice(b.start, b.stop + size - 1) for b, size in zip(box, window, strict=True))
    result = np.empty(out[box].shape, out.dtype)
    _slide(np.ascontiguousarray(padded[needed].T), window[0], window[1], result)
    out[box] = result
    return out
