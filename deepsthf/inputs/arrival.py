"""What happens to a user's data at the door: plain numbers, with gaps as NaN."""

from collections.abc import Hashable

import xarray as xr

from deepsthf.core.quantities import spelled
from deepsthf.inputs.invalid_values import has_marks
from deepsthf.inputs.lookup import find_name
from deepsthf.inputs.mask_values import plain_mask
from deepsthf.inputs.pint_and_pandas import plain_dataset
from deepsthf.inputs.undeclared_fills import nines_in, without_image_fills, without_nines
from deepsthf.inputs.units import marks_applied, stated_units
from deepsthf.variables import (
    CHANNELS,
    RADIATION,
    VARIABLES,
)

_IMAGES = ("surface_temperature", "brightness_temperature")


def as_dataset(data: xr.Dataset | xr.DataArray, name: str) -> xr.Dataset:
    """A Dataset, or a DataArray as the variable `name`, in plain numbers with gaps as NaN."""
    if isinstance(data, xr.DataArray):
        if name == "reflectance":
            called = {data.name, str(data.attrs.get("name"))}
            name = next((c for c in CHANNELS if called & {c, *VARIABLES[c].aliases}), name)
        data = data.to_dataset(name=name)
    ds = plain_dataset(data)
    # Now, since most operations drop the scale factor that a valid range may be stated in.
    for key in [key for key, array in ds.data_vars.items() if has_marks(array)]:
        known = str(key) if key in VARIABLES else _table_name(ds, key)
        # Radiation may be a sum, which has other units than the table's.
        if known is not None and VARIABLES[known].units is not None and known not in RADIATION:
            ds = ds.assign({key: marks_applied(ds[key], known, str(key)).variable})
    if "lead_mask" in ds.data_vars:
        ds = ds.assign(lead_mask=plain_mask(ds["lead_mask"]).variable)
    return without_fills(ds)


def without_fills(ds: xr.Dataset, where: str = "") -> xr.Dataset:
    """`ds` without the undeclared fill values of its series, and of an image in Celsius."""
    for key, array in ds.data_vars.items():
        if array.chunks or array.dtype.kind not in "fiu":
            continue
        if array.ndim == 1 and nines_in(array.values):
            known = str(key) if key in VARIABLES else _table_name(ds, key)
            if known and (VARIABLES[known].is_weather or known == "surface_temperature"):
                ds = ds.assign({key: without_nines(array, known, f"{key}{where}").variable})
        is_in_degrees = spelled(stated_units(array) or "") in ("degC", "degF")
        if array.ndim == 2 and is_in_degrees and _table_name(ds, key) in _IMAGES:
            ds = ds.assign({key: without_image_fills(array, f"{key}{where}").variable})
    return ds


def _table_name(ds: xr.Dataset, key: Hashable) -> str | None:
    alone = ds[[key]].reset_coords(drop=True)
    return next((name for name in VARIABLES if find_name(alone, name) == key), None)
