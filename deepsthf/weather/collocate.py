"""Weather on a scene: linear in time, cubic in space."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.errors import InputError, collect_warnings, warn
from deepsthf.formats.safe_open import reading
from deepsthf.geo.map_axes import footprint, locate, map_axes
from deepsthf.inputs.lookup import (
    GIVEN,
    add_results,
    as_image,
    find,
    find_name,
    image_dims,
    with_inputs,
    without_humidity,
)
from deepsthf.inputs.times import is_day_only, time_coordinate, times_of, times_of_pixels
from deepsthf.tiling.tiles import is_lazy, one_chunk, split
from deepsthf.variables import HUMIDITIES, RADIATION, VARIABLES, weather_names
from deepsthf.weather.anchoring import without_anchoring_marks
from deepsthf.weather.grids import WeatherGrid, grid_of
from deepsthf.weather.heights import RECORDED, replaced_heights, stated_heights
from deepsthf.weather.opening import as_weather
from deepsthf.weather.points import at_points, missed_place
from deepsthf.weather.radiation import SET_ASIDE, at_middles, reasons, without_radiation
from deepsthf.weather.time_interpolation import at_time
from deepsthf.weather.winds import COMPONENTS

NEVER_NEGATIVE = {"wind_speed", "relative_humidity", "specific_humidity", *RADIATION}
# Any one of the variables: what it is, the names that were tried, and its name at the CDS.
_NEEDS = {
    ("air_temperature",): ("air temperature", "t2m, air_temperature", "2m temperature"),
    HUMIDITIES: ("dew point", "d2m, dew_point_temperature", "2m dewpoint temperature"),
    ("wind_speed",): ("wind", "u10 with v10, si10, wind_speed", "10m u- and v-component of wind"),
}


def scene_time(ds: xr.Dataset) -> np.datetime64 | None:
    """The one time of a scene, if it has just one."""
    time = times_of(ds)
    if time is None or time.size != 1 or np.isnat(time.values).any():
        return None
    return time.values.ravel()[0]


def check_needs(have: set[Any], label: str) -> None:
    """Refuse weather whose variables, `have`, are too few for a flux."""
    if set(COMPONENTS) <= have:
        have = have | {"wind_speed"}
    for names, (what, tried, request) in _NEEDS.items():
        if not have & set(names):
            raise InputError(
                f"{label} has no {what} near the surface (looked for {tried}). Add "
                f'"{request}" to the download, or pass {names[0]}=. If it is there under another '
                f"name, rename it to {names[0]}."
            )


def _finished(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Interpolated fields as results: the wind's components give only its direction."""
    for name in values.keys() & NEVER_NEGATIVE:
        np.maximum(values[name], 0, out=values[name])  # a cubic overshoots near zero
    if "eastward_wind" in values:
        east, north = (values.pop(name) for name in COMPONENTS)
        values["wind_from_direction"] = 180 + np.degrees(np.arctan2(east, north))
    return values


def _interpolate(
    latitude: np.ndarray,
    longitude: np.ndarray,
    *fields: np.ndarray,
    grid: WeatherGrid,
    names: list[str],
) -> list[np.ndarray]:
    images = grid.cubic(np.stack(fields), latitude, longitude)
    return list(_finished(dict(zip(names, images, strict=True))).values())


def _main(ds: xr.Dataset) -> xr.DataArray:
    """The variable that says which shape the data have."""
    key = find_name(ds, "surface_temperature")
    if key is None:
        key = max(ds.data_vars, key=lambda name: ds[name].ndim, default=None)
    return xr.DataArray(np.nan) if key is None else ds[key]


def _unplaced(label: str) -> InputError:
    return InputError(
        f"The scene has no CRS, latitude or longitude, so {label} cannot be placed on it. "
        "Georeference it, or pass air_temperature=, dew_point_temperature= and wind_speed=."
    )


