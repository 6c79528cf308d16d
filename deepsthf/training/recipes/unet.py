"""Batches, augmentation and recipes for the U-Net."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from torch import nn

from deepsthf.core.images import cut, tile_boxes
from deepsthf.errors import warn
from deepsthf.leads.unet.network import UNet, score_box, to_bytes
from deepsthf.leads.unet.tiles import SIDE, STRIDE
from deepsthf.simulation.labelled import UNLABELLED, Labelled
from deepsthf.training.loop import Batch, Regimen, Task, hold_out, map_loss, stacked
from deepsthf.training.skill import DayTruth, pooled_curves, sum_by_key, threshold_at

# Table 1: 200 epochs of 30 steps, on whole tiles.
_PAPER = Regimen(steps=6000, batch_size=2, learning_rate=1e-4), SIDE
_QUICK = Regimen(steps=2000, batch_size=6, learning_rate=2e-3, decay=True, muon=True), 128


def augment(rng: np.random.Generator, images: Sequence[np.ndarray], side: int) -> list[np.ndarray]:
    """Square images under one random rotation, shear, zoom, shift and flip, cut to `side`."""
    turn, zoom = rng.uniform(-0.2, 0.2) + np.pi / 2 * rng.integers(4), rng.uniform(0.95, 1.05, 2)
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    matrix = rotation @ [[1, rng.uniform(-0.05, 0.05)], [0, 1]] * zoom * [1, rng.choice([-1, 1])]
    size = len(images[0])
    centre = (size - 1) / 2 + rng.uniform(-1, 1, 2) * max((size - side) / 2, 0.05 * size)
    offset = centre - matrix @ np.full(2, (side - 1) / 2)
    # Nearest neighbours half of the time: interpolation smooths noise, and real tiles have it.
    orders = [int(rng.integers(2))] + [0] * (len(images) - 1)
    return [
        ndimage.affine_transform(image, matrix, offset, (side, side), np.float32, order, "mirror")
        for image, order in zip(images, orders, strict=True)
    ]


def _sample(rng: np.random.Generator, day: Labelled, side: int) -> Batch:
    look = day.looks[rng.integers(len(day.looks))]
    top, left = (int(rng.integers(max(n - SIDE, 0) + 1)) for n in look.image.shape)
    box = slice(top, top + SIDE), slice(left, left + SIDE)
    tile = cut(look.image, box)
    if rng.random() < 0.2:  # the edge of a swath, or a coast
        rows, columns = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]  # type: ignore[misc]
        tile = np.where(rows * rng.normal() + columns * rng.normal() > rng.random(), np.nan, tile)
    leads = cut(look.leads, box, fill=UNLABELLED)
    shown = leads > 0 if look.clear is None else (leads > 0) & cut(look.clear, box, fill=0)
    counts = np.isfinite(tile) & (leads != UNLABELLED)
    size = min(max(*look.image.shape, side), SIDE)
    images = [image[:size, :size].astype(np.uint8) for image in (to_bytes(tile), shown, counts)]
    return [image[None] for image in augment(rng, images, side)]


def _score(model: nn.Module, image: np.ndarray) -> np.ndarray:
    score = np.empty(image.shape, np.float32)
    for box in tile_boxes(image.shape, STRIDE):
        score[box] = score_box(box, image, model)
    return score


def _split(days: Sequence[Labelled], seed: int) -> tuple[list[int], list[int]]:
    """Whole dates to train on and to validate on, since one date's images show the same leads.

    With only one date, its separate places are split, as far as they are of one sensor.
    """
    keys = [day.day for day in days]
    if len(set(keys)) == 1 and len({day.sensor for day in days}) == 1:
        keys = [day.name for day in days]
    groups = list(dict.fromkeys(keys))
    trained, held = (
        [number for number, key in enumerate(keys) if groups.index(key) in part]
        for part in hold_out(len(groups), seed, most=12)
    )
    return trained, held


def _validate(model: nn.Module, days: Sequence[Labelled]) -> dict[str, float]:
    """The threshold, from the curve of each day's highest score as in the paper, and its skill."""
    scores = [[_score(model, look.image) for look in day.looks] for day in days]
    truths = [DayTruth.of(day, own) for day, own in zip(days, scores, strict=True)]
    curve = pooled_curves(truth.score_counts for truth in truths)
    threshold = threshold_at(curve)
    counts = sum_by_key(
        truth.contingencies(day.overpasses([score > threshold for score in own]))
        for truth, day, own in zip(truths, days, scores, strict=True)
    )
    f1 = {f"{level}_f1": np.nan_to_num(table.hoffman()["F1"]) for level, table in counts.items()}
    point = curve.loc[threshold].fillna(0)[["false_positive_rate", "recall", "precision"]]
    return {"threshold": threshold, **point.to_dict(), **f1}


def unet_task(
    days: Sequence[Labelled], width: int, quick: bool, seed: int, source: dict[str, Any]
) -> Task:
    """`quick` trains on small crops with a faster optimiser, which suits a CPU."""
    recipe, side = _QUICK if quick else _PAPER
    trained, held = _split(days, seed)
    if not held:
        warn(
            "With images of one day and place, the U-Net's threshold comes from its own training "
            "data. Give at least two days."
        )
    sensors = sorted({day.sensor for day in days})
    if len(sensors) > 1:
        warn(
            f"The images are of {' and '.join(sensors)}, and one U-Net learns from all of them. "
            "The paper trains one for each sensor: for that, give one sensor's images at a time."
        )

    def batch(rng: np.random.Generator, size: int) -> Batch:
        return stacked(_sample(rng, days[rng.choice(trained)], side) for _ in range(size))

    def validate(model: nn.Module) -> dict[str, Any]:
        scores = _validate(model, [days[i] for i in held or trained])
        return {**scores, "scenes": [days[i].name for i in held]}

    described = {**source, "sensor": ", ".join(sensors), "scenes": len(trained), "crop": side}
    return Task("unet", UNet, {"width": width}, recipe, batch, map_loss, validate, described)
