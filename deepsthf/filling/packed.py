"""Arrays that are kept compressed while they wait in Dask's memory.

Each day's looks serve the days around it, and Dask may fill the days in any order. At worst it
holds the looks of a whole winter, so they must be small.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deepsthf.products.cube.chunks import decode, encode


class PackedArrays:
    """Of each array, only the values that are not zero are kept, with a bit for each place."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._parts = {}
        for name, array in arrays.items():
            is_kept = array != 0
            content = (
                (encode(np.packbits(is_kept)), encode(array[is_kept])) if is_kept.any() else ()
            )
            self._parts[name] = content, array.dtype, array.shape

    def __getitem__(self, name: str) -> np.ndarray:
        content, dtype, shape = self._parts[name]
        array = np.zeros(shape, dtype)
        if content:
            is_kept = np.unpackbits(decode(content[0], np.uint8), count=array.size).view(bool)
            array.reshape(-1)[np.flatnonzero(is_kept)] = decode(content[1], dtype)
        return array

    def only(self, name: str) -> "PackedArrays":
        part = PackedArrays({})
        part._parts = {name: self._parts[name]}
        return part

    def __sizeof__(self) -> int:
        return sum(len(part) for content, _, _ in self._parts.values() for part in content)


def as_block(item: Any) -> np.ndarray:
    """One object, as the block of a Dask array over (days, rows of blocks, columns of blocks)."""
    block = np.empty((1, 1, 1), object)
    block[0, 0, 0] = item
    return block
