"""The length of leads against their width, with the laws that were fitted to it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from deepsthf.leads.width.laws import CUT_OFF, EXPONENTIAL, LINE, POWER, TOLERANCE, holds
from deepsthf.plotting.style import BLUE, GAP, RED, add_heading, as_title, literal, new_figure

_STYLES: dict[str, dict[str, Any]] = {
    POWER: {"color": RED, "linestyle": "-"},
    LINE: {"color": "#e08214", "linestyle": "--"},
    EXPONENTIAL: {"color": "#555555", "linestyle": ":"},
    CUT_OFF: {"color": "#1b9e77", "linestyle": "-."},
}
_NAMES = {
    POWER: "power law, max. likelihood: b = {exponent:.2f} ± {exponent_error:.2f}",
    LINE: "power law, Qu's line: b = {exponent:.2f}, R² = {r_squared:.2f}",
    EXPONENTIAL: "exponential law: λ = {km:.2g} km",
    CUT_OFF: "power law with cut-off: b = {exponent:.2f}, λ = {km:.2g} km",
}


def middles(bins: pd.DataFrame) -> pd.Series:
    """The middle (km) of each bin on a logarithmic axis."""
    return np.sqrt(bins["narrowest"] * bins["widest"]) / 1e3


def spans(bins: pd.DataFrame, size: float) -> pd.Series:
    """The widths (m) that each bin spans, when widths come in steps of `size`."""
    return bins["widest"] - bins["narrowest"] + size


def width_axis(ax: Axes, is_labelled: bool = True) -> None:
    ax.set(xscale="log", xlabel="Lead width (km)" if is_labelled else "")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def say_empty(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color="#555555")


def plot_widths(
    bins: pd.DataFrame,
    laws: pd.DataFrame,
    size: float,
    made: xr.Dataset,
    ax: Axes | None,
    label: str | None,
    title: str | None,
) -> Axes:
    """A `label` stands for one of several results, which gets one colour and only the power law."""
    below = None
    if ax is None:
        figure = new_figure(6.4, 6.2, returned=False)
        ax, below = figure.subplots(2, sharex=True, height_ratios=[5, 2])
        add_heading(figure, made, title)
    elif title is not None:
        ax.set_title(as_title(title))
    ax.set(yscale="log", ylabel="Length of leads (km for each km of width)")
    width_axis(ax, is_labelled=below is None)
    if bins.empty:
        say_empty(ax, "No lead has a measured width")
    else:
        _draw_lengths(ax, bins, laws.dropna(subset="r_squared"), size, label)
    if below is not None:
        _draw_misfit(below, bins)
    return ax


def _draw_lengths(
    ax: Axes, bins: pd.DataFrame, laws: pd.DataFrame, size: float, label: str | None
) -> None:
    bottom = ax.get_ylim()[0] if ax.has_data() else np.inf
    x, density = middles(bins), bins.div(spans(bins, size), axis=0)
    measured = density["lead_length"].where(density["lead_length"] > 0)
    is_fitted = bins[POWER].notna() | laws.empty
    fails = bins[POWER].notna() & ~holds((bins["lead_length"] / bins[POWER]).to_numpy())
    own: dict[str, Any] = {"color": BLUE, "label": "measured"}
    own = own if label is None else {"label": literal(label)}
    (dots,) = ax.plot(x, measured.where(is_fitted & ~fails), "o", markersize=5, zorder=3, **own)
    colour = dots.get_color()
    for chosen, marker, face, text in (
        (fails, "o", "white", f"power law off by over {TOLERANCE:g} times"),
        (~is_fitted, "x", colour, "outside the fit"),
    ):
        if (shown := measured.where(chosen)).count():
            is_named = text in ax.get_legend_handles_labels()[1]
            marks: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": 5}
            ax.plot(x, shown, marker, zorder=3, label=None if is_named else text, **marks)
    for name, law in laws.iterrows():
        if label is None or name in (POWER, LINE):
            style = _STYLES[str(name)].copy()
            style["color"] = style["color"] if label is None else colour
            text = _NAMES[str(name)].format(**law, km=law["scale"] / 1e3).replace("inf km", "∞")
            is_good = (1e3 * x).between(law["holds_from"] - 1, law["holds_to"] + 1)
            ax.plot(x, density[name].where(is_good), linewidth=1.5, label=text, **style)
            ax.plot(x, density[name], linewidth=1, alpha=0.3, **style)
    # The exponential law falls by many powers of ten, which must not squeeze the measurements.
    ax.set_ylim(min(measured.min() / 20, bottom), 3 * ax.dataLim.y1)
    heading = "A law is faint outside the range where it holds" if len(laws) else None
    ax.legend(fontsize=8, loc="lower left", title=heading, title_fontsize=8, alignment="left")


def _draw_misfit(ax: Axes, bins: pd.DataFrame) -> None:
    """A bin without leads, or far off the scale, is drawn at the panel's edge."""
    edge = 100.0
    ax.axhspan(1 / TOLERANCE, TOLERANCE, color=GAP, alpha=0.4, linewidth=0)
    for name, style in _STYLES.items():
        ratio = bins["lead_length"] / bins[name]
        shown = ratio.clip(1 / edge, edge)
        ax.plot(middles(bins), shown, linewidth=1.3, **style)
        for marker, chosen in (("v", ratio < shown), ("^", ratio > shown), (".", ratio == shown)):
            ax.plot(
                middles(bins)[chosen], shown[chosen], marker, color=style["color"], markersize=4
            )
    ax.set(yscale="log", ylim=(0.7 / edge, edge / 0.7), ylabel="Measured over law")
    ax.yaxis.set_major_formatter("{x:g}")
    width_axis(ax)
