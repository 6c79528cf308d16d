"""Warnings for scenes that a method was not made for."""

import numpy as np

from deepsthf.core.images import FACTOR
from deepsthf.errors import warn
from deepsthf.leads.rule import OPEN_WATER, Rule
from deepsthf.subpixel.scene_statistics import Survey

_SMALLEST, _LONGEST, _LARGEST_AREA = 330.0, 3900.0, 7.5e6  # m and m2, of a local network's pixels


def check_kilometre_pixels(method: str, size: float | None) -> None:
    if size is not None and not 700 <= size <= 1500:
        warn(
            f"The pixels are {size:.0f} m, and the '{method}' method is made for 1 km. "
            f"The result has {size / FACTOR:.0f} m pixels, and its accuracy is unknown."
        )


def check_contrast(temperature: np.ndarray) -> None:
    sample = temperature[np.isfinite(temperature)][::7]
    if sample.size and (typical := float(np.median(sample))) > 269:
        warn(
            f"The scene is near melting (median {typical:.1f} K), so leads have little thermal "
            "contrast with the ice. The lead map is unreliable, even if it is empty."
        )


def check_local_range(survey: Survey, rule: Rule, shares: tuple[float, float] | None) -> None:
    """The network knows pixels from 375 m to MODIS at 60 degrees, and `shares` or one rule."""
    seen = np.isfinite(survey.anomaly)
    if not seen.any():
        return
    height, width = survey.sizes.height, survey.sizes.width
    odd = (np.minimum(height, width) < _SMALLEST) | (np.maximum(height, width) > _LONGEST)
    odd = seen & (odd | (height * width > _LARGEST_AREA))
    if odd.any():
        tall, wide = (np.median(np.broadcast_to(size, odd.shape)[odd]) for size in (height, width))
        warn(
            f"{odd.sum() / seen.sum():.1%} of the seen pixels are about {tall:.0f} m by "
            f"{wide:.0f} m. The 'deep' method is made for 375 m up to MODIS at 60 degrees of "
            "zenith, so its accuracy there is unknown."
        )
    if shares is None or rule.thickness is not None:  # the weather sets a thickness's share
        return
    share = rule.share or 0.0
    if rule.kelvins is not None:
        background = np.median((survey.temperature - survey.anomaly)[seen][::7])
        share = rule.kelvins / max(OPEN_WATER - background, 1)
    if not shares[0] <= share <= shares[1]:
        warn(
            f"The threshold {rule} is {share:.0%} of the contrast between this ice and open water. "
            f"These weights are made for {100 * shares[0]:g} to {100 * shares[1]:g} %, so their "
            "accuracy is unknown."
        )
