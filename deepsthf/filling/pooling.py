"""Pooling one day's looks in space, on cells of about 12 km.

Leads drift by some kilometres a day, and so are pooled widely. A polynya stays at its coast, and
is pooled mostly from its own place.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deepsthf.filling.packed import PackedArrays, as_block
from deepsthf.filling.state import DRIFTING, POLYNYAS, STATE, STAYING, Images
from deepsthf.variables.means import ratio

_POOL_CELL = 12_000.0  # m, to within a factor of 1.4
_FAR_WEIGHT = 0.002  # of the wide pool in a polynya's, so that it counts only where no other does
_LEAST_SEEN = 0.1  # of a pool cell's sea, for it to count as an observation of its surroundings
# Each group is summed with its weight, and with the time of its looks.
GROUPS = {"drifting": DRIFTING, "staying": STAYING}
WEIGHTED = {group: (f"{group}_weight", f"{group}_time", *names) for group, names in GROUPS.items()}
_AREAS = ("seen_area", "swept_area", "swept_pack_area")
SUMS = (*WEIGHTED["drifting"], *WEIGHTED["staying"], *_AREAS)


@dataclass(frozen=True)
class Pools:
    """The coarser grid on which a cube's looks are pooled, and its weather is taken."""

    cell: float  # m, of the cube
    reach: float  # m

    @property
    def factor(self) -> int:
        """The cube's cells along a pool cell's side: a power of two, as its chunks are."""
        return int(2 ** max(round(np.log2(_POOL_CELL / self.cell)), 0))

    @property
    def side(self) -> float:
        return self.factor * self.cell

    @property
    def halo(self) -> int:
        return int(np.ceil(self.reach / self.side))

    def count(self, cells: int) -> int:
        return -(-cells // self.factor)

    def middles(self, axis: np.ndarray) -> np.ndarray:
        """The pool cells' places along an axis of the cube."""
        starts = np.arange(0, axis.size, self.factor)
        return np.asarray(np.add.reduceat(axis, starts) / np.diff([*starts, axis.size]))

    def of_cells(self, cells: np.ndarray, width: int, pool_width: int) -> np.ndarray:
        """The pool cells that hold these cells of a block, all by their flat indices."""
        rows, columns = np.divmod(cells, width)
        return np.asarray(rows // self.factor * pool_width + columns // self.factor)


def gather(pools: Pools, shape: Sequence[int], sightings: np.ndarray) -> np.ndarray:
    """The SUMS in each pool cell, of one day's block: (1, sums, *shape)."""
    if (seen := sightings.item()) is None:
        return np.broadcast_to(np.float32(0), (1, len(SUMS), *shape))
    sea, weight = seen["sea"], seen["look_weight"] / np.float32(pools.side**2)
    amounts = {name: weight * seen[name] for name in STATE} | {"seen_area": seen["seen_area"]}
    # Leads are a share of the ground that is no polynya, since the two are pooled apart.
    no_polynya = np.maximum(1 - sum(seen[name] for name in POLYNYAS), 0)
    for group, own in (("drifting", weight * no_polynya), ("staying", weight)):
        amounts |= {f"{group}_weight": own, f"{group}_time": own * seen["look_time"]}
    swept, widths = np.flatnonzero(sea), (sea.shape[1], shape[1])
    areas = {"swept_area": sea.take(swept), "swept_pack_area": seen["in_pack"].take(swept)}
    sums = _summed(amounts, pools.of_cells(seen["cells"], *widths), shape)
    sums |= _summed(areas, pools.of_cells(swept, *widths), shape)
    return np.array([sums[name] for name in SUMS], np.float32)[None]


def _summed(amounts: Images, places: np.ndarray, shape: Sequence[int]) -> Images:
    size = shape[0] * shape[1]
    return {name: np.bincount(places, one, size).reshape(shape) for name, one in amounts.items()}


def pooled(pools: Pools, block: np.ndarray) -> np.ndarray:
    """One day's SUMS with their halo, packed. The areas become a `pack_share` and a `distance`."""
    sums = dict(zip(SUMS, block[0], strict=True))
    seen, swept, in_pack = (sums.pop(name) for name in _AREAS)
    if not swept.any():
        return as_block(None)
    is_seen = seen > _LEAST_SEEN * swept
    metres = (
        ndimage.distance_transform_edt(~is_seen) * pools.side if is_seen.any() else seen + np.inf
    )
    sums["distance"] = np.where(metres <= pools.reach, metres, np.nan).astype(np.float32)
    return as_block(PackedArrays(sums | {"pack_share": np.minimum(ratio(in_pack, swept), 1)}))


def spread(image: np.ndarray, group: str, pools: Pools) -> np.ndarray:
    """A sum of one of the GROUPS, with those of the pool cells around it."""
    wide = _smoothed(image, pools.reach, pools)
    if group == "drifting":
        return wide
    return _smoothed(image, pools.reach / 3, pools) + np.float32(_FAR_WEIGHT) * wide


def _smoothed(image: np.ndarray, reach: float, pools: Pools) -> np.ndarray:
    """By a Gaussian that ends at `reach`, which is two standard deviations."""
    if not image.any():
        return image
    radius = int(np.ceil(reach / pools.side))
    return np.asarray(
        ndimage.gaussian_filter(image, reach / 2 / pools.side, mode="constant", radius=radius)
    )
