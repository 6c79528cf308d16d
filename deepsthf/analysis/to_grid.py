"""Any result on a map grid, with its areas and watts conserved."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.analysis.choose_grid import Placed, choose_grid, place_scene, typical_size
from deepsthf.errors import InputError, warn
from deepsthf.flux.consistency import checked
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import Dims, tie_to_crs
from deepsthf.geo.pixel_area import cell_area
from deepsthf.gridding.accumulate import AREA
from deepsthf.gridding.grids import Grid, may_fall_off
from deepsthf.gridding.lazy import regrid
from deepsthf.gridding.partial_sums import FLAG, Aggregation
from deepsthf.gridding.slivers import FINE
from deepsthf.inputs.lookup import add_results, as_image, image_dims, quality
from deepsthf.inputs.stale import without_totals
from deepsthf.inputs.time_stacks import stack_dim, steps_of
from deepsthf.leads.width.along_axes import lead_width
from deepsthf.products.check_totals import area_seen
from deepsthf.products.cube.true_days import day_check_of
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import (
    DAY_CHECK,
    FILLED_AREA,
    SHARPENED,
    Mean,
    Variable,
    attributes,
    coverage_of,
    is_known,
    names_where,
    record,
    weather_names,
)
from deepsthf.variables.filled import SEASON_SUMS
from deepsthf.variables.means import weight_of

# A pixel is seen where the first of these that the data have is a number.
_TELLING = (
    "lead_heat_flux",
    "turbulent_heat_flux",
    "sea_ice_area_fraction",
    "surface_temperature",
    "brightness_temperature",
    "lead_probability",
)
_SAME_SIZE = 1.5  # up to this many pixels to a cell's side, the temperature is not averaged
_MOST_HELD = 3 * 10**7  # pixels
_MOST_IN_MEMORY = 2 * 10**9  # cells x variables


def to_grid(
    ds: xr.Dataset,
    resolution: Any = None,
    grid: Any = None,
    variables: Sequence[str] = (),
    with_weather: bool = False,
) -> tuple[xr.Dataset, bool]:
    """The data on a grid, and whether that grid may have cut them."""
    if FILLED_AREA in ds:  # a filled cube's values are means over that area
        if ds.keys() & SEASON_SUMS.keys():
            warn(
                "A composite's sums, such as lead_energy, are of its own cells, and are left out. "
                "Put the filled cube on the grid, and then call composite."
            )
        asked = [variables] if isinstance(variables, str) else variables
        asked = [AREA if name == FILLED_AREA else name for name in asked]
        out, may_lose = to_grid(ds.rename({FILLED_AREA: AREA}), resolution, grid, asked)
        out[AREA].attrs |= attributes(FILLED_AREA)
        return out.rename({AREA: FILLED_AREA}), may_lose
    ds = checked(ds)
    names = _names(ds, [variables] if isinstance(variables, str) else list(variables))
    if with_weather:
        extra = [name for name in weather_names() if name in ds and name not in names]
        names += [name for name in extra if ds[name].ndim > 1]
    telling = next((name for name in _TELLING if name in ds and ds[name].ndim > 1), names[0])
    dims, lazy = image_dims(ds[telling]), is_lazy(ds[telling].data)
    names = _images(ds, names, dims, telling)
    dim = stack_dim(ds, [telling]) if telling in _TELLING else _other_dim(ds[telling], dims)
    dim = dim or ("time" if "time" in ds[telling].dims else None)
    scenes = [ds] if dim is None else steps_of(ds, dim)
    placed = [place_scene(scenes[0], dims)]
    moves = any(dim in ds[name].dims for name in ("latitude", "longitude", FLAG) if name in ds)
    placed += [place_scene(scene, dims) if moves else placed[0] for scene in scenes[1:]]
    size = typical_size(scenes[0], dims, placed[0])
    target, label, places = choose_grid(grid, resolution, size, placed)
    if not lazy and np.prod(target.shape) * len(names) * len(scenes) > _MOST_IN_MEMORY:
        raise InputError(
            f"{target.shape} cells would not fit in memory. Call .chunk() first, or choose a "
            "coarser resolution=."
        )
    pairs = zip(placed, places, strict=True)
    may_lose = any(may_fall_off(place[where.wanted], target.shape) for where, place in pairs)
    results = [
        _one_scene(scene, dims, telling, names, where, place, target, size, may_lose)
        for scene, where, place in zip(scenes, placed, places, strict=True)
    ]
    images = results[0]
    if dim is not None:
        images = {name: xr.Variable.concat([one[name] for one in results], dim) for name in images}
    out = _described(ds, dims, images, target, size).assign_attrs(grid=label)
    return (out if lazy else out.compute()), may_lose


def _other_dim(image: xr.DataArray, dims: Dims) -> Hashable | None:
    return next((dim for dim, n in image.sizes.items() if dim not in dims and n > 1), None)


def _names(ds: xr.Dataset, asked: list[str]) -> list[str]:
    present = [str(name) for name, array in ds.data_vars.items() if array.ndim > 1]
    if "lead_mask" in present and "lead_width" not in present and _can_measure(ds, asked):
        present.append("lead_width")
    if absent := [name for name in asked if name not in (*present, AREA, "cell_area")]:
        raise InputError(
            f"There is no image of {', '.join(absent)} to grid. Choose from: {', '.join(present)}."
        )
    usual = names_where(lambda entry: not entry.on_request, present) or present
    names = names_where(_is_no_size, asked) or names_where(_is_no_size, usual)
    names += [coverage_of(name) for name in names if coverage_of(name) in {*present} - {*names}]
    if not names:
        raise InputError("The data hold no image to grid. Give a scene, or a result of one.")
    return names


def _is_no_size(entry: Variable) -> bool:
    return entry.mean is not Mean.SIZE


def _can_measure(ds: xr.Dataset, asked: list[str]) -> bool:
    """Widths wait for the whole mask, and meanwhile Dask holds every tile that it has computed."""
    is_computed = is_lazy(ds["lead_mask"].data) and "deepsthf_product" not in ds.attrs
    if asked or not is_computed or ds["lead_mask"].size <= _MOST_HELD:
        return True
    warn(
        "lead_width is left out, since all tiles of this lazy scene would be in memory at once. "
        "Use run() with grid= for it, or name what you need with variables=."
    )
    return False


def _images(ds: xr.Dataset, names: list[str], dims: Dims, telling: str) -> list[str]:
    """The `names` that lie on the image, and have no axis of their own."""
    allowed = set(ds[telling].dims) | {dim for dim, n in ds.sizes.items() if n == 1}
    fit = [name for name in names if name not in ds or set(dims) <= set(ds[name].dims) <= allowed]
    if others := [name for name in names if name not in fit]:
        warn(f"{', '.join(others)} has other dimensions than {telling}, and is not gridded.")
    return fit


def _one_scene(
    ds: xr.Dataset,
    dims: Dims,
    telling: str,
    names: list[str],
    placed: Placed,
    place: np.ndarray,
    target: Grid,
    size: float,
    may_lose: bool,
) -> dict[str, xr.Variable]:
    if "lead_width" in names and "lead_width" not in ds:
        ds = lead_width(ds)
    lazy = is_lazy(ds[telling].data)
    weights = filter(None, (weight_of(name, ds) for name in names))
    arrays = {name: ds[name] for name in (telling, *names, *weights)}
    if FLAG in arrays:
        arrays[FLAG] = quality(ds)
    area = area_seen(ds)
    arrays[AREA] = cell_area(ds, dims, lazy) if area is None else area
    is_sharp = target.resolution <= _SAME_SIZE * size
    nearest = {name: arrays[name].dtype for name in names if _takes_nearest(arrays[name], is_sharp)}
    if not is_sharp:
        _warn_of_sampling([name for name in nearest if _may_be_amount(arrays[name])])
    means = tuple(name for name in names if name not in nearest)
    how = Aggregation(target, telling, means, nearest, target.resolution <= FINE, may_lose)
    images = {name: as_image(array).transpose(*dims).data for name, array in arrays.items()}
    gridded = regrid(images, placed.box, how, placed.positions, place)
    described = {name: xr.Variable(DIMS, gridded[name], ds[name].attrs) for name in names}
    return described | {AREA: xr.Variable(DIMS, gridded[AREA], attributes(AREA))}


def _takes_nearest(image: xr.DataArray, is_sharp: bool) -> bool:
    """Whether a cell takes the nearest pixel's value. Whole numbers may be classes, so they do."""
    entry = record(image.name)
    is_class = entry.mean is Mean.NEAREST or image.dtype.kind != "f"
    return is_class or (is_sharp and entry.stays_sharp)


