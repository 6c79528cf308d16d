"""The settings that every day of a cube must share, so that its numbers can be compared."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.containers import zarr_attributes
from deepsthf.imagery.ice_pack import ALL, LARGEST
from deepsthf.imagery.masks import Masks
from deepsthf.inputs.lookup import with_inputs
from deepsthf.nn.precision import FULL, check_precision
from deepsthf.nn.weights import recorded_weights
from deepsthf.options import recorded_options, with_unrecorded
from deepsthf.pipeline.cube.catalogue import Catalogue
from deepsthf.pipeline.cube.overpass_tiles import SCENE_PRODUCT
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.pipeline.cube.twins import are_twins
from deepsthf.pipeline.recipes import applied_by
from deepsthf.pipeline.scene.prepare import check_weather
from deepsthf.pipeline.settings import CubeSettings
from deepsthf.products.cube.ledger import LeftOut
from deepsthf.products.cube.settings import differences, recorded_settings
from deepsthf.subpixel.sharpener import Sharpener
from deepsthf.temperature.split_window import ANGLE_OPTION, MODIS_SOURCE
from deepsthf.weather.collocate import check_needs
from deepsthf.weather.heights import at_stated_heights, stated_heights

_PACK_MASKS = {LARGEST: "on", ALL: "all"}  # as a cube records them


def sharpener_of(plan: Plan) -> Sharpener:
    """The plan's method and weights. This machine's hardware is not asked: the workers' counts."""
    check_precision(plan.settings.precision)
    return plan.settings.but(precision=FULL).sharpener()


def settings_of(plan: Plan) -> dict[str, Any]:
    """The attributes that record a cube's settings. Unfit options are refused here."""
    for path in plan.concentration:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    return {
        **plan.masks.settings(),
        **plan.settings.settings(unset="none"),
        **sharpener_of(plan).settings(),
        "constant_weather": plan.constants_text,
        "pack_mask": _PACK_MASKS[plan.settings.pack] if plan.concentration else "off",
        "unet_weights": "; ".join(dict.fromkeys(map(str, plan.unets.values()))) or "none",
    }


def with_checked_weather(plan: Plan) -> Plan:
    """The plan at the heights that its weather states. A cube goes on with its own."""
    given = with_inputs(xr.Dataset(), plan.settings.constants)
    if (fields := plan.open_weather()) is None:
        check_weather(given)
        return plan
    check_needs({*fields.data_vars, *given.data_vars}, fields.attrs["source"])
    used, recorded = fields.drop_vars(set(given), errors="ignore"), recorded_settings(plan.store)
    stated = at_stated_heights(plan.settings, used)
    heights = {
        option: recorded.get(f"flux_{option}", getattr(stated, option))
        for option in stated_heights(used).keys() - plan.settings.given
    }
    options = {name: getattr(plan.settings, name) for name in plan.settings.given}
    with_heights = plan.settings.from_keywords(options | heights).but(weights=plan.settings.weights)
    return replace(plan, settings=with_heights) if heights else plan


def with_rule_of_cube(plan: Plan) -> Plan:
    """All days of a cube must mean the same by a lead, so it goes on with its own rule."""
    recorded, default = recorded_settings(plan.store), sharpener_of(plan)
    if recorded.get("lead_method") != default.method or recorded["lead_rule"] == str(default.rule):
        return plan
    warn(
        f"{plan.store.url} was made with threshold='{recorded['lead_rule']}', and goes on with "
        f"that rule and its weights. For the default of {default.rule}, start a new cube."
    )
    given = {name: getattr(plan.settings, name) for name in plan.settings.given}
    with_rule = plan.settings.from_keywords(given | {"threshold": recorded["lead_rule"]})
    return replace(plan, settings=with_rule)


