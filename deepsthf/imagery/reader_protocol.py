"""What a sensor's module declares: how its files are told, and what each kind of them gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.imagery.masks import Masks

SIMULATED = "Simulated by deepsthf: not an observation."
SIMULATED_ATTRS = {"simulated": "yes", "comment": SIMULATED}  # what marks simulated data


def is_simulated(attrs: Mapping[Any, Any]) -> bool:
    """Whether data are simulated. Files from before the attribute have only the comment."""
    return str(attrs.get("simulated")) == "yes" or SIMULATED in str(attrs.get("comment"))


@dataclass(frozen=True)
class Request:
    """The options of `open_scene` that a reader may need."""

    masks: Masks = field(default_factory=Masks)
    time: xr.Variable | None = None
    variable: str | None = None
    units: str | None = None
    pixel_size: float | None = None
    destripe: bool = True
    landsat_pixel_size: float | None = None


@dataclass(frozen=True)
class Companion:
    """A kind of file that goes with an image, such as its geolocation."""

    kind: str
    name: Callable[["Source"], str]  # from the image, a pattern for this file's name beside it
    name_says_platform: bool = False  # if not, a match may be another satellite's file
    coarser: int = 1  # the image's pixels along a side of one of this file's


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of file. One that cannot be opened is only a companion."""

    name: str
    open: Callable[[Sequence["Source"], Request], xr.Dataset] | None = None  # images come first
    companions: tuple[Companion, ...] = ()
    # Those of `open_scene` that the reader honours. Each must honour bbox; time is set for it.
    options: tuple[str, ...] = ("land_mask",)
    several_files: bool = False  # whether one scene may be spread over several
    thermal: bool = True
    overpass: bool = False  # whether it is a scanner's swath, which `daily` can grid
    accompanies: bool = False  # whether it is an image that may also be a finer one's companion
    gives_band: bool = False  # an 11 micrometre image for the U-Net
    look: str = ""  # files of one minute, platform and look are copies, of which `daily` takes one
    rank: int = 0  # among copies, the highest is preferred


@dataclass(frozen=True)
class Source:
    """A file, and what its header says."""

    path: Path
    traits: Kind
    platform: str = ""
    time: np.datetime64 | None = None
    shape: tuple[int, ...] = ()
    simulated: bool = False
    sensor: "Sensor | None" = field(default=None, compare=False)  # `identify` fills this in

    @property
    def kind(self) -> str:
        return self.traits.name

    @property
    def is_companion(self) -> bool:
        return self.traits.open is None

    def __str__(self) -> str:
        return f"{self.path.name} ({self.platform} {str(self.time)[:16]}, {self.shape[0]} rows)"


@dataclass(frozen=True)
class OwnUNet:
    """A sensor's shipped U-Net, and how the simulator imitates the sensor to train it."""

    weights: str
    blur: tuple[float, float]  # the range of its standard deviation, in pixels of 1 km
    most_noise: float  # K
    most_growth: float | None = None  # of a pixel's width, from nadir to the swath's edge


@dataclass(frozen=True)
class Sensor:
    """The one record of a sensor."""

    # Is given a file and its container, and returns None for another sensor's file.
    recognise: Callable[[Path, str], Source | None]
    products: str  # the thermal ones, as advice to someone who gave another file
    names: str = ""  # a pattern for names that `daily` must look at, and report if unreadable
    name: str = ""  # as a scene's attribute `sensor` gives it
    unet: OwnUNet | None = None
    scans: bool = False  # whether its pixels are blurred as a scanner's are, even once on a map


def names_of(sources: Sequence[Source]) -> str:
    return ", ".join(source.path.name for source in sources)


def simulated_attrs(sources: Sequence[Source]) -> dict[str, str]:
    """What marks a scene as simulated, if any of its files is."""
    return SIMULATED_ATTRS if any(source.simulated for source in sources) else {}
