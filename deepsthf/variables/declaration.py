"""The record of one variable. Every engine, average, writer and figure goes by it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np


class Level(Enum):
    """How finely a scene holds a variable."""

    PIXEL = auto()  # one value for each pixel of the sensor; a product calls it native_*
    SUBPIXEL = auto()  # 100 m


class Mean(Enum):
    """How many values become one, over a cell, a region or a period."""

    SEEN_AREA = auto()  # over all that was seen, where it has no gaps; times that area, a total
    LEAD_AREA = auto()  # over the leads
    WHERE_DEFINED = auto()  # over the seen ground on which it is a number
    NEAREST = auto()  # a class or a width, of which a mean would be none
    SUM = auto()  # a count: summed over time, and the nearest cell's on another grid
    MAXIMUM = auto()  # a day's highest, which no longer period keeps
    SIZE = auto()  # of the pixel or cell itself, which each grid works out anew


class InCube(Enum):
    """Which daily cubes have a variable."""

    ALWAYS = auto()
    ANCHORED = auto()
    WITH_BALANCE = auto()
    WITH_UNET = auto()
    FILLED = auto()  # only those that `fill` returns


@dataclass(frozen=True)
class Packing:
    """How an image is stored: as `dtype`, in steps of `scale` from `offset`."""

    dtype: Any = np.float32
    scale: float | None = None
    offset: float = 0.0

    @property
    def fill(self) -> Any:
        """The stored value of a gap. Masks and flags have none, so that they open as integers."""
        if self.scale is not None:
            return np.iinfo(self.dtype).min
        return np.nan if np.dtype(self.dtype).kind == "f" else None

    @property
    def opened(self) -> Any:
        """The type of the values once they are read, which is also their type in a cube."""
        return self.dtype if self.fill is None else np.float32


@dataclass(frozen=True)
class Colours:
    """How a variable's map is drawn."""

    cmap: str = "viridis"
    title: str = ""  # by default its name, in words
    is_sparse: bool = False  # mostly zero, so the colours' range is taken from the leads
    is_share: bool = False  # drawn from 0 to 1


@dataclass(frozen=True)
class Variable:
    units: str | None
    long_name: str
    standard_name: str | None = None
    aliases: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None  # what is physically possible, in `units`
    is_difference: bool = False  # of two temperatures
    is_weather: bool = False

    level: Level | None = None  # None if no scene product has it
    derived_from: tuple[str, ...] = ()
    # Gives it from the arrays of `derived_from`. Without one, a step of `flux/steps.py` does.
    formula: Callable[..., Any] | None = None
    parts: tuple[str, ...] = ()  # the variables that add up to it, also as they are stored

    mean: Mean = Mean.WHERE_DEFINED
    stays_sharp: bool = False  # on cells of about a pixel's size, the nearest pixel is taken
    on_request: bool = False  # `to_grid` leaves it out unless it is asked for

    stored: Packing = Packing()
    in_scene: bool = True  # False if only a cube has it
    in_cube: InCube | None = None
    for_filling: bool = False  # a cube keeps it for `fill`; summaries and composites leave it out
    total: str | None = None  # the name of a cube's daily sum of it, times area
    cell_methods: str = "area: mean time: mean"  # CF's, in a cube

    colours: Colours = Colours()

    @property
    def is_averaged(self) -> bool:
        return self.mean in (Mean.SEEN_AREA, Mean.LEAD_AREA, Mean.WHERE_DEFINED)

    @property
    def off_leads(self) -> float:
        """What a quantity of the leads is on the ice between them."""
        return 0.0 if self.mean is Mean.SEEN_AREA or self.stored.fill is None else np.nan
