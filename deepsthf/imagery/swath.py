"""Masking and labelling a scanner's swath, which the sensor's own module has read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.images import Box, grow_box, overlap_of
from deepsthf.errors import InputError, warn
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.geo.scan_geometry import swath_geometry
from deepsthf.geo.sphere import Region, length, to_cartesian
from deepsthf.geo.surroundings import Surroundings, part_of, with_surroundings
from deepsthf.imagery.companions import Overpass, assemble
from deepsthf.imagery.grid_masks import crop_to, only_region
from deepsthf.imagery.masks import Masks, flag_missing
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS, Request, Source, names_of
from deepsthf.temperature.split_window import ANGLE_OPTION
from deepsthf.tiling.tiles import in_one_task
from deepsthf.variables import FLAG_DTYPE, UNSEEN, Flag, attributes, flag_where

STAND_IN = "brightness temperature, standing in for surface temperature"
SWATH_OPTIONS = ("max_zenith", "cloud_mask", "land_mask")
_COORDS = ("latitude", "longitude", "cell_height", "cell_width")
_AROUND_BOX = 200_000.0  # m: more than a lead rule's margin and the cloud rule's reach together
_BASELINE = 8  # pixels
_STRIP = 512  # rows
_NAMES = (*_COORDS, "cell_area", "sensor_zenith_angle", "surface_temperature", "quality_flag")


@dataclass(frozen=True)
class Swath:
    """Images as read. `flag` holds what the product itself has masked."""

    temperature: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    zenith: np.ndarray
    brightness: np.ndarray | None = None
    cloud: np.ndarray | None = None
    land: np.ndarray | None = None
    flag: np.ndarray | int = 0
    band_difference: np.ndarray | None = None  # K, 11 µm less 12 µm


@dataclass(frozen=True, kw_only=True)
class Scanner:
    """What differs between the swath products."""

    sensor: str
    rows_per_scan: int | None  # None if the product has put its scans on a grid along the track
    pixel_size: float  # m, at nadir
    temperature_source: str
    read: Callable[..., Swath]  # is given the Overpass
    positions: Callable[[Overpass, bool], Sequence[np.ndarray]]  # True asks for every pixel's
    has_brightness: bool = False
    has_split_window: bool = False  # if so, `read` is also given the angle to use in it
    deletes_rows: bool = False  # the outer ones of each scan, where scans overlap
    has_cloud_mask: bool = False
    cloud_companion: tuple[str, str] | None = None  # the kind that brings one, and its usual name
    fixed_masks: Mapping[str, str] = field(default_factory=dict)  # which the product has applied

    def open(self, sources: Sequence[Source], request: Request) -> xr.Dataset:
        overpass = assemble(sources[0], sources[1:])
        ds = _open_swath(overpass, self, request)
        settings = request.masks.settings() | dict(self.fixed_masks)
        if not self.has_split_window:
            del settings[ANGLE_OPTION]
        kind, name = self.cloud_companion or ("", "")
        if STAND_IN in self.temperature_source:
            warn(
                f"{sources[0].path.name} is a {STAND_IN}. It is colder than the surface, so the "
                "flux is too low."
            )
        if not (self.has_cloud_mask or overpass.companion(kind)):
            settings["cloud_mask"] = "none"
            if request.masks.cloud_mask != "none":
                fix = f" Put its {name} beside it." if name else ""
                warn(
                    f"{sources[0].path.name} has no cloud mask, so warm cloud can pass for "
                    f"leads.{fix}"
                )
        return ds.assign_attrs(settings, source=names_of(overpass.sources))


def zenith_from_positions(
    latitude: np.ndarray, longitude: np.ndarray, altitude: float
) -> np.ndarray:
    """Sensor zenith (degrees) for products without it, taking the middle column for nadir."""
    points, columns = to_cartesian(latitude, longitude), latitude.shape[1]
    nadir = points[:, :, [(columns - 1) // 2, columns // 2]].mean(2, keepdims=True)
    radius = length(nadir)
    arc = 2 * np.arcsin(np.minimum(length(points - nadir) / (2 * radius), 1))
    return np.degrees(np.arctan2(np.sin(arc), np.cos(arc) - radius / (radius + altitude))).astype(
        np.float32
    )


def _bow_tie(missing: np.ndarray, rows: int) -> np.ndarray:
    """The outer rows that are deleted from every scan, where scans overlap."""
    always = np.asarray(missing.reshape(-1, rows, missing.shape[1]).all(0))
    outer = np.abs(np.arange(rows) - (rows - 1) / 2) > rows / 4
    return always & outer[:, None] & ~always[~outer].all(0)


def _place_flags(swath: Swath, masks: Masks) -> np.ndarray:
    """Flags for land, by strips: the land mask's copies are large for VIIRS."""
    flag = np.empty(swath.latitude.shape, FLAG_DTYPE)
    for start in range(0, len(flag), _STRIP):
        rows = slice(start, start + _STRIP)
        land = None if swath.land is None else swath.land[rows]
        flag[rows] = masks.by_place(swath.latitude[rows], swath.longitude[rows], land)
    return flag


