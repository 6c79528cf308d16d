"""The sentence that a paper would print, for each region and period of a filled cube's summary."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.errors import warn
from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.inputs.times import DAY
from deepsthf.products.conventions import BOUNDS

_MOST = 24  # sentences
_PREFIXES = {1e21: "Z", 1e18: "E", 1e15: "P", 1e12: "T", 1e9: "G"}
_STATED = (
    *("lead_energy", "lead_energy_uncertainty", "lead_energy_share"),
    *("lead_ice_production", "lead_ice_production_uncertainty", "polynya_energy"),
    *("lead_energy_air_error", "lead_energy_scheme_spread"),
    *("coverage", "seen_fraction", "missing_fraction"),
)
_WHOLES = {"lead_energy": "surface_energy", "lead_ice_production": "surface_ice_production"}
_PARTS = ("coverage", "outside_pack_fraction", "missing_fraction")
_FOR_CHECKS = (*_WHOLES.values(), "lead_ice_production_share", "outside_pack_fraction")
ALTERED = (
    "The summary's numbers were summed, averaged or rescaled, so its errors and shares no longer "
    "hold. Choose the period and the region in summarize, with by= and region=."
)


def is_altered(summary: xr.Dataset) -> bool:
    """Whether a filled cube's summary breaks a rule that each row keeps as `summarize` gives it."""
    ones: list[Any] = [sum(summary[name] for name in _PARTS)] if {*_PARTS} <= {*summary} else []
    for name, whole in _WHOLES.items():
        if {name, whole, f"{name}_share"} <= {*summary}:
            share = summary[f"{name}_share"]
            ones.append(summary[name] / (summary[whole] * share.where(share != 0)))
    return any(bool(np.any(abs(one - 1) > 1e-5)) for one in ones)


def joules(size: float) -> tuple[float, str]:
    """The unit that suits this many joules, and its name."""
    unit = next((unit for unit in _PREFIXES if abs(size) >= unit), min(_PREFIXES))
    return unit, f"{_PREFIXES[unit]}J"


def findings(summary: xr.Dataset) -> list[str]:
    """None for other data, for single days, or for more rows than a text could hold."""
    is_summary = summary.attrs.get("deepsthf_product") == "summary"
    if not is_summary or any(
        name not in summary.variables for name in (*_STATED, BOUNDS, "region")
    ):
        return []
    if summary.attrs.get("period") == "day" or summary["lead_energy"].size > _MOST:
        return []
    table = summary[[*_STATED, BOUNDS, *(n for n in _FOR_CHECKS if n in summary)]].compute()
    if is_altered(table):
        warn(f"{ALTERED} No sentence is given for them.")
        return []
    table = table.expand_dims([dim for dim in ("region", "time") if dim not in table.dims])
    rows = np.ndindex(table.sizes["region"], table.sizes["time"])
    return [_sentence(table.isel(region=region, time=step)) for region, step in rows]


def _sentence(one: xr.Dataset) -> str:
    row = {name: float(one[name]) for name in _STATED}
    start, end = one[BOUNDS].values.astype("M8[D]")
    first = max(start, np.datetime64(one.attrs.get("time_coverage_start", start), "D"))
    last = min(end - DAY, np.datetime64(one.attrs.get("time_coverage_end", end), "D"))
    where = f"From {_date(first)} to {_date(last)}, leads and polynyas in '{one['region'].item()}'"
    where = f"Simulated: {where}" if is_simulated(one.attrs) else where
    if np.isnan(row["lead_energy"]):
        return f"{where} were not seen, and could not be filled."
    unit, name = joules(row["lead_energy"])
    heat = _with_error(row["lead_energy"] / unit, row["lead_energy_uncertainty"] / unit)
    ice = _with_error(
        row["lead_ice_production"] / 1e9, row["lead_ice_production_uncertainty"] / 1e9
    )
    share = row["lead_energy_share"]
    of_whole = (
        f", which is {share:.0%} of the loss through all the ice and leads"
        if 0 <= share <= 1
        else ""
    )
    in_polynyas = row["polynya_energy"] / row["lead_energy"] if row["lead_energy"] else 0
    polynyas = (
        f" Polynyas gave {in_polynyas:.0%} of that heat." if 0.005 <= in_polynyas <= 1 else ""
    )
    kelvins = float(one.attrs["fill_air_temperature_error"])
    missing = row["missing_fraction"]
    part = f"{missing:.0%}" if missing < 0.99 else "over 99%"
    left_out = f"; {part} of the region's sea and days has no value" if missing >= 0.005 else ""
    air, spread = (
        f"{_rounded(row[f'lead_energy_{kind}'] / unit)} {name}"
        for kind in ("air_error", "scheme_spread")
    )
    return (
        f"{where} lost {heat} {name} of heat{of_whole}, and made {ice} km3 of ice (one standard "
        f"error).{polynyas} Of the ice and days in these sums, {row['seen_fraction']:.0%} was "
        f"seen and the rest filled{left_out}. Air that is {kelvins:g} K off "
        f"would change the heat by {air}, and the flux schemes span {spread}."
    )


def _date(day: Any) -> str:
    stamp = pd.Timestamp(day)
    return f"{stamp.day} {stamp:%B %Y}"


def _decimals(error: float) -> int:
    """Enough for two figures."""
    return max(1 - int(np.floor(np.log10(error))), 0) if error > 0 else 0


def _rounded(value: float) -> str:
    return f"{value:.{_decimals(value)}f}"


def _with_error(value: float, error: float) -> str:
    if np.isnan(error):
        return f"{value:.3g} (error unknown)"
    return f"{value:.{_decimals(error)}f} ± {_rounded(error)}"
