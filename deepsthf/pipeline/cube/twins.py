"""Which images show the same overpass, and so must count once.

A scanner's files are twins if they share the minute, the satellite and the ground. Two rasters, or
two products, are twins only if their temperatures are the same too. A product is a twin of the
imagery that it was made from, whatever that is called now.
"""

from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, NotImagery, collect_warnings
from deepsthf.formats.containers import zarr_attributes
from deepsthf.formats.raster import closing_files
from deepsthf.formats.regular_grid import DIMS
from deepsthf.formats.safe_open import reading
from deepsthf.geo.map_axes import footprint
from deepsthf.geo.sphere import Region, wrap
from deepsthf.imagery.companions import belongs
from deepsthf.imagery.identify import identify
from deepsthf.imagery.open_scene import open_sources
from deepsthf.imagery.raster import RASTER
from deepsthf.imagery.reader_protocol import Request, Source
from deepsthf.pipeline.cube import fingerprints
from deepsthf.pipeline.cube.overpass_tiles import SCENE_PRODUCT, as_overpass, native_scene
from deepsthf.products.cube.ledger import OverpassRecord
from deepsthf.products.opening import open_stored
from deepsthf.weather.collocate import scene_time

# Degrees by which reprocessing may move a granule's edges: a scan more or less is 10 km.
_SAME_LATITUDE, _SAME_LONGITUDE = 0.15, 0.7
_SAME_KELVINS = 0.011  # a product stores temperatures in steps of 0.01 K


@dataclass(frozen=True, eq=False)
class Image:
    """A dated file. Its picture and its place are read only when they are asked for."""

    source: Source
    origin: str = ""  # of a product: the files that it was made from
    bbox: str = "none"  # and the box that it was cut to
    lead_power: float | None = None  # and its total

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def kind(self) -> str:
        return self.source.kind

    @property
    def key(self) -> str:
        source = self.source
        return f"{str(source.time)[:16]} {source.platform} {source.traits.look}".strip()

    @cached_property
    def place(self) -> list[float] | None:
        try:
            region = footprint(_scene(self.source), DIMS)
        except InputError:  # the worker reports it
            return None
        return None if region is None else [float(edge) for edge in astuple(region)]

    @cached_property
    def picture(self) -> str:
        if self.source.traits.overpass:
            return ""
        try:
            return fingerprints.of_values(_temperatures(self.source).values)
        except InputError:
            return f"unreadable {self.path}"

    @property
    def is_blank(self) -> bool:
        return bool(_temperatures(self.source).isnull().all())

    def record(self) -> OverpassRecord:
        file = fingerprints.file_record(self.source)
        found = self.picture, self.place, self.origin, self.bbox, self.lead_power
        return OverpassRecord(file, *found)


@dataclass(frozen=True)
class StoredImage:
    """An overpass of the cube, to compare an `Image` with."""

    key: str
    path: Path
    kind: str
    origin: str
    picture: str
    place: list[float] | None

    @classmethod
    def of(cls, key: str, record: OverpassRecord) -> "StoredImage":
        file, shared_key = record.image, key.partition(" #")[0]
        path = Path(file.path)
        return cls(shared_key, path, file.kind, record.origin, record.picture, record.place)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def source(self) -> Source:
        """The file as it is now. If it is gone, that is an InputError."""
        return identify(self.path)


def _scene(source: Source) -> xr.Dataset:
    with collect_warnings():  # they are given when it is gridded
        if source.kind == SCENE_PRODUCT:
            return native_scene(open_stored(source.path))
        return open_sources([source], Request())


def _temperatures(source: Source) -> xr.DataArray:
    scene = _scene(source)
    names = ("measured_temperature", "surface_temperature", "latitude")
    with collect_warnings(), reading(source.path):
        image = next(scene[name] for name in names if name in scene)
        return image.reset_coords(drop=True).compute(scheduler="synchronous")


