"""What the commands print and draw about a product."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.cli.console import say, say_table
from deepsthf.cli.ledger import say_counts
from deepsthf.core.files import staged

_KM3_A_DAY = 86400 / 1e9  # of 1 m3/s
_SUMMED = ("coverage", "lead_area", "lead_power")
_BALANCE = {  # a summary's columns, with their headings and what they are multiplied by
    "lead_net_power": ("Net (W)", 1.0),
    "polynya_net_power": ("Net of polynyas (W)", 1.0),
    "lead_ice_production_rate": ("Ice (km3/day)", _KM3_A_DAY),
}
_SEASON = (
    *("seen_fraction", "missing_fraction", "lead_energy", "lead_energy_uncertainty"),
    *("lead_ice_production", "lead_ice_production_uncertainty"),
)
_DAILY = ("total_seen_area", "total_lead_area", "total_lead_power")


def _scene_totals(attrs: dict[Any, Any]) -> dict[str, str]:
    seen, whole = attrs["total_seen_area"], attrs["total_scene_area"]
    rows = {"Seen": f"{seen / (whole or 1):.1%} of the scene ({seen / 1e6:,.0f} km2 seen)"}
    if not seen:
        return rows | dict.fromkeys(
            ("Lead area", "Mean flux", "Total heat loss"), "unknown: no sea ice was seen"
        )
    area, power = attrs["total_lead_area"], attrs["total_lead_power"]
    rows["Lead area"] = f"{area / 1e6:,.1f} km2 ({area / seen:.2%} of what was seen)"
    rows["Mean flux"] = (
        f"{power / area:.1f} W/m2 over leads, turbulent" if area else "none: no lead was found"
    )
    rows["Total heat loss"] = f"{power:.4g} W, turbulent"
    if power and (error := attrs.get("total_lead_power_sharpening_error")) is not None:
        rows["Sharpening error"] = (
            f"{error:.2g} W ({error / abs(power):.0%}; typical of test scenes)"
        )
    if "total_seen_power" in attrs:
        rows["Ice and leads"] = (
            f"{attrs['total_seen_power'] / seen:.1f} W/m2 over all that was seen, turbulent"
        )
        rows["Air over the ice"] = f"{attrs['total_seen_air_excess']:+.1f} K (air minus ice)"
    if "total_seen_air_anchoring" in attrs:
        rows["Air over the ice"] += (
            f", after lowering the air by {attrs['total_seen_air_anchoring']:.1f} K"
        )
    if attrs.get("total_lead_power_cloud"):
        rows["On cloud kept as lead"] = f"{attrs['total_lead_power_cloud']:.3g} W, turbulent"
    if "total_lead_net_power" in attrs:
        rows |= _balance_totals(attrs)
    rows["Flux scheme"] = attrs.get("flux_scheme", "not recorded")
    rows["Lead threshold"] = attrs.get("lead_rule", "scene")
    return rows | {"Temperature": attrs.get("temperature_source", "")}


def _balance_totals(attrs: dict[Any, Any]) -> dict[str, str]:
    def row(area: float, net_power: float, ice_production_rate: float) -> str:
        if np.isnan(net_power):
            return f"{area / 1e6:,.1f} km2, net loss unknown: the weather lacks radiation"
        ice = ice_production_rate * _KM3_A_DAY
        return f"{area / 1e6:,.1f} km2, net loss {net_power:.4g} W, {ice:.3g} km3 of ice a day"

    names = "area", "net_power", "ice_production_rate"
    both, polynyas = (
        np.array([attrs.get(f"total_{part}_{name}", np.nan) for name in names], float)
        for part in ("lead", "polynya")
    )
    rows = {"Leads and polynyas": row(*both)}
    if np.isfinite(polynyas[0]):
        rows |= {"  leads": row(*(both - polynyas)), "  polynyas": row(*polynyas)}
    return rows


def _say_widths(table: dict[str, dict[str, float]]) -> None:
    total = sum(row["power"] for row in table.values())
    say("\nEstimated width   Length (km)    Area (km2)  Turbulent (W)  Of heat")
    for name, row in table.items():
        length, area, power = row["length"] / 1e3, row["area"] / 1e6, row["power"]
        km2 = "<0.1" if 0 < area < 0.05 else f"{area:,.1f}"
        say(f"{name:<15}  {length:>12,.0f}  {km2:>12}  {power:>13.4g}  {power / total:>7.1%}")
    say("")


def say_totals(ds: xr.Dataset) -> None:
    """Nothing is said of a file that has no totals, such as the export of a crop."""
    kind = ds.attrs["deepsthf_product"]
    if kind == "scene" and "total_scene_area" in ds.attrs:
        say_table(_scene_totals(ds.attrs))
        if ds.attrs.get("total_lead_power") and "total_lead_by_width" in ds.attrs:
            _say_widths(json.loads(ds.attrs["total_lead_by_width"]))
    elif kind == "concentration" and "sea_ice_area_fraction" in ds:
        share = ds["sea_ice_area_fraction"].compute()
        mean = f"{float(share.mean()):.1%}" if share.count() else "unknown: no sea was seen"
        say_table(
            {
                "Cells with a value": f"{int(share.count()):,} of {share.size:,}",
                "Mean concentration": mean,
            }
        )
    elif kind == "daily" and "time" in ds.coords and all(name in ds for name in _DAILY):
        _say_days(ds)
        say_counts(ds.attrs)
    elif kind == "summary" and all(name in ds for name in _SEASON):
        _say_season(ds)
    elif kind == "summary" and all(name in ds for name in _SUMMED):
        _say_summary(ds)


def _by_region(ds: xr.Dataset, names: Iterable[str]) -> Any:
    table = ds[list(names)].compute()
    table = table if "time" in table.dims else table.expand_dims("time")
    return table.to_dataframe().reset_index().groupby("region", sort=False)


def _say_summary(ds: xr.Dataset) -> None:
    balance = [name for name in _BALANCE if name in ds]
    # The sums are means of the days that saw anything, so the share beside them is too.
    if "coverage_when_seen" in ds:
        ds = ds.assign(coverage=ds["coverage_when_seen"])
    for name, rows in _by_region(ds, [*_SUMMED, *balance]):
        say(f"{name}\nFrom         Sea seen   Leads (km2)  Turbulent (W){_headings(balance)}")
        for _, row in rows.iterrows():
            coverage, area, power = row[list(_SUMMED)]
            line = f"{row['time']:%Y-%m-%d}  {coverage:>9.1%}  {area / 1e6:>12,.1f}  {power:>13.4g}"
            say(line + _cells({name: row[name] for name in balance}))
    if "coverage_when_seen" in ds and ds.attrs.get("period") != "day":
        say("All are means of the days that saw anything. For a period's whole heat, use --fill.")


def _say_season(ds: xr.Dataset) -> None:
    from deepsthf.analysis.findings import findings

    for name, rows in _by_region(ds, _SEASON):
        say(f"{name}\nFrom          Seen  No value  Net heat (J)      Error   Ice (km3)      Error")
        for _, row in rows.iterrows():
            seen, missing, heat, heat_error, ice, ice_error = row[list(_SEASON)]
            shares = f"{row['time']:%Y-%m-%d}  {np.nan_to_num(seen):>6.0%}  {missing:>8.0%}"
            joules, km3 = f"{heat:>12.3e}  {heat_error:>9.1e}", np.array([ice, ice_error]) / 1e9
            say(f"{shares}  {joules}  {km3[0]:>10.4g}  {km3[1]:>9.2g}")
    for sentence in findings(ds):
        say(f"\n{sentence}")


def _headings(balance: Iterable[str]) -> str:
    return "".join(f"  {_BALANCE[name][0]:>10}" for name in balance)


def _cells(balance: dict[str, float]) -> str:
    cells = ((*_BALANCE[name], value) for name, value in balance.items())
    return "".join(f"  {value * by:>{max(len(heading), 10)}.4g}" for heading, by, value in cells)


def _say_days(ds: xr.Dataset) -> None:
    files = json.loads(ds.attrs.get("overpasses", "{}"))
    days = ds["time"].values.reshape(-1).astype("M8[D]").astype(str)
    totals = (ds[name].values.reshape(-1) for name in _DAILY)
    balance = {n: ds[f"total_{n}"].values.reshape(-1) for n in _BALANCE if f"total_{n}" in ds}
    say(f"Day         Overpasses    Seen (km2)   Leads (km2)  Turbulent (W){_headings(balance)}")
    for step, (day, seen, area, power) in enumerate(zip(days, *totals, strict=True)):
        count = len(files.get(day, ()))
        line = f"{day}  {count:>10}  {seen / 1e6:>12,.0f}  {area / 1e6:>12,.1f}  {power:>13.4g}"
        say(line + _cells({name: values[step] for name, values in balance.items()}))


def check_picture(path: Path | None, overwrite: bool) -> None:
    from deepsthf.products.overwrite import check_picture as check  # too slow for --help

    check(path, overwrite)


def save_picture(figure: Any, path: Path, dpi: int = 200) -> None:
    with staged(path) as draft:
        figure.savefig(draft, dpi=dpi, bbox_inches="tight")
    say(f"Wrote {path}")
