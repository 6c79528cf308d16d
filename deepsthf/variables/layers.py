"""The variables that only cubes, composites and totals have."""

from functools import partial
from typing import Any

import numpy as np

from deepsthf.variables.declaration import Colours, InCube, Level, Mean, Packing, Variable
from deepsthf.variables.flags import Flag
from deepsthf.variables.results import RESULTS

LEAD_SHARE = "lead_share"  # stands for lead_probability or lead_mask, whichever the flux goes by
DAY_CHECK = "day_check"
# The leads' area is shared among these thicknesses of bare ice (m), and what is left is thicker.
THIN_CLASSES = {"0cm": 0.0, "5cm": 0.05, "20cm": 0.2}
CONFIRMATIONS = 3  # overpasses in a day that must find a lead (Hoffman et al. 2021)
# The U-Net's layers pool all sensors. Each sensor has these too, as in modis_confirmed_lead.
BY_SENSOR = (
    *("overpass_count", "detection_count", "confirmed_lead"),
    *("confirmable_days", "confirmed_lead_frequency"),
)

_of_leads = partial(
    Variable, level=Level.SUBPIXEL, mean=Mean.SEEN_AREA, in_scene=False, in_cube=InCube.ALWAYS
)
_area = partial(Variable, "m2", mean=Mean.SIZE, in_cube=InCube.ALWAYS)
_of_unet = partial(Variable, mean=Mean.MAXIMUM, in_cube=InCube.WITH_UNET)
count = partial(Variable, "1", mean=Mean.SUM, stored=Packing(np.int16), cell_methods="time: sum")


def _flagged_part(whole: str, flag: Flag, where: str, total: str | None, **others: Any) -> Variable:
    def formula(values: Any, flags: Any) -> Any:
        return np.where(flags & int(flag), values, 0)

    return _of_leads(
        RESULTS[whole].units if whole in RESULTS else "1",
        f"part of {whole} {where}",
        derived_from=(whole, "quality_flag"),
        formula=formula,
        total=total,
        colours=Colours(is_sparse=True),
        **others,
    )


_in_polynyas = partial(
    _flagged_part, flag=Flag.POLYNYA, where="that is in polynyas", in_cube=InCube.WITH_BALANCE
)

_FOR_FILLING: dict[str, Any] = {
    "in_cube": InCube.WITH_BALANCE,
    "for_filling": True,
    "on_request": True,
}
_CARRIED = {
    **{
        f"lead_fraction_{name}": _of_leads(
            "1", f"part of lead_fraction that loses heat as ice of {name} does", **_FOR_FILLING
        )
        for name in THIN_CLASSES
    },
    "lead_fraction_sharpening_error": _of_leads(
        "1",
        "lead_fraction times the relative error of the sharpening",
        derived_from=(LEAD_SHARE, "lead_sharpening_error"),
        formula=np.multiply,
        in_cube=InCube.WITH_BALANCE,
        for_filling=True,  # but not on request: a filled cube needs it on any grid
    ),
    "surface_openness": _of_leads(
        "1",
        "openness of the whole surface: 1 for water, 0.5 for 10 cm of ice, 0 for no heat loss",
        level=Level.PIXEL,
        **_FOR_FILLING,
    ),
    "look_time": _of_leads(
        "1", "mean time of the looks, as a share of the UTC day", level=Level.PIXEL, **_FOR_FILLING
    ),
    "swept_area": _area(
        "most of the cell's sea that one overpass passed over, cloudy or not",
        cell_methods="area: sum time: maximum",
        **_FOR_FILLING,
    ),
    "swept_pack_area": _area(
        "part of swept_area that is in the ice pack",
        cell_methods="area: sum time: maximum",
        **_FOR_FILLING,
    ),
}
_CARRIED |= {
    f"polynya_fraction_{name}": _in_polynyas(f"lead_fraction_{name}", total=None, **_FOR_FILLING)
    for name in THIN_CLASSES
}

