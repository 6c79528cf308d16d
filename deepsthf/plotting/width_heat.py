"""The heat and temperature of leads against their width (Qu et al. 2019, Figs. 12 and 13)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepsthf.flux.budget.width_classes import WITHOUT_WIDTH
from deepsthf.flux.budget.width_sums import STEP
from deepsthf.plotting.style import BLUE, RED, add_heading, as_title, literal, new_figure
from deepsthf.plotting.widths import middles, say_empty, spans, width_axis

_REST = {"polynya": "polynyas", "unresolved": "leads too narrow to map"}


def plot_heat(
    table: pd.DataFrame,
    temperatures: pd.DataFrame,
    size: float,
    made: xr.Dataset,
    ax: Axes | None,
    label: str | None,
    title: str | None,
) -> Figure:
    """`table` has the logarithmic bins, and after them the rows that have no width."""
    bins = table.dropna(subset="narrowest")
    if ax is not None:
        _draw_heat(ax, bins, size, label)
        if title is not None:
            ax.set_title(as_title(title))
        return ax.get_figure(root=True)  # type: ignore[return-value]
    figure = new_figure(12.5, 4.1)
    axes = figure.subplots(1, 3)
    _draw_heat(axes[0], bins, size, label, color=RED)
    _draw_share(axes[0].twinx(), bins)
    _draw_means(axes[1], bins)
    _draw_spread(axes[2], temperatures)
    for panel, letter in zip(axes, "abc", strict=True):
        panel.set_title(f"({letter})", loc="left", fontsize=10)
        if bins.empty and not panel.patches:
            say_empty(panel, "No lead has a measured width")
    shares = table["power_share"].reindex(WITHOUT_WIDTH).dropna()
    rest = [f"{share:.0%} of the heat is from {_REST[str(n)]}" for n, share in shares.items()]
    add_heading(figure, made, title, f"not in (a) and (b): {', '.join(rest)}" if rest else "")
    return figure


def _draw_heat(ax: Axes, bins: pd.DataFrame, size: float, label: str | None, **style: Any) -> None:
    """Each km of width, and not each bin, so that sensors with other pixels can be compared."""
    gigawatts = bins["power"] / 1e9 / (spans(bins, size) / 1e3)
    ax.plot(middles(bins), gigawatts, "o-", markersize=4, label=label and literal(label), **style)
    ax.set_ylabel("Turbulent heat loss (GW for each km of width)", **style)
    ax.update_datalim([(1, 0)], updatex=False)
    ax.autoscale_view()
    width_axis(ax)
    if label:
        ax.legend(fontsize=8)


def _draw_share(ax: Axes, bins: pd.DataFrame) -> None:
    ax.plot(bins["widest"] / 1e3, 100 * bins["power_share"].cumsum(), "--", color=BLUE)
    ax.set_ylabel("Share of the heat up to this width (%, dashed)", color=BLUE)
    ax.set_ylim(-5, 105)


def _draw_means(ax: Axes, bins: pd.DataFrame) -> None:
    for name, text, colour in (("surface", "lead surface", RED), ("air", "air over it", BLUE)):
        means = bins[f"{name}_temperature"]
        ax.plot(middles(bins), means, "o-", markersize=4, color=colour, label=text)
    ax.set_ylabel("Mean temperature (K)")
    width_axis(ax)
    ax.legend(fontsize=8)


def _draw_spread(ax: Axes, areas: pd.DataFrame) -> None:
    """The air is often within one bin, so it has an axis of its own."""
    ax.set(xlabel="Temperature (K)", ylabel="Area of leads (km² for each K)")
    if areas.empty:
        return
    edges = np.r_[areas.index - STEP / 2, areas.index[-1] + STEP / 2]
    density = areas / 1e6 / STEP
    classes = density.columns.drop(["all leads", "air"])
    ax.stairs(density["all leads"], edges, fill=True, color="#dddddd", label="all leads")
    colours = colormaps["plasma"](np.linspace(0.15, 0.85, len(classes)))
    for name, colour in zip(classes, colours, strict=True):
        ax.stairs(density[name], edges, color=colour, linewidth=1.3, label=name)
    air = ax.twinx()
    line = air.stairs(density["air"], edges, color=BLUE, linestyle="--", label="air over leads")
    air.set_ylabel("Area under such air (km² for each K, dashed)", color=BLUE)
    for axis, name in ((ax, "all leads"), (air, "air")):
        axis.set_ylim(0, 1.45 * density[name].max() or 1)
    air.legend(handles=[*ax.patches, line], fontsize=8, ncols=2, loc="upper center")
