"""The bands of a raster, under the names that the file gives them."""

import re
from collections.abc import Hashable

import xarray as xr

_NUMBERED = re.compile(r"band_?\d+", re.IGNORECASE)


def with_band_names(ds: xr.Dataset, wanted: str | None) -> tuple[xr.Dataset, str | None]:
    """`ds` with a variable for each named band, and what the `wanted` one is called in it."""
    for key, array in ds.data_vars.items():
        if (dim := _band_axis(array)) is not None:
            bands = {str(name): array.sel({dim: name}, drop=True) for name in array[dim].values}
            ds = ds.drop_vars([key]).assign(bands)
    described = {
        key: str(array.attrs["long_name"]).strip()
        for key, array in ds.data_vars.items()
        if _NUMBERED.fullmatch(str(key)) and array.attrs.get("long_name")
    }
    taken = [*described.values(), *ds.variables]
    names = {key: name for key, name in described.items() if taken.count(name) == 1}
    ds = ds.rename(names)
    if wanted is None or wanted in ds:
        return ds, wanted
    by_case = {str(key).lower(): str(key) for key in ds.data_vars}
    return ds, names.get(wanted) or by_case.get(wanted.lower(), wanted)


def _band_axis(array: xr.DataArray) -> Hashable | None:
    """The dimension of a stack of images whose labels are distinct names."""
    for dim in array.dims if array.ndim > 2 else ():
        labels = array[dim].values
        is_text = all(isinstance(label, str) and label[:1].isalpha() for label in labels)
        if is_text and len(set(labels)) == labels.size > 1:
            return dim
    return None
