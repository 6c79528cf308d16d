"""What a worker does with one overpass of a daily cube.

Results go to the store, never through the scheduler, so memory does not grow with the day.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from deepsthf.core.progress import silent
from deepsthf.errors import DeepSTHFError, OutsideRegion, collect_warnings
from deepsthf.formats.containers import zarr_attributes
from deepsthf.formats.raster import closing_files, open_any
from deepsthf.gridding.accumulate import AREA, Canvas
from deepsthf.imagery.companions import assemble
from deepsthf.imagery.concentration_files import open_pack
from deepsthf.imagery.ice_pack import keep_pack
from deepsthf.imagery.identify import Source
from deepsthf.imagery.open_scene import open_sources
from deepsthf.imagery.raster import RASTER
from deepsthf.imagery.reader_protocol import Request, is_simulated
from deepsthf.imagery.sensors import unet_sensor
from deepsthf.imagery.swath import STAND_IN
from deepsthf.nn.precision import ATTRIBUTE, FULL, OutOfDeviceMemory, pick_precision
from deepsthf.pipeline.cube import fingerprints, for_filling
from deepsthf.pipeline.cube.agenda import Entry
from deepsthf.pipeline.cube.canvases import canvas_under, swept_ground, unet_margin, unet_scores
from deepsthf.pipeline.cube.conditions import WeatherValues
from deepsthf.pipeline.cube.for_filling import GROUND, IN_PACK
from deepsthf.pipeline.cube.grid_leads import add_leads, spreads_pixels
from deepsthf.pipeline.cube.overpass_tiles import (
    SCENE_PRODUCT,
    Look,
    of_imagery,
    of_product,
    stored_flags,
)
from deepsthf.pipeline.cube.pieces import OverpassPiece
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.pipeline.cube.twins import Image
from deepsthf.pipeline.cube.workers import check_store, with_own_device
from deepsthf.pipeline.scene.prepare import load, prepare
from deepsthf.pipeline.scene.run import write_product
from deepsthf.products.cube.chunks import WEIGHT
from deepsthf.products.cube.layers import cube_terms, from_scenes
from deepsthf.products.cube.ledger import UNKNOWN, Ingredient, OverpassRecord
from deepsthf.subpixel.sharpener import RECORDS
from deepsthf.variables import Level

FLUX = "flux"  # the kind of a piece. GROUND is another, and the U-Net's are named by their sensor.


@dataclass
class Outcome:
    record: OverpassRecord | None = None  # for the ledger, if an image was used
    is_simulated: bool = False
    precisions: set[str] = field(default_factory=set)  # in which its networks ran
    pieces: list[tuple[str, str]] = field(default_factory=list)  # chunk, and key in the store
    failures: dict[str, str] = field(default_factory=dict)  # the reason, by path
    off_grid: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


Canvases = dict[str, Canvas | None]  # by kind of piece


def grid_overpass(entry: Entry, plan: Plan, folder: str) -> Outcome:
    """Bad input is reported in the outcome. A fault of the store or the GPU is raised."""
    check_store(plan)
    has_imagery = entry.images[0].kind != SCENE_PRODUCT
    if has_imagery and (plan.unets or RECORDS[plan.settings.method or "deep"].kinds):
        plan = with_own_device(plan)
    outcome = Outcome()
    for image, companions in zip(entry.images, entry.companions, strict=True):
        try:
            with closing_files(), collect_warnings() as outcome.warnings:
                if image.kind == SCENE_PRODUCT:
                    canvases, outcome.record, outcome.is_simulated = _from_product(image, plan)
                else:
                    found = _from_imagery(image, companions, plan)
                    canvases, outcome.record, outcome.is_simulated = found
        except OutsideRegion:
            outcome.off_grid.append(str(image.path))
            continue
        except OutOfDeviceMemory:
            raise
        except DeepSTHFError as error:
            outcome.failures[str(image.path)] = str(error)
            continue
        for kind, canvas in canvases.items():
            outcome.pieces += _pieces(plan, folder, kind, canvas) if canvas else []
        kinds = {kind for kind, canvas in canvases.items() if canvas}
        outcome.precisions = _precisions(image.source, kinds, plan)
        break
    return outcome


def _precisions(image: Source, kinds: set[str], plan: Plan) -> set[str]:
    """Workers may differ in their hardware, so each reports its own."""
    settings = plan.settings
    if image.kind == SCENE_PRODUCT:
        return {zarr_attributes(image.path).get(ATTRIBUTE, FULL)} - {"none"}
    found = {settings.sharpener().record()[ATTRIBUTE]} if FLUX in kinds else set()
    if kinds - {FLUX, GROUND}:
        found.add(pick_precision(settings.precision, settings.device))
    return found - {"none"}


def _from_product(image: Image, plan: Plan) -> tuple[Canvases, OverpassRecord, bool]:
    """The canvases, the ledger's record, and whether the overpass is a simulation."""
    look, attrs = of_product(image.path, plan.settings), zarr_attributes(image.path)
    canvases: Canvases = {FLUX: _summed(look, plan, image.source.time)}
    if IN_PACK in plan.images:
        canvases[GROUND] = swept_ground(look.scene, stored_flags(image.path), plan)
    _check_on_grid(look.scene, canvases, plan)
    record = image.record()
    record.cloud_mask = attrs.get("cloud_mask", UNKNOWN)
    record.is_brightness = STAND_IN in attrs.get("temperature_source", "")
    if "weather_source" in attrs:
        record.weather = Ingredient([attrs["weather_source"]])
    if "concentration_source" in attrs:
        record.concentration = Ingredient([attrs["concentration_source"]])
    return canvases, record, image.source.simulated


