"""Sums of radiation (J/m2), as mean rates over their intervals.

ERA5 sums over an hour, its ensemble over three, ERA5-Land since 00 UTC and CARRA since the start
of a forecast, all under one name. Few files say which. The longwave does: the sky radiates about
as the air does, so a sum's size tells its length.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.weather.axes import as_slice
from deepsthf.weather.grids import PLANE, plane_of
from deepsthf.weather.radiation_names import HOUR

SECOND = np.timedelta64(1, "s")
LONGEST_MEAN = 6 * HOUR  # a longer one says too little of an overpass
FORECAST = 0  # stands among the periods for "since the forecast's start"
_PERIODS = (1, 3, 24, 12, 6)  # hours after which a sum starts again, counted from 00 UTC
_STEFAN_BOLTZMANN = 5.670374419e-8  # W/m2/K4
_SKY = 0.9  # emissivity, between a clear polar sky's 0.75 and an overcast one's 1
_LEEWAY, _HOURLY_LEEWAY = 1.55, 2.2  # factors by which the longwave may differ from that sky's
_ANY_LONGWAVE = (70.0, 500.0)  # W/m2, where the air is not known
_SAMPLES = 6
_HIGH_SUN = 0.1  # the sine of its height
_STRONGEST_SUN = 1400.0  # W/m2. Under a high sun, even an overcast hour has far more J/m2.


@dataclass(frozen=True)
class Sums:
    field: xr.DataArray  # along time, which may repeat where forecasts overlap
    lead: np.ndarray  # seconds since the forecast's start, or NaN
    label: str

    @property
    def times(self) -> np.ndarray:
        return self.field["time"].values

    def lengths(self, period: int) -> np.ndarray:
        """The seconds that each sum is over, if sums start again every `period` hours."""
        if period == FORECAST:
            return self.lead
        of_day = (self.times - self.times.astype("M8[D]")) / SECOND
        if period == 1:
            return np.full(of_day.shape, HOUR)
        return period * HOUR - (-of_day) % (period * HOUR)

    def unclear(self, why: str) -> InputError:
        return InputError(
            f"{self.label} holds sums, and their length is unclear: {why}. Divide each by its "
            "seconds and set the units to 'W m-2', or give the time its bounds."
        )


def _sample(field: xr.DataArray, steps: np.ndarray) -> np.ndarray:
    """Some cells at these steps, as (step, cell)."""
    thinned = {dim: slice(None, None, field.sizes[dim] // 20 + 1) for dim in plane_of(field)}
    field = field.isel(thinned).isel(time=steps, missing_dims="ignore")
    values = field.compute(scheduler="synchronous").values
    return values.reshape(steps.size if "time" in field.dims else 1, -1)


def _medians(values: np.ndarray) -> np.ndarray:
    return np.ma.median(np.ma.masked_invalid(values), axis=1).filled(np.nan)


def period_of_longwave(sums: Sums, air: xr.DataArray | None) -> int:
    """The one period that gives a longwave which the sky can have sent."""
    periods = [*_PERIODS, FORECAST] if np.isfinite(sums.lead).all() else list(_PERIODS)
    lengths = {period: sums.lengths(period) for period in periods}
    usable = np.flatnonzero(sums.lead != 0)
    kinds = np.stack([lengths[24], np.nan_to_num(sums.lead)], axis=1)[usable]
    steps = usable[np.unique(kinds, axis=0, return_index=True)[1]]
    values = _sample(sums.field, some := _spread(steps))
    if np.isnan(values).all(axis=1).any():  # forecasts leave empty slots
        values = _sample(sums.field, some := steps)
    typical = _medians(values)
    if air is not None:
        stamps = air["time"].values if "time" in air.dims else sums.times
        nearest = np.abs(stamps - sums.times[some, None]).argmin(axis=1)
        sky = _SKY * _STEFAN_BOLTZMANN * _sample(air, nearest).astype(float) ** 4
        against_sky = _medians(values / sky)
    if air is not None and np.isfinite(against_sky).any():
        misfits = {}
        for period in periods:
            with np.errstate(divide="ignore", invalid="ignore"):
                misfit = np.abs(np.log(against_sky / lengths[period][some]))
            if (misfit[~np.isnan(against_sky)] <= np.log(_leeway(period))).all():
                misfits[period] = float(np.nanmean(misfit**2))
        fitting = [period for period in misfits if misfits[period] == min(misfits.values())]
    else:
        low, high = _ANY_LONGWAVE
        rates = {period: typical / lengths[period][some] for period in periods}
        fitting = [p for p in periods if not ((rates[p] < low) | (rates[p] > high)).any()]
    if not fitting:
        raise sums.unclear("they fit neither an hour, nor three, nor the time since a start")
    if any(not np.array_equal(lengths[p][usable], lengths[fitting[0]][usable]) for p in fitting):
        raise sums.unclear("they fit more than one")
    return fitting[0]


def _leeway(period: int) -> float:
    return _HOURLY_LEEWAY if period == 1 else _LEEWAY


def _spread(steps: np.ndarray) -> np.ndarray:
    return steps[np.unique(np.linspace(0, steps.size - 1, _SAMPLES).round().astype(int))]


def period_of_shortwave(sums: Sums, is_ensemble: bool | None) -> int:
    """Without a longwave beside it: a sum since a start never falls, and an hour's does."""
    running = FORECAST if np.isfinite(sums.lead).all() else 24
    starts = sums.times - (sums.lengths(running) * 1e9).astype("m8[ns]")
    has_sun, has_fall, longest = False, False, 0.0
    for start in _spread(np.unique(starts)):
        steps = np.flatnonzero(starts == start)
        steps = steps[sums.times[steps].argsort()]
        values = _sample(sums.field, steps)
        most = np.nanmax(values, initial=0)
        if most > HOUR:  # 1 W/m2
            has_sun = True
            has_fall |= bool((np.diff(values, axis=0) < -0.02 * most).any())
            longest = max(longest, np.ptp(sums.times[steps]) / SECOND)
    if has_sun and not has_fall:
        if longest >= 18 * HOUR:
            return running
        raise sums.unclear("they only rise, and no sum of longwave lies beside them")
    is_three_hourly = (sums.lengths(3) == 3 * HOUR).all()
    if has_sun and is_three_hourly and is_ensemble is None:
        raise sums.unclear("they may be an ensemble member's, over three hours")
    return 3 if is_three_hourly and is_ensemble else 1


