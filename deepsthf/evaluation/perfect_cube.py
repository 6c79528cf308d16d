"""The cube that a perfect lead map would give of a simulated winter: the fill's error alone."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.images import block_mean
from deepsthf.flux.energy.balance import ice_of
from deepsthf.flux.energy.openness import openness, shares_of_nodes
from deepsthf.inputs.times import DAY
from deepsthf.products.conventions import product_attributes
from deepsthf.simulation.winter import SIDE, THICKEST_LEAD, Winter, square
from deepsthf.simulation.winter_ice import CELL, MODEL, WinterIce
from deepsthf.variables import THIN_CLASSES, attributes
from deepsthf.variables.means import ratio

_CELL = 10_000.0  # m
_NONE = (
    *("lead_fraction_sharpening_error", "polynya_fraction"),
    *(f"polynya_fraction_{name}" for name in THIN_CLASSES),
)


def perfect_cube(winter: Winter) -> xr.Dataset:
    """With the true leads of each overpass's clear pixels, on cells of 10 km."""
    looks: dict[Any, list[dict[str, np.ndarray]]] = defaultdict(list)
    for time, is_clear in winter.overpasses():
        day = time.astype("M8[D]")
        sums = _seen_sums(winter.ice, is_clear)
        sums["look_time"] = sums["look_weight"] * ((time - day) / DAY)
        looks[day].append(sums | {"is_clear": is_clear})
    days = [_day(of_day) for of_day in looks.values()]
    cube = square(
        {name: np.array([day[name] for day in days], np.float32) for name in days[0]}, _CELL
    )
    for name, layer in cube.data_vars.items():
        layer.attrs = attributes(str(name))
    settings = cube.attrs | MODEL.settings() | {"resolution": _CELL, "land_mask": "off"}
    cube.attrs = product_attributes("daily", "True leads of a simulated winter", settings)
    return cube.assign_coords(time=np.array(list(looks), "M8[ns]"))


def _seen_sums(ice: WinterIce, is_clear: np.ndarray) -> dict[str, np.ndarray]:
    """Each layer times the clear area, summed in each cell."""
    values = ice.truth(THICKEST_LEAD)
    cooling = ice_of(MODEL).freezing - ice.of_kinds(ice.balance.temperature)
    is_lead, own = values["lead_fraction"], openness(cooling, values["surface_net_heat_flux"])
    classes = zip(THIN_CLASSES, shares_of_nodes(own), strict=False)
    values |= {f"lead_fraction_{name}": is_lead * share for name, share in classes}
    values |= {"surface_openness": own, "lead_ice_thickness": is_lead * ice.thickness}
    values["look_weight"] = np.ones(own.size)
    # The area of each kind of ice in the clear part of each cell.
    cells, kinds = int(SIDE / _CELL), ice.image(np.arange(own.size)).astype(int)
    along = np.arange(len(kinds)) * cells // len(kinds)
    factor = len(kinds) // len(is_clear)
    clear = is_clear.repeat(factor, 0).repeat(factor, 1)
    places = (np.add.outer(along * cells, along) * own.size + kinds)[clear]
    areas = np.bincount(places, minlength=cells**2 * own.size).reshape(cells, cells, -1) * CELL**2
    return {name: areas @ of_kinds for name, of_kinds in values.items()}


def _day(looks: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    sums = {name: np.sum([look[name] for look in looks], 0) for name in looks[0]}
    was_seen, weight = sums.pop("is_clear") > 0, sums.pop("look_weight")
    day = {name: ratio(summed, weight) for name, summed in sums.items()}
    day["lead_ice_thickness"] = ratio(sums["lead_ice_thickness"], sums["lead_fraction"])
    day["lead_ice_thickness_coverage"] = day["lead_fraction"]
    day |= dict.fromkeys(_NONE, 0 * day["lead_fraction"])
    seen = block_mean(was_seen.astype(np.float32), len(was_seen) // len(weight)) * _CELL**2
    day |= {"seen_area": np.where(seen > 0, seen, np.nan), "look_weight": weight}
    return day | dict.fromkeys(("swept_area", "swept_pack_area"), np.full(weight.shape, _CELL**2))
