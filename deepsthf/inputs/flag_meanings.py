"""Which values of a file's own flags mean bad, cloud or land, by the meanings that it lists."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.variables import FLAG_DTYPE, Flag, flag_where

_MEANINGS = {
    Flag.MISSING: re.compile(
        r"(no|bad|missing|invalid)(_?(data|value|pixel|input|retrieval))?|fill(_value)?|rejected"
        r"|(worst|bad|poor)(_quality)?|not_?(processed|produced|retrieved)\w*|unprocessed|failed"
        r"|unusable|unfilled|do_not_use|(probably_|potentially_correctable_)?bad(_data\w*)?|fail"
    ),
    Flag.CLOUD: re.compile(
        r"((probabl[ey]|confident(ly)?|summary|dilated|thin|thick|opaque|ice|water)_?)?"
        r"(cloud[sy]?|cirrus|overcast)(_?(contaminated|filled|detected|covered))?"
    ),
    Flag.LAND: re.compile(r"land(_?ice)?"),
}
_MAY_BE_UNFIT = re.compile(r"cloud|fog|suspect|questionable|doubtful|dubious")
_DENIED = re.compile(r"^(no|not|non|un|without)|free|less|clear")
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
_NAMED_AS_FLAGS = re.compile(r"(.*_)?(qa|qc|qual(ity)?|flags?|cloud_?mask|clouds?)(_.*)?")
Rule = tuple[int | None, int | None, Flag]  # a mask of bits, the value under it, and our flag


def is_named_as_flags(name: Any) -> bool:
    return bool(_NAMED_AS_FLAGS.fullmatch(re.sub(r"\W+", "_", str(name).lower())))


def is_flags(array: xr.DataArray) -> bool:
    return "flag_meanings" in array.attrs or is_named_as_flags(array.name)


def _numbers(value: Any) -> list[int]:
    words = re.findall(r"-?\d+(?:\.\d*)?", value) if isinstance(value, str) else np.ravel(value)
    return [int(float(word)) for word in words]


def _listed(array: xr.DataArray) -> Iterator[tuple[int | None, int | None, str]]:
    """Each meaning's mask of bits, its value and its words."""
    attrs = array.attrs
    if "flag_meanings" not in attrs:
        attrs = _WELL_KNOWN.get(str(array.name).lower(), {})
    meanings = re.findall(r"[\w.+@-]+", str(attrs.get("flag_meanings", "")).lower())
    masks, values = (_numbers(attrs.get(key, [])) for key in ("flag_masks", "flag_values"))
    if len(meanings) not in (len(masks), len(values)):
        return
    for number, meaning in enumerate(meanings):
        mask, value = (some[number] if number < len(some) else None for some in (masks, values))
        yield mask, value, meaning.replace("-", "_")


def _our_flag(meaning: str) -> Flag | None:
    found = (flag for flag, words in _MEANINGS.items() if words.fullmatch(meaning))
    return None if meaning == "no" else next(found, None)


def rules_of(array: xr.DataArray) -> list[Rule]:
    """The values that call a measurement bad, cloud or land."""
    return [
        (mask, value, flag) for mask, value, said in _listed(array) if (flag := _our_flag(said))
    ]


def doubtful_meanings(array: xr.DataArray) -> list[str]:
    """The meanings that speak of cloud or of doubt, but too vaguely to mask anything by."""
    unused = (said for *_, said in _listed(array) if _our_flag(said) is None)
    return [said for said in unused if _MAY_BE_UNFIT.search(said) and not _DENIED.search(said)]


def our_flags(stored: np.ndarray, rules: list[Rule]) -> np.ndarray:
    known, codes = np.isfinite(stored), np.nan_to_num(stored).astype(np.int64)
    flags = np.zeros(codes.shape, FLAG_DTYPE)
    for mask, value, flag in rules:
        bits = codes if mask is None else codes & mask
        flags |= flag_where(known & (bits != 0 if value is None else bits == value), flag)
    return flags
