"""The engine that runs a sharpening method on plain arrays, for the accessor, `run` and `daily`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deepsthf.core.files import Paths
from deepsthf.core.images import Box, bounding_box, cut, padded_to, shift_box
from deepsthf.errors import check_choice
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.geo.surroundings import Margin
from deepsthf.leads.polynyas import check_wide_warm_areas, is_all_lead
from deepsthf.leads.rule import Rule, Threshold
from deepsthf.nn.precision import ATTRIBUTE, OutOfDeviceMemory, check_precision, pick_precision
from deepsthf.subpixel.checks import check_contrast
from deepsthf.subpixel.choose_weights import error_growth, total_error
from deepsthf.subpixel.methods.base import Fields, Method
from deepsthf.subpixel.methods.cubic import Cubic
from deepsthf.subpixel.methods.deep import ERROR, Deep
from deepsthf.subpixel.methods.pixel import WholePixel
from deepsthf.subpixel.methods.yin2021 import Yin2021
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.tile_result import Subpixels, mark_leads
from deepsthf.subpixel.window import LEAST_OVERLAP, overlap, plain_window, scan_window
from deepsthf.temperature.background import background
from deepsthf.variables import WIDTH_ESTIMATES

TILE = 256  # input pixels on a side; a multiple of 8, to keep the paper's poolings aligned
_SMALLEST_TILE = 16  # smaller ones save little memory, since each needs its halo
RECORDS = {record.name: record for record in (Deep, Yin2021, Cubic, WholePixel)}
METHODS = tuple(RECORDS)


@dataclass(frozen=True)
class Sharpener:
    chosen: Method

    @classmethod
    def create(
        cls,
        method: str,
        weights: Paths | None = None,
        device: str = "auto",
        threshold: Threshold = None,
        precision: str = "auto",
    ) -> "Sharpener":
        check_choice("method", method, METHODS)
        asked = Rule.asked(threshold)
        chosen = RECORDS[method].choose(weights, asked)
        if chosen.weights and not device.startswith(("cuda", "mps")):
            check_choice("device", device, ("auto", "cpu", "cuda", "mps"))
        check_precision(precision)
        if chosen.may_use_bfloat16:
            chosen = replace(chosen, precision=pick_precision(precision, device))
        return cls(replace(chosen, device=device))

    @property
    def method(self) -> str:
        return self.chosen.name

    @property
    def rule(self) -> Rule:
        return self.chosen.rule

    @property
    def factor(self) -> int:
        return self.chosen.factor

    @property
    def fine_variables(self) -> tuple[str, ...]:
        return self.chosen.fine_variables

    @property
    def pixel_variables(self) -> tuple[str, ...]:
        return self.chosen.pixel_variables

    @property
    def is_local_network(self) -> bool:
        """Whether the method estimates the widths of leads, as only that network does."""
        return set(WIDTH_ESTIMATES) <= set(self.pixel_variables)

    @property
    def kept_variables(self) -> tuple[str, ...]:
        """What a result keeps of the survey, to check the air and for the pixel's flux."""
        limit = () if self.rule.thickness is None else ("lead_limit",)
        return "measured_temperature", "background_temperature", *limit

    def settings(self) -> dict[str, str]:
        """What the days of a cube must share."""
        weights = "; ".join(map(str, self.chosen.weights)) or "none"
        return {"lead_method": self.method, "lead_rule": str(self.rule), "weights": weights}

    def record(self) -> dict[str, str]:
        """What a scene's product records."""
        return self.settings() | {
            ATTRIBUTE: self.chosen.precision if self.chosen.weights else "none"
        }

    @property
    def margin(self) -> Margin | None:
        """The ground around a pixel that its result depends on."""
        # Under a rule by thickness, the survey is given its background.
        margin = self.rule.margin if self.rule.thickness is None else Margin()
        return margin and margin.plus(self.chosen.context, self.chosen.halo)

    def survey(
        self,
        temperature: np.ndarray,
        sizes: PixelSizes,
        part: tuple[Box, np.ndarray] | None = None,
        levels: Sequence[np.ndarray] = (),
    ) -> Survey:
        """The first step, on the whole scene: its anomaly, and the threshold at each pixel.

        If the image has a margin, `part` is the scene's box in it, and the box's seen pixels.
        A rule by thickness needs the `levels` of the scene: its background and its lead limit.
        """
        temperature = temperature.astype(np.float32, copy=False)
        if self.rule.thickness is not None:
            if part is not None:
                levels = [padded_to(level, part[0], temperature.shape) for level in levels]
            survey = Survey.by_limit(temperature, levels[0], levels[1], sizes)
        elif self.rule.is_local:
            level = background(temperature, sizes)
            survey = Survey(temperature, temperature - level, self.rule.threshold(level), sizes)
        else:
            anomaly, scales = self.chosen.scene_anomaly(temperature, sizes)
            threshold = np.broadcast_to(np.float32(scales.threshold), anomaly.shape)
            survey = Survey(temperature, anomaly, threshold, sizes, scales)
        survey = survey if part is None else survey.cut_to(*part)
        check_contrast(survey.temperature)
        if self.rule.thickness is None:
            check_wide_warm_areas(survey.temperature - survey.anomaly, survey.sizes)
        self.chosen.check(survey)
        return survey

    def mask_cut(self, survey: Survey) -> float:
        return self.chosen.mask_cut(survey)

    def look_weight(self, survey: Survey, box: Box) -> np.ndarray:
        """Each pixel's weight among other looks at its ground."""
        weight = self.chosen.look_weight(survey.sizes.within(box))
        return np.broadcast_to(weight, survey.anomaly[box].shape)

    def tile(self, survey: Survey, box: Box, leads_only: bool = False) -> Subpixels:
        """The second step: one tile, whose result does not depend on where it is cut.

        With `leads_only`, only the values of the pixels that hold a lead mean anything.
        """
        seen = np.isfinite(survey.anomaly[box])
        survey, box = survey.wider or survey, shift_box(box, *survey.corner)
        if leads_only and seen.any():
            seen &= self.chosen.may_hold_leads(survey, box)
        variables = self._fields(survey, box, seen, leads_only)
        probability = variables["lead_probability"]
        if survey.scales is not None and not survey.scales.has_leads:
            probability[:] = 0
        if self.rule.thickness is not None and self.factor > 1 and seen.any():
            _fill_wide_leads(variables, survey, box, seen)
        variables["lead_mask"], leads = mark_leads(probability, self.mask_cut(survey))
        if ERROR in self.pixel_variables:
            variables[ERROR] = self._error(survey, box, seen)[:, None]
        return Subpixels(seen, variables, leads)

    def _error(self, survey: Survey, box: Box, seen: np.ndarray) -> np.ndarray:
        """The relative error of a total over pixels like each `seen` one."""
        weights = self.chosen.validated
        by_size = np.broadcast_to(total_error(weights, survey.sizes.within(box)), seen.shape)
        return by_size[seen] * error_growth(weights, survey.share(box)[seen])

    def _fields(self, survey: Survey, box: Box, seen: np.ndarray, leads_only: bool) -> Fields:
        if not seen.any():
            names = *self.fine_variables, *self.pixel_variables
            return {name: np.empty((0, self._subpixels(name)), np.float32) for name in names}
        by_scan = np.zeros_like(seen)
        if self.rule.is_local and self.factor > 1:
            by_scan = seen & (overlap(survey.sizes, box) >= LEAST_OVERLAP)
        parts = [
            *self._predict(survey, box, seen & ~by_scan, False, leads_only),
            *self._predict(survey, box, by_scan, True, leads_only),
        ]
        if len(parts) == 1:
            return parts[0][1]
        order = np.argsort(np.concatenate([np.flatnonzero(pixels) for pixels, _ in parts]))
        return {
            name: np.concatenate([fields[name] for _, fields in parts])[order]
            for name in parts[0][1]
        }

    def _predict(
        self, survey: Survey, box: Box, pixels: np.ndarray, by_scan: bool, leads_only: bool
    ) -> Iterator[tuple[np.ndarray, Fields]]:
        """Some of a tile's pixels, with their fields: at once, or in parts that fit the GPU."""
        waiting = [pixels] if pixels.any() else []
        while waiting:
            part = waiting.pop()
            inner, wanted = _around(part, box)
            if by_scan:
                window = scan_window(survey, inner, wanted, self.chosen.halo)
            else:
                window = plain_window(inner, wanted, self.chosen.halo)
            try:
                yield part, self.chosen.predict(survey, window, leads_only)
            except OutOfDeviceMemory:
                if max(wanted.shape) <= _SMALLEST_TILE:
                    raise
                waiting += _halves(part)

    def _subpixels(self, name: str) -> int:
        return 1 if name in self.pixel_variables else self.factor**2


