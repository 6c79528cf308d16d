"""Fill values that no attribute declares, told from data by how they stand out from the rest."""

import re
from contextlib import suppress

import numpy as np
import xarray as xr

from deepsthf.core.quantities import conversion
from deepsthf.errors import InputError, warn
from deepsthf.inputs.invalid_values import without_codes
from deepsthf.inputs.units import stated_units
from deepsthf.variables import VARIABLES

_MELTING = 273.15  # K
_COLD = 268.0  # K. Where the ice is warmer than this, 0 degrees Celsius is a real temperature.
_SPIKE = 5  # how many times commoner a fill is than any value near it
_NEAR = 1.5  # K
_FEWEST = 4  # pixels
_SAMPLED = 4_000_000  # pixels of an image, at most
_COUNTED = 100_000  # pixels, about, whose values are counted
_NOISY = 200  # distinct values, at least, in a measured image
_PLATEAU = 0.01  # of the pixels
_FREEZING = (270.9, 271.7)  # K. Products set open water to one value in this range.
_JUMP = 8  # times a series' usual step
_NINES = re.compile(r"99+(\.9*0?)?|9\.99+")
_EIGHTS = (88.8, -88.8, 88.88, -88.88)
# In SI, the least jump to a zero or to eights that is a sensor's dropout.
_LEAPS = {
    "air_temperature": 8,
    "dew_point_temperature": 8,
    "relative_humidity": 0.4,
    "wind_speed": 25,
}
# Beyond these, in SI, a row of nines is no weather. Within them it may be, as 999 hPa is.
_WEATHER = {"K": (183, 330), "m s-1": (-60, 60), "Pa": (6e4, 1.1e5), "W m-2": (-10, 1400)}


def _to_si(array: xr.DataArray, name: str) -> tuple[float, float] | None:
    units, target = stated_units(array), VARIABLES[name].units
    with suppress(InputError):  # which is raised when the variable is used
        return conversion(units, target, name) if units and target else (1.0, 0.0)
    return None


def without_image_fills(array: xr.DataArray, label: str) -> xr.DataArray:
    """A temperature image, in its own units, with NaN where a mask has left zeros or nines."""
    fills = image_fills(array, label)
    return without_codes(array, fills) if fills else array