@closing_files()
def as_image(source: Source) -> Image:
    name = source.path.name
    if source.kind == SCENE_PRODUCT:
        attrs = zarr_attributes(source.path)
        origin, bbox = str(attrs.get("source", "")), attrs.get("bbox", "none")
        return Image(as_overpass(source), origin, bbox, attrs.get("total_lead_power"))
    if source.kind == RASTER.name:
        scene = _scene(source)
        if "surface_temperature" not in scene or set(scene.surface_temperature.dims) != set(DIMS):
            raise NotImagery(f"{name} is not one temperature image. Leave it out.")
        if "latitude" not in scene.coords:
            raise InputError(f"{name} has no CRS, so it cannot be gridded. Georeference it.")
        platform = f"raster at {footprint(scene, DIMS)}"
        source = Source(source.path, source.traits, platform, scene_time(scene))
    elif not source.traits.overpass:
        raise NotImagery(
            f"{name} is not a scanner's overpass, nor a temperature raster. Leave it out."
        )
    if source.time is None:
        raise InputError(f"{name} records no time. Put one in its name, like 20200331T2140.")
    return Image(source)


def are_twins(first: Image, second: Image | StoredImage) -> bool:
    if first.key[:16] != second.key[:16]:
        return False
    if {first.kind, second.kind} == {SCENE_PRODUCT, RASTER.name}:
        raster, product = (first, second) if first.kind == RASTER.name else (second, first)
        if not _holds(raster, product):
            return False
        return product.origin == raster.name or _has_temperatures_of(raster, product)
    if first.key != second.key:
        return _is_part_of_other(first, second)
    if first.kind != second.kind:  # such as MOD021KM, its MOD29, and its product
        return True
    return first.picture == second.picture and _is_same_place(first.place, second.place)


def _is_part_of_other(first: Image, second: Image | StoredImage) -> bool:
    """Whether one of two looks in a minute is the other's companion, or a product made from it."""
    if first.name in second.origin.split(", ") or second.name in first.origin.split(", "):
        return True
    try:
        return belongs(first.source, second.source) or belongs(second.source, first.source)
    except InputError:  # the stored file is gone, so its satellite has to do
        kinds = {companion.kind for companion in first.source.traits.companions}
        may_be_pair = first.source.traits.accompanies or second.kind in kinds
        return may_be_pair and first.source.platform in second.key.split()


def _has_temperatures_of(raster: Image | StoredImage, product: Image | StoredImage) -> bool:
    """Whether the raster has the product's temperatures, wherever the product has any."""
    try:
        whole, part = _temperatures(raster.source), _temperatures(product.source)
    except InputError:
        return False
    if all(dim in image.coords and image.sizes[dim] > 1 for image in (whole, part) for dim in DIMS):
        for dim in DIMS:
            reach = abs(float(whole[dim][1] - whole[dim][0])) / 10
            whole = whole.reindex({dim: part[dim].values}, method="nearest", tolerance=reach)
    seen = np.isfinite(part.values)
    if whole.shape != part.shape or not seen.any():
        return False
    return bool(np.allclose(whole.values[seen], part.values[seen], rtol=0, atol=_SAME_KELVINS))


def _holds(raster: Image | StoredImage, product: Image | StoredImage) -> bool:
    """Whether the raster holds the middle of the product."""
    if raster.key == product.key or raster.place is None or product.place is None:
        return True
    whole, part = Region(*raster.place), Region(*product.place)
    latitude, longitude = (part.south + part.north) / 2, part.west + part.span / 2
    return whole.south <= latitude <= whole.north and (longitude - whole.west) % 360 <= whole.span


def _is_same_place(first: list[float] | None, second: list[float] | None) -> bool:
    if first is None or second is None:
        return True
    west, south, east, north = (abs(wrap(a - b)) for a, b in zip(first, second, strict=True))
    return bool(max(south, north) <= _SAME_LATITUDE and max(west, east) <= _SAME_LONGITUDE)
