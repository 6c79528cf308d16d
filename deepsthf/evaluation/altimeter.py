"""Lead maps against ICESat-2's leads (Hoffman et al. 2021, Table 4), and against chance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from deepsthf.analysis.to_grid import to_grid
from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, warn
from deepsthf.evaluation.near import within_reach
from deepsthf.geo.map_axes import axes_with_crs, axis_step, map_axes
from deepsthf.imagery.sensors import unet_sensors
from deepsthf.inputs.lookup import as_image, image_dims
from deepsthf.variables import CONFIRMATIONS

REACH = 1000.0  # m
_HALF_A_DAY = np.timedelta64(12, "h")
_COARSEST = 2000.0  # m, of cells in which 1 km still means something
_LEAST_FRACTION = 0.1  # of a cube's cell, to count as a lead of the sharpened map
_FEW = 100  # altimeter leads
# For chance, each lead is also moved 16 ways: beyond its own lead, but within the same kind of ice.
_BEARINGS = np.arange(16) * 137.5
_DISTANCES = np.linspace(5000, 20000, 16)  # m
_LEVELS = ("detected", "confirmed")


class LeadMap(NamedTuple):
    """Boolean images of one day, on a projected grid."""

    sensor: str
    seen: xr.DataArray
    detected: xr.DataArray
    confirmed: xr.DataArray | None = None


def score_altimeter(
    results: Sequence[xr.Dataset], leads: pd.DataFrame, progress: Progress
) -> dict[str, pd.DataFrame]:
    """The share of the altimeter's leads that were mapped, of those on ground seen that day."""
    days = [day for ds in results for day in _days(ds)]
    rows = []
    for number, day in enumerate(days):
        when = day["time"].values
        middle = when + _HALF_A_DAY if _is_cube(day) else when
        offset = leads["time"] - middle
        near = leads[(offset >= -_HALF_A_DAY) & (offset < _HALF_A_DAY)]
        if len(near):
            rows += [row | {"day": when.astype("M8[D]")} for row in _counts(day, near)]
        progress("Days", number + 1, len(days))
    counts = pd.DataFrame(rows)
    if not rows or not counts["altimeter_leads"].any():
        raise InputError(_why_none(days, leads, has_same_day=bool(rows)))
    whole = _shares(counts, ["sensor"])
    if (most := whole["altimeter_leads"].max()) < _FEW:
        warn(f"Only {most} altimeter leads lie on seen ice, so the shares are rough. Add tracks.")
    by_day = _shares(counts, ["sensor", "day"])
    return {"within 1 km": whole, "daily curves": by_day}


def _is_cube(ds: xr.Dataset) -> bool:
    return "lead_mask" not in ds


def _days(ds: xr.Dataset) -> list[xr.Dataset]:
    if not {"lead_mask", "detection_count", "lead_fraction"} & set(ds):
        raise InputError(
            f"{ds.attrs.get('source', 'A Dataset')} has no lead map. Give a cube of daily, a "
            "product of run, or a result of detect_leads() or super_resolve()."
        )
    if ds.attrs.get("deepsthf_product") in ("composite", "summary"):
        raise InputError("A composite has no single days to match tracks to. Give the daily cube.")
    if ds.attrs.get("deepsthf_product") == "filled":
        raise InputError("A filled cube is no map of what was seen. Give the daily cube.")
    if "time" not in ds.coords:
        raise InputError("The lead map has no time to match tracks to. Make it again with time=.")
    if "time" not in ds.dims:
        return [ds]
    return [ds.isel(time=step) for step in range(ds.sizes["time"])]


def _maps(ds: xr.Dataset) -> Iterator[LeadMap]:
    if not _is_cube(ds):
        yield _scene_map(ds)
        return
    for sensor in (*unet_sensors(), ""):
        prefix = f"{sensor}_" if sensor else ""
        if f"{prefix}detection_count" in ds:
            count, looks = ds[f"{prefix}detection_count"], ds[f"{prefix}overpass_count"]
            name = f"U-Net, {sensor.upper() or 'all sensors'}"
            yield LeadMap(name, looks > 0, count > 0, count >= CONFIRMATIONS)
    if "lead_fraction" in ds:
        fraction = ds["lead_fraction"]
        name = f"lead_fraction from {_LEAST_FRACTION}"
        yield LeadMap(name, fraction.notnull(), fraction >= _LEAST_FRACTION)


