"""Pack ice through a winter: leads open, freeze over, are closed again, and drift with the wind.

All the ice that formed in one hour has one thickness, so the map holds only each cell's hour of
birth. The square is periodic: what drifts out on one side comes in on the other.
"""

from dataclasses import dataclass

import numpy as np

from deepsthf.flux.energy import ice as physics
from deepsthf.flux.energy.balance import ice_of, net_radiation, temperature_of
from deepsthf.flux.model import FluxModel
from deepsthf.simulation.noise import curve, field, log_uniform, power_law
from deepsthf.simulation.winter_weather import WinterWeather, wandering

CELL = 100.0  # m
HOUR = 3600.0  # s
MODEL = FluxModel("coare36", longwave="weather")
_OLD = np.linspace(1.6, 3.4, 10)  # m: the floes, as bare ice that insulates as well as they do
_THICKNESSES = np.r_[0, np.geomspace(0.004, 5, 48)]  # m, at which the balance is solved
_STEPS = 4  # in an hour, since new ice thickens quickly
_DRIFT = 0.018  # of the wind's speed
_NARROWEST, _WIDEST = 1.5, 25  # cells
_LENGTHS = 150, 700  # cells
_WIDTH_LAW = 2.2  # the exponent of the widths' power law


@dataclass(frozen=True)
class Balance:
    """Each of the _THICKNESSES at each hour, as (hours, thicknesses)."""

    temperature: np.ndarray
    turbulent: np.ndarray
    net: np.ndarray

    @classmethod
    def under(cls, weather: WinterWeather) -> "Balance":
        air, ice = weather.fields, ice_of(MODEL)
        water = np.full(weather.times.size, ice.freezing, np.float32)
        surface = np.array([water, *(temperature_of(h, air, MODEL) for h in _THICKNESSES[1:])])
        turbulent = MODEL(air | {"surface_temperature": surface})["turbulent_heat_flux"]
        albedo = np.array([physics.albedo(h) for h in _THICKNESSES])[:, None]
        net = turbulent + net_radiation(surface, albedo, air, ice)
        return cls(surface.T, turbulent.T, net.T)


class WinterIce:
    """Call `advance` for each hour in turn. Each winter draws its own law of opening."""

    def __init__(self, rng: np.random.Generator, weather: WinterWeather, side: int) -> None:
        self.rng, self.weather, self.balance = rng, weather, Balance.under(weather)
        hours, wind = weather.times.size, weather.fields["wind_speed"]
        floes = field(rng, (side, side), 1.8, 150)
        self.kinds = np.digitize(floes, np.linspace(-2, 2, _OLD.size - 1)).astype(np.int16)
        self.thickness = np.r_[_OLD, np.zeros(hours)]  # of each kind of ice
        self.counts = np.bincount(self.kinds.ravel(), minlength=self.thickness.size)
        self.shift, self.hour = np.zeros(2), -1
        # Leads open with some power of the wind, and with stresses that come from afar.
        forcing = wind ** rng.uniform(0.5, 3) * np.exp(
            rng.uniform(0.2, 0.7) * wandering(rng, hours, 30)
        )
        opened = log_uniform(rng, 0.005, 0.016) / 24  # of the area, in an hour
        typical = np.mean(_LENGTHS) * power_law(rng, _WIDTH_LAW, _NARROWEST, _WIDEST, 2000).mean()
        self.new_leads = rng.poisson(forcing / forcing.mean() * opened * side**2 / typical)
        self.closings = rng.poisson(forcing / forcing.mean() * rng.uniform(0, 0.006))

    def advance(self) -> None:
        """Grow the ice through the hour that ends, and let the next one's leads open and close."""
        born = slice(_OLD.size, _OLD.size + self.hour + 1)
        for _ in range(_STEPS if self.hour >= 0 else 0):
            loss = np.maximum(self.of_kinds(self.balance.net)[born], 0)
            self.thickness[born] += loss * HOUR / _STEPS / physics.FUSION
        self.hour += 1
        heading, wind = (
            self.weather.heading[self.hour],
            self.weather.fields["wind_speed"][self.hour],
        )
        self.shift += _DRIFT * wind * HOUR / CELL * np.array([np.cos(heading), np.sin(heading)])
        # A closing ridges a third of the young ice, which is then as thick as the floes.
        young = np.flatnonzero((self.counts > 0) & (self.thickness < 0.3))
        for _ in range(self.closings[self.hour]):
            self.thickness[young[self.rng.random(young.size) < 1 / 3]] = _OLD[0]
        for _ in range(self.new_leads[self.hour]):
            self._open(heading + np.pi / 2 + self.rng.normal(0, 0.6))

    def _open(self, course: float) -> None:
        """A jagged crack whose sides move apart, most in its middle."""
        rng, side = self.rng, len(self.kinds)
        length, widest = (
            int(rng.integers(*_LENGTHS)),
            power_law(rng, _WIDTH_LAW, _NARROWEST, _WIDEST, 1),
        )
        along = np.arange(length)
        middle = np.tan((course + np.pi / 4) % (np.pi / 2) - np.pi / 4) * along + 0.5 * curve(
            rng, length, 0.8
        )
        width = 1.25 * widest * np.sin(np.pi * (along + 0.5) / length) ** 0.5
        across = np.arange(-_WIDEST, _WIDEST + 1)[:, None]
        offset, step = np.nonzero(np.abs(across - middle % 1) < width / 2)
        places = [step, np.floor(middle).astype(int)[step] + offset]
        places = places[::-1] if (course + np.pi / 4) % np.pi > np.pi / 2 else places
        rows, columns = ((place + rng.integers(side)) % side for place in places)
        cells, kind = np.unique(rows * side + columns), _OLD.size + self.hour
        self.counts -= np.bincount(self.kinds.flat[cells], minlength=self.counts.size)
        self.kinds.flat[cells] = kind
        self.counts[kind] += cells.size

    def of_kinds(self, table: np.ndarray) -> np.ndarray:
        """One of the `Balance`'s tables, now, for each kind of ice."""
        return np.asarray(np.interp(self.thickness, _THICKNESSES, table[self.hour]))

    def image(self, of_kinds: np.ndarray) -> np.ndarray:
        """A map of a value that each kind of ice has, as the ice lies now."""
        return np.roll(
            of_kinds.astype(np.float32)[self.kinds], np.rint(self.shift).astype(int), (0, 1)
        )

    def truth(self, thickest_lead: float) -> dict[str, np.ndarray]:
        """What each kind of ice adds to the true values, for each of its square metres."""
        is_lead, net = self.thickness <= thickest_lead, self.of_kinds(self.balance.net)
        return {
            "lead_fraction": is_lead,
            "lead_heat_flux": is_lead * self.of_kinds(self.balance.turbulent),
            "lead_net_heat_flux": is_lead * net,
            "lead_ice_growth": is_lead * np.maximum(net, 0) / physics.FUSION,
            "surface_net_heat_flux": net,
        }
