"""A user's lead mask, brought to 1 on leads, 0 on ice and NaN in gaps."""

import numpy as np
import xarray as xr

from deepsthf.errors import warn

_FILLS = ("_FillValue", "missing_value", "nodata")
_USUAL_FILL = 255  # of a byte, and what reprojecting one leaves in the corners


def plain_mask(mask: xr.DataArray, label: str = "lead_mask") -> xr.DataArray:
    """`mask` without its codes. Shares between 0 and 1 are kept.

    A lazy mask only loses its declared fill values, since nothing may be computed.
    """
    if mask.dtype.kind not in "fiu" or not mask.size:
        return mask
    for fill in _declared_fills(mask):
        mask = _without(mask, mask == fill)
    if mask.chunks:
        return mask
    if mask.dtype.kind != "u" and (mask < 0).any():
        mask = _without(mask, mask < 0)
    highest = float(mask.fillna(0).max() if mask.dtype.kind == "f" else mask.max())
    if highest <= 1:
        return mask
    others = (mask > 0) & (mask < highest)
    if not others.any():  # as in a picture of 0 and 255
        return _capped(mask)
    if highest == _USUAL_FILL and not (others & (mask != 1)).any():
        warn(
            f"{label} holds both 1 and 255, so 1 is taken for a lead and 255 for a gap. If 255 "
            "is a lead too, give the mask as 0 and 1."
        )
        return _without(mask, mask == highest)
    warn(
        f"{label} holds several values up to {highest:g}, and each one over 0 counts as a lead. "
        "If some mean cloud or land, set those to NaN."
    )
    return _capped(mask)


def _declared_fills(mask: xr.DataArray) -> list[float]:
    stated = [mask.attrs[key] for key in _FILLS if key in mask.attrs]
    numbers = [n for value in stated for n in np.ravel(value) if isinstance(n, np.number)]
    # A drawing program often declares its background, 0, as the fill value. That is ice.
    return [float(n) for n in numbers if np.isfinite(n) and n not in (0, 1)]


def _without(mask: xr.DataArray, gap: xr.DataArray) -> xr.DataArray:
    out = mask.copy(deep=False, data=mask.astype(np.float32).where(~gap).data)
    out.attrs = {key: value for key, value in mask.attrs.items() if key not in _FILLS}
    out.encoding = {key: value for key, value in mask.encoding.items() if key == "grid_mapping"}
    return out


def _capped(mask: xr.DataArray) -> xr.DataArray:
    return mask.copy(deep=False, data=mask.clip(max=1).data)
