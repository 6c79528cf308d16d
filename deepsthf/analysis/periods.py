"""A cube's days, grouped into days, months, winters or one whole."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from deepsthf.errors import InputError, check_choice, warn
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import map_axes, unproject
from deepsthf.inputs.lookup import add_results, mapping_names
from deepsthf.inputs.stale import without_totals
from deepsthf.inputs.times import DAY
from deepsthf.products.check_totals import is_resampled
from deepsthf.products.conventions import BOUNDS, product_attributes
from deepsthf.products.cube.true_days import check_days
from deepsthf.tiling.tiles import like_image
from deepsthf.variables import FILLED_AREA, names_where

PERIODS = ("day", "month", "winter", "all")
_MONTH = np.timedelta64(1, "M")
_WINTER_MONTHS = 6
_FIRST_MONTH = {"north": 11, "south": 5}  # November to April, and May to October
_NEEDED = ("seen_area", "lead_fraction", "lead_heat_flux")
_NEEDED_IF_FILLED = (FILLED_AREA, "seen_fraction", "lead_fraction", "lead_net_heat_flux")


@dataclass(frozen=True)
class Period:
    start: np.datetime64
    end: np.datetime64  # the day after its last
    steps: np.ndarray  # along the cube's time
    days: int  # of the calendar, between the cube's first day and its last

    @property
    def length(self) -> int:
        """All of its days."""
        return int((self.end - self.start) / DAY)


def is_filled(ds: xr.Dataset) -> bool:
    """Whether the data come from `fill`, as a cube or as its summary or composite."""
    return FILLED_AREA in ds or "fill_max_gap" in ds.attrs


def as_cube(ds: xr.Dataset, method: str) -> xr.Dataset:
    """A cube with a time axis, in order."""
    check_days(ds, method)
    kind, needed = ("filled", _NEEDED_IF_FILLED) if is_filled(ds) else ("daily", _NEEDED)
    is_daily = ds.attrs.get("deepsthf_product", kind) == kind and "time" in ds.coords
    if not is_daily or any(name not in ds for name in needed):
        raise InputError(
            f"{method} needs a {kind} cube, with its time, {', '.join(needed)}. Make one with "
            "daily, and open it with open_scene."
        )
    if is_resampled(ds):
        joint = "and then" if method == "fill" else "or"  # to_grid drops what fill needs
        raise InputError(
            f"The cube was resampled, so its seen areas no longer hold. Call {method} first, "
            f"{joint} make the coarser grid with to_grid."
        )
    ds = ds.set_coords(mapping_names(ds))  # plain xarray opens a file's CRS as a variable
    ds = ds if "time" in ds.dims else ds.expand_dims("time")
    days = ds["time"].values.astype("M8[D]")
    if not days.size or np.unique(days).size < days.size:
        raise InputError(
            "The cube has no day with an overpass, or one of them twice. Check what made it."
        )
    ds = ds if (np.diff(days).astype(int) > 0).all() else ds.sortby("time")
    return ds.transpose("time", *DIMS, ..., missing_dims="ignore")


def layers_of(cube: xr.Dataset, method: str, taken: Collection[str] = ()) -> dict[str, Any]:
    """The data of the layers that are averaged, the user's own too. `taken` names are not free."""
    images = [name for name, array in cube.data_vars.items() if {*DIMS} & {*array.dims}]
    found, like = {}, cube["lead_fraction"] if is_filled(cube) else cube["seen_area"]
    for name in names_where(lambda entry: entry.is_averaged and not entry.for_filling, images):
        array = cube[name]
        if name in taken or array.dtype.kind not in "fiub" or not {*array.dims} <= {*like.dims}:
            warn(
                f"{method} leaves out {name}. It averages numbers on time, y and x, under a name "
                "that its own results do not have."
            )
        else:
            found[name] = array.data if array.dims == like.dims else like_image(like, array)
    return found


