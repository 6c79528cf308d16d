"""The ice pack on a concentration map: the largest one, or all but the open ocean."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.errors import InputError, warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.latlon_cubic import LatLonGrid
from deepsthf.geo.map_axes import (
    Axes,
    axes_with_crs,
    footprint,
    lattice_of,
    transformer,
    unproject,
)
from deepsthf.geo.sphere import wrap
from deepsthf.geo.surroundings import also_around
from deepsthf.imagery.grid_masks import leave_out
from deepsthf.imagery.open_ocean import open_ocean, regions
from deepsthf.inputs.lookup import quality
from deepsthf.inputs.stale import without_totals
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import FLAG_DTYPE, UNSEEN, Flag, flag_where

EDGE = 0.15  # the usual concentration of the ice edge
LARGEST, ALL = "largest", "all"  # which packs are kept


def largest_pack(
    ice: np.ndarray, weight: np.ndarray | float = 1.0, periodic: bool = False
) -> np.ndarray:
    """The largest connected region of `ice`, with its polynyas and the satellites' polar hole."""
    from scipy import ndimage

    labels = regions(ice, periodic)
    if not ice.any():
        return ice
    sizes = np.bincount(labels[ice], np.broadcast_to(weight, ice.shape)[ice])
    pack = ice & (labels == sizes.argmax())
    margin = ice.shape[1] // 2 if periodic else 0
    filled = ndimage.binary_fill_holes(np.pad(pack, [(0, 0), (margin, margin)], "wrap"))
    return filled[:, margin : margin + ice.shape[1]]


@dataclass(frozen=True)
class Pack:
    """One concentration image."""

    values: np.ndarray
    grid: Axes  # with no CRS for plain degrees
    path: Path
    kept: str = LARGEST

    @cached_property
    def _mask(self) -> np.ndarray:
        ice, (y, x, crs) = self.values >= EDGE, self.grid
        if self.kept == ALL:
            return ~open_ocean(self.values < EDGE, np.isnan(self.values), self.grid)
        if crs is not None:
            return largest_pack(ice)
        periodic, weight = LatLonGrid(y, x).is_periodic, np.cos(np.radians(y))[:, None]
        north, south = (
            largest_pack(ice & side[:, None], weight, periodic) for side in (y >= 0, y < 0)
        )
        # Each hemisphere has its own pack, and a ring of ice must not fill the other one.
        return np.where((y >= 0)[:, None], north, south)

    def contains(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        y, x, crs = self.grid
        if crs is None:
            rows, columns = LatLonGrid(y, x).indices(latitude, longitude)
            columns = np.rint(columns) % x.size
        else:
            east, north = transformer(crs.geodetic_crs, crs).transform(longitude, latitude)
            if crs.is_geographic:
                west = x.min() - abs(x[1] - x[0]) / 2
                east = west + (east - west) % 360
            rows, columns = (north - y[0]) / (y[1] - y[0]), (east - x[0]) / (x[1] - x[0])
        rows, columns = np.rint(rows), np.rint(columns)
        inside = (rows >= 0) & (rows < y.size) & (columns >= 0) & (columns < x.size)
        inside[inside] = self._mask[rows[inside].astype(int), columns[inside].astype(int)]
        return inside

    def warn_of_nothing_kept(self) -> None:
        most = np.nanmax(self.values, initial=0)
        fix = "Check its place and its date"
        if most < EDGE:
            fix = f"Its highest concentration is {most:.1%}: check its units"
        warn(
            f"The whole scene lies outside the ice pack of {self.path.name}, and gets no flux. "
            f"{fix}, or leave out concentration=."
        )


def _misses_whole_scene(ds: xr.Dataset, pack: Pack) -> bool:
    """Whether no point of a lattice over the scene is in the pack. Nothing lazy is computed."""
    if grid := axes_with_crs(ds, DIMS):
        latitude, longitude = unproject(grid[2], lattice_of(grid[1]), lattice_of(grid[0]))
    elif region := footprint(ds, DIMS):
        east = wrap(region.west + np.linspace(0, region.span, 400))
        longitude, latitude = np.meshgrid(east, np.linspace(region.south, region.north, 400))
    else:
        return False
    return not pack.contains(latitude, longitude).any()


def _outside(
    latitude: np.ndarray, longitude: np.ndarray, flag: np.ndarray, pack: Pack, watch: bool
) -> np.ndarray:
    """The flag for the sea outside the pack. With `watch`, the arrays are the whole scene."""
    outside = ~pack.contains(latitude, longitude)
    seen = (flag & UNSEEN) == 0
    if watch and seen.any() and not (seen & ~outside).any():
        pack.warn_of_nothing_kept()
    return flag_where(outside & ((flag & Flag.LAND) == 0), Flag.OUTSIDE_PACK).astype(FLAG_DTYPE)


def keep_pack(ds: xr.Dataset, pack: Pack) -> xr.Dataset:
    """Flag the sea outside the pack, and blank its temperature and what follows from that."""
    if "latitude" not in ds.coords:
        raise InputError(
            "The scene has no CRS, so a concentration map cannot be placed on it. Leave out "
            "concentration=."
        )
    inputs = [ds["latitude"], ds["longitude"], quality(ds)]
    whole = all(len(sizes) == 1 for array in inputs for sizes in array.chunks or ())
    if missed := _misses_whole_scene(ds, pack):
        pack.warn_of_nothing_kept()
    ds = _in_pack(ds, pack, watch=whole and not missed)
    ds = also_around(ds, partial(_in_pack, pack=pack))
    return without_totals(ds).assign_attrs(concentration_source=pack.path.name, pack=pack.kept)


def _in_pack(ds: xr.Dataset, pack: Pack, watch: bool = False) -> xr.Dataset:
    inputs = [ds["latitude"], ds["longitude"], quality(ds)]
    outside = partial(_outside, pack=pack, watch=watch)
    return leave_out(ds, by_pixel(outside, inputs, [FLAG_DTYPE])[0])
