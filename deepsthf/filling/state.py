"""The state of the ice that one day saw: what is carried under cloud, in place of its fluxes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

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
_ESSENTIAL = ("lead_fraction", "polynya_fraction", *_CLASSES, "surface_openness", "look_time")
NEEDED = (
    *(*_ESSENTIAL, "seen_area", "look_weight"),
    *("lead_ice_thickness", "lead_ice_thickness_coverage", "lead_fraction_sharpening_error"),
)
GROUND = ("swept_area", "swept_pack_area", "seen_area")
OPTIONAL = ("air_anchoring",)


@dataclass(frozen=True)
class Sighting:
    """What one day saw of a block of cells. It is kept for days, so it lists only those seen."""

    cells: np.ndarray  # their flat indices
    area: np.ndarray
    weight: np.ndarray
    time: np.ndarray  # as a share of the day
    state: Images

    @classmethod
    def of(cls, day: Mapping[str, np.ndarray]) -> "Sighting":
        cells = np.flatnonzero(day["seen_area"] > 0)
        # A user's mask may have blanked only some of the layers.
        cells = cells[
            np.isfinite(sum(day[name].take(cells) for name in (*_ESSENTIAL, "look_weight")))
        ]
        found = {name: image.take(cells) for name, image in day.items()}
        return cls(
            cells, found["seen_area"], found["look_weight"], found["look_time"], _state_of(found)
        )

    def __sizeof__(self) -> int:
        """Dask's scheduler goes by this when it decides what to move between workers."""
        return self.cells.nbytes + self.area.nbytes * (3 + len(self.state))


def sighting(names: Sequence[str], *layers: np.ndarray) -> np.ndarray:
    """The `Sighting` of one day's block, as a block of one object."""
    day = {name: layer[0] for name, layer in zip(names, layers, strict=True)}
    return np.full((1, 1, 1), Sighting.of(day), object)


def ground(swept: np.ndarray, in_pack: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The sea under one day's overpasses, and its part in the pack: (1, 2, rows, columns)."""
    if not (swept > 0).any():
        return np.broadcast_to(np.float32(0), (1, 2, *swept.shape[1:]))
    sea = np.where(swept > 0, np.fmax(swept, seen), 0)
    return np.stack([sea, np.nan_to_num(sea * np.minimum(ratio(in_pack, swept), 1))], 1)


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