def _on_scene(ds: xr.Dataset, fields: xr.Dataset, label: str) -> dict[str, xr.Variable]:
    image = as_image(_main(ds))
    dims, lazy = image_dims(image), is_lazy(image.data)
    position = locate(ds, dims, lazy)
    if position is None:
        raise _unplaced(label)
    grid, region = grid_of(fields), footprint(ds, dims)
    if region is not None and not region.overlaps(grid.region):
        raise missed_place(label, grid, region)
    names = list(map(str, fields.data_vars))
    function = partial(_interpolate, grid=grid, names=names)
    outputs = list(_finished({name: np.zeros(1) for name in names}))
    if lazy:
        import dask.array as da

        points = [da.asarray(array.data).rechunk(image.data.chunks) for array in position]
        wholes = [one_chunk(fields[name].data) for name in names]
        blocks = da.map_blocks(
            function, *points, *wholes, chunks=image.data.chunks, meta=np.empty((0, 0), object)
        )
        images = split(blocks, [np.float32] * len(outputs))
    else:
        with reading(Path(label)):
            fields = fields.compute(scheduler="synchronous")
        for name in names:
            if fields[name].isnull().all():
                raise InputError(
                    f"{label} has no valid {name} at the scene's time. Check its units, and "
                    "download the hours before and after the overpass."
                )
        wholes = [fields[name].values for name in names]
        images = function(*(array.values for array in position), *wholes)
        if np.isnan(images[0]).all():
            raise missed_place(label, grid, region)
    return {name: xr.Variable(dims, data) for name, data in zip(outputs, images, strict=True)}


def _points(ds: xr.Dataset, times: xr.Variable | None) -> list[xr.DataArray] | None:
    """Latitudes and longitudes of stations or tracks. None for an image, or a stack of them."""
    keys = find_name(ds, "latitude"), find_name(ds, "longitude")
    if None in keys:
        return None
    position = [xr.DataArray(ds[key].variable.to_base_variable()) for key in keys]
    placed = {dim for array in position for dim in array.dims}
    main, timed = _main(ds), set(() if times is None or times.size == 1 else times.dims)
    if len(placed) > 1:  # several tracks, or a swath with a time for each row
        return position if placed >= timed and timed and len(placed) == 2 else None
    if len(set(main.dims) - timed) > 1:
        grid = map_axes(ds, image_dims(main))
        if grid is not None and grid[2] is not None:
            return None
    return position


def _collocated(
    ds: xr.Dataset, weather: xr.Dataset, times: xr.Variable | None, label: str
) -> dict[str, xr.Variable]:
    main = _main(ds)
    if (position := _points(ds, times)) is not None:
        when = xr.DataArray(np.datetime64("NaT", "ns") if times is None else times)
        return at_points([*position, when], weather, label, _finished, is_lazy(main.data))
    if main.ndim < 2:
        raise _unplaced(label)
    if times is None or times.size == 1 or "time" not in weather.dims:
        time = scene_time(xr.Dataset({} if times is None else {"time": times}))
        stacked = [dim for dim in main.dims if dim not in image_dims(main)]
        return _on_scene(ds.isel(dict.fromkeys(stacked, 0)), at_time(weather, time, label), label)
    dim = times.dims[0]
    if times.ndim > 1 or dim in image_dims(main):
        position = list(locate(ds, image_dims(main), is_lazy(main.data)) or ())
        if not position:
            raise _unplaced(label)
        points = [*position, xr.DataArray(times)]
        return at_points(points, weather, label, _finished, is_lazy(main.data))
    steps = [_collocated(ds.isel({dim: i}), weather, times[i], label) for i in range(times.size)]
    return {name: xr.Variable.concat([step[name] for step in steps], dim) for name in steps[0]}


