"""Scores of lead maps against a mask from an optical image, which has no temperature.

Yin et al. (2021, Table 5) bring the mask to the map's cells. Qu et al. (2019, Table A1) bring the
map to the mask's pixels. Both follow from the share of each cell that the mask gives each class.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, warn
from deepsthf.evaluation.lead_maps import LeadMaps, Mapper
from deepsthf.evaluation.outcomes import MOST_MAPS, outcome, outcome_maps
from deepsthf.evaluation.report import Report
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import cell_area, nominal_size
from deepsthf.geo.scan_geometry import steps
from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.simulation.labelled import UNLABELLED
from deepsthf.training.lead_masks import LeadMask, by_majority, open_mask, scan_of
from deepsthf.training.skill import Contingency, sum_by_key
from deepsthf.variables import attributes

_MOST_CLASSES = 12
_LONGEST_PICTURE = 2000  # cells along a side
_NOTE = (
    "An optical mask shows dark water and thin ice, and a thermal map shows warm ones, so some "
    "disagreement is in what a lead is. Drift between the two images is not corrected."
)


def _classes(mask: LeadMask, lead_values: Sequence[int]) -> tuple[list[int], np.ndarray]:
    """The values in the mask, and whether each is a lead."""
    name, values = mask.path.name, [int(v) for v in np.sort(pd.unique(mask.classes.ravel()))]
    values = [value for value in values if value != UNLABELLED]
    if mask.axes is None:
        raise InputError(f"{name} has no CRS, so it cannot be laid on an image. Give it one.")
    if mask.has_fractions or len(values) > _MOST_CLASSES:
        raise InputError(
            f"{name} holds an image or shares, not classes. Make a mask of it, with 1 on leads and "
            "0 on ice."
        )
    if not lead_values and len(set(values) - {0}) > 1:
        raise InputError(
            f"{name} holds the values {', '.join(map(str, values))}. Say which are leads with "
            "lead_values=, and set cloud and land to the file's fill value."
        )
    is_lead = np.isin(values, lead_values) if lead_values else np.array(values) > 0
    if not values or is_lead.all():
        raise InputError(f"{name} labels no ice. Give ice a value, such as 0, that is not a fill.")
    if not is_lead.any():
        warn(f"{name} has no lead: it holds only the values {', '.join(map(str, values))}.")
    return values, is_lead


@dataclass(frozen=True)
class _Overlay:
    """One image's lead maps, under a mask."""

    maps: LeadMaps
    place: np.ndarray  # the mask's row and column at each cell
    shares: np.ndarray  # of each cell, for each of the mask's values
    truth: np.ndarray  # by the majority, and UNLABELLED also where a method saw nothing

    @classmethod
    def of(
        cls, maps: LeadMaps, mask: LeadMask, values: list[int], is_lead: np.ndarray
    ) -> "_Overlay":
        place = mask.place(maps.first)
        assert place is not None
        shares = mask.shares(place, scan_of(maps.first), values)
        truth = by_majority(shares[is_lead].sum(0), shares.sum(0))
        return cls(maps, place, shares, np.where(maps.seen, truth, UNLABELLED))

    @property
    def scored(self) -> np.ndarray:
        return self.truth != UNLABELLED

    def found(self, method: str) -> np.ndarray:
        return self.maps.by_method[method]["lead_mask"].values > 0

    def areas(self, method: str) -> dict[str, np.ndarray]:
        """For each of the mask's values, the area (m2) that the method maps as lead and as ice."""
        ds, scored = self.maps.by_method[method], self.scored
        area = np.broadcast_to(cell_area(ds, DIMS, lazy=False).values, scored.shape)[scored]
        areas, found = self.shares[:, scored] * area.astype(np.float64), self.found(method)[scored]
        chance = ds["lead_probability"].values[scored] if "lead_probability" in ds else found
        return {"as_lead": areas @ found, "as_ice": areas @ ~found, "expected": areas @ chance}


def _overlays(mask: LeadMask, mapper: Mapper, *classes: Any) -> Iterator[_Overlay]:
    """For each kind of input, the nearest in time that sees any of the mask."""
    for candidates in mapper.near(mask):
        laid = (_Overlay.of(maps, mask, *classes) for maps in candidates)
        seeing = (one for one in laid if one.scored.any())
        if overlay := next(seeing, None):
            if np.isnan(overlay.maps.minutes) and (other := next(seeing, None)):
                raise InputError(
                    f"Both {overlay.maps.name} and {other.maps.name} see {mask.path.name}, and no "
                    "time of day tells which goes with it. Give one of them, or put the mask's "
                    "time in its name, as in leads_20200404T1030.tif."
                )
            overlay.maps.check_time(mask)
            yield overlay


