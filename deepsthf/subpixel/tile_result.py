"""One tile's results, kept only for the pixels that were seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deepsthf.core.images import FACTOR
from deepsthf.core.jit import kernel
from deepsthf.tiling.sparse_block import SparseBlock
from deepsthf.variables import record

NEGLIGIBLE = 0.005  # a smaller lead probability is set to zero, and needs no flux


@dataclass(frozen=True)
class Subpixels:
    """Each variable is (seen pixels, 100), or (seen pixels, 1) if it has one value a pixel."""

    seen: np.ndarray
    variables: dict[str, np.ndarray]
    leads: np.ndarray  # which of the seen pixels hold any lead

    @cached_property
    def has_lead(self) -> np.ndarray:
        """`leads`, as an image."""
        image = np.zeros(self.seen.shape, bool)
        image.flat[np.flatnonzero(self.seen)[self.leads]] = True
        return image

    def patchy(self, name: str) -> SparseBlock:
        """A variable on the fine grid. Gaps are NaN, or 0 in a mask."""
        values = self.variables[name]
        base = np.full(self.seen.shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        if values.shape[1] == 1:
            base[self.seen] = values[:, 0]
            return SparseBlock.plain(base)
        if record(name).off_leads == 0:
            base[self.seen] = 0
            return SparseBlock(base, self.has_lead, values[self.leads])
        return SparseBlock(base, self.seen, values)

    def joined(self, side: int, share: str) -> "Subpixels":
        """The pixels that hold a lead, with each `side` x `side` of their subpixels made one.

        The variable `share` says how much of a subpixel is lead, and becomes its mean. The others
        become means over the leads.
        """
        weights, means = self.variables[share][self.leads].astype(np.float32, copy=False), {}
        for name, values in self.variables.items():
            means[name] = values[self.leads]
            if values.shape[1] > 1:
                own = means[name].astype(np.float32, copy=False)
                means[name] = _join(own, np.ones_like(own) if name == share else weights, side)
        return Subpixels(self.has_lead, means, np.arange(len(self.leads)))

    def __sizeof__(self) -> int:
        """Dask's scheduler goes by this when it decides what to move between workers."""
        return sum(values.nbytes for values in self.variables.values())


def mark_leads(probability: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """The mask, and which pixels hold any lead. Negligible probabilities are set to zero."""
    mask, has_lead = np.zeros(probability.shape, np.uint8), np.empty(len(probability), bool)
    _mark(probability, float(np.float32(cut)), mask, has_lead)
    return mask, np.flatnonzero(has_lead)


@kernel
def _join(values: np.ndarray, weights: np.ndarray, side: int) -> np.ndarray:
    """The weighted mean of each square of each pixel's subpixels. Without weight, it is 0."""
    count = FACTOR // side
    out = np.empty((len(values), count * count), np.float32)
    for i in range(len(values)):
        for square, (down, across) in enumerate(np.ndindex(count, count)):
            total = weight = np.float32(0)
            for row in range(down * side, (down + 1) * side):
                for column in range(across * side, (across + 1) * side):
                    at = np.uintp(row * FACTOR + column)
                    total, weight = total + weights[i, at] * values[i, at], weight + weights[i, at]
            out[i, square] = total / weight if weight else 0.0
    return out


@kernel
def _mark(probability: np.ndarray, cut: float, mask: np.ndarray, has_lead: np.ndarray) -> None:
    for i in range(len(probability)):
        count = np.int32(0)
        for k in range(probability.shape[1]):
            count += probability[i, k] != 0
        if count:
            count = np.int32(0)
            for k in range(probability.shape[1]):
                probability[i, k] *= probability[i, k] >= np.float32(NEGLIGIBLE)
                mask[i, k] = probability[i, k] > cut
                count += probability[i, k] != 0
        has_lead[i] = count > 0
