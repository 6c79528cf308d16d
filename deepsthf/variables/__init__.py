"""What each variable is, declared once. `declaration.py` describes the fields of a declaration."""

# ruff: noqa: F401
from deepsthf.variables.declaration import Colours, InCube, Level, Mean, Packing, Variable
from deepsthf.variables.filled import FILLED_AREA, TRIALS
from deepsthf.variables.flags import FLAG_DTYPE, UNSEEN, Flag, flag_where
from deepsthf.variables.inputs import CHANNELS, RADIATION
from deepsthf.variables.layers import BY_SENSOR, CONFIRMATIONS, DAY_CHECK, LEAD_SHARE, THIN_CLASSES
from deepsthf.variables.results import ASSESSMENTS, HUMIDITIES
from deepsthf.variables.table import (
    VARIABLES,
    attributes,
    by_formula,
    coverage_of,
    descendants,
    is_known,
    names_where,
    record,
    sensor_prefixes,
    weather_names,
)

FLUXES = ("sensible_heat_flux", "latent_heat_flux", "turbulent_heat_flux")
LEAD_FLUXES = ("lead_sensible_heat_flux", "lead_latent_heat_flux", "lead_heat_flux")
DIAGNOSTICS = (
    "friction_velocity",
    "heat_transfer_coefficient",
    "moisture_transfer_coefficient",
    "obukhov_length",
)
WIDTH_ESTIMATES = ("lead_narrow_share", "lead_wide_share", "lead_narrow_width", "lead_broad_width")
PASS = "orbit_pass"  # the dimension of a radiometer's two passes a day
PASSES = ("ascending", "descending")
SHARPENED = "sharpening_factor"  # the attribute of a result that is finer than was measured