def _side_by_side(mask: LeadMask, overlays: Sequence[_Overlay]) -> xr.Dataset:
    """Every method's outcomes on the mask's grid, thinned to about the finest map's cells."""
    sizes = [np.hypot(*steps(one.place, scan_of(one.maps.first))[1]) for one in overlays]
    finest = min(np.nanmedian(size[one.scored]) for size, one in zip(sizes, overlays, strict=True))
    stride = max(round(finest), -(-max(mask.classes.shape) // _LONGEST_PICTURE))
    thinned = slice(stride // 2, None, stride)
    points = np.stack(
        np.meshgrid(*(np.arange(n)[thinned] for n in mask.classes.shape), indexing="ij"), -1
    )
    outcomes = {}
    image: dict[str, Any] = {}
    for one, size in zip(overlays, sizes, strict=True):
        # Cells that were not scored are in the tree too, so that gaps stay gaps.
        known = np.isfinite(one.place).all(0)
        tree = KDTree(one.place[:, known].T, balanced_tree=False)
        nearest = tree.query(points, distance_upper_bound=0.75 * np.nanmax(size[one.scored]))[1]
        for method in one.maps.by_method:
            own = outcome(one.found(method), one.truth, one.scored)
            outcomes[method] = np.append(own[known], np.uint8(0))[nearest]
        if not image and one.maps.temperature is not None:
            kelvin = np.append(one.maps.temperature[known], np.float32(np.nan))[nearest]
            image = {"surface_temperature": (DIMS, kelvin, attributes("surface_temperature"))}
    return outcome_maps(outcomes, mask.grid.isel(y=thinned, x=thinned)).assign(image)


@dataclass
class _Scores:
    """Gathers masks one at a time."""

    pairs: list[dict[str, object]] = field(default_factory=list)
    on_cells: dict[tuple[str, str], Contingency] = field(default_factory=dict)
    areas: list[pd.DataFrame] = field(default_factory=list)
    maps: dict[str, xr.Dataset] = field(default_factory=dict)
    simulated: bool = False

    def add(self, name: str, mask: LeadMask, lead_values: Sequence[int], mapper: Mapper) -> None:
        values, is_lead = _classes(mask, lead_values)
        overlays = list(_overlays(mask, mapper, values, is_lead))
        if not overlays:
            warn(f"No image or map within a day of {mask.path.name} sees it, so it is left out.")
        elif len(self.maps) < MOST_MAPS:
            self.maps[name] = _side_by_side(mask, overlays)
        for one in overlays:
            self.simulated |= is_simulated(one.maps.first.attrs)
            for method, ds in one.maps.by_method.items():
                found, truth = one.found(method)[one.scored], one.truth[one.scored]
                self.on_cells[method, name] = Contingency.of(found, truth)
                labels = {"method": method, "value": values, "is_lead": is_lead}
                self.areas.append(pd.DataFrame(one.areas(method) | labels))
                pair = {
                    "image": one.maps.name,
                    "minutes_apart": one.maps.minutes,
                    "threshold": ds.attrs.get("lead_rule", ""),
                    "cell_size": nominal_size(ds, DIMS),
                }
                self.pairs.append({"mask": name, "method": method} | pair)

    def tables(self) -> dict[str, pd.DataFrame]:
        pooled = sum_by_key({method: table} for (method, _), table in self.on_cells.items())
        areas = pd.concat(self.areas)
        by_value = areas.groupby(["method", "value"], sort=False)[["as_lead", "as_ice"]].sum()
        by_area = {method: _by_area(rows) for method, rows in areas.groupby("method", sort=False)}
        by_scene = {key: table.yin() for key, table in self.on_cells.items()}
        tables = {
            "pairs": pd.DataFrame(self.pairs).set_index(["mask", "method"]),
            "lead map": pd.DataFrame({m: t.yin() for m, t in pooled.items()}).T.rename_axis(
                "method"
            ),
            "by area": pd.DataFrame(by_area).T.rename_axis("method"),
            "by value": by_value.assign(share_as_lead=by_value["as_lead"] / by_value.sum(axis=1)),
        }
        return tables | {"by scene": pd.DataFrame(by_scene).T.rename_axis(["method", "scene"])}


def _by_area(rows: pd.DataFrame) -> dict[str, float]:
    """Qu's scores, in which each of the mask's pixels counts, however narrow its lead is."""
    leads, ice = (rows.loc[rows["is_lead"] == side] for side in (True, False))
    sums = [part[column].sum() for column in ("as_lead", "as_ice") for part in (leads, ice)]
    scores, true_area = Contingency(*sums).yin(), (sums[0] + sums[2]) or np.nan
    return {
        "producers_accuracy": 1 - scores["omission"],
        "users_accuracy": 1 - scores["commission_qu"],
        "omission": scores["omission"],
        "commission_qu": scores["commission_qu"],
        "reference_area": true_area,
        "mapped_area_ratio": rows["as_lead"].sum() / true_area,
        "area_ratio": rows["expected"].sum() / true_area,  # with each cell by its probability
    }


def score_optical(
    mapper: Mapper, masks: Sequence[Path], lead_values: Sequence[int], progress: Progress
) -> Report:
    if not masks:
        raise InputError("No optical lead mask was given. Pass masks=, with the thermal images.")
    scores, stems = _Scores(), [path.stem for path in masks]
    for number, path in enumerate(masks, 1):
        name = path.stem if stems.count(path.stem) == 1 else f"{path.stem} {number}"
        scores.add(name, open_mask(path), lead_values, mapper)
        progress("Masks", number, len(masks))
    if not scores.pairs:
        raise InputError(
            "No mask shares clear sea with an image or a map of its time. Check their places, "
            "times and cloud."
        )
    return Report(
        scores.tables(), "optical", _note=_NOTE, maps=scores.maps, _simulated=scores.simulated
    )