def _scene_map(ds: xr.Dataset) -> LeadMap:
    name = f"{ds.attrs.get('lead_method', 'lead_mask')}, {ds.attrs.get('sensor', 'scene').upper()}"
    telling = "lead_probability" if "lead_probability" in ds else "lead_mask"
    axes = axes_with_crs(ds, image_dims(ds["lead_mask"]))
    if axes is None or not axes[2].is_projected:
        ds = to_grid(ds.chunk(), variables=sorted({telling, "lead_mask"}))[0]
        telling = "seen_area"
    seen, detected = ds[telling].notnull(), ds["lead_mask"] > 0
    return LeadMap(name, seen, detected)


def _counts(day: xr.Dataset, leads: pd.DataFrame) -> Iterator[dict[str, object]]:
    latitude, longitude = _with_moved(leads["latitude"].to_numpy(), leads["longitude"].to_numpy())
    for found in _maps(day):
        images = [as_image(image) for image in found[1:] if image is not None]
        axes = map_axes(images[0].to_dataset(name="seen"), image_dims(images[0]))
        assert axes is not None
        if abs(axis_step(axes[1])) > _COARSEST:
            raise InputError(
                f"The cells are {abs(axis_step(axes[1])):.0f} m wide, too coarse to tell what is "
                "within 1 km. Make the cube with resolution=1000."
            )
        seen, *hits = within_reach(images, axes, latitude.ravel(), longitude.ravel(), REACH)
        seen = seen.reshape(latitude.shape)
        # A moved lead counts only if the lead itself does, so both are of the same places.
        counted = seen & seen[0]
        sums = {"altimeter_leads": counted.sum(1)}
        for level, hit in zip(_LEVELS, hits, strict=False):
            sums[level] = (hit.reshape(latitude.shape) & counted).sum(1)
        for move, row in enumerate(pd.DataFrame(sums).to_dict("records")):
            yield row | {"sensor": found.sensor, "move": move}


def _with_moved(latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(17, leads): the leads themselves, and then their moved copies."""
    ways = np.r_[0, _BEARINGS][:, None], np.r_[0, _DISTANCES][:, None]
    lons, lats, bearings, metres = np.array(np.broadcast_arrays(longitude, latitude, *ways))
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(lons, lats, bearings, metres)
    return north, east


def _shares(counts: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Leads come in clusters, so the noise is taken from the scatter among the moved copies."""
    sums = counts.groupby([*by, "move"], sort=False).sum(numeric_only=True, min_count=1)
    own, moved = sums.xs(0, level="move"), sums.drop(0, level="move")
    pooled = moved.groupby(by, sort=False).sum(min_count=1)
    table = own[["altimeter_leads"]].copy()
    for level in (level for level in _LEVELS if level in sums):
        table[level] = own[level] / own["altimeter_leads"]
        table[f"{level}_by_chance"] = pooled[level] / pooled["altimeter_leads"]
        table[f"{level}_noise"] = (moved[level] / moved["altimeter_leads"]).groupby(by).std()
    return table[table["altimeter_leads"] > 0]


def _why_none(days: list[xr.Dataset], leads: pd.DataFrame, has_same_day: bool) -> str:
    if leads.empty:
        return "The ATL10 files hold no lead. Give other tracks."
    if has_same_day:
        return "No altimeter lead lies on ice that was seen that day. Give tracks that cross it."

    def span(times: np.ndarray) -> str:
        return " to ".join(dict.fromkeys(str(t)[:10] for t in (times.min(), times.max())))

    mapped = span(np.array([day["time"].values for day in days])) if days else "no day"
    return (
        f"The lead maps are of {mapped}, and the tracks of {span(leads['time'].to_numpy())}. Give "
        "tracks of the same days."
    )
