"""Time series of a cube and of a summary. How much was seen always stands beside the heat."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepsthf.analysis.findings import ALTERED, is_altered, joules
from deepsthf.errors import InputError, warn
from deepsthf.plotting.style import (
    BLUE,
    GAP,
    RED,
    add_heading,
    as_title,
    label,
    literal,
    new_figure,
    title,
)

_POWER = "Heat loss, turbulent,\nof leads seen (GW)"
# A sum over what was seen follows the cloud, so an unfilled summary shows the flux for each m2.
_USUAL = ("lead_energy", "lead_net_heat_flux", "lead_heat_flux", "lead_power")
_FILLED = "#b9d3e6"


def draw_days(ax: Axes, power: xr.DataArray, seen_area: xr.DataArray) -> None:
    # Days without an overpass break the lines.
    days = xr.Dataset({"power": power, "seen": seen_area}).compute()
    days = days.sortby("time").resample(time="1D").asfreq()
    time = days["time"].values
    ax.plot(time, days["power"] / 1e9, "o-", color=RED, markersize=4)
    ax.set_ylabel(_POWER, color=RED)
    area = ax.twinx()
    area.plot(time, days["seen"] / 1e9, "s--", color=BLUE, markersize=3, linewidth=0.8)
    area.set_ylabel("Area seen (1000 km²)", color=BLUE)
    _date_axis(ax, time)
    _from_zero(ax)
    _from_zero(area)


def _date_axis(ax: Axes, time: np.ndarray) -> None:
    step = np.diff(time).min() if time.size > 1 else np.timedelta64(24, "h")
    ends: Any = time[0] - step / 2, time[-1] + step / 2
    ax.set_xlim(*ends)
    ax.set_xticks(time[:: time.size // 7 + 1])
    is_daily = time.size == 1 or step < np.timedelta64(28, "D")
    ax.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d" if is_daily else "%b %Y"))
    ax.tick_params("x", labelsize=8)


def _from_zero(ax: Axes) -> None:
    low, high = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else (0, 1)
    ax.set_ylim(1.1 * min(low, 0), 1.1 * max(high, 0) or 1)


def plot_summary(
    ds: xr.Dataset,
    variable: str | None,
    ax: Axes | None,
    limits: tuple[Any, Any],
    own_title: str | None = None,
) -> Figure:
    """On the user's `ax`, how much was seen is dotted, on a second y axis."""
    name = variable or next((name for name in _USUAL if name in ds), _USUAL[-1])
    if name not in ds or "time" not in ds.coords:
        raise InputError(f"There is no {name} over time. Choose from: {', '.join(map(str, ds))}.")
    ds = ds.compute()
    if is_altered(ds):
        warn(ALTERED)
    ds = ds if "time" in ds.dims else ds.expand_dims("time")
    regions = (
        [ds.isel(region=n) for n in range(ds.sizes["region"])] if "region" in ds.dims else [ds]
    )
    is_own, is_alone = ax is None, len(regions) == 1
    if ax is None:
        ax, below = new_figure(8, 4.6).subplots(2, sharex=True, height_ratios=[5, 2])
    else:
        below = ax.twinx()
    time, (unit, text) = ds["time"].values, _unit_and_label(ds[name])
    lines: list[Any] = []
    for number, region in enumerate(regions):
        colour = RED if is_alone else f"C{number}"
        lines += _draw_series(ax, region, name, unit, colour)
        if is_own and is_alone and {"seen_fraction", "coverage", "missing_fraction"} <= {*region}:
            _draw_shares(below, region)
        elif "coverage" in region:
            seen = region["coverage"] * region.get("seen_fraction", xr.DataArray(1)).fillna(0)
            below.plot(time, 100 * seen, ".-" if is_own else ":", color=colour, linewidth=0.9)
    ax.set_ylabel(text)
    below.set_ylabel(below.get_ylabel() or ("Sea seen (%)" if is_own else "Sea seen (%, dotted)"))
    _from_zero(ax)
    _from_zero(below)
    ax.set_ylim(*limits)
    _date_axis(below if is_own else ax, time)
    names = [str(region["region"].item()) for region in regions if "region" in region.coords]
    if not is_alone:
        ax.legend(lines, [f" {literal(name)}" for name in names], fontsize=8)  # "_" would hide one
    elif "seen_fraction" in ds:
        ax.legend(fontsize=8)
    if own_title is None:
        ax.set_title(title(ds, *(names if is_alone else [])), fontsize=10)
    elif is_own:
        add_heading(ax.get_figure(root=True), ds, own_title)  # type: ignore[arg-type]
    else:
        ax.set_title(as_title(own_title), fontsize=10)
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _unit_and_label(values: xr.DataArray) -> tuple[float, str]:
    """What the values are divided by, and the label of their axis."""
    if values.name == "lead_power":
        return 1e9, _POWER
    scaled = {"J": joules(np.nan_to_num(abs(values)).max()), "m3": (1e9, "km³")}
    unit, units = scaled.get(values.attrs.get("units", ""), (1.0, None))
    return unit, literal(label(values.assign_attrs(units=units) if units else values))


