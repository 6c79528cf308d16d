"""What makes a picture a map: the coast, the graticule and a scale bar. Nothing is downloaded."""

from typing import Any

import numpy as np
import pyproj
from matplotlib import patheffects
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from deepsthf.geo.land import is_land
from deepsthf.geo.map_axes import transformer, unproject
from deepsthf.geo.sphere import Region, wrap
from deepsthf.plotting.orientation import north_at

LAND = "#e9e3d5"
_MESH = 500  # points along a side
_UPRIGHT = 10.0  # degrees by which north may lean, and still need no arrow
_STEPS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45])  # degrees
_PLATE = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}  # behind a label


class Furniture:
    """Worked out once for a view (left, right, bottom, top), and drawn on each of its panels."""

    def __init__(self, crs: Any, view: tuple[float, ...]) -> None:
        self._crs, self._view = crs, view
        self._x, self._y = (np.linspace(low, high, _MESH) for low, high in (view[:2], view[2:]))
        self._latitude, self._longitude = unproject(crs, self._x, self._y)
        self._land = is_land(self._latitude, self._longitude)

    def draw(self, ax: Axes) -> None:
        if self._land.any():
            ax.contourf(self._x, self._y, self._land, [0.5, 1.5], colors=LAND, zorder=-1)
        if self._land.any() and not self._land.all():
            ax.contour(self._x, self._y, self._land, [0.5], colors="black", linewidths=0.5)
        north = self._north()
        is_upright = north is not None and abs(north) <= _UPRIGHT
        self._draw_graticule(ax, is_upright)
        if north is not None and not is_upright:
            _draw_arrow(ax, north)
        self._draw_scale(ax)
        ax.set_xlim(*self._view[:2])
        ax.set_ylim(*self._view[2:])

    def _lines(self) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Each parallel and meridian: its label, and its points as shares of the view."""
        box = Region.around(self._latitude[::4, ::4], self._longitude[::4, ::4])
        if box is None:
            return []
        reach = (box.north - box.south) / 10
        along = np.linspace(max(box.south - reach, -90), min(box.north + reach, 90), 400)
        beyond = min(box.span / 20, (360 - box.span) / 2)
        around = np.linspace(box.west - beyond, box.west + box.span + beyond, 800)
        lines = [
            (_degrees(level, "NS"), np.full(around.shape, level), around)
            for level in _levels(box.south, box.north, 5)
            if abs(level) < 90
        ]
        meridians = _levels(box.west, box.west + box.span, 12 if box.span > 50 else 6)
        lines += [
            (_degrees(level, "EW"), along, np.full(along.shape, level))
            for level in np.unique(wrap(meridians).round(6))
        ]
        left, right, bottom, top = self._view
        found = []
        for label, latitude, longitude in lines:
            x, y = transformer(self._crs.geodetic_crs, self._crs).transform(longitude, latitude)
            x, y = (x - left) / (right - left), (y - bottom) / (top - bottom)
            broken = ~np.isfinite(x + y) | (np.abs(np.diff(x, prepend=x[0])) > 0.5)  # at a seam
            found.append((label, np.where(broken, np.nan, x), y))
        return found

    def _north(self) -> float | None:
        """Where north points in the middle, in degrees clockwise from up. None around a pole."""
        middle = self._latitude[_MESH // 2, _MESH // 2], self._longitude[_MESH // 2, _MESH // 2]
        box = Region.around(self._latitude[::4, ::4], self._longitude[::4, ::4])
        north = north_at(self._crs, *middle) if np.isfinite(middle).all() else np.nan
        rings_a_pole = box is None or (box.span == 360 and box.south * box.north > 0)
        return None if rings_a_pole or np.isnan(north) else north

    def _draw_graticule(self, ax: Axes, is_upright: bool) -> None:
        """No edge has both kinds of label.

        Longitudes are below. On the left are latitudes if north is up, and else more longitudes.
        A latitude that has no place on an edge stands on its own line.
        """
        left, right, bottom, top = self._view
        below: dict[float, str] = {}
        beside: dict[float, str] = {}
        for label, x, y in self._lines():
            style: dict[str, Any] = {"color": "#8a8a8a", "linewidth": 0.4, "linestyle": (0, (4, 3))}
            ax.plot(left + x * (right - left), bottom + y * (top - bottom), **style)
            is_parallel = label[-1] in "NS"
            at_left = _crossings(x, y) if is_parallel == is_upright else []
            beside |= dict.fromkeys(at_left, label)
            if not is_parallel:
                below |= dict.fromkeys(_crossings(y, x), label)
            elif not at_left:
                _label_line(ax, label, x, y)
        aspect = (top - bottom) / (right - left)  # a short edge has room for fewer labels
        below = _spaced(below, 0.13 * max(aspect, 1))
        beside = _spaced(beside, max(0.07, 0.025 / aspect))
        ax.set_xticks([left + at * (right - left) for at in below])
        ax.set_yticks([bottom + at * (top - bottom) for at in beside])
        ax.set_xticklabels(list(below.values()), fontsize=8)
        ax.set_yticklabels(list(beside.values()), fontsize=8)

    def _draw_scale(self, ax: Axes) -> None:
        """True across the middle of the map."""
        row, ends = _MESH // 2, [_MESH * 2 // 5, _MESH * 3 // 5]
        metres = pyproj.Geod(ellps="WGS84").line_length(
            self._longitude[row, ends], self._latitude[row, ends]
        )
        if not metres > 0:
            return
        lengths = np.outer(10.0 ** np.arange(7), [1, 2, 5]).ravel()
        length = lengths[lengths <= max(1.2 * metres, 1)][-1]
        size = length / metres * (self._x[ends[1]] - self._x[ends[0]])
        label = f"{length / 1e3:g} km" if length >= 1e3 else f"{length:g} m"
        bar = AnchoredSizeBar(
            ax.transData,
            size,
            label,
            "lower left",
            pad=0.3,
            borderpad=0.5,
            sep=2,
            fontproperties={"size": 8},
        )
        bar.patch.set(alpha=0.85, linewidth=0)
        ax.add_artist(bar)


def _label_line(ax: Axes, label: str, x: np.ndarray, y: np.ndarray) -> None:
    """Write a label on a line, as near the map's rising diagonal as the line comes."""
    inside = np.flatnonzero((np.abs(x - 0.5) < 0.44) & (np.abs(y - 0.5) < 0.46))
    if not inside.size:
        return
    at = inside[np.argmin(np.abs(x - y)[inside] - 0.2 * (x + y)[inside])]
    taken = (np.abs(np.subtract(text.get_position(), (x[at], y[at]))) for text in ax.texts)
    if not any((apart < (0.1, 0.04)).all() for apart in taken):
        where: Any = {"transform": ax.transAxes, "ha": "center", "va": "center"}
        ax.text(x[at], y[at], label, fontsize=7, style="italic", bbox=_PLATE, **where)


