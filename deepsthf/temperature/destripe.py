"""Removing Landsat's stray-light bands, which run along the satellite's track (Qu 2019, 3.1)."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deepsthf.errors import silenced

_INCLINATION = np.radians(98.2)
_DAYS_PER_ORBIT = 16 / 233
_SHORTEST_LINE = 100  # pixels; on a shorter stretch of track a lead could pass for a band
_STRONGEST = 3.0  # K; bands reach about 2 K, so more than this is the surface


def track_azimuth(wrs_row: int, latitude: float) -> float:
    """Heading of Landsat's ground track (degrees clockwise from north) at a scene's centre."""
    from_node = np.pi + (wrs_row - 60) * 2 * np.pi / 248  # row 60 crosses the equator southwards
    east = np.cos(_INCLINATION) - _DAYS_PER_ORBIT * np.cos(np.radians(latitude)) ** 2
    return float(np.degrees(np.arctan2(east, np.sin(_INCLINATION) * np.cos(from_node))))


def _across(rows: np.ndarray, columns: np.ndarray, angle: float) -> np.ndarray:
    """Distance (pixels) of each pixel across a track that is `angle` degrees clockwise from up."""
    return columns * np.cos(np.radians(angle)) + rows * np.sin(np.radians(angle))


class StrayLight(NamedTuple):
    """The bands that were found in an image."""

    angle: float  # degrees clockwise from up
    distances: np.ndarray  # across the track, in that image's pixels
    strengths: np.ndarray  # K

    def take_from(self, temperature: np.ndarray, pixel: float = 1.0) -> None:
        """Subtract the bands in place. `pixel` is a pixel's side, in those of the first image."""
        rows, columns = ((np.arange(n) + 0.5) * pixel - 0.5 for n in temperature.shape)
        for line, row in zip(temperature, rows, strict=True):
            line -= np.interp(_across(row, columns, self.angle), self.distances, self.strengths)


def _detrended(temperature: np.ndarray) -> np.ndarray:
    """The image less a cubic surface through its ice, and without its leads."""
    y, x = np.ogrid[-1 : 1 : temperature.shape[0] * 1j, -1 : 1 : temperature.shape[1] * 1j]  # type: ignore[misc]
    powers = [(i, j) for i in range(4) for j in range(4 - i) if (i, j)]
    rows, columns = (
        index[:: temperature.size // 50_000 + 1] for index in np.nonzero(np.isfinite(temperature))
    )
    design = np.stack([y[rows, 0] ** i * x[0, columns] ** j for i, j in powers], 1)
    values, keep = temperature[rows, columns], np.ones(rows.size, bool)
    for _ in range(3):
        fit = np.linalg.lstsq(design[keep], values[keep], rcond=None)[0]
        misfit = np.abs(values - design @ fit)
        keep = misfit <= max(_STRONGEST, np.median(misfit))
    residual = temperature - sum(c * y**i * x**j for c, (i, j) in zip(fit, powers, strict=True))
    return np.where(np.abs(residual) < _STRONGEST, residual, np.nan).astype(np.float32)


def _sharpness(residual: np.ndarray, rows: np.ndarray, columns: np.ndarray, angle: float) -> float:
    distance = _across(rows, columns, angle)
    line = ((distance - distance.min()) / 2).astype(int)
    count = np.maximum(np.bincount(line), 1)
    profile = np.bincount(line, residual) / count
    return float(count @ (profile - ndimage.uniform_filter1d(profile, 15)) ** 2)


def find_bands(temperature: np.ndarray, angle: float) -> StrayLight:
    """The bands of an image whose pixels are about 100 m.

    A band's strength is the median of the detrended image along its whole length. `angle` is
    from the orbit, and is refined by up to 2 degrees to where the bands stand out most.
    """
    if np.isfinite(temperature).sum() < _SHORTEST_LINE**2:
        return StrayLight(angle, np.zeros(1), np.zeros(1))
    residual = _detrended(temperature)
    valid = np.isfinite(residual)
    rows, columns = (index[:: residual.size // 400_000 + 1 | 1] for index in np.nonzero(valid))
    trials = angle + np.linspace(-2, 2, 81)
    scores = np.array([_sharpness(residual[rows, columns], rows, columns, a) for a in trials])
    if scores.max() > 1.2 * np.median(scores):
        angle = float(trials[scores.argmax()])
    distance = _across(np.arange(len(valid))[:, None], np.arange(valid.shape[1]), angle)
    nearest = distance.min()
    line = np.rint((distance[valid] - nearest).astype(np.float32)).astype(int)
    count = np.bincount(line)
    lines = np.flatnonzero(count)
    with silenced():
        medians = np.asarray(ndimage.median(residual[valid], line, lines))
    bands = np.where(count[lines] >= _SHORTEST_LINE, medians - np.median(residual[valid]), 0)
    return StrayLight(angle, lines + nearest, bands)
