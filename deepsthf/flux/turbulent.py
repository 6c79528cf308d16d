"""Turbulent heat flux on xarray data: finds the inputs, owns their units, labels the results."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.flux.by_name import by_name
from deepsthf.flux.energy.sky import DARKNESS, with_sky
from deepsthf.flux.lead_flux import lead_names
from deepsthf.flux.model import CLEAR_SKY, FluxModel
from deepsthf.flux.moist_air import PRESSURE
from deepsthf.flux.steps import (
    FLAG,
    LEAD_FETCH,
    SCHEME_FLAG,
    Ground,
    Step,
    possible_steps,
    run_steps,
)
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.inputs.lookup import (
    add_results,
    find,
    find_name,
    image_dims,
    quality,
    require,
)
from deepsthf.inputs.stale import heat_results, without
from deepsthf.leads.width.along_axes import lead_width
from deepsthf.leads.width.fetch import wind_fetch
from deepsthf.leads.width.normal import normal_width
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import (
    FLAG_DTYPE,
    HUMIDITIES,
    LEAD_SHARE,
)
from deepsthf.weather.anchoring import check_air
from deepsthf.weather.heights import check_heights

Fields = dict[str, xr.DataArray]  # by variable name


def weather_inputs(ds: xr.Dataset, model: FluxModel) -> tuple[FluxModel, Fields]:
    """`model` set to read the humidity that `ds` has, and the weather that it needs."""
    weather = {name: require(ds, name) for name in ("air_temperature", "wind_speed")}
    pressure = find(ds, "air_pressure")
    weather["air_pressure"] = xr.DataArray(PRESSURE) if pressure is None else pressure
    for name in (model.humidity, *HUMIDITIES):
        if (humidity := find(ds, name)) is not None:
            model, weather[name] = replace(model, humidity=name), humidity
            model = _with_radiation(ds, model) if model.has_balance else model
            weather |= {key: require(ds, key) for key in model.radiation_names}
            return model, {
                key: weather[key] for key in (*model.weather_names, *model.radiation_names)
            }
    raise InputError(
        "The data have no humidity (looked for dew_point_temperature, d2m, relative_humidity, "
        "specific_humidity). Call .thf.with_weather() first, or pass dew_point_temperature=."
    )


def _with_radiation(ds: xr.Dataset, model: FluxModel) -> FluxModel:
    longwave = CLEAR_SKY if find_name(ds, "downward_longwave") is None else "weather"
    shortwave = DARKNESS if find_name(ds, "downward_shortwave") is None else "downward_shortwave"
    return replace(model, longwave=longwave, shortwave=shortwave)


def lead_inputs(ds: xr.Dataset, model: FluxModel) -> tuple[xr.DataArray | None, xr.DataArray]:
    """The share of each pixel that is lead, if there is a lead map, and its temperature."""
    share, temperature = lead_names(ds.variables, model)
    mapped = share in ds or model.weighting == "mask"
    return require(ds, share) if mapped else None, require(ds, temperature)


def _fetch(ds: xr.Dataset, kind: str, pixel_size: float | None) -> tuple[xr.Dataset, xr.DataArray]:
    if kind == "wind":
        ds = wind_fetch(ds, pixel_size)
    elif kind == "normal":
        is_there = "lead_width" in ds and ds.attrs.get("lead_width_method") == "normal"
        ds = ds if is_there else normal_width(ds, pixel_size)
    elif "lead_width" not in ds:
        if "lead_mask" not in ds:
            raise InputError(
                "The fetch-limited flux needs lead widths. Call .thf.detect_leads() or "
                ".thf.super_resolve() first, or pass lead_width= in metres."
            )
        ds = lead_width(ds, pixel_size)
    return ds, require(ds, "fetch" if kind == "wind" else "lead_width")


def fetch_inputs(
    ds: xr.Dataset, model: FluxModel, pixel_size: float | None
) -> tuple[xr.Dataset, Fields, Fields]:
    """`ds` with its fetch, and the fetch input for whole pixels and for their lead share."""
    if not model.needs_fetch:
        return ds, {}, {}
    ds, fetch = _fetch(ds, model.fetch, pixel_size)
    if "lead_mask" not in ds:
        return ds, {"fetch": fetch}, {"fetch": fetch}
    # Off the mask, ice has no fetch, and a lead too narrow to be mapped is one pixel wide.
    known = (ds["lead_mask"] > 0) | fetch.notnull()
    size = pixel_size or (
        ds["lead_mask"].ndim > 1 and nominal_size(ds, image_dims(ds["lead_mask"]))
    )
    return ds, {"fetch": fetch.where(known, 0)}, {"fetch": fetch.where(known, size or 0)}


def precision(surface: xr.DataArray, weather: Fields) -> Any:
    """float64 if any input field is; plain numbers do not count."""
    dtypes = [surface.dtype, *(array.dtype for array in weather.values() if array.ndim)]
    return np.result_type(np.float32, *dtypes)


def derive(ds: xr.Dataset, given: Mapping[str, Any], chosen: Iterable[Step]) -> Fields:
    """The results of the steps on whole images. `given` inputs take the place of those of `ds`."""
    real = given["surface_temperature"].dtype

    def apply(step: Step, inputs: Fields) -> Fields:
        dtypes = {name: _type_of(name, step, real) for name in step.gives}
        gate = LEAD_SHARE if step.ground is Ground.LEADS else None
        results = by_name(step.function, inputs, dtypes, gate)
        return {name: xr.DataArray(result) for name, result in results.items()}

    results = run_steps(chosen, lambda n: given[n] if n in given else require(ds, n), apply)
    excess, wind = results.get("air_excess"), given["wind_speed"]
    # For lazy data the warning comes from the budget, when it is read.
    if excess is not None and not (is_lazy(excess.data) or is_lazy(wind.data)):
        check_air(*(array.values for array in xr.broadcast(excess, xr.DataArray(wind.variable))))
    return results


def _type_of(name: str, step: Step, real: Any) -> Any:
    if name in (FLAG, SCHEME_FLAG):
        return FLAG_DTYPE
    return np.float32 if step.ground is Ground.PIXELS else real


def turbulent_flux(
    ds: xr.Dataset,
    model: FluxModel,
    *,
    diagnostics: bool = False,
    pixel_size: float | None = None,
) -> xr.Dataset:
    surface = require(ds, "surface_temperature")
    ds = with_sky(ds) if model.has_balance else ds
    check_heights(model, ds)
    model, weather = weather_inputs(ds, model)
    share, lead_temperature = lead_inputs(ds, model)
    ds, fetch, lead_fetch = fetch_inputs(ds, model, pixel_size)
    real = precision(surface, weather)
    given = {FLAG: quality(ds), "surface_temperature": surface.astype(real, copy=False)}
    given |= weather | fetch | ({LEAD_FETCH: lead_fetch["fetch"]} if lead_fetch else {})
    if share is not None:
        given |= {LEAD_SHARE: share, "lead_temperature": lead_temperature.astype(real, copy=False)}
    results = derive(ds, given, possible_steps(model, {*ds, *given}, diagnostics=diagnostics))
    # Where it can, the flag does not wait for the flux of every subpixel.
    bits = results.pop(SCHEME_FLAG)
    if share is None or diagnostics or model.needs_fetch:
        results[FLAG] = results[FLAG] | bits

    # An earlier call's results would look as if they belonged to this one.
    ds = without(ds, {*heat_results(ds)} - {"fetch"})
    settings = model.settings() | model.found_inputs()
    if find(ds, "air_pressure") is None:
        settings["flux_assumed_air_pressure"] = PRESSURE
    step = "energy_balance" if model.has_balance else "flux"
    return add_results(ds, f"{step}({model.scheme})", results, **settings)
