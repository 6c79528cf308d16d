"""The loss and the recipe for the default network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from deepsthf.core.images import FACTOR
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError
from deepsthf.leads.rule import Rule
from deepsthf.subpixel.choose_weights import ANY_LOCAL
from deepsthf.subpixel.networks.deep import LocalNet, neighbours
from deepsthf.subpixel.networks.features import CHANNELS
from deepsthf.training.local_patches import random_rule, sample
from deepsthf.training.loop import Batch, Regimen, Task, hold_out, to_tensors
from deepsthf.training.pairs import TrainingSet
from deepsthf.training.slanted_pairs import slanted_pair
from deepsthf.training.validation import SHARES, validate_local
from deepsthf.training.views import TrainingView, views_of

RECIPE = Regimen(
    steps=18_000, batch_size=6, learning_rate=1.5e-3, decay=True, muon=True, bfloat16=True
)
CONFIG = {"channels": 48, "blocks": 4, "nodes": 4, "inputs": CHANNELS}
_SIMULATED_SHARE = 0.4  # of each batch, if there are real scenes too
Sources = dict[str, list[int]]  # the scenes that are "real", and those that are "simulated"


def _loss(model: LocalNet, *batch: torch.Tensor) -> torch.Tensor:
    """The batch's patches come first, and then perhaps a slanted pair."""
    patches, looks = batch[:6], batch[6:]
    loss = _patch_loss(model, *patches)
    return loss + 0.7 * _slant_loss(model, looks[:3], looks[3:]) if looks else loss


def _slant_loss(
    model: LocalNet, slanted: Sequence[torch.Tensor], sharp: Sequence[torch.Tensor]
) -> torch.Tensor:
    """How far the heat in a slanted look is from that in the sharp look at the same ground."""
    with torch.no_grad():
        expected = _mean_heat(model, *sharp)
    return _relative_error(_mean_heat(model, *slanted), expected, floor=0.01)


def _mean_heat(
    model: LocalNet, inputs: torch.Tensor, wanted: torch.Tensor, guess: torch.Tensor
) -> torch.Tensor:
    """Lead probability times the lead's anomaly in thresholds, which the flux nearly follows."""
    features = model.features(inputs, padding=1).flatten(0, 2)
    out = model.outputs(features, neighbours(wanted), guess)
    temperature = guess + out.detail - out.detail.mean(-1, keepdim=True)
    lead = temperature.clamp(min=1) + functional.softplus(out.excess)
    return (out.logit.sigmoid() * lead.detach()).mean()


def _relative_error(found: torch.Tensor, true: torch.Tensor, floor: float) -> torch.Tensor:
    """The square of a small error, and in step with a large one."""
    # Dividing by the truth would favour too little, so the scale is the network's own amount.
    error = (found - true) / (found.detach() + floor)
    return 2 * functional.huber_loss(error, torch.zeros_like(error))


def _patch_loss(model: LocalNet, *batch: torch.Tensor) -> torch.Tensor:
    inputs, wanted, guess, target, lead, per_pixel = batch
    anomaly, detail_weight, weight, lead_scale = per_pixel[:, :4].T
    class_heat, lengths = per_pixel[:, 4:7], per_pixel[:, 7:]
    features = model.features(inputs, padding=1).flatten(0, 2)
    out = model.outputs(features, neighbours(wanted), guess)

    error = out.detail - out.detail.mean(-1, keepdim=True) - target
    temperature = error.square().mean(-1) * detail_weight
    probability = functional.binary_cross_entropy_with_logits(out.logit, lead, reduction="none")

    pixel, subpixel = lead.nonzero().T
    where = pixel * lead.shape[1] + subpixel
    true = target.take(where) + guess.take(where) - (guess.mean(-1) - anomaly)[pixel]
    least = (true + error.detach().take(where)).clamp(min=1)
    excess = functional.softplus(out.excess.flatten().index_select(0, where))
    lead_error = ((least + excess - true) * lead_scale[pixel]).square() @ weight[pixel]

    classes = -(class_heat * out.classes.log_softmax(-1)).sum(-1)
    with torch.no_grad():
        area, narrow = out.logit.sigmoid().mean(-1), out.classes.softmax(-1)[:, 0]
    expected = area[:, None] * torch.stack(
        [narrow / out.narrow_width, (1 - narrow) / out.broad_width], 1
    )
    # Poisson's deviance, whose least is at the mean, so that lengths add up right.
    length = expected - lengths + lengths * ((lengths + 1e-6) / (expected + 1e-6)).log()

    leads = 6 * probability.mean(-1) + 0.5 * classes + 0.3 * length.sum(-1)
    total = (temperature + weight * leads).sum() + lead_error / lead.shape[1]
    middling = ((area > 0.03) & (area < 0.9)).nonzero()[:, 0]
    waffle = _waffle(out.logit.index_select(0, middling).sigmoid())
    return total / wanted.numel() + 3 * waffle + _error_of_totals(out.logit, lead, wanted)


