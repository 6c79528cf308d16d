"""Each method's maps beside the reference, over maps of its errors, at the width of a page.

The rows are those of Yin et al. (2021, Figs. 6, 8, 9 and 15) and Hoffman et al. (2021, Fig. 6).
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from deepsthf.errors import check_choice
from deepsthf.evaluation.outcomes import METHOD, OUTCOMES
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.plotting.style import GAP, literal, new_figure
from deepsthf.variables import record

_PAGE, _LEGEND, _BELOW = 7.2, 1.0, 0.55  # inches: the whole width, and the room for keys and scales
_FONT = 7  # points
_ICE, _LEAD = "#ffffff", "#0072b2"
# For each of OUTCOMES. These stay apart in grey, and for readers who confuse red and green.
_COLOURS = (GAP, _ICE, "#000000", "#e69f00", _LEAD)
_IS_MAPPED, _IS_TRUE = np.array([0, 1, 1, 2, 2]), np.array([0, 1, 2, 1, 2])  # gap, ice or lead
_QUANTITIES = {
    "temperature": ("surface_temperature", "Temperature (K)", "Error (K)"),
    "flux": ("lead_heat_flux", "Heat flux (W/m²)", "Error (W/m²)"),
}


@dataclass(frozen=True)
class _Row:
    """Images by column, with one colour scale: a bar with a title, or a key of classes."""

    images: dict[int, np.ndarray]
    cmap: Any
    norm: Normalize
    title: str = ""
    key: list[Patch] = field(default_factory=list)


def reference_of(one: xr.Dataset) -> xr.Dataset:
    """The reference's temperature and flux, from one method's maps and their errors."""
    names = (name for name, *_ in _QUANTITIES.values())
    return xr.Dataset({name: one[name] - one[f"{name}_error"] for name in names})


def _references(maps: xr.Dataset) -> dict[str, xr.Dataset]:
    """For each lead rule, the maps of one method that was held to it, under a heading."""
    if "threshold" not in maps.coords:
        scored = (maps["outcome"] > 0).sum(DIMS).values
        return {"reference": maps.isel({METHOD: scored.argmax()})}
    rules = {str(rule): n for n, rule in enumerate(maps["threshold"].values)}
    return {
        "reference" + (f", {rule}" if len(rules) > 1 else ""): maps.isel({METHOD: number})
        for rule, number in rules.items()
    }


def _scaled(images: dict[int, np.ndarray], name: str, like: np.ndarray, title: str) -> _Row:
    low, high = np.nanpercentile(like, [0.2, 99.8]) if np.isfinite(like).any() else (0, 1)
    return _Row(
        images, colormaps[record(name).colours.cmap], Normalize(low, max(high, low + 1)), title
    )


def _quantity_rows(maps: xr.Dataset, references: Sequence[xr.Dataset], shown: str) -> list[_Row]:
    name, title, error_title = _QUANTITIES[shown]
    truths = [reference_of(one)[name].values for one in references]
    errors = maps[f"{name}_error"].values
    sizes = np.abs(errors[np.abs(errors) > 0])
    limit = float(np.percentile(sizes, 99)) if sizes.size else 1.0
    return [
        _scaled(dict(enumerate([*maps[name].values, *truths])), name, truths[0], title),
        _Row(dict(enumerate(errors)), colormaps["RdBu_r"], Normalize(-limit, limit), error_title),
    ]


def _classes(images: Sequence[np.ndarray], names: Sequence[str], colours: Sequence[str]) -> _Row:
    """The first class is the gap, which the key names only if there is one."""
    first = 0 if any((image == 0).any() for image in images) else 1
    key = [
        Patch(facecolor=colour, edgecolor="grey", linewidth=0.4, label=name.replace("_", " "))
        for name, colour in zip(names[first:], colours[first:], strict=True)
    ]
    norm = Normalize(-0.5, len(names) - 0.5)
    return _Row(dict(enumerate(images)), ListedColormap(colours), norm, key=key[::-1])


def _lead_rows(maps: xr.Dataset, references: Sequence[xr.Dataset]) -> list[_Row]:
    outcomes = maps["outcome"].values
    masks = [*_IS_MAPPED[outcomes], *(_IS_TRUE[one["outcome"].values] for one in references)]
    return [
        _classes(masks, (*OUTCOMES[:2], "lead"), (GAP, _ICE, _LEAD)),
        _classes(list(outcomes), OUTCOMES, _COLOURS),
    ]


def _draw(ax: Axes, image: np.ndarray, row: _Row, letter: str) -> Any:
    # Colours are averaged, not values, so that a lead narrower than a printed dot still shows.
    cmap = row.cmap.with_extremes(bad=GAP)
    drawn = ax.imshow(image, cmap, row.norm, interpolation_stage="rgba")
    ax.set(xticks=[], yticks=[], visible=True)
    for spine in ax.spines.values():
        spine.set_linewidth(0.4)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8, "alpha": 0.85}
    ax.annotate(
        f"({letter})",
        (0, 1),
        (2, -2),
        "axes fraction",
        "offset points",
        va="top",
        size=_FONT,
        bbox=box,
    )
    return drawn


def _explain(figure: Figure, ax: Axes, row: _Row, drawn: Any) -> None:
    ax.set_visible(True)
    ax.set_axis_off()
    if row.key:
        ax.legend(
            handles=row.key,
            loc="center left",
            fontsize=_FONT,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=1.2,
        )
        return
    bar = figure.colorbar(drawn, ax.inset_axes((0.02, 0.06, 0.1, 0.88)), extend="both")
    bar.set_label(row.title, size=_FONT)
    bar.ax.tick_params(labelsize=_FONT - 1, width=0.4, length=2)
    bar.ax.spines["outline"].set_linewidth(0.4)


def _scale_bar(ax: Axes, maps: xr.Dataset) -> None:
    size, (rows, columns) = nominal_size(maps, DIMS), (maps.sizes[dim] for dim in DIMS)
    if size is None:
        return
    kilometres = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, columns * size / 1000)[1]
    end, height = 1000 * kilometres / size / columns, -0.06 * max(columns / rows, 1)
    ax.plot(
        [0, end],
        [height] * 2,
        "k",
        linewidth=1.5,
        solid_capstyle="butt",
        transform=ax.transAxes,
        clip_on=False,
    )
    ax.annotate(
        f"{kilometres:g} km",
        (end, height),
        (3, 0),
        "axes fraction",
        "offset points",
        va="center_baseline",
        size=_FONT - 1,
    )


def _page(rows: int, columns: int, height: float, above: float) -> tuple[Figure, Any]:
    """Hidden panels of this height, and a last column for the keys. Lengths are in inches."""
    whole = above + rows * height + _BELOW
    figure = new_figure(_PAGE, whole)
    figure.set_layout_engine("none")
    edges = {"left": 0.005, "right": 1, "top": 1 - above / whole, "bottom": _BELOW / whole}
    return figure, figure.subplots(
        rows,
        columns + 1,
        width_ratios=[(_PAGE - _LEGEND) / columns] * columns + [_LEGEND],
        subplot_kw={"visible": False},
        gridspec_kw=edges | {"wspace": 0.04, "hspace": 0.04},
    )


def comparison_figure(maps: xr.Dataset, name: str, show: str | None) -> Figure:
    """`maps` has each method's `outcome`, and perhaps its quantities with their errors."""
    has_errors = "lead_heat_flux_error" in maps
    known = ("temperature", "leads", "flux") if has_errors else ("leads",)
    check_choice("show", show or known[0], known)
    references = _references(maps)
    headings, truths = [*maps[METHOD].values, *references], list(references.values())
    rows: list[_Row] = []
    for shown in [show] if show else known:
        rows += (
            _lead_rows(maps, truths) if shown == "leads" else _quantity_rows(maps, truths, shown)
        )
    side = (_PAGE - _LEGEND) / len(headings)
    headings = [textwrap.fill(literal(heading), int(16 * side)) for heading in headings]
    lines = max(heading.count("\n") + 1 for heading in headings)
    height = side * float(np.clip(maps.sizes["y"] / maps.sizes["x"], 0.6, 1.6))
    figure, grid = _page(len(rows), len(headings), height, above=0.3 + 0.14 * lines)
    letters = (ascii_lowercase[n % 26] * (n // 26 + 1) for n in count())
    for axes, row in zip(grid, rows, strict=True):
        for column, image in row.images.items():
            drawn = _draw(axes[column], image, row, next(letters))
        _explain(figure, axes[-1], row, drawn)
    if not has_errors:
        _measured_image(figure, grid[1, -2], maps, next(letters))
    for ax, heading in zip(grid[0], headings, strict=False):
        ax.set_title(heading, size=_FONT + 1, pad=3)
    _scale_bar(grid[-1, 0], maps)
    top = 1 - 0.06 / figure.get_figheight()
    figure.suptitle(literal(name), x=0.005, y=top, ha="left", size=_FONT + 2, weight="bold")
    return figure


def _measured_image(figure: Figure, ax: Axes, maps: xr.Dataset, letter: str) -> None:
    """The thermal image that the maps were made from, in the free place under the reference."""
    for name in {"surface_temperature", "brightness_temperature"} & set(maps):
        image = maps[name].values
        drawn = _draw(ax, image, _scaled({}, "surface_temperature", image, ""), letter)
        bar = figure.colorbar(
            drawn, ax.inset_axes((0.05, -0.09, 0.9, 0.05)), orientation="horizontal"
        )
        bar.set_label("Thermal image (K)", size=_FONT, labelpad=1)
        bar.ax.tick_params(labelsize=_FONT - 1, width=0.4, length=2, pad=1)
        bar.ax.spines["outline"].set_linewidth(0.4)
