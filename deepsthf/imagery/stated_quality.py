"""What a file's own flags say of its pixels, by the meanings that CF has it list."""

import re
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.errors import warn
from deepsthf.imagery.masks import Masks
from deepsthf.inputs.lookup import image_dims
from deepsthf.tiling.tiles import by_pixel
from deepsthf.variables import FLAG_DTYPE, Flag, flag_where

_MEANINGS = {
    Flag.MISSING: re.compile(
        r"(no|bad|missing|invalid)(_?(data|value|pixel|input|retrieval))?|fill(_value)?|rejected"
        r"|(worst|bad|poor)(_quality)?|not_(processed|produced|retrieved)\w*|unprocessed|failed"
        r"|unusable|unfilled|do_not_use"
    ),
    Flag.CLOUD: re.compile(
        r"((probabl[ey]|confident(ly)?|summary|dilated|thin|thick|opaque|ice|water)_)?"
        r"(cloud[sy]?|cirrus)(_(contaminated|filled|detected|covered))?"
    ),
    Flag.LAND: re.compile(r"land"),
}
# Exports often lose the attributes of these two.
_WELL_KNOWN: dict[str, dict[str, Any]] = {
    "quality_level": {  # GHRSST
        "flag_values": range(6),
        "flag_meanings": "no_data bad_data worst_quality low acceptable best",
    },
    "qa_pixel": {  # Landsat Collection 2
        "flag_masks": (1, 2, 4, 8),
        "flag_meanings": "fill dilated_cloud cirrus cloud",
    },
}
_LOOKS_LIKE_FLAGS = re.compile(r"(.*_)?(qa|qc|quality|cloud_?mask|clouds?)(_.*)?")
Rule = tuple[int | None, int | None, Flag]  # a mask of bits, the value under it, and our flag


def is_flags(array: xr.DataArray) -> bool:
    name = str(array.name).lower()
    return "flag_meanings" in array.attrs or bool(_LOOKS_LIKE_FLAGS.fullmatch(name))


def _numbers(value: Any) -> list[int]:
    words = re.findall(r"-?\d+(?:\.\d*)?", value) if isinstance(value, str) else np.ravel(value)
    return [int(float(word)) for word in words]


def _rules(array: xr.DataArray) -> Iterator[Rule]:
    attrs = array.attrs
    if "flag_meanings" not in attrs:
        attrs = _WELL_KNOWN.get(str(array.name).lower(), {})
    meanings = re.findall(r"[\w.+@-]+", str(attrs.get("flag_meanings", "")).lower())
    masks, values = (_numbers(attrs.get(key, [])) for key in ("flag_masks", "flag_values"))
    if len(meanings) not in (len(masks), len(values)):
        return
    for number, meaning in enumerate(meanings):
        mask, value = (some[number] if number < len(some) else None for some in (masks, values))
        for flag, words in _MEANINGS.items():
            if meaning != "no" and words.fullmatch(meaning.replace("-", "_")):
                yield mask, value, flag


def _flags(stored: np.ndarray, rules: list[Rule]) -> np.ndarray:
    known, codes = np.isfinite(stored), np.nan_to_num(stored).astype(np.int64)
    flags = np.zeros(codes.shape, FLAG_DTYPE)
    for mask, value, flag in rules:
        bits = codes if mask is None else codes & mask
        flags |= flag_where(known & (bits != 0 if value is None else bits == value), flag)
    return flags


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
        stated = list(_rules(ds[other]))
        if not stated and _LOOKS_LIKE_FLAGS.fullmatch(str(other).lower()):
            warn(
                f"{other} in {name} does not say which values are bad or cloud, so it masks "
                "nothing. Apply it first, or give it flag_values and flag_meanings."
            )
        if rules := [rule for rule in stated if rule[2] not in unwanted]:
            flag = by_pixel(partial(_flags, rules=rules), [ds[other].chunk()], [FLAG_DTYPE])[0]
            total = flag if total is None else total | flag
            used.append(str(other))
            if any(rule[2] == Flag.CLOUD for rule in rules):
                attrs["cloud_mask"] = "strict"
    return total, attrs | ({"masked_by": ", ".join(used)} if used else {})
