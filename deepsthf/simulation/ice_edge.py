"""Days at an ice edge, as MOD09GA tiles and AMSR2 level 3 grids of the same ice."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import ndimage, special

from deepsthf.concentration.labels import LABEL
from deepsthf.concentration.retrieve import MELT_MONTHS
from deepsthf.core.images import block_mean, bounding_box
from deepsthf.geo.map_axes import tie_to_crs
from deepsthf.gridding.grids import Grid
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS
from deepsthf.simulation.emission import GIGAHERTZ, under_moist_sky, wetted
from deepsthf.simulation.floes import reflectance_of
from deepsthf.simulation.modis_files import TILE_PIXEL, write_reflectance
from deepsthf.simulation.noise import field, smooth_field
from deepsthf.variables import CHANNELS, attributes

_SIDE = 480  # pixels of a tile, or 222 km
_CORNER = -111e3, 9.6e6  # m of the sinusoidal grid: open sea at 84 to 86 N
_EARTH = 6_371_007.181  # m, that grid's radius
_CELL = 10_000.0  # m
_DEEP_OCEAN, _CLOUDY = 7 << 3, 1  # in a tile's state
_CLOUD_REFLECTANCE = np.array([0.75, 0.75, 0.78, 0.76, 0.6, 0.4, 0.25])
_NOISE = 0.3  # K
_FILL = 65534
# Typical temperatures (K) under a dry sky, in the order of CHANNELS.
_WATER = np.array([80, 161, 81, 162, 86, 169, 105, 185, 128, 198, 140, 209, 185, 238.0])
_FIRST_YEAR = np.array([236, 255, 236, 255, 237, 255, 237, 254, 235, 252, 230, 246, 218, 228.0])
_MULTI_YEAR = np.array([226, 251, 226, 251, 222, 247, 208, 231, 200, 222, 183, 198, 184, 194.0])


def write_level3(
    folder: Path, kelvin: Mapping[str, np.ndarray], day: np.datetime64, way: str = "A"
) -> list[Path]:
    """JAXA's seven files of one pass, A or D, from each channel on a whole northern grid."""
    import h5py

    date, paths = str(day)[:10].replace("-", ""), []
    size = "H" if len(kelvin[CHANNELS[0]]) > 1000 else "L"
    for band in dict.fromkeys(name[2:4] for name in CHANNELS):
        paths.append(folder / f"GW1AM2_{date}_01D_PNM{way}_L3SGT{band}{size}A2220220.h5")
        with h5py.File(paths[-1], "w") as file:
            file.attrs.update(SIMULATED_ATTRS)
            for side in "hv":
                counts = np.nan_to_num(np.rint(100 * kelvin[f"tb{band}{side}"]), nan=_FILL)
                name = f"Brightness Temperature ({side.upper()})"
                file.create_dataset(name, data=counts.astype("u2"), compression="gzip")
    return paths


def _ice(rng: np.random.Generator) -> np.ndarray:
    """Each pixel's share of ice: from open water through scattered floes to closed pack."""
    fine = 2 * _SIDE, 2 * _SIDE
    closeness = 2.2 * smooth_field(rng, fine, 2.6) + 0.4
    return block_mean((field(rng, fine, 1.6, 12) < closeness).astype(np.float32), 2)


def _in_cells(ice: np.ndarray, grid: Grid) -> np.ndarray:
    """The mean in each cell of the grid that the tile fills. Its pixels are all of one area."""
    along = (np.arange(_SIDE) + 0.5) * TILE_PIXEL
    latitude = (_CORNER[1] - along[:, None]) / _EARTH
    longitude = (_CORNER[0] + along) / (_EARTH * np.cos(latitude))
    index = grid.indices(*np.degrees(np.broadcast_arrays(latitude, longitude)))
    cell = np.ravel_multi_index(tuple(index.astype(int)), grid.shape).ravel()
    pixels, total = (np.bincount(cell, w, np.prod(grid.shape)) for w in (None, ice.ravel()))
    is_filled = pixels > 0.9 * (_CELL / TILE_PIXEL) ** 2
    return np.where(is_filled, total / np.maximum(pixels, 1), np.nan).reshape(grid.shape)


def _seen_by_amsr2(
    rng: np.random.Generator, share: np.ndarray, old: np.ndarray, melts: bool
) -> np.ndarray:
    """(rows, columns, 14) temperatures of cells with this `share` of ice, of which some is old."""
    ice = _FIRST_YEAR + old.reshape(-1, 1) * (_MULTI_YEAR - _FIRST_YEAR)
    ice = wetted(rng, ice) if melts else ice
    surface = _WATER + np.nan_to_num(share).reshape(-1, 1) * (ice - _WATER)
    kelvin = under_moist_sky(rng, surface).reshape(*share.shape, -1)
    known = np.isfinite(share).astype(float)
    for channel, gigahertz in enumerate(GIGAHERTZ):
        blur = 14 / gigahertz  # cells: a footprint is about 50 km wide at 6.9 GHz
        total, weight = (
            ndimage.gaussian_filter(a, blur) for a in (kelvin[..., channel] * known, known)
        )
        kelvin[..., channel] = np.where(known, total / np.maximum(weight, 1e-9), np.nan)
    return kelvin + rng.normal(0, _NOISE, kelvin.shape)


def _write_tile(
    folder: Path, rng: np.random.Generator, ice: np.ndarray, day: np.datetime64
) -> None:
    cloudy = field(rng, (_SIDE // 2, _SIDE // 2), 2.2, 80) > 1.0
    under_cloud = cloudy.repeat(2, 0).repeat(2, 1)
    bands = np.where(under_cloud, _CLOUD_REFLECTANCE[:, None, None], reflectance_of(rng, ice))
    write_reflectance(folder, bands, _CORNER, _DEEP_OCEAN | cloudy * _CLOUDY, day)


def write_ice_edge(folder: Path, days: np.ndarray, rng: np.random.Generator) -> tuple[Path, Path]:
    """Write amsr2/, mod09ga/ and each day's true concentration in truth.nc."""
    radiometer, tiles = folder / "amsr2", folder / "mod09ga"
    for path in (radiometer, tiles):
        path.mkdir(parents=True, exist_ok=True)
    grid, truths = Grid.named("nsidc-north", _CELL), []
    for day in days:
        ice = _ice(rng)
        _write_tile(tiles, rng, ice, day)
        share = _in_cells(ice, grid)
        box = bounding_box(np.isfinite(share))
        assert box is not None
        truths.append(share[box].astype(np.float32))
        old = special.expit(2 * field(rng, truths[-1].shape, 2.0))
        for way in "AD":
            kelvin = np.full((len(CHANNELS), *grid.shape), np.nan, np.float32)
            seen = _seen_by_amsr2(rng, share[box], old, day.item().month in MELT_MONTHS)
            kelvin[:, box[0], box[1]] = np.moveaxis(seen, 2, 0)
            write_level3(radiometer, dict(zip(CHANNELS, kelvin, strict=True)), day, way)
    truth = grid.window(box).dataset().assign_coords(time=days.astype("M8[ns]"))  # type: ignore[arg-type]
    truth[LABEL] = ("time", "y", "x"), np.stack(truths), attributes(LABEL)
    tie_to_crs(truth).assign_attrs(SIMULATED_ATTRS).to_netcdf(folder / "truth.nc")
    return radiometer, tiles
