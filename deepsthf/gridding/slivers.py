"""Giving a cell that was barely seen to its neighbour.

Without this, every cloud's edge would add a row of cells, and flux x cell area would run high.
"""

from collections.abc import Iterable

import numpy as np

from deepsthf.core.jit import kernel
from deepsthf.gridding.grids import Grid
from deepsthf.gridding.seen_bits import SAMPLES

FINE = 2000.0  # m; on a coarser grid a sliver would be moved too far


def is_whole(area: np.ndarray, cover: np.ndarray, grid: Grid) -> np.ndarray:
    """The cells that were at least half seen, by the points in `cover` or by `area`.

    Area alone runs low where a scan shares its ground with one that is absent.
    """
    is_covered = (area > 0) & (np.bitwise_count(cover) > SAMPLES**2 // 2)
    return is_covered | (area >= grid.resolution**2 / grid.aspect / 2)


def merge_slivers(
    images: Iterable[np.ndarray],
    area: np.ndarray,
    whole: np.ndarray,
    cells: np.ndarray | None = None,
) -> None:
    """In each contiguous image of sums, move the cells that are not `whole` to a neighbour that is.

    Of its whole neighbours, the one with the least `area` takes a sliver. If `cells` are given, in
    C order, the `images` list only those.
    """
    slivers = np.flatnonzero((area > 0) & ~whole)
    takers = np.full(len(slivers), -1)
    _find_takers(area.astype(np.float32), whole, slivers, takers)
    slivers, takers = slivers[takers >= 0], takers[takers >= 0]
    if cells is not None:
        slivers, takers = np.searchsorted(cells, slivers), np.searchsorted(cells, takers)
    for image in images:
        flat = image.reshape(-1)
        np.add.at(flat, takers, flat[slivers])
        flat[slivers] = 0


@kernel
def _find_takers(
    area: np.ndarray, whole: np.ndarray, slivers: np.ndarray, takers: np.ndarray
) -> None:
    height, width = area.shape
    for i in range(len(slivers)):
        row, column = divmod(slivers[i], width)
        least = np.inf
        for r in range(max(row - 1, 0), min(row + 2, height)):
            for c in range(max(column - 1, 0), min(column + 2, width)):
                if whole[r, c] and area[r, c] < least:
                    takers[i], least = r * width + c, area[r, c]
        if takers[i] >= 0:
            area[takers[i] // width, takers[i] % width] += area[row, column]
