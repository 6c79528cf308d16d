"""Lead maps by the U-Net, which needs no cloud mask."""

from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths, as_paths
from deepsthf.core.images import Box
from deepsthf.core.measures import SCORE
from deepsthf.errors import warn
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.geo.surroundings import Margin, wider
from deepsthf.imagery.sensors import unet_of, unet_sensor
from deepsthf.inputs.lookup import (
    add_results,
    as_image,
    find,
    image_dims,
    possible,
    quality,
    require,
)
from deepsthf.leads.detect import without_leads
from deepsthf.leads.unet.tiles import MARGIN, STRIDE
from deepsthf.nn.precision import FULL
from deepsthf.nn.weights import Weights, find_weights, release_named, shipped
from deepsthf.tiling.tiles import by_tile
from deepsthf.variables import Flag

_NOT_PACK = int(Flag.LAND | Flag.OUTSIDE_REGION | Flag.OUTSIDE_PACK)


def unet_weights(sensor: str | None, given: Paths | None = None) -> Weights:
    """The `given` weights, else the U-Net of the sensor of this name, else the default U-Net."""
    release = release_named(given)
    if as_paths(given) and not release:
        return find_weights(["unet"], given)[0]
    return shipped(unet_of(sensor).weights, release)


def roc_threshold(weights: Weights) -> float:
    """The score that gave 10 % false positives when the weights were validated."""
    return float(weights.validation["threshold"])


def unet_input(ds: xr.Dataset) -> xr.DataArray:
    """The 11 micrometre image over the pack, with its cloud and its high zenith angles."""
    image = find(ds, "brightness_temperature")
    image = require(ds, "surface_temperature") if image is None else image
    usable = possible(image, "brightness_temperature") & ((quality(ds) & _NOT_PACK) == 0)
    return as_image(image.where(usable).astype(np.float32).rename("brightness_temperature"))


def check_pixel_size(size: float | None, fix: str) -> None:
    if size is not None and not 700 <= size <= 1500:
        warn(f"The pixels are {size:.0f} m, and the U-Net was trained on 1 km. {fix}")


def lead_score(
    image: Any, weights: Weights, device: str, precision: str = FULL, wanted: Box | None = None
) -> Any:
    """Scores of a NumPy or Dask image. With a `wanted` box, only its tiles are scored."""
    from deepsthf.leads.unet.network import score_tile

    def score(box: Box, whole: np.ndarray) -> tuple[np.ndarray]:
        pairs = zip(box, wanted or box, strict=True)
        if any(own.stop <= other.start or other.stop <= own.start for own, other in pairs):
            return (np.full_like(whole[box], np.nan),)
        return score_tile(box, whole, weights, device, precision)

    return by_tile(score, image.shape, [image], [np.float32], tile=STRIDE)[0]


def detect_with_unet(
    ds: xr.Dataset, given: Paths | None, device: str, threshold: float | str | None
) -> xr.Dataset:
    # Each tile is scaled by its own range, so a box is scored in the whole image's tiles.
    wide = wider(ds, Margin(pixels=MARGIN, block_pixels=STRIDE), unet_input)
    weights, image = unet_weights(unet_sensor(ds), given), wide.own
    threshold = roc_threshold(weights) if threshold is None else SCORE.read("threshold", threshold)
    check_pixel_size(nominal_size(ds, image_dims(image)), "`deepsthf daily` grids them first.")
    score = wide.cut(lead_score(wide.image.data, weights, device, wanted=wide.box))
    results = {"lead_score": score, "lead_mask": (score > threshold).astype(np.uint8)}
    # The score is not a calibrated probability, so the mask is what weighs the flux.
    results["lead_probability"] = results["lead_mask"].astype(np.float32).where(score.notnull())
    attrs = {"lead_method": "unet", "weights": str(weights), "lead_score_threshold": threshold}
    return add_results(without_leads(ds), "detect_leads(unet)", results, **attrs)
