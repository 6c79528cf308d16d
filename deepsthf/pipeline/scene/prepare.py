"""A scene made ready to be worked tile by tile, in memory that does not grow with its size."""

from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.flux.energy.thickness_rule import rule_settings, with_lead_limit
from deepsthf.flux.prepared import Prepared
from deepsthf.flux.steps import FLAG, Ground, possible_steps
from deepsthf.flux.turbulent import derive, weather_inputs
from deepsthf.formats.regular_grid import DIMS
from deepsthf.formats.safe_open import reading
from deepsthf.geo.pixel_area import cell_area, nominal_size
from deepsthf.geo.surroundings import Margin, in_memory
from deepsthf.inputs.lookup import seen_temperature
from deepsthf.inputs.stale import without_rule_flags
from deepsthf.pipeline.settings import Settings
from deepsthf.subpixel.super_resolve import survey_scene
from deepsthf.variables import (
    HUMIDITIES,
    UNSEEN,
    Flag,
    attributes,
)
from deepsthf.weather.anchoring import anchor_air
from deepsthf.weather.collocate import check_needs, with_weather
from deepsthf.weather.heights import at_stated_heights, check_heights

_MOST_SHARPENED = 10**8  # input pixels


def load(scene: xr.Dataset, path: Path, *margins: Margin | None) -> xr.Dataset:
    """The scene in memory, with these margins if it was cut to a box.

    It is read in this thread, since the caller may be a Dask worker.
    """
    with reading(path):
        return in_memory(scene, [margin for margin in margins if margin])


def prepare(
    scene: xr.Dataset, weather: xr.Dataset | None, settings: Settings, direction: bool = False
) -> Prepared:
    """`scene` is in memory, and as `open_scene` gives it."""
    image = seen_temperature(scene)[0]
    size = nominal_size(scene, DIMS)
    sharpener = settings.sharpener(size)
    if sharpener.factor > 1 and image.size > _MOST_SHARPENED:
        raise InputError(
            f"The scene has {image.size:,} pixels, too many to sharpen at once. Cut it with bbox=."
        )

    area = cell_area(scene, DIMS, lazy=False).astype(np.float32).broadcast_like(image)
    scene = with_weather(
        scene, weather, settings.constants, direction=direction, radiation=settings.has_balance
    )
    check_weather(scene)
    settings = at_stated_heights(settings, scene)
    check_heights(settings, scene)
    scene = without_rule_flags(scene.drop_vars("air_anchoring", errors="ignore"))
    if settings.has_balance:
        scene = with_lead_limit(scene, sharpener.rule, settings.model, settings.anchor_air)
        scene = scene.assign_attrs(rule_settings(settings.model))
    image, flag = seen_temperature(scene)
    survey = survey_scene(scene, sharpener)[0, 0]
    kept = survey.kept()
    scene = scene.assign(
        {name: (DIMS, kept[name], attributes(name)) for name in sharpener.kept_variables}
    )
    if not settings.anchor_air:
        scene = scene.assign_attrs(anchor_air="off")
    elif not settings.has_balance:
        scene = anchor_air(scene)
    model, inputs = weather_inputs(scene, settings.model)
    given = inputs | {FLAG: flag, "surface_temperature": image}
    results = derive(scene, given, possible_steps(model, {*scene, *given}, [Ground.PIXELS]))
    _check_cover(results[FLAG].values, scene.attrs.get("weather_source", "The weather"))

    fields = inputs | results | {"cell_area": area.transpose(*DIMS)}
    scene = scene.drop_vars(HUMIDITIES, errors="ignore")
    scene = scene.assign({name: (v.dims, v.data, attributes(name)) for name, v in fields.items()})
    scene.attrs |= sharpener.record() | model.settings() | model.found_inputs()
    scene.attrs["lead_mask_cut"] = sharpener.mask_cut(survey)
    thresholds = survey.threshold[np.isfinite(survey.threshold)][::7]
    if thresholds.size:
        scene.attrs["lead_threshold"] = float(np.median(thresholds))
    if size is not None and "x" not in scene.coords:
        scene.attrs["pixel_size"] = size
    return Prepared(scene, survey, sharpener, model.bulk)


def check_weather(scene: xr.Dataset) -> None:
    try:
        check_needs(set(scene.data_vars), "")
    except InputError as error:
        raise InputError(
            "The weather is incomplete. Pass weather=, or all of air_temperature=, "
            "dew_point_temperature= and wind_speed=."
        ) from error


def _check_cover(flag: np.ndarray, source: str) -> None:
    seen, lost = np.count_nonzero((flag & UNSEEN) == 0), np.count_nonzero(flag & Flag.NO_WEATHER)
    if lost and lost == seen:
        raise InputError(
            f"{source} has no valid values where the scene is clear. Download the scene's area "
            "and time."
        )
    if seen and (flag & int(UNSEEN | Flag.NO_THRESHOLD)).all():
        raise InputError(
            "No thickness can be had anywhere in the scene: the air is too warm, the sun too "
            "strong, or some weather is missing, such as the shortwave by day. Give that, or pass "
            "threshold='20%'."
        )
    if lost:
        warn(f"{source} misses {lost / seen:.1%} of the clear scene, which gets no flux.")