def _draw_series(ax: Axes, region: xr.Dataset, name: str, unit: float, colour: str) -> list[Any]:
    """A filled summary has a band for its error, and hollow marks where it is mostly filled."""
    time, values = region["time"].values, region[name].values / unit
    if "seen_fraction" not in region:
        return ax.plot(time, values, "o-", color=colour, markersize=4)
    if f"{name}_uncertainty" in region:
        error = region[f"{name}_uncertainty"].values / unit
        band: dict[str, Any] = {"color": colour, "alpha": 0.22, "label": "one standard error"}
        if time.size > 1:
            ax.fill_between(time, values - error, values + error, linewidth=0, **band)
        else:
            ax.vlines(time, values - error, values + error, linewidth=12, **band)
    line = ax.plot(time, values, "-", color=colour)
    is_seen = region["seen_fraction"].values >= 0.5
    for chosen, face, text in (
        (is_seen, colour, "mostly seen"),
        (~is_seen, "white", "mostly filled"),
    ):
        marks: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": 4.5}
        ax.plot(time[chosen], values[chosen], "o", label=text, **marks)
    return line


def _draw_shares(ax: Axes, region: xr.Dataset) -> None:
    time, seen = region["time"].values, region["coverage"] * region["seen_fraction"].fillna(0)
    parts = {
        "seen": (seen, BLUE),
        "filled": (region["coverage"] - seen, _FILLED),
        "no value": (region["missing_fraction"], GAP),
    }
    step = np.diff(time).min() if time.size > 1 else np.timedelta64(24, "h")
    bottom = np.zeros(time.size)
    for text, (share, colour) in parts.items():
        ax.bar(time, 100 * share, 0.85 * step, bottom, color=colour, label=text)
        bottom = bottom + 100 * share.values
    ax.set_ylabel("Of the sea (%)")
    ax.legend(fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.96), frameon=False)


def filling_figure(winters: pd.DataFrame, days: pd.DataFrame) -> Figure:
    """The first winter's days beside their truth, and each winter's error beside the stated one."""
    figure = new_figure(9, 7)
    above, below = figure.subplots(2)
    first: Any = days.loc[winters.index[0]]
    time, filled, error = first.index.values, first["filled"], first["error"]
    above.fill_between(time, filled - error, filled + error, color=RED, alpha=0.22, linewidth=0)
    above.plot(time, filled, color=RED, label="filled, with one standard error")
    above.plot(time, filled.where(first["seen"] >= 0.5), "o", color=RED, label="mostly seen")
    above.plot(time, first["true"], color="black", linewidth=1, label="true")
    above.set(
        title=literal(f"SIMULATED · {winters.index[0]}"), ylabel="Net heat flux of leads (W/m²)"
    )
    _date_axis(above, time)
    _from_zero(above)
    numbers, off = np.arange(1, len(winters) + 1), 100 * winters["lead_energy error"]
    stated = winters["stated error"] * (100 + off)
    below.axhline(0, color="black", linewidth=1)
    below.errorbar(
        numbers, off, stated, fmt="o", color=RED, label="filled, with one standard error"
    )
    below.plot(
        numbers, 100 * winters["error if scaled"], "x", color=BLUE, label="scaled by coverage"
    )
    below.set(
        xlabel="Winter",
        ylabel="Error of lead_energy (%)",
        xticks=numbers[:: len(numbers) // 20 + 1],
    )
    for ax in (above, below):
        ax.legend(fontsize=8)
    return figure
