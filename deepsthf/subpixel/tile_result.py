"""One tile's results, kept only for the pixels that were seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deepsthf.core.jit import kernel
from deepsthf.tiling.sparse_block import SparseBlock
from deepsthf.variables import record

NEGLIGIBLE = 0.005  # a smaller lead probability is set to zero, and needs no flux
_GROUPS = 10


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

    def grouped(self, share: str, temperature: str) -> "Subpixels":
        """The pixels that hold a lead, each with a few groups in place of its 100 subpixels.

        A pixel has one weather, so its leads' flux depends only on their temperature. Each group
        takes an equal part of the range of the variable `temperature`. The variable `share` becomes
        the share of the whole pixel that is the group's leads, and the others the means over those.
        """
        own = {name: values[self.leads] for name, values in self.variables.items()}
        weights = own.pop(share).astype(np.float32, copy=False)
        groups = _groups_of(own[temperature].astype(np.float32, copy=False), weights)
        totals = _sums_by_group(weights, np.ones_like(weights), groups)
        for name, values in own.items():
            if values.shape[1] > 1:
                sums = _sums_by_group(weights, values.astype(np.float32, copy=False), groups)
                own[name] = np.divide(sums, totals, out=sums, where=totals > 0)
        own[share] = np.minimum(totals / np.float32(weights.shape[1]), 1)
        return Subpixels(self.has_lead, own, np.arange(len(self.leads)))

    def __sizeof__(self) -> int:
        """Dask's scheduler goes by this when it decides what to move between workers."""
        return sum(values.nbytes for values in self.variables.values())


def mark_leads(probability: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """The mask, and which pixels hold any lead. Negligible probabilities are set to zero."""
    mask, has_lead = np.zeros(probability.shape, np.uint8), np.empty(len(probability), bool)
    _mark(probability, float(np.float32(cut)), mask, has_lead)
    return mask, np.flatnonzero(has_lead)


@kernel
def _groups_of(temperature: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The group of each subpixel. Each pixel's range is that of its subpixels with any weight."""
    groups = np.empty(temperature.shape, np.uint8)
    for i in range(len(temperature)):
        low, high = np.float32(np.inf), np.float32(-np.inf)
        for k in range(temperature.shape[1]):
            if weights[i, k] > 0:
                low, high = min(low, temperature[i, k]), max(high, temperature[i, k])
        scale = np.float32(_GROUPS) / (high - low + np.float32(0.01))
        for k in range(temperature.shape[1]):
            place = (temperature[i, k] - low) * scale
            groups[i, k] = place if 0 < place < _GROUPS else 0
    return groups


@kernel
def _sums_by_group(weights: np.ndarray, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(values), _GROUPS), np.float32)
    for i in range(len(values)):
        for k in range(values.shape[1]):
            if weights[i, k] > 0:
                sums[i, groups[i, k]] += weights[i, k] * values[i, k]
    return sums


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
