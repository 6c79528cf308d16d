"""What every figure shares: its colours, its labels, and a title that says what the data are."""

import sys
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.inputs.times import DAY
from deepsthf.products.conventions import BOUNDS
from deepsthf.variables import Mean, record

GAP, BLUE, RED = "#b8b8b8", "#31688e", "#b5367a"
_UNITS = {"W m-2": "W/m²", "1": "0 to 1", "m2": "m²", "m3": "m³", "m s-1": "m/s", "degree": "°"}


def new_figure(width: float, height: float, returned: bool = True) -> Figure:
    """Through pyplot where that is in use or in a notebook, so that the figure is shown."""
    if "matplotlib.pyplot" not in sys.modules and "ipykernel" not in sys.modules:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    if returned and "inline" in pyplot.get_backend():
        pyplot.close(figure)  # a notebook shows the returned figure, and would show it twice
    return figure


def is_count(array: xr.DataArray) -> bool:
    entry = record(array.name)
    return entry.mean is Mean.SUM or array.dtype.kind == "u"


def label(array: xr.DataArray) -> str:
    entry = record(array.name)
    units = None if entry.mean is Mean.SUM else array.attrs.get("units") or entry.units
    title = entry.colours.title or str(array.name).replace("_", " ").capitalize()
    return f"{title} ({_UNITS.get(units, units)})" if units else title


def literal(text: object) -> str:
    """Text from a file, safe from matplotlib's maths."""
    return str(text).replace("$", r"\$")


def as_title(text: str) -> str:
    """A user's title. It may hold matplotlib's maths, and is taken literally if that is faulty."""
    from matplotlib.mathtext import MathTextParser

    try:
        for line in str(text).splitlines():
            MathTextParser("path").parse(line or " ")
    except ValueError:
        return literal(text)
    return str(text)


def add_heading(figure: Figure, ds: xr.Dataset, own: str | None, note: str = "") -> None:
    """Say what the data are. Under a user's `own` title, the caveats move to the figure's foot."""
    if own is None:
        figure.suptitle(
            f"{title(ds, width=int(12 * figure.get_figwidth()))}\n{note}".strip(), fontsize=10
        )
        return
    if own:
        figure.suptitle(as_title(own), fontsize=12, wrap=True)
    if foot := " · ".join(filter(None, ["SIMULATED" * is_simulated(ds.attrs), note])):
        figure.supxlabel(foot, fontsize=8, color="#555555")


def period(ds: xr.Dataset) -> str:
    """Of the data as they now are, at one time or over several."""
    if "time" not in ds.coords or ds["time"].dtype.kind != "M" or not ds["time"].size:
        return ""
    times = np.ravel(ds["time"].values)
    if BOUNDS not in ds.variables:
        is_daily = ds.attrs.get("deepsthf_product") in ("daily", "concentration")
        is_daily |= bool((times == times.astype("M8[D]")).all())
        ends = (str(time)[: 10 if is_daily else 16] for time in (times.min(), times.max()))
        return " to ".join(dict.fromkeys(ends)).replace("T", " ")
    bounds = ds[BOUNDS].values.astype("M8[D]")
    start, last = bounds.min(), bounds.max() - DAY
    first = max(start, np.datetime64(ds.attrs.get("time_coverage_start", start), "D"))
    final = min(last, np.datetime64(ds.attrs.get("time_coverage_end", last), "D"))
    days = " to ".join(dict.fromkeys(map(str, (first, final))))
    years = "–".join(dict.fromkeys(str(day)[:4] for day in (start, last)))
    names = {"month": f"{pd.Timestamp(start):%B %Y}", "winter": f"Winter {years}"}
    name = names.get(ds.attrs.get("period", "")) if times.size == 1 else None
    return days if name is None else name if (first, final) == (start, last) else f"{name} ({days})"


def title(ds: xr.Dataset, *first: object, width: int = 90) -> str:
    method = ds.attrs.get("concentration_method") or ds.attrs.get("lead_method")
    parts = [
        "SIMULATED" if is_simulated(ds.attrs) else None,
        *first,
        ds.attrs.get("platform"),
        period(ds),
        method and f"method {method}",
        ds.attrs.get("flux_scheme"),
        "gaps filled" if "fill_max_gap" in ds.attrs else None,
    ]
    return textwrap.fill(literal(" · ".join(str(part) for part in parts if part)), width)
