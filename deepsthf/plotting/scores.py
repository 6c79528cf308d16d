"""The figures of `evaluate`: one for each of its tasks."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from deepsthf.evaluation.outcomes import METHOD
from deepsthf.plotting.colour_scales import Colouring
from deepsthf.plotting.maps import plot
from deepsthf.plotting.score_maps import reference_of
from deepsthf.plotting.style import BLUE, GAP, label, literal, new_figure
from deepsthf.variables import record

Tables = dict[str, pd.DataFrame]
_SCORES = {"rmse": "RMSE", "bias": "Bias"}
_OPTICAL_SCORES = {
    "miou": "MIOU",
    "omission": "Omission",
    "commission_qu": "Commission (Qu)",
    "producers_accuracy": "Producer's accuracy",
    "users_accuracy": "User's accuracy",
    "area_ratio": "Lead area, of the mask's",
}
_KIND_COLOURS = ("#1b9e77", "#e6ab02", "#377eb8", "#222222")  # green, yellow, blue and black


def subpixel_figure(scene: xr.Dataset, tables: Tables) -> Figure:
    """The first scene by each method, beside its reference, over the scores of all scenes."""
    pictures = {"reference": reference_of(scene.isel({METHOD: -1}))}
    pictures |= {str(method): scene.sel({METHOD: method}) for method in scene[METHOD].values}
    figure = new_figure(max(3 * len(pictures) + 1, 12), 15)
    maps, scatters, charts = figure.subfigures(3, height_ratios=[2, 2, 1])  # type: ignore[misc]
    order = [*list(pictures)[1:], "reference"]
    grid = maps.subplots(2, len(order), sharex=True, sharey=True, squeeze=False)
    for row, name in zip(grid, ("surface_temperature", "lead_heat_flux"), strict=True):
        truth = pictures["reference"][name]
        low, high = np.nanpercentile(truth, [0.2, 99.8])
        for ax, method in zip(row, order, strict=True):
            drawn = ax.imshow(
                pictures[method][name],
                record(name).colours.cmap,
                vmin=low,
                vmax=max(high, low + 1),
                extent=(0, truth.shape[1] / 10, truth.shape[0] / 10, 0),
            )
            ax.set(title=method if name == "surface_temperature" else "", xlabel="km", ylabel="km")
            ax.label_outer()
        maps.colorbar(drawn, ax=row, label=label(truth), shrink=0.85)
    maps.suptitle(literal(tables["by scene"].index[0][1]))
    _scatter_plots(scatters, tables["lead points"])
    histogram, widths, totals, reliability = charts.subplots(1, 4)
    _error_histogram(histogram, tables["lead points"])
    for method, rows in tables["by width"].groupby("method", sort=False):
        widths.plot(
            rows.index.get_level_values("width"), 100 * rows["power_found"], "o-", label=method
        )
        errors = 100 * tables["by scene"].loc[method, "total_error"]
        line = totals.plot([method] * len(errors), errors, "o")[0]
        if "reliability" in tables and method in tables["reliability"].index:
            bins = tables["reliability"].loc[method]
            reliability.plot(bins["predicted"], bins["observed"], "o-", color=line.get_color())
    widths.set(xlabel="True lead width", ylabel="Turbulent heat found on the leads (%)")
    widths.tick_params("x", labelrotation=20)
    totals.axhline(0, color="grey", linewidth=0.8)
    totals.set(ylabel="Error of each scene's total (%)")
    reliability.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    reliability.set(xlabel="Lead probability", ylabel="Share that is lead")
    return figure


def _scatter_plots(figure: Any, points: pd.DataFrame) -> None:
    """Figs. 7 and 10 of Yin et al. (2021)."""
    methods = points.index.unique()
    grid = figure.subplots(2, max(len(methods), 1), sharex="row", sharey="row", squeeze=False)
    quantities = {"temperature": "temperature (K)", "flux": "flux (W/m²)"}
    for row, (name, title) in zip(grid, quantities.items(), strict=True):
        span = points[f"true_{name}"].min(), points[f"true_{name}"].max()
        for ax, method in zip(row, methods, strict=False):
            x, y = points.loc[[method], [f"true_{name}", name]].to_numpy(np.float64).T
            ax.hexbin(x, y, gridsize=45, bins="log", mincnt=1, linewidths=0)
            ax.plot(span, span, color="grey", linewidth=0.8)
            scores = f"RMSE {np.sqrt(np.mean((y - x) ** 2)):.3g}"
            if np.ptp(x) and np.ptp(y):
                ax.plot(span, np.polyval(np.polyfit(x, y, 1), span), "r--", linewidth=1)
                scores += f", r² {np.corrcoef(x, y)[0, 1] ** 2:.2f}"
            ax.set(title=f"{method}: {scores}", xlabel=f"True {title}")
        row[0].set_ylabel(f"Estimated {title}")
    figure.suptitle("A sample of the pixels that the method or the reference calls lead")


def _error_histogram(ax: Axes, points: pd.DataFrame) -> None:
    """Fig. 11 of Yin et al. (2021)."""
    errors = points["flux"] - points["true_flux"]
    limit = max(float(errors.abs().quantile(0.995)), 1) if len(errors) else 1
    for method, own in errors.groupby("method", sort=False):
        shares = np.full(len(own), 100 / len(own))
        ax.hist(own, 41, range=(-limit, limit), weights=shares, histtype="step", label=method)
    ax.set(xlabel="Error of flux (W/m²)", ylabel="Share of those pixels (%)")
    ax.legend(fontsize=8)


def detection_figure(tables: Tables) -> Figure:
    figure, curve = new_figure(10, 4.4), tables["curves"]
    roc, precision = figure.subplots(1, 2, subplot_kw={"xlim": (0, 1), "ylim": (0, 1.02)})
    false_positives, recall = [1, *curve["false_positive_rate"]], [1, *curve["recall"]]
    roc.plot(false_positives, recall, label="U-Net, highest score of the day")
    sensors = tables["sensor curves"].groupby("sensor")
    for sensor, own in sensors if len(sensors) > 1 else ():
        rates = [1, *own["false_positive_rate"]], [1, *own["recall"]]
        roc.plot(*rates, linewidth=0.8, label=f"{literal(sensor)} alone")
    roc.axvline(0.1, color="grey", linestyle="dotted", label="10 % false positives")
    roc.set(title="ROC", xlabel="False positive rate", ylabel="True positive rate")
    roc.legend(loc="lower right")
    precision.plot(curve["recall"], curve["precision"])
    for (level, method), row in tables["skill"].iterrows():  # type: ignore[misc]
        marker = "o" if level == "confirmed" else "x"
        precision.plot(row["POD"], 1 - row["FAR"], marker, label=f"{method}, {level}")
    precision.set(title="Precision and recall", xlabel="Recall", ylabel="Precision")
    precision.legend(fontsize=7, loc="lower left")
    return figure


def optical_figure(tables: Tables) -> Figure:
    """Yin's Table 5 beside Qu's Table A1."""
    figure = new_figure(11, 4)
    shown = {
        "lead map": ("On the maps' cells", ["miou", "omission", "commission_qu"]),
        "by area": ("On the mask's pixels", ["producers_accuracy", "users_accuracy", "area_ratio"]),
    }
    for ax, (name, (title, columns)) in zip(figure.subplots(1, 2), shown.items(), strict=True):
        table = tables[name][columns].rename(columns=_OPTICAL_SCORES, index=literal)
        width, place = 0.8 / len(table), np.arange(len(columns))
        for number, (method, row) in enumerate(table.iterrows()):
            ax.bar(place - 0.4 + (number + 0.5) * width, 100 * row, width, label=method)
        ax.set_xticks(place, table.columns)
        ax.set(title=title, ylabel="%")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def concentration_figure(tables: Tables) -> Figure:
    figure = new_figure(12, 5)
    beside = ["importance"] if "importance" in tables else []
    mosaic: Any = [[score, *beside] for score in _SCORES]
    axes = figure.subplot_mosaic(mosaic)
    for score, title in _SCORES.items():
        for method, rows in tables["daily curves"].groupby("method", sort=False):
            axes[score].plot(np.arange(len(rows)), rows[score], ".", label=method)
        axes[score].set_ylabel(f"{title} (points)")
    axes["bias"].set_xlabel("Days with match-ups, in order")
    axes["rmse"].legend(ncols=4, fontsize=8)
    if "importance" in tables:
        ax, rises = axes["importance"], tables["importance"].iloc[::-1]
        ax.barh(rises.index, rises["rmse_increase"], xerr=rises["deviation"], color=BLUE)
        ax.set(title="Permutation importance for the MLP", xlabel="Rise in RMSE (points)")
    return figure


def altimeter_figure(tables: Tables) -> Figure:
    table = tables["within 1 km"]
    levels = [level for level in ("detected", "confirmed") if level in table]
    figure = new_figure(3 + 3.5 * len(levels), 1.6 + 0.6 * len(table))
    axes = figure.subplots(1, len(levels), sharex=True, sharey=True, squeeze=False)[0]
    names = [f"{literal(name)} (n = {n:,})" for name, n in table["altimeter_leads"].items()]
    for ax, level in zip(axes, levels, strict=True):
        _beside_chance(
            ax, names, table[level], table[f"{level}_by_chance"], table[f"{level}_noise"]
        )
        ax.set(xlabel=f"Within 1 km of a {level} lead (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle("ICESat-2's leads on ice that was seen")
    return figure


def _beside_chance(
    ax: Axes, names: list[str], found: pd.Series, chance: pd.Series, noise: pd.Series | None = None
) -> None:
    place = -np.arange(len(names))
    error = None if noise is None else 100 * noise
    ax.barh(place + 0.2, 100 * found, 0.38, color=BLUE, label="found")
    ax.barh(place - 0.2, 100 * chance, 0.38, xerr=error, color=GAP, label="by chance")
    ax.set_yticks(place, names)


def sensors_figure(tables: Tables) -> Figure:
    table, has_masks = tables["agreement"], "against the masks" in tables
    figure = new_figure(11 if has_masks else 7, 4)
    axes = figure.subplots(1, 1 + has_masks, sharey=True, squeeze=False)[0]
    names = [f"{sensor}, {level}" for level, sensor in table.index]
    _beside_chance(axes[0], names, table["by_both"], table["by_chance"])
    axes[0].set(xlabel="Also found by the other sensor (%)", xlim=(0, 100))
    if has_masks:
        counts, start = tables["against the masks"], np.zeros(len(table))
        for kind, colour in zip(counts, _KIND_COLOURS, strict=True):
            axes[1].barh(-np.arange(len(table)), counts[kind], left=start, color=colour, label=kind)
            start = start + counts[kind].to_numpy()
        axes[1].set(xlabel="Cells")
    figure.legend(loc="outside lower center", ncols=6)
    figure.suptitle("The U-Net's leads, in cells that both sensors saw")
    return figure


def products_figure(pictures: dict[str, xr.Dataset], tables: Tables) -> Figure:
    """Each later product against the first, and all pairs by day."""
    figure = new_figure(11, 4.6 * len(pictures) + 3)
    grid = figure.subplots(len(pictures) + 1, 2, height_ratios=[4.6] * len(pictures) + [2.4])
    differences = np.abs(np.concatenate([ds["difference"].values for ds in pictures.values()]))
    limit = max(float(np.nanpercentile(differences, 99)), 1)
    for (scatter, chart), (name, ds) in zip(grid, pictures.items(), strict=False):
        reference = ds.attrs["reference"]
        counts = ds["scatter"].where(ds["scatter"] > 0)
        norm = LogNorm(1, max(float(ds["scatter"].max()), 10))
        drawn = scatter.imshow(counts, origin="lower", extent=(0, 100, 0, 100), norm=norm)
        scatter.plot([0, 100], [0, 100], color="grey", linewidth=0.8)
        scatter.set(xlabel=f"{literal(reference)} (%)", ylabel=f"{literal(name)} (%)")
        figure.colorbar(drawn, ax=scatter, label="Cells", shrink=0.85)
        if ds["difference"].notnull().any():
            colouring = Colouring(vmin=-limit, vmax=limit, cmap="RdBu_r")
            plot(ds[["difference"]], "difference", ax=chart, colouring=colouring)
        chart.set_title(f"{literal(name)}\nless {literal(reference)}", fontsize=9)
    daily = tables["daily curves"]
    for ax, (score, title) in zip(grid[-1], _SCORES.items(), strict=True):
        for (reference, name), rows in daily.groupby(["reference", "product"], sort=False):
            days = pd.to_datetime(rows.index.get_level_values("day"))
            ax.plot(days, rows[score], ".-", label=literal(f"{name} less {reference}"))
        ax.set(ylabel=f"{title} over ice (points)")
        if daily.index.get_level_values("day").nunique() == 1:
            ax.set_xticks(days[:1], [str(days[0].date())])
        ax.tick_params("x", labelrotation=30, labelsize=8)
    figure.legend(*grid[-1, 0].get_legend_handles_labels(), loc="outside lower center", fontsize=8)
    return figure
