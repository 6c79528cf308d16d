"""What the tiles of one scene share, at the sensor's resolution."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from deepsthf.core.images import Box, cut
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import OPEN_WATER
from deepsthf.leads.threshold import FLOOR
from deepsthf.subpixel.scene_scales import Scales

_FAINTEST = 0.2  # of the threshold
_NEARBY = 5  # pixels


@dataclass(frozen=True)
class Survey:
    """The images are float32 in kelvins, and NaN where the surface was not seen."""

    temperature: np.ndarray
    anomaly: np.ndarray
    threshold: np.ndarray  # the anomaly over which a pixel is a lead
    sizes: PixelSizes
    scales: Scales | None = None  # of the whole scene; a local rule has none
    wider: "Survey | None" = None  # of the ground that the scene was cut from
    corner: tuple[int, int] = (0, 0)  # where the scene begins in `wider`

    @classmethod
    def by_limit(
        cls, temperature: np.ndarray, background: np.ndarray, limit: np.ndarray, sizes: PixelSizes
    ) -> "Survey":
        """Where a lead is what is warmer than a `limit`. A pixel that has none is a gap."""
        level = np.minimum(background, limit - np.float32(FLOOR))
        temperature = np.where(np.isnan(level), level, temperature)
        return cls(temperature, temperature - level, limit - level, sizes)

    def cut_to(self, box: Box, seen: np.ndarray) -> "Survey":
        """The survey of the `seen` pixels of a box, which keeps the rest as their surroundings."""
        if np.array_equal(seen, np.isfinite(self.temperature)):
            return self
        temperature, anomaly = (
            np.where(seen, image[box], np.float32(np.nan))
            for image in (self.temperature, self.anomaly)
        )
        threshold = np.where(seen, self.threshold[box], np.float32(np.nan))
        corner = box[0].start, box[1].start
        return Survey(temperature, anomaly, threshold, self.sizes.within(box), None, self, corner)

    def changed(self, change: Callable[["Survey"], "Survey"]) -> "Survey":
        """The survey with one change to both the scene and its surroundings."""
        return replace(change(self), wider=self.wider and change(self.wider))

    def kept(self) -> dict[str, np.ndarray]:
        """What a result may keep of the survey, at the sensor's resolution."""
        background = self.temperature - self.anomaly
        return {
            "measured_temperature": self.temperature,
            "background_temperature": background,
            "lead_limit": background + self.threshold,
        }

    def share(self, box: Box) -> np.ndarray:
        """The threshold, as a share of the contrast between the background and open water."""
        contrast = OPEN_WATER - self.temperature[box] + self.anomaly[box]
        return self.threshold[box] / np.maximum(contrast, self.threshold[box])

    def is_broken(self, box: Box, least: float = 0.0) -> np.ndarray:
        """Where a pixel nearby shows a trace of a lead, of at `least` so many kelvins.

        Elsewhere a network only guesses.
        """
        trace = np.maximum(_FAINTEST * cut(self.threshold, box, _NEARBY), np.float32(least))
        warm = cut(self.anomaly, box, _NEARBY) > trace
        return ndimage.maximum_filter(warm, 2 * _NEARBY + 1)[_NEARBY:-_NEARBY, _NEARBY:-_NEARBY]
