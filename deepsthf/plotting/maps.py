"""Maps of scenes, days, composites and concentrations."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepsthf.analysis.periods import is_filled
from deepsthf.errors import InputError, warn
from deepsthf.geo.sphere import Region
from deepsthf.inputs.lookup import as_image
from deepsthf.plotting.coast_and_graticule import Furniture
from deepsthf.plotting.colour_scales import Colouring, scale
from deepsthf.plotting.project import Pictures, pictures
from deepsthf.plotting.series import draw_days, plot_summary
from deepsthf.plotting.style import GAP, add_heading, as_title, label, literal, new_figure, title
from deepsthf.products.check_totals import with_daily_totals
from deepsthf.products.writers.dataset import select_day
from deepsthf.variables import Mean, names_where, sensor_prefixes

# A panel shows the first of its variables that the data have. The last panel is the main one.
_PANELS = (
    ("surface_temperature", "brightness_temperature"),
    ("lead_probability", "lead_mask", "lead_fraction", "thin_ice_thickness"),
    ("lead_net_heat_flux", "lead_heat_flux", "net_heat_flux", "turbulent_heat_flux"),
)
_FILLED_PANELS = (
    ("seen_fraction",),
    ("lead_ice_production", "lead_fraction"),
    ("lead_energy", *_PANELS[-1]),
)
_WITH_GAPS = Mean.LEAD_AREA, Mean.WHERE_DEFINED
_DOTS = 1000  # along a map's longer side
_SERIES_HEIGHT = 2.2  # inches


def plot(
    ds: xr.Dataset,
    variable: str | None = None,
    time: Any = None,
    *,
    ax: Axes | None = None,
    colouring: Colouring | None = None,
    bbox: Any = None,
    own_title: str | None = None,
    north_up: bool = True,
) -> Figure:
    """`time` picks a cube's day, by default its last. A cube also gets its time series."""
    chosen, region = colouring or Colouring(), None if bbox is None else Region.parse(bbox)
    if ds.attrs.get("deepsthf_product") == "summary" or "region" in ds.coords:
        of_maps = {"time": time, "bbox": bbox, "cmap": chosen.cmap}
        for name, value in (of_maps | {"north_up": None if north_up else False}).items():
            if value is not None:
                warn(f"{name}= does not apply to a summary, and has no effect. Leave it out.")
        return plot_summary(ds, variable, ax, (chosen.vmin, chosen.vmax), own_title)
    if time is not None and "time" not in ds.dims:
        warn("time= does not apply to data without a time axis, and has no effect. Leave it out.")
    is_single = variable is not None or ax is not None or chosen != Colouring()
    days = None if is_single else _days(ds, region)
    shown = select_day(ds, time)
    images = [_image(shown, name) for name in _names(shown, variable, is_single)]
    dots = _DOTS if ax is None else int(np.clip(2 * max(ax.bbox.size), 200, 1.5 * _DOTS))
    drawn = pictures(shown, images, dots, region, getattr(ax, "projection", None), north_up)
    note = "grey: no value" if is_filled(ds) else "grey: not seen"
    if not is_filled(ds) and names_where(
        lambda entry: entry.mean in _WITH_GAPS, (image.name for image in images)
    ):
        note += ", or the quantity has no value there"
    if drawn.pixels_in_a_dot >= 1.5:
        note += f" · each dot is the mean of about {drawn.pixels_in_a_dot**2:.0f} pixels"
    if ax is None:
        figure, axes = _layout(len(images), drawn, days)
        add_heading(figure, shown, own_title, note)
    else:
        figure, axes = ax.get_figure(root=True), [ax]  # type: ignore[assignment]
        ax.set_title(
            title(shown, width=50) if own_title is None else as_title(own_title), fontsize=9
        )
    _draw_maps(axes, images, drawn, chosen)
    return figure


def _days(ds: xr.Dataset, region: Region | None) -> tuple[xr.DataArray, xr.DataArray] | None:
    """A cube's daily heat loss and seen area: of the cells that it now has, within the region."""
    if ds.attrs.get("deepsthf_product") != "daily" or not ds.sizes.get("time"):
        return None
    ds = with_daily_totals(ds)
    if "total_lead_power" not in ds or "total_seen_area" not in ds:
        return None
    if region is None:
        return ds["total_lead_power"], ds["total_seen_area"]
    from deepsthf.analysis.summarize import summarize

    summary = summarize(ds[["seen_area", "lead_fraction", "lead_heat_flux"]], region, "day")
    return summary["lead_power"], summary["seen_area"]


