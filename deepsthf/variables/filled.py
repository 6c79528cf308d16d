"""The variables that only a filled cube has, and its sums over a period."""

from functools import partial

from deepsthf.variables.declaration import Colours, InCube, Mean, Variable
from deepsthf.variables.layers import count
from deepsthf.variables.results import FLUX

FILLED_AREA = "filled_area"
# A trial hides each day, with the days less than so many from it, and fills it from the rest.
TRIALS = {"lead_net_heat_flux_day_hidden": 1, "lead_net_heat_flux_days_hidden": 3}

_layer = partial(Variable, in_cube=InCube.FILLED)
_area = partial(_layer, "m2", mean=Mean.SIZE, cell_methods="area: sum time: mean")
_for_errors = partial(_layer, for_filling=True)

FILLED = {
    FILLED_AREA: _area("area of the cell's ice and leads that the values are for"),
    "outside_pack_area": _area("area of the cell's sea that is outside the ice pack"),
    "seen_fraction": _layer(
        "1",
        "share of filled_area that an overpass saw on the day",
        colours=Colours("cividis", "Share seen", is_share=True),
    ),
    "days_to_observation": _layer(
        "day", "time to the nearest day on which ground within the pooling distance was seen"
    ),
    "distance_to_observation": _layer("m", "distance to the ground that was seen on that day"),
    "filled_days": count("number of days on which the cell has a value, seen or filled"),
    "missing_days": count("number of days on which the cell has none, or is outside the pack"),
    "mean_square_wind": _for_errors("m2 s-2", "mean of the wind speed squared"),
    "lead_net_heat_flux_air_error": _for_errors(
        FLUX, "change of lead_net_heat_flux if the air is colder by fill_air_temperature_error"
    ),
    "lead_net_heat_flux_scheme_range": _for_errors(
        FLUX, "highest less lowest lead_net_heat_flux among the schemes, for the same leads"
    ),
    **{
        name: _for_errors(
            FLUX, f"lead_net_heat_flux as filled only from days that are at least {days} away"
        )
        for name, days in TRIALS.items()
    },
}

# Each sum over a period: the layer that it sums, its units, and what it is.
SEASON_SUMS = {
    "lead_energy": ("lead_net_heat_flux", "J", "net heat lost through leads and polynyas"),
    "lead_ice_production": ("lead_ice_growth", "m3", "ice grown in leads and polynyas"),
    "lead_turbulent_energy": ("lead_heat_flux", "J", "turbulent part of lead_energy"),
    "polynya_energy": ("polynya_net_heat_flux", "J", "part of lead_energy that is from polynyas"),
    "polynya_ice_production": (
        "polynya_ice_growth",
        "m3",
        "part of lead_ice_production that is in polynyas",
    ),
    "surface_energy": ("surface_net_heat_flux", "J", "net heat lost through ice and leads"),
    "surface_ice_production": ("ice_growth", "m3", "ice grown under ice and in leads"),
}
# The sums that have errors and a share, and the whole surface's sum that each is a share of.
ASSESSED_SUMS = {"lead_energy": "surface_energy", "lead_ice_production": "surface_ice_production"}
SEASON_ERRORS = {
    "uncertainty": "standard error of {}, from the gaps and the sharpening",
    "gap_error": "standard error of {}, from the gaps and what storms hide in them",
    "sharpening_error": "standard error of {}, from the sharpening",
    "air_error": "change of {} if the air is colder by fill_air_temperature_error",
    "scheme_spread": "highest less lowest {} among the schemes",
}

_TITLES = {"lead_energy": "Net heat lost through leads", "lead_ice_production": "Ice made in leads"}
_sum = partial(Variable, cell_methods="area: sum time: sum", mean=Mean.SIZE, in_cube=InCube.FILLED)
FILLED |= {
    name: _sum(units, text, colours=Colours("inferno", _TITLES.get(name, "")))
    for name, (_, units, text) in SEASON_SUMS.items()
}
for _name, _whole in ASSESSED_SUMS.items():
    FILLED[f"{_name}_share"] = Variable("1", f"{_name} over {_whole}")
    FILLED |= {
        f"{_name}_{kind}": _sum(FILLED[_name].units, text.format(_name))
        for kind, text in SEASON_ERRORS.items()
    }
