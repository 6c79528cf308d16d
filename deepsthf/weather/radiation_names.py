"""What each data set calls the downward radiation, and which time a value of it is for."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from deepsthf.errors import InputError
from deepsthf.variables import RADIATION, VARIABLES

HOUR = 3600.0  # s


@dataclass(frozen=True)
class Convention:
    """One data set's names, in lower case. What a file says of its intervals overrules `window`."""

    longwave: str = ""
    shortwave: str = ""
    window: tuple[float, float] = (0.0, 0.0)  # of a mean rate, in seconds from its time stamp
    may_be_sum: bool = False
    is_absorbed: bool = False  # the downward flux times the surface's emissivity

    def names(self, name: str) -> list[str]:
        return dict(zip(RADIATION, (self.longwave, self.shortwave), strict=True))[name].split()


_HOUR_BEFORE, _HOUR_AROUND, _HOUR_AFTER = (-HOUR, 0.0), (-HOUR / 2, HOUR / 2), (0.0, HOUR)
AS_STAMPED = Convention(*RADIATION)
# Rates come before sums, which need more work.
CONVENTIONS = (
    AS_STAMPED,
    Convention(  # ERA5's rates: the new CDS, the old one, and ARCO
        "avg_sdlwrf msdwlwrf mean_surface_downward_long_wave_radiation_flux",
        "avg_sdswrf msdwswrf mean_surface_downward_short_wave_radiation_flux",
        _HOUR_BEFORE,
    ),
    Convention(  # ERA5, ERA5-Land and CARRA
        "strd var175 surface_thermal_radiation_downwards thermal_surface_radiation_downwards",
        "ssrd var169 surface_solar_radiation_downwards",
        _HOUR_BEFORE,
        may_be_sum=True,
    ),
    Convention(shortwave="swgdn", window=_HOUR_AROUND),  # MERRA-2
    Convention(longwave="lwgab", window=_HOUR_AROUND, is_absorbed=True),
    Convention(  # JRA-3Q
        "dlwrf1have-sfc-fc-gauss dlwrf1have-sfc-fc-ll125",
        "dswrf1have-sfc-fc-gauss dswrf1have-sfc-fc-ll125",
        _HOUR_AFTER,
    ),
    Convention("glw rlds", "swdown rsds"),  # WRF's instants, and CMIP's means at their middles
)
# Other radiation is sometimes given the standard name of the downward flux.
_OTHER_NAMES = re.compile(r"(ssr|str|tsr|ttr)c?|(ssrd|strd)c|tisr|fdir|cdir|r[ls]dscs")
_OTHER_KINDS = re.compile(r"\b(net|clear|toa|top|upwards?|upwelling|direct|diffuse)\b")


def find_radiation(ds: xr.Dataset, name: str) -> tuple[Hashable, Convention] | None:
    """The variable of `ds` that holds the downward longwave or shortwave, and its convention."""
    keys = {str(key).lower(): key for key in ds.data_vars}
    for convention in CONVENTIONS:
        for alias in convention.names(name):
            if alias in keys:
                return keys[alias], convention
    described = [key for key in ds.data_vars if is_described_as(ds.variables[key], key, name)]
    if len(described) > 1:
        raise InputError(
            f"{' and '.join(map(str, described))} could each be the {VARIABLES[name].long_name}. "
            f"Rename the right one to {name}."
        )
    return (described[0], AS_STAMPED) if described else None


def is_described_as(variable: xr.Variable, key: Hashable, name: str) -> bool:
    standard = VARIABLES[name].standard_name
    sums = f"integral_wrt_time_of_{standard}", f"integral_of_{standard}_wrt_time"
    if variable.attrs.get("standard_name") not in (standard, *sums):
        return False
    words = str(variable.attrs.get("long_name", "")).lower().replace("_", " ")
    return not (_OTHER_NAMES.fullmatch(str(key).lower()) or _OTHER_KINDS.search(words))
