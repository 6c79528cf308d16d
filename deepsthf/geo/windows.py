"""Means over squares whose side is set on the ground, whatever the pixels' sizes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deepsthf.core.jit import kernel
from deepsthf.geo.pixel_sizes import PixelSizes


def window_means(
    images: Sequence[np.ndarray], sizes: PixelSizes, side: float, where: np.ndarray
) -> list[np.ndarray]:
    """Each image's mean over a square of `side` metres, around each pixel that is true in `where`.

    Beyond its edge, an image counts as zero.
    """
    step, width = (
        np.broadcast_to(size, where.shape)[where] if size.ndim else size
        for size in (sizes.row_step, sizes.width)
    )
    count, means = int(np.count_nonzero(where)), []
    reach = replace(sizes, row_step=step, width=width).reach(side)
    down, across = (np.broadcast_to(pixels, count).copy() for pixels in reach)
    for image in images:
        means.append(np.empty(count))
        if count:
            _box_means(_corner_sums(np.ascontiguousarray(image)), where, down, across, means[-1])
    return means


@kernel
def _corner_sums(image: np.ndarray) -> np.ndarray:
    """Sums from the image's corner, which give the sum over any box from four numbers."""
    sums = np.empty((len(image) + 1, image.shape[1] + 1))
    sums[0] = 0
    for row in range(len(image)):
        sums[row + 1, 0] = so_far = 0.0
        for column in range(image.shape[1]):
            so_far += image[row, column]
            sums[row + 1, column + 1] = sums[row, column + 1] + so_far
    return sums


@kernel
def _box_means(
    sums: np.ndarray, where: np.ndarray, down: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    (rows, columns), i = where.shape, 0
    for row in range(rows):
        for column in range(columns):
            if where[row, column]:
                top, bottom = max(row - down[i], 0), min(row + down[i] + 1, rows)
                left, right = max(column - across[i], 0), min(column + across[i] + 1, columns)
                total = (
                    sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
                )
                out[i] = total / ((2 * down[i] + 1) * (2 * across[i] + 1))
                i += 1
