"""The length of leads of each width, and its laws (Qu et al. 2019, Eqs. 4, 19 and 20)."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.images import FACTOR
from deepsthf.core.printing import Formats, printable
from deepsthf.errors import InputError, warn
from deepsthf.geo.pixel_area import cell_area, nominal_size
from deepsthf.inputs.lookup import as_image, image_dims, quality
from deepsthf.leads.width.along_axes import lead_width
from deepsthf.leads.width.laws import (
    POWER,
    Law,
    fit_laws,
    holds,
    log_bins,
    longest_stretch,
    r_squared,
)
from deepsthf.leads.width.stored import with_checked_width
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import SHARPENED, Flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDEST = 4096  # pixels; wider leads count as this
_LANDSAT_MEASURES = 100.0  # m: on its 30 m grid, narrower widths come from the resampling
_PRINTED: Formats = {
    "exponent": ("exponent", "{:.2f}".format),
    "exponent_error": ("±", "{:.2f}".format),
    "scale": ("scale (km)", lambda x: f"{x / 1e3:.3g}"),
    "r_squared": ("R2", "{:.2f}".format),
    "holds_from": ("holds from (km)", lambda x: f"{x / 1e3:.3g}"),
    "holds_to": ("to (km)", lambda x: f"{x / 1e3:.3g}"),
    "worst_factor": ("at worst off by", lambda x: f"x {x:,.1f}" if x < 1e6 else "over a million"),
}


class WidthDistribution:
    """Lead length against width, with a power law and its rivals fitted to it.

    Nothing is computed until a value is asked for. Truncated widths are left out.
    """

    def __init__(
        self, sums: Any, size: float, limits: tuple[float | None, float | None], made: xr.Dataset
    ) -> None:
        """`sums` are the area of truncated leads, and then the length for each number of pixels."""
        self._lazy_sums, self._size, self._limits, self._made = sums, size, limits, made

    @cached_property
    def _sums(self) -> np.ndarray:
        return np.asarray(self._lazy_sums)

    @cached_property
    def _lengths(self) -> pd.Series:
        lengths = np.trim_zeros(self._sums[1:], "b")
        widths = pd.Index(self._size * np.arange(1, lengths.size + 1), name="width")
        return pd.Series(lengths, widths, name="lead_length")

    @property
    def _in_fit(self) -> pd.Series:
        low, high = self._limits
        return self._lengths.loc[1.5 * self._size if low is None else low : high]

    @cached_property
    def _laws(self) -> dict[str, Law]:
        return fit_laws(self._in_fit.index.to_numpy(), self._in_fit.to_numpy())

    @property
    def _fitted(self) -> pd.DataFrame:
        lengths = {name: law.lengths for name, law in self._laws.items()}
        return pd.DataFrame(lengths, self._in_fit.index)

    @property
    def exponent(self) -> float:
        """The power law's, by maximum likelihood. NaN if fewer than three widths occur."""
        return self._laws[POWER].exponent

    @property
    def exponent_error(self) -> float:
        """One standard error."""
        return self._laws[POWER].exponent_error

    @property
    def mean_width(self) -> float:
        """The leads' area over their length (m), which is the lambda of Qu's Eq. 19."""
        length = self._lengths.sum()
        return float(self._lengths @ self._lengths.index.to_numpy() / length) if length else np.nan

    def to_pandas(self) -> pd.DataFrame:
        """`lead_length` and the power law's `fitted_length` (m) for each width (m)."""
        return self._lengths.to_frame().assign(fitted_length=self._fitted[POWER])

    def binned(self) -> pd.DataFrame:
        """`lead_length` and each law's length (m) in logarithmic bins, `narrowest` to `widest`."""
        table = self._lengths.to_frame().join(self._fitted).reset_index()
        is_fitted = table["width"].isin(self._in_fit.index)
        bins = log_bins(np.arange(1, len(table) + 1))
        # A bin ends where the fit does, so that each law is compared with its own widths.
        begins = (np.diff(bins, prepend=0) > 0) | (is_fitted != is_fitted.shift())
        groups = table.groupby(begins.to_numpy().cumsum())
        ends = groups["width"].agg(narrowest="min", widest="max")
        return ends.join(groups.sum(min_count=1).drop(columns="width")).reset_index(drop=True)

    def laws(self) -> pd.DataFrame:
        """Each law's `exponent` and `scale` (m), and how well it fits.

        From `holds_from` to `holds_to` (m) it gives every bin's length to within a factor of two.
        `worst_factor` is for the bin with leads in which it is furthest off. `r_squared` is of the
        logarithms of single widths, as in Qu's Fig. 10.
        """
        bins, rows = self.binned(), {}
        for name, law in self._laws.items():
            ratio = bins["lead_length"] / bins[name]
            good = bins.iloc[longest_stretch(holds(ratio.to_numpy()))]
            rows[name] = {
                "exponent": law.exponent,
                "exponent_error": law.exponent_error,
                "scale": law.scale,
                "r_squared": r_squared(self._in_fit.to_numpy(), law.lengths),
                "holds_from": good["narrowest"].min(),
                "holds_to": good["widest"].max(),
                "worst_factor": np.maximum(ratio, 1 / ratio)[ratio > 0].max(),
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("law")

    def plot(
        self, ax: "Axes | None" = None, *, label: str | None = None, title: str | None = None
    ) -> "Axes":
        """The log-log plot, over a panel that shows how far each law is off.

        On your own `ax` that panel is left out. With a `label` each, several results can share it.
        """
        from deepsthf.plotting.widths import plot_widths

        return plot_widths(self.binned(), self.laws(), self._size, self._made, ax, label, title)

    def _printable(self) -> tuple[str, pd.DataFrame, str]:
        length, cut_area = self._lengths.sum(), self._sums[0]
        fit = f"{self.exponent:.2f} ± {self.exponent_error:.2f}"
        notes = [f"The mean width is {self.mean_width:,.0f} m."] if length else []
        if cut_area:
            share = cut_area / (cut_area + np.nan_to_num(length * self.mean_width))
            notes.append(f"{share:.0%} of the leads' area is left out: a gap or the edge cuts it.")
        heading = f"{length / 1e3:,.1f} km of leads; width exponent {fit}"
        return heading, printable(self.laws(), _PRINTED), " ".join(notes)

    def __repr__(self) -> str:
        heading, table, notes = self._printable()
        return "\n".join([heading, table.to_string(), notes]).strip()

    def _repr_html_(self) -> str:
        heading, table, notes = self._printable()
        return f"<p>{heading}</p>{table.to_html()}<p>{notes}</p>"


def bin_size(ds: xr.Dataset, image: xr.DataArray, pixel_size: float | None) -> float:
    """The step (m) from one width to the next, which is a pixel."""
    size = pixel_size or nominal_size(ds, image_dims(image))
    if size is None:
        raise InputError("The width bins need a typical pixel size. Pass pixel_size= in metres.")
    return size


def whole_pixels(width: Any, size: float) -> Any:
    return (width / size).round().clip(1, WIDEST)


def _is_sharpened(ds: xr.Dataset) -> bool:
    # Products of the first release say so only by their method.
    return SHARPENED in ds.attrs or ds.attrs.get("lead_method") in ("deep", "paper", "cubic")


def width_distribution(
    ds: xr.Dataset,
    min_width: float | None = None,
    max_width: float | None = None,
    pixel_size: float | None = None,
) -> WidthDistribution:
    is_stored = "lead_width" in ds
    ds = ds if is_stored else lead_width(ds, pixel_size)
    size = bin_size(ds, as_image(ds["lead_width"]), pixel_size)
    ds = with_checked_width(ds, size) if is_stored else ds
    width = as_image(ds["lead_width"])
    dims, lazy = image_dims(width), is_lazy(width.data)
    area = cell_area(ds, dims, lazy, pixel_size)
    if None not in (min_width, max_width) and min_width >= max_width:  # type: ignore[operator]
        raise InputError(f"min_width is {min_width:g} m, and max_width no more. Swap them.")
    if _is_sharpened(ds):
        warn(
            "A sharpened mask lacks most narrow leads and smooths the rest, so the exponent is "
            "biased: it has read 0.1 to 0.6 too high. Fit a mask measured at 100 m, or take "
            "the lengths by class from a budget with widths='estimated'."
        )
        min_width = (FACTOR - 0.5) * size if min_width is None else min_width
    elif min_width is None and "landsat_pixel_size" in ds.attrs:
        min_width = 1.5 * max(size, _LANDSAT_MEASURES)
    is_cut = (width > 0) & ((quality(ds) & int(Flag.WIDTH_TRUNCATED)) != 0)
    width = as_image(width.where((width > 0) & ~is_cut))
    lengths = as_image((area / width).where(~is_cut, area)).fillna(0).astype(np.float64).data
    pixels = whole_pixels(width, size).fillna(0).astype(np.intp).data
    if is_lazy(lengths):
        import dask.array as da

        pixels = da.asarray(pixels).rechunk(lengths.chunks)
        totals = da.histogram(pixels, np.arange(WIDEST + 2) - 0.5, weights=lengths)[0]
    else:
        totals = np.bincount(pixels.ravel(), lengths.ravel())
    made = xr.Dataset(coords={"time": ds["time"].variable} if "time" in ds.coords else {})
    return WidthDistribution(totals, size, (min_width, max_width), made.assign_attrs(ds.attrs))
