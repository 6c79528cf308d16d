"""A filled day on the cube's own cells: their own ice where it was seen, else the carried ice."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from deepsthf.filling.carrying import HIDDEN, carry, window
from deepsthf.filling.hours import HourlyWeather
from deepsthf.filling.packed import PackedArrays
from deepsthf.filling.pooling import Pools
from deepsthf.filling.state import LEADS, POLYNYAS, STATE, Images
from deepsthf.filling.unit_fluxes import BY_NODE, unit_fluxes
from deepsthf.flux.energy.openness import LEAD_NODES, between_nodes
from deepsthf.variables import FILLED_AREA
from deepsthf.variables.means import ratio

# Each of the leads' layers and the polynyas' is their area times one kind of unit flux.
_OF_LEADS = {
    "lead_heat_flux": "turbulent",
    "lead_net_heat_flux": "net",
    "lead_ice_growth": "growth",
    "lead_net_heat_flux_air_error": "air_error",
    "lead_net_heat_flux_scheme_range": "scheme_spread",
}
_OF_POLYNYAS = {
    "polynya_heat_flux": "turbulent",
    "polynya_net_heat_flux": "net",
    "polynya_ice_growth": "growth",
}
_OF_SURFACE = {"surface_net_heat_flux": "net", "ice_growth": "growth"}
_VALUES = (
    *("lead_fraction", *_OF_LEADS, "lead_ice_thickness", "polynya_fraction", *_OF_POLYNYAS),
    *(*_OF_SURFACE, FILLED_AREA, "seen_fraction", "days_to_observation", "distance_to_observation"),
    *("lead_fraction_sharpening_error", "mean_square_wind", *HIDDEN),
)
_SLIVER = 1e-3  # of a cell: what rounding lets an image overhang it by
LAYERS = (*_VALUES, "outside_pack_area")


@dataclass(frozen=True)
class FillJob:
    """What all of a fill's tasks share."""

    weather: HourlyWeather
    pools: Pools
    halos: tuple[int, int]  # pool cells around a block, in y and x
    max_gap: int
    air_error: float


def fill_day(
    jobs: np.ndarray,
    day: np.ndarray,
    cell_area: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    *blocks: np.ndarray,
) -> np.ndarray:
    """The LAYERS of one day's block: (1, layers, rows, columns).

    The `blocks` are the day's own sighting, the pooled looks of each day of the window, and the
    sea of each day within the gap. The position is that of the pool cells.
    """
    job: FillJob = jobs.item()
    offsets, (today, *items) = window(job.max_gap), [block.item() for block in blocks]
    pooled, seas = items[: len(offsets)], items[len(offsets) :]
    if all(one is None for one in seas):
        return np.broadcast_to(np.float32(np.nan), (1, len(LAYERS), *cell_area.shape))
    days = {offset: one for offset, one in zip(offsets, pooled, strict=True) if one is not None}
    own = tuple(slice(halo, halo + n) for halo, n in zip(job.halos, latitude.shape, strict=True))
    carried = {name: image[own] for name, image in carry(days, job.max_gap, job.pools).items()}
    fluxes = unit_fluxes(job.weather, job.air_error, day[0], (latitude, longitude), carried)
    # Only sea that an overpass of these days passed over is filled.
    swept = reduce(np.maximum, (one["sea"] for one in seas if one is not None))
    return _on_cells(np.minimum(swept, cell_area), today, carried | fluxes, job.pools)


def _on_cells(
    sea_area: np.ndarray, today: PackedArrays | None, pooled: Images, pools: Pools
) -> np.ndarray:
    shape, is_sea = (1, len(LAYERS), *sea_area.shape), sea_area > _SLIVER * pools.cell**2
    cells, sea = np.flatnonzero(is_sea), sea_area[is_sea]
    places = pools.of_cells(cells, shape[-1], pooled["days"].shape[1])
    around = {name: image.take(places) for name, image in pooled.items()}
    pack_share, seen_area = around["pack_share"], np.zeros_like(sea)
    if today is not None:
        is_kept = is_sea.take(today["cells"])
        swept, own = today["sea"][is_sea], np.searchsorted(cells, today["cells"][is_kept])
        pack_share = np.where(swept > 0, ratio(today["in_pack"][is_sea], swept), pack_share)
        seen_area[own] = np.minimum(today["seen_area"][is_kept], sea[own])
    area = np.fmax(sea * pack_share, seen_area)
    seen, is_seen = ratio(seen_area, area), seen_area > 0
    state = {name: around[name] for name in STATE}
    if today is not None:
        for name, values in state.items():
            values[own] += seen[own] * (today[name][is_kept] - values[own])

    found = _fluxes(state, around) | {
        FILLED_AREA: area,
        "seen_fraction": seen,
        "days_to_observation": np.where(is_seen, 0, around["days"]),
        "distance_to_observation": np.where(is_seen, 0, around["distance"]),
    }
    has_value = np.isfinite(found["lead_net_heat_flux"] + found["days_to_observation"] + seen)
    out = np.full(shape, np.nan, np.float32)
    for image, name in zip(out[0], _VALUES, strict=False):
        image[is_sea] = np.where(has_value, found[name], np.nan)
    out[0, -1][is_sea] = np.where(np.isnan(pack_share), np.nan, sea - area)
    return out


def _fluxes(state: Images, around: Images) -> Images:
    def through(areas: Iterable[np.ndarray], kind: str) -> np.ndarray:
        pairs = zip(areas, BY_NODE[kind][:LEAD_NODES], strict=True)
        return np.asarray(sum(area * around[name] for area, name in pairs))

    polynyas = [state[name] for name in POLYNYAS]
    thin = [state[name] + polynya for name, polynya in zip(LEADS, polynyas, strict=True)]
    found = {"lead_fraction": np.sum(thin, 0), "polynya_fraction": np.sum(polynyas, 0)}
    found |= {name: through(thin, kind) for name, kind in _OF_LEADS.items()}
    found |= {name: through(polynyas, kind) for name, kind in _OF_POLYNYAS.items()}
    found |= {trial: through([around[n] for n in names], "net") for trial, names in HIDDEN.items()}
    thick = np.maximum(1 - found["lead_fraction"], 0)
    openness = np.nan_to_num(ratio(state["thick_openness"], thick))
    for name, kind in _OF_SURFACE.items():
        of_thick = between_nodes(openness, [around[node] for node in BY_NODE[kind]])
        found[name] = through(thin, kind) + thick * of_thick
    found["ice_growth"] = np.maximum(found["ice_growth"], found["lead_ice_growth"])
    error = np.where(
        state["sharpened"] > 0, ratio(state["sharpening_error"], state["sharpened"]), 0
    )
    return found | {
        "lead_ice_thickness": ratio(state["thickness"], state["has_thickness"]),
        "lead_fraction_sharpening_error": error * found["lead_fraction"],
        "mean_square_wind": around["mean_square_wind"],
    }
