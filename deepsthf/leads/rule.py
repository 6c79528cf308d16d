"""What a lead is: ice up to a thickness, or a pixel that is so much warmer than its background."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from deepsthf.core.measures import Measure
from deepsthf.core.quantities import is_same_kind, number_and_units
from deepsthf.errors import InputError, warn
from deepsthf.geo.surroundings import Margin
from deepsthf.leads.threshold import FLOOR
from deepsthf.temperature.background import MARGIN
from deepsthf.temperature.thick_ice import THICK_ICE_MARGIN
from deepsthf.variables import weather_names

OPEN_WATER = 271.35  # K
RULE_SETTINGS = "lead_rule_settings"  # the attribute with the scheme and ice of a rule by thickness
Threshold = str | float | None  # as users give it
_SHARE = Measure("1", "a share of the contrast, as in '20%'", 0, 0.999, excludes_low=True)
_THICKNESS = Measure("m", "a thickness of ice in metres, or as in '20cm'", 0.02, 0.4)
_KELVINS = Measure(
    "K", "a share as in '20%', 'scene', or kelvins", 0, 100, excludes_low=True, is_difference=True
)


@dataclass(frozen=True)
class Rule:
    """A share of the contrast, kelvins, or metres of ice. With none, the scene's own threshold."""

    share: float | None = None
    kelvins: float | None = None
    thickness: float | None = None

    @classmethod
    def parse(cls, threshold: str | float) -> "Rule":
        if isinstance(threshold, str) and threshold.strip().lower() == "scene":
            return cls()
        try:
            units = number_and_units(threshold, "threshold")[1]
        except InputError as error:
            raise InputError(
                f"threshold is {threshold!r}. Give a thickness, as in '20cm'; a share of "
                "the contrast, as in '20%'; kelvins, as in '2K'; or 'scene'. Write decimals with "
                "a point."
            ) from error
        if units and is_same_kind(units, _SHARE.units):
            return cls(share=_SHARE.read("threshold", threshold))
        if units and is_same_kind(units, _THICKNESS.units):
            return cls(thickness=_THICKNESS.read("threshold", threshold))
        return cls(kelvins=_KELVINS.read("threshold", threshold))

    @classmethod
    def asked(cls, threshold: Threshold) -> "Rule | None":
        """The rule that a user gave, with a warning for a bare number that looks like a share."""
        rule = None if threshold is None else cls.parse(threshold)
        is_small = rule is not None and rule.kelvins is not None and rule.kelvins < FLOOR
        if is_small and not number_and_units(threshold, "threshold")[1]:
            warn(f"threshold is {threshold}, which is taken as kelvins. Write a share like '20%'.")
        return rule

    @classmethod
    def recorded(cls, text: Any) -> "Rule | None":
        """The rule that a result names, or None if its leads were mapped in another way."""
        try:
            return None if text is None else cls.parse(text)
        except InputError:
            return None

    @property
    def follows(self) -> tuple[str, ...]:
        """The inputs that move the threshold if they change everywhere at once."""
        if self.thickness is not None:
            return "surface_temperature", *weather_names()
        return () if self.share is None else ("surface_temperature",)

    @property
    def described(self) -> str:
        """What a lead is, in words."""
        if self.thickness is not None:
            return (
                f"open water or ice no thicker than {self}, by the energy balance under each "
                "pixel's own weather; a polynya is such ice over 10 km wide, and counts as lead too"
            )
        above = "warmer than the median of the 51 km around it by more than"
        if self.share is not None:
            return f"{above} {self} of the difference between that median and open water"
        return f"{above} {self if self.is_local else 'one threshold for the whole scene'}"

    def scaled(self, factor: float) -> "Rule":
        """A local rule whose number is this many times as large."""
        return Rule(*(value and round(value * factor, 6) for value in astuple(self)))

    @property
    def is_local(self) -> bool:
        return self != SCENE

    @property
    def margin(self) -> Margin | None:
        """The ground around a pixel that its anomaly and its threshold depend on.

        The scene's threshold is by definition that of the box, and takes in nothing around it.
        """
        if self.thickness is not None:
            return THICK_ICE_MARGIN
        return MARGIN if self.is_local else None

    def check_needs_no_weather(self) -> None:
        """Refuse a rule by thickness, for a task that has only temperatures."""
        if self.thickness is not None:
            raise InputError(
                f"The threshold {self} needs each pixel's energy balance, which this task does not "
                "have. Pass a share, as in threshold='40%'."
            )

    def threshold(self, background: np.ndarray) -> np.ndarray:
        """The anomaly (K) over which a pixel is a lead, by a share or by kelvins."""
        self.check_needs_no_weather()
        if self.share is None:
            return np.where(np.isnan(background), background, self.kelvins)  # type: ignore[arg-type]
        return np.maximum(self.share * (OPEN_WATER - background), FLOOR)

    def __str__(self) -> str:
        if self.thickness is not None:
            return f"{100 * self.thickness:g}cm"
        if self.share is not None:
            return f"{100 * self.share:g}%"
        return "scene" if self.kelvins is None else f"{self.kelvins:g}K"


SCENE = Rule()
CONTRAST = Rule(share=0.2)
