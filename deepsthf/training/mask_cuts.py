"""Where a 10x network's lead probability is best cut into a mask."""

from collections.abc import Callable, Sequence

import numpy as np

from deepsthf.subpixel.mask_cut import CUTS
from deepsthf.training.pairs import Patch
from deepsthf.training.patches import Patches
from deepsthf.training.skill import Contingency

_RIDGE = 2.0  # with few scenes, the cut stays near their mean


def miou_by_cut(probability: np.ndarray, truth: np.ndarray) -> list[float]:
    return [Contingency.of(probability > cut, truth).yin()["miou"] for cut in CUTS]


def fit_cut(traits: Sequence[Sequence[float]], cuts: Sequence[float]) -> list[float]:
    """The intercept, then a slope for each trait."""
    x, y = np.array(traits), np.array(cuts)
    centred = x - x.mean(0)
    slopes = np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(x.shape[1]), centred.T @ y)
    return [float(y.mean() - slopes @ x.mean(0)), *slopes.tolist()]


def mask_line(
    held: Patches, probability: Callable[[Patch], np.ndarray], side: int
) -> list[float] | None:
    """The cut's line, from a corner `side` km wide of every view of the held-out scenes."""
    traits, cuts = [], []
    for scene in held.scenes:
        rows, columns = (slice(0, min(n, side)) for n in held.data.scenes[scene]["shape"])
        for view in range(len(held.data.scenes[scene]["views"])):
            patch = held.data.patch(scene, view, (rows, columns))
            seen = np.isfinite(patch.departure)
            if patch.lead_mask[seen].any():
                traits.append(patch.scales.traits)
                miou = miou_by_cut(probability(patch)[seen], patch.lead_mask[seen])
                cuts.append(float(CUTS[np.nanargmax(miou)]))
    return fit_cut(traits, cuts) if cuts else None
