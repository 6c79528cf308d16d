"""One overpass's results, tile by tile: from its imagery, or from the product that `run` made."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepsthf.core.allocator import reuse_freed_memory
from deepsthf.core.images import Box, fold, scale_box, tile_boxes
from deepsthf.errors import InputError
from deepsthf.flux.lead_flux import lead_names
from deepsthf.flux.model import FluxModel
from deepsthf.formats.regular_grid import DIMS, add_positions
from deepsthf.formats.safe_open import reading
from deepsthf.geo.map_axes import footprint
from deepsthf.geo.pixel_area import pixel_sizes
from deepsthf.imagery.reader_protocol import Source, is_simulated
from deepsthf.nn.weights import recorded_weights
from deepsthf.pipeline.scene.prepare import Prepared
from deepsthf.pipeline.settings import Settings
from deepsthf.products.conventions import CHUNK, NATIVE, NATIVE_DIMS
from deepsthf.products.opening import open_stored
from deepsthf.subpixel.methods.deep import ERROR
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.sharpener import Sharpener
from deepsthf.variables import LEAD_SHARE, Level, names_where

SCENE_PRODUCT = "scene_product"


class OverpassTile(NamedTuple):
    """A box of the sensor's pixels, and its leads."""

    box: Box
    seen: np.ndarray
    has_lead: np.ndarray
    shares: np.ndarray  # how much of each subpixel is lead, as (pixels that have a lead, subpixels)
    values: Mapping[str, np.ndarray]  # by name, each likewise, or for groups of the subpixels


@dataclass(frozen=True)
class Look:
    scene: xr.Dataset  # in memory, at the sensor's resolution
    wanted: np.ndarray  # at least the pixels that were seen
    weight: Callable[[Box], np.ndarray]  # of each pixel, among other looks at its ground
    tiles: Iterator[OverpassTile]


def of_imagery(prepared: Prepared, in_groups: bool) -> Look:
    """`in_groups` gives the values of a few groups of each pixel's subpixels, which costs less."""

    def tiles() -> Iterator[OverpassTile]:
        for box in prepared.boxes:
            reuse_freed_memory()
            fine = prepared.sharpener.tile(prepared.survey, box, leads_only=True)
            share, temperature = lead_names(fine.variables, prepared.model)
            shares = fine.variables[share][fine.leads]
            if in_groups and prepared.factor > 1:
                fine = fine.grouped(share, temperature)
            values = dict(prepared.with_flux(box, fine).values)
            if ERROR in fine.variables:
                errors = fine.variables[ERROR][fine.leads]
                values[ERROR] = np.broadcast_to(errors, values[LEAD_SHARE].shape)
            yield OverpassTile(box, prepared.has_flux(box), fine.has_lead, shares, values)

    def weight(box: Box) -> np.ndarray:
        return prepared.sharpener.look_weight(prepared.survey, box)

    return Look(prepared.scene, np.isfinite(prepared.survey.anomaly), weight, tiles())


def of_product(path: Path, settings: Settings) -> Look:
    stored = open_stored(path)
    with reading(path):
        scene = native_scene(stored).compute(scheduler="synchronous")
    shape = scene["latitude"].shape
    wanted = np.isfinite(scene.get("measured_temperature", scene["latitude"]).values)
    blank = np.broadcast_to(np.float32(0), shape)
    survey = Survey(blank, blank, blank, pixel_sizes(scene, DIMS, lazy=False)[0, 0])
    rule = stored.attrs.get("lead_rule", "scene")
    recorded = [weights.reference for weights in recorded_weights(stored.attrs.get("weights", ""))]
    sharpener = Sharpener.create(
        stored.attrs["lead_method"], recorded or settings.weights, "cpu", rule
    )
    tiles = _stored_tiles(stored, scene, wanted, path)
    return Look(scene, wanted, lambda box: sharpener.look_weight(survey, box), tiles)


def native_scene(stored: xr.Dataset) -> xr.Dataset:
    """What a product keeps at the sensor's resolution, with its positions."""
    factor = stored.attrs["subpixel_factor"]
    names = {key: key.removeprefix(NATIVE) for key in map(str, stored) if key.startswith(NATIVE)}
    scene = stored[list(names)].rename_vars(names)
    scene = scene.rename_dims({new: dim for dim, new in NATIVE_DIMS.items()})
    if "pixel_size" in scene.attrs:
        scene = scene.assign_attrs(pixel_size=scene.attrs["pixel_size"] * factor)
    if "latitude" in scene:
        return scene.set_coords(
            [name for name in ("latitude", "longitude", "scan") if name in scene]
        )
    for dim in (dim for dim in DIMS if dim in stored.coords):
        centres = stored[dim].values.reshape(-1, factor).mean(1)
        scene = scene.assign_coords({dim: (dim, centres, stored[dim].attrs)})
    return add_positions(scene)


def stored_flags(path: Path) -> np.ndarray:
    """A product's `quality_flag`, at one subpixel of each of the sensor's pixels."""
    stored = open_stored(path)
    step = stored.attrs["subpixel_factor"]
    with reading(path):
        return np.asarray(
            stored["quality_flag"].data[::step, ::step].compute(scheduler="synchronous")
        )


def _stored_tiles(
    stored: xr.Dataset, scene: xr.Dataset, wanted: np.ndarray, path: Path
) -> Iterator[OverpassTile]:
    factor = stored.attrs["subpixel_factor"]
    share = "lead_mask" if stored.attrs.get("flux_weighting") == "mask" else "lead_probability"
    layers = names_where(lambda entry: entry.in_cube and entry.level is Level.SUBPIXEL, stored)
    sources = {LEAD_SHARE: share} | {name: name for name in (*layers, "quality_flag")}
    if "lead_net_heat_flux" in stored:
        sources["lead_temperature"] = lead_names(stored, FluxModel.recorded(stored.attrs))[1]
    for box in tile_boxes(wanted.shape, CHUNK // factor):
        if not wanted[box].any():
            continue
        with reading(path):
            images = {
                name: stored[key].data[scale_box(box, factor)].compute(scheduler="synchronous")
                for name, key in sources.items()
            }
        blocks = {
            k: image[..., None] if factor == 1 else fold(image) for k, image in images.items()
        }
        seen = np.isfinite(blocks["lead_heat_flux"]).all(-1)
        has_lead = seen & blocks[LEAD_SHARE].any(-1)
        if ERROR in scene:
            errors = scene[ERROR].values[box][..., None]
            blocks[ERROR] = np.broadcast_to(errors, blocks[LEAD_SHARE].shape)
        values = {name: block[has_lead] for name, block in blocks.items()}
        yield OverpassTile(box, seen, has_lead, values[LEAD_SHARE], values)


def as_overpass(source: Source) -> Source:
    """A scene product, dated and named as its imagery would be, which is preferred to it."""
    stored, name = open_stored(source.path), source.path.name
    if "subpixel_factor" not in stored.attrs:
        raise InputError(f"{name} is an export. Give the Zarr product of run, made without grid=.")
    scene = native_scene(stored)
    if "latitude" not in scene.coords:
        raise InputError(f"{name} has no CRS, so it cannot be gridded. Georeference its input.")
    is_swath = "scan" in scene.coords
    platform = scene.attrs["platform"] if is_swath else f"raster at {footprint(scene, DIMS)}"
    time: Any = stored["time"].values[()] if "time" in stored.coords else None
    if time is None:
        raise InputError(f"{name} records no time. Make it again with time=.")
    traits = replace(source.traits, rank=-1)
    return Source(source.path, traits, platform, time, (), is_simulated(scene.attrs))
