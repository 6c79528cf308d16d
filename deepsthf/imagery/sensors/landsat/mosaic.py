"""Several Landsat scenes as one image, in which each piece of ground comes from one of them."""

import math
from collections.abc import Sequence

import numpy as np

from deepsthf.errors import InputError, warn
from deepsthf.formats.safe_open import MOST_PIXELS
from deepsthf.geo.map_axes import transformer
from deepsthf.imagery.sensors.landsat.header import Frame, LandsatHeader
from deepsthf.imagery.sensors.landsat.pixels import Pixels, read_pixels
from deepsthf.imagery.timing import ONE_LOOK, ONE_MOMENT

_ALIKE = 0.02  # by which the scenes' pixels may differ in size
_FAR = 1e9  # pixels


def in_order(headers: Sequence[LandsatHeader]) -> list[LandsatHeader]:
    """The scenes from first to last, without copies. Those that make no mosaic are refused."""
    by_name = sorted(headers, key=lambda one: (one.time, one.name, one.paths))
    scenes = list({(one.time, one.frame, one.is_level_2): one for one in by_name}.values())
    first, last = scenes[0], scenes[-1]
    apart = f"{first.name} is of {_clock(first)} and {last.name} of {_clock(last)}"
    if last.time - first.time > ONE_LOOK:
        raise InputError(
            f"{apart}, over {ONE_LOOK} apart. Ice drifts and leads close in that time, so they "
            "make no mosaic. Open one pass at a time."
        )
    for other in scenes:
        if other.is_level_2 != first.is_level_2:
            raise InputError(
                f"{first.name} and {other.name} are of level 1 and level 2, whose temperatures "
                "differ. Give scenes of one level."
            )
        if not math.isclose(other.frame.transform.a, first.frame.transform.a, rel_tol=_ALIKE):
            raise InputError(
                f"{first.name} and {other.name} have pixels of different sizes. Give the originals."
            )
    if has_several_times(scenes):
        warn(
            f"{apart}. Each pixel gets the weather of its own time, but the ice has drifted in "
            "between, so a lead at a seam may be cut, or counted twice."
        )
    if len({one.temperature_source for one in scenes}) > 1:
        warn(
            f"{first.name} and the other scenes do not all have the same bands or sunlight, so "
            "the temperature may jump at a seam. Give each scene B10, B11 and B5."
        )
    return scenes


def _clock(header: LandsatHeader) -> str:
    return str(header.time)[:19]


def has_several_times(scenes: Sequence[LandsatHeader]) -> bool:
    """Whether the scenes are of more than one pass."""
    return bool(scenes[-1].time - scenes[0].time > ONE_MOMENT)


def middle_time(scenes: Sequence[LandsatHeader]) -> np.datetime64:
    return scenes[0].time + (scenes[-1].time - scenes[0].time) // 2


def middle_scene(scenes: Sequence[LandsatHeader]) -> LandsatHeader:
    """The scene whose projection and grid the mosaic has."""
    return scenes[(len(scenes) - 1) // 2]


def described(scenes: Sequence[LandsatHeader]) -> str:
    return f"{len(scenes)} scenes from {_clock(scenes[0])} to {_clock(scenes[-1])}"


def _span(scene: Frame, on: Frame) -> tuple[int, int, int, int]:
    """The rows and the columns of `on`, each as a start and a stop, that `scene` covers."""
    from rasterio.transform import array_bounds

    bounds = array_bounds(*scene.shape, scene.transform)
    left, bottom, right, top = transformer(scene.crs, on.crs).transform_bounds(*bounds)
    rows = (np.array([top, bottom]) - on.transform.f) / on.transform.e
    columns = (np.array([left, right]) - on.transform.c) / on.transform.a
    # A scene on the far side of the globe has no place on the grid, and counts as very far off.
    rows, columns = np.nan_to_num([rows, columns], nan=_FAR).clip(-_FAR, _FAR).round(3)
    return math.floor(rows[0]), math.ceil(rows[1]), math.floor(columns[0]), math.ceil(columns[1])


def _moved(frame: Frame, top: int, bottom: int, left: int, right: int) -> Frame:
    from rasterio import Affine

    old = frame.transform
    new = Affine(old.a, 0, old.c + left * old.a, 0, old.e, old.f + top * old.e)
    return Frame(frame.crs, new, (bottom - top, right - left))


def common_frame(scenes: Sequence[LandsatHeader]) -> Frame:
    """The middle scene's grid, continued until it holds every scene."""
    own = middle_scene(scenes).frame
    if len(scenes) == 1:
        return own
    tops, bottoms, lefts, rights = zip(*(_span(one.frame, own) for one in scenes), strict=True)
    frame = _moved(own, min(tops), max(bottoms), min(lefts), max(rights))
    if math.prod(frame.shape) > MOST_PIXELS:
        raise InputError(
            f"A mosaic from {scenes[0].name} to {scenes[-1].name} would have over {MOST_PIXELS:,} "
            "of their pixels. Give fewer scenes, which lie next to each other."
        )
    return frame


def _put_on(frame: Frame, image: np.ndarray, own: Frame, gap: float) -> np.ndarray:
    """The nearest pixel's value, since interpolation would blur the leads."""
    from rasterio.warp import reproject

    out = np.full(frame.shape, gap, image.dtype)
    source = {"src_crs": own.crs, "src_transform": own.transform, "src_nodata": gap}
    target = {"dst_crs": frame.crs, "dst_transform": frame.transform, "dst_nodata": gap}
    return reproject(image, out, **source, **target)[0]


def read_mosaic(
    scenes: Sequence[LandsatHeader], frame: Frame, destripe: bool
) -> tuple[Pixels, np.ndarray]:
    """The mosaic on its `frame`, and the number of the scene that each pixel is from.

    That is the first scene in which the pixel is clear.
    """
    temperature = np.full(frame.shape, np.nan, np.float32)
    cloud = np.zeros(frame.shape, bool)
    numbers = np.zeros(frame.shape, np.min_scalar_type(len(scenes)))
    for number, scene in enumerate(scenes):
        own_temperature, own_cloud = read_pixels(scene, scene.frame.transform.a, destripe)
        span = np.clip(_span(scene.frame, frame), 0, np.repeat(frame.shape, 2))
        part, box = _moved(frame, *span), np.s_[span[0] : span[1], span[2] : span[3]]
        found = _put_on(part, own_temperature, scene.frame, np.nan)
        is_new = np.isnan(temperature[box]) & np.isfinite(found)
        np.copyto(temperature[box], found, where=is_new)
        numbers[box][is_new] = number
        cloud[box] |= _put_on(part, own_cloud.view(np.uint8), scene.frame, 0).view(bool)
    cloud &= np.isnan(temperature)
    return (temperature, cloud), numbers
