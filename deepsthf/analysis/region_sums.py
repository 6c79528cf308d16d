"""Summing a cube's layers over a region, day by day and block by block."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from deepsthf.analysis.regions import Share
from deepsthf.tiling.tiles import is_lazy


def region_sums(add_up: Callable[..., Any], count: int, share: Share, layers: list[Any]) -> Any:
    """(days, `count`) sums. `add_up` gives a block's, from its weights and its `layers`."""
    first, *others = (layer[slice(None), *share.window] for layer in layers)
    first = first if is_lazy(first) else da.from_array(first, (1, 1024, 1024), name=False)
    weights, *rest = (
        image.rechunk(first.chunks[-image.ndim :])
        if is_lazy(image)
        else da.from_array(image, first.chunks[-image.ndim :], name=False)
        for image in (share.weights, *others)
    )
    chunks, meta = (first.chunks[0], 1, 1, count), np.empty((0,) * 4)
    sums = da.map_blocks(add_up, weights, first, *rest, chunks=chunks, new_axis=3, meta=meta)
    return sums.sum((1, 2))
