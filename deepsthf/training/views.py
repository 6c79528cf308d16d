"""A training scene as sensors of many footprints see it, and the truth under their pixels."""

from dataclasses import dataclass, replace

import numpy as np

from deepsthf.core.images import FACTOR, Box, cut, fold, repeat, scale_box
from deepsthf.core.jit import kernel
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import Rule
from deepsthf.simulation.noise import log_uniform
from deepsthf.simulation.sensor import NADIR, PERFECT, Cells, SimulatedSensor, modis_footprint
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.temperature.background import background
from deepsthf.training.pairs import TrainingSet

_MORE_VIEWS = 6  # of each scene, beside the stored ones at 1 km
_MARGIN = 3  # km around a patch, for the widths of the leads that leave it
_WIDEST = 200  # cells that a width is followed for


@dataclass(frozen=True)
class TrainingView:
    scene: int
    cells: Cells
    temperature: np.ndarray
    anomaly: np.ndarray
    scanned: bool = False  # whether the network is told that a scanner made it

    thick_ice: float | None = None  # K: the background, in place of the median around each pixel

    def survey(self, rule: Rule) -> Survey:
        anomaly = _anomaly(self.temperature, self.anomaly, self.thick_ice)
        threshold = rule.threshold(self.temperature - anomaly)
        return Survey(self.temperature, anomaly, threshold, _sizes(self.cells, self.scanned))


def _anomaly(temperature: np.ndarray, own: np.ndarray, thick_ice: float | None) -> np.ndarray:
    return own if thick_ice is None else temperature - np.float32(thick_ice)


def _sizes(cells: Cells, scanned: bool = False) -> PixelSizes:
    return PixelSizes.uniform(100 * cells[0], 100 * cells[1], scanned)


def fine_temperature(data: TrainingSet, scene: int) -> np.ndarray:
    means = data.load(scene, "views")[0, 0]
    return data.load(scene, "departure").astype(np.float32) + repeat(means)


def observe(
    scene: int, fine: np.ndarray, sensor: SimulatedSensor, cells: Cells, rng: np.random.Generator
) -> TrainingView:
    seen = sensor.observe(rng, fine, cells).astype(np.float32)
    return TrainingView(
        scene, cells, seen, seen - background(seen, _sizes(cells)), sensor.smear > 0
    )


def views_of(data: TrainingSet, scene: int, seed: int) -> list[TrainingView]:
    """The stored views, and simulated ones of other footprints unless the scene has a real one."""
    views = [TrainingView(scene, NADIR, *np.array(stored)) for stored in data.load(scene, "views")]
    if len(views) == 1:
        return [replace(views[0], scanned=True)]
    rng, fine = np.random.default_rng([seed, scene, 3]), fine_temperature(data, scene)
    views.append(observe(scene, fine, replace(PERFECT, noise=rng.uniform(0.03, 0.2)), NADIR, rng))
    if data.scenes[scene].get("stands_in"):  # a scanner has blurred it once already
        views += [views[0]] * 6
    near_nadir = SimulatedSensor.random(rng), modis_footprint(rng.uniform(0, 25))
    for number in range(_MORE_VIEWS):
        sensor, cells = _random_sensor(rng) if number else near_nadir
        if fine.shape[0] >= cells[0] and fine.shape[1] >= cells[1]:
            view = observe(scene, fine, sensor, cells, rng)
            # A user's raster does not say what made it.
            views.append(replace(view, scanned=False) if number and rng.random() < 0.5 else view)
    return [view for view in views if np.isfinite(view.anomaly).any()]


def _random_sensor(rng: np.random.Generator) -> tuple[SimulatedSensor, Cells]:
    """MODIS at any angle, a finer scanner such as VIIRS, or a raster of any pixel."""
    draw = rng.random()
    if draw < 0.62:
        height, width = modis_footprint(62 * rng.random() ** 0.5) * rng.uniform(0.94, 1.06, 2)
        return SimulatedSensor.random(rng), (height, width)
    if draw < 0.75:
        height = log_uniform(rng, 3.6, 9)
        width = height * max(rng.uniform(0.8, 1.3), 1)
    else:
        height = log_uniform(rng, 6, 23)
        width = min(height * max(log_uniform(rng, 0.7, 2.5), 1), 36)
    scanner = SimulatedSensor.random(rng)
    resampled = replace(scanner, smear=0, optics=rng.uniform(0.25, 0.5))  # a swath put on a map
    return (PERFECT, scanner, resampled)[rng.choice(3, p=(0.35, 0.45, 0.2))], (height, width)


def truth(
    data: TrainingSet, view: TrainingView, box: Box, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    """The temperature (K) and lead width (km; 0 on ice) under a box of a view's pixels.

    Each is (rows, columns, 100), from the 100 m cell at the middle of each subpixel.
    """
    rows, columns = (
        np.floor((np.arange(FACTOR * part.start, FACTOR * part.stop) + 0.5) * size / FACTOR)
        for part, size in zip(box, view.cells, strict=True)
    )
    down, across = (
        slice(int(index[0] // FACTOR) - _MARGIN, int(index[-1] // FACTOR) + 1 + _MARGIN)
        for index in (rows, columns)
    )
    mean, anomaly = (cut(image, (down, across)) for image in data.load(view.scene, "views")[0])
    anomaly = _anomaly(mean, anomaly, view.thick_ice)
    fine_box = scale_box((down, across), FACTOR)
    departure = cut(data.load(view.scene, "departure"), fine_box).astype(np.float32)
    rows, columns = rows.astype(int) - fine_box[0].start, columns.astype(int) - fine_box[1].start

    least = rule.threshold(mean - anomaly) - anomaly  # the departure of the coldest lead
    temperature, width = np.empty((2, rows.size, columns.size), np.float32)
    _sample(departure, mean, least, rows, columns, temperature, width)
    return fold(temperature), fold(width)


@kernel
def _sample(
    departure: np.ndarray,
    mean: np.ndarray,
    least: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    temperature: np.ndarray,
    width: np.ndarray,
) -> None:
    def run(row: int, column: int, down: int, across: int, longest: int) -> int:
        length = -1  # the first cell is counted on both ways
        for way in (-1, 1):
            r, c = row, column
            while 0 <= r < departure.shape[0] and 0 <= c < departure.shape[1] and length < longest:
                if not departure[r, c] > least[r // FACTOR, c // FACTOR]:
                    break
                r, c, length = r + way * down, c + way * across, length + 1
        return max(length, 0)

    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            here, block = departure[row, column], (row // FACTOR, column // FACTOR)
            temperature[i, j], width[i, j] = mean[block] + here, 0
            if here > least[block]:
                width[i, j] = run(row, column, 1, 0, run(row, column, 0, 1, _WIDEST)) / FACTOR
