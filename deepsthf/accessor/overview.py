"""What `ds.thf` shows: what the data hold, and what can be done next. It reads no values."""

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np
import xarray as xr

from deepsthf.errors import InputError
from deepsthf.inputs.lookup import find_name, mapping_names
from deepsthf.variables import (
    CHANNELS,
    HUMIDITIES,
    SHARPENED,
    WIDTH_ESTIMATES,
    is_known,
    weather_names,
)

_KINDS = {
    "scene": "a scene's product",
    "daily": "a daily cube",
    "filled": "a cube with its gaps filled",
    "summary": "a summary over time",
    "composite": "a composite",
    "concentration": "a map of sea-ice concentration",
    "budget": "a table by lead width",
}
_SETTINGS = {
    "recipe": "recipe",
    "lead_method": "leads by",
    "lead_rule": "threshold",
    "flux_scheme": "scheme",
    "concentration_method": "concentration by",
    "grid": "grid",
}
# Each variable is listed under the first heading that one of these parts of a name fits.
_HEADINGS = {
    "Errors": ("uncertainty", "spread", "error"),
    "Heat": ("flux", "power", "energy"),
    "Ice": ("thickness", "growth", "production", "sea_ice"),
    "Temperature": ("temperature",),
    "Leads": ("lead", "polynya", "detection"),
}
_MOST_NAMES = 8  # under a heading


class NextStep(NamedTuple):
    call: str
    gives: str


def _has(ds: xr.Dataset, *names: str) -> bool:
    """Whether the data have any of these inputs, under any name that the methods know."""
    try:
        return any(find_name(ds, name) is not None for name in names)
    except InputError:  # several variables could be it
        return True


def _has_weather(ds: xr.Dataset) -> bool:
    has_wind = _has(ds, "wind_speed", "eastward_wind")
    return has_wind and _has(ds, "air_temperature") and _has(ds, *HUMIDITIES)


def _is_image(ds: xr.Dataset) -> bool:
    return any(len({*array.dims} - {"time"}) >= 2 for array in ds.data_vars.values())


def _is_placed(ds: xr.Dataset) -> bool:
    return bool(mapping_names(ds)) or _has(ds, "latitude")


def _heading(ds: xr.Dataset) -> str:
    from deepsthf.imagery.reader_protocol import is_simulated

    kind = _KINDS.get(
        str(ds.attrs.get("deepsthf_product")), "an image" if _is_image(ds) else "data"
    )
    is_lazy = any(array.chunks is not None for array in ds.data_vars.values())
    parts = [
        kind,
        "SIMULATED" * is_simulated(ds.attrs),
        ds.attrs.get("platform"),
        _period(ds),
        ", ".join(f"{dim}: {size:,}" for dim, size in ds.sizes.items()),
        "sharpened" * (SHARPENED in ds.attrs),
        "lazy" * is_lazy,
    ]
    return " · ".join(str(part) for part in parts if part)


def _period(ds: xr.Dataset) -> str:
    time = ds.variables.get("time")
    if time is None or time.chunks is not None or time.dtype.kind != "M" or not time.size:
        return ""
    ends = (np.datetime_as_string(end, "m") for end in (time.values.min(), time.values.max()))
    return " to ".join(dict.fromkeys(end.removesuffix("T00:00").replace("T", " ") for end in ends))


def _holdings(ds: xr.Dataset) -> dict[str, str]:
    groups: dict[str, list[str]] = {name: [] for name in ("Weather", *reversed(_HEADINGS), "Other")}
    for name in map(str, ds.data_vars):
        fitting = (key for key, parts in _HEADINGS.items() if any(part in name for part in parts))
        groups["Weather" if name in weather_names() else next(fitting, "Other")].append(name)
    rows = {
        heading: ", ".join(names[:_MOST_NAMES])
        + f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
        for heading, names in groups.items()
        if names
    }
    settings = [f"{words} {ds.attrs[key]}" for key, words in _SETTINGS.items() if key in ds.attrs]
    return rows | ({"Made with": ", ".join(settings)} if settings else {})


def _for_a_cube(ds: xr.Dataset) -> Iterator[NextStep]:
    if ds.attrs["deepsthf_product"] == "daily" and "lead_net_heat_flux" in ds:
        yield NextStep("fill(weather)", "every day, also under cloud, for a season's whole heat")
    yield NextStep("summarize(region=..., by='month')", "a region's leads and heat over time")
    yield NextStep("composite(by='month')", "mean maps")


