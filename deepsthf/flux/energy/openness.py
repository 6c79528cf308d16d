"""Openness: how well a surface passes the ocean's heat on, from 1 for water to 0 for no loss.

Ice that insulates by R = (T_f - T) / Q has an openness of 1 / (1 + R / R_0). R_0 is about the
resistance of the air above it, so heat loss is nearly proportional to openness under any weather.
Openness can therefore be averaged over ice of many thicknesses, which thickness cannot.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from deepsthf.variables import THIN_CLASSES

AIR_RESISTANCE = 0.05  # K for each W/m2, which is that of 10 cm of bare ice
_BARE_ICE = 2.0  # W/m/K. It only names the classes: fluxes use the cube's own conductivity.
_THICK = 0.9, 2.5  # m
_LEAST = -0.1  # Errors of the weather give thick ice a small gain of heat, which must average out.
# Of each of the THIN_CLASSES, and then of thick ice.
RESISTANCES = np.array([*THIN_CLASSES.values(), *_THICK]) / _BARE_ICE
NODES = 1 / (1 + RESISTANCES / AIR_RESISTANCE)
LEAD_NODES = len(THIN_CLASSES) + 1  # how many of the NODES a lead may be shared among


def openness(cooling: Any, loss: Any) -> np.ndarray:
    """Of a surface that is `cooling` K under freezing, and has a net heat `loss` in W/m2."""
    drop, cooling = loss * np.float32(AIR_RESISTANCE), np.maximum(cooling, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        losing, gaining = drop / (drop + cooling), np.maximum(drop / cooling, _LEAST)
    # What gains heat and is still at the freezing point is water in the sun.
    return np.where(drop <= 0, np.where(cooling < 1, 1, gaining), losing).astype(np.float32)


def shares_of_nodes(value: Any) -> list[np.ndarray]:
    """How a surface of this openness is shared between the two NODES that are nearest to it."""
    value, nodes = np.asarray(value, np.float32), NODES.astype(np.float32)
    # The share that falls to each node and to the more open ones together.
    so_far = [np.clip((value - low) / (high - low), 0, 1) for high, low in pairwise(nodes)]
    return [so_far[0], *(more - less for less, more in pairwise(so_far)), 1 - so_far[-1]]


def between_nodes(value: np.ndarray, fluxes: Sequence[np.ndarray]) -> np.ndarray:
    """A flux at any openness, from those at the NODES. A perfect insulator has none."""
    beyond = np.minimum(value / np.float32(NODES[-1]), 1)
    parts = (share * flux for share, flux in zip(shares_of_nodes(value), fluxes, strict=True))
    return np.asarray(beyond * sum(parts))
