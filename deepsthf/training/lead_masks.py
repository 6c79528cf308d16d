"""A user's lead mask: reading it, and laying it on an image or a map of another grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.images import tile_boxes
from deepsthf.errors import InputError
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.raster import open_any
from deepsthf.formats.regular_grid import DIMS, upright
from deepsthf.formats.safe_open import check_size, reading
from deepsthf.geo.find_coordinates import with_axes, with_mapping
from deepsthf.geo.map_axes import Axes, axes_with_crs, locate, rows_and_columns
from deepsthf.geo.scan_geometry import steps
from deepsthf.imagery.timing import time_of
from deepsthf.inputs.lookup import as_image, mapping_names
from deepsthf.inputs.mask_values import plain_mask
from deepsthf.inputs.times import DAY_ONLY
from deepsthf.simulation.labelled import UNLABELLED

_MOST_POINTS = 32  # along a side of a cell, at which a finer mask is read
_STRIP = 2048  # pixels of a mask that are unpacked at a time, along a side


@dataclass(frozen=True)
class LeadMask:
    path: Path
    classes: np.ndarray  # whole numbers from 0 up, or UNLABELLED
    grid: xr.Dataset  # the coordinates alone, with the time if the file gives one
    has_fractions: bool  # whether some values were rounded up to make them whole

    @property
    def axes(self) -> Axes | None:
        return axes_with_crs(self.grid, DIMS)

    def place(self, scene: xr.Dataset) -> np.ndarray | None:
        """The mask's fractional row and column under each pixel, if both have positions."""
        axes, position = self.axes, locate(scene, DIMS, lazy=False)
        if axes is None or position is None:
            return None
        place = rows_and_columns(axes, position[0].values, position[1].values)
        return np.where(np.isfinite(place), place, np.nan)

    def shares(self, place: np.ndarray, scan: np.ndarray | None, values: list[int]) -> np.ndarray:
        """The share of each pixel that the mask gives each of the `values`: (values, y, x).

        Each pixel is read at evenly spaced points, which are about as dense as the mask's pixels.
        """
        down, across = (np.nan_to_num(step) for step in steps(place, scan))
        reach = (np.abs(down) + np.abs(across)) / 2 + 0.5
        size = np.reshape(self.classes.shape, (2, 1, 1))
        near = ((place > -reach) & (place < size - 1 + reach)).all(0)
        shares = np.zeros((len(values), *near.shape), np.float32)
        if not near.any():
            return shares
        centre, down, across = place[:, near], down[:, near], across[:, near]
        rows, columns = _offsets(down), _offsets(across)
        counts = np.zeros((len(values), centre.shape[1]), np.float32)
        for row in rows:
            for column in columns:
                found = self._at(centre + row * down + column * across)
                counts += found == np.array(values)[:, None]
        shares[:, near] = counts / (rows.size * columns.size)
        return shares

    def _at(self, points: np.ndarray) -> np.ndarray:
        (height, width), (rows, columns) = self.classes.shape, np.rint(points).astype(np.intp)
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return np.where(inside, self.classes.take(rows * width + columns, mode="clip"), UNLABELLED)


def scan_of(scene: xr.Dataset) -> np.ndarray | None:
    """The scan that each row of a swath belongs to."""
    return scene["scan"].values if "scan" in scene.coords else None


def _offsets(step: np.ndarray) -> np.ndarray:
    """Evenly spaced points from -0.5 to 0.5, one for each of the mask's pixels in a `step`."""
    count = int(np.clip(np.rint(np.median(np.hypot(*step))), 1, _MOST_POINTS))
    return (np.arange(count) + 0.5) / count - 0.5


def _only_image(ds: xr.Dataset, path: Path) -> xr.DataArray:
    images = [array for array in ds.data_vars.values() if array.ndim >= 2]
    images = [ds["lead_mask"]] if "lead_mask" in ds else images
    if len(images) != 1 or images[0].squeeze().ndim > 2:
        raise InputError(
            f"{path.name} is not one mask. Give a file with one band, or name the mask lead_mask."
        )
    return as_image(images[0])


def open_mask(path: Path) -> LeadMask:
    """The mask of a GeoTIFF, NetCDF or Zarr. Fill values and negative ones are unlabelled."""
    raw = with_mapping(with_axes(open_any(path)))
    image = _only_image(raw, path)
    check_size(path, image.shape)
    # A drawing program often declares its background, 0, as the fill value. That is ice.
    gap = 0 if image.encoding.get("_FillValue") == 0 else UNLABELLED
    dims = image.dims[0], image.dims[1]
    coords = {k: raw[k].variable for k in (*dims, *mapping_names(raw)[:1]) if k in raw.variables}
    ds = upright(xr.Dataset({"mask": image.variable}, coords), dims, path.name)
    classes, has_fractions = np.empty(ds["mask"].shape, np.int16), False
    for box in tile_boxes(classes.shape, _STRIP):
        with reading(path):
            values = np.nan_to_num(ds["mask"][box].values.astype(np.float32), nan=gap)
        has_fractions |= bool((values > np.floor(values)).any())
        classes[box] = np.where(values < 0, UNLABELLED, np.ceil(values.clip(0, 32767)))
    grid = ds.drop_vars("mask")
    if (time := with_day(time_of(raw, raw.attrs | image.attrs, path), path)) is not None:
        grid = grid.assign_coords(time=time)
    return LeadMask(path, classes, grid, has_fractions)


def with_day(time: xr.Variable | None, path: Path) -> xr.Variable | None:
    """The `time`, or failing that the date in the file's name."""
    if time is not None or (day := time_in_name(path.name, date_will_do=True)) is None:
        return time
    return xr.Variable((), day, dict(DAY_ONLY))


def by_majority(lead: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """1 where half or more of the labelled share is lead, else 0. Half must be labelled."""
    return np.where(labelled >= 0.5, 2 * lead >= labelled, UNLABELLED).astype(np.int8)


def leads_on(mask: LeadMask, scene: xr.Dataset, name: str) -> np.ndarray:
    """The mask on the pixels of a scene: 1 on leads, 0 on ice, or UNLABELLED."""
    plain = plain_mask(xr.DataArray(mask.classes), mask.path.name)
    leads = plain.fillna(UNLABELLED).values.astype(np.int8)
    if (place := mask.place(scene)) is None:
        return _same_shape(leads, mask.path, (scene.sizes["y"], scene.sizes["x"]))
    ice, lead = replace(mask, classes=leads).shares(place, scan_of(scene), [0, 1])
    if not (ice + lead).any():
        raise InputError(f"{mask.path.name} lies outside {name}. Check the order of the masks.")
    return by_majority(lead, ice + lead)


def read_mask(path: Path, like: np.ndarray) -> np.ndarray:
    """Whether each cell is lead, in a mask with the shape of an image whose north is up."""
    return _same_shape(open_mask(path).classes, path, like.shape) > 0


def _same_shape(mask: np.ndarray, path: Path, shape: tuple[int, ...]) -> np.ndarray:
    if mask.shape != shape:
        raise InputError(
            f"{path.name} is not one mask of {shape[0]} x {shape[1]} pixels, as its image is. "
            "Check the order of the masks, or give both files a CRS."
        )
    return mask
