"""Batches, losses and recipes for the two networks of Yin et al. (2021).

The quick recipe suits a CPU, and made the shipped weights. It differs from the paper's as follows.

- The input is the anomaly over the scene's threshold, not the anomaly min-max scaled.
- The first layer starts as mixtures of value, slope and curvature, not at random, and stays in
  float32.
- On simulated scenes, the target is nine parts `deep`'s expectation and one part the 100 m truth.
- A step has 2 patches of 10 km (temperature) or 16 km (leads), not 24 of 8 km. Each is the
  livelier of two.
- The optimisers are Muon and Adam at 1.5e-3, with warm-up and decay, in bfloat16 where it is
  native. The paper has Adam at 1e-4.
- BatchNorm only scales and shifts, and does not normalise by each batch.
- The temperature's loss is each patch's root mean square, less each pixel's mean, not the mean
  square.
- The mask's cut is fitted on the held-out scenes, as a line in a scene's traits, and is not 0.5.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from deepsthf.core.images import FACTOR, repeat, scale_box
from deepsthf.leads.rule import Rule
from deepsthf.nn.runtime import build
from deepsthf.nn.weights import Weights, shipped
from deepsthf.subpixel.choose_weights import IN_THRESHOLDS, takes_thresholds
from deepsthf.subpixel.networks.deep_scene_rule import DeepNet
from deepsthf.subpixel.networks.yin2021 import (
    LeadNet,
    TemperatureNet,
    in_thresholds,
    input_scales,
    scaled_cubic,
)
from deepsthf.training.loop import Batch, Regimen, Task, stacked, to_tensors
from deepsthf.training.mask_cuts import mask_line
from deepsthf.training.pairs import Patch, TrainingSet
from deepsthf.training.patches import Patches, split_patches
from deepsthf.training.recipes.deep_scene_rule import expectation

_PAPER = Regimen(steps=150_000, batch_size=24, learning_rate=1e-4)  # 100 passes over the patches
_PAPER_PATCHES = 36_000
_PAPER_SIDE = 8  # km

# A batch of two is too small for BatchNorm's statistics, so it only scales and shifts.
_QUICK = Regimen(2500, 2, 1.5e-3, decay=True, muon=True, bfloat16=True, settle=1.0)
_QUICK_SIDES = {"paper-temperature": 10, "paper-leads": 16}  # km
_CONTEXT = 6  # km around a patch, for the interpolation and the teacher
_TEACHERS_SHARE = 0.9  # of a target; the rest is the truth
_SCORED_SIDE = 64  # km of each scene that the mask's cut is fitted on


def _by_rule(patch: Patch, rule: Rule) -> Patch:
    """The patch in units of a local threshold, with the leads that it marks."""
    if not rule.is_local:
        return patch
    threshold = rule.threshold(patch.temperature - patch.anomaly)
    anomaly, scales = in_thresholds(patch.anomaly, threshold)
    departure = patch.departure / repeat(threshold)
    leads = departure + repeat(anomaly) > 1
    cubic_error = patch.cubic_error / float(np.nanmean(threshold))
    return Patch(patch.temperature, anomaly, departure, leads, scales, cubic_error)


def _sample(patch: Patch) -> list[np.ndarray]:
    """The input, the true anomaly on its scale, the true leads, and which pixels count."""
    target = (patch.departure + repeat(patch.anomaly) - patch.scales.lowest) / patch.scales.span
    seen = np.isfinite(target)
    return [scaled_cubic(patch.anomaly, patch.scales), np.nan_to_num(target), patch.lead_mask, seen]


def _quick_sample(patch: Patch, side: int, teacher: DeepNet | None) -> list[np.ndarray]:
    """The middle of a patch. The teacher's expectations are far less noisy than the truth."""
    inputs, target, lead, seen = _sample(patch)
    if teacher is not None:
        anomaly, probability = expectation(teacher, patch)
        taught = (anomaly - patch.scales.lowest) / patch.scales.span
        target = target + _TEACHERS_SHARE * (taught - target)
        lead = lead + _TEACHERS_SHARE * (probability - lead)
    margin = (len(patch.anomaly) - side) // 2
    middle = scale_box((slice(margin, margin + side),) * 2, FACTOR)
    return [image[middle] for image in (inputs, target, lead, seen)]