def _draw_arrow(ax: Axes, north: float) -> None:
    outline = patheffects.withStroke(linewidth=3.5, foreground="white")
    arrow = {"arrowstyle": "<|-", "color": "black", "linewidth": 1.3, "path_effects": [outline]}
    tip = 32 * np.sin(np.radians(north)), 32 * np.cos(np.radians(north))
    where: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
    text: Any = {"ha": "center", "va": "center", "fontsize": 9, "bbox": _PLATE}
    ax.annotate("N", (0.14, 0.84), tip, arrowprops=arrow, **where, **text)


def _levels(low: float, high: float, most: int) -> np.ndarray:
    step = next((step for step in _STEPS if step * most >= high - low), _STEPS[-1])
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _degrees(angle: float, sides: str) -> str:
    angle = round(float(angle), 6)
    return f"{abs(angle):g}°" + ("" if abs(angle) == 180 else sides[angle < 0])


def _crossings(depth: np.ndarray, along: np.ndarray) -> list[float]:
    """Where along an edge of the view a line crosses it. `depth` is the distance in from it."""
    before = np.flatnonzero(depth[:-1] * depth[1:] < 0)
    part = depth[before] / (depth[before] - depth[before + 1])
    at = along[before] + part * (along[before + 1] - along[before])
    return [float(share) for share in at if 0.01 < share < 0.99]


def _spaced(labels: dict[float, str], least: float) -> dict[float, str]:
    """Without those that would run into the one before."""
    kept: dict[float, str] = {}
    for at in sorted(labels):
        if at - max(kept, default=-1) >= least:
            kept[at] = labels[at]
    return kept
