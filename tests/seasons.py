"""Small cubes of known ice, and weather for them."""

import numpy as np
import pyproj
import xarray as xr

from deepsthf.flux.model import FluxModel
from deepsthf.geo.map_axes import with_crs
from deepsthf.variables import attributes

START = np.datetime64("2020-01-01")
CELL = 25e3
THICK = 1 / (1 + 0.9 / 0.1)  # the openness of 0.9 m of ice
CLASSES = {"0cm": 1.0, "5cm": 1 / 1.5, "20cm": 1 / 3}


def winter_cube(
    days, leads=0.03, seen=1.0, polynyas=0.0, pack=1.0, shape=(4, 6), cell=CELL, start=START
):
    """In the Beaufort Sea. The leads have 5 cm of ice, the polynyas none, and the rest 0.9 m.

    The shares broadcast against (days, y, x).
    """
    full = np.ones((len(days), *shape))
    leads, polynyas, seen = leads * full, polynyas * full, seen * pack * full
    thin = leads + polynyas
    means = {
        "lead_fraction": thin,
        "lead_fraction_0cm": polynyas,
        "lead_fraction_5cm": leads,
        "polynya_fraction": polynyas,
        "polynya_fraction_0cm": polynyas,
        "lead_fraction_sharpening_error": 0.1 * thin,
        "lead_ice_thickness": 0.05 * leads / np.where(thin > 0, thin, np.nan),
        "lead_ice_thickness_coverage": thin,
        "lead_heat_flux": 200 * thin,
        "lead_net_heat_flux": 300 * thin,
        "surface_openness": polynyas + leads * CLASSES["5cm"] + (1 - thin) * THICK,
        "look_time": 0.5 * full,
        "seen_area": seen * cell**2,
        "look_weight": seen * cell**2,
    }
    means |= dict.fromkeys(
        ("lead_fraction_20cm", "polynya_fraction_5cm", "polynya_fraction_20cm"), 0 * full
    )
    layers = {name: np.where(seen > 0, image, np.nan) for name, image in means.items()}
    layers |= {"swept_area": full * cell**2, "swept_pack_area": pack * full * cell**2}
    fields = {
        n: (("time", "y", "x"), v.astype(np.float32), attributes(n)) for n, v in layers.items()
    }
    y, x = ((np.arange(n) + 0.5) * cell for n in shape)
    coords = {
        "time": (start + np.array(days, "m8[D]")).astype("M8[ns]"),
        "y": 1.3e6 - y,
        "x": x - 0.9e6,
    }
    attrs = FluxModel("coare36", longwave="weather").settings()
    attrs |= {
        "deepsthf_product": "daily",
        "format_version": 3,
        "resolution": cell,
        "land_mask": "off",
    }
    return with_crs(xr.Dataset(fields, coords, attrs), pyproj.CRS(6931))


def series(hours, swing=1.0):
    """Weather that changes within a day and between days."""
    air = 246 + swing * (6 * np.sin(hours / 17) + 2 * np.sin(hours / 4))
    return {
        "air_temperature": air,
        "dew_point_temperature": air - 2,
        "wind_speed": 6 + swing * 4 * np.sin(hours / 11),
        "air_pressure": 101_000 + 0 * air,
        "downward_longwave": 170 + swing * 30 * np.sin(hours / 23),
        "downward_shortwave": 0 * air,
    }


def winter_weather(days, step=1, swing=1.0, start=START, **constants):
    """The same everywhere. Radiation is that of the moment, and says so."""
    hours = np.arange(0, 24 * days + 1, step)
    coords = {
        "time": (start + hours.astype("m8[h]")).astype("M8[ns]"),
        "latitude": np.arange(70.0, 86, 3),
        "longitude": np.arange(-175.0, -110, 8),
    }
    plane = np.ones((6, 9), np.float32)
    values = series(hours, swing) | {name: value + 0.0 * hours for name, value in constants.items()}
    fields = {
        name: (
            tuple(coords),
            np.multiply.outer(one, plane),
            attributes(name, cell_methods="time: point"),
        )
        for name, one in values.items()
    }
    return xr.Dataset(fields, coords)
