"""What a sharpening method declares. A method overrides only what is different about it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from deepsthf.core.files import Paths
from deepsthf.core.images import FACTOR, Box
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import CONTRAST, SCENE, Rule
from deepsthf.nn.precision import FULL
from deepsthf.nn.weights import Weights, find_weights
from deepsthf.subpixel.choose_weights import lender_of_errors, total_error, trained_rule
from deepsthf.subpixel.mask_cut import EVEN
from deepsthf.subpixel.scene_scales import Scales, scene_scales
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.window import Window
from deepsthf.temperature.background import KILOMETRE, as_in_papers, background

Fields = dict[str, np.ndarray]  # by variable: (pixels, subpixels), or (pixels, 1)
FINE_VARIABLES = ("surface_temperature", "lead_probability", "lead_mask")


@dataclass(frozen=True)
class Method(ABC):
    """A method, with the lead rule and the networks that it was chosen with."""

    rule: Rule
    weights: tuple[Weights, ...] = ()
    device: str = "auto"
    precision: str = FULL

    name: ClassVar[str]  # as `method=` gives it
    described: ClassVar[str] = "by a method of the user's"  # ends "Leads were mapped ..."
    kinds: ClassVar[tuple[str, ...]] = ()  # of the weights that it needs
    factor: ClassVar[int] = FACTOR  # subpixels along a pixel's side
    any_pixel_size: ClassVar[bool] = False  # if not, the method is made for 1 km
    context: ClassVar[float] = 0.0  # m that it looks at beyond its halo
    may_use_bfloat16: ClassVar[bool] = False

    @classmethod
    def choose(cls, given: Paths | None, asked: Rule | None) -> "Method":
        """The method with the `given` weights. The default rule is the one they were trained on."""
        weights = find_weights(cls.kinds, given)
        default = (trained_rule(weights[-1]) or CONTRAST) if weights else SCENE
        return cls(asked or default, weights)

    @property
    @abstractmethod
    def halo(self) -> int:
        """Pixels of context that a tile needs on each side."""

    @abstractmethod
    def predict(self, survey: Survey, window: Window, leads_only: bool) -> Fields:
        """Every variable but the mask, for the window's wanted pixels."""

    @property
    def fine_variables(self) -> tuple[str, ...]:
        """The variables that have a value for each subpixel."""
        return FINE_VARIABLES

    @property
    def pixel_variables(self) -> tuple[str, ...]:
        """The variables that have one value for each of the input's pixels."""
        return ()

    def scene_anomaly(
        self, temperature: np.ndarray, sizes: PixelSizes
    ) -> tuple[np.ndarray, Scales]:
        """The anomaly (K) and its scales, where one threshold serves the whole scene."""
        anomaly = temperature - background(temperature, as_in_papers(sizes))
        return anomaly, scene_scales(anomaly)

    def check(self, survey: Survey) -> None:  # noqa: B027
        """Warn of a scene that the method was not made for."""

    def may_hold_leads(self, survey: Survey, box: Box) -> np.ndarray | bool:
        """The pixels of a box in which the method can find a lead at all."""
        return True

    def mask_cut(self, survey: Survey) -> float:
        """The probability over which a subpixel goes in the lead mask."""
        return EVEN

    def look_weight(self, sizes: PixelSizes) -> np.ndarray:
        """A pixel's weight among other looks at its ground: 1 near nadir, then as 1 / error²."""
        return (total_error(self.validated, KILOMETRE) / total_error(self.validated, sizes)) ** 2

    @property
    def validated(self) -> Weights:
        """The weights whose validation gives the method's error: by default, borrowed ones."""
        return lender_of_errors()
