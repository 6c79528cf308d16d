"""A day's mean fluxes through one square metre of each kind of ice, from each hour's weather.

The kinds are the NODES of openness: water, two of thin ice, and two of thick ice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deepsthf.errors import warn
from deepsthf.filling.hours import HOURS, HourlyWeather
from deepsthf.filling.state import Images
from deepsthf.flux.energy import ice as physics
from deepsthf.flux.energy.balance import clear_sky_longwave, ice_of, net_radiation, temperature_over
from deepsthf.flux.energy.openness import RESISTANCES
from deepsthf.flux.model import FluxModel
from deepsthf.flux.schemes import spread_schemes
from deepsthf.weather.anchoring import warmed

KINDS = ("net", "turbulent", "growth", "air_error", "scheme_spread")
BY_NODE = {kind: tuple(f"{kind}_{node}" for node in range(RESISTANCES.size)) for kind in KINDS}
UNIT_FLUXES = (*(name for names in BY_NODE.values() for name in names), "mean_square_wind")
_MELTING = 273.15  # K
_SECANT_STEPS = 0, 2, 2, 3, 3  # by node. Thick ice needs more, as the air over it may be stable.
_SAMPLED = slice(3, None, 6)  # the hours at which other air and other schemes are tried
_STRIP = 2048  # pool cells at a time


def unit_fluxes(
    weather: HourlyWeather,
    air_error: float,
    day: np.datetime64,
    position: Sequence[np.ndarray],
    carried: Images,
) -> Images:
    """UNIT_FLUXES on one day's block of pool cells, wherever there is ice to be filled."""
    wanted = np.isfinite(carried["air_anchoring"]) & np.isfinite(carried["pack_share"])
    out = {name: np.full(wanted.shape, np.nan, np.float32) for name in UNIT_FLUXES}
    if not wanted.any():
        return out
    hourly = weather.at(day, *(angle[wanted] for angle in position))
    _check_cover(hourly, weather)
    cells, anchoring = np.flatnonzero(wanted), carried["air_anchoring"][wanted]
    for start in range(0, cells.size, _STRIP):
        strip = slice(start, start + _STRIP)
        air = {name: np.ascontiguousarray(field[:, strip]) for name, field in hourly.items()}
        found = daily_means(_anchored(air, anchoring[strip]), weather.model, air_error)
        for name, image in out.items():
            image.put(cells[strip], found[name])
    return out


def _check_cover(hourly: Images, weather: HourlyWeather) -> None:
    if any(np.isnan(hourly[name]).any() for name in weather.fields):
        warn(
            f"{weather.label} has no values for some of the cube's ice, which is not filled then. "
            "Download the cube's whole area, for every hour."
        )


def _anchored(air: Images, anchoring: np.ndarray) -> Images:
    """The air, lowered as at the looks nearby, but only as far as each hour's sky is clear.

    Weather models are too warm over ice under clear skies, and much less so under cloud.
    """
    if not anchoring.any():
        return air
    overcast = physics.STEFAN_BOLTZMANN * np.square(np.square(air["air_temperature"]))
    clearness = (overcast - air["downward_longwave"]) / (overcast - clear_sky_longwave(air))
    return _colder(air, anchoring * np.clip(clearness, 0, 1))


def _colder(air: Images, kelvins: Any) -> Images:
    """At the same relative humidity."""
    return air | warmed(air, -kelvins)


def daily_means(air: Images, model: FluxModel, air_error: float) -> Images:
    """UNIT_FLUXES from weather of (hours, points)."""
    assert len(air["wind_speed"]) == HOURS.size
    sampled = {name: field[_SAMPLED] for name, field in air.items()}
    colder = _colder(sampled, np.float32(air_error))
    others = [replace(model, scheme=name) for name in spread_schemes() if name != model.scheme]
    found = {"mean_square_wind": np.square(air["wind_speed"]).mean(0)}
    for node, resistance in enumerate(RESISTANCES):
        surface, net, turbulent = _balance(float(resistance), _SECANT_STEPS[node], air, model)
        # The image measured the surface, so its temperature is held while the rest is changed.
        held, own = surface[_SAMPLED], turbulent[_SAMPLED].mean(0)
        by_scheme = [own, *(_turbulent(held, sampled, other).mean(0) for other in others)]
        means = {
            "net": net.mean(0),
            "turbulent": turbulent.mean(0),
            "growth": np.maximum(net, 0).mean(0) / np.float32(physics.FUSION),
            "air_error": _turbulent(held, colder, model).mean(0) - own,
            "scheme_spread": np.ptp(by_scheme, axis=0),
        }
        found |= {BY_NODE[kind][node]: values for kind, values in means.items()}
    return found


def _turbulent(surface: np.ndarray, air: Images, model: FluxModel) -> np.ndarray:
    return model(air | {"surface_temperature": surface})["turbulent_heat_flux"]


def _balance(
    resistance: float, steps: int, air: Images, model: FluxModel
) -> tuple[np.ndarray, ...]:
    """The surface's temperature, and its net and turbulent loss, at each hour."""
    ice = ice_of(model)
    albedo = physics.albedo(min(physics.thickness_of(resistance, ice), physics.THICKEST))
    if resistance:
        surface = temperature_over(resistance, albedo, air, model, steps)
        conducted = (np.float32(ice.freezing) - surface) / np.float32(resistance)
        is_held = surface > _MELTING  # ice gets no warmer, and then melts with what it gains
        surface[is_held] = _MELTING
    else:
        surface = np.full_like(air["air_temperature"], ice.freezing)
        conducted, is_held = np.zeros_like(surface), np.ones(surface.shape, bool)
    radiated = net_radiation(surface, albedo, air, ice)
    turbulent = conducted - radiated
    if is_held.any():
        held = {name: field[is_held] for name, field in air.items()}
        turbulent[is_held] = _turbulent(surface[is_held], held, model)
    return surface, turbulent + radiated, turbulent
