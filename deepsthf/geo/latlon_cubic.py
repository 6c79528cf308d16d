"""Cubic interpolation from a latitude-longitude grid to scattered points."""

from dataclasses import dataclass

import numpy as np

from deepsthf.core.jit import formula, kernel
from deepsthf.geo.sphere import Region, length, to_cartesian

STATION_REACH = 50_000.0  # m: how far the weather of a single grid point is taken to hold


@formula
def _keys_weights(t: float) -> tuple[float, float, float, float]:
    return (
        ((-0.5 * t + 1) * t - 0.5) * t,
        (1.5 * t - 2.5) * t * t + 1,
        ((-1.5 * t + 2) * t + 0.5) * t,
        (0.5 * t - 0.5) * t * t,
    )


@kernel
def _convolve(padded: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """`padded` is (fields, rows, columns), with two ghost cells on each side."""
    for point in range(rows.size):
        if not (rows[point] >= -0.5 and columns[point] >= -0.5):
            for field in range(len(padded)):
                out[field, point] = np.nan
            continue
        row, column = int(rows[point] + 1), int(columns[point] + 1)
        down = _keys_weights(rows[point] + 1 - row)
        across = _keys_weights(columns[point] + 1 - column)
        for field in range(len(padded)):
            total = 0.0
            for i in range(4):
                line = 0.0
                for j in range(4):
                    line += across[j] * padded[field, np.uintp(row + i), np.uintp(column + j)]
                total += down[i] * line
            out[field, point] = total


@dataclass(frozen=True)
class LatLonGrid:
    """A grid of ascending latitudes and longitudes, which may start anywhere and go past 360.

    A single point whose position is NaN stands for every place.
    """

    latitude: np.ndarray
    longitude: np.ndarray

    @property
    def is_periodic(self) -> bool:
        step = np.diff(self.longitude)
        return bool(step.size and self.longitude[0] + 360 - self.longitude[-1] < 1.5 * step.max())

    @property
    def is_station(self) -> bool:
        return self.latitude.size == self.longitude.size == 1

    @property
    def region(self) -> Region:
        if np.isnan(self.latitude[0]):
            return Region(-180, -90, 180, 90)
        reach = STATION_REACH / 111e3 * self.is_station
        wide = min(reach / max(np.cos(np.radians(self.latitude[0])), 1e-3), 180)
        west, east = (-180, 180) if self.is_periodic else self.longitude[[0, -1]]
        return Region(west - wide, self.latitude[0] - reach, east + wide, self.latitude[-1] + reach)

    def indices(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional row and column of points. NaN more than half a cell outside the grid."""
        if self.is_station:
            here = to_cartesian(self.latitude, self.longitude)
            near = length(to_cartesian(latitude, longitude) - here) <= STATION_REACH
            near |= np.isnan(self.latitude[0])
            return np.where(near, 0.0, np.nan), np.where(near, 0.0, np.nan)
        axis, start = self.longitude, self.longitude[0]
        if self.is_periodic:
            axis = np.append(axis, start + 360)
        else:  # longitudes wrap round in the middle of the part that the grid lacks
            start = start - (360 - axis[-1] + axis[0]) / 2
        east = longitude - np.float64(start)
        east = east - 360 * np.floor(east / 360) + start
        return _position(latitude, self.latitude), _position(east, axis)

    def cubic(self, fields: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """(fields, rows, columns) at the points, as (fields, *points)."""
        rows, columns = self.indices(latitude.ravel(), longitude.ravel())
        values = cubic_at(fields, rows, columns, self.is_periodic)
        return values.reshape(len(fields), *latitude.shape)


def cubic_at(
    fields: np.ndarray, rows: np.ndarray, columns: np.ndarray, is_periodic: bool = False
) -> np.ndarray:
    """(fields, rows, columns) at fractional rows and columns, as (fields, points)."""
    # Ghost cells carry the slope on, so that a linear field is exact up to the edge.
    padded = np.pad(fields, [(0, 0), (2, 3), (0, 0)], "reflect", reflect_type="odd")
    sides = [(0, 0), (0, 0), (2, 3)]
    if is_periodic:
        padded = np.pad(padded, sides, "wrap")
    else:
        padded = np.pad(padded, sides, "reflect", reflect_type="odd")
    out = np.empty((len(fields), rows.size), np.float32)
    _convolve(np.ascontiguousarray(padded, np.float64), rows, columns, out)
    return out


def _position(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    margins = np.diff(axis)[[0, -1]] / 2 if axis.size > 1 else (0.125, 0.125)
    knots = np.concatenate([[axis[0] - margins[0]], axis, [axis[-1] + margins[1]]])
    index = np.concatenate([[-0.5], np.arange(axis.size), [axis.size - 0.5]])
    return np.interp(values, knots, index, left=np.nan, right=np.nan)
