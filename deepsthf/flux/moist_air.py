"""Moist air next to the surface: constants, saturation, humidity and density.

Constants are those of Qu et al. (2019), Appendix C. Everything is SI.
"""

import math
from typing import NamedTuple

import numpy as np

from deepsthf.core.jit import formula, kernel
from deepsthf.core.vecmath import at_least, at_most, exp
from deepsthf.inputs.humidity import OVER_ICE, OVER_WATER
from deepsthf.variables import Flag

KARMAN = 0.4
GRAVITY = 9.8
VISCOSITY = 1.31e-5  # kinematic, m2/s
HEAT_DIFFUSIVITY = 1.86e-5  # m2/s
HEAT_CAPACITY = 1004.0  # J/kg/K
DENSITY = 1.3  # kg/m3
PRESSURE = 101_000.0  # Pa
HEIGHT = 2.0  # m, of the air temperature and humidity in the papers
SUBLIMATION = 2.86e6  # J/kg
FREEZING = 271.35  # K, of sea water whose salinity is not given
# K below freezing over which water gives way to ice. Ice's latent heat is 14 % more, and over a
# narrower range the flux would fall as the surface warms.
MIXED_PHASE = 2.0
CALM = 0.5  # m/s. Schemes without gusts run away or vanish in still air, so less counts as this.
OUT_OF_RANGE = int(Flag.SCHEME_OUT_OF_RANGE)
_FREE = 0.15**3 * HEAT_DIFFUSIVITY**2 / VISCOSITY


class Saturation(NamedTuple):
    """e = (base + enhancement p) exp(a t / (b + t)) in Pa, with t = T - zero."""

    base: float
    enhancement: float
    zero: float
    a_water: float
    b_water: float
    a_ice: float
    b_ice: float
    sea: float  # what salt leaves of the vapour pressure over open water
    evaporation: float  # latent heat at `zero`, J/kg
    evaporation_slope: float


_LN10 = math.log(10)
# Qu Eq. 8. Yin's Eq. 5 is the same formula, misprinted.
TETENS = Saturation(611.0, 0.0, 273.15, 7.5 * _LN10, 237.3, 9.5 * _LN10, 265.5, 1.0, 2.51e6, 0.0)
# Buck (1981), as COARE uses it.
BUCK = Saturation(611.638, 2.1148e-5, 273.15, *OVER_WATER, *OVER_ICE, 0.98, 2.501e6, -2370.0)


def freezing_point(salinity: float) -> float:
    """Freezing point (K) of sea water of `salinity` (g/kg). Qu Appendix C."""
    return 273.15 - 0.0137 - 0.05199 * salinity - 0.00007225 * salinity**2


@formula
def specific_humidity(vapour_pressure: float, pressure: float) -> float:
    """kg/kg, from two pressures in Pa. Qu Eq. 7."""
    return 0.622 * vapour_pressure / (pressure - 0.378 * vapour_pressure)


@formula
def ideal_gas_density(temperature: float, humidity: float, pressure: float) -> float:
    """kg/m3, from K, kg/kg and Pa."""
    return pressure / (287.1 * temperature * (1.0 + 0.61 * humidity))


@formula
def air_viscosity(temperature: float) -> float:
    """Kinematic viscosity (m2/s), as COARE has it."""
    t = temperature - 273.15
    return 1.326e-5 * (1.0 + t * (6.542e-3 + t * (8.301e-6 - 4.84e-9 * t)))


@formula
def buoyancy_terms(surface: float, air: float, q_surface: float, q: float) -> tuple[float, float]:
    """The buoyancy (m/s2) that the surface's excess of heat, and of vapour, gives the air."""
    return GRAVITY * (surface - air) / air, GRAVITY * 0.61 * (q_surface - q) / (1.0 + 0.61 * q)


@formula
def _vapour_pressure(celsius: float, a: float, b: float, at_zero: float) -> float:
    return at_zero * exp(a * celsius / (b + celsius))


@formula
def _ice_share(temperature: float, freezing: float) -> float:
    return at_most(at_least((freezing - temperature) / MIXED_PHASE, 0.0), 1.0)


@formula
def _mixed(ice: float, over_ice: float, over_water: float) -> float:
    return over_water + ice * (over_ice - over_water)


@kernel
def surface_state(
    temperature: np.ndarray,
    pressure: np.ndarray,
    freezing: float,
    law: Saturation,
    humidity: np.ndarray,
    latent_heat: np.ndarray,
) -> None:
    """Saturation humidity and latent heat: over water from `freezing` up, over ice well below."""
    sublimation = latent_heat.dtype.type(SUBLIMATION)
    for i in range(temperature.size):
        ice, t = _ice_share(temperature[i], freezing), temperature[i] - law.zero
        at_zero = law.base + law.enhancement * pressure[i]
        a, b = _mixed(ice, law.a_ice, law.a_water), _mixed(ice, law.b_ice, law.b_water)
        vapour = _vapour_pressure(t, a, b, _mixed(ice, at_zero, at_zero * law.sea))
        humidity[i] = specific_humidity(vapour, pressure[i])
        latent_heat[i] = _mixed(ice, sublimation, law.evaporation + law.evaporation_slope * t)


@kernel
def air_humidity(
    temperature: np.ndarray,
    relative: np.ndarray,
    pressure: np.ndarray,
    law: Saturation,
    humidity: np.ndarray,
) -> None:
    """Specific humidity at `relative` times saturation over water, as ERA5 defines dew point."""
    for i in range(temperature.size):
        at_zero = relative[i] * (law.base + law.enhancement * pressure[i])
        vapour = _vapour_pressure(temperature[i] - law.zero, law.a_water, law.b_water, at_zero)
        humidity[i] = specific_humidity(vapour, pressure[i])


@kernel
def air_density(
    temperature: np.ndarray, humidity: np.ndarray, pressure: np.ndarray, density: np.ndarray
) -> None:
    for i in range(temperature.size):
        density[i] = ideal_gas_density(temperature[i], humidity[i], pressure[i])


class SurfaceLayer(NamedTuple):
    """What a scheme reads: equally long arrays of the surface and of the air."""

    surface_temperature: np.ndarray
    air_temperature: np.ndarray
    surface_humidity: np.ndarray
    air_humidity: np.ndarray
    wind: np.ndarray


class Exchange(NamedTuple):
    """What a scheme writes. Flux is density x velocity x the surface's excess over the air."""

    heat_velocity: np.ndarray  # m/s
    moisture_velocity: np.ndarray  # m/s
    friction_velocity: np.ndarray  # m/s
    stability: np.ndarray  # 1 / Obukhov length, 1/m


@formula
def _is_slower(velocity: float, surface: float, air: float, moisture: float) -> bool:
    """Whether a transfer velocity is under Qu Eq. 10's for an endless fetch, both cubed."""
    mean = 0.5 * (surface + air)
    buoyancy_by_mean = GRAVITY * (surface - air + 0.61 * mean * moisture)
    return (surface > air) & (velocity * velocity * velocity * mean < _FREE * buoyancy_by_mean)


@kernel
def under_free_convection(layer: SurfaceLayer, out: Exchange, _: float, flag: np.ndarray) -> None:
    """Flag where a scheme without gusts carries less heat than still air would."""
    surface, air, surface_humidity, air_humidity, _wind = layer
    velocity = out.heat_velocity
    for i in range(flag.size):
        moisture = surface_humidity[i] - air_humidity[i]
        flag[i] = OUT_OF_RANGE * _is_slower(velocity[i], surface[i], air[i], moisture)
