"""Patches for the default network: its inputs, and the truth that it is held to."""

from dataclasses import replace
from functools import partial

import numpy as np

from deepsthf.core.images import FACTOR, Box, cut
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import OPEN_WATER, Rule
from deepsthf.simulation.noise import log_uniform
from deepsthf.simulation.sensor import random_gaps
from deepsthf.subpixel.methods.cubic import cubic_detail
from deepsthf.subpixel.networks.features import CHANNELS, local_inputs
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.training.loop import Batch
from deepsthf.training.pairs import TrainingSet
from deepsthf.training.views import TrainingView, truth

SIDE = 32  # pixels. The outermost ones only lend their nodes.
_AROUND = 48  # pixels around a patch, which hold its texture even at 375 m


def random_rule(rng: np.random.Generator) -> Rule:
    draw = rng.random()
    if draw < 0.45:
        return Rule(share=rng.triangular(0.08, 0.2, 0.32))
    if draw < 0.92:
        return Rule(share=rng.triangular(0.2, 0.38, 0.78))
    return Rule(kelvins=log_uniform(rng, 1, 6))


def _random_box(view: TrainingView, rng: np.random.Generator) -> Box:
    """The warmer of two patches, since most of a real image shows no lead."""
    boxes = []
    for _ in range(2):
        # A patch may hang over the edge, so that the network learns to work beside one.
        top, left = (int(rng.integers(-2, max(n - SIDE + 3, 0))) for n in view.anomaly.shape)
        boxes.append((slice(top, top + SIDE), slice(left, left + SIDE)))
    return max(boxes, key=lambda box: np.nansum(cut(view.anomaly, box) ** 2))


def _as_by_thickness(view: TrainingView, box: Box, rng: np.random.Generator) -> TrainingView:
    """The view with the background of a rule by thickness: the colder ice nearby."""
    nearby = cut(view.temperature, box, SIDE // 2)
    nearby = nearby[np.isfinite(nearby)]
    if not nearby.size:
        return view
    return replace(view, thick_ice=float(np.quantile(nearby, rng.uniform(0.1, 0.45))))


def _hidden(rng: np.random.Generator) -> np.ndarray:
    """What cloud hides of a patch and its surroundings, or all but a strip of them."""
    side = SIDE + 2 * _AROUND
    if rng.random() < 0.75:
        return random_gaps(rng, (side, side))
    distance = np.abs(np.arange(side) - side / 2)[:, None]
    return np.broadcast_to(distance > rng.uniform(3, 14), (side, side))


def sample(
    data: TrainingSet, view: TrainingView, rule: Rule | None, rng: np.random.Generator
) -> Batch:
    """One patch of a view. Without a `rule`, it draws one."""
    box, at_20_cm = _random_box(view, rng), data.scenes[view.scene].get("at_20_cm")
    if rule is None and at_20_cm and rng.random() < 0.75:
        # A calm warms all young ice and raises such a threshold alike, which is worth knowing.
        rule = Rule(share=at_20_cm * rng.uniform(0.85, 1.1))
        view = _as_by_thickness(view, box, rng)
    elif rule is None:
        rule = random_rule(rng)
        if rng.random() < (rule.share or 0):  # rules by thickness mostly come to high shares
            view = _as_by_thickness(view, box, rng)
    fine, width = truth(data, view, box, rule)
    survey = view.survey(rule)
    images = [
        cut(image, box, _AROUND) for image in (survey.temperature, survey.anomaly, survey.threshold)
    ]
    if rng.random() < 0.22:
        hidden = _hidden(rng)
        images = [np.where(hidden, np.float32(np.nan), image) for image in images]

    flips, transpose = rng.random(2) < 0.5, rng.random() < 0.15
    turn = partial(_turned, flips=flips, transpose=transpose)
    sizes = survey.sizes.typical[::-1] if transpose else survey.sizes.typical
    temperature, anomaly, threshold = map(turn, images)
    survey = Survey(temperature, anomaly, threshold, PixelSizes.uniform(*sizes, view.scanned))
    return _targets(survey, turn(fine), turn(width))


def _turned(image: np.ndarray, flips: np.ndarray, transpose: bool) -> np.ndarray:
    """An image of pixels, or of (rows, columns, 100) subpixels, mirrored and transposed."""
    side = FACTOR if image.ndim == 3 else 1
    blocks = image.reshape(*image.shape[:2], side, side)
    blocks = np.flip(blocks, tuple(axis for axis in range(4) if flips[axis % 2]))
    return (blocks.transpose(1, 0, 3, 2) if transpose else blocks).reshape(image.shape)


def _targets(survey: Survey, fine: np.ndarray, width: np.ndarray) -> Batch:
    """The inputs, which pixels count, and for those the values that the loss takes."""
    middle = (slice(_AROUND, _AROUND + SIDE),) * 2
    wanted = np.isfinite(survey.anomaly[middle] + fine.sum(-1))
    wanted[[0, -1]] = wanted[:, [0, -1]] = False
    measured, anomaly, unit = (
        image[middle][wanted][:, None]
        for image in (survey.temperature, survey.anomaly, survey.threshold)
    )
    smooth = cubic_detail(survey.temperature[middle], wanted)
    fine, width = fine[wanted], width[wanted]
    lead = width > 0
    departure = (fine - measured) / unit
    shift = smooth.mean(-1, keepdims=True)
    cubic_error = np.sqrt(np.mean((departure - smooth / unit) ** 2)) if lead.size else 0
    heat = lead * np.maximum(departure + anomaly / unit, 1)
    narrow, wide = lead & (width < 1.05), width > 5.05
    length = np.divide(1, width, out=np.zeros_like(width), where=lead)
    warmth = np.mean(np.maximum(anomaly / unit - 0.3, 0)) if lead.size else 0
    per_pixel = [
        anomaly[:, 0] / unit[:, 0],
        # Every patch counts by its gain over cubic, however rough or smooth it is.
        np.full(len(lead), 1 / max(cubic_error, 0.15) ** 2),
        # A scene with few leads needs its total as much as one with many.
        np.full(len(lead), (0.12 / (warmth + 0.02)) ** 0.5),
        (5 * unit / np.maximum(OPEN_WATER - measured + anomaly, unit))[:, 0].clip(0.3, 1.5),
        *((heat * part).mean(-1) for part in (narrow, ~narrow & ~wide, wide)),
        *((length * part).mean(-1) for part in (narrow, ~narrow)),
    ]
    inputs = local_inputs(survey, middle, CHANNELS)[None]
    guess = (smooth + anomaly) / unit
    return (
        inputs,
        wanted[None],
        guess,
        departure - (smooth - shift) / unit,
        lead,
        np.stack(per_pixel, 1),
    )
