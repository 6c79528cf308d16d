"""A file's sea-ice concentration as a fraction, whatever its scale, its codes and its packing."""

import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.quantities import conversion, is_same_kind
from deepsthf.errors import InputError, warn
from deepsthf.formats.containers import container
from deepsthf.formats.safe_open import reading
from deepsthf.inputs.flag_meanings import is_flags
from deepsthf.inputs.lookup import as_image, find_name
from deepsthf.inputs.units import check_plausible, marks_applied, stated_units
from deepsthf.variables import VARIABLES

NAME = "sea_ice_area_fraction"
# The value of full ice on each scale that is in use.
_SCALES = {1: "a fraction", 100: "per cent", 250: "0 to 250", 1000: "thousandths"}
_IN_WORDS = {
    r"per ?cent|%|(?<![\d.])0(\.0)?\D{1,6}100(\.0)?(?!\d)": 100,
    r"per ?mil|thousandths|‰|(?<![\d.])0\D{1,6}1000(?!\d)": 1000,
    r"tenths": 10,
    r"frac|(?<![\d.])0(\.0)?\D{1,6}1(\.0)?(?![\d.])": 1,
}
_MOST_CODES = 6  # for land, coast, the hole at the pole and so on
_TOO_MANY_CODES = 30
_OVERSHOOT = 0.1  # how far beyond 0 and 1 interpolation may take a value
_ROUNDING = 0.002  # half the step of a byte that holds 250 for full ice
_CALLED = re.compile(r"(\w+_)?(ice_?con\w*|sic|aice|icec|sea_?ice(_fraction)?|concentration)")
_NOT_ITSELF = re.compile(r"err|unc|std|flag|qa|raw|anom")


def concentration_keys(ds: xr.Dataset, path: Path) -> list[Hashable]:
    """The variable that holds the concentration, or one for each of several satellites."""
    images = [key for key, array in ds.data_vars.items() if array.ndim >= 2]
    entry = VARIABLES[NAME]
    named = [key for key in images if str(key).lower() in (NAME, *entry.aliases)]
    stated = [key for key in images if ds[key].attrs.get("standard_name") == NAME]
    called = [key for key in images if _CALLED.fullmatch(str(key).lower())]
    alike = [key for key in stated or called if not _NOT_ITSELF.search(str(key).lower())]
    # F16_ICECON and F17_ICECON are one product. Two algorithms' results are not.
    if not named and len({re.sub(r"\d", "", str(key)) for key in alike}) == 1:
        return alike
    if (key := find_name(ds, NAME)) is not None:
        return [key]
    unflagged = [key for key in images if not is_flags(ds[key])] or images
    if len(unflagged) == 1 and (_is_bremen(ds, path) or container(path) == "tiff"):
        return unflagged
    raise InputError(
        f"{path.name} has no sea-ice concentration (looked for {NAME}, siconc, ice_conc). Rename "
        "its variable to siconc; or give a file from Bremen, NSIDC or OSI SAF, ERA5 with sea-ice "
        "cover, or a product of `deepsthf concentration`."
    )


def _is_bremen(ds: xr.Dataset, path: Path) -> bool:
    described = " ".join(map(str, [path.name, *ds.attrs.values()])).lower()
    return "asi" in described and ("bremen" in described or "amsr" in described)


def fraction_of(ds: xr.Dataset, keys: list[Hashable], path: Path) -> np.ndarray:
    """One image from 0 to 1, with NaN for codes. Of several, the mean of those with a value."""
    images = np.ma.masked_invalid([_fraction(ds, key, path) for key in keys])
    return images.mean(axis=0).filled(np.nan).astype(np.float32)


def _fraction(ds: xr.Dataset, key: Hashable, path: Path) -> np.ndarray:
    label, array = f"{key} in {path.name}", as_image(ds[key])
    with reading(path):
        array = array.compute(scheduler="synchronous")
    units = stated_units(array)
    full = _stated_scale(units, label) or _found_scale(array, label, _is_bremen(ds, path))
    array = marks_applied(array.assign_attrs(units=f"{1 / full}"), NAME, label)
    values = array.values / np.float64(full)
    check_plausible(values.clip(0) / (1 + _OVERSHOOT * (units is None)), NAME, label, units)
    step = abs(float(np.ravel(array.encoding.get("scale_factor", 0))[0])) / full
    beyond = np.maximum(values - 1, -values)
    is_near = (beyond > max(_ROUNDING, step / 2)) & (beyond <= _OVERSHOOT)
    is_code = is_near & (np.unique(values[is_near]).size <= _MOST_CODES)
    if np.unique(values[beyond > _OVERSHOOT]).size > _TOO_MANY_CODES:
        warn(
            f"{label} has too many different values beyond 0 to {full:g} for them all to be "
            "codes. They are gaps, which may count as pack: check its units."
        )
    return np.where(is_code | (beyond > _OVERSHOOT), np.nan, values.clip(0, 1))


def _stated_scale(units: str | None, label: str) -> float | None:
    if units is None or units.lower() in ("unitless", "dimensionless", "no units", "~"):
        return None
    if not is_same_kind(units, "1"):
        for words, full in _IN_WORDS.items():
            if re.search(words, units.lower()):
                return full
    return 1 / conversion(units, "1", label)[0]


def _found_scale(array: xr.DataArray, label: str, is_bremen: bool) -> float:
    """The smallest scale on which the image has dense ice, and only a few codes above that."""
    values = array.values
    levels = np.unique(values[np.isfinite(values)])
    is_whole = bool((levels == levels.round()).all())
    for full, words in _SCALES.items():
        top = full if is_whole else full * (1 + _OVERSHOOT)
        has_ice = ((levels > full / 2) & (levels <= top)).any()
        is_alone = not ((levels > top) & (levels < 10 * full)).sum() > _MOST_CODES
        # A fraction's codes are a byte's, scaled with it. A lone 1 is one per cent.
        is_small = full > 1 or not ((levels > 2.56) & (levels <= 100)).any()
        if has_ice and is_alone and is_small and (levels > top).sum() <= 2 * _MOST_CODES:
            if full > 1 and not (is_bremen and full == 100):
                warn(f"{label} has no units. It is taken for {words}, with codes over {full}.")
            return full
    if is_whole and not is_bremen and 5 < levels.max(initial=0) <= 10:
        warn(f"{label} has no units. It is taken for tenths.")
        return 10
    return 100 if is_bremen and (levels > 2.56).any() else 1
