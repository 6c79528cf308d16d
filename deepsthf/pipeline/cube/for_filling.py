"""What a cube with an energy balance keeps of each overpass, so that its gaps can be filled."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from deepsthf.flux.energy.balance import ice_of
from deepsthf.flux.energy.openness import openness, shares_of_nodes
from deepsthf.flux.model import FluxModel
from deepsthf.inputs.times import DAY
from deepsthf.variables import LEAD_SHARE, THIN_CLASSES, Flag

GROUND = "ground"  # the kind of a piece that says where the sea and the pack are
IN_PACK = "swept_pack_area"
NO_SEA = int(Flag.LAND | Flag.OUTSIDE_REGION)


def freezing_of(scene: xr.Dataset) -> float:
    return ice_of(FluxModel.recorded(scene.attrs)).freezing


def of_pixels(scene: xr.Dataset, time: np.datetime64) -> dict[str, np.ndarray]:
    """The layers that come from the sensor's whole pixels."""
    if "surface_net_heat_flux" not in scene:
        return {}
    measured = scene[
        "measured_temperature" if "measured_temperature" in scene else "surface_temperature"
    ]
    cooling = np.float32(freezing_of(scene)) - measured.values
    return {
        "surface_openness": openness(cooling, scene["surface_net_heat_flux"].values),
        "look_time": np.asarray((time - time.astype("M8[D]")) / DAY, np.float32),
    }


def of_leads(values: Mapping[str, np.ndarray], freezing: float) -> dict[str, np.ndarray]:
    """The leads' share of each subpixel, divided among the THIN_CLASSES."""
    if "lead_net_heat_flux" not in values:
        return {}
    share = values[LEAD_SHARE]
    found = openness(freezing - values["lead_temperature"], values["lead_net_heat_flux"] / share)
    parts = zip(THIN_CLASSES, shares_of_nodes(found), strict=False)  # the rest is thicker
    return {f"lead_fraction_{name}": share * part for name, part in parts}