def image_fills(array: xr.DataArray, label: str) -> list[float]:
    """The fill values of a temperature image that is in memory or on disk, with a warning."""
    if (to_si := _to_si(array, "surface_temperature")) is None:
        return []
    scale, offset = to_si
    values = array[..., :: array.size // _SAMPLED + 1, :].values.ravel()
    zero_celsius = round((_MELTING - offset) / scale, 6)
    fills = []
    for code in dict.fromkeys((0.0, zero_celsius, -99.0, -99.9, -99.99)):
        if not 150 < code * scale + offset < 350:  # it becomes a gap anyway
            continue
        is_code = np.abs(values - code) <= abs(code) * 2e-7 + 1e-9  # float32's rounding
        if (count := np.count_nonzero(is_code)) < _FEWEST:
            continue
        others = values[~is_code & np.isfinite(values)]
        near = others[np.abs(others - code) * scale < _NEAR]
        commonest = np.unique(near, return_counts=True)[1].max(initial=0)
        is_cold = code < 0 or (others.size and np.median(others) * scale + offset < _COLD)
        if is_cold and count > _SPIKE * commonest:
            fills.append(float(values[is_code][0]))
            warn(
                f"{count / values.size:.1%} of {label} is exactly {code:g}, unlike the rest. That "
                "is taken for a fill value, and those pixels are gaps."
            )
    _warn_of_plateau(values[~np.isin(values, fills)], to_si, label)
    return fills


def _warn_of_plateau(values: np.ndarray, to_si: tuple[float, float], label: str) -> None:
    """Warn of any other value that fills a part of a noisy image. It may be real, so it stays."""
    sample = values[:: values.size // _COUNTED | 1]
    kelvin = sample * np.float64(to_si[0]) + to_si[1]
    sample = sample[(kelvin >= 150) & (kelvin <= 350)]
    levels, counts = np.unique(sample, return_counts=True)
    if levels.size < _NOISY:
        return
    level, count = float(levels[counts.argmax()]), counts.max()
    is_near = (np.abs(levels - level) * to_si[0] < _NEAR) & (levels != level)
    is_spike = count > max(_SPIKE * counts[is_near].max(initial=0), _PLATEAU * sample.size)
    is_apart = abs(level - np.median(sample[sample != level])) * to_si[0] > 2 * _NEAR
    is_sea = _FREEZING[0] <= level * to_si[0] + to_si[1] <= _FREEZING[1]
    if is_spike and is_apart and not is_sea:
        warn(
            f"{count / sample.size:.1%} of {label} is exactly {level:g}, unlike the rest, and "
            "counts as a temperature. If it is a fill value, set it as the _FillValue or nodata."
        )


def without_nines(array: xr.DataArray, name: str, label: str) -> xr.DataArray:
    """A station's series, in its own units, with NaN for codes such as 99.9 and -9999."""
    if array.dtype.kind not in "fiu" or array.size < 2 or (to_si := _to_si(array, name)) is None:
        return array
    values = array.values.astype(np.float64)
    entry = VARIABLES[name]
    low, high = _WEATHER.get(str(entry.units)) or entry.limits or (-np.inf, np.inf)
    is_fill = np.zeros(values.shape, bool)
    for code in nines_in(values):
        is_believable = low <= code * to_si[0] + to_si[1] <= high
        is_fill |= _stands_out(values, values == code) if is_believable else values == code
    return _with_gaps(array, is_fill, label)


def without_dropouts(array: xr.DataArray, name: str, label: str) -> xr.DataArray:
    """A station's series, in its own units, with NaN for the zeros and eights that it jumps to."""
    is_at_hand = array.ndim == 1 and not array.chunks
    if name not in _LEAPS or not is_at_hand or (to_si := _to_si(array, name)) is None:
        return array
    values = array.values.astype(np.float64)
    is_fill = np.zeros(values.shape, bool)
    for code in _EIGHTS if name == "wind_speed" else (0.0, *_EIGHTS):  # a calm is real
        if (is_code := np.isclose(values, code, rtol=1e-6, atol=0)).any():
            is_fill |= _stands_out(values, is_code, _LEAPS[name] / to_si[0], shortest=1)
    return _with_gaps(array, is_fill, label)


def _with_gaps(array: xr.DataArray, is_fill: np.ndarray, label: str) -> xr.DataArray:
    if not is_fill.any():
        return array
    codes = ", ".join(f"{code:.6g}" for code in np.unique(array.values[is_fill]))
    warn(f"{is_fill.sum()} values of {label} are {codes}. They are taken for fill, and are gaps.")
    return array.copy(data=np.where(is_fill, np.nan, array.values))


def nines_in(values: np.ndarray) -> list[float]:
    """The values that are written with nines alone."""
    if not values.size:
        return []
    low, high, found = np.fmin.reduce(values, None), np.fmax.reduce(values, None), []
    for power in (sign * 10.0**digits for sign in (-1, 1) for digits in range(1, 8)):
        start, stop = sorted((0.9899 * power, power))
        if low <= stop and high >= start:  # most series lie far from any power of ten
            near = values[(values >= start) & (values <= stop)]
            codes = power * (1 - 0.1 ** np.arange(2, 8))
            found += list(np.unique(near[np.isclose(near[:, None], codes, rtol=2e-7).any(1)]))
    return [float(value) for value in found if _NINES.fullmatch(f"{abs(value):.7g}")]


def _stands_out(
    values: np.ndarray, is_code: np.ndarray, least: float = 0.0, shortest: int = 2
) -> np.ndarray:
    """The runs of a code that the series jumps into and out of, far more than it otherwise does."""
    found = np.zeros(values.shape, bool)
    if np.count_nonzero(is_code) < shortest:
        return found
    others = np.flatnonzero(~is_code & np.isfinite(values))
    if others.size < 3:
        return found
    steps = np.abs(np.diff(values[others]))
    usual = max(np.median(steps[steps > 0]) if steps.any() else 0, np.quantile(steps, 0.9) / 2)
    places = np.flatnonzero(is_code)
    after = np.searchsorted(others, places)
    sides = values[others[np.clip([after - 1, after], 0, others.size - 1)]]
    run = np.bincount(after)[after]
    found[places] = (np.abs(sides - values[places]).min(0) > max(_JUMP * usual, least)) & (
        run >= shortest
    )
    return found
