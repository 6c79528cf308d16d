"""Arrays that are kept compressed while they wait in Dask's memory.

Each day's looks serve the days around it, and Dask may fill the days in any order. At worst it
holds the looks of a whole winter, so they must be small.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deepsthf.products.cube.chunks import decode, encode


class PackedArrays:
    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._parts = {
            name: (encode(array) if array.any() else None, array.dtype, array.shape)
            for name, array in arrays.items()
        }

    def __getitem__(self, name: str) -> np.ndarray:
        content, dtype, shape = self._parts[name]
        return np.zeros(shape, dtype) if content is None else decode(content, dtype).reshape(shape)

    def __sizeof__(self) -> int:
        return sum(len(content or b"") for content, _, _ in self._parts.values())


def as_block(item: Any) -> np.ndarray:
    """One object, as the block of a Dask array over (days, rows of blocks, columns of blocks)."""
    block = np.empty((1, 1, 1), object)
    block[0, 0, 0] = item
    return block
