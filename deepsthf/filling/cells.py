"""A filled day on the cube's own cells: their own ice where it was seen, else the carried ice."""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from deepsthf.filling.carrying import CARRIED, HIDDEN
from deepsthf.filling.pooling import Pools
from deepsthf.filling.state import LEADS, POLYNYAS, STATE, Images
from deepsthf.filling.unit_fluxes import BY_NODE, UNIT_FLUXES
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
LAYERS = (*_VALUES, "outside_pack_area")


def fill_cells(
    pools: Pools,
    cell_area: np.ndarray,
    carried: np.ndarray,
    fluxes: np.ndarray,
    sightings: np.ndarray,
    *grounds: np.ndarray,
) -> np.ndarray:
    """The LAYERS of one day's block: (1, layers, rows, columns).

    The `grounds` are those of the days around it. Only sea that they passed over is filled.
    """
    shape = 1, len(LAYERS), *cell_area.shape
    if np.isnan(carried[0, CARRIED.index("pack_share")]).all():
        return np.broadcast_to(np.float32(np.nan), shape)
    widest = reduce(np.maximum, (ground[0, 0] for ground in grounds))
    is_sea = widest > 0
    cells, sea = np.flatnonzero(is_sea), np.minimum(widest, cell_area)[is_sea]
    places = pools.of_cells(cells, shape[-1])
    around = _at(places, CARRIED, carried) | _at(places, UNIT_FLUXES, fluxes)
    swept, in_pack = (image[is_sea] for image in grounds[len(grounds) // 2][0])
    pack_share = np.where(swept > 0, ratio(in_pack, swept), around["pack_share"])

    sighted = sightings.item()
    is_kept = is_sea.take(sighted.cells)
    own = np.searchsorted(cells, sighted.cells[is_kept])
    seen_area = np.zeros_like(sea)
    seen_area[own] = np.minimum(sighted.area[is_kept], sea[own])
    area = np.fmax(sea * pack_share, seen_area)
    seen, is_seen = ratio(seen_area, area), seen_area > 0
    state = {name: around[name] for name in STATE}
    for name, values in sighted.state.items():
        state[name][own] += seen[own] * (values[is_kept] - state[name][own])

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


def _at(places: np.ndarray, names: Sequence[str], block: np.ndarray) -> Images:
    return {name: image.take(places) for name, image in zip(names, block[0], strict=True)}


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
