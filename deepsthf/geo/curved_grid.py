"""A smooth grid that is known only by its cells' positions, as a regional model's is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deepsthf.core.jit import kernel
from deepsthf.geo.latlon_cubic import cubic_at
from deepsthf.geo.sphere import Region, wrap

_MOST_STEPS = 40
_SETTLED = 1e-5  # cells


def _unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    phi, lam = np.radians(latitude, dtype=np.float64), np.radians(longitude, dtype=np.float64)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def _stereographic(latitude: np.ndarray, longitude: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Points as complex numbers, on the plane that touches the globe at `centre`."""
    lam = np.radians(centre[1])
    east = np.array([-np.sin(lam), np.cos(lam), 0])
    up = _unit_vectors(*centre)
    axes = np.stack([east, np.cross(up, east), up])
    x, y, z = np.tensordot(axes, _unit_vectors(latitude, longitude), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((x + 1j * y) / (1 + z))


@kernel
def _search(cells: np.ndarray, points: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    """Newton's method on the bilinear map from row and column to the plane."""
    height, width = cells.shape
    row, column = height / 2, width / 2  # each later search starts where the last one ended
    for point in range(points.size):
        rows[point] = columns[point] = np.nan
        if not abs(points[point]) < np.inf:
            continue
        for _ in range(_MOST_STEPS):
            i, j = int(min(max(row, 0), height - 2)), int(min(max(column, 0), width - 2))
            down, across = cells[i + 1, j] - cells[i, j], cells[i, j + 1] - cells[i, j]
            twist = cells[i + 1, j + 1] - cells[i + 1, j] - across
            miss = points[point] - cells[i, j] - (row - i) * down - (column - j) * across
            miss -= (row - i) * (column - j) * twist
            down, across = down + (column - j) * twist, across + (row - i) * twist
            area = (down.conjugate() * across).imag
            if area == 0:
                break
            step_down = (miss.conjugate() * across).imag / area
            step_across = (down.conjugate() * miss).imag / area
            new_row = min(max(row + step_down, -1.0), height)
            new_column = min(max(column + step_across, -1.0), width)
            moved = abs(new_row - row) + abs(new_column - column)
            row, column = new_row, new_column
            if moved < _SETTLED:
                if -0.5 <= row <= height - 0.5 and -0.5 <= column <= width - 0.5:
                    rows[point], columns[point] = row, column
                break


@dataclass(frozen=True, eq=False)
class CurvedGrid:
    """Latitudes and longitudes as images. Nothing need be known of the map projection."""

    latitude: np.ndarray
    longitude: np.ndarray

    @cached_property
    def _centre(self) -> np.ndarray:
        middle = tuple(size // 2 for size in self.latitude.shape)
        return np.array([self.latitude[middle], self.longitude[middle]], np.float64)

    @cached_property
    def _cells(self) -> np.ndarray:
        return _stereographic(self.latitude, self.longitude, self._centre)

    @cached_property
    def region(self) -> Region:
        some = np.ix_(*(np.linspace(0, n - 1, min(n, 200)).astype(int) for n in self._cells.shape))
        box = Region.around(self.latitude[some], self.longitude[some])
        assert box is not None
        south, north = np.isfinite(self.indices(np.array([-90.0, 90.0]), np.zeros(2))[0])
        if south or north:
            return Region(-180, -90 if south else box.south, 180, 90 if north else box.north)
        return Region(wrap(box.west), box.south, box.east, box.north)

    def indices(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional row and column of points. NaN more than half a cell outside the grid."""
        points = _stereographic(latitude, longitude, self._centre)
        rows, columns = np.empty((2, points.size))
        _search(self._cells, points.ravel(), rows, columns)
        return rows.reshape(points.shape), columns.reshape(points.shape)

    def cubic(self, fields: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """(fields, rows, columns) at the points, as (fields, *points)."""
        rows, columns = self.indices(latitude.ravel(), longitude.ravel())
        if np.isnan(rows).all():
            return np.full((len(fields), *latitude.shape), np.nan, np.float32)
        # Only the part that is needed, since such a grid may have millions of cells.
        top, left = (max(int(np.nanmin(index)) - 3, 0) for index in (rows, columns))
        part = fields[:, top : int(np.nanmax(rows)) + 5, left : int(np.nanmax(columns)) + 5]
        return cubic_at(part, rows - top, columns - left).reshape(len(fields), *latitude.shape)

    @cached_property
    def x_direction(self) -> np.ndarray:
        """The angle (radians, anticlockwise from east) in which the column number rises."""
        x, y, z = np.gradient(_unit_vectors(self.latitude, self.longitude), axis=2, edge_order=1)
        phi, lam = np.radians(self.latitude), np.radians(self.longitude)
        east = y * np.cos(lam) - x * np.sin(lam)
        north = z * np.cos(phi) - (x * np.cos(lam) + y * np.sin(lam)) * np.sin(phi)
        return np.arctan2(north, east).astype(np.float32)
