"""Laws for the length of leads against their width, and how they are fitted.

Each law is length ~ width ** -exponent x exp(-width / scale), with one or both of its factors.
"""

from typing import NamedTuple

import numpy as np

POWER, LINE, EXPONENTIAL, CUT_OFF = "power", "power, by a line", "exponential", "power with cut-off"
TOLERANCE = 2.0  # a law holds in a bin whose length it gives to within this factor


class Law(NamedTuple):
    """A fitted law. A number that the law does not have is NaN."""

    lengths: np.ndarray  # m, at each width of the fit
    exponent: float = np.nan
    exponent_error: float = np.nan  # one standard error
    scale: float = np.nan  # m


def fit_laws(widths: np.ndarray, lengths: np.ndarray) -> dict[str, Law]:
    """Every law, by its name. All are NaN if fewer than three widths occur."""
    fits = {POWER: _power, LINE: _line, EXPONENTIAL: _exponential, CUT_OFF: _cut_off}
    if np.count_nonzero(lengths) < 3:
        return dict.fromkeys(fits, Law(np.full(widths.shape, np.nan)))
    return {name: fit(widths, lengths) for name, fit in fits.items()}


def _likeliest_slope(x: np.ndarray, share: np.ndarray, other: np.ndarray | float = 0.0) -> float:
    """The likeliest b of share ~ exp(other - b x). It gives the law the data's own mean of x."""
    from scipy.optimize import brentq
    from scipy.special import softmax

    return float(brentq(lambda b: (softmax(other - b * x) - share) @ x, -1e6, 1e6))


def _power(widths: np.ndarray, lengths: np.ndarray) -> Law:
    """Qu's Eq. 20 by maximum likelihood, which empty bins do not bias as they do a line.

    Pixels of one lead are not independent, so the error comes from the scatter about the fit, in
    half-octave bins.
    """
    from scipy.special import softmax

    x, share = np.log(widths), lengths / lengths.sum()
    exponent = _likeliest_slope(x, share)
    fitted = softmax(-exponent * x)
    bins = np.unique((2 * np.log2(widths / widths[0])).astype(int), return_inverse=True)[1]
    if bins.max() < 2:
        bins = np.arange(widths.size)
    observed, expected = np.bincount(bins, share), np.bincount(bins, fitted)
    scatter = np.sum((observed - expected) ** 2 / expected) / (expected.size - 2)
    variance = fitted @ (x - fitted @ x) ** 2
    return Law(fitted * lengths.sum(), exponent, float(np.sqrt(scatter / variance)))


def _line(widths: np.ndarray, lengths: np.ndarray) -> Law:
    """Qu's Fig. 10: a straight line through the logarithms, for the widths that occur."""
    from scipy.stats import linregress

    line = linregress(np.log(widths[lengths > 0]), np.log(lengths[lengths > 0]))
    return Law(np.exp(line.intercept + line.slope * np.log(widths)), -line.slope, line.stderr)


def _exponential(widths: np.ndarray, lengths: np.ndarray) -> Law:
    """Qu's Eq. 19 by maximum likelihood."""
    from scipy.special import softmax

    x = widths / widths[-1]
    rate = max(_likeliest_slope(x, lengths / lengths.sum()), 0)
    return Law(softmax(-rate * x) * lengths.sum(), scale=widths[-1] / rate if rate else np.inf)


def _cut_off(widths: np.ndarray, lengths: np.ndarray) -> Law:
    """Both factors together, by maximum likelihood. Without a cut-off the scale is infinite."""
    from scipy.optimize import brentq
    from scipy.special import softmax

    logarithm, x, share = np.log(widths), widths / widths[-1], lengths / lengths.sum()

    def exponent_at(rate: float) -> float:
        return _likeliest_slope(logarithm, share, -rate * x)

    def shares_at(rate: float) -> np.ndarray:
        return softmax(-exponent_at(rate) * logarithm - rate * x)

    def excess_width(rate: float) -> float:
        return float((shares_at(rate) - share) @ x)

    steepest = 1e4
    if excess_width(0) <= 0 or excess_width(steepest) >= 0:
        rate = 0.0 if excess_width(0) <= 0 else steepest
    else:
        rate = brentq(excess_width, 0, steepest)
    scale = widths[-1] / rate if rate else np.inf
    return Law(shares_at(rate) * lengths.sum(), exponent_at(rate), scale=scale)


def r_squared(lengths: np.ndarray, fitted: np.ndarray) -> float:
    """The share of the logarithms' variance that a law explains, for the widths that occur."""
    if np.count_nonzero(lengths) < 3:
        return np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        measured, expected = np.log(lengths[lengths > 0]), np.log(fitted[lengths > 0])
        return float(1 - np.mean((measured - expected) ** 2) / measured.var())


def log_bins(pixels: np.ndarray) -> np.ndarray:
    """The bin of each width, which is in whole pixels. There are two bins to a doubling."""
    return np.floor(2 * np.log2(pixels) + 1e-9).astype(int)


def holds(ratio: np.ndarray) -> np.ndarray:
    """Whether a law holds in each bin, from the measured length over the law's."""
    return (ratio >= 1 / TOLERANCE) & (ratio <= TOLERANCE)


def longest_stretch(chosen: np.ndarray) -> slice:
    """The longest unbroken run of chosen bins, which may be empty."""
    starts, stops = np.flatnonzero(np.diff(np.r_[0, chosen, 0])).reshape(-1, 2).T
    best = np.argmax(stops - starts) if starts.size else None
    return slice(0, 0) if best is None else slice(starts[best], stops[best])
