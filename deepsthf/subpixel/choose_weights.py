"""The default weights, and what a weights file's record says of its rule and its error."""

from functools import cache

import numpy as np

from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import CONTRAST, Rule
from deepsthf.nn.weights import Weights, shipped

DEFAULT_NETWORK = "deep-local"
_BEFORE_DEFAULT_NETWORK = ("first-release",)  # releases that had only the scene's threshold
IN_THRESHOLDS = "in_thresholds"  # in a config: the input is the anomaly over the threshold
ANY_LOCAL = "local"  # in a record: trained for every local rule
_SHARES_IF_UNSAID = (0.1, 0.35)
_NEAR_NADIR = 25  # degrees of zenith, within which pixels count as equally good


@cache
def default_network() -> Weights:
    return shipped(DEFAULT_NETWORK)


@cache
def lender_of_errors() -> Weights:
    """The network whose errors weigh the looks of methods that have none of their own.

    It stays one release's, so that retraining the default does not move their cubes.
    """
    return shipped(DEFAULT_NETWORK, "second-release")


def local_network(release: str | None) -> Weights | None:
    """The default network of a release, or of today. None if the release had no local rule."""
    if release in _BEFORE_DEFAULT_NETWORK:
        return None
    return shipped(DEFAULT_NETWORK, release) if release else default_network()


def trained_rule(weights: Weights) -> Rule | None:
    """The lead rule that the weights were trained for, or None if they serve any local rule."""
    recorded = weights.record.get("data", {}).get("threshold", "scene")
    return None if recorded == ANY_LOCAL else Rule.parse(recorded)


def total_error(weights: Weights, sizes: PixelSizes) -> np.ndarray:
    """The relative RMS error of a total of heat, for pixels of these sizes and the default rule."""
    table = weights.validation["total_error"]
    first = table["zenith"].index(_NEAR_NADIR)
    sides = np.sqrt(table["pixel_area"][first:])
    # The slack covers a satellite that flies higher over the poles.
    side = np.sqrt(sizes.height * sizes.width) / 1.05
    return _rising(side, sides, np.maximum.accumulate(table["rms"])[first:])


def error_growth(weights: Weights, share: np.ndarray) -> np.ndarray:
    """How many times as large that error is, where the threshold is this share of the contrast."""
    if trained_rule(weights) is not None:  # its error was measured under its one rule
        return np.ones_like(share)
    table = weights.validation["total_error"]
    if "growth" not in table:  # it was validated under the default rule alone
        table = default_network().validation["total_error"]
    shares, growth = np.array(table["share"]), np.maximum(table["growth"], 1)
    higher = shares >= CONTRAST.share
    growth[higher] = np.maximum.accumulate(growth[higher])
    return _rising(share.clip(max=1), shares, growth)


def _rising(x: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate a table. Beyond its end, go on rising at its mean rate."""
    rate = max(values[-1] - values[0], 0) / (known[-1] - known[0])
    return (np.interp(x, known, values) + np.maximum(x - known[-1], 0) * rate).astype(np.float32)


def trained_shares(weights: Weights) -> tuple[float, float]:
    """The least and the greatest share of the contrast that a network for any local rule knows."""
    least, greatest = weights.record.get("data", {}).get("shares", _SHARES_IF_UNSAID)
    return least, greatest


def takes_thresholds(weights: Weights) -> bool:
    return bool(weights.config.get(IN_THRESHOLDS))
