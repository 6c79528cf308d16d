"""Carrying the pooled state of the ice across the days on which it was not seen.

A look counts by the area that it saw, over the square of its distance in time. So a clear day
keeps its own ice, a short gap is bridged from both ends, and a long one tends to the usual ice.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deepsthf.filling.packed import PackedArrays
from deepsthf.filling.pooling import GROUPS, Pools, spread
from deepsthf.filling.state import LEADS, POLYNYAS, STATE, Images
from deepsthf.variables import TRIALS
from deepsthf.variables.means import ratio

_NOON = 0.5
_SAME_DAY = 0.3  # days. A look at any hour is about this far from the day's other hours.
_NEAREST = ("days", "distance", "pack_share")
HIDDEN = {trial: tuple(f"{trial}_{name}" for name in LEADS) for trial in TRIALS}
Days = dict[int, PackedArrays]  # by their offset from the day that is filled


def window(max_gap: int) -> range:
    """The days around a day that it is filled from. The trials need some beyond those hidden."""
    reach = max(max_gap, max(TRIALS.values()) + 2)
    return range(-reach, reach + 1)


def carry(days: Days, max_gap: int, pools: Pools) -> Images:
    """A day's STATE, the HIDDEN leads of each trial, and the _NEAREST, from its `window`."""
    near = {offset: day for offset, day in days.items() if abs(offset) <= max_gap}
    found = _nearest(near) | _state(near, STATE, pools)
    for trial, least in TRIALS.items():
        others = {offset: day for offset, day in days.items() if abs(offset) >= least}
        state = _state(others, (*LEADS, *POLYNYAS), pools) if others else {}
        for name, lead, polynya in zip(HIDDEN[trial], LEADS, POLYNYAS, strict=True):
            found[name] = state[lead] + state[polynya] if state else found[lead] * np.nan
    return found


def _state(days: Days, wanted: Sequence[str], pools: Pools) -> Images:
    drifting, staying = (
        _weighted_means(days, group, [name for name in names if name in wanted], pools)
        for group, names in GROUPS.items()
    )
    no_polynya = np.maximum(1 - sum(staying[name] for name in POLYNYAS), 0)
    # Where all that was seen is polynya, there is nothing else to carry.
    return staying | {name: no_polynya * np.nan_to_num(one) for name, one in drifting.items()}


def _weighted_means(days: Days, group: str, names: Sequence[str], pools: Pools) -> Images:
    seen = f"{group}_weight"
    sums: dict[str, Any] = dict.fromkeys((seen, *names), 0)
    for offset, day in days.items():
        apart = offset + np.nan_to_num(ratio(day[f"{group}_time"], day[seen])) - _NOON
        weight = 1 / (_SAME_DAY**2 + apart**2)
        sums = {name: summed + weight * day[name] for name, summed in sums.items()}
    total = spread(sums[seen], group, pools)
    return {name: ratio(spread(sums[name], group, pools), total) for name in names}


def _nearest(days: Days) -> Images:
    """How far the nearest observation is, and the pack as the nearest overpass had it."""
    like = next(iter(days.values()))["distance"]
    found = {name: np.full_like(like, np.nan) for name in _NEAREST}
    for offset in sorted(days, key=abs):
        distance, nearest = days[offset]["distance"], found["distance"]
        found["days"][np.isnan(found["days"]) & np.isfinite(distance)] = abs(offset)
        np.fmin(nearest, distance, out=nearest, where=found["days"] == abs(offset))
        np.copyto(
            found["pack_share"], days[offset]["pack_share"], where=np.isnan(found["pack_share"])
        )
    return found
