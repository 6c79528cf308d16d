"""`fill`: checking a cube, and laying out the work of filling it as lazy arrays."""

import os
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from deepsthf.analysis.periods import as_cube, is_filled
from deepsthf.core.files import Paths
from deepsthf.errors import InputError, warn
from deepsthf.filling.carrying import window
from deepsthf.filling.cells import LAYERS, FillJob, fill_day
from deepsthf.filling.hours import HourlyWeather, hourly_weather
from deepsthf.filling.packed import as_block
from deepsthf.filling.pooling import SUMS, Pools, gather, pooled
from deepsthf.filling.state import NEEDED, OPTIONAL, sea_of, sighting
from deepsthf.flux.model import FluxModel
from deepsthf.formats.containers import expand
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import cell_steps, map_axes, tie_to_crs, unproject
from deepsthf.geo.pixel_area import cell_area, strip_area
from deepsthf.inputs.lookup import add_results
from deepsthf.inputs.stale import without_totals
from deepsthf.inputs.times import DAY
from deepsthf.products.conventions import BOUNDS, product_attributes
from deepsthf.products.cube.chunks import CHUNK
from deepsthf.products.cube.true_days import day_check
from deepsthf.products.overwrite import EXPORTED
from deepsthf.tiling.tiles import like_image
from deepsthf.variables import DAY_CHECK, attributes, is_known, record
from deepsthf.weather.files import weather_files_in

_META = np.empty((0,) * 4, np.float32)
_OBJECTS = np.empty((0,) * 3, object)
_REMAKE = (
    'Make a new cube with daily(..., recipe="winter"), and fill that. Any threshold must be a '
    'thickness, such as "20cm".'
)