LAYERS = {
    "lead_fraction": _of_leads(
        "1",
        "share of the seen area that is lead",
        derived_from=(LEAD_SHARE,),
        formula=np.asarray,
        total="total_lead_area",
        colours=Colours("cividis", is_sparse=True),
    ),
    "cloud_lead_heat_flux": _flagged_part(
        "lead_heat_flux",
        Flag.CLOUD_KEPT_AS_LEAD,
        "on cloud that was kept as lead",
        "total_lead_power_cloud",
    ),
    "out_of_range_lead_heat_flux": _flagged_part(
        "lead_heat_flux",
        Flag.SCHEME_OUT_OF_RANGE,
        "beyond the scheme's range",
        "total_lead_power_out_of_range",
    ),
    "polynya_fraction": _in_polynyas("lead_fraction", total="total_polynya_area"),
    "polynya_heat_flux": _in_polynyas("lead_heat_flux", total="total_polynya_power"),
    "polynya_net_heat_flux": _in_polynyas("lead_net_heat_flux", total="total_polynya_net_power"),
    "polynya_ice_growth": _in_polynyas(
        "lead_ice_growth", total="total_polynya_ice_production_rate"
    ),
    **_CARRIED,
    "seen_area": _area(
        "area of the cell that was seen", cell_methods="area: sum", total="total_seen_area"
    ),
    "look_area": _area("area seen, summed over overpasses", cell_methods="area: sum time: sum"),
    "look_weight": _area(
        "area seen, summed over overpasses with their weights by expected error",
        cell_methods="area: sum time: sum",
    ),
    "clear_looks": count("number of overpasses that saw the surface", in_cube=InCube.ALWAYS),
    "overpass_count": count(
        "number of overpasses that the U-Net was run on", in_cube=InCube.WITH_UNET
    ),
    "detection_count": count(
        "number of overpasses in which the U-Net found a lead", in_cube=InCube.WITH_UNET
    ),
    "max_lead_score": _of_unet(
        "1", "highest U-Net lead score of the day", cell_methods="time: maximum"
    ),
    "confirmed_lead": _of_unet(
        None,
        "lead found by the U-Net in three or more overpasses",
        stored=Packing(np.uint8),
        cell_methods="time: maximum",
    ),
    DAY_CHECK: Variable(
        "1",
        "a number that follows from the date, and shows that the days were not averaged",
        mean=Mean.NEAREST,
        on_request=True,
    ),
    "lead_frequency": Variable(
        "1",
        "share of the clear days on which the lead fraction was at least min_fraction",
        colours=Colours("inferno", is_sparse=True),
    ),
    "clear_days": count("number of days on which the cell was seen"),
    "confirmed_lead_frequency": Variable(
        "1",
        "share of the confirmable days on which the U-Net confirmed a lead",
        colours=Colours(is_sparse=True),
    ),
    "confirmable_days": count(
        f"number of days with {CONFIRMATIONS} or more overpasses for the U-Net"
    ),
    "total_lead_power": Variable("W", "turbulent heat lost through the leads that were seen"),
    "total_lead_power_cloud": Variable(
        "W", "part of total_lead_power on cloud that was kept as lead"
    ),
    "total_lead_power_out_of_range": Variable(
        "W", "part of total_lead_power beyond the scheme's range"
    ),
    "total_lead_power_sharpening_error": Variable(
        "W", "RMS error of total_lead_power from sharpening"
    ),
    "total_seen_power": Variable("W", "turbulent heat lost through all that was seen"),
    "total_seen_net_power": Variable("W", "net heat lost through all that was seen"),
    "total_lead_net_power": Variable("W", "net heat lost through the leads that were seen"),
    "total_lead_ice_production_rate": Variable("m3 s-1", "ice grown in the leads that were seen"),
    "total_polynya_area": Variable("m2", "part of the leads' area that is in polynyas"),
    "total_polynya_power": Variable("W", "part of the leads' turbulent heat that is from polynyas"),
    "total_polynya_net_power": Variable("W", "part of the leads' net heat that is from polynyas"),
    "total_polynya_ice_production_rate": Variable(
        "m3 s-1", "part of the leads' ice production that is in polynyas"
    ),
    "total_lead_area": Variable("m2", "area of the leads that were seen"),
    "total_seen_area": Variable("m2", "area of sea ice that was seen"),
}