def _radiation(
    ds: xr.Dataset, weather: xr.Dataset, times: xr.Variable | None, given: set[str]
) -> tuple[dict[str, xr.Variable], dict[str, str]]:
    """The radiation on the scene, and why any of it is set aside."""
    known = np.empty(0, "M8[ns]") if times is None else times.values[~np.isnat(times.values)]
    first, last = (known.min(), known.max()) if known.size else [np.datetime64("NaT", "ns")] * 2
    results: dict[str, xr.Variable] = {}
    why = reasons(weather.attrs)
    for name in (name for name in RADIATION if name in weather and name not in given):
        try:
            with collect_warnings():  # the other fields have said what the weather misses
                field = at_middles(weather, name, first, last).to_dataset(name=name)
                results |= _collocated(ds, field, times, f"{name} in {weather.attrs['source']}")
        except InputError as error:
            why[name] = str(error)
    return results, {SET_ASIDE + name: why[name] for name in why if name not in given}


def _without_earlier_weather(ds: xr.Dataset) -> xr.Dataset:
    """`ds` less the fields that weather gave it. Keywords and a station's own measurements stay."""
    earlier = [
        name
        for name in weather_names()
        if "weather_source" in ds.attrs
        and name in ds.data_vars
        and ds[name].attrs.get("long_name") == VARIABLES[name].long_name
        and GIVEN + name not in ds.attrs
    ]
    notes = {*RECORDED.values(), *(SET_ASIDE + name for name in RADIATION)}
    return _without_attrs(ds.drop_vars(earlier), notes)


def _without_attrs(ds: xr.Dataset, keys: set[str]) -> xr.Dataset:
    out = ds.copy()
    out.attrs = {key: value for key, value in ds.attrs.items() if key not in keys}
    return out


def with_weather(
    ds: xr.Dataset,
    weather: xr.Dataset | Paths | None,
    constants: Mapping[str, Any],
    time: Any = None,
    direction: bool = True,
    *,
    radiation: bool = True,
) -> xr.Dataset:
    """`constants` replace the weather's fields. `direction` and `radiation` can be left out."""
    given = {name for name, value in constants.items() if value is not None}
    if "air_temperature" in given or weather is not None:  # new air has not been anchored
        ds = without_anchoring_marks(ds)
    ds = _without_attrs(ds, replaced_heights(given))
    if weather is None:
        if time is not None:
            warn("time= picks the hour of the weather, and has no effect on constants.")
        return with_inputs(_without_attrs(ds, {SET_ASIDE + name for name in given}), constants)
    whole = as_weather(weather, radiation)
    weather = without_radiation(whole)
    label = weather.attrs["source"]
    heights = {RECORDED[option]: metres for option, metres in stated_heights(weather).items()}
    heights = {key: heights[key] for key in heights.keys() - replaced_heights(given)}
    # Speed is taken on the grid: components turn too fast near the pole to be interpolated for it.
    if (speed := find(weather, "wind_speed")) is not None:
        weather = weather.assign(wind_speed=speed)
    check_needs({*weather.data_vars, *given}, label)
    humidities = [name for name in HUMIDITIES if name in weather]
    unwanted = {*given, *COMPONENTS, *(humidities if given & {*HUMIDITIES} else humidities[1:])}
    names = [name for name in weather_names() if name in weather and name not in unwanted]
    if direction and set(COMPONENTS) <= set(weather.data_vars):
        names += COMPONENTS
    times = times_of_pixels(ds) if time is None else time_coordinate(time)
    if times is not None and is_day_only(times) and "time" in weather.dims:
        warn(
            f"The scene's time has no hour, so {label} is taken at 00:00 UTC. Add it with time=, "
            "or for a cube give images that state it."
        )
    placed = with_inputs(ds, {name: constants.get(name) for name in ("latitude", "longitude")})
    results = _collocated(placed, weather[names], times, label) if names else {}
    radiant, set_aside = _radiation(placed, whole, times, given)
    results |= radiant
    ds = without_humidity(_without_earlier_weather(ds), set(names))
    ds = add_results(ds, f"with_weather({label})", results, weather_source=label, **set_aside)
    ds = ds.assign_attrs(heights)
    return with_inputs(_without_attrs(ds, {GIVEN + name for name in results}), constants)