def fill(
    ds: xr.Dataset, weather: xr.Dataset | Paths, max_gap: int, reach: float, air_error: float
) -> xr.Dataset:
    cube = _fit_to_fill(ds)
    grid = map_axes(cube, DIMS)
    if grid is None or grid[2] is None or grid[2].is_geographic or not cube["seen_area"].size:
        raise InputError("The cube has lost its cells, or its x, y or CRS. Open it again.")
    steps = cell_steps(grid, cube.attrs)
    pools = Pools(abs(steps[1]), reach)
    own_days = cube["time"].values.astype("M8[D]")
    days = np.arange(own_days[0], own_days[-1] + DAY)
    position = unproject(grid[2], pools.middles(grid[1]), pools.middles(grid[0]))
    hourly = hourly_weather(weather, days, position, FluxModel.recorded(cube.attrs))
    _check_weather(hourly, cube, _file_names(weather))

    side = max(CHUNK, pools.halo * pools.factor)  # a halo comes from the next block only
    names = [name for name in (*NEEDED, *OPTIONAL) if name in cube]
    layers = [_in_blocks(cube, name, side) for name in names]
    chunks = layers[0].chunks[1:]
    sightings = da.map_blocks(partial(sighting, names), *layers, chunks=(1, 1, 1), meta=_OBJECTS)
    halos = pools.halo * (len(chunks[0]) > 1), pools.halo * (len(chunks[1]) > 1)
    looks = _pooled(sightings, pools, [pools.count(sizes[0]) for sizes in chunks], halos)

    is_strip = min(cube.sizes[dim] for dim in DIMS) < 2
    area = strip_area(grid, steps) if is_strip else cell_area(cube[["seen_area"]], DIMS, True).data
    pool_chunks = tuple(tuple(map(pools.count, sizes)) for sizes in chunks)
    images = da.asarray(area).rechunk(chunks), *(da.from_array(a, pool_chunks) for a in position)
    seas = sightings.map_blocks(sea_of, meta=_OBJECTS)
    around = _around(sightings, own_days, 0) + _around(looks, own_days, window(max_gap)[-1])
    around += _around(seas, own_days, max_gap)
    job = da.from_array(as_block(FillJob(hourly, pools, halos, max_gap, air_error)), 1, name=False)
    stack = da.blockwise(
        *(fill_day, "tkyx", job, "abc", da.from_array(days, 1), "t"),
        *(part for image in images for part in (image, "yx")),
        *(part for blocks in around for part in (blocks, "tyx")),
        new_axes={"k": len(LAYERS)},
        adjust_chunks=dict(zip("yx", chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=_META,
    )
    settings = {"max_gap": max_gap, "pooling": reach, "air_temperature_error": air_error}
    return _described(cube, days, stack, settings | {"weather_source": hourly.label})


def _fit_to_fill(ds: xr.Dataset) -> xr.Dataset:
    if is_filled(ds):
        raise InputError(
            "The cube is filled already. To fill it anew, open the one that daily made."
        )
    cube = as_cube(ds, "fill")
    if absent := [name for name in NEEDED if name not in cube]:
        if "flux_conductivity" not in cube.attrs and "lead_net_heat_flux" not in cube:
            raise InputError(
                "The cube has no energy balance, so it does not know how thick its ice is, and "
                f"that is what fill carries under cloud. {_REMAKE}"
            )
        raise InputError(
            f"The cube lacks {', '.join(absent[:3])}, which fill needs. Fill it with all the "
            f"layers that daily gave it, and select or regrid afterwards. If it never had them: "
            f"{_REMAKE}"
        )
    if "flux_conductivity" not in cube.attrs:
        raise InputError(
            "The cube has lost the attributes that say how its fluxes were worked out. Open it "
            "again, and keep them with xarray.set_options(keep_attrs=True)."
        )
    if own := [str(name) for name in cube if not is_known(name) and "time" in cube[name].dims]:
        warn(f"fill leaves out {', '.join(own)}: it carries only the ice across the gaps.")
    return cube


def _file_names(weather: xr.Dataset | Paths) -> list[str]:
    is_named = isinstance(weather, str | os.PathLike | list | tuple)
    return [path.name for path in weather_files_in(expand(weather))] if is_named else []


def _check_weather(hourly: HourlyWeather, cube: xr.Dataset, files: list[str]) -> None:
    if (constants := cube.attrs.get("constant_weather", "none")) != "none":
        warn(
            f"The cube's ice was found under constant weather ({constants}), and is filled under "
            f"{hourly.label}. The two may not fit. Make the cube with that weather."
        )
    own = cube.attrs.get("weather_source", "none")
    names = [hourly.label.partition(" and ")[0], *files]  # a folder may hold more than was used
    if own != "none" and not any(name in own for name in names):
        is_anchored = cube.attrs.get("anchor_air") == "on"
        lowered = ", and its air is lowered by as much as that one's was" if is_anchored else ""
        warn(
            f"{hourly.label} is not named as the cube's own weather, {own}. The ice's area and "
            f"thickness stay as they were found under that{lowered}. If the two differ, make the "
            "cube again with the weather that you fill it with."
        )
    model = FluxModel.recorded(cube.attrs)
    heights = hourly.model.wind_height, hourly.model.air_height
    is_usual = heights == (FluxModel.wind_height, FluxModel.air_height)
    if not is_usual and hourly.label != cube.attrs.get("weather_source"):
        warn(
            f"The wind of {hourly.label} is taken as at {heights[0]:g} m, "
            f"and its air as at {heights[1]:g} m."
        )
    if model.needs_fetch:
        warn(
            f"A cube keeps no fetch, so it is filled by the scheme {model.bulk.scheme}, and not by "
            f"its own {model.scheme}. For fluxes that fit its ice, make it with a bulk scheme."
        )


def _in_blocks(cube: xr.Dataset, name: str, side: int) -> da.Array:
    """A layer in chunks of one day, which hold whole pool cells."""
    like, layer = cube["seen_area"], cube[name]
    data = layer.data if layer.dims == like.dims else like_image(like, layer)
    return da.asarray(data).rechunk((1, side, side)).astype(np.float32)


def _pooled(
    sightings: da.Array, pools: Pools, shape: list[int], halos: tuple[int, int]
) -> da.Array:
    """Each block's looks on pool cells, with a halo. The last blocks are padded to one `shape`."""
    sizes = 1, len(SUMS), *shape
    sums = sightings.map_blocks(partial(gather, pools, shape), chunks=sizes, new_axis=1, meta=_META)
    if any(halos):
        sums = da.overlap.overlap(sums, {2: halos[0], 3: halos[1]}, 0)
    return sums.map_blocks(partial(pooled, pools), chunks=(1, 1, 1), drop_axis=1, meta=_OBJECTS)


def _around(blocks: da.Array, own_days: np.ndarray, reach: int) -> list[da.Array]:
    """For each day of the calendar, the blocks from `reach` days before it to as many after it.

    They are None on a day that the cube lacks.
    """

    def lacking(count: int) -> list[da.Array]:
        return [da.from_array(np.full((count, *blocks.shape[1:]), None), 1)] if count else []

    gaps = np.diff(own_days).astype(int) - 1
    ends = [*np.flatnonzero(gaps) + 1, own_days.size]
    parts = lacking(reach)
    for start, end, gap in zip([0, *ends], ends, [*gaps[gaps > 0], reach], strict=False):
        parts += [blocks[start:end], *lacking(int(gap))]
    padded = da.concatenate(parts)
    return [padded[start : len(padded) - 2 * reach + start] for start in range(2 * reach + 1)]


def _described(
    cube: xr.Dataset, days: np.ndarray, stack: da.Array, settings: dict[str, Any]
) -> xr.Dataset:
    placing = {name: c.variable for name, c in cube.coords.items() if {*c.dims} <= {*DIMS}}
    bounds = np.stack([days, days + DAY], 1).astype("M8[ns]")
    attrs = {k: v for k, v in without_totals(cube).attrs.items() if k != EXPORTED}
    attrs = product_attributes("filled", "Heat flux through sea-ice leads, gaps filled", attrs)
    attrs |= {f"fill_{name}": value for name, value in settings.items()}
    timing = {"time": bounds[:, 0], BOUNDS: (("time", "bounds"), bounds)}
    out = xr.Dataset(coords=placing | timing, attrs=attrs)
    for number, name in enumerate(LAYERS):
        described = attributes(name, cell_methods=record(name).cell_methods)
        described["long_name"] = described["long_name"].replace("the seen area", "filled_area")
        out[name] = (("time", *DIMS), stack[:, number], described)
    out[DAY_CHECK] = ("time", day_check(days), attributes(DAY_CHECK))
    if "cell_area" in cube and "time" not in cube["cell_area"].dims:
        out["cell_area"] = cube["cell_area"].variable
    return tie_to_crs(add_results(out, f"fill({settings['weather_source']})", {}))
