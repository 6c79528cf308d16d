"""MOD09GA surface reflectance: one tile on its own grid, or several as a polar mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from deepsthf.core.images import Box, repeat
from deepsthf.errors import InputError
from deepsthf.formats.hdfeos import grid_corners
from deepsthf.formats.regular_grid import DIMS, add_geometry
from deepsthf.formats.safe_open import open_hdf4, read_sds
from deepsthf.geo.map_axes import unproject, with_crs
from deepsthf.geo.sphere import wrap
from deepsthf.gridding.grids import Grid
from deepsthf.imagery.grid_masks import crop
from deepsthf.imagery.masks import Masks
from deepsthf.imagery.reader_protocol import (
    Kind,
    Request,
    Sensor,
    Source,
    names_of,
    simulated_attrs,
)
from deepsthf.imagery.sensors.modis import OCEAN_CODES, recognise_among
from deepsthf.tiling.tiles import by_pixel, by_tile
from deepsthf.variables import FLAG_DTYPE, UNSEEN, Flag, attributes, flag_where

_RADIUS = 6_371_007.181
_SINUSOIDAL = f"+proj=sinu +R={_RADIUS} +units=m"
_CLOUD_REFLECTANCE = 0.1  # in all seven bands: ice and water are darker than this in bands 6 and 7
_BANDS = 7
_DTYPES = [np.float32] * _BANDS + [FLAG_DTYPE]


@dataclass(frozen=True)
class _Tile:
    path: Path
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, path: Path, shape: tuple[int, ...]) -> "_Tile":
        with open_hdf4(path) as file:
            structure = str(file.attributes().get("StructMetadata.0", ""))
        if (corners := grid_corners(structure)) is None:
            raise InputError(
                f"{path.name} does not record its corners. Download the original MOD09GA tile."
            )
        left, top, right, bottom = corners
        rows, columns = ((np.arange(n) + 0.5) / n for n in shape)
        return cls(path, left + columns * (right - left), top + rows * (bottom - top))

    def read(self, box: Box, masks: Masks) -> list[np.ndarray]:
        """Seven bands, NaN where they are masked, and the flag."""
        bands = []
        with open_hdf4(self.path) as file:
            state = repeat(read_sds(file, self.path, "state_1km_1")[0], 2)[box]
            for number in range(1, _BANDS + 1):
                raw, attrs = read_sds(file, self.path, f"sur_refl_b0{number}_1", box)
                # The tiles store 10000, to divide by. Their sister products store 0.0001.
                scale = attrs.get("scale_factor", 1e4)
                is_valid = (raw >= -100) & (raw <= 16000)
                bands.append(np.where(is_valid, raw * np.float32(min(scale, 1 / scale)), np.nan))
        known = state != 65535
        flag = flag_where(np.isnan(sum(bands)) | ~known, Flag.MISSING)
        if masks.land_mask:
            flag |= flag_where(known & ~np.isin(state >> 3 & 7, OCEAN_CODES), Flag.LAND)
        if masks.cloud_mask != "none":
            marked = np.isin(state & 3, (1, 2))
            marked |= state & 0b100_0000_0100 > 0  # shadow, and the internal mask
            is_bright = np.minimum.reduce(bands) >= _CLOUD_REFLECTANCE
            flag |= flag_where(known & (marked | is_bright), Flag.CLOUD)
        for band in bands:
            band[(flag & UNSEEN) > 0] = np.nan
        return [*bands, flag]

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """A sample of the tile's latitudes and longitudes, up to the edge of the globe."""
        phi = np.linspace(self.y[0], self.y[-1], 200)[:, None] / _RADIUS
        lam = np.linspace(self.x[0], self.x[-1], 200) / (_RADIUS * np.cos(phi))
        on_globe = (np.abs(lam) <= np.pi).any(1)
        return np.degrees(phi + 0 * lam)[on_globe], np.degrees(lam.clip(-np.pi, np.pi))[on_globe]


