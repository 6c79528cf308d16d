"""A day of labelled images, whether simulated or the user's."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from deepsthf.core.images import Box

UNLABELLED = -1  # in a mask where 1 is a lead and 0 is ice, so that the highest of several wins


@dataclass(frozen=True)
class DayImage:
    """One image of a day, with the leads that are labelled in it."""

    overpass: str  # images of one overpass count as one detection
    image: np.ndarray  # 11 micrometre brightness temperature (K)
    leads: np.ndarray  # 1, 0 or UNLABELLED
    box: Box  # its place on the day's grid
    clear: np.ndarray | None = None  # where the surface shows, which only a simulation knows


@dataclass(frozen=True)
class Labelled:
    """One sensor's labelled images of one day and place."""

    name: str
    day: str
    sensor: str
    looks: list[DayImage]
    grid: xr.Dataset | None = None  # its coordinates
    simulated: bool = False

    def highest(self, images: Iterable[np.ndarray], gap: float = np.nan) -> np.ndarray:
        """The highest of one image for each look, on the day's grid, and `gap` where none is."""
        shape = [max(look.box[axis].stop for look in self.looks) for axis in (0, 1)]
        whole = np.full(shape, gap, np.float32)
        for look, image in zip(self.looks, images, strict=True):
            np.fmax(whole[look.box], image, out=whole[look.box])
        return whole

    def overpasses(self, marks: Sequence[np.ndarray]) -> np.ndarray:
        """In how many overpasses each cell is marked, given one boolean image for each look."""
        count = np.zeros((), np.float32)
        for overpass in {look.overpass for look in self.looks}:
            pairs = zip(self.looks, marks, strict=True)
            own = (mark & (look.overpass == overpass) for look, mark in pairs)
            count = count + self.highest(own, 0)
        return count.astype(np.int16)

    @property
    def leads(self) -> np.ndarray:
        """The day's mask: a cell is lead if any image's mask says so."""
        return self.highest((look.leads for look in self.looks), UNLABELLED).astype(np.int8)