def _may_be_amount(image: xr.DataArray) -> bool:
    """Whether a layer is the user's own, and does not say that it holds classes."""
    return not is_known(image.name) and "flag_meanings" not in image.attrs


def _warn_of_sampling(names: list[str]) -> None:
    if names:
        warn(
            f"Each cell has one pixel's {', '.join(names)}, and not the mean, since whole numbers "
            "and booleans may be classes. For the mean, convert with .astype(float) first."
        )


def _described(
    ds: xr.Dataset, dims: Dims, images: dict[str, xr.Variable], target: Grid, size: float
) -> xr.Dataset:
    out = target.dataset()
    kept = [name for name, array in ds.coords.items() if not {*dims, *DIMS} & {name, *array.dims}]
    kept = [name for name in kept if "crs_wkt" not in ds[name].attrs]
    out = out.assign_coords({name: ds[name].variable for name in kept})
    for image in images.values():
        image.attrs = {k: v for k, v in image.attrs.items() if k not in ("grid_mapping", "area")}
    out = out.assign(images)
    constants = [name for name in weather_names() if name in ds and not ds[name].ndim]
    out = out.assign({name: ds[name].variable for name in constants})
    if DAY_CHECK in ds:
        out[DAY_CHECK] = day_check_of(ds)
    if min(target.shape) > 1:
        area = cell_area(out, DIMS, lazy=True).variable
        out["cell_area"] = (DIMS, area.data, attributes("cell_area"))
    stale = ("pixel_size", "subpixel_factor", SHARPENED, "area", "crs")
    out.attrs = {key: value for key, value in without_totals(ds).attrs.items() if key not in stale}
    if (factor := round(float(ds.attrs.get(SHARPENED, 0)) * size / target.resolution)) > 1:
        out.attrs[SHARPENED] = factor
    out.attrs |= {"resolution": target.resolution, "grid_steps": [target.height, target.cell]}
    return tie_to_crs(add_results(out, "to_grid", {}))
