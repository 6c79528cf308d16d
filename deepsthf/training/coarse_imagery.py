"""Thermal imagery that is coarser than 100 m, made fit to stand in for a 100 m scene."""

from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.images import bounding_box
from deepsthf.errors import warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.imagery.identify import Source
from deepsthf.imagery.open_scene import open_scene, options_not_taken
from deepsthf.inputs.lookup import seen_temperature
from deepsthf.leads.rule import OPEN_WATER
from deepsthf.pipeline.scene.prepare import load
from deepsthf.temperature.background import background
from deepsthf.variables import weather_names

COARSEST = 200.0  # m: an image with larger pixels is no 100 m scene
_TOO_COARSE = 2500.0  # m
_NEAR_NADIR = 30.0  # degrees; further out, scans overlap and show each lead twice
_LEAST_CONTRAST = 3.0  # K between the background and open water


def near_nadir(overpass: Source, options: dict[str, Any]) -> xr.Dataset:
    """The middle of a swath, in memory. Its pixels are nearly square, and none overlap."""
    if "max_zenith" not in options_not_taken(overpass.path):
        options = options | {"max_zenith": _NEAR_NADIR}
    scene = load(open_scene(overpass.path, **options), overpass.path)
    box = bounding_box(np.isfinite(seen_temperature(scene)[0].values))
    scene = scene.drop_vars("scan", errors="ignore")
    return scene if box is None else scene.isel(dict(zip(DIMS, box, strict=True)))


def frozen_sea(scene: xr.Dataset, temperature: np.ndarray, name: str) -> np.ndarray:
    """The temperature (K), with gaps on the open ocean and on melting ice, which show no leads."""
    size = nominal_size(scene, DIMS) or 1000.0
    if size > _TOO_COARSE:
        warn(f"{name} has pixels of {size:.0f} m, which show too few leads to stand in for 100 m.")
    if scene.attrs.get("cloud_mask", "none") == "none":
        warn(
            f"{name} has no cloud mask, so any cloud in it counts as ice. Look at it, and set "
            "cloudy pixels to NaN."
        )
    if not np.isfinite(temperature).any():
        return temperature
    level = background(temperature, PixelSizes.uniform(size, size))
    is_frozen = (level < OPEN_WATER - _LEAST_CONTRAST) & (temperature < OPEN_WATER + 3)
    return np.where(is_frozen, temperature, np.float32(np.nan))


def as_kilometres(coarse: xr.Dataset) -> xr.Dataset:
    """A tenfold average with its weather, as if its pixels were 1 km. It has no place any more."""
    names = ["surface_temperature", *(name for name in weather_names() if name in coarse)]
    fields = coarse[names]
    return fields.drop_vars(list(fields.coords)).drop_attrs(deep=False).assign_attrs(pixel_size=1e3)