def _liveliest(patches: list[Patch], side: int) -> Patch:
    """The patch whose input varies most. Choosing by the truth would bias what is learnt."""

    def liveliness(patch: Patch) -> float:
        margin = (len(patch.anomaly) - side) // 2
        middle = patch.anomaly[margin : margin + side, margin : margin + side]
        return float(np.nanstd(middle) / patch.scales.threshold)

    return max(patches, key=liveliness)


def _temperature_loss(model: nn.Module, *batch: torch.Tensor) -> torch.Tensor:
    inputs, target, _, seen = batch
    return ((model(inputs) - target).square() * seen).mean()


def _detail_loss(model: nn.Module, *batch: torch.Tensor) -> torch.Tensor:
    """The error less each pixel's mean, which is set to the measured value afterwards."""
    inputs, target, _, seen = batch
    error = (model(inputs) - target) * seen
    mean = functional.interpolate(functional.avg_pool2d(error, FACTOR), scale_factor=FACTOR)
    # The root keeps a few rough patches from drowning the rest.
    return ((error - mean).square().mean((1, 2, 3)) + 0.01).sqrt().mean()


def _lead_loss(model: nn.Module, *batch: torch.Tensor) -> torch.Tensor:
    inputs, _, lead, seen = batch
    return functional.binary_cross_entropy_with_logits(model(inputs).float(), lead, seen)


def _probability(model: nn.Module, rule: Rule, is_in_thresholds: bool, patch: Patch) -> np.ndarray:
    patch = _by_rule(patch, rule)
    image = scaled_cubic(patch.anomaly, input_scales(patch.scales, is_in_thresholds))
    rows, columns = image.shape
    padded = np.pad(image, [(0, -rows % 16), (0, -columns % 16)], "edge")
    logit = model(*to_tensors([padded[None, None]], model))
    return logit[0, 0, :rows, :columns].sigmoid().cpu().numpy()


def paper_task(
    kind: str, data: TrainingSet, rule: Rule, seed: int, quick: bool, start: Weights | None
) -> Task:
    """`quick` is the recipe for a CPU. Weights to `start` from keep their scale of the input."""
    is_in_thresholds = quick if start is None else takes_thresholds(start)
    smallest = min(min(scene["shape"]) for scene in data.scenes)
    side = _QUICK_SIDES[kind] if quick and smallest >= _QUICK_SIDES[kind] else _PAPER_SIDE
    drawn = max(min(side + 2 * _CONTEXT, smallest), side) if quick else side
    training, validation = split_patches(data, seed, drawn, clear=1.0)
    if not quick:
        training.limit(_PAPER_PATCHES, seed)
    # The teacher knows the simulator and the scene's rule, and nothing of a user's scenes.
    is_taught = quick and not rule.is_local and data.source["source"] == "simulator"
    teacher = build(DeepNet, shipped("deep")).eval() if is_taught else None

    def sample(patches: Patches, rng: np.random.Generator) -> list[np.ndarray]:
        found = [_by_rule(patches.draw(rng), rule) for _ in range(1 + quick)]
        patch = _liveliest(found, side)
        patch = replace(patch, scales=input_scales(patch.scales, is_in_thresholds))
        if not quick:
            return _sample(patch)
        return _quick_sample(patch, side, teacher if patches is training else None)

    def batch(rng: np.random.Generator, size: int, patches: Patches = training) -> Batch:
        return [part[:, None] for part in stacked(sample(patches, rng) for _ in range(size))]

    def validate(model: Any) -> dict[str, Any]:
        if not len(validation.corners):
            return {}
        scores = validation.scores(model, batch, loss)
        if quick and kind == "paper-leads" and not rule.is_local:
            probability = partial(_probability, model, rule, is_in_thresholds)
            scores["mask_cut"] = mask_line(validation, probability, _SCORED_SIDE)
        return scores

    architecture: Any = LeadNet
    loss = _lead_loss
    if kind == "paper-temperature":
        architecture, loss = TemperatureNet, _detail_loss if quick else _temperature_loss
    described = training.described()
    if rule.is_local:
        described["threshold"] = str(rule)
    if is_taught:
        described["teacher"] = "deep"
    config = {IN_THRESHOLDS: True} if is_in_thresholds else {}
    regimen = _QUICK if quick else _PAPER
    return Task(kind, architecture, config, regimen, batch, loss, validate, described)
