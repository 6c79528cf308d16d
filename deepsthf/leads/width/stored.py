"""Checking that widths which were measured earlier still fit the lead map beside them."""

from functools import partial

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.inputs.lookup import quality, require
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import UNSEEN, Flag

_TOLERATED = 0.01  # of the lead pixels
_NARROWEST = 0.55  # of a typical pixel; a diagonal lead, or a swath's nadir, is a little over this


def with_checked_width(ds: xr.Dataset, size: float) -> xr.Dataset:
    """`ds` with `lead_width` in metres. It warns, when computed, if that no longer fits."""
    width = require(ds, "lead_width")
    is_measured = "lead_width_method" in ds.attrs or "resolution" in ds.attrs  # as to_grid does
    if not is_measured or "lead_mask" not in ds:  # a user's own widths may be any
        return ds.assign(lead_width=width.variable)
    images = [width, ds["lead_mask"], quality(ds)]
    return ds.assign(lead_width=by_pixel(partial(_checked, size=size), images, [width.dtype])[0])


def _checked(width: np.ndarray, mask: np.ndarray, flag: np.ndarray, size: float) -> np.ndarray:
    has_width, may_lack = width > 0, (flag & (UNSEEN | int(Flag.POLYNYA))) != 0
    tolerated = _TOLERATED * np.count_nonzero(has_width)
    if np.count_nonzero((has_width != (mask > 0)) & ~may_lack) > tolerated:
        warn(
            "lead_width no longer fits lead_mask, so the results by width are out of date. Call "
            ".thf.lead_width() again."
        )
    elif np.count_nonzero(has_width & (width < _NARROWEST * size)) > tolerated:
        warn(
            f"The cells of {size:,.0f} m are wider than leads that were measured before, so the "
            "results by width are of a sample, and too wide. Take them before gridding or "
            "coarsening."
        )
    return width
