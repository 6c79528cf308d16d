"""What the local network sees: the anomaly over the threshold, the pixel, and the ice around it."""

from typing import NamedTuple

import numpy as np

from deepsthf.core.images import Box, cut, grow_box
from deepsthf.core.jit import kernel
from deepsthf.leads.rule import CONTRAST, OPEN_WATER
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.tile_result import NEGLIGIBLE
from deepsthf.subpixel.window import LEAST_OVERLAP, overlap

CHANNELS = 20
FIRST_CHANNELS = 16  # weights of format 2 take only these
TEXTURE_SIDE = 31_000.0  # m


class Generation(NamedTuple):
    """How a network is run. Weights of format 2 are run as they were, and keep their numbers."""

    least_trace: float  # K of anomaly that it needs nearby, to look for leads at all
    least_peak: float  # the probability that some subpixel must reach, for a pixel to hold a lead
    skips_plain_ice: bool  # whether ice without that trace is only interpolated
    has_texture_in_thresholds: bool


def generation_of(inputs: int) -> Generation:
    """The Generation of a network with so many inputs."""
    if inputs == FIRST_CHANNELS:
        return Generation(0.0, NEGLIGIBLE, False, True)
    # Near melting it would take a sensor's noise for small floes. It also sees a faint chance in
    # twice as many pixels: those under 2 % are two fifths of the work and 0.5 % of the leads' area.
    return Generation(0.7, 0.02, True, False)


def local_inputs(survey: Survey, box: Box, count: int) -> np.ndarray:
    """(`count` channels, rows, columns) of `box`. Each is of order one, and zero in gaps."""
    anomaly, threshold = cut(survey.anomaly, box), cut(survey.threshold, box)
    contrast = OPEN_WATER - (cut(survey.temperature, box) - anomaly)
    sizes, x = survey.sizes.within(box), anomaly / threshold
    ice = _Surroundings(survey, box, generation_of(count).has_texture_in_thresholds)
    channels = [
        1.0,
        x.clip(-4, 20),
        np.tanh(3 * x),
        np.tanh(2 * (x - 1)),
        2 * np.log((contrast / threshold).clip(1, 20) / 5),  # how far open water is
        1 / threshold.clip(0.5),  # how much a kelvin of noise matters
        2 * np.log(sizes.height.clip(300, 2500) / 1000),
        2 * np.log(sizes.width.clip(300, 5000) / 1000),
        *ice.texture(),
        float(sizes.scanned),  # if that is not known, the texture has to tell
        *(ice.kind_of_leads() if count > FIRST_CHANNELS else ()),
    ]
    inputs = np.zeros((count, *x.shape), np.float32)
    seen = np.isfinite(x)
    for image, channel in zip(inputs, channels, strict=True):
        np.copyto(image, channel, "same_kind", where=seen)
    return inputs


