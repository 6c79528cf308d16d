"""Scores of the 10x methods against a 100 m scene (Yin et al. 2021, Tables 1 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.images import FACTOR
from deepsthf.evaluation.outcomes import METHOD, outcome, outcome_maps
from deepsthf.flux.budget.table import budget
from deepsthf.flux.budget.width_classes import CLASSES
from deepsthf.flux.model import FluxModel
from deepsthf.flux.turbulent import turbulent_flux
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import cell_area
from deepsthf.inputs.lookup import require
from deepsthf.leads.detect import without_leads
from deepsthf.leads.rule import Rule
from deepsthf.leads.width.along_axes import lead_width
from deepsthf.simulation.sensor import NADIR, Cells, modis_footprint
from deepsthf.subpixel.sharpener import Sharpener
from deepsthf.subpixel.super_resolve import super_resolve
from deepsthf.training.references import Reference
from deepsthf.training.skill import Contingency
from deepsthf.variables import attributes, record

WIDTHS = {"up to 0.5 km": 500.5, "0.5-1 km": 1000.5, "1-5 km": 5000.5, "over 5 km": np.inf}
_PROBABILITIES = np.array([0, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0001])
_MAP_COLUMNS = ["overall_accuracy", "omission", "commission_yin", "commission_qu", "miou"]
_POINTS = 5000  # of each scene and method, at most
_PICTURED = ["surface_temperature", "lead_heat_flux"]


def _rmse(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean((a - b) ** 2, dtype=np.float64))) if a.size else np.nan


def _r2(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1] ** 2) if a.size > 1 and np.ptp(a) and np.ptp(b) else np.nan


def _truth(fine: xr.Dataset, found: Reference, rule: Rule, model: FluxModel) -> xr.Dataset:
    """The reference's flux and widths, under the weather and on the grid of a result."""
    covered = tuple(slice(n) for n in fine["lead_mask"].shape)
    given = {
        "surface_temperature": (DIMS, found.temperature[covered]),
        "lead_mask": (DIMS, found.leads(rule)[covered]),
    }
    return lead_width(turbulent_flux(without_leads(fine).assign(given), model))


