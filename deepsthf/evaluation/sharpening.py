"""Scoring the sharpening methods: on 100 m scenes, on coarser imagery, or on the simulator."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.core.images import block_mean
from deepsthf.errors import InputError, warn
from deepsthf.evaluation.report import Report
from deepsthf.evaluation.subpixel import Scores, with_pixels
from deepsthf.flux.model import FluxModel
from deepsthf.formats.containers import expand
from deepsthf.formats.regular_grid import DIMS
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS, is_simulated
from deepsthf.leads.rule import Rule, Threshold
from deepsthf.nn.weights import read_weights, release_named
from deepsthf.pipeline.scene.prepare import check_weather
from deepsthf.simulation.sensor import NADIR, Cells, SimulatedSensor
from deepsthf.subpixel.sharpener import RECORDS, Sharpener
from deepsthf.training.coarse_imagery import as_kilometres
from deepsthf.training.pairs import simulated_pair
from deepsthf.training.references import Reference
from deepsthf.variables import weather_names
from deepsthf.weather.collocate import with_weather

UNSEEN_SEED = 1000  # the shipped networks were trained with seed 0
_AVERAGED_DOWN = (
    "Images coarser than 100 m were averaged tenfold and brought back to their own pixels. This "
    "shows whether a method suits the look of this ice: how its heat is shared between narrow, hot "
    "leads and broad, lukewarm ones. It does not show what lies inside the images' own pixels: "
    "that takes 100 m scenes, and may differ. Nor does it test the weather, the flux scheme or the "
    "cloud mask. Each pixel counted as 100 m, so powers and widths serve only for comparing."
)
_ASSUMED_WEATHER = (
    "Those without weather were given air at their median temperature, a dew point 2 K lower, and "
    "a wind of 6 m/s."
)


@dataclass(frozen=True)
class Trial:
    """How each reference is seen and scored."""

    sharpeners: list[Sharpener]
    model: FluxModel
    weather: Paths | None
    constants: dict[str, Any]
    scanner: SimulatedSensor | None  # if None, the coarse image is the reference's own
    cells: Cells

    def report(self, references: Iterable[Reference]) -> Report:
        scores, notes, simulated = Scores(), {}, False
        for number, found in enumerate(references):
            self._check_unseen(found.name)
            coarse, constants = found.coarse, self.constants
            simulated |= is_simulated(coarse.attrs)
            if found.stands_in:
                notes[_AVERAGED_DOWN] = True
                if not self._has_any_weather(coarse):
                    constants, notes[_ASSUMED_WEATHER] = _weather_over(found.temperature), True
            coarse = with_weather(coarse, self.weather, constants, direction=False)
            try:
                check_weather(coarse)
            except InputError as error:
                raise InputError(f"{found.name}: {error}") from error
            coarse = as_kilometres(coarse) if found.stands_in else coarse
            coarse, cells = self._scanned(found, coarse, np.random.default_rng(number))
            scores.add(found, coarse, self.sharpeners, self.model, cells)
        return Report(
            scores.tables(),
            "subpixel",
            _note=" ".join(notes),
            maps=scores.maps,
            _simulated=simulated,
        )

    def _has_any_weather(self, scene: xr.Dataset) -> bool:
        given = self.weather, *self.constants.values()
        return any(value is not None for value in given) or bool({*weather_names()} & {*scene})

    def _scanned(
        self, found: Reference, coarse: xr.Dataset, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Cells]:
        if self.scanner and found.measured:
            warn(f"{found.name} has a real overpass, so degrade= and zenith= do not apply to it.")
        if self.scanner is None or found.measured:
            return coarse, NADIR
        image = self.scanner.observe(rng, found.temperature, self.cells)
        if min(image.shape) < 2:
            raise InputError(f"{found.name} is too small for pixels at that zenith. Leave it out.")
        return with_pixels(coarse, image, self.cells), self.cells

    def _check_unseen(self, name: str) -> None:
        for weights in (w for sharpener in self.sharpeners for w in sharpener.chosen.weights):
            if name in weights.record.get("data", {}).get("images", ()):
                warn(
                    f"{weights.path.name} learnt from an image named {name}, so its scores on that "
                    "image flatter it. Score it on other days."
                )


def _weather_over(temperature: np.ndarray) -> dict[str, Any]:
    air = float(np.nanmedian(temperature))
    return {"air_temperature": air, "dew_point_temperature": air - 2, "wind_speed": 6.0}


def sharpeners_for(
    methods: list[str], weights: Paths | None, device: str, threshold: Threshold, precision: str
) -> list[Sharpener]:
    if threshold is not None:
        Rule.parse(threshold).check_needs_no_weather()
    if release_named(weights):
        if not any(RECORDS[method].kinds for method in methods if method in RECORDS):
            warn(f"weights= has no effect on {', '.join(methods)}, which use no network.")
        return [Sharpener.create(m, weights, device, threshold, precision) for m in methods]
    by_method: dict[str, Any] = {method: [] for method in methods}
    for path in expand(weights or []):
        kind = read_weights(path).kind
        user = next((name for name, record in RECORDS.items() if kind in record.kinds), "")
        if user not in by_method:
            raise InputError(
                f"{path.name} holds '{kind}' weights, which none of {', '.join(methods)} uses. "
                "Leave it out."
            )
        by_method[user].append(path)
    return [
        Sharpener.create(method, files, device, threshold, precision)
        for method, files in by_method.items()
    ]


def simulated_references(count: int) -> Iterator[Reference]:
    for number in range(count):
        pair = simulated_pair(UNSEEN_SEED, number)
        image = {"surface_temperature": (DIMS, block_mean(pair.temperature))}
        coarse = xr.Dataset(image | _weather_over(pair.temperature), attrs=SIMULATED_ATTRS)
        coarse = coarse.assign_attrs(pixel_size=1000.0)
        yield Reference(pair.name, coarse, pair.temperature, pair.lead_mask, measured=False)