def _names(ds: xr.Dataset, variable: str | None, is_single: bool) -> list[str]:
    groups: Any = _PANELS
    if variable:
        groups = [[variable]]
    elif "concentration_method" in ds.attrs:
        groups = [["sea_ice_area_fraction"]]
    elif is_filled(ds):
        groups = _FILLED_PANELS
    elif "lead_frequency" in ds:
        groups = [["lead_frequency"]] if is_single else [["lead_frequency"], ["clear_days"]]
    present = ([name for name in group if name in ds] for group in groups)
    names = [found[0] for found in present if found]
    if not names:
        raise InputError(
            f"There is no {variable or 'temperature, lead map or flux'} to plot. Choose from: "
            f"{', '.join(map(str, ds.data_vars))}."
        )
    return names[-1:] if is_single else names


def _image(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A mask or a count is zero where nothing was seen, which must not look like ice."""
    image = ds[name]
    if name == "lead_mask" and "lead_probability" in ds:
        image = image.where(ds["lead_probability"].variable.notnull())
    elif name in ("clear_days", "clear_looks") or name.endswith("overpass_count"):
        image = image.where(image.variable > 0)
    for prefix in sensor_prefixes(ds):
        if name in (f"{prefix}confirmed_lead", f"{prefix}detection_count"):
            image = image.where(ds[f"{prefix}overpass_count"].variable > 0)
    return as_image(image)


def _layout(count: int, drawn: Pictures, days: Any) -> tuple[Figure, list[Axes]]:
    left, right, bottom, top = drawn.view
    aspect = (top - bottom) / (right - left)
    is_stacked = aspect < 0.6
    if is_stacked:
        width, height = 9.6, count * (7.4 * aspect + 0.1) + 0.7
    else:
        panel = min(5.0 / aspect, 4.6 if count > 1 else 6.0)
        width, height = max(count * (panel + 1.05) + 0.7, 6.5), panel * aspect + 0.9
    figure = new_figure(width, height + (_SERIES_HEIGHT if days else 0))
    maps: Any = figure
    if days:
        maps, below = np.ravel(figure.subfigures(2, height_ratios=[height, _SERIES_HEIGHT]))  # type: ignore[arg-type]
        draw_days(below.subplots(), *days)
    shape = (count, 1) if is_stacked else (1, count)
    return figure, list(maps.subplots(*shape, sharex=True, sharey=True, squeeze=False).flat)


def _draw_maps(
    axes: list[Axes], images: list[xr.DataArray], drawn: Pictures, chosen: Colouring
) -> None:
    # A cartopy axis keeps the extent that its owner gave it.
    is_framed = hasattr(axes[0], "projection") and not axes[0].get_autoscale_on()
    view = (*axes[0].get_xlim(), *axes[0].get_ylim()) if is_framed else drawn.view
    furniture = None if drawn.crs is None else Furniture(drawn.crs, view)
    aspect = (view[3] - view[2]) / (view[1] - view[0])
    for ax, image, values in zip(axes, images, drawn.images, strict=True):
        cmap, norm, arrows = scale(image, values, drawn.pixels_in_a_dot, chosen)
        # Matplotlib's own method: the image is already in the projection of a cartopy axis.
        artist = Axes.imshow(
            ax, values, cmap, norm, extent=drawn.extent, origin="upper", aspect="equal"
        )
        ax.set_facecolor(GAP)
        if furniture is None:
            ax.set(xlabel=f"x ({drawn.units})", ylabel=f"y ({drawn.units})")
            ax.set(xlim=view[:2], ylim=view[2:])
        else:
            furniture.draw(ax)
        name = literal(label(image))
        bar = ax.inset_axes((1.02, 0, 0.018 if aspect < 0.6 else 0.04, 1))
        name = name.replace(" (", "\n(") if aspect < 0.35 else name
        ax.figure.colorbar(artist, cax=bar, label=name, extend=arrows)
        if len(axes) > 1:
            ax.label_outer()
