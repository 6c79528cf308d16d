"""The heat budget of a scene, by lead width (Qu et al. 2019, Tables 2 and 3)."""

from collections.abc import Iterator, Set
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.printing import Formats, printable
from deepsthf.errors import check_choice, warn
from deepsthf.flux.budget import width_classes
from deepsthf.flux.budget.class_limits import USUAL, Limits, class_names
from deepsthf.flux.budget.scene_sums import check_classes, class_sums
from deepsthf.flux.budget.width_classes import (
    AREA,
    POLYNYA,
    SEEN,
    UNSEEN,
    WITHOUT_WIDTH,
    table_shape,
)
from deepsthf.inputs.history import with_history
from deepsthf.inputs.stale import without_totals
from deepsthf.inputs.time_stacks import stack_dim, steps_of
from deepsthf.leads.polynyas import WIDTH
from deepsthf.leads.rule import RULE_SETTINGS
from deepsthf.products.conventions import product_attributes
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import WIDTH_ESTIMATES
from deepsthf.weather.anchoring import air_warning

UNITS = {
    "width": "m",
    "length": "m",
    "area": "m2",
    "area_share": "1",
    "power": "W",
    "power_share": "1",
    "mean_flux": "W m-2",
    "net_power": "W",
    "ice_production": "m3 s-1",
    "surface_temperature": "K",
    "air_temperature": "K",
    "wind_speed": "m s-1",
    "cut_share": "1",
}
_OF_BALANCE = ["net_power", "ice_production"]
PRINTED: Formats = {
    "length": ("length (km)", lambda x: f"{x / 1e3:,.1f}"),
    "area": ("area (km2)", lambda x: f"{x / 1e6:,.1f}"),
    "area_share": ("of area", "{:.1%}".format),
    "power": ("turbulent heat (W)", "{:.3e}".format),
    "power_share": ("of that", "{:.1%}".format),
    "mean_flux": ("turbulent flux (W/m2)", "{:.1f}".format),
    "net_power": ("net heat (W)", "{:.3e}".format),
    "ice_production": ("ice (km3/day)", lambda x: f"{x * 86_400 / 1e9:.3g}"),
    "surface_temperature": ("surface (K)", "{:.1f}".format),
    "air_temperature": ("air (K)", "{:.1f}".format),
    "cut_share": ("width cut", "{:.0%}".format),
}
_SUMMED = {"lead_heat_flux", "lead_probability", "cell_area", "quality_flag"}
_INPUTS = {
    "mapped": {*_SUMMED, "lead_mask", "lead_width"},
    "normal": {*_SUMMED, "lead_mask"},
    "estimated": {*_SUMMED, *WIDTH_ESTIMATES},
}
_POLYNYAS = f"A polynya is thin ice over {WIDTH / 1000:g} km wide. The total includes it."
_NOTES = {
    "mapped": "Lengths are of mapped leads only.",
    "normal": "Widths are normal to the leads. Lengths are of mapped leads only.",
    "estimated": "Widths and lengths are the network's estimates.",
}


