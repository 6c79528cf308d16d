"""The state of the ice that one day saw: what is carried under cloud, in place of its fluxes."""

from collections.abc import Sequence

import numpy as np

from deepsthf.filling.packed import PackedArrays, as_block
from deepsthf.flux.energy.openness import LEAD_NODES, NODES
from deepsthf.variables import THIN_CLASSES
from deepsthf.variables.means import ratio

Images = dict[str, np.ndarray]

# Each is an amount for each square metre, so that it can be averaged.
LEADS = tuple(f"lead_{node}" for node in range(LEAD_NODES))  # without the polynyas
POLYNYAS = tuple(f"polynya_{node}" for node in range(LEAD_NODES))
DRIFTING = (*LEADS, "thick_openness", "thickness", "has_thickness")
STAYING = (*POLYNYAS, "sharpening_error", "sharpened", "air_anchoring")
STATE = (*DRIFTING, *STAYING)

_CLASSES = [f"{part}_fraction_{name}" for part in ("lead", "polynya") for name in THIN_CLASSES]
_OF_LOOKS = ("seen_area", "look_weight", "look_time")
_ESSENTIAL = ("lead_fraction", "polynya_fraction", *_CLASSES, "surface_openness", *_OF_LOOKS)
NEEDED = (
    *(*_ESSENTIAL, "swept_area", "swept_pack_area"),
    *("lead_ice_thickness", "lead_ice_thickness_coverage", "lead_fraction_sharpening_error"),
)
_FLUXES = ("lead_heat_flux", "lead_net_heat_flux")  # not carried, but a user may have masked them
OPTIONAL = ("air_anchoring", *_FLUXES)


def sighting(names: Sequence[str], *layers: np.ndarray) -> np.ndarray:
    """What one day saw of a block, packed. It is None if no overpass passed over the block.

    `sea` and `in_pack` are images of areas, cloudy or not. `cells` are the flat indices of those
    that were seen, and the other arrays are of these cells: the STATE, and the _OF_LOOKS.
    """
    day = {name: layer[0] for name, layer in zip(names, layers, strict=True)}
    swept = day["swept_area"]
    if not (swept > 0).any():
        return as_block(None)
    sea = np.where(swept > 0, np.fmax(swept, day["seen_area"]), 0)
    in_pack = np.nan_to_num(sea * np.minimum(ratio(day["swept_pack_area"], swept), 1))
    cells = np.flatnonzero((day["seen_area"] > 0) & (swept > 0)).astype(np.int32)
    # A user's mask may have blanked only some of the layers.
    masked = (day[name].take(cells) for name in (*_ESSENTIAL, *_FLUXES) if name in day)
    cells = cells[np.isfinite(sum(masked))]
    found = {name: image.take(cells) for name, image in day.items()}
    arrays = {"sea": sea, "in_pack": in_pack, "cells": cells} | _state_of(found)
    return as_block(PackedArrays(arrays | {name: found[name] for name in _OF_LOOKS}))


def sea_of(sightings: np.ndarray) -> np.ndarray:
    """All that the days around a `sighting` need of its cells."""
    return as_block(None if (seen := sightings.item()) is None else seen.only("sea"))


def _state_of(found: Images) -> Images:
    thin, in_polynyas = (_by_node(found, part) for part in ("lead", "polynya"))
    state = dict(zip(POLYNYAS, in_polynyas, strict=True))
    state |= dict(zip(LEADS, np.maximum(thin - in_polynyas, 0), strict=True))
    has_thickness = np.nan_to_num(found["lead_ice_thickness_coverage"])
    return state | {
        "thick_openness": found["surface_openness"] - NODES[:LEAD_NODES].astype(np.float32) @ thin,
        "thickness": np.nan_to_num(found["lead_ice_thickness"]) * has_thickness,
        "has_thickness": has_thickness,
        "sharpening_error": found["lead_fraction_sharpening_error"],
        "sharpened": found["lead_fraction"],  # what that error is of
        "air_anchoring": np.nan_to_num(found.get("air_anchoring", 0 * has_thickness)),
    }


def _by_node(found: Images, part: str) -> np.ndarray:
    classes = [found[f"{part}_fraction_{name}"] for name in THIN_CLASSES]
    return np.array([*classes, np.maximum(found[f"{part}_fraction"] - sum(classes), 0)])
