"""Which way up a map is, and how much it shows. Neither follows one date's clouds."""

from typing import Any

import numpy as np
import pyproj
import xarray as xr

from deepsthf.geo.map_axes import Axes, lattice_of, transformer, unproject
from deepsthf.geo.sphere import Region, wrap
from deepsthf.gridding.footprints import Positions
from deepsthf.products.cube.settings import box_of

Extent = tuple[float, float, float, float]  # left, right, bottom, top
_UPRIGHT = 1.0  # degrees, within which a grid counts as having north up
_TALLEST = 50.0  # degrees of latitude. A taller box is too distorted to be shown whole.
_OF_DAYS = ("daily", "filled", "composite")


def north_at(crs: Any, latitude: float, longitude: float) -> float:
    """Where north points on a map, in degrees clockwise from up."""
    ends = np.clip([latitude - 0.01, latitude + 0.01], -90, 90)
    x, y = transformer(crs.geodetic_crs, crs).transform([longitude] * 2, ends)
    return float(np.degrees(np.arctan2(x[1] - x[0], y[1] - y[0])))


def _lattice(grid: Axes) -> tuple[np.ndarray, np.ndarray]:
    return unproject(grid[2], lattice_of(grid[1]), lattice_of(grid[0]))


def _recorded_box(ds: xr.Dataset) -> Region | None:
    """The box that the data were made for, unless it rings a pole and so has no one north."""
    box = box_of(ds.attrs)
    return box if box is not None and box.span < 360 else None


def home_of(ds: xr.Dataset, grid: Axes | None, region: Region | None) -> Region | None:
    """The ground that a map is turned to. None for a swath without a box."""
    return region or _recorded_box(ds) or (Region.around(*_lattice(grid)) if grid else None)


def projection(home: Region | None, grid: Axes | None, positions: Positions | None) -> Any:
    """A projection with north up in the middle of `home`, or else of the `positions`.

    Around a pole it is the grid's own, or has the meridian of Greenwich upright.
    """
    if home is None:
        assert positions is not None
        latitude, longitude = positions.centre()
        some = tuple(slice(None, None, n // 200 + 1) for n in positions.y.shape)
        seen = Region.around(
            *Positions(positions.y[some], positions.x[some], positions.crs).geographic()
        )
        rings_a_pole = seen is not None and seen.span == 360
    else:
        latitude, longitude = (home.south + home.north) / 2, wrap(home.west + home.span / 2)
        rings_a_pole = home.span == 360
    own = grid[2] if grid and grid[2].is_projected else None
    if own and (rings_a_pole or abs(north_at(own, latitude, longitude)) < _UPRIGHT):
        return own
    if rings_a_pole:
        if positions is not None:  # a box around the whole globe has no hemisphere
            latitude = positions.centre()[0]
        latitude, longitude = np.copysign(90, latitude), 0
    return pyproj.CRS(proj="stere", lat_0=latitude, lon_0=longitude, ellps="WGS84")


def _bounds(latitude: np.ndarray, longitude: np.ndarray, crs: Any) -> Extent | None:
    y, x = Positions(latitude, longitude, None).projected(crs)
    if not crs.is_projected or not y.size or np.isnan(y).any() or not np.ptp(x) * np.ptp(y):
        return None
    return x.min(), x.max(), y.min(), y.max()


def outline_of(region: Region, crs: Any) -> Extent | None:
    """The extent that holds a box on a map, or None if that map cannot show it."""
    longitude = region.west + np.linspace(0, region.span, 361)
    latitude = np.linspace(region.south, region.north, 11)
    return _bounds(*np.meshgrid(latitude, longitude), crs)


def fixed_view(ds: xr.Dataset, grid: Axes | None, region: Region | None, crs: Any) -> Extent | None:
    """The view that all dates share: the box that was asked for, or all of a regional cube."""
    if region is not None:
        return outline_of(region, crs) if region.north - region.south <= _TALLEST else None
    if grid is None or ds.attrs.get("deepsthf_product") not in _OF_DAYS:
        return None
    latitude, longitude = _lattice(grid)
    box = _recorded_box(ds) or Region.around(latitude, longitude)
    if box is None or box.span == 360:
        return None
    inside = box.contains(latitude, longitude)
    whole, part = outline_of(box, crs), _bounds(latitude[inside], longitude[inside], crs)
    is_cropped = whole is None or part is None or _area(part) < 0.7 * _area(whole)
    return part if is_cropped else whole


def _area(extent: Extent) -> float:
    return (extent[1] - extent[0]) * (extent[3] - extent[2])


def ground_in(view: Extent, crs: Any) -> Region | None:
    """A box around all that a view shows, which in its corners is more than was asked for."""
    x, y = np.linspace(*view[:2], 65), np.linspace(*view[2:], 65)
    box = Region.around(*unproject(crs, x, y))
    if box is None or box.span < 360:
        return box
    return Region(-180, box.south, 180, 90) if box.north > 0 else Region(-180, -90, 180, box.north)