def _halves(chosen: np.ndarray) -> list[np.ndarray]:
    """The chosen pixels on each side of a cut across their longer extent."""
    indices = max(np.nonzero(chosen), key=np.ptp)
    first = np.zeros_like(chosen)
    first[chosen] = indices <= (indices.min() + indices.max()) // 2
    return [first, chosen & ~first]


def _fill_wide_leads(variables: Fields, survey: Survey, box: Box, seen: np.ndarray) -> None:
    """Make each pixel in the midst of thin ice all lead, at the temperature that was measured."""
    excess = cut(survey.anomaly, box, 2) - cut(survey.threshold, box, 2)
    rows = is_all_lead(excess)[2:-2, 2:-2][seen]
    variables["lead_probability"][rows] = 1
    for name in variables.keys() & {"surface_temperature", "lead_temperature"}:
        variables[name][rows] = survey.temperature[box][seen][rows, None]
    if "lead_wide_share" in variables:
        variables["lead_narrow_share"][rows], variables["lead_wide_share"][rows] = 0, 1
        variables["lead_broad_width"][rows] = np.fmax(variables["lead_broad_width"][rows], 5000)


def _around(chosen: np.ndarray, box: Box) -> tuple[Box, np.ndarray]:
    """The part of a tile that holds the chosen pixels, and those pixels in it."""
    found = bounding_box(chosen)
    assert found is not None
    rows, columns = (slice(part.start // 8 * 8, part.stop) for part in found)
    top, left = box[0].start, box[1].start
    inner = (
        slice(top + rows.start, top + rows.stop),
        slice(left + columns.start, left + columns.stop),
    )
    return inner, chosen[rows, columns]