def _mosaic(box: Box, tiles: Sequence[_Tile], grid: Grid, masks: Masks) -> list[np.ndarray]:
    """The nearest pixel of whichever tile holds each cell."""
    axes = grid.dataset()
    x, y = axes["x"].values[box[1]], axes["y"].values[box[0], None]
    # Latitude depends on the distance from the pole alone, so a table replaces the projection.
    radii = np.linspace(0, np.hypot(np.abs(x).max(), np.abs(y).max()) + 1, 4000)
    latitude, longitude = unproject(grid.crs, radii, np.zeros(1))
    phi = np.radians(np.interp(np.hypot(x, y), radii, latitude[0]))
    lam = np.radians(
        wrap(longitude[0, -1] + np.sign(latitude[0, 0]) * np.degrees(np.arctan2(y, x)))
    )
    east, north = _RADIUS * lam * np.cos(phi), _RADIUS * phi
    images = [np.full(phi.shape, np.nan, np.float32) for _ in range(_BANDS)]
    images.append(np.full(phi.shape, Flag.MISSING, FLAG_DTYPE))
    for tile in tiles:
        rows, columns = (
            np.floor((value - axis[0]) / (axis[1] - axis[0]) + 0.5)
            for value, axis in ((north, tile.y), (east, tile.x))
        )
        inside = (rows >= 0) & (rows < tile.y.size) & (columns >= 0) & (columns < tile.x.size)
        if inside.any():
            rows, columns = rows[inside].astype(int), columns[inside].astype(int)
            window = (
                slice(int(rows.min()), int(rows.max()) + 1),
                slice(int(columns.min()), int(columns.max()) + 1),
            )
            for image, values in zip(images, tile.read(window, masks), strict=True):
                image[inside] = values[rows - rows.min(), columns - columns.min()]
    return images


def open_reflectance(sources: Sequence[Source], request: Request) -> xr.Dataset:
    """`reflectance` (band, y, x) of bands 1-7, without land and cloud."""
    import dask.array as da

    masks, paths = request.masks, [source.path for source in sources]
    if len({str(source.time)[:10] for source in sources}) > 1:
        raise InputError(
            f"{paths[0].name} and the other tiles are of different days. Give one day's."
        )
    tiles = [_Tile.of(source.path, source.shape) for source in sources]
    if len(tiles) == 1:
        ds = with_crs(
            xr.Dataset(coords={"y": tiles[0].y, "x": tiles[0].x}), pyproj.CRS(_SINUSOIDAL)
        )
        function = partial(tiles[0].read, masks=masks)
    else:
        latitude, longitude = np.concatenate([tile.positions() for tile in tiles], axis=1)
        whole = Grid.named("nsidc-north" if latitude.mean() > 0 else "nsidc-south", 500)
        grid = whole.around(latitude, longitude)
        if grid is None:
            raise InputError(
                f"{paths[0].name} and the other tiles are not in a polar region. Give polar tiles."
            )
        ds, function = grid.dataset(), partial(_mosaic, tiles=tiles, grid=grid, masks=masks)
    *bands, flag = by_tile(
        function, (ds.sizes["y"], ds.sizes["x"]), [], _DTYPES, tile=1200, lazy=True
    )
    ds["reflectance"] = ("band", *DIMS), da.stack(bands), attributes("reflectance")
    ds["quality_flag"] = DIMS, flag, attributes("quality_flag")
    dated = {} if sources[0].time is None else {"time": sources[0].time}
    ds = ds.assign_coords({"band": np.arange(1, _BANDS + 1), **dated})
    ds = add_geometry(crop(ds, masks, paths[0].name))
    if masks.region:
        inside = by_pixel(masks.region.contains, [ds["latitude"], ds["longitude"]], [bool])[0]
        ds["quality_flag"].data = (
            ds["quality_flag"].variable | flag_where(~inside, Flag.OUTSIDE_REGION)
        ).data
    hemisphere = "north" if tiles[0].y.mean() > 0 else "south"
    ds = ds.assign_attrs(simulated_attrs(sources))
    return ds.assign_attrs(sensor="modis", hemisphere=hemisphere, source=names_of(sources))


_KIND = Kind(
    "modis_reflectance",
    open_reflectance,
    options=("cloud_mask", "land_mask"),
    several_files=True,
    thermal=False,
)
SENSOR = Sensor(partial(recognise_among, {"09GA": (_KIND, "sur_refl_b01_1")}), products="")
