"""Sharpening a scene that is in memory, and giving its leads their flux, one tile at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from deepsthf.core.allocator import reuse_freed_memory
from deepsthf.core.images import FACTOR, Box, tile_boxes
from deepsthf.flux.by_name import Arrays
from deepsthf.flux.lead_flux import NO_FLUX, lead_names
from deepsthf.flux.model import FluxModel
from deepsthf.flux.steps import FLAG, Ground, Step, possible_steps, run_steps
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.sharpener import TILE, Sharpener
from deepsthf.subpixel.tile_result import Subpixels
from deepsthf.variables import (
    LEAD_SHARE,
)


@dataclass(frozen=True)
class TileFlux:
    """One tile's results."""

    box: Box
    fine: Subpixels
    # The leads' share and temperature, and what the steps give: (pixels with a lead, subpixels).
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Prepared:
    """The scene at its own resolution, and the statistics that its tiles share."""

    scene: xr.Dataset
    survey: Survey
    sharpener: Sharpener
    model: FluxModel

    @property
    def factor(self) -> int:
        return self.sharpener.factor

    @property
    def boxes(self) -> list[Box]:
        return tile_boxes(self.survey.anomaly.shape, TILE * FACTOR // self.factor)

    @cached_property
    def lead_steps(self) -> list[Step]:
        sharpened = *self.sharpener.fine_variables, *self.sharpener.pixel_variables
        present = {LEAD_SHARE, "lead_temperature", *sharpened, *self.scene}
        return possible_steps(self.model, present, [Ground.LEADS])

    @property
    def lead_results(self) -> list[str]:
        """The variables that the steps give for the leads, beside the flag."""
        return [name for step in self.lead_steps for name in step.gives if name != FLAG]

    def tile(self, box: Box) -> TileFlux:
        reuse_freed_memory()
        return self.with_flux(box, self.sharpener.tile(self.survey, box))

    def with_flux(self, box: Box, fine: Subpixels) -> TileFlux:
        """A tile that is sharpened already, with the flux of its leads."""
        sources = zip(
            (LEAD_SHARE, "lead_temperature"), lead_names(fine.variables, self.model), strict=True
        )
        leads = {name: fine.variables[source][fine.leads] for name, source in sources}

        def look_up(name: str) -> np.ndarray:
            if name in leads:
                return leads[name]
            if name in fine.variables:
                return fine.variables[name][fine.leads]
            return self.at(name, box, fine.has_lead)

        def apply(step: Step, inputs: Arrays) -> Arrays:
            results = step.function(inputs).items()
            return {
                name: np.broadcast_to(found, leads[LEAD_SHARE].shape) for name, found in results
            }

        return TileFlux(box, fine, leads | run_steps(self.lead_steps, look_up, apply))

    def at(self, name: str, box: Box, pixels: np.ndarray) -> np.ndarray:
        """A variable of the scene at some of a tile's pixels, to broadcast over their subpixels."""
        values = self.scene[name].values
        return values[box][pixels][:, None] if values.ndim else values

    def has_flux(self, box: Box) -> np.ndarray:
        """The pixels that were seen, and have weather."""
        is_usable = (self.scene["quality_flag"].values[box] & NO_FLUX) == 0
        return is_usable & np.isfinite(self.survey.anomaly[box])
