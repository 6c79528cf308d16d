"""Contingency scores and threshold curves for lead maps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from deepsthf.errors import InputError
from deepsthf.simulation.labelled import UNLABELLED, Labelled
from deepsthf.variables import CONFIRMATIONS

Key = TypeVar("Key")
LEVELS = {"potential": 1, "confirmed": CONFIRMATIONS}  # the detections in a day that each takes


def _ratio(above: float, below: float) -> float:
    return above / below if below else np.nan


@dataclass(frozen=True)
class Contingency:
    hits: float
    false_alarms: float
    misses: float
    rejections: float

    @classmethod
    def of(cls, found: np.ndarray, truth: np.ndarray) -> "Contingency":
        counts = np.bincount(
            2 * found.astype(bool).ravel() + truth.astype(bool).ravel(), minlength=4
        )
        return cls(*map(float, counts[::-1]))

    def __add__(self, other: "Contingency") -> "Contingency":
        return Contingency(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def hoffman(self) -> dict[str, float]:
        """Table 3 of Hoffman et al. (2021), whose KSS is misprinted."""
        a, b, c, d = self.hits, self.false_alarms, self.misses, self.rejections
        return {
            "PC": _ratio(a + d, a + b + c + d),
            "POD": _ratio(a, a + c),
            "FAR": _ratio(b, a + b),
            "CSI": _ratio(a, a + b + c),
            "KSS": _ratio(a * d - b * c, (a + c) * (b + d)),
            "F1": _ratio(2 * a, 2 * a + b + c),
        }

    def yin(self) -> dict[str, float]:
        """Table 1 of Yin et al. (2021). Its "commission error" is not that of Qu et al. (2019)."""
        scores, wrong = self.hoffman(), self.false_alarms + self.misses
        return {
            "overall_accuracy": scores["PC"],
            "omission": 1 - scores["POD"],
            "commission_yin": _ratio(self.false_alarms, self.false_alarms + self.rejections),
            "commission_qu": scores["FAR"],
            "miou": (scores["CSI"] + _ratio(self.rejections, self.rejections + wrong)) / 2,
        }


def sum_by_key(parts: Iterable[Mapping[Key, Contingency]]) -> dict[Key, Contingency]:
    sums: dict[Key, Contingency] = {}
    for part in parts:
        for key, table in part.items():
            sums[key] = sums[key] + table if key in sums else table
    return sums


@dataclass(frozen=True)
class DayTruth:
    """What a day's detections are scored against."""

    is_lead: np.ndarray
    looks: np.ndarray  # the overpasses that saw each cell; 0 where it is unlabelled
    score_counts: np.ndarray  # of the day's highest score in 256 steps: on ice, then on leads

    @classmethod
    def of(cls, day: Labelled, scores: Sequence[np.ndarray]) -> "DayTruth":
        leads = day.leads
        looks = day.overpasses([np.isfinite(score) for score in scores]) * (leads != UNLABELLED)
        steps = np.rint(day.highest(scores)[looks > 0] * 255).astype(int)
        counts = [np.bincount(steps[leads[looks > 0] == side], minlength=256) for side in (0, 1)]
        return cls(leads > 0, looks, np.array(counts))

    def contingencies(self, detections: np.ndarray) -> dict[str, Contingency]:
        """The counts at each level, over the cells that were seen often enough to reach it."""
        return {
            level: Contingency.of(detections[seen] >= least, self.is_lead[seen])
            for level, least in LEVELS.items()
            if (seen := self.looks >= least).any()
        }


def pooled_curves(score_counts: Iterable[np.ndarray]) -> pd.DataFrame:
    """ROC and precision-recall curves: what `score > threshold` gives at each of the 255 steps."""
    ice, lead = np.sum(list(score_counts), axis=0)
    if not (ice + lead).any():
        raise InputError("No labelled pixel of the images shows sea. Check the images and masks.")
    false, true = (counts.sum() - counts.cumsum() for counts in (ice, lead))
    with np.errstate(invalid="ignore"):
        columns = {
            "false_positive_rate": false / ice.sum(),
            "recall": true / lead.sum(),
            "precision": true / (true + false),
            "share_of_ice": ice / ice.sum(),  # at this step, as in the paper's Fig. 4
            "share_of_leads": lead / lead.sum(),
        }
    # Half a step up, so that no rounding of a score can put it on the wrong side.
    thresholds = np.minimum((np.arange(256) + 0.5) / 255, 1)
    return pd.DataFrame(columns, pd.Index(thresholds, name="threshold"))


def threshold_at(curve: pd.DataFrame) -> float:
    """The lowest threshold with no more than 10 % false positives."""
    return float((curve["false_positive_rate"] <= 0.1).idxmax())