def was_seen(day: Mapping[str, np.ndarray]) -> np.ndarray:
    """The cells that have a flux. A user's own mask may have blanked only some of the layers."""
    return (day["seen_area"] > 0) & np.isfinite(day["lead_fraction"] + day["lead_heat_flux"])


def periods_of(cube: xr.Dataset, by: str) -> list[Period]:
    """Every period from the cube's first day to its last, also those in which it has none."""
    check_choice("period", by, PERIODS)
    days = cube["time"].values.astype("M8[D]")
    first, after = days[0], days[-1] + DAY
    if by == "all":
        bounds = [(first, after)]
    elif by == "winter":
        bounds = _winters(days, _hemisphere(cube))
    else:
        step = DAY if by == "day" else _MONTH
        unit = "M8[D]" if by == "day" else "M8[M]"
        starts = np.arange(first.astype(unit), days[-1].astype(unit) + step, step)
        bounds = [(start.astype("M8[D]"), (start + step).astype("M8[D]")) for start in starts]
    return [
        Period(
            start,
            end,
            np.flatnonzero((days >= start) & (days < end)),
            int((min(end, after) - max(start, first)).astype(int)),
        )
        for start, end in bounds
    ]


def _hemisphere(cube: xr.Dataset) -> str:
    grid = map_axes(cube, DIMS)
    if grid is None or grid[2] is None:
        raise InputError("The cube has lost its x, y or CRS. Open it again.")
    y, x, crs = grid
    latitude, _ = unproject(crs, x[[x.size // 2]], y[[y.size // 2]])
    return "south" if latitude.item() < 0 else "north"


def _winters(days: np.ndarray, hemisphere: str) -> list[tuple[Any, Any]]:
    months = days.astype("M8[M]")
    into_winter = (months.astype(int) + 1 - _FIRST_MONTH[hemisphere]) % 12
    is_winter = into_winter < _WINTER_MONTHS
    span = "November to April" if hemisphere == "north" else "May to October"
    if not is_winter.any():
        raise InputError(f"The cube has no day of winter, which is {span}. Choose by='month'.")
    if not is_winter.all():
        warn(f"Winter is {span}, so {np.sum(~is_winter)} of the cube's days are left out.")
    starts = (months - into_winter * _MONTH)[is_winter]
    return [
        (start.astype("M8[D]"), (start + _WINTER_MONTHS * _MONTH).astype("M8[D]"))
        for start in np.arange(starts[0], starts[-1] + _MONTH, 12 * _MONTH)
    ]


def over_periods(periods: list[Period], cube: xr.Dataset, kind: str, by: str) -> xr.Dataset:
    """An empty result: each period's start and bounds, and how the cube was made."""
    bounds = np.array([(period.start, period.end) for period in periods]).astype("M8[ns]")
    listed = ("overpasses", "skipped_overpasses")
    attrs = {key: value for key, value in without_totals(cube).attrs.items() if key not in listed}
    attrs = product_attributes(kind, f"Heat flux through sea-ice leads: {kind} by {by}", attrs)
    days = cube["time"].values.astype("M8[D]")
    attrs |= {"period": by, "time_coverage_start": str(days[0]), "time_coverage_end": str(days[-1])}
    return xr.Dataset(
        coords={"time": bounds[:, 0], BOUNDS: (("time", "bounds"), bounds)}, attrs=attrs
    )


def as_summary(
    empty: xr.Dataset,
    tables: Sequence[da.Array],
    regions: Sequence[str],
    columns: Mapping[str, Any],
) -> xr.Dataset:
    """A result of `over_periods`, filled from each region's table of periods by columns.

    `columns` has the attributes of each column, in the tables' order.
    """
    stack = da.stack(tables)
    out = add_results(empty, "summarize", {})
    out = out.assign_coords(region=("region", regions, {"long_name": "region"}))
    for column, (name, attrs) in enumerate(columns.items()):
        out[name] = (("region", "time"), stack[..., column], attrs)
    return out
