"""Wind components along a model's grid, turned to east and north."""

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.geo.curved_grid import CurvedGrid
from deepsthf.variables import attributes
from deepsthf.weather.dialects import ALONG_GRID
from deepsthf.weather.grids import MAP, grid_of
from deepsthf.weather.select import Candidate

COMPONENTS = ("eastward_wind", "northward_wind")


def to_east_and_north(ds: xr.Dataset, origin: Candidate) -> xr.Dataset:
    """`ds` has both components as they are in their files, of which `origin` is the best."""
    said, grid = origin.ds[origin.key].attrs.get(ALONG_GRID), grid_of(ds)
    label = f"{origin.key} in {origin.path.name}"
    x, y = (ds[name].variable for name in COMPONENTS)
    if not isinstance(grid, CurvedGrid):
        if said != "yes":
            return ds
        warn(
            f"{label} is along a model's grid, which the file no longer has. The wind's speed is "
            "used, and its direction is not. For that, give the weather on the model's own grid."
        )
        speed = ds.get("wind_speed", _like(x, (x**2 + y**2) ** 0.5, "wind_speed"))
        return ds.drop_vars(COMPONENTS).assign(wind_speed=speed)
    if said == "no":
        return ds
    if said is None:
        warn(
            f"{label} is taken to be along the grid, as regional models give it. If it is towards "
            f"the east, set its attribute {ALONG_GRID} to 'no'."
        )
    cosine, sine = (xr.Variable(MAP, turn(grid.x_direction)).chunk() for turn in (np.cos, np.sin))
    east, north = x * cosine - y * sine, x * sine + y * cosine
    return ds.assign(
        eastward_wind=_like(x, east, "eastward_wind"),
        northward_wind=_like(y, north, "northward_wind"),
    )


def _like(component: xr.Variable, values: xr.Variable, name: str) -> xr.Variable:
    return xr.Variable(values.dims, values.data, component.attrs | attributes(name))