def with_weights_of_cube(plan: Plan, has_own_unet: bool) -> Plan:
    """A cube goes on with the weights that it records, whichever release shipped them."""
    recorded, now = recorded_settings(plan.store), settings_of(plan)
    earlier = {
        key: recorded_weights(recorded[key]) if recorded.get(key, now[key]) != now[key] else []
        for key in ("weights", "unet_weights")
    }
    before = plan
    is_same_method = all(recorded.get(key) == now[key] for key in ("lead_method", "lead_rule"))
    if earlier["weights"] and is_same_method and not plan.settings.weights:
        references = [weights.reference for weights in earlier["weights"]]
        plan = replace(plan, settings=plan.settings.but(weights=references))
    if earlier["unet_weights"] and not has_own_unet:
        by_name = {weights.path.name: weights for weights in earlier["unet_weights"]}
        unets = {sensor: by_name.get(unet.path.name, unet) for sensor, unet in plan.unets.items()}
        plan = plan if unets == plan.unets else replace(plan, unets=unets)
    if plan is not before:
        folders = (Path(w.location).parent.name for found in earlier.values() for w in found)
        release = next(filter(None, folders), "earlier release").replace("-", " ")
        warn(
            f"{plan.store.url} was made with the {release}'s weights, and goes on with them. For "
            "the better ones of today, start a new cube."
        )
    return plan


def products_in(found: Catalogue) -> dict[str, dict[str, Any]]:
    """The settings of each product of `run` among the inputs, by its path."""
    paths = (image.path for image in found.images if image.kind == SCENE_PRODUCT)
    return {str(path): _of_product(zarr_attributes(path)) for path in paths}


def _of_product(attrs: Mapping[str, Any]) -> dict[str, Any]:
    found = {name: attrs[name] for name in recorded_options() if name in attrs}
    pack_mask = (
        _PACK_MASKS[attrs.get("pack", LARGEST)] if "concentration_source" in attrs else "off"
    )
    found = with_unrecorded(found)
    if attrs.get("temperature_source") != MODIS_SOURCE:  # so it fits a cube of either angle
        del found[ANGLE_OPTION]
    return found | {"pack_mask": pack_mask}


def has_imagery(found: Catalogue) -> bool:
    """Whether any overpass is there as imagery. A product's twin is preferred to it."""
    return any(image.kind != SCENE_PRODUCT for image in found.images)


def warn_of_idle_angle(plan: Plan, found: Catalogue) -> None:
    """Say so if the user chose the split window's angle, and no overpass has a use for it."""
    is_chosen = plan.masks.split_window_angle != Masks().split_window_angle
    is_used = any(ANGLE_OPTION in image.source.traits.options for image in found.images)
    if is_chosen and not is_used and ANGLE_OPTION not in applied_by(plan.settings.recipe):
        warn(f"{ANGLE_OPTION}= applies only to MOD021KM and MYD021KM, and there are none.")


def settings_of_products(plan: Plan, first: Mapping[str, Any]) -> dict[str, Any]:
    """With no imagery, an option that was not given is the cube's, else the `first` product's."""
    asked = settings_of(plan)
    if asked["constant_weather"] != "none" or isinstance(plan.weather, xr.Dataset) or plan.weather:
        warn("The weather has no effect, since products of run hold their flux already.")
    usual = settings_of(replace(plan, masks=Masks(), settings=CubeSettings(), concentration=()))
    given = {key: value for key, value in asked.items() if value != usual.get(key)}
    given = {key: value for key, value in given.items() if key != "constant_weather"}
    known = usual | dict(first)
    cube = recorded_settings(plan.store)
    return known | {key: cube[key] for key in known if key in cube} | given


def without_other_products(
    found: Catalogue, products: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]
) -> Catalogue:
    """Products that were made with other settings than the cube's are skipped."""
    out = replace(found, days={}, left_out=dict(found.left_out))
    for day, images in found.days.items():
        for image in images:
            if not (unfit := differences(settings, products.get(str(image.path), {}))):
                out.days.setdefault(day, []).append(image)
                continue
            reason = (
                f"The cube would have other settings than {image.name}: {unfit} ('there' is the "
                "cube). Pass the product's settings, make the product again, or give it a cube of "
                "its own."
            )
            imagery = (other for other in images if other.kind != SCENE_PRODUCT)
            is_needed = not any(are_twins(image, other) for other in imagery)
            out.left_out[str(image.path)] = LeftOut(reason, is_skipped=is_needed)
    return out
