"""Maps of hits and misses: what became of each cell when a lead map met its reference."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from deepsthf.formats.regular_grid import DIMS

OUTCOMES = ("not_scored", "ice", "miss", "false_alarm", "hit")
METHOD = "lead_method"  # the axis of the methods; xarray would take sel(method=) for its own option
MOST_MAPS = 12  # scenes or days whose maps a report keeps


def outcome(found: np.ndarray, is_lead: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Each cell's place in `OUTCOMES`."""
    return np.where(scored, 1 + (is_lead > 0) + 2 * (found > 0), 0).astype(np.uint8)


def outcome_maps(outcomes: Mapping[str, np.ndarray], grid: xr.Dataset | None = None) -> xr.Dataset:
    """The methods' outcomes as one variable, on the coordinates of `grid`."""
    flags = {
        "long_name": "outcome of the lead map against the reference",
        "flag_values": np.arange(len(OUTCOMES), dtype=np.uint8),
        "flag_meanings": " ".join(OUTCOMES),
    }
    variable = (METHOD, *DIMS), np.stack(list(outcomes.values())), flags
    maps = xr.Dataset({"outcome": variable}, {METHOD: list(outcomes)})
    return maps if grid is None else maps.assign_coords(grid.coords)