def _geometry(swath: Swath, flag: np.ndarray, scanner: Scanner) -> dict[str, np.ndarray]:
    rows, deleted, names = scanner.rows_per_scan, None, ("cell_height", "cell_width", "cell_area")
    if rows is None:
        # A position there is that of the nearest measurement, so single steps are uneven.
        some = np.s_[::_BASELINE, ::_BASELINE]
        long_sides = swath_geometry(swath.latitude[some], swath.longitude[some], None)[:2]
        height, width = (np.nanmedian(side) / _BASELINE for side in long_sides)
        even = (np.full(flag.shape, size, np.float32) for size in (height, width, height * width))
        return dict(zip(names, even, strict=True))
    whole = len(flag) % rows == 0
    if whole and scanner.deletes_rows:
        deleted = _bow_tie((flag & Flag.MISSING) > 0, rows)
    sizes = swath_geometry(swath.latitude, swath.longitude, rows if whole else None, deleted)
    return dict(zip(names, sizes, strict=True))


def _sizes(images: Mapping[str, np.ndarray], scanner: Scanner) -> PixelSizes:
    height, width, area = (images[name] for name in ("cell_height", "cell_width", "cell_area"))
    rows = scanner.rows_per_scan
    scan = np.arange(len(area)) // rows if rows and len(area) % rows == 0 else None
    return PixelSizes.measured(
        height, width, area, typical=None, scan=scan, nadir=scanner.pixel_size, scanned=True
    )


def _load(
    overpass: Overpass, scanner: Scanner, masks: Masks, near: Box, names: Sequence[str]
) -> list[np.ndarray]:
    """The whole swath. To save time, leads are told from cloud only in the box `near`."""
    angle = [masks.split_window_angle] if scanner.has_split_window else []
    swath = scanner.read(overpass, *angle)
    temperature = swath.temperature
    flag = _place_flags(swath, masks) | swath.flag
    flag |= flag_where(swath.zenith > masks.max_zenith, Flag.HIGH_ZENITH)
    flag = flag_missing(temperature, flag, int(np.bitwise_or.reduce(swath.flag, None)))
    images: dict[str, Any] = {
        "latitude": swath.latitude,
        "longitude": swath.longitude,
        "sensor_zenith_angle": swath.zenith,
        "brightness_temperature": swath.brightness,
    }
    images |= _geometry(swath, flag, scanner)
    if swath.cloud is not None:
        usable = np.full_like(temperature, np.nan)
        usable[near] = np.where(flag[near] & UNSEEN, np.nan, temperature[near])
        flag |= masks.by_cloud(usable, swath.cloud, _sizes(images, scanner), swath.band_difference)
    flag |= flag_where(np.isnan(images["cell_area"]), Flag.MISSING)
    images["surface_temperature"] = np.where(flag & UNSEEN, np.nan, temperature)
    images["quality_flag"] = flag
    return [images[name] for name in names]


def read_lazily(
    read: Callable[..., Any], arguments: tuple[Any, ...], shape: tuple[int, ...], names: list[str]
) -> xr.Dataset:
    """The images of these names, which one call of `read` gives when they are first needed."""
    dtypes = [FLAG_DTYPE if name == "quality_flag" else np.float32 for name in names]
    images = zip(names, in_one_task(read, arguments, shape, dtypes), strict=True)
    return xr.Dataset({name: (("y", "x"), data, attributes(name)) for name, data in images})


def _open_swath(overpass: Overpass, scanner: Scanner, request: Request) -> xr.Dataset:
    """The scene, lazily: one task opens, reads and closes the files."""
    image, rows, masks = overpass.image, scanner.rows_per_scan or 1, request.masks
    latitude, longitude = scanner.positions(overpass, masks.region is not None)
    box = slice(0, image.shape[0]), slice(0, image.shape[1])
    if masks.region:
        along, across = crop_to(masks.region, latitude, longitude, image.path.name)
        first, last = along.start // rows, (along.stop - 1) // rows  # scans stay whole
        box = slice(first * rows, min((last + 1) * rows, image.shape[0])), across
        latitude, longitude = latitude[box], longitude[box]
    sample = slice(None, None, len(latitude) // 400 + 1)
    region = Region.around(latitude[sample], longitude[sample])
    if region is None:
        raise InputError(f"{image.path.name} has no valid geolocation. Use another overpass.")
    names = list(_NAMES)
    if scanner.has_brightness:
        names.append("brightness_temperature")
    shape, reach = (image.shape[0], image.shape[1]), round(_AROUND_BOX / scanner.pixel_size)
    near = overlap_of(grow_box(box, reach, reach), shape)[0]
    ds = read_lazily(
        _load, (overpass, scanner, replace(masks, bbox=None), near, names), shape, names
    )
    ds = ds.set_coords(_COORDS).assign_coords(time=image.time)
    if scanner.rows_per_scan:
        scan = np.arange(shape[0], dtype=np.int32) // rows
        ds = ds.assign_coords(scan=("y", scan, attributes("scan")))
    if masks.region:
        around = Surroundings(partial(part_of, ds), shape, box, masks.region)
        ds = with_surroundings(only_region(part_of(ds, box), masks), around)
    return ds.assign_attrs(
        platform=image.platform,
        sensor=scanner.sensor,
        pixel_size=scanner.pixel_size,
        temperature_source=scanner.temperature_source,
        **region.attrs(),
        **(SIMULATED_ATTRS if image.simulated else {}),
    )
