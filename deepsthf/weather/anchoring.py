"""Checking the air against the ice beneath it.

Under a clear winter sky, which is when the surface can be seen, the air at 2 m is only a little
warmer than the ice. Reanalyses are often several kelvins too warm just then.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.geo.pixel_area import pixel_sizes
from deepsthf.geo.surroundings import wider
from deepsthf.inputs.lookup import add_results, find, image_dims, require
from deepsthf.temperature.background import KILOMETRE, MARGIN, background
from deepsthf.tiling.tiles import is_lazy, on_whole
from deepsthf.variables import HUMIDITIES

BELIEVABLE = 2.0  # K over `tower_excess`; 2 % of the tower's own hours are beyond it
_WIDESPREAD = 0.25  # of the seen area
_TETENS = (7.5 * math.log(10), 237.3, 273.15)


def tower_excess(wind: Any) -> Any:
    """The air's usual excess (K) over the ice, for a wind (m/s) at 10 m, which mixes it away.

    Fitted to the 1,362 clear winter hours of the SHEBA tower, with a scatter of 0.9 K.
    """
    return 0.35 + 7.52 / (1 + wind)


def is_too_warm(excess: Any, wind: Any) -> Any:
    return excess > tower_excess(wind) + BELIEVABLE


def air_warning(mean_excess: float, share_too_warm: float) -> str | None:
    if not share_too_warm > _WIDESPREAD:
        return None
    return (
        f"The air is {mean_excess:.1f} K warmer than the ice on average, and over "
        f"{share_too_warm:.0%} of the scene more so than clear skies allow. The heat loss is then "
        "too low. Pass anchor_air=True with the weather."
    )


def check_air(excess: np.ndarray, wind: np.ndarray) -> None:
    excess, wind = np.broadcast_arrays(excess, wind)
    some = tuple(slice(None, None, n // 500 + 1) for n in excess.shape)
    excess, wind = np.asarray(excess[some]), np.asarray(wind[some])
    known = np.isfinite(excess + wind)
    if known.any():
        share = is_too_warm(excess[known], wind[known]).mean()
        if message := air_warning(excess[known].mean(), share):
            warn(message)


def ice_temperature(ds: xr.Dataset) -> xr.DataArray:
    """The background of an image. At a station or along a track, the surface temperature itself."""
    if "background_temperature" in ds:
        return require(ds, "background_temperature")
    surface = require(ds, "surface_temperature")
    if surface.ndim < 2:
        return surface
    wide = wider(ds, MARGIN)
    image = wide.image
    sizes = pixel_sizes(wide.scene, image_dims(image), is_lazy(image.data))
    wholes = [image.data] if sizes is None else [image.data, sizes]
    return wide.cut(on_whole(_background, *wholes, dtype=image.dtype))


def _background(temperature: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    return background(temperature, KILOMETRE if sizes is None else sizes[0, 0])


def with_ice(ds: xr.Dataset) -> xr.Dataset:
    """Anchored data, with the temperature that the air was anchored to as their background."""
    if "background_temperature" in ds:
        return ds
    air, wind = require(ds, "air_temperature"), require(ds, "wind_speed")
    ice = (air - tower_excess(wind)).where(ds["air_anchoring"] > 0, ice_temperature(ds))
    return ds.assign(background_temperature=ice.variable)


def anchored(values: Mapping[str, Any]) -> dict[str, Any]:
    """The air, lowered to the ice plus the tower's excess at the same relative humidity.

    The air is never warmed, and is left as it is where the ice was not seen.
    """
    excess = values["air_temperature"] - values["background_temperature"]
    lowering = np.maximum(excess - tower_excess(values["wind_speed"]), 0)
    return warmed(values, -np.fmax(lowering, 0)) | {"air_anchoring": lowering}


def unanchored(values: Mapping[str, Any]) -> dict[str, Any]:
    """The air as it was before it was anchored."""
    return warmed(values, np.fmax(values["air_anchoring"], 0))


def warmed(values: Mapping[str, Any], kelvins: Any) -> dict[str, Any]:
    """The air's temperature and humidity, after a change at the same relative humidity."""
    found = {"air_temperature": values["air_temperature"] + kelvins}
    gain = _log_saturation(found["air_temperature"]) - _log_saturation(values["air_temperature"])
    if (dew_point := values.get("dew_point_temperature")) is not None:
        before = _log_saturation(dew_point)
        change = _temperature_of(before + gain) - _temperature_of(before)
        found["dew_point_temperature"] = dew_point + change
    if (humidity := values.get("specific_humidity")) is not None:
        found["specific_humidity"] = humidity * np.exp(gain)
    return found


def _air_of(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    found = {name: find(ds, name) for name in (*HUMIDITIES, "air_anchoring")}
    air = {name: require(ds, name) for name in ("air_temperature", "wind_speed")}
    return air | {name: array for name, array in found.items() if array is not None}


def anchor_air(ds: xr.Dataset) -> xr.Dataset:
    values = _air_of(ds)
    values |= unanchored(values) if "air_anchoring" in values else {}
    results = anchored(values | {"background_temperature": ice_temperature(ds)})
    real = np.result_type(require(ds, "surface_temperature").dtype, np.float32)
    results = {name: values.astype(real) for name, values in results.items()}
    return add_results(ds, "anchor_air", results, anchor_air="on")


def without_anchoring(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with its air as it was before it was anchored, and no longer marked."""
    if "air_anchoring" in ds and "air_temperature" in ds and "wind_speed" in ds:
        ds = add_results(ds, "undo anchor_air", unanchored(_air_of(ds)))
    return without_anchoring_marks(ds)


def without_anchoring_marks(ds: xr.Dataset) -> xr.Dataset:
    out = ds.drop_vars("air_anchoring", errors="ignore")
    out.attrs = {key: value for key, value in ds.attrs.items() if key != "anchor_air"}
    return out


def _log_saturation(temperature: Any) -> Any:
    """The logarithm of the vapour pressure over water, less that at 0 degrees Celsius."""
    a, b, zero = _TETENS
    return a * (temperature - zero) / (b + temperature - zero)


def _temperature_of(log_saturation: Any) -> Any:
    a, b, zero = _TETENS
    return zero + b * log_saturation / (a - log_saturation)