def _pictures(sharpener: Sharpener, fine: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """One method's maps, and their errors against the reference under its own rule."""
    seen = np.isfinite(fine["lead_heat_flux"].values + truth["lead_heat_flux"].values)
    own = outcome(fine["lead_mask"].values, truth["lead_mask"].values, seen)
    axes = {name: fine[name].variable for name in (*DIMS, "spatial_ref") if name in fine.coords}
    maps = outcome_maps({sharpener.method: own}, xr.Dataset(coords=axes))
    for name in _PICTURED:
        values = np.where(seen, fine[name].values, np.nan)[None]
        units = {"units": record(name).units}
        maps[name] = maps["outcome"].dims, values, attributes(name)
        maps[f"{name}_error"] = maps["outcome"].dims, values - truth[name].values, units
    maps = maps.assign_coords(threshold=(METHOD, [str(sharpener.rule)]))
    return maps.assign_attrs(pixel_size=100.0)


@dataclass
class Scores:
    """Gathers scenes one at a time, and keeps only the first one's images."""

    rules: dict[str, str] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    widths: list[dict[str, Any]] = field(default_factory=list)
    lengths: list[dict[str, Any]] = field(default_factory=list)
    reliability: list[pd.DataFrame] = field(default_factory=list)
    points: list[pd.DataFrame] = field(default_factory=list)
    maps: dict[str, xr.Dataset] = field(default_factory=dict)

    def add(
        self,
        found: Reference,
        coarse: xr.Dataset,
        sharpeners: Sequence[Sharpener],
        model: FluxModel,
        cells: Cells = NADIR,
    ) -> None:
        """`coarse` has its weather, and pixels of `cells`. Each method is held to its own rule."""
        truths: dict[Rule, xr.Dataset] = {}
        is_first, pictures = not self.rows, []
        for sharpener in sharpeners:
            method, rule = sharpener.method, sharpener.rule
            result = turbulent_flux(super_resolve(coarse, sharpener), model)
            fine = on_reference_grid(result, cells)
            if rule not in truths:
                truths[rule] = _truth(fine, found, rule, model)
            truth, self.rules[method] = truths[rule], str(rule)
            self._score(found.name, sharpener, fine, truth)
            self._score_lengths(found.name, sharpener, result if cells != NADIR else fine, truth)
            if is_first:
                pictures.append(_pictures(sharpener, fine, truth))
        if is_first:
            self.maps[found.name] = xr.concat(pictures, METHOD, coords="different", compat="equals")

    def _score(self, scene: str, sharpener: Sharpener, fine: xr.Dataset, truth: xr.Dataset) -> None:
        method = sharpener.method
        seen = np.isfinite(fine["lead_heat_flux"].values + truth["lead_heat_flux"].values)
        area = np.broadcast_to(cell_area(fine, DIMS, lazy=False).values, seen.shape)
        area = area[seen].astype(np.float64)
        (t, true_t), (flux, true_flux), (mask, true_mask) = (
            [require(ds, name).values[seen] for ds in (fine, truth)]
            for name in ("surface_temperature", "lead_heat_flux", "lead_mask")
        )
        either, power, true_power = (mask | true_mask) > 0, area @ flux, area @ true_flux
        self.rows.append(
            {
                "method": method,
                "scene": scene,
                **Contingency.of(mask, true_mask).yin(),
                "temperature_rmse": _rmse(t, true_t),
                "temperature_r2": _r2(t[either], true_t[either]),
                "flux_rmse": _rmse(flux[either], true_flux[either]),
                "flux_r2": _r2(flux[either], true_flux[either]),
                "reference_power": true_power,
                "power": power,
                "total_error": power / (true_power or np.nan) - 1,
            }
        )
        # Yin's scatter plots show the pixels that either calls lead.
        points = np.flatnonzero(either)[:: int(either.sum()) // _POINTS + 1]
        columns = {
            "temperature": t,
            "true_temperature": true_t,
            "flux": flux,
            "true_flux": true_flux,
        }
        sample = pd.DataFrame({name: values[points] for name, values in columns.items()})
        self.points.append(sample.assign(method=method))
        group = np.digitize(truth["lead_width"].values[seen], list(WIDTHS.values()))
        for index, label in enumerate(WIDTHS):
            lead = (group == index) & (true_mask > 0)
            sums = {
                "pixels": lead.sum(),
                "missed": (mask[lead] == 0).sum(),
                "power": area[lead] @ flux[lead],
                "reference_power": area[lead] @ true_flux[lead],
                "squares": np.sum((t[lead] - true_t[lead]) ** 2, dtype=np.float64),
            }
            self.widths.append({"method": method, "width": label, **sums})
        if sharpener.chosen.weights:  # only a network gives probabilities between 0 and 1
            self._score_probability(method, fine["lead_probability"].values[seen], true_mask)

    def _score_probability(self, method: str, p: np.ndarray, lead: np.ndarray) -> None:
        bins = np.digitize(p, _PROBABILITIES) - 1
        columns = {"pixels": None, "predicted": p, "observed": lead, "squares": (p - lead) ** 2}
        counts = {
            key: np.bincount(bins, values, _PROBABILITIES.size - 1)
            for key, values in columns.items()
        }
        table = pd.DataFrame(counts).assign(method=method, probability=_PROBABILITIES[:-1])
        self.reliability.append(table)

    def _score_lengths(
        self, scene: str, sharpener: Sharpener, fine: xr.Dataset, truth: xr.Dataset
    ) -> None:
        if fine["lead_mask"].shape == truth["lead_mask"].shape:  # a real pair overlaps in part
            both = fine["lead_heat_flux"].notnull() & truth["lead_heat_flux"].notnull().data
            fine, truth = (
                ds.assign(lead_heat_flux=ds["lead_heat_flux"].where(both.data))
                for ds in (fine, truth)
            )
        true = budget(truth)
        for widths in ("mapped", "estimated") if sharpener.is_local_network else ("mapped",):
            found = budget(fine, widths=widths)
            narrow, true_narrow = (each["power_share"][CLASSES[0]] for each in (found, true))
            length, true_length = (each["length"]["total"] for each in (found, true))
            errors = {
                "length_error": length / (true_length or np.nan) - 1,
                "narrow_share_error": narrow - true_narrow,
            }
            labels = {"method": sharpener.method, "widths": widths, "scene": scene}
            self.lengths.append(labels | errors)

    def tables(self) -> dict[str, pd.DataFrame]:
        scenes = pd.DataFrame(self.rows).set_index(["method", "scene"])
        mean = scenes.groupby("method", sort=False).mean()
        mean = mean.rename(columns={"total_error": "total_bias"})
        mean["absolute_total_error"] = scenes["total_error"].abs().groupby("method").mean()
        if "cubic" in mean.index:
            shares = scenes["temperature_rmse"] / scenes.loc["cubic", "temperature_rmse"]
            mean.insert(len(_MAP_COLUMNS) + 1, "rmse_over_cubic", shares.groupby("method").mean())
        sums = pd.DataFrame(self.widths).groupby(["method", "width"], sort=False).sum()
        by_width = {
            "omission": sums["missed"] / sums["pixels"],
            "temperature_rmse": (sums["squares"] / sums["pixels"]) ** 0.5,
            "reference_power": sums["reference_power"],
            "power_found": sums["power"] / sums["reference_power"],
        }
        lengths = pd.DataFrame(self.lengths).set_index(["method", "widths", "scene"])
        by_scene = ["miou", "temperature_rmse", "reference_power", "power", "total_error"]
        return {
            "lead rule": pd.DataFrame({"threshold": self.rules}).rename_axis("method"),
            "lead map": mean[_MAP_COLUMNS],
            "temperature and flux": mean.drop(columns=_MAP_COLUMNS),
            "by scene": scenes[by_scene],
            "by width": pd.DataFrame(by_width),
            "lengths": lengths.abs().groupby(["method", "widths"], sort=False).mean(),
            **self._calibration(),
            "lead points": pd.concat(self.points).set_index("method"),
        }

    def _calibration(self) -> dict[str, pd.DataFrame]:
        if not self.reliability:
            return {}
        sums = pd.concat(self.reliability).groupby(["method", "probability"], sort=False).sum()
        gap = (sums["predicted"] - sums["observed"]).abs()
        whole = sums.assign(gap=gap).groupby("method", sort=False).sum()
        summary = {
            "brier_score": whole["squares"] / whole["pixels"],
            "calibration_error": whole["gap"] / whole["pixels"],
            "area_ratio": whole["predicted"] / whole["observed"],
        }
        bins = sums[["predicted", "observed"]].div(sums["pixels"], axis=0)
        return {
            "calibration": pd.DataFrame(summary),
            "reliability": bins.assign(pixels=sums["pixels"]),
        }


def footprint_at(zenith: float) -> Cells:
    """A MODIS pixel, in whole cells."""
    height, width = modis_footprint(zenith)
    return round(height), round(width)


def with_pixels(coarse: xr.Dataset, temperature: np.ndarray, cells: Cells) -> xr.Dataset:
    """A 1 km scene's weather, under a simulated MODIS image whose pixels are `cells` large."""
    if cells != NADIR:
        coarse = coarse.drop_vars(["latitude", "longitude", "cell_area"], errors="ignore")
        for dim, count, size in zip(DIMS, temperature.shape, cells, strict=True):
            middle = (np.arange(count) + 0.5) * size / FACTOR  # in 1 km pixels from the edge
            if dim in coarse.coords:
                axis = coarse[dim].values
                along = (dim, axis[0] + (middle - 0.5) * (axis[1] - axis[0]), coarse[dim].attrs)
            else:
                along = (dim, 1000 * middle, {"units": "m"})
            coarse = coarse.isel({dim: middle.astype(int)}).assign_coords({dim: along})
    image = DIMS, temperature, {"units": "K"}
    return coarse.assign(surface_temperature=image).assign_attrs(sensor="modis")


def on_reference_grid(fine: xr.Dataset, cells: Cells) -> xr.Dataset:
    """Each of the reference's cells takes the subpixel that holds its middle."""
    if cells == NADIR:
        return fine
    index = {
        dim: ((np.arange(fine.sizes[dim] // FACTOR * size) + 0.5) * FACTOR / size).astype(int)
        for dim, size in zip(DIMS, cells, strict=True)
    }
    area = float(fine["cell_area"].mean()) * FACTOR**2 / (cells[0] * cells[1])
    bare = fine.drop_vars([*fine.coords, "cell_area"]).isel(index)
    return bare.assign(cell_area=area).assign_attrs(pixel_size=100.0)
