"""The heat and temperature of leads of each width (Qu et al. 2019, Figs. 12 and 13)."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.printing import printable
from deepsthf.errors import InputError, check_choice
from deepsthf.flux.budget.class_limits import USUAL, Limits, class_names
from deepsthf.flux.budget.scene_sums import check_classes, warn_if_resampled
from deepsthf.flux.budget.table import PRINTED, UNITS, as_product, origin_of
from deepsthf.flux.budget.width_classes import WITHOUT_WIDTH
from deepsthf.flux.budget.width_sums import (
    KELVINS,
    MEANS,
    POLYNYA,
    STEP,
    SUMS,
    UNRESOLVED,
    WidthSums,
    width_sums,
)
from deepsthf.inputs.lookup import as_image, require
from deepsthf.leads.width.along_axes import lead_width
from deepsthf.leads.width.distribution import bin_size
from deepsthf.leads.width.laws import log_bins
from deepsthf.leads.width.normal import normal_width
from deepsthf.leads.width.stored import with_checked_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class HeatByWidth:
    """The length, area, heat loss and temperature of the leads of each width, in SI units.

    Polynyas, and leads that are too narrow for the mask, have no width. They are in the last rows
    of `binned`, and in the total that each share is of. Nothing is computed until a value is asked
    for.
    """

    def __init__(self, sums: Any, size: float, limits: Limits, made: xr.Dataset) -> None:
        """`made` has the time and the attributes of the scene that is summed."""
        self._lazy_sums, self._size, self._limits, self._made = sums, size, limits, made

    @cached_property
    def _found(self) -> WidthSums:
        return WidthSums.unpacked(np.asarray(self._lazy_sums))

    @cached_property
    def _sums(self) -> pd.DataFrame:
        """A row for each number of pixels."""
        sums = pd.DataFrame(self._found.by_width, columns=list(SUMS))
        return sums if self._found.seen_area else sums * np.nan

    @property
    def _with_width(self) -> pd.DataFrame:
        sums = self._sums.drop([UNRESOLVED, POLYNYA])
        return sums.iloc[: np.trim_zeros(sums["length"].fillna(0).to_numpy(), "b").size]

    def _described(self, sums: pd.DataFrame) -> pd.DataFrame:
        """Sums, with the shares and means that follow from them."""
        total = self._sums.sum()
        table = sums.assign(
            area_share=sums["area"] / total["area"],
            power_share=sums["power"] / total["power"],
            mean_flux=sums["power"] / sums["area"].where(sums["area"] > 0),
            cut_share=sums["cut_area"] / sums["area"],
            **{name: sums[name] / sums[f"{name}_area"] for name in MEANS},
        )
        absent = [] if "flux_longwave" in self._made.attrs else ["net_power"]
        return table[[name for name in UNITS if name in table and name not in absent]]

    def to_pandas(self) -> pd.DataFrame:
        """One row for each width (m), in steps of a pixel.

        Temperatures and the wind are means over the leads' area. `cut_share` is the part of that
        area whose width is only a lower bound, since a gap or the scene's edge cuts the lead.
        """
        table = self._described(self._with_width)
        return table.set_axis(pd.Index(self._size * table.index, name="width"))

    def binned(self) -> pd.DataFrame:
        """Logarithmic bins from `narrowest` to `widest` (m), then the rest and the total."""
        pixels = self._with_width.index.to_numpy()
        bins = log_bins(pixels)
        ends = pd.Series(self._size * pixels).groupby(bins).agg(narrowest="min", widest="max")
        names = [" to ".join(dict.fromkeys(f"{m:,.0f}" for m in two)) + " m" for two in ends.values]
        rest = self._sums.loc[[POLYNYA, UNRESOLVED]].set_axis(list(WITHOUT_WIDTH))
        parts = [
            self._with_width.groupby(bins).agg(pd.Series.sum, skipna=False).set_axis(names),
            rest[(rest["area"] > 0) | (rest["power"].abs() > 0)].assign(length=np.nan),
            self._sums.sum(skipna=False).to_frame("total").T,
        ]
        table = self._described(pd.concat([part for part in parts if len(part)]))
        return table.join(ends.set_axis(names)).rename_axis("width_class")

    def temperatures(self) -> pd.DataFrame:
        """The leads' area (m2) in bins of 0.5 K, which are named by their middle.

        There is a column for the surface of each class, one for "all leads", and one for the "air"
        over them.
        """
        names = [*class_names(self._limits), *WITHOUT_WIDTH, "air"]
        middles = pd.Index(KELVINS + STEP / 2, name="temperature")
        table = pd.DataFrame(self._found.by_temperature.T, middles, names)
        table.insert(len(names) - 1, "all leads", table[names[:-1]].sum(axis=1))
        table = table.drop(columns=[name for name in WITHOUT_WIDTH if not table[name].any()])
        used = np.flatnonzero(table.any(axis=1))
        return table.iloc[used[0] : used[-1] + 1] if used.size else table.iloc[:0]

    def to_xarray(self) -> xr.Dataset:
        """`to_pandas`, with units and with the attributes of the scene."""
        ds = self.to_pandas().to_xarray()
        for name in ds.variables:
            ds[name].attrs["units"] = UNITS[str(name)]
        return as_product(
            ds, self._made, "heat_by_width", "Heat loss and temperature by lead width"
        )

    def plot(
        self, *, ax: "Axes | None" = None, label: str | None = None, title: str | None = None
    ) -> "Figure":
        """The heat and the temperature against width, and the spread of temperatures.

        On your own `ax`, only the heat is drawn. With a `label` each, several results can share it.
        """
        from deepsthf.plotting.width_heat import plot_heat

        return plot_heat(
            self.binned(), self.temperatures(), self._size, self._made, ax, label, title
        )

    def __repr__(self) -> str:
        return printable(self.binned(), PRINTED).to_string()

    def _repr_html_(self) -> str:
        return printable(self.binned(), PRINTED).to_html()


def heat_by_width(
    ds: xr.Dataset, pixel_size: float | None = None, widths: str = "mapped", limits: Limits = USUAL
) -> HeatByWidth:
    if widths == "estimated":
        raise InputError(
            "The network estimates three classes of width, and not each width. Take those from "
            "budget(), or pass widths='mapped' or widths='normal'."
        )
    check_choice("widths", widths, ("mapped", "normal"))
    flux = as_image(require(ds, "lead_heat_flux"))
    check_classes(ds, limits, widths, pixel_size)
    warn_if_resampled(ds)
    made, size = origin_of(ds), bin_size(ds, flux, pixel_size)
    if widths == "normal":
        ds = normal_width(ds, pixel_size)
    elif "lead_width" in ds:
        ds = with_checked_width(ds, size)
    else:
        ds = lead_width(ds, pixel_size)
    return HeatByWidth(width_sums(ds, size, limits, pixel_size), size, limits, made)
