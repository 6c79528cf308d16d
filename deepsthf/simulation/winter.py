"""A simulated winter with its truth: a square of pack ice, seen between clouds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import with_crs
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS
from deepsthf.simulation.noise import smooth_field
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.winter_ice import CELL, WinterIce
from deepsthf.simulation.winter_weather import WinterWeather

CRS = 6931  # EASE-Grid 2.0 North
SIDE = 100_000.0  # m
CORNER = 1_300_000.0, -900_000.0  # y and x of the upper left, in the Beaufort Sea
THICKEST_LEAD = 0.2  # m
IMAGERY, WEATHER, TRUTH = "imagery", "weather.nc", "truth.csv"
_CENTRE = 76.4, -145.8  # degrees north and east
_SPIN_UP = 14 * 24  # hours, in which the first leads open and age
_OVERPASSES = (4, 13, 21)  # hours UTC
_LEAST_CLEAR = 0.05  # of the square. An overpass that sees less has no file.
_PREFIX = "ist_simulated_"
_PIXEL = 1000.0  # m


def square(values: dict[str, np.ndarray], cell: float) -> xr.Dataset:
    """Images of the simulated square, on its grid."""
    middles = np.arange(cell / 2, SIDE, cell)
    images = {name: (("time", *DIMS)[-image.ndim :], image) for name, image in values.items()}
    axes = {"y": CORNER[0] - middles, "x": CORNER[1] + middles}
    return with_crs(xr.Dataset(images, axes, SIMULATED_ATTRS), pyproj.CRS(CRS))


@dataclass
class Winter:
    """The days from `first` to `last`. The truth is complete once `overpasses` has run through."""

    first: np.datetime64
    last: np.datetime64
    seed: int
    rows: dict[np.datetime64, dict[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.seed, 2])
        start, end = (
            self.first.astype("M8[h]"),
            (self.last + np.timedelta64(1, "D")).astype("M8[h]"),
        )
        hours = np.arange(start - np.timedelta64(_SPIN_UP, "h"), end + np.timedelta64(1, "h"))
        self.weather = WinterWeather.random(self.rng, hours, *_CENTRE)
        self.ice = WinterIce(self.rng, self.weather, int(SIDE / CELL))

    def overpasses(self) -> Iterator[tuple[np.datetime64, np.ndarray]]:
        """The time of each, and its clear pixels. Meanwhile `ice` is as it was then."""
        ice, sky = self.ice, np.random.default_rng([self.seed, 3])
        times = self.weather.times[:-1]
        for hour, time in enumerate(times):
            ice.advance()
            if hour < _SPIN_UP:
                continue
            shares = ice.counts / ice.kinds.size
            self.rows[time] = {name: shares @ v for name, v in ice.truth(THICKEST_LEAD).items()}
            if hour % 24 not in _OVERPASSES:
                continue
            cloud = smooth_field(sky, (int(SIDE / _PIXEL),) * 2, 2.2)
            # A little of the first and the last day is always seen, so that a cube spans them.
            is_end = hour - _SPIN_UP == _OVERPASSES[0] or times.size - hour == 24 - _OVERPASSES[-1]
            clear = max(1 - 1.15 * self.weather.cloud[hour], 2 * _LEAST_CLEAR * is_end)
            if clear >= _LEAST_CLEAR:
                yield time, cloud <= np.quantile(cloud, min(1.1 * clear, 1))

    def truth(self) -> pd.DataFrame:
        """Each hour's values, for each square metre of the square."""
        index = pd.DatetimeIndex(np.array(list(self.rows), "M8[ns]"), name="time")
        return pd.DataFrame(list(self.rows.values()), index)

    def era5(self) -> xr.Dataset:
        around = np.arange(78.0, 74, -1), np.arange(-152.0, -138, 4)
        return self.weather.dataset(*around).isel(valid_time=slice(_SPIN_UP, None))


def write_winter(
    folder: Path, first: np.datetime64, last: np.datetime64, seed: int
) -> tuple[Path, Path]:
    """The folder of the images and the weather's file. The truth is written beside them."""
    winter, sensor, noise = (
        Winter(first, last, seed),
        SimulatedSensor(striping=0),
        np.random.default_rng([seed, 4]),
    )
    imagery, weather = folder / IMAGERY, folder / WEATHER
    imagery.mkdir(parents=True, exist_ok=True)
    for earlier in imagery.glob(f"{_PREFIX}*.nc"):  # another winter's would not fit the truth
        earlier.unlink()
    for time, is_clear in winter.overpasses():
        surface = winter.ice.image(winter.ice.of_kinds(winter.ice.balance.temperature))
        seen = np.where(is_clear, sensor.observe(noise, surface), np.nan).astype(np.float32)
        scene = square({"surface_temperature": seen}, _PIXEL).assign_coords(
            time=time.astype("M8[ns]")
        )
        scene["surface_temperature"].attrs["units"] = "K"
        scene.to_netcdf(imagery / f"{_PREFIX}{pd.Timestamp(time):%Y%m%dT%H%M}.nc")
    winter.era5().to_netcdf(weather)
    winter.truth().to_csv(folder / TRUTH, float_format="%.5g")
    return imagery, weather
