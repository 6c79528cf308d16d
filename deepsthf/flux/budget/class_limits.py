"""The widths at which a budget's classes end: the papers' 1 and 5 km, or the user's own."""

from itertools import pairwise
from typing import Any

import numpy as np

from deepsthf.core.measures import WIDTH
from deepsthf.errors import InputError

Limits = tuple[float, ...]  # m
NARROW, WIDE = USUAL = 1000.0, 5000.0
_SLACK = 0.5  # m, for rounding
_STRETCH = 0.02  # by which a pixel on the ground may differ from its size on the map


def read_limits(classes: Any) -> Limits:
    """The user's `classes`: one width or several, in metres or with units."""
    if classes is None:
        return USUAL
    is_one = isinstance(classes, str) or not np.ndim(getattr(classes, "magnitude", classes))
    limits = tuple(WIDTH.read("classes", one) for one in ([classes] if is_one else classes))
    if not limits or any(low >= high for low, high in pairwise((0, *limits))):
        raise InputError(
            f"classes is {classes}. Give the widths at which the classes end, from narrow to "
            "wide, such as 500m and 2km."
        )
    return limits


def class_names(limits: Limits) -> tuple[str, ...]:
    """One name more than there are limits, since the last class has no end."""
    km = [f"{limit / 1e3:.10g}" for limit in limits]
    between = (f"{low}-{high} km" for low, high in pairwise(km))
    return f"up to {km[0]} km", *between, f"over {km[-1]} km"


def counted_width(width: Any, pixel: Any, one_pixel: float) -> Any:
    """The width by which a lead is classed.

    A lead of one pixel is at most that wide, so it is narrow if the pixel is up to `one_pixel` m.
    """
    is_one_pixel = width <= np.minimum(pixel, one_pixel) + _SLACK
    return np.where(is_one_pixel, np.minimum(width, NARROW), width)


def class_of(width: np.ndarray, limits: Limits) -> np.ndarray:
    return np.digitize(width, np.add(limits, _SLACK))


def check_measurable(limits: Limits, pixel: float | None, one_pixel: float) -> None:
    """Refuse a class that no lead could be in, since its zero would look like a result."""
    if limits == USUAL or pixel is None:
        return
    if limits[0] < (1 - _STRETCH) * counted_width(pixel, pixel, one_pixel):
        raise InputError(
            f"classes begins at {limits[0]:g} m, but no lead is mapped narrower than a pixel, "
            f"which is {pixel:.0f} m. Give wider classes; a bare number is in metres."
        )


def check_estimated(limits: Limits) -> None:
    if not set(limits) <= set(USUAL):
        raise InputError(
            "The network estimates only the classes that end at 1 and 5 km, so classes= can hold "
            "only those. For classes of your own, pass widths='mapped' or widths='normal'."
        )
