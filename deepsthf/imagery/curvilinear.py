"""An image whose cells have only positions, as an ocean model's do, put on a regular grid."""

import numpy as np
import pyproj

from deepsthf.geo.map_axes import Axes, transformer, unproject
from deepsthf.geo.sphere import DEGREE, length, to_cartesian

_MOST_CELLS = 2000  # along a side of the regular grid
_REACH = 0.8  # of a cell's longer side. Its corner is at most 0.71 of that from its centre.
_FINEST = 0.1  # degrees, of a grid over both hemispheres


class NearestCells:
    """A regular grid, and for each of its cells the nearest one of the image."""

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self._known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720)
        self._points = to_cartesian(np.where(self._known, latitude, np.nan), longitude)
        sides = [length(np.gradient(self._points, axis=axis)) for axis in (1, 2)]
        self._size = np.fmax(*sides)[self._known]
        step = float(np.nanmedian(np.fmin(*sides)))
        self.grid = _grid_around(latitude[self._known], longitude[self._known], step)

    def regrid(self, image: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        y, x, crs = self.grid
        position = np.meshgrid(y, x, indexing="ij") if crs is None else unproject(crs, x, y)
        wanted = np.nan_to_num(np.moveaxis(to_cartesian(*position), 0, -1))
        tree, reach = KDTree(self._points[:, self._known].T), _REACH * self._size
        distance, nearest = tree.query(wanted, distance_upper_bound=np.nanmax(reach))
        nearest = np.minimum(nearest, reach.size - 1)
        return np.where(distance <= reach[nearest], image[self._known][nearest], np.nan)


def _grid_around(latitude: np.ndarray, longitude: np.ndarray, step: float) -> Axes:
    """Polar for one hemisphere, so that a hole at the pole stays a hole. Else in degrees."""
    if latitude.min() < -10 and latitude.max() > 10:
        n = round(180 / max(step / DEGREE / 2, _FINEST))
        middles = (np.arange(2 * n) + 0.5) * 180 / n
        return middles[:n] - 90, middles - 180, None
    crs = pyproj.CRS(6931 if latitude.mean() > 0 else 6932)
    x, y = transformer(crs.geodetic_crs, crs).transform(longitude, latitude)
    cell = max(step / 2, np.ptp(x) / _MOST_CELLS, np.ptp(y) / _MOST_CELLS)
    rows, columns = (np.arange(axis.min(), axis.max() + cell, cell) for axis in (y, x))
    return rows[::-1], columns, crs
