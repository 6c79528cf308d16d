"""Running a scene's chain again with one thing changed, on a sample of its ground."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deepsthf.core.images import FACTOR, Box, grow_box, overlap_of, padded_to, shift_box, tile_boxes
from deepsthf.flux.by_name import Arrays
from deepsthf.flux.energy.balance import clear_sky_longwave, temperature_of
from deepsthf.flux.model import FluxModel
from deepsthf.flux.prepared import Prepared
from deepsthf.flux.schemes import spread_schemes
from deepsthf.leads.rule import Rule
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.tile_result import Subpixels
from deepsthf.variables import LEAD_FLUXES, LEAD_SHARE
from deepsthf.weather.anchoring import anchored, unanchored

Sample = list[tuple[Box, float]]  # boxes of pixels, and how many like it each stands for
_SIDE = 32  # pixels of a sharpened scene
# An error of the sensor is in every temperature that comes from it.
_OF_THE_SURFACE = (
    *("surface_temperature", "lead_temperature"),
    *("measured_temperature", "background_temperature"),
)


def with_error(values: Arrays, source: str, error: float) -> dict[str, Any]:
    """The inputs, had one of them been off by `error`. Anchored air is anchored again."""
    is_anchored = "air_anchoring" in values
    out = {**values, **(unanchored(values) if is_anchored else {})}
    if source == "downward_longwave" and source not in out and "air_temperature" in out:
        out[source] = clear_sky_longwave(out)
    for name in out.keys() & (_OF_THE_SURFACE if source == "surface_temperature" else [source]):
        out[name] = np.asarray(np.maximum(out[name] + error, 0))
    return out | (anchored(out) if is_anchored else {})


def choose_sample(prepared: Prepared, lead_area: np.ndarray, count: int) -> Sample:
    """About `count` boxes. The more lead a box has, the likelier it is to be taken."""
    boxes = tile_boxes(lead_area.shape, _SIDE * FACTOR // prepared.factor)
    areas = np.array([lead_area[box].sum(dtype=np.float64) for box in boxes])
    if len(boxes) <= count or not areas.any():
        return [(box, 1.0) for box in boxes[:count]]
    chances = np.minimum(count * areas / areas.sum(), 1)
    # Even steps along the running sum take each box with just that chance.
    is_taken = np.diff(np.floor(np.cumsum([0.5, *chances]))) > 0
    return [(boxes[n], 1 / chances[n]) for n in np.flatnonzero(is_taken)]


def totals_of(
    prepared: Prepared, sample: Sample, names: Sequence[str], maps: Sequence[Subpixels] = ()
) -> np.ndarray:
    """The sums of quantities of the leads times area, as the sample estimates them.

    The boxes are sharpened, unless their `maps` are given.
    """
    totals = np.zeros(len(names))
    if {*names} <= {LEAD_SHARE, *LEAD_FLUXES}:  # which need no energy balance
        prepared = replace(prepared, model=replace(prepared.model, longwave=None))
    for (box, weight), fine in zip(sample, maps or sharpened(prepared, sample), strict=True):
        values, area = (
            prepared.with_flux(box, fine).values,
            prepared.at("cell_area", box, fine.has_lead),
        )
        means = (values[name].mean(1, np.float64, keepdims=True) for name in names)
        totals += [weight * np.nansum(mean * area) for mean in means]
    return totals


def sharpened(prepared: Prepared, sample: Sample) -> list[Subpixels]:
    return [prepared.sharpener.tile(prepared.survey, box, leads_only=True) for box, _ in sample]


def under_rule(prepared: Prepared, rule: Rule, sample: Sample) -> Prepared:
    """A prepared scene with new thresholds: those of a local rule, under its present weather."""
    own = prepared.survey

    def by_share(survey: Survey) -> Survey:
        return replace(survey, threshold=rule.threshold(survey.temperature - survey.anomaly))

    if rule.thickness is None:
        return replace(prepared, survey=own.changed(by_share))
    # Only the ground that the sample's boxes look at needs new limits.
    limit, near = own.kept()["lead_limit"], np.zeros(own.anomaly.shape, bool)
    method = prepared.sharpener.chosen
    reach = method.halo + int(method.context / min(own.sizes.typical)) + 3
    for box, _ in sample:
        near[overlap_of(grow_box(box, reach, reach), near.shape)[0]] = True
    near &= np.isfinite(limit)
    names = *prepared.model.weather_names, *prepared.model.radiation_names
    weather = {name: np.broadcast_to(prepared.scene[name], near.shape)[near] for name in names}
    change = np.zeros_like(limit)
    change[near] = temperature_of(rule.thickness, weather, prepared.model) - limit[near]
    place = shift_box((slice(0, len(near)), slice(0, len(near.T))), *own.corner)

    def by_thickness(survey: Survey) -> Survey:
        kept = survey.kept()
        moved = kept["lead_limit"] + (
            change if survey is own else padded_to(change, place, survey.anomaly.shape)
        )
        new = Survey.by_limit(
            survey.temperature, kept["background_temperature"], moved, survey.sizes
        )
        return replace(survey, anomaly=new.anomaly, threshold=new.threshold)

    return replace(prepared, survey=own.changed(by_thickness))


def by_scheme(model: FluxModel) -> dict[str, FluxModel]:
    """The model with each of the schemes that a result is compared with."""
    return {
        name: replace(model, scheme=name, transfer_coefficient=None) for name in spread_schemes()
    }


def remapping_gains(
    other: Prepared, sample: Sample, maps: Sequence[Subpixels], names: Sequence[str]
) -> np.ndarray:
    """By what factor each total of an `other` scheme or weather grows if the leads follow it."""
    held = totals_of(other, sample, names, maps)
    mapped = totals_of(under_rule(other, other.sharpener.rule, sample), sample, names)
    return np.divide(mapped, held, out=np.ones_like(held), where=held != 0)


def _off_by(prepared: Prepared, sample: Sample, source: str, error: float) -> Prepared:
    """The scene with an error in one input, and with the thresholds that follow from that."""
    scene, model = prepared.scene, prepared.model
    values = with_error({str(name): scene[name].values for name in scene}, source, error)
    dims = scene["measured_temperature"].dims
    scene = scene.assign({name: (dims[: np.ndim(array)], array) for name, array in values.items()})
    model = replace(model, longwave="weather") if source == "downward_longwave" else model
    warming = error if source == "surface_temperature" else 0.0
    survey = prepared.survey.changed(lambda s: replace(s, temperature=s.temperature + warming))
    wrong = replace(prepared, scene=scene, survey=survey, model=model)
    return under_rule(wrong, prepared.sharpener.rule, sample)


def remapping_shares(
    prepared: Prepared,
    sample: Sample,
    maps: Sequence[Subpixels],
    errors: Mapping[str, float],
    names: Sequence[str],
) -> np.ndarray:
    """The share of each total that each input's error adds by changing the lead `maps`.

    After the errors come the schemes of `by_scheme`, which change a map by thickness.
    """
    whole = totals_of(prepared, sample, names, maps)

    def gain(source: str, error: float) -> np.ndarray:
        wrong = _off_by(prepared, sample, source, error)
        held = [replace(fine, variables=with_error(fine.variables, source, error)) for fine in maps]
        return totals_of(wrong, sample, names) - totals_of(wrong, sample, names, held)

    shares = np.zeros((len(errors), len(names)))
    for row, (source, error) in zip(shares, errors.items(), strict=True):
        if error and source in prepared.sharpener.rule.follows:
            np.divide(
                gain(source, error) - gain(source, -error), 2 * whole, out=row, where=whole != 0
            )
    gains = [
        remapping_gains(replace(prepared, model=other), sample, maps, names)
        if prepared.sharpener.rule.thickness is not None and other != prepared.model
        else np.ones(len(names))
        for other in by_scheme(prepared.model).values()
    ]
    return np.vstack([shares, np.array(gains) - 1]).T