def check_not_divided(sums: Sums) -> None:
    """Refuse shortwave that was made a rate, but kept its units, as it does in xarray."""
    from pyorbital.astronomy import cos_zen

    # Some cells of the row that is nearest the equator, in the hour before each stamp.
    down, across = plane_of(sums.field)
    row = int(
        np.abs(sums.field["latitude"].values.reshape(sums.field.sizes[down], -1)).min(1).argmin()
    )
    cells = sums.field.isel({down: [row], across: _spread(np.arange(sums.field.sizes[across]))})
    latitude, longitude = (cells[name].values.ravel() for name in PLANE)
    times = sums.times[:, None] - np.timedelta64(30, "m")
    height = cos_zen(times, longitude, latitude).max(axis=1)
    steps = np.flatnonzero((height > _HIGH_SUN) & (sums.lead != 0))
    if not steps.size:
        return
    if 0 < np.nanmax(_sample(cells, _spread(steps)), initial=0) < _STRONGEST_SUN:
        raise InputError(
            f"{sums.label} is too small for a sum in J m-2, with the sun up. If it was divided by "
            "its seconds already, set its units to 'W m-2'."
        )


def as_rates(sums: Sums, period: int) -> tuple[xr.DataArray, np.ndarray]:
    """Each sum less the one before it from the same start, per second; and those seconds."""
    lengths = sums.lengths(period)
    if np.isnan(lengths).any():
        raise sums.unclear("the forecasts' starts are not given")
    starts = sums.times - (lengths * 1e9).astype("m8[ns]")
    keys = np.stack([starts.astype(np.int64), lengths.astype(np.int64)], axis=1)
    order = np.unique(keys, axis=0, return_index=True)[1]  # by start, then by length
    order = order[lengths[order] > 0]
    follows = np.r_[False, starts[order][1:] == starts[order][:-1]]
    before = np.where(follows, np.roll(order, 1), order)
    seconds = lengths[order] - follows * lengths[before]
    # The first sum of a file may reach far back, as ERA5-Land's at 00:00 does.
    kept = follows | (seconds <= max(3 * HOUR, seconds.min(initial=np.inf)))
    order, before, follows, seconds = order[kept], before[kept], follows[kept], seconds[kept]
    field = sums.field.isel(time=as_slice(order))
    data = field.data
    if follows.any():
        data = data - np.where(follows[:, None, None], sums.field.data[before], 0)
    return field.copy(data=data / seconds[:, None, None].astype(data.dtype)), seconds
