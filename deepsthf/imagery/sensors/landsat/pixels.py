"""A Landsat scene's temperature and cloud, on its delivered grid or averaged to larger cells."""

from typing import Any

import numpy as np

from deepsthf.imagery.sensors.landsat.bands import read_cloud, read_temperature
from deepsthf.imagery.sensors.landsat.files import read_metadata, scene_files
from deepsthf.imagery.sensors.landsat.header import Frame, LandsatHeader
from deepsthf.inputs.lookup import possible

PIXEL = 100.0  # m: the thermal sensor's own resolution
DELIVERED = 30.0  # m: what the files are resampled to
_STRIP = 1024  # columns that are averaged at a time, to spare memory
Pixels = tuple[np.ndarray, np.ndarray]  # temperature (K), which is NaN under cloud, and the cloud


def ratio_to(frame: Frame, size: float) -> float:
    """The frame's pixels along the side of a cell of `size` metres. Pixels are never split."""
    return max(size / frame.transform.a, 1.0)


def cells_in(pixels: int, ratio: float) -> int:
    """How many whole cells there are along an axis."""
    return int(pixels / ratio + 1e-6)


def average(image: np.ndarray, ratio: float) -> np.ndarray:
    """Area-weighted means over cells `ratio` pixels wide. Incomplete cells are dropped."""
    from scipy import sparse

    def weights(size: int) -> Any:
        edges = np.arange(cells_in(size, ratio) + 1) * ratio
        cuts = np.union1d(edges.round(6), np.arange(int(edges[-1]) + 1))
        middle = (cuts[:-1] + cuts[1:]) / 2
        index = (middle / ratio).astype(int), middle.astype(int)
        return sparse.csr_array((np.diff(cuts) / ratio, index), (edges.size - 1, size), np.float32)

    if ratio == 1:
        return image
    down, across = map(weights, image.shape)
    strips = (image[:, start : start + _STRIP] for start in range(0, image.shape[1], _STRIP))
    return (across @ np.hstack([down @ strip for strip in strips]).T).T


def averaged(pixels: Pixels, ratio: float) -> Pixels:
    """A cell with any gap or cloud in it has no temperature."""
    return average(pixels[0], ratio), average(pixels[1], ratio) > 0


def read_pixels(header: LandsatHeader, size: float, destripe: bool) -> Pixels:
    """The scene on cells of `size` metres. Stray-light bands are always found at 100 m."""
    from deepsthf.temperature.destripe import find_bands

    with scene_files(header.paths) as files:
        temperature = read_temperature(files, read_metadata(files)).astype(np.float32, copy=False)
        cloud = read_cloud(files, temperature.shape) & (header.cloud_mask != "none")
    temperature[cloud | ~possible(temperature, "surface_temperature")] = np.nan
    ratio, own_ratio = ratio_to(header.frame, size), ratio_to(header.frame, PIXEL)
    cells, cloud = averaged((temperature, cloud), ratio)
    if destripe:
        as_measured = cells if ratio == own_ratio else average(temperature, own_ratio)
        find_bands(as_measured, header.track_angle).take_from(cells, ratio / own_ratio)
    return cells, cloud