class _Surroundings:
    """The ice within 31 km of each pixel of a box.

    Its `warmth` is the anomaly in fifths of the contrast, so that the same ice looks the same
    under every threshold.
    """

    def __init__(self, survey: Survey, box: Box, in_thresholds: bool) -> None:
        down, across = survey.sizes.within(box).reach(TEXTURE_SIDE)
        top, left = int(down.max()) + 2, int(across.max()) + 2
        around, self.inner = grow_box(box, top, left), (slice(top, -top), slice(left, -left))
        anomaly = cut(survey.anomaly, around)
        if in_thresholds:
            unit = cut(survey.threshold, around)
        else:
            unit = CONTRAST.threshold(cut(survey.temperature, around) - anomaly)
        self.warmth = (anomaly / unit).clip(-2, 8)
        shape = self.warmth[self.inner].shape
        self.down, self.across = (np.broadcast_to(reach, shape).copy() for reach in (down, across))
        self.sums = np.zeros((len(anomaly) + 1, anomaly.shape[1] + 1, 2))
        self.jump = _near_jump(survey, around)
        self.bumps_down, self.bumps_across = self.curvatures(1)

    def curvatures(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        down = np.where(self.jump, np.float32(np.nan), _curvature(self.warmth, step))
        return down, _curvature(self.warmth.T, step).T

    def mean(self, image: np.ndarray) -> np.ndarray:
        out = np.empty(self.down.shape, np.float32)
        _box_mean(np.ascontiguousarray(image, np.float32), self.down, self.across, self.sums, out)
        return out

    def texture(self) -> list[np.ndarray]:
        """Means which hint at how much of the leads is finer than a pixel."""
        mean, warmth = self.mean, self.warmth
        swells_down, swells_across = self.curvatures(2)
        mean_down, mean_across = mean(self.bumps_down), mean(self.bumps_across)
        bumps = self.bumps_down + self.bumps_across
        return [
            4 * np.sqrt(mean_down + mean_across) - 1.5,
            # How sharp the leads are, which tells a blurring sensor from a plain average.
            (8 * mean_down / (mean(swells_down) + 1e-3) - 4.5).clip(-3, 3),
            (8 * mean_across / (mean(swells_across) + 1e-3) - 4.5).clip(-3, 3),
            mean(np.log(bumps + 0.003) + 2.5),  # the smoothest ice, and the noise
            4 * np.sqrt(mean(np.clip(2 * warmth - 1.5, 0, 1))) - 1,  # the share that is lead
            6 * mean(np.minimum(np.abs(warmth), 0.7)) - 1.2,  # the ice's roughness
            3 * mean(warmth.clip(-1, 3)),
        ]

    def kind_of_leads(self) -> list[np.ndarray]:
        """What tells narrow, hot leads from broad, lukewarm ones."""
        warm = self.warmth.clip(0, 6)
        squares = warm * warm
        weight = self.mean(squares) + 0.003
        own = self.warmth[self.inner]
        return [
            own / 2,
            np.tanh(3 * own),
            self.mean(squares * warm) / weight - 1.5,  # how warm the warmest ice is
            5 * self.mean((self.bumps_down + self.bumps_across) * warm) / weight - 2,  # how narrow
        ]


def _curvature(x: np.ndarray, step: int) -> np.ndarray:
    """How far each pixel stands from the mean of those `step` rows above and below it."""
    out = np.full_like(x, np.nan)
    out[step:-step] = np.abs(2 * x[step:-step] - x[: -2 * step] - x[2 * step :]) / 4
    return out


def _near_jump(survey: Survey, box: Box) -> np.ndarray | bool:
    """The two rows on each side of a scan's edge, where the scans overlap."""
    if survey.sizes.scan is None:
        return False
    scan = survey.sizes.scan.take(np.arange(box[0].start - 2, box[0].stop + 2), mode="clip")
    at_edge = scan[:-4] != scan[4:]
    return at_edge[:, None] & (overlap(survey.sizes, box) >= LEAST_OVERLAP)


@kernel
def _box_mean(
    image: np.ndarray, down: np.ndarray, across: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    """The mean of the valid values within each pixel's own reach. `image` has a margin.

    `sums` is room for the sums of the values and of their count, from the corner.
    """
    rows, columns = image.shape
    for row in range(rows):
        total, count = 0.0, 0.0
        for column in range(columns):
            if np.isfinite(image[row, column]):
                total, count = total + image[row, column], count + 1
            sums[row + 1, column + 1, 0] = sums[row, column + 1, 0] + total
            sums[row + 1, column + 1, 1] = sums[row, column + 1, 1] + count
    first_row, first_column = (rows - len(out)) // 2, (columns - out.shape[1]) // 2
    for i in range(len(out)):
        for j in range(out.shape[1]):
            # Unsigned indices need no check for counting from the end.
            row, column, high, wide = first_row + i, first_column + j, down[i, j], across[i, j]
            top, bottom = np.uintp(row - high), np.uintp(row + high + 1)
            left, right = np.uintp(column - wide), np.uintp(column + wide + 1)
            total = sums[bottom, right, 0] - sums[bottom, left, 0]
            total -= sums[top, right, 0] - sums[top, left, 0]
            count = sums[bottom, right, 1] - sums[bottom, left, 1]
            count -= sums[top, right, 1] - sums[top, left, 1]
            out[i, j] = total / count if count and abs(total) > 1e-9 else 0.0