def _error_of_totals(logit: torch.Tensor, lead: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """The squared relative error of each patch's lead area, which is what users sum."""
    patch = wanted.nonzero()[:, 0]
    found, true = (
        share.new_zeros(len(wanted)).index_add(0, patch, share.mean(-1))
        for share in (logit.sigmoid(), lead)
    )
    return _relative_error(found, true, floor=4.0)


def _waffle(probability: torch.Tensor) -> torch.Tensor:
    """How much the probability's slope depends on the place in the pixel. In nature it cannot."""
    blocks = probability.view(-1, FACTOR, FACTOR)
    slopes = torch.stack(
        [blocks.diff(dim=1).abs().sum((0, 2)), blocks.diff(dim=2).abs().sum((0, 1))]
    )
    # With few pixels the slopes differ by chance, and the floor keeps that from counting.
    return (slopes / (slopes.mean(1, keepdim=True) + 20)).var(1).mean()


def _by_source(data: TrainingSet, seed: int) -> tuple[Sources, Sources]:
    """The scenes to train on and the scenes to validate on, real ones apart from simulated."""
    trained: Sources = {}
    held: Sources = {}
    for source, is_simulated in (("real", False), ("simulated", True)):
        scenes = {
            number: scene.get("held_out")
            for number, scene in enumerate(data.scenes)
            if scene.get("is_simulated", data.source["source"] == "simulator") == is_simulated
        }
        unsettled = [number for number, role in scenes.items() if role is None]
        spared = {unsettled[index] for index in hold_out(len(unsettled), seed, most=60)[1]}
        spared |= {number for number, role in scenes.items() if role}
        trained[source], held[source] = sorted(scenes.keys() - spared), sorted(spared)
    return trained, held


def _views(
    data: TrainingSet, sources: Sources, seed: int, progress: Progress
) -> list[list[TrainingView]]:
    """The views of each source that has any."""
    views: dict[str, list[TrainingView]] = {source: [] for source in sources}
    scenes = [(source, scene) for source in sources for scene in sources[source]]
    for done, (source, scene) in enumerate(scenes, 1):
        views[source] += views_of(data, scene, seed)
        progress("Preparing views", done, len(scenes))
    return [found for found in views.values() if found]


def local_task(data: TrainingSet, rule: Rule | None, seed: int, progress: Progress) -> Task:
    """The default network's task. Without a `rule`, each patch draws one of its own."""
    trained, held = _by_source(data, seed)
    counts = {source: len(scenes) for source, scenes in trained.items()}
    if not (learnt := _views(data, trained, seed, progress)):
        raise InputError("No scene has a clear square kilometre. Add clearer scenes.")

    def batch(
        rng: np.random.Generator, size: int, sources: list[list[TrainingView]] = learnt
    ) -> Batch:
        samples = []
        # Evenly spread draws give every batch nearly the same mixture.
        for place in (np.arange(size) + rng.random()) / size:
            views = sources[-1 if place < _SIMULATED_SHARE else 0]
            view = views[rng.integers(len(views))]
            samples.append(sample(data, view, rule, rng))
        patches = [np.concatenate(part) for part in zip(*samples, strict=True)]
        scene = sources[0][rng.integers(len(sources[0]))].scene
        if data.scenes[scene].get("stands_in") and rng.random() < 0.5:
            patches += slanted_pair(data, scene, rule or random_rule(rng), rng)
        return patches

    def validate(model: Any) -> dict[str, Any]:
        scores = validate_local(model, data, held, rule)
        if not (unseen := _views(data, held, seed, progress)):
            return scores
        rng, batches = np.random.default_rng(0), min(sum(map(len, unseen)) // 8 + 1, 40)
        losses = [_loss(model, *to_tensors(batch(rng, 8, unseen), model)) for _ in range(batches)]
        return {"loss": float(torch.stack(losses).mean())} | scores

    described = {**data.source, "scenes": sum(counts.values()), "threshold": str(rule or ANY_LOCAL)}
    if names := dict.fromkeys(data.scenes[scene]["name"] for scene in trained["real"]):
        described |= {"images": list(names), "simulated": counts["simulated"]}
    described |= {} if rule else {"shares": [SHARES[0], SHARES[-1]]}
    return Task("deep", LocalNet, CONFIG, RECIPE, batch, _loss, validate, described)
