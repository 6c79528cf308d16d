"""Batches, loss and recipe for `deep` by the scene's rule."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from deepsthf.core.images import fold, unfold
from deepsthf.simulation.sensor import random_gaps
from deepsthf.subpixel.methods.cubic import cubic_detail
from deepsthf.subpixel.networks.deep_scene_rule import DeepNet, network_inputs
from deepsthf.subpixel.scene_scales import TRAITS
from deepsthf.subpixel.sharpener import TILE
from deepsthf.training.loop import Batch, Regimen, Task, stacked, to_tensors
from deepsthf.training.mask_cuts import mask_line
from deepsthf.training.pairs import Patch, TrainingSet
from deepsthf.training.patches import Patches, split_patches

_RECIPE = Regimen(steps=10_000, batch_size=6, learning_rate=1.5e-3, decay=True, muon=True)
_SIDE = 32  # km


def _sample(patch: Patch, hidden: np.ndarray | bool) -> Batch:
    unit = np.float32(patch.scales.threshold)
    anomaly = np.where(hidden, np.nan, patch.anomaly)
    smooth = cubic_detail(np.where(hidden, np.nan, patch.temperature))
    target = (fold(patch.departure) - smooth) / unit
    seen = np.isfinite(target)
    return (
        network_inputs(anomaly, patch.scales),
        np.where(seen, (anomaly[..., None] + smooth) / unit, 0),
        np.nan_to_num(smooth.mean(-1, keepdims=True) / unit),
        np.where(seen, target, 0),
        fold(patch.lead_mask) & seen,
        seen,
        # Every scene counts by its gain over cubic, however rough or smooth it is.
        np.full((1, 1, 1), 1 / max(patch.cubic_error / float(unit), 0.15) ** 2),
    )


def _loss(model: DeepNet, *batch: torch.Tensor) -> torch.Tensor:
    inputs, anomaly, drift, target, lead, seen, weight = batch
    detail, logit, excess = model.outputs(model.features(inputs, padding=1), anomaly)
    error = detail - (detail.mean(-1, keepdim=True) + drift) - target
    temperature = (error.square() * (seen * weight)).mean()
    probability = functional.binary_cross_entropy_with_logits(logit, lead, seen)
    where = lead.flatten().nonzero()[:, 0]
    lead_error = error.flatten()[where].detach() + functional.softplus(excess.flatten()[where])
    return temperature + 5 * probability + lead_error.square().sum() / lead.numel()


def expectation(model: DeepNet, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The network's anomaly (K) and lead probability for a patch, as images at 100 m."""
    inputs, guess = to_tensors([part[None] for part in _sample(patch, False)[:2]], model)
    with torch.no_grad():
        detail, logit, _ = model.outputs(model.features(inputs, padding=1), guess)
    anomaly = (guess + detail)[0].cpu().numpy() * np.float32(patch.scales.threshold)
    return unfold(anomaly), unfold(logit[0].sigmoid().cpu().numpy())


def deep_task(data: TrainingSet, seed: int) -> Task:
    smallest = min(min(scene["shape"]) for scene in data.scenes)
    side = min(_SIDE, max(smallest, 8))
    training, validation = split_patches(data, seed, side, clear=0.3)

    def sample(patches: Patches, rng: np.random.Generator) -> Batch:
        patch = patches.draw(rng)
        # Blurred traits are hints. Exact ones would let the network learn each scene by heart.
        traits = tuple(patch.scales.traits + rng.normal(0, 0.15, TRAITS))
        patch = replace(patch, scales=replace(patch.scales, traits=traits))
        hidden = rng.random() < 0.2 and random_gaps(rng, (side, side))
        return _sample(patch, hidden)

    def batch(rng: np.random.Generator, size: int, patches: Patches = training) -> Batch:
        return stacked(sample(patches, rng) for _ in range(size))

    def validate(model: Any) -> dict[str, Any]:
        if not len(validation.corners):
            return {}
        scores = validation.scores(model, batch, _loss)
        line = mask_line(validation, lambda patch: expectation(model, patch)[1], TILE)
        return scores | {"mask_cut": line}

    config = {"channels": 48, "blocks": 4}
    return Task("deep", DeepNet, config, _RECIPE, batch, _loss, validate, training.described())
