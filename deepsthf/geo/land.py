"""The land mask, from the GSHHG shorelines that roaring-landmask ships."""

import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.geo.sphere import wrap

# The polar cells with no land in them or beside them, from the south pole and 180 degrees west.
OPEN_SEA = Path(__file__).with_name("open_sea.npz")
CELLS_PER_DEGREE = 4
_LOADING = threading.Lock()


@cache
def _mask() -> Any:
    from roaring_landmask import LandmaskProvider, RoaringMask

    return RoaringMask.new(LandmaskProvider.Gshhg)


@cache
def _open_sea() -> np.ndarray:
    with np.load(OPEN_SEA) as stored:
        return np.unpackbits(stored["bits"], axis=1).astype(bool)


def release_land_mask() -> None:
    """Give its memory back. It is loaded again if it is needed."""
    _mask.cache_clear()


def is_land(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """True on land, to about 500 m. An unknown position is not land."""
    known = np.isfinite(latitude) & np.isfinite(longitude)
    x = np.clip(wrap(longitude[known].astype(np.float64)), -179.999, 179.999)
    y = np.clip(latitude[known].astype(np.float64), -89.999, 89.999)
    row, column = ((degrees * CELLS_PER_DEGREE).astype(int) for degrees in (y + 90, x + 180))
    found = ~_open_sea()[row, column]
    if found.any():
        with _LOADING:  # 440 MB and 2 s, so once for each process, and only near a coast
            mask = _mask()
        found[found] = mask.contains_many(x[found], y[found])
    land = np.zeros(latitude.shape, bool)
    land[known] = found
    return land
