"""Linear mixtures of footprints of open water and closed ice, to learn from and to score on."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from deepsthf.concentration.labels import LABEL
from deepsthf.simulation.emission import under_moist_sky, wetted
from deepsthf.training.modis_labels import HEMISPHERE
from deepsthf.variables import CHANNELS

Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]  # channels and shares
_PURE_SHARE = 0.6  # of a batch, left as pure water or ice
_WIDENING = 0.3  # of the spread between footprints, added to stand for months not in the table
_WET_SHARE = 0.2  # of the ice, which melts under a moist sky
_MOIST_SHARE = 0.2  # of the other ice, which gets that sky alone
_NOISE = 0.3  # K in each channel


def is_pure(table: pd.DataFrame) -> bool:
    """Whether the table holds open water and closed ice, and nothing between."""
    return set(table[LABEL].unique()) == {0, 1}


def hemispheres_of(table: pd.DataFrame) -> pd.Series:
    """Each row's hemisphere. As in a retrieval, it is the north unless the data say otherwise."""
    return table.get(HEMISPHERE, pd.Series("north", table.index)).fillna("north")


def mix(
    rng: np.random.Generator,
    table: pd.DataFrame,
    fractions: np.ndarray,
    water: pd.DataFrame | None = None,
) -> np.ndarray:
    """Channels of linear mixtures of the table's ice footprints with its (or other) water."""
    water = table if water is None else water
    ends = (
        rows.loc[rows[LABEL] == end, list(CHANNELS)].to_numpy()
        for rows, end in ((water, 0), (table, 1))
    )
    sea, ice = (rng.choice(end, len(fractions)) for end in ends)
    return sea + fractions[:, None] * (ice - sea)


def held_out_mixtures(table: pd.DataFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mixtures of the held-out ice with its month's water, or any water if that month has none."""
    held, rng = table[rows], np.random.default_rng(0)
    fractions = rng.random(5 * int((held[LABEL] == 1).sum()))
    if not fractions.size:
        return np.empty((0, len(CHANNELS))), fractions
    return mix(rng, held, fractions, held if (held[LABEL] == 0).any() else table), fractions


def _surface(rows: pd.DataFrame) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Draws these footprints. The hemispheres count equally, and a month with few counts more."""
    kelvin, side = rows[list(CHANNELS)].to_numpy(np.float32), hemispheres_of(rows)
    weight = rows.groupby([side, rows["time"].dt.month])[LABEL].transform("size") ** -0.5
    weight /= weight.groupby(side).transform("sum")
    chance = (weight / weight.sum()).to_numpy()

    def draw(rng: np.random.Generator, size: int) -> np.ndarray:
        # Real differences between footprints keep the channels' correlation; plain noise would not.
        own, one, other = rng.choice(kelvin, (3, size), p=chance)
        return own + rng.normal(0, _WIDENING / 2**0.5, (size, 1)) * (one - other)

    return draw


def training_mixtures(table: pd.DataFrame) -> Draw:
    """Draws mixtures of a pure table. Such tables have little melting ice, so some is wetted."""
    draw_water, draw_ice = (_surface(table[table[LABEL] == end]) for end in (0, 1))

    def draw(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        share = rng.random(size)
        share = np.where(rng.random(size) < _PURE_SHARE, share.round(), share)
        water, ice = draw_water(rng, size), draw_ice(rng, size)
        is_wet = rng.random(size) < _WET_SHARE
        is_moist = is_wet | (rng.random(size) < _MOIST_SHARE)
        ice[is_wet] = wetted(rng, ice[is_wet])
        ice[is_moist] = under_moist_sky(rng, ice[is_moist])
        return water + share[:, None] * (ice - water) + rng.normal(0, _NOISE, water.shape), share

    return draw
