"""Polygons in longitude and latitude, which may cross 180 degrees or enclose a pole."""

from typing import Any

import numpy as np
import shapely
from shapely import affinity

from deepsthf.errors import InputError, warn
from deepsthf.geo.map_axes import transformer
from deepsthf.geo.sphere import Region, wrap

_WORLD = shapely.box(-180, -90, 180, 90)
_HAIR = 1e-6  # degrees of rounding

Named = list[tuple[str, Any]]


def of_box(box: Region) -> Any:
    return _on_world(shapely.box(box.west, box.south, box.west + box.span, box.north))


def of_geometry(shape: Any, name: str, crs: Any = None, mend: bool = False) -> Any:
    """A shapely geometry's ground, as plain polygons between -180 and 180 degrees.

    With `mend`, an outline that crosses itself is repaired, and not refused.
    """
    pieces = shapely.get_parts(shapely.get_parts(shapely.force_2d(shape)))
    polygons = [part for part in pieces if part.geom_type == "Polygon" and not part.is_empty]
    if not polygons:
        what = "empty" if shape.is_empty else f"a {shape.geom_type}"
        raise InputError(f"The region {name} is {what}. Give a polygon that has an area.")
    parts = []
    for polygon in polygons:
        rings = (_in_degrees(ring, name, crs) for ring in shapely.get_rings(polygon))
        outer, *holes = (_inside(*ring, name, mend) for ring in rings)
        parts.append(outer.difference(shapely.union_all(holes)))
    return shapely.union_all(parts)


def _in_degrees(ring: Any, name: str, crs: Any) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of a ring's points."""
    longitude, latitude = shapely.get_coordinates(ring).T
    if crs is not None and (crs.is_projected or crs.is_derived):  # edges are straight on that map
        x, y = shapely.get_coordinates(ring.segmentize(ring.length / 4000 or 1)).T
        longitude, latitude = transformer(crs, 4326).transform(x, y)
    elif crs is not None and crs.is_geographic and crs.prime_meridian.longitude:
        longitude, latitude = transformer(crs, 4326).transform(longitude, latitude)
    if not ((np.abs(latitude) <= 90 + _HAIR) & (np.abs(longitude) <= 360 + _HAIR)).all():
        raise InputError(
            f"The region {name} is off the globe. Give longitude and then latitude in degrees, or "
            "a file that states its CRS, as a shapefile does in its .prj."
        )
    return longitude, np.where(np.abs(latitude) > 90 - _HAIR, 90 * np.sign(latitude), latitude)


def _from_pole_to_pole(
    longitude: np.ndarray, latitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A ring with a corner at a pole, as a path that leaves and reaches it along meridians.

    The pole has every longitude, so the one that a file gives it says nothing.
    """
    at_pole = np.abs(latitude[:-1]) == 90
    leaving = np.flatnonzero(np.roll(at_pole, 1) & ~at_pole)
    if leaving.size != 1:
        return None
    path = np.roll(np.arange(at_pole.size), -leaving[0])[: np.count_nonzero(~at_pole)]
    pole = latitude[:-1][at_pole][0]
    return longitude[np.r_[path[0], path, path[-1]]], np.r_[pole, latitude[path], pole]


def _inside(longitude: np.ndarray, latitude: np.ndarray, name: str, mend: bool) -> Any:
    """The ground within a ring."""
    path = _from_pole_to_pole(longitude, latitude)
    longitude, latitude = path or (longitude, latitude)
    given = np.diff(longitude)
    short = np.where(np.abs(given) > 180, wrap(given), given)
    # An edge of a full turn is a side of a box round the pole, or else the seam of a ring round it.
    for steps in (np.where(np.abs(np.abs(given) - 360) < _HAIR, given, short), short):
        if path is None:
            polygon = _plane_polygon(longitude[0], steps, latitude)
        else:
            polygon = shapely.Polygon(np.c_[np.cumsum(np.r_[longitude[0], steps]), latitude])
        if polygon.is_valid and polygon.area > 0:
            break
    else:
        reason = f"The region {name} is not a valid polygon ({shapely.is_valid_reason(polygon)})"
        if not mend:
            raise InputError(f"{reason}. Mend it, as with shapely.make_valid().")
        if not polygon.is_valid:
            warn(f"{reason}, and was mended. Check its sea_area.")
        polygon = shapely.make_valid(polygon)
    is_doubtful = (steps != given) & (np.abs(steps) > 90) & (np.abs(latitude[1:]) < 90)
    if is_doubtful.any() and abs(steps.sum()) < 180:
        warn(
            f"An edge of the region {name} spans over 180 degrees, and is taken the short way, "
            "across 180. For the long way, give it a point between its ends."
        )
    return _on_world(polygon)


def _plane_polygon(first: float, steps: np.ndarray, latitude: np.ndarray) -> Any:
    """With longitudes that run on past 180. A ring round a pole is closed over that pole."""
    longitude = first + np.append(0, np.cumsum(steps))
    turn = 360 * round(steps.sum() / 360)
    if not turn:
        return (
            shapely.Polygon(np.c_[longitude, latitude][:-1])
            if len(steps) > 2
            else shapely.Polygon()
        )
    # From the point nearest the pole, the way there crosses no edge.
    pole = 90 * np.sign(latitude.mean())
    start = int(np.argmax(latitude[:-1] * pole))
    longitude = np.r_[longitude[start:-1], longitude[: start + 1] + turn]
    latitude = np.r_[latitude[start:-1], latitude[: start + 1]]
    points = np.c_[np.r_[longitude, longitude[[-1, 0]]], np.r_[latitude, pole, pole]]
    polygon = shapely.Polygon(points)
    return polygon.buffer(0) if (np.abs(latitude) == 90).any() else polygon


def _on_world(polygon: Any) -> Any:
    turns = (affinity.translate(polygon, shift) & _WORLD for shift in (-720, -360, 0, 360, 720))
    parts = [part for turn in turns for part in shapely.get_parts(turn) if part.area > 0]
    return shapely.union_all(parts)
