"""What a file's own flags say of its pixels, by the meanings that CF has it list."""

from collections.abc import Hashable
from functools import partial

import xarray as xr

from deepsthf.errors import warn
from deepsthf.imagery.masks import Masks
from deepsthf.inputs.flag_meanings import (
    doubtful_meanings,
    is_flags,
    is_named_as_flags,
    our_flags,
    rules_of,
)
from deepsthf.inputs.lookup import image_dims
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import FLAG_DTYPE, Flag


def _describing(ds: xr.Dataset, key: Hashable) -> list[Hashable]:
    """The flags on the image's pixels, less those that only another variable claims."""
    claims = {
        name: str(array.attrs.get("ancillary_variables", "")).split()
        for name, array in ds.data_vars.items()
    }
    foreign = {one for names in claims.values() for one in names} - set(claims[key])
    dims = set(image_dims(ds[key]))
    return [
        name
        for name, array in ds.data_vars.items()
        if name not in (key, *foreign) and set(array.dims) == dims and is_flags(array)
    ]


def stated_flags(
    ds: xr.Dataset, key: Hashable, masks: Masks, name: str
) -> tuple[xr.Variable | None, dict[str, str]]:
    """Our flags for the image `key`, from the file's, and the attributes that record that."""
    unwanted = [Flag.CLOUD] * (masks.cloud_mask == "none") + [Flag.LAND] * (not masks.land_mask)
    total, used, attrs = None, [], dict[str, str]()
    for other in _describing(ds, key):
        stated = rules_of(ds[other])
        if doubtful := doubtful_meanings(ds[other]):
            warn(
                f"Pixels that {other} in {name} calls {', '.join(doubtful[:4])} are kept. To "
                "mask them, call them cloud or bad in its flag_meanings."
            )
        elif not stated and is_named_as_flags(other):
            warn(
                f"{other} in {name} does not say which values are bad or cloud, so it masks "
                "nothing. Apply it first, or give it flag_values and flag_meanings."
            )
        if rules := [rule for rule in stated if rule[2] not in unwanted]:
            flag = by_pixel(partial(our_flags, rules=rules), [ds[other].chunk()], [FLAG_DTYPE])[0]
            total = flag if total is None else total | flag
            used.append(str(other))
            if any(rule[2] == Flag.CLOUD for rule in rules):
                attrs["cloud_mask"] = "strict"
    return total, attrs | ({"masked_by": ", ".join(used)} if used else {})
