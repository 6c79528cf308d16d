"""Scores of the U-Net and the threshold method (Hoffman et al. 2021, Table 3 and its figures)."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.errors import InputError
from deepsthf.evaluation.outcomes import MOST_MAPS, outcome, outcome_maps
from deepsthf.evaluation.report import Report
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.leads.anomaly import square_anomaly
from deepsthf.leads.threshold import histogram, iterative_threshold
from deepsthf.leads.unet.choose_weights import unets_by_sensor
from deepsthf.leads.unet.detect import check_pixel_size, lead_score, roc_threshold
from deepsthf.nn.weights import Weights
from deepsthf.simulation.labelled import Labelled
from deepsthf.training.skill import LEVELS, Contingency, DayTruth, pooled_curves, sum_by_key
from deepsthf.variables import CONFIRMATIONS, attributes

_MOST_DETECTIONS = 10  # in a day that the table of repeats tells apart
_NONE_CONFIRMED = (
    f"No cell is in {CONFIRMATIONS} overpasses of one sensor on one day, so no lead can be "
    "confirmed. Images of the same minute count as one overpass."
)
_SOME_CONFIRMED = (
    f"Confirmed leads are scored on the cells that {CONFIRMATIONS} overpasses of one sensor saw on "
    "one day, which are {:.0%} of those of the potential leads."
)


def _thresholded(image: np.ndarray) -> np.ndarray:
    anomaly = square_anomaly(image)
    return anomaly > iterative_threshold(histogram(anomaly))


@dataclass
class _Days:
    """Gathers days one at a time, and keeps only their counts and the first ones' maps."""

    unets: dict[str | None, Weights]  # by sensor
    # By sensor, day, level and method.
    counts: dict[tuple[str, str, str, str], Contingency] = field(default_factory=dict)
    score_counts: dict[str, np.ndarray] = field(default_factory=dict)  # by sensor
    repeats: list[pd.DataFrame] = field(default_factory=list)
    maps: dict[str, xr.Dataset] = field(default_factory=dict)
    simulated: bool = False

    def add(self, day: Labelled, device: str) -> None:
        self.simulated |= day.simulated
        if day.grid is not None:
            check_pixel_size(nominal_size(day.grid, DIMS), "Put the images on a 1 km grid.")
        weights = self.unets.get(day.sensor, self.unets[None])
        scores = [lead_score(look.image, weights, device) for look in day.looks]
        found = {
            "unet": [score > roc_threshold(weights) for score in scores],
            "threshold": [_thresholded(look.image) for look in day.looks],
        }
        if day.looks[0].clear is not None:  # what the threshold does with a faultless cloud mask
            masked = (np.where(look.clear, look.image, np.nan) for look in day.looks)  # type: ignore[arg-type]
            found["threshold, true cloud mask"] = list(map(_thresholded, masked))
        detections = {method: day.overpasses(marks) for method, marks in found.items()}
        truth = DayTruth.of(day, scores)
        own = {
            (day.sensor, day.name, level, method): table
            for method, count in detections.items()
            for level, table in truth.contingencies(count).items()
        }
        self.counts = sum_by_key([self.counts, own])
        self.score_counts[day.sensor] = self.score_counts.get(day.sensor, 0) + truth.score_counts
        self.repeats += [_repeats(method, count, truth) for method, count in detections.items()]
        if own and len(self.maps) < MOST_MAPS:
            self.maps.setdefault(day.name, _maps(day, truth, detections))

    def _summed(self, *levels: str) -> pd.DataFrame:
        names = ["sensor", "day", "leads", "method"]
        rows = pd.DataFrame({key: asdict(table) for key, table in self.counts.items()}).T
        rows = rows.rename_axis(names)
        in_order = pd.concat([rows.query("leads == @level") for level in LEVELS])
        return in_order.groupby([*levels, "leads", "method"], sort=False).sum().astype(int)

    def _skill(self, *levels: str) -> pd.DataFrame:
        table = self._summed(*levels).astype(float)
        scores = [Contingency(*row).hoffman() for row in table.to_numpy()]
        return pd.DataFrame(scores, table.index)

    def report(self) -> Report:
        if not self.counts:
            raise InputError("No labelled pixel of the images shows sea. Check images and masks.")
        by_sensor = {name: pooled_curves([own]) for name, own in self.score_counts.items()}
        repeats = pd.concat(self.repeats).groupby(["method", "detections"], sort=False).sum()
        tables = {"skill": self._skill()}
        tables |= {"by sensor": self._skill("sensor")} if len(by_sensor) > 1 else {}
        tables |= {
            "counts": self._summed(),
            "daily curves": self._skill("day"),
            "curves": pooled_curves(self.score_counts.values()),
            "sensor curves": pd.concat(by_sensor, names=["sensor"]),
            "repeat curves": repeats,
        }
        return Report(
            tables, "unet", _note=_note(tables["counts"]), maps=self.maps, _simulated=self.simulated
        )


def _note(counts: pd.DataFrame) -> str:
    cells = counts.xs("unet", level="method").sum(axis=1)
    if "confirmed" not in cells:
        return _NONE_CONFIRMED
    share = cells["confirmed"] / cells["potential"]
    return _SOME_CONFIRMED.format(share) if share < 1 else ""


def _repeats(method: str, detections: np.ndarray, truth: DayTruth) -> pd.DataFrame:
    """Fig. 10: the cells of leads and of ice, by how often a lead was detected in them."""
    count, seen = np.minimum(detections, _MOST_DETECTIONS), truth.looks > 0
    cells = {
        name: np.bincount(count[seen & (truth.is_lead == side)], minlength=_MOST_DETECTIONS + 1)
        for name, side in (("leads", True), ("ice", False))
    }
    return pd.DataFrame(cells).assign(method=method, detections=range(_MOST_DETECTIONS + 1))


def _maps(day: Labelled, truth: DayTruth, detections: dict[str, np.ndarray]) -> xr.Dataset:
    """Fig. 6: the day's warmest temperature, and its hits and misses."""
    outcomes = {
        f"{method}, {level}": outcome(count >= least, truth.is_lead, truth.looks >= least)
        for level, least in LEVELS.items()
        for method, count in detections.items()
        if (truth.looks >= least).any()
    }
    warmest = DIMS, day.highest(look.image for look in day.looks)
    image = {"brightness_temperature": (*warmest, attributes("brightness_temperature"))}
    return outcome_maps(outcomes, day.grid).assign(image)


def score_detection(days: Iterable[Labelled], weights: Paths | None, device: str) -> Report:
    """A potential lead is found in one overpass of a day, and a confirmed lead in three.

    Each sensor's overpasses are counted apart, with its own U-Net unless `weights` gives one.
    """
    gathered = _Days(unets_by_sensor(weights))
    for day in days:
        gathered.add(day, device)
    return gathered.report()
