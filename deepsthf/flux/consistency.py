"""Checking that results still follow from the inputs beside them, which users change with xarray.

A sample is worked out again. Lazy data are checked block by block, when they are computed.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.flux.by_name import Arrays
from deepsthf.flux.energy.balance import temperature_of
from deepsthf.flux.energy.thickness_rule import model_of_rule
from deepsthf.flux.lead_flux import lead_names
from deepsthf.flux.model import FluxModel
from deepsthf.flux.steps import FLAG, Ground, possible_steps, run_steps
from deepsthf.flux.turbulent import weather_inputs
from deepsthf.inputs.lookup import GIVEN, quality, require
from deepsthf.inputs.stale import heat_results, is_unchanged, with_true_constants
from deepsthf.leads.rule import Rule
from deepsthf.subpixel.mask_cut import CUTS, EVEN
from deepsthf.tiling.tiles import is_lazy, like_image
from deepsthf.variables import FILLED_AREA, LEAD_SHARE, Mean, record
from deepsthf.weather.anchoring import anchored, unanchored

_SAMPLE = 30_011  # pixels
_FEWEST = 50
_OFF_BY = 0.01  # of a sum; less may be rounding in a stored product
_ROUNDING: dict[str | None, float] = {"K": 0.02, "W m-2": 0.02, "m": 1e-3, "m s-1": 1e-10}
_LEADS = ("lead_temperature", FLAG)
_ANCHORING = ("air_anchoring", "air_temperature", "wind_speed", "background_temperature")
_MAP = ("lead_mask", "lead_probability", "surface_temperature", "measured_temperature")


def checked(ds: xr.Dataset, with_flux: bool = True) -> xr.Dataset:
    """`ds`, with a warning now or on computing if its lead map or its flux is out of date."""
    if "seen_area" in ds or FILLED_AREA in ds:  # means over cells follow no law of the pixels
        return ds
    ds = with_true_constants(ds)
    results = heat_results(ds) if with_flux and "flux_scheme" in ds.attrs else []
    names = ["lead_heat_flux", "turbulent_heat_flux"] if results else ["lead_probability"]
    names += ["air_temperature"] if {*_ANCHORING} <= {*ds} else []
    target = next((name for name in names if name in ds), None)
    if target is None:
        return ds
    try:
        images = {name: require(ds, name) for name in _MAP if name in ds}
        model, inputs = _flux_inputs(ds) if results else (None, {})
        rule_model, of_rule = _rule_inputs(ds)
        if {*_ANCHORING} <= {*ds}:
            images |= {name: require(ds, name) for name in _ANCHORING}
    except InputError:  # an input is no longer there
        return ds
    images |= of_rule | inputs | {name: ds[name] for name in results}
    like = ds[target]
    images = {name: array for name, array in images.items() if {*array.dims} <= {*like.dims}}
    lazy = is_lazy(like.data)
    if not like.size or (lazy and is_unchanged(ds, [n for n in ds if n in {*images, *_LEADS}])):
        return ds
    if not lazy and any(is_lazy(array.data) for array in images.values()):
        return ds
    arrays = [like_image(like, array) for array in images.values()]
    check = partial(
        _checked_block, list(images), results, model, rule_model, ds.attrs.get("lead_rule")
    )
    if not lazy:
        check(like.data, *arrays)
        return ds
    import dask.array as da

    data = da.map_blocks(check, like.data, *arrays, meta=like.data._meta)
    return ds.assign({target: like.variable.copy(data=data)})


def _flux_inputs(ds: xr.Dataset) -> tuple[FluxModel, dict[str, xr.DataArray]]:
    model, inputs = weather_inputs(ds, FluxModel.recorded(ds.attrs))
    inputs |= {FLAG: quality(ds), "surface_temperature": require(ds, "surface_temperature")}
    if "background_temperature" in ds:
        inputs["background_temperature"] = require(ds, "background_temperature")
    share, temperature = lead_names(ds.variables, model)
    # A selection may lack the network's probability or temperature, which the flux went by.
    is_whole = {"lead_probability", "lead_temperature"} <= {*ds} or model.weighting == "mask"
    is_plain = ds.attrs.get("weights", "none") == "none" or GIVEN + "lead_mask" in ds.attrs
    if share in ds and (is_whole or is_plain):
        inputs |= {LEAD_SHARE: ds[share], "lead_temperature": require(ds, temperature)}
    return model, inputs


def _rule_inputs(ds: xr.Dataset) -> tuple[FluxModel | None, dict[str, xr.DataArray]]:
    """The model and the weather of a lead map by thickness."""
    model = model_of_rule(ds.attrs)
    if model is None or "lead_limit" not in ds:
        return None, {}
    model, weather = weather_inputs(ds, model)
    return model, weather | {"lead_limit": ds["lead_limit"]}


def _checked_block(
    names: list[str],
    results: list[str],
    model: FluxModel | None,
    rule_model: FluxModel | None,
    rule: Any,
    block: Any,
    *arrays: Any,
) -> Any:
    places = np.arange(block.size)
    if block.size > _SAMPLE:
        places = np.random.default_rng(0).integers(block.size, size=_SAMPLE)
    index = np.unravel_index(places, block.shape or (1,))
    sample = {name: np.atleast_1d(array)[index] for name, array in zip(names, arrays, strict=True)}
    _check_map(sample)
    if {*_ANCHORING} <= sample.keys():
        _check_anchoring(sample)
    if rule_model is not None:
        _check_limit(sample, Rule.parse(rule).thickness or 0, rule_model)
    if model is not None:
        _check_flux(sample, results, model)
    return block


def _check_map(sample: Arrays) -> None:
    if "lead_probability" not in sample:
        return
    probability, mask = sample["lead_probability"], sample.get("lead_mask", np.nan)
    differs = ((mask == 1) & (probability < CUTS[0] / 2)) | (
        (mask == 0) & (probability > 1.1 * EVEN)
    )
    if np.count_nonzero(differs) > _OFF_BY * np.count_nonzero(probability > 0):
        warn(
            "lead_mask no longer fits lead_probability, and the flux goes by the probability. For "
            "a mask of your own, call .thf.bulk_flux(lead_mask=...)."
        )
    if {"surface_temperature", "measured_temperature"} <= sample.keys():
        # Unbroken ice has its pixel's temperature.
        excess = (sample["surface_temperature"] - sample["measured_temperature"])[probability == 0]
        excess = excess[np.isfinite(excess)]
        low, high = np.percentile(excess, [10, 90]) if excess.size > _FEWEST else (0, 0)
        if low > 0.1 or high < -0.1:
            warn(
                "surface_temperature has changed since it was sharpened, but that of the leads "
                "has not. Change the scene before super_resolve()."
            )


def _check_anchoring(sample: Arrays) -> None:
    lowering = anchored({**sample, **unanchored(sample)})["air_anchoring"]
    if (np.abs(lowering - sample["air_anchoring"]) > 0.1).mean() > _OFF_BY:
        warn(
            "The air or the wind has changed since the air was anchored. The air "
            "stays as it is. To anchor it again, call .thf.with_weather(anchor_air=True)."
        )


def _check_limit(sample: Arrays, thickness: float, model: FluxModel) -> None:
    some = {name: values[::30] for name, values in sample.items()}
    if (
        np.abs(temperature_of(thickness, some, model) - some["lead_limit"]) > 0.05
    ).mean() > _OFF_BY:
        warn(
            "The leads were mapped by thickness under other weather than the data now have, and "
            "stay as they are. Give the scene its weather before super_resolve() or detect_leads()."
        )


def _check_flux(sample: Arrays, results: list[str], model: FluxModel) -> None:
    # A fetch cannot be had from a sample, so then only what needs none is checked.
    grounds = [Ground.PIXELS] if model.needs_fetch else list(Ground)
    chosen = possible_steps(model, sample, grounds)
    fresh = run_steps(chosen, sample.__getitem__, lambda step, inputs: step.function(inputs))
    for name in (name for name in reversed(list(fresh)) if name in results):
        is_there = np.isfinite(sample[name])
        has_own_gaps = record(name).mean is not Mean.SEEN_AREA and record(name).in_cube
        if has_own_gaps:
            is_there &= np.isfinite(fresh[name])
        stored = sample[name][is_there]
        now = np.nan_to_num(np.broadcast_to(fresh[name], is_there.shape)[is_there])
        if (
            np.abs(now - stored).sum()
            > _OFF_BY * np.abs(stored).sum() + _ROUNDING.get(record(name).units, 0) * stored.size
        ):
            warn(
                f"{name} does not follow from the weather, temperature and lead map beside it. If "
                "you changed one of those, it is out of date: call the flux method again. After "
                "averaging or interpolating, this is to be expected."
            )
            return
