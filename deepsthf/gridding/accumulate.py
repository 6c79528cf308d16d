"""Summing pixels into grid cells by area, for `daily` and `to_grid` alike. Totals are conserved."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from deepsthf.core.images import Box
from deepsthf.core.jit import kernel
from deepsthf.gridding.footprints import Positions
from deepsthf.gridding.grids import Grid
from deepsthf.gridding.overlap import Pixels
from deepsthf.gridding.overlap_area import Shares, shares_of
from deepsthf.gridding.seen_bits import mark_cover

AREA = "seen_area"
_WIDEST_PIXEL = 10_000.0  # m
_SMALL_CELL = 2500.0  # m: a larger one takes too many subpixels to sum in single precision


class Canvas:
    """Sums on a window of a grid, by name. `cover` has a bit for each point that was seen."""

    def __init__(self, window: Grid) -> None:
        self.window = window
        real = np.float32 if window.resolution <= _SMALL_CELL else np.float64
        self.sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(window.shape, real))
        self.cover = np.zeros(window.shape, np.uint64)

    def add(
        self, pixels: Pixels, area: np.ndarray, terms: Mapping[str, Any], by_block: bool = False
    ) -> None:
        """Share out each pixel's `area` times each of its `terms` among the cells under it.

        With `by_block`, the terms have one value for each of the pixels' blocks.
        """
        area, size = area.astype(np.float64, copy=False), len(pixels.blocks if by_block else area)
        layers = [(np.broadcast_to(term, size), self.sums[name]) for name, term in terms.items()]
        for strip, outlines in pixels.in_strips():
            found = shares_of(outlines, self.window.shape)
            weights = found.shares * area[strip].take(found.pixels)
            of_terms = strip
            if by_block:
                blocks = pixels.which[strip]
                of_terms = slice(blocks[0], blocks[-1] + 1)
                count = _join_by_block(found, weights, blocks - blocks[0])
                found = Shares(*(part[:count] for part in found))
            for term, sums in layers:
                part = np.ascontiguousarray(term[of_terms], np.float32)
                if part.any():  # the flagged parts of a flux are mostly nothing
                    _add_shares(found, weights, part, sums.reshape(-1))

    def mark_seen(self, pixels: Pixels) -> None:
        """Set the bits of `cover` under these pixels. A full block is marked at once."""
        is_full = np.bincount(pixels.which, minlength=len(pixels.blocks)) == pixels.side**2
        mark_cover(np.ascontiguousarray(pixels.blocks[is_full], np.float64), self.cover)
        for _, outlines in pixels.part(~is_full[pixels.which]).in_strips():
            mark_cover(np.ascontiguousarray(outlines.T), self.cover)


class SceneCanvas(Canvas):
    """A canvas on the part of a grid that one scene touches."""

    def __init__(self, window: Grid, positions: Positions) -> None:
        super().__init__(window)
        self._positions = positions

    @classmethod
    def under(cls, grid: Grid, positions: Positions, wanted: np.ndarray) -> "SceneCanvas | None":
        """The canvas for the `wanted` pixels of a scene, or None if none is on the grid."""
        if not wanted.any():
            return None
        outline = _outline(wanted)
        window = grid.around(positions.y[outline], positions.x[outline], _WIDEST_PIXEL + grid.cell)
        return None if window is None else cls(window, positions)

    def pixels(self, box: Box, chosen: np.ndarray) -> Pixels:
        """The `chosen` pixels of a box of the scene, on this canvas."""
        near = self._positions.within(box)
        place, (top, left) = self.window.place(near), near.start
        wanted = np.zeros(place.shape[:2], bool)
        wanted[top : top + chosen.shape[0], left : left + chosen.shape[1]] = chosen
        return Pixels.whole(place.reshape(wanted.size, -1).compress(wanted.ravel(), axis=0))


@kernel
def _join_by_block(found: Shares, weights: np.ndarray, blocks: np.ndarray) -> int:
    """Make one entry, in place, of those of a block that fall in one cell. Returns their number.

    An entry then names its block, and not its pixel. Only a block's consecutive ones are joined.
    """
    count = first = 0
    for i in range(len(weights)):
        block, cell, weight = blocks[found.pixels[i]], found.cells[i], weights[i]
        if count == 0 or block != found.pixels[count - 1]:
            first = count
        at = first
        while at < count and found.cells[at] != cell:
            at += 1
        if at == count:
            found.pixels[at], found.cells[at], weights[at] = block, cell, 0
            count += 1
        weights[at] += weight
    return count


@kernel
def _add_shares(found: Shares, weights: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(found.cells)):
        sums[np.uintp(found.cells[i])] += weights[i] * values[np.uintp(found.pixels[i])]


def _outline(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last wanted pixel of each row and column. They bound the rest."""
    height, width = wanted.shape
    rows, columns = np.flatnonzero(wanted.any(1)), np.flatnonzero(wanted.any(0))
    left, right = wanted.argmax(1)[rows], width - 1 - wanted[:, ::-1].argmax(1)[rows]
    top, bottom = wanted.argmax(0)[columns], height - 1 - wanted[::-1].argmax(0)[columns]
    all_rows = np.concatenate([rows, rows, top, bottom])
    return all_rows, np.concatenate([left, right, columns, columns])
