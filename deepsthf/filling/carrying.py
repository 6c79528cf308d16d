"""Carrying the pooled state of the ice across the days on which it was not seen.

A look counts by the area that it saw, over the square of its distance in time. So a clear day
keeps its own ice, a short gap is bridged from both ends, and a long one tends to the usual ice.
"""

from collections.abc import Sequence

import numpy as np

from deepsthf.filling.pooling import GROUPS, POOLED
from deepsthf.filling.state import DRIFTING, LEADS, POLYNYAS, STATE, Images
from deepsthf.variables import TRIALS

_NOON = 0.5
_SAME_DAY = 0.3  # days. A look at any hour is about this far from the day's other hours.
_NEAREST = ("days", "distance", "pack_share")
HIDDEN = {trial: tuple(f"{trial}_{name}" for name in LEADS) for trial in TRIALS}
CARRIED = (*STATE, *_NEAREST, *(name for names in HIDDEN.values() for name in names))


def window(max_gap: int) -> range:
    """The days around a day that it is filled from. The trials need some beyond those hidden."""
    reach = max(max_gap, max(TRIALS.values()) + 2)
    return range(-reach, reach + 1)


def carry(max_gap: int, *blocks: np.ndarray) -> np.ndarray:
    """CARRIED for one day, from POOLED for each day of its `window`."""
    days = {
        offset: dict(zip(POOLED, block[0], strict=True))
        for offset, block in zip(window(max_gap), blocks, strict=True)
    }
    near = {offset: day for offset, day in days.items() if abs(offset) <= max_gap}
    found = _nearest(near)
    if np.isnan(found["pack_share"]).all():
        return np.broadcast_to(np.float32(np.nan), (1, len(CARRIED), *blocks[0].shape[2:]))
    found |= _state(near)
    for trial, least in TRIALS.items():
        state = _state({offset: day for offset, day in days.items() if abs(offset) >= least})
        for name, lead, polynya in zip(HIDDEN[trial], LEADS, POLYNYAS, strict=True):
            found[name] = state[lead] + state[polynya]
    return np.array([found[name] for name in CARRIED], np.float32)[None]


def _state(days: dict[int, Images]) -> Images:
    drifting, staying = (_weighted_means(days, group, names) for group, names in GROUPS.items())
    no_polynya = np.maximum(1 - sum(staying[name] for name in POLYNYAS), 0)
    # Where all that was seen is polynya, there is nothing else to carry.
    return staying | {name: no_polynya * np.nan_to_num(drifting[name]) for name in DRIFTING}


def _weighted_means(days: dict[int, Images], group: str, names: Sequence[str]) -> Images:
    total = np.zeros_like(next(iter(days.values()))["distance"])
    sums = {name: total.copy() for name in names}
    with np.errstate(invalid="ignore", divide="ignore"):
        for offset, day in days.items():
            seen = day[f"{group}_weight"]
            if not (seen > 0).any():
                continue
            apart = offset + np.nan_to_num(day[f"{group}_time"] / seen) - _NOON
            weight = 1 / (_SAME_DAY**2 + apart**2)
            total += weight * seen
            for name in names:
                sums[name] += weight * day[name]
        return {name: np.where(total > 0, summed / total, np.nan) for name, summed in sums.items()}


def _nearest(days: dict[int, Images]) -> Images:
    """How far the nearest observation is, and the pack as the nearest overpass had it."""
    found = {name: np.full_like(days[0]["distance"], np.nan) for name in _NEAREST}
    for offset in sorted(days, key=abs):
        day = days[offset]
        is_first = np.isnan(found["days"]) & np.isfinite(day["distance"])
        found["days"][is_first] = abs(offset)
        np.fmin(
            found["distance"],
            day["distance"],
            out=found["distance"],
            where=found["days"] == abs(offset),
        )
        np.copyto(found["pack_share"], day["pack_share"], where=np.isnan(found["pack_share"]))
    return found