class Budget:
    """Lead length, area and heat loss by width class and in total, in SI units.

    With mapped widths, "unresolved" holds the leads too narrow for the mask, whose heat the
    network still counts, and lengths are of mapped leads only. Nothing is computed until a value
    is asked for. A scene that was not seen at all gives NaN.

    A stack of scenes has each row once for every step.
    """

    def __init__(
        self,
        sums: Any,
        widths: str,
        steps: pd.Index | None = None,
        made: xr.Dataset | None = None,
        limits: Limits = USUAL,
    ) -> None:
        """`made` has the time and the attributes of the scene that is summed."""
        self._made = xr.Dataset() if made is None else made
        self._lazy_sums, self._widths, self._steps = sums, widths, steps
        self._limits = limits

    @cached_property
    def _sums(self) -> np.ndarray:
        """One table for each step."""
        sums = np.asarray(self._lazy_sums).reshape(-1, *table_shape(self._limits))
        if is_lazy(self._lazy_sums):  # data in memory drew this warning with their flux
            for message in filter(None, map(air_warning_of, sums)):
                warn(message)
        return sums

    @property
    def _has_balance(self) -> bool:
        return "flux_longwave" in self._made.attrs

    def _by_step(self, values: np.ndarray) -> Any:
        return float(values[0]) if self._steps is None else pd.Series(values, self._steps)

    @property
    def seen_area(self) -> Any:
        """m2 of the scene that have a flux."""
        return self._by_step(self._sums[:, -1, SEEN])

    @property
    def seen_fraction(self) -> Any:
        """The seen share of the scene, or of the box that it was opened with."""
        seen, unseen = self._sums[:, -1, SEEN], self._sums[:, -1, UNSEEN]
        with np.errstate(invalid="ignore"):
            return self._by_step(seen / (seen + unseen))

    def _watts(self, column: int) -> Any:
        scene = self._sums[:, -1]
        return self._by_step(np.where(scene[:, SEEN] > 0, scene[:, column], np.nan))

    @property
    def cloud_power(self) -> Any:
        """The part of the total (W) that is on pixels flagged CLOUD_KEPT_AS_LEAD."""
        return self._watts(width_classes.CLOUD_POWER)

    @property
    def out_of_range_power(self) -> Any:
        """The part of the total (W) that is on pixels flagged SCHEME_OUT_OF_RANGE."""
        return self._watts(width_classes.OUT_OF_RANGE_POWER)

    @property
    def surface_power(self) -> Any:
        """The turbulent loss (W) of all that was seen, by the sensor's whole pixels."""
        return self._watts(width_classes.SURFACE_POWER)

    @property
    def surface_net_power(self) -> Any:
        """The net heat loss (W) of all that was seen. It is NaN without the energy balance."""
        return self._watts(width_classes.SURFACE_NET_POWER) * (1 if self._has_balance else np.nan)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each class, and "total"."""
        tables = [_table(sums, self._limits) for sums in self._sums]
        if not self._has_balance:
            tables = [table.drop(columns=_OF_BALANCE) for table in tables]
        if RULE_SETTINGS not in self._made.attrs and not self._sums[:, POLYNYA, AREA].any():
            tables = [table.drop("polynya") for table in tables]
        if not self._sums[:, -1, width_classes.AREA].any():
            tables = [table.drop("unresolved") for table in tables]
        if self._steps is None:
            return tables[0]
        whole = pd.concat(tables, keys=self._steps).swaplevel()
        return whole.loc[list(tables[0].index)]

    def to_xarray(self) -> xr.Dataset:
        table = self.to_pandas()
        coords = {"width_class": list(table.index.unique("width_class"))}
        if self._steps is not None:
            coords[self._steps.name] = self._steps
        shape = [len(labels) for labels in coords.values()]
        columns = {
            name: (list(coords), table[name].to_numpy().reshape(shape), {"units": units})
            for name, units in UNITS.items()
            if name in table
        }
        kinds = "Turbulent and net" if self._has_balance else "Turbulent"
        title = f"{kinds} heat loss by lead width"
        return as_product(xr.Dataset(columns, coords), self._made, "budget", title)

    def __getitem__(self, column: str) -> pd.Series:
        """A column, as in `budget["power"]["total"]`."""
        return self.to_pandas()[column]

    def _printable(self) -> tuple[pd.DataFrame, list[str]]:
        table = self.to_pandas()
        labels = [""] if self._steps is None else [f" at {step}" for step in self._steps]
        lines = [
            line for at, sums in zip(labels, self._sums, strict=True) for line in _footer(sums, at)
        ]
        polynyas = [_POLYNYAS] if RULE_SETTINGS in self._made.attrs else []
        return printable(table, PRINTED), [*lines, _NOTES[self._widths], *polynyas]

    def __repr__(self) -> str:
        table, lines = self._printable()
        return "\n".join([table.to_string(), *lines])

    def _repr_html_(self) -> str:
        from html import escape

        table, lines = self._printable()
        return f"{table.to_html()}<p>{'<br>'.join(map(escape, lines))}</p>"


def origin_of(ds: xr.Dataset) -> xr.Dataset:
    """The time and the attributes that a table keeps of the scene that it sums."""
    has_time = "time" in ds.coords and not ds["time"].ndim
    made = xr.Dataset(coords={"time": ds["time"].variable} if has_time else {})
    made.attrs = {k: v for k, v in without_totals(ds).attrs.items() if k != "subpixel_factor"}
    made.attrs.pop("flux_longwave", None)
    if "lead_net_heat_flux" in ds:
        made.attrs["flux_longwave"] = ds.attrs.get("flux_longwave", "weather")
    return made


def as_product(table: xr.Dataset, made: xr.Dataset, step: str, title: str) -> xr.Dataset:
    """A table with what `origin_of` kept."""
    attrs = made.attrs | {"history": with_history(made.attrs, step)}
    return table.assign_coords(made.coords).assign_attrs(product_attributes("budget", title, attrs))


def air_warning_of(sums: np.ndarray) -> str | None:
    excess, too_warm, seen = sums[-1, [width_classes.AIR_EXCESS, width_classes.TOO_WARM, SEEN]]
    return air_warning(excess / seen, too_warm / seen) if seen else None


def _footer(sums: np.ndarray, at: str) -> Iterator[str]:
    scene, total = sums[-1], sums[:, width_classes.POWER].sum()
    seen, whole = scene[SEEN], (scene[SEEN] + scene[UNSEEN]) or np.nan
    yield f"Seen{at}: {seen / 1e6:,.0f} km2, {seen / whole:.1%} of the scene"
    if not seen:
        return
    if np.isfinite(surface := scene[width_classes.SURFACE_POWER]):
        yield f"Ice and leads together, turbulent: {surface:.3e} W, {surface / seen:.1f} W/m2"
    if np.isnan(net := scene[width_classes.SURFACE_NET_POWER]):
        yield "The net heat is unknown where the weather has no radiation, or in a sunlit thaw"
    elif net:
        yield f"Ice and leads together, net: {net:.3e} W, {net / seen:.1f} W/m2"
    if np.isfinite(excess := scene[width_classes.AIR_EXCESS] / seen):
        remedy = ", which is too warm: see anchor_air" if air_warning_of(sums) else ""
        yield f"Air over the ice: {excess:+.1f} K{remedy}"
    if total and (cloud := scene[width_classes.CLOUD_POWER]):
        yield f"On cloud kept as lead: {cloud:.3e} W, {cloud / total:.1%} of the total"
    if total and (beyond := scene[width_classes.OUT_OF_RANGE_POWER]):
        yield f"Out of the scheme's range: {beyond / total:.1%} of the total; see coare36"


def _table(sums: np.ndarray, limits: Limits) -> pd.DataFrame:
    labels = pd.Index([*class_names(limits), *WITHOUT_WIDTH], name="width_class")
    table = pd.DataFrame(
        sums[:, : width_classes.PRODUCTION + 1],
        labels,
        ["length", "area", "power", *_OF_BALANCE],
        copy=True,
    )
    table.loc["total"] = table.sum(skipna=False)
    table.loc[list(WITHOUT_WIDTH), "length"] = np.nan
    if not sums[-1, SEEN]:
        table *= np.nan
    for name in ("area", "power"):
        table[f"{name}_share"] = table[name] / table.loc["total", name]
    table["mean_flux"] = table["power"] / table["area"]
    return table[[name for name in UNITS if name in table]]


def budget(
    ds: xr.Dataset,
    pixel_size: float | None = None,
    widths: str = "mapped",
    given: Set[str] = frozenset(),
    limits: Limits = USUAL,
) -> Budget:
    """`given` names the variables that the user passed as keywords."""
    check_choice("widths", widths, tuple(_NOTES))
    for name in sorted(given - _INPUTS[widths]):
        warn(f"budget() only sums a flux that is there, so {name}= has no effect. Pass it earlier.")
    check_classes(ds, limits, widths, pixel_size)

    def sums(scene: xr.Dataset) -> Any:
        return class_sums(
            scene, pixel_size, widths, "cell_area" in given, alone=True, limits=limits
        )

    dim, made = stack_dim(ds, ("lead_heat_flux", "lead_mask")), origin_of(ds)
    if dim is None:
        return Budget(sums(ds), widths, None, made, limits)
    by_step = np.stack([sums(step) for step in steps_of(ds, dim)])
    return Budget(by_step, widths, ds[dim].to_index(), made, limits)
