"""Training the classifier of ice and water."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import nn

from deepsthf.concentration.networks import Classifier
from deepsthf.training.loop import Batch, Regimen, Task, hold_out, map_loss, stacked, to_tensors

_CLASSIFIER = Regimen(steps=1200, batch_size=8, learning_rate=5e-3, decay=True)


def classifier_task(
    scenes: Sequence[tuple[np.ndarray, np.ndarray]], seed: int, source: dict[str, Any]
) -> Task:
    """Each scene is (7, rows, columns) reflectance, and its ice fraction. Half or more is ice."""
    trained, held = hold_out(len(scenes), seed)
    side, halo = min(48, *(n for _, ice in scenes for n in ice.shape)), Classifier.HALO

    def batch(rng: np.random.Generator, size: int, among: list[int] = trained) -> Batch:
        samples = []
        for bands, ice in (scenes[i] for i in rng.choice(among, size)):
            corner = rng.integers(np.array(ice.shape) - side + 1)
            box = tuple(slice(start, start + side) for start in corner)
            label = (ice[box] + 0 * bands[0][box])[None, halo:-halo, halo:-halo]
            image = np.nan_to_num(bands[:, box[0], box[1]])
            samples.append((image, label >= 0.5, np.isfinite(label)))
        return stacked(samples)

    def validate(model: nn.Module) -> dict[str, Any]:
        if not held:
            return {}
        bands, ice, seen = to_tensors(batch(np.random.default_rng(0), 64, held), model)
        right = ((model(bands) > 0) == ice) * seen
        return {"accuracy": float(right.sum() / seen.sum().clamp(min=1))}

    config, data = {"width": 12}, {**source, "scenes": len(trained)}
    return Task("classifier", Classifier, config, _CLASSIFIER, batch, map_loss, validate, data)
