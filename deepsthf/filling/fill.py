"""`fill`: checking a cube, and laying out the work of filling it as lazy arrays."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from deepsthf.analysis.periods import as_cube, is_filled
from deepsthf.core.files import Paths
from deepsthf.errors import InputError, warn
from deepsthf.filling.carrying import CARRIED, carry, window
from deepsthf.filling.cells import LAYERS, fill_cells
from deepsthf.filling.hours import HourlyWeather, hourly_weather
from deepsthf.filling.pooling import POOLED, SUMS, Pools, gather, spread
from deepsthf.filling.state import GROUND, NEEDED, OPTIONAL, ground, sighting
from deepsthf.filling.unit_fluxes import UNIT_FLUXES, unit_fluxes
from deepsthf.flux.model import FluxModel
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

_META = np.empty((0,) * 4, np.float32)
_REMAKE = 'Make a new cube with daily(..., recipe="winter"), and fill that.'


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
    hourly, fields = hourly_weather(weather, days, position, FluxModel.recorded(cube.attrs))
    _check_weather(hourly, cube)

    names = [name for name in (*NEEDED, *OPTIONAL) if name in cube]
    slots = np.searchsorted(own_days, days)
    slots[own_days[slots] != days] = -1
    layers = {name: _in_blocks(cube, name) for name in {*names, *GROUND}}
    sightings = da.map_blocks(
        partial(sighting, names),
        *(_on_calendar(layers[name], slots) for name in names),
        chunks=(1, 1, 1),
        meta=np.empty((0, 0, 0), object),
    )
    chunks = layers["seen_area"].chunks[1:]
    grounds = _by_block(ground, 2, chunks, *(_on_calendar(layers[name], slots) for name in GROUND))
    carried = _carried(sightings, grounds, pools, max_gap)
    fluxes = _by_block(
        partial(unit_fluxes, hourly, air_error),
        len(UNIT_FLUXES),
        carried.chunks[2:],
        da.from_array(days, 1),
        *(da.from_array(angle, carried.chunks[2:]) for angle in position),
        carried,
        weather=fields,
    )
    is_strip = min(cube.sizes[dim] for dim in DIMS) < 2
    area = strip_area(grid, steps) if is_strip else cell_area(cube[["seen_area"]], DIMS, True).data
    inputs = (
        da.asarray(area).rechunk(chunks),
        carried,
        fluxes,
        sightings,
        *_around(grounds, max_gap),
    )
    stack = _by_block(partial(fill_cells, pools), len(LAYERS), chunks, *inputs)
    settings = {"max_gap": max_gap, "pooling": reach, "air_temperature_error": air_error}
    return _described(cube, days, stack, settings | {"weather_source": hourly.label})


def _fit_to_fill(ds: xr.Dataset) -> xr.Dataset:
    if is_filled(ds):
        raise InputError(
            "The cube is filled already. To fill it anew, open the one that daily made."
        )
    cube = as_cube(ds, "fill")
    if absent := [name for name in dict.fromkeys((*NEEDED, *GROUND)) if name not in cube]:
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


def _check_weather(hourly: HourlyWeather, cube: xr.Dataset) -> None:
    if (constants := cube.attrs.get("constant_weather", "none")) != "none":
        warn(
            f"The cube's ice was found under constant weather ({constants}), and is filled under "
            f"{hourly.label}. The two may not fit. Make the cube with that weather."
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


def _in_blocks(cube: xr.Dataset, name: str) -> da.Array:
    """A layer in chunks of one day, which hold whole pool cells."""
    like, layer = cube["seen_area"], cube[name]
    data = layer.data if layer.dims == like.dims else like_image(like, layer)
    return da.asarray(data).rechunk((1, CHUNK, CHUNK)).astype(np.float32)


def _by_block(
    function: Any, count: int, chunks: Any, *arrays: da.Array, weather: Sequence[da.Array] = ()
) -> da.Array:
    """`function` of each day's block, which gives `count` images that have these `chunks`."""
    axes = {1: "t", 2: "yx", 3: "tyx", 4: "tfyx"}
    pairs = [(array, axes[array.ndim]) for array in arrays] + [(one, "thij") for one in weather]
    return da.blockwise(
        function,
        "tkyx",
        *(part for pair in pairs for part in pair),
        new_axes={"k": count},
        adjust_chunks=dict(zip("yx", chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=_META,
    )


def _on_calendar(data: da.Array, slots: np.ndarray) -> da.Array:
    """The steps of `data` that `slots` name, in their order. A slot of -1 gives a day of NaN."""
    runs = np.split(slots, np.flatnonzero((np.diff(slots) != 1) | (slots[:-1] < 0)) + 1)
    nothing = _blank(data, 1, np.nan)
    return da.concatenate([nothing if run[0] < 0 else data[run[0] : run[-1] + 1] for run in runs])


def _blank(like: da.Array, days: int, value: float) -> da.Array:
    return da.full((days, *like.shape[1:]), value, like.dtype, chunks=(1, *like.chunks[1:]))


def _around(data: da.Array, reach: int, blank: float = 0) -> list[da.Array]:
    """For each day, the data from `reach` days before it to as many after it."""
    ends = [_blank(data, reach, blank)] if reach else []
    padded = da.concatenate([*ends, data, *ends])
    return [padded[start : start + len(data)] for start in range(2 * reach + 1)]


def _carried(sightings: da.Array, grounds: da.Array, pools: Pools, max_gap: int) -> da.Array:
    chunks = [tuple(map(pools.count, sizes)) for sizes in grounds.chunks[2:]]
    sums = _by_block(partial(gather, pools), len(SUMS), chunks, sightings, grounds)
    depth = {axis: pools.halo * (sums.numblocks[axis] > 1) for axis in (2, 3)}
    wide = da.overlap.overlap(sums, depth, "none") if any(depth.values()) else sums
    pooled = _by_block(partial(spread, pools=pools), len(POOLED), wide.chunks[2:], wide)
    if any(depth.values()):
        pooled = da.overlap.trim_internal(pooled, depth, "none").rechunk(
            {2: chunks[0], 3: chunks[1]}
        )
    around = _around(pooled, window(max_gap)[-1], np.nan)
    return _by_block(partial(carry, max_gap), len(CARRIED), chunks, *around)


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
