"""A winter's weather for one place: storms that bring wind, cloud and warmth, and clear calms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal, special

from deepsthf.flux.energy.ice import STEFAN_BOLTZMANN
from deepsthf.flux.moist_air import PRESSURE
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS

_CLEAR_SKY, _OVERCAST = 0.755, 0.99  # emissivities
_SOLAR = 1361.0  # W/m2
_SETTLING = 500  # hours, after which a random series has forgotten its start


def wandering(rng: np.random.Generator, hours: int, memory: float) -> np.ndarray:
    """A smooth random series of unit variance, which forgets in about `memory` hours."""
    kept = np.exp(-2 / memory)
    series = rng.normal(size=hours + 20 * _SETTLING)
    for _ in range(2):
        series = signal.lfilter([1], [1, -kept], series)
    return np.asarray(series[-hours:] / series[_SETTLING:].std())


@dataclass(frozen=True)
class WinterWeather:
    """Hourly series. All of the simulated square has the same."""

    times: np.ndarray
    fields: dict[str, np.ndarray]  # by deepsthf's names
    heading: np.ndarray  # radians, towards which the wind blows
    cloud: np.ndarray  # share of the sky

    @classmethod
    def random(
        cls, rng: np.random.Generator, times: np.ndarray, latitude: float, longitude: float
    ) -> "WinterWeather":
        from pyorbital.astronomy import cos_zen

        def mixed(share: float, memory: float) -> np.ndarray:
            """A series that follows the storms by this correlation."""
            return share * storms + np.sqrt(1 - share**2) * wandering(rng, times.size, memory)

        storms = wandering(rng, times.size, 36)
        wind = np.clip(rng.uniform(4, 5.5) * np.exp(0.45 * mixed(0.85, 8)), 0.7, 20)
        cloud = special.expit(5 * (mixed(rng.uniform(0.4, 0.8), 16) + rng.uniform(-0.4, 0.5)))
        air = (
            rng.uniform(238, 247)
            + 3 * mixed(0.6, 90)
            + 6 * signal.lfilter([0.15], [1, -0.85], cloud)
        )
        air = np.minimum(air, 264)
        emissivity = _CLEAR_SKY + (_OVERCAST - _CLEAR_SKY) * cloud
        sun = _SOLAR * np.maximum(cos_zen(times, longitude, latitude), 0)
        fields = {
            "air_temperature": air,
            "dew_point_temperature": air - 3 + cloud,
            "wind_speed": wind,
            "air_pressure": np.full(times.size, PRESSURE),
            "downward_longwave": emissivity * STEFAN_BOLTZMANN * air**4,
            "downward_shortwave": (0.7 - 0.3 * cloud) * sun,
        }
        heading = rng.uniform(0, 2 * np.pi) + 1.5 * wandering(rng, times.size, 60)
        return cls(times, {k: v.astype(np.float32) for k, v in fields.items()}, heading, cloud)

    def dataset(self, latitude: np.ndarray, longitude: np.ndarray) -> xr.Dataset:
        """In the layout and the names of ERA5. Radiation is the mean of the hour before."""
        own, wind = self.fields, self.fields["wind_speed"]

        def hour_before(values: np.ndarray) -> np.ndarray:
            return (values + np.r_[values[0], values[:-1]]) / 2

        series = {
            "t2m": (own["air_temperature"], "K"),
            "d2m": (own["dew_point_temperature"], "K"),
            "u10": (wind * np.sin(self.heading), "m s**-1"),
            "v10": (wind * np.cos(self.heading), "m s**-1"),
            "sp": (own["air_pressure"], "Pa"),
            "avg_sdlwrf": (hour_before(own["downward_longwave"]), "W m**-2"),
            "avg_sdswrf": (hour_before(own["downward_shortwave"]), "W m**-2"),
        }
        coords: dict[str, Any] = {
            "valid_time": self.times.astype("M8[ns]"),
            "latitude": latitude,
            "longitude": longitude,
        }
        plane = np.ones((latitude.size, longitude.size))
        fields = {
            name: (
                tuple(coords),
                np.multiply.outer(values, plane).astype(np.float32),
                {"units": units},
            )
            for name, (values, units) in series.items()
        }
        return xr.Dataset(fields, coords, SIMULATED_ATTRS)