def _from_imagery(
    image: Image, companions: Sequence[Source], plan: Plan
) -> tuple[Canvases, OverpassRecord, bool]:
    """The canvases, the ledger's record, and whether the overpass is a simulation."""
    source, traits = image.source, image.source.traits
    assert source.time is not None
    companions = assemble(source, companions).companions
    scene = open_sources([source, *companions], Request(plan.masks))
    pack = (
        open_pack(plan.concentration, source.time, plan.settings.pack)
        if plan.concentration
        else None
    )
    margins = [plan.settings.sharpener().margin]
    margins += [unet_margin(plan)] if plan.unets and traits.gives_band else []
    scene = load(keep_pack(scene, pack) if pack else scene, image.path, *margins)
    canvases: Canvases = {FLUX: _flux(scene, plan, source.time)}
    if IN_PACK in plan.images:
        canvases[GROUND] = swept_ground(scene, scene["quality_flag"].values, plan)
    if plan.unets and traits.gives_band:
        sensor = unet_sensor(scene)
        canvases[sensor or "other"] = unet_scores(scene, plan.unets[sensor], plan)
    _check_on_grid(scene, canvases, plan)
    record = image.record()
    record.companions = [fingerprints.file_record(companion) for companion in companions]
    record.cloud_mask = scene.attrs.get("cloud_mask", UNKNOWN)
    record.is_brightness = STAND_IN in scene.attrs.get("temperature_source", "")
    if canvases[FLUX]:
        record.weather = Ingredient([], WeatherValues(plan).at(source.time) or "")
    if pack:
        record.concentration = Ingredient([], fingerprints.of_values(pack.values))
    attrs = open_any(image.path).attrs if image.kind == RASTER.name else scene.attrs
    return canvases, record, is_simulated(attrs)


def _check_on_grid(scene: xr.Dataset, canvases: Canvases, plan: Plan) -> None:
    """An overpass that saw only cloud belongs to its day. One that lies elsewhere does not."""
    if any(canvases.values()):
        return
    assert plan.masks.region is not None
    latitude, longitude = scene["latitude"].values, scene["longitude"].values
    inside = plan.masks.region.contains(latitude, longitude)
    if not inside.any() or plan.grid.around(latitude[inside], longitude[inside], 0) is None:
        raise OutsideRegion("The overpass misses the cube.")


def _flux(scene: xr.Dataset, plan: Plan, time: Any) -> Canvas | None:
    if not scene["surface_temperature"].notnull().any():
        return None
    model = plan.settings.model
    prepared = prepare(scene, plan.weather_near(time), plan.settings, model.needs_direction)
    if not model.needs_fetch:
        return _summed(of_imagery(prepared, spreads_pixels(plan)), plan, time)
    # A fetch needs the whole lead map, which only a product can hold in little memory.
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=1):
        path = Path(folder) / "scene.zarr"
        write_product(prepared, path, model, (), silent)
        return _summed(of_product(path, plan.settings), plan, time)


def _summed(look: Look, plan: Plan, time: Any) -> Canvas | None:
    """In each subcell: the seen area, and that times its weight and each term of the means."""
    scene, region = look.scene, plan.masks.region
    assert region is not None
    wanted = look.wanted & region.contains(scene["latitude"].values, scene["longitude"].values)
    canvas = canvas_under(scene, plan.grid.divided(plan.parts), wanted)
    if canvas is None:
        return None
    names = from_scenes(plan.images, Level.PIXEL)
    # A product of an earlier release lacks some fields, which are then unknown.
    carried, freezing = for_filling.of_pixels(scene, time), for_filling.freezing_of(scene)
    fields = {
        name: np.broadcast_to(carried.get(name, scene.get(name, np.float32(np.nan))), wanted.shape)
        for name in ("cell_area", *names)
    }
    for tile in look.tiles:
        seen = tile.seen & wanted[tile.box]
        seen[tile.has_lead] &= np.isfinite(tile.values["lead_heat_flux"].sum(1))
        if not seen.any():
            continue
        values = {name: image[tile.box][seen] for name, image in fields.items()}
        pixels, area = canvas.pixels(tile.box, seen), np.nan_to_num(values["cell_area"])
        canvas.mark_seen(pixels)
        weights = {AREA: 1, WEIGHT: look.weight(tile.box)[seen]}
        canvas.add(pixels, area, weights | cube_terms(values, names))
        with_lead, known = tile.has_lead[seen], seen[tile.has_lead]
        add_leads(canvas, tile, known, pixels.blocks[with_lead], area[with_lead], plan, freezing)
    return canvas


def _pieces(plan: Plan, folder: str, kind: str, canvas: Canvas) -> Iterator[tuple[str, str]]:
    """Store the parts of a canvas that fall in each tile of the cube."""
    parts = plan.parts if kind == FLUX else 1  # only the flux is kept on subcells
    top, left = canvas.window.offset_in(plan.grid.divided(parts))
    step = plan.parts // parts
    for chunk in plan.chunks():
        for tile, _, (rows, columns) in plan.tiles(chunk):
            box = (
                slice(rows.start // step - top, rows.stop // step - top),
                slice(columns.start // step - left, columns.stop // step - left),
            )
            if piece := OverpassPiece.cut_from(canvas, box):
                plan.store.put(key := f"{folder}~{kind}~{tile}", piece.as_bytes())
                yield chunk, key
