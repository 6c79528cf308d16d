"""The radiation that the energy balance needs, where the weather lacks some of it."""

from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.geo.map_axes import locate
from deepsthf.inputs.lookup import find, find_name, image_dims, require
from deepsthf.inputs.times import is_day_only, times_of, times_of_pixels
from deepsthf.tiling.tiles import by_pixel, is_lazy
from deepsthf.variables import attributes
from deepsthf.weather.radiation import check_radiation

DARKNESS = "shortwave_in_darkness"


def with_sky(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with a shortwave of some kind. A warning tells of each field that the weather lacks."""
    has_longwave, has_shortwave = (
        find(ds, name) is not None for name in ("downward_longwave", "downward_shortwave")
    )
    if not (has_longwave and has_shortwave):
        check_radiation(ds)
    if not has_longwave:
        warn(
            "The weather has no downward longwave, so Efimova's formula for a clear sky stands in. "
            "Under cloud that is about 45 W/m2 too low. Add it, or pass downward_longwave=."
        )
    if has_shortwave:
        return ds.drop_vars(DARKNESS, errors="ignore")
    # A lead map by thickness went by the sun as it was. Otherwise the time may have been mended.
    if DARKNESS in ds and ("lead_limit" in ds or times_of(ds) is None):
        return ds
    darkness = _darkness(ds)
    return ds.assign({DARKNESS: (darkness.dims, darkness.data, attributes(DARKNESS))})


def _darkness(ds: xr.Dataset) -> xr.Variable:
    times, position = times_of_pixels(ds), _position(ds)
    if times is None or position is None:
        warn(
            "The data have no shortwave, and no time or place to find the sun by, so they are "
            "taken for night. Pass downward_shortwave=0 if they are."
        )
        return xr.Variable((), np.float32(0))
    inputs = [*position, xr.DataArray(times), xr.DataArray(is_day_only(times))]
    return by_pixel(_zero_in_darkness, inputs, [np.float32])[0]


def _position(ds: xr.Dataset) -> Any:
    keys = find_name(ds, "latitude"), find_name(ds, "longitude")
    if None not in keys:
        return [xr.DataArray(ds[key].variable.to_base_variable()) for key in keys]
    surface = require(ds, "surface_temperature")
    return locate(ds, image_dims(surface), is_lazy(surface.data)) if surface.ndim > 1 else None


def _zero_in_darkness(latitude: Any, longitude: Any, time: Any, has_no_hour: Any) -> np.ndarray:
    from pyorbital.astronomy import cos_zen

    if has_no_hour:  # the sun may have been as high as at noon
        time, longitude = time + np.timedelta64(12, "h"), np.zeros_like(longitude)
    height = cos_zen(time, np.float32(longitude), np.float32(latitude))
    if (height > 0).any():
        warn(
            "The sun is up over some of the data, and the weather has no shortwave. There, the "
            "energy balance is unknown. Add it, or pass downward_shortwave=."
        )
    return np.where(height <= 0, np.float32(0), np.float32(np.nan))
