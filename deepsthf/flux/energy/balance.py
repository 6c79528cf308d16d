"""The energy balance on plain arrays, which broadcast against each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deepsthf.errors import warn
from deepsthf.flux.by_name import Arrays
from deepsthf.flux.energy import ice as physics
from deepsthf.flux.model import CLEAR_SKY, FluxModel, real_type
from deepsthf.flux.moist_air import FREEZING, TETENS, freezing_point
from deepsthf.inputs.lookup import possible
from deepsthf.leads.threshold import FLOOR
from deepsthf.options import SNOW_BY_THICKNESS
from deepsthf.variables import FLAG_DTYPE

_SECANT_STEPS = 3
_FEW = 0.001  # of the pixels


def ice_of(model: FluxModel) -> physics.Ice:
    freezing = FREEZING if model.salinity is None else freezing_point(model.salinity)
    by_thickness = model.snow == SNOW_BY_THICKNESS
    depth = 0.0 if by_thickness else float(model.snow)
    return physics.Ice(freezing, model.conductivity, model.emissivity, depth, by_thickness)


def clear_sky_longwave(air: Arrays) -> Any:
    """W/m2 by Efimova's formula: an emissivity of 0.746 + 0.0066 e, with e in hPa."""
    temperature = air["air_temperature"]
    if "specific_humidity" in air:
        humidity = air["specific_humidity"]
        pascals = humidity * air["air_pressure"] / (0.622 + 0.378 * humidity)
    else:
        celsius = air.get("dew_point_temperature", temperature) - TETENS.zero
        saturated = TETENS.base * np.exp(TETENS.a_water * celsius / (TETENS.b_water + celsius))
        pascals = saturated * air.get("relative_humidity", 1)
    black_body = physics.STEFAN_BOLTZMANN * np.square(np.square(temperature))  # quicker than **4
    return (0.746 + 0.0066 * pascals / 100) * black_body


def radiation(inputs: Arrays, model: FluxModel) -> tuple[Any, Any]:
    """The downward longwave and shortwave, and NaN where they are impossible."""
    is_estimated = model.longwave == CLEAR_SKY and "downward_longwave" not in inputs
    longwave = clear_sky_longwave(inputs) if is_estimated else inputs["downward_longwave"]
    shortwave = inputs[model.shortwave]
    return (
        np.where(possible(longwave, "downward_longwave"), longwave, np.nan),
        np.where(possible(shortwave, "downward_shortwave"), shortwave, np.nan),
    )


def net_radiation(surface: Any, albedo: Any, weather: Arrays, ice: physics.Ice) -> Any:
    """What a surface of this temperature radiates, less what it absorbs, in W/m2."""
    emitted = physics.net_longwave(surface, weather["downward_longwave"], ice.emissivity)
    return emitted - (1 - albedo) * weather["downward_shortwave"]


def balance(
    inputs: Arrays, turbulent: Any, model: FluxModel, sky: Sequence[Any] = ()
) -> dict[str, np.ndarray]:
    """The balance of the `surface_temperature` of `inputs`, whose `turbulent` flux is known.

    `sky` is their `radiation`, if that is at hand.
    """
    real = real_type(inputs["surface_temperature"])
    given = inputs["surface_temperature"], turbulent, inputs["air_temperature"]
    arrays = *given, *(sky or radiation(inputs, model))
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    whole = (each if np.shape(each) == shape else np.broadcast_to(each, shape) for each in arrays)
    flat = [np.require(array, real, ["C", "W"]).reshape(-1) for array in whole]
    net, thickness, flag = (np.empty(shape, kind) for kind in (real, real, FLAG_DTYPE))
    arguments: Any = *flat, ice_of(model), *(out.reshape(-1) for out in (net, thickness, flag))
    physics.balance_loop(*arguments)
    return {
        "net_heat_flux": net,
        "thin_ice_thickness": thickness,
        "ice_growth": np.maximum(net, 0) / physics.FUSION,
        "quality_flag": flag,
    }


def balance_of_pixels(inputs: Arrays, turbulent: Any, model: FluxModel) -> dict[str, np.ndarray]:
    """`balance` of a measured temperature, by which water may be too warm to freeze.

    A sharpened temperature cannot tell that, since it overshoots beside open water.
    """
    found = balance(inputs, turbulent, model)
    if model.snow and ((radiation(inputs, model)[1] > physics.DIM) & np.isfinite(turbulent)).any():
        warn(
            "snow= insulates the ice, but does not brighten it. Sunlit thin ice has the albedo of "
            "bare ice, so its net heat loss is too low if it has snow."
        )
    is_warm = inputs["surface_temperature"] > ice_of(model).freezing + physics.WARM_WATER
    is_cooling = is_warm & (found["ice_growth"] > 0)
    if np.count_nonzero(is_cooling) > _FEW * np.count_nonzero(np.isfinite(found["ice_growth"])):
        warn(
            f"Some of the surface is water over {physics.WARM_WATER:g} K above freezing, so its "
            "ice_growth is 0. If it is mapped as lead, the leads' ice production still counts its "
            "heat. Leave out the open sea with concentration= or bbox=."
        )
    return found | {"ice_growth": np.where(is_cooling, 0, found["ice_growth"])}


def temperature_of(thickness: float, weather: Arrays, model: FluxModel) -> np.ndarray:
    """The surface temperature (K) of ice of this thickness (m), under the weather."""
    resistance = physics.resistance(thickness, ice_of(model))
    return temperature_over(resistance, physics.albedo(thickness), weather, model)


def temperature_over(
    resistance: float, albedo: float, weather: Arrays, model: FluxModel, steps: int = _SECANT_STEPS
) -> np.ndarray:
    """The temperature (K) of a surface that this `resistance` parts from the water."""
    ice, (longwave, shortwave) = ice_of(model), radiation(weather, model)
    absorbed = (1 - albedo) * np.maximum(shortwave, 0)

    def surplus(temperature: Any) -> np.ndarray:
        """What the surface would lose at this temperature, beyond what is conducted up to it."""
        turbulent = model.bulk({**weather, "surface_temperature": temperature})
        loss = turbulent["turbulent_heat_flux"] - absorbed
        loss = loss + physics.net_longwave(temperature, longwave, ice.emissivity)
        return np.asarray(loss - (ice.freezing - temperature) / resistance, np.float32)

    # The first step is by a usual slope of the loss, in W/m2 for each K.
    guess = np.asarray((weather["air_temperature"] + ice.freezing) / 2, np.float32)
    error, slope = surplus(guess), np.asarray(15 + 1 / resistance, np.float32)
    for _ in range(steps):
        step = np.asarray(np.clip(-error / slope, -20, 20))
        guess, before = np.asarray(guess + step), error
        error = surplus(guess)
        with np.errstate(invalid="ignore", divide="ignore"):
            slope = np.where(np.abs(step) > 1e-3, np.maximum((error - before) / step, 1), slope)
    return np.asarray(guess - error / slope, np.float32)


def is_frosty(weather: Arrays, model: FluxModel) -> Any:
    """Where the air is cold enough for thick ice to be colder than water."""
    return weather["air_temperature"] <= ice_of(model).freezing - physics.LEAST_FROST


def lead_limit(thickness: float, weather: Arrays, model: FluxModel) -> np.ndarray:
    """`temperature_of`, but NaN where such ice could not be told from open water."""
    limit, freezing = temperature_of(thickness, weather, model), ice_of(model).freezing
    is_distinct = is_frosty(weather, model) & (limit <= freezing - FLOOR)
    return np.where(is_distinct, limit, np.float32(np.nan))
