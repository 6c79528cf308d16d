"""Training sets: 100 m scenes with their lead maps and 1 km views, kept on disk.

A set is a folder with `index.json`, and three .npy files for each scene. Patches are read from
them through memory maps, so a set can be far larger than memory.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.core.files import staged
from deepsthf.core.images import Box, block_mean, repeat, scale_box
from deepsthf.errors import InputError
from deepsthf.leads.anomaly import kilometre_anomaly, square_anomaly
from deepsthf.leads.threshold import histogram, iterative_threshold
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import simulate_surface
from deepsthf.simulation.thin_ice import simulate_aged_surface, simulate_freezing_leads
from deepsthf.subpixel.methods.cubic import cubic
from deepsthf.subpixel.scene_scales import Scales, scene_scales

FORMAT_VERSION = 1
_ROLES = ("is_simulated", "held_out", "stands_in", "at_20_cm")  # older sets say none of them
LOCAL_SHAPE = (1000, 1000)  # cells: enough for patches of pixels at the swath's edge


@dataclass(frozen=True)
class Pair:
    """One scene: temperatures in K, NaN where unseen. Each view is ten times coarser."""

    name: str
    temperature: np.ndarray
    lead_mask: np.ndarray
    views: Sequence[np.ndarray]
    is_simulated: bool = False
    held_out: bool | None = None  # whether it is for validation, if that is settled already
    stands_in: bool = False  # whether its cells are a satellite's pixels, and only count as 100 m
    at_20_cm: float | None = None  # the share of the contrast that such ice has, if that is known


@dataclass(frozen=True)
class Patch:
    """Part of one view of a scene. `departure` is the 100 m temperature less its 1 km pixel's."""

    temperature: np.ndarray
    anomaly: np.ndarray
    departure: np.ndarray
    lead_mask: np.ndarray
    scales: Scales
    cubic_error: float  # RMSE (K) of cubic interpolation over the whole view


def reference_leads(temperature: np.ndarray) -> np.ndarray:
    """A 100 m scene's lead map: anomaly from the 51 km median, over the iterative threshold."""
    anomaly = kilometre_anomaly(temperature)
    return anomaly > iterative_threshold(histogram(anomaly))


class TrainingSet:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
            version = index["format_version"]
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{folder} is not a deepsthf training set. Name a new folder to build one in."
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder} has training set format {version}, and this deepsthf reads up to "
                f"{FORMAT_VERSION}. Upgrade deepsthf."
            )
        self.source: dict[str, Any] = index["source"]
        self.stamp: str | None = index.get("stamp")  # of the files that it was made from
        self.scenes: list[dict[str, Any]] = index["scenes"]

    @classmethod
    def write(
        cls, folder: Path, pairs: Iterable[Pair], source: dict[str, Any], stamp: str | None = None
    ) -> "TrainingSet":
        with staged(folder, overwrite=False) as draft:
            draft.mkdir()
            scenes = [_write_scene(draft, number, pair) for number, pair in enumerate(pairs)]
            index = {"format_version": FORMAT_VERSION, "source": source, "scenes": scenes}
            index |= {"stamp": stamp} if stamp else {}
            (draft / "index.json").write_text(json.dumps(index), encoding="utf-8")
        return cls(folder)

    def load(self, scene: int, part: str) -> np.ndarray:
        return np.load(self.folder / f"{scene:05d}-{part}.npy", mmap_mode="r")

    def patch(self, scene: int, view: int, box: Box) -> Patch:
        """`box` is in 1 km pixels."""
        temperature, anomaly = np.array(self.load(scene, "views")[view][:, box[0], box[1]])
        fine = scale_box(box, 10)
        departure = self.load(scene, "departure")[fine].astype(np.float32)
        if view:
            departure += repeat(self.load(scene, "views")[0, 0][box] - temperature)
        stored = self.scenes[scene]["views"][view]
        scales = Scales(**{**stored["scales"], "traits": tuple(stored["scales"]["traits"])})
        mask = np.array(self.load(scene, "mask")[fine])
        return Patch(temperature, anomaly, departure, mask, scales, stored["cubic_error"])


def _write_scene(folder: Path, number: int, pair: Pair) -> dict[str, Any]:
    rows, columns = pair.views[0].shape
    whole = slice(0, 10 * rows), slice(0, 10 * columns)
    views = np.array([(view, square_anomaly(view)) for view in pair.views], np.float32)
    departure = pair.temperature[whole] - repeat(views[0, 0])
    if not np.isfinite(departure).any():
        raise InputError(
            f"{pair.name} has no clear square kilometre of sea to train on. Leave it out."
        )
    np.save(folder / f"{number:05d}-views.npy", views)
    np.save(folder / f"{number:05d}-departure.npy", departure.astype(np.float16))
    np.save(folder / f"{number:05d}-mask.npy", pair.lead_mask[whole].astype(bool))
    described = [
        {
            "scales": asdict(scene_scales(anomaly)),
            "cubic_error": float(np.sqrt(np.nanmean((cubic(view) - pair.temperature[whole]) ** 2))),
        }
        for view, anomaly in views
    ]
    roles = {name: getattr(pair, name) for name in _ROLES}
    return {"name": pair.name, "shape": [rows, columns], "views": described, **roles}


def with_views(
    name: str, temperature: np.ndarray, lead_mask: np.ndarray, rng: np.random.Generator
) -> Pair:
    """A 100 m scene with two 1 km views: plain averages, and through a MODIS-like sensor."""
    views = block_mean(temperature), SimulatedSensor.random(rng).observe(rng, temperature)
    return Pair(name, temperature, lead_mask, views)


def simulated_pair(seed: int, number: int) -> Pair:
    rng = np.random.default_rng([seed, number])
    temperature = simulate_surface(rng, (640, 640))
    return with_views(f"simulated-{number}", temperature, reference_leads(temperature), rng)


def aged_pair(seed: int, number: int) -> Pair:
    """A simulated pair for the local rule."""
    rng = np.random.default_rng([seed, number, 2])
    if rng.random() < 0.28:
        at_20_cm = rng.uniform(0.2, 0.65)
        temperature = simulate_freezing_leads(rng, LOCAL_SHAPE, at_20_cm)
    else:
        at_20_cm, temperature = None, simulate_aged_surface(rng, LOCAL_SHAPE)
    pair = with_views(f"simulated-{number}", temperature, reference_leads(temperature), rng)
    return replace(pair, is_simulated=True, at_20_cm=at_20_cm)