def _for_a_scene(ds: xr.Dataset) -> Iterator[NextStep]:
    has_temperature = _has(ds, "surface_temperature", "brightness_temperature")
    has_leads = _has(ds, "lead_mask")
    has_flux = "lead_heat_flux" in ds or "turbulent_heat_flux" in ds
    if "sea_ice_area_fraction" not in ds and ("reflectance" in ds or _has(ds, *CHANNELS)):
        method = "'gll'" if "reflectance" in ds else ""
        yield NextStep(f"concentration({method})", "the sea-ice concentration")
    if has_temperature and not has_flux and not _has_weather(ds):
        given = "weather" if _is_placed(ds) else "air_temperature=..., wind_speed=..., ..."
        yield NextStep(f"with_weather({given})", "the air and the wind, which a flux needs")
    if has_temperature and _is_image(ds) and not has_leads:
        if ds.attrs.get("sensor") != "tirs" and SHARPENED not in ds.attrs:
            yield NextStep("super_resolve()", "leads and temperature, ten times finer")
        yield NextStep("detect_leads()", "leads, at the image's own resolution")
    if has_temperature and _has_weather(ds):
        if not has_flux:
            yield NextStep("bulk_flux()", "the turbulent heat flux")
        if has_leads and not has_flux:
            yield NextStep("fetch_limited_flux()", "a flux that depends on each lead's width")
        if "flux_longwave" not in ds.attrs:
            yield NextStep("energy_balance()", "net heat, and the thickness and growth of thin ice")
    if has_leads and "lead_heat_flux" in ds:
        widths = "widths='estimated'" * all(name in ds for name in WIDTH_ESTIMATES)
        yield NextStep(f"budget({widths})", "length, area and watts by width class")
        yield NextStep("heat_by_width()", "heat and temperature for each width")
    if has_flux and _has_weather(ds):
        yield NextStep("flux_uncertainty(...)", "the flux's error, from those of its inputs")
    if has_leads and _is_image(ds):
        yield NextStep("width_distribution()", "the length of leads by width, and its laws")
    if _is_image(ds) and _is_placed(ds) and "grid" not in ds.attrs:
        yield NextStep("to_grid()", "the data on a map grid")


def next_steps(ds: xr.Dataset) -> list[NextStep]:
    kind = ds.attrs.get("deepsthf_product")
    steps: list[NextStep] = []
    if kind in ("daily", "filled"):
        steps += _for_a_cube(ds)
    elif kind not in ("summary", "composite", "budget"):
        steps += _for_a_scene(ds)
    if kind == "summary":
        steps.append(NextStep("plot()", "its time series"))
    elif kind != "budget" and _is_image(ds):
        is_ours = kind or _has(ds, "surface_temperature", "brightness_temperature", "lead_mask")
        name = "" if is_ours or len(ds) == 1 else "variable"
        steps.append(NextStep(f"plot({name})", "maps"))
    if ds.attrs.keys() & {*_SETTINGS, "temperature_source"}:
        steps.append(NextStep("methods()", "a paragraph on what was done, and what to cite"))
    return steps


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """An array without one of our names is taken for a temperature, as the methods take it."""
    name = str(array.name) if is_known(array.name) else "surface_temperature"
    return array.drop_vars(name, errors="ignore").to_dataset(name=name)


class Overview:
    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        ds = data if isinstance(data, xr.Dataset) else _as_dataset(data)
        self._heading, self._holdings = f"deepsthf: {_heading(ds)}", _holdings(ds)
        self._steps = {f".thf.{step.call}": step.gives for step in next_steps(ds)}
        self._advice = "Next:" if self._steps else "No temperature, lead map or flux was found."

    def text(self) -> str:
        def lines(rows: dict[str, str]) -> list[str]:
            width = max(map(len, rows), default=0)
            return [f"  {key:<{width}}  {value}" for key, value in rows.items()]

        return "\n".join([self._heading, *lines(self._holdings), self._advice, *lines(self._steps)])

    def html(self) -> str:
        def table(rows: dict[str, str], tag: str) -> str:
            cell = '<td style="text-align:left">'
            lines = (
                f"<tr>{cell}<{tag}>{escape(key)}</{tag}></td>{cell}{escape(value)}</td></tr>"
                for key, value in rows.items()
            )
            return f"<table>{''.join(lines)}</table>"

        held, steps = table(self._holdings, "b"), table(self._steps, "code")
        return f"<p><b>{escape(self._heading)}</b></p>{held}<p>{self._advice}</p>{steps}"
