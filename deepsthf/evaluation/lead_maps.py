"""The lead maps that go with an optical mask: of which image, and by which methods."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.images import FACTOR, bounding_box, grow_box, overlap_of, scale_box
from deepsthf.errors import InputError, NotImagery, OutsideRegion, warn
from deepsthf.formats.containers import files_in
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import footprint
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.gridding.footprints import has_positions
from deepsthf.imagery.identify import PRODUCT, identify
from deepsthf.imagery.open_scene import open_scene
from deepsthf.inputs.lookup import quality
from deepsthf.inputs.times import DAY, is_day_only
from deepsthf.leads.detect import detect_leads
from deepsthf.leads.rule import Rule, Threshold
from deepsthf.subpixel.sharpener import Sharpener
from deepsthf.subpixel.super_resolve import super_resolve
from deepsthf.training.coarse_imagery import COARSEST
from deepsthf.training.lead_masks import LeadMask
from deepsthf.training.references import LONGEST_WAIT, find_images, scene_name
from deepsthf.variables import UNSEEN
from deepsthf.weather.collocate import scene_time

_KEPT = ("lead_mask", "lead_probability", "quality_flag", "cell_area")
_COARSE, _FINE = "an image to sharpen", "an image of about 100 m"
_MANY_CELLS = 4e6  # of a map, beyond which only every tenth one's position is tried
_MINUTE = np.timedelta64(1, "m")


@dataclass(frozen=True)
class LeadMaps:
    """The maps of one image, in memory and on one grid."""

    name: str
    minutes: float  # between the image and the mask; NaN if either has no time of day
    by_method: dict[str, xr.Dataset]
    temperature: np.ndarray | None = None  # as it was measured, on that grid

    @property
    def first(self) -> xr.Dataset:
        return next(iter(self.by_method.values()))

    @property
    def seen(self) -> np.ndarray:
        """The cells that every method could map."""
        seen = np.ones(self.first["lead_mask"].shape, bool)
        for ds in self.by_method.values():
            seen &= np.isfinite(ds.get("lead_probability", ds["lead_mask"]).values)
            seen &= quality(ds).values & UNSEEN == 0
        return seen

    def check_time(self, mask: LeadMask) -> None:
        pair = f"{self.name} and {mask.path.name}"
        if np.isnan(self.minutes):
            warn(f"{pair} do not both give a time of day, and are taken to be of one moment.")
        elif self.minutes > LONGEST_WAIT / _MINUTE:
            warn(f"{pair} are {self.minutes / 60:.1f} hours apart. Drift lowers the scores.")


@dataclass(frozen=True)
class _Input:
    name: str
    kind: str  # of each kind, one input is scored against a mask
    scene: xr.Dataset  # not yet read
    path: Path | None = None  # of an image that is still to be mapped

    def minutes_from(self, mask: LeadMask) -> float | None:
        """The time between the two: NaN if unknown, and None if it is too long to compare them."""
        own, other = scene_time(self.scene), scene_time(mask.grid)
        if own is None or other is None:
            return np.nan
        if is_day_only(self.scene["time"]) or is_day_only(mask.grid["time"]):
            return np.nan if own.astype("M8[D]") == other.astype("M8[D]") else None
        return float(np.abs(own - other) / _MINUTE) if np.abs(own - other) <= DAY else None


def _finished(ds: xr.Dataset, name: str) -> _Input:
    if ds.sizes.get("time") == 1:
        ds = ds.squeeze("time")
    if "lead_mask" not in ds or set(ds["lead_mask"].dims) != set(DIMS):
        raise InputError(
            f"{name} has no lead_mask on (y, x). Give one scene's result of run, super_resolve or "
            "detect_leads, or the files of a thermal image."
        )
    rule = f" at {ds.attrs['lead_rule']}" if "lead_rule" in ds.attrs else ""
    return _Input(name, f"given {ds.attrs.get('lead_method', 'map')}{rule}", ds)


def _inputs(files: list[Path], masks: list[Path], land_mask: bool) -> Iterator[_Input]:
    for path in files_in(files):
        if (path in files or path.suffix in (".zarr", ".nc")) and _is_product(path):
            yield _finished(open_scene(path), path.name)
    for source in (s for group in find_images(files) for s in group if s.path not in masks):
        try:
            scene = open_scene(source.path, land_mask=land_mask)
        except NotImagery as error:
            if source.path in files:
                raise InputError(
                    f"{source.path.name} is no thermal image and no product. If it is the optical "
                    "mask, pass it as masks=."
                ) from error
            continue
        if "lead_method" in scene.attrs:
            yield _finished(scene, source.path.name)
        else:
            is_fine = (nominal_size(scene, DIMS) or np.inf) <= COARSEST
            yield _Input(scene_name(source.path), _FINE if is_fine else _COARSE, scene, source.path)


def _is_product(path: Path) -> bool:
    return identify(path).traits.open is PRODUCT.open


def _box_under(ds: xr.Dataset, mask: LeadMask) -> dict[str, slice] | None:
    """The rows and columns of a lead map that hold the mask."""
    stride = FACTOR if ds["lead_mask"].size > _MANY_CELLS else 1
    place = mask.place(ds.isel(dict.fromkeys(DIMS, slice(None, None, stride))))
    assert place is not None
    size = np.reshape(mask.classes.shape, (2, 1, 1))
    is_inside = np.asarray(((place > -1) & (place < size)).all(0))
    if (box := bounding_box(is_inside)) is None:
        return None
    grown = grow_box(scale_box(box, stride), stride, stride)
    return dict(zip(DIMS, overlap_of(grown, (ds.sizes["y"], ds.sizes["x"]))[0], strict=True))


class Mapper:
    """Makes or opens the lead maps of the inputs, under one mask at a time."""

    def __init__(
        self,
        files: list[Path],
        datasets: Sequence[xr.Dataset],
        masks: list[Path],
        sharpeners: Sequence[Sharpener],
        threshold: Threshold,
        land_mask: bool,
    ) -> None:
        self._sharpeners, self._threshold, self._land_mask = sharpeners, threshold, land_mask
        self._inputs = [
            *(_finished(ds, f"Dataset {number}") for number, ds in enumerate(datasets, 1)),
            *_inputs(files, masks, land_mask),
        ]
        if not self._inputs:
            raise InputError("No thermal image or lead map was found. Give one with the masks.")
        # Two finished maps of one method and time, as by other weights, are both to be scored.
        alike: Counter[object] = Counter()
        for number, one in enumerate(self._inputs):
            alike[key := (one.kind, scene_time(one.scene))] += 1
            if one.path is None and alike[key] > 1:
                self._inputs[number] = replace(one, kind=f"{one.kind} ({alike[key]})")
            if not has_positions(one.scene, DIMS):
                raise InputError(f"{one.name} has no CRS, so no mask can be laid on it. Add one.")

    @property
    def sharpens(self) -> bool:
        return any(one.kind == _COARSE for one in self._inputs)

    @property
    def makes_maps(self) -> bool:
        return any(one.path for one in self._inputs)

    def near(self, mask: LeadMask) -> Iterator[Iterator[LeadMaps]]:
        """For each kind of input, its maps over the mask, nearest in time first."""
        kinds: dict[str, list[tuple[float, _Input]]] = defaultdict(list)
        for one in self._inputs:
            if (minutes := one.minutes_from(mask)) is not None:
                kinds[one.kind].append((minutes, one))
        for timed in kinds.values():
            timed.sort(key=lambda pair: np.nan_to_num(pair[0], nan=np.inf))
            yield filter(None, (self._maps(one, mask, minutes) for minutes, one in timed))

    def _maps(self, one: _Input, mask: LeadMask, minutes: float) -> LeadMaps | None:
        results = {one.kind: one.scene} if one.path is None else self._mapped(one, mask)
        by_method, box, measured = {}, None, None
        for method, ds in results.items():
            if (box := box or _box_under(ds, mask)) is None:
                return None
            names = [name for name in _KEPT if name in ds]
            by_method[method] = ds[names].isel(box).transpose(..., *DIMS).compute()
            image = ds.get("measured_temperature", ds.get("surface_temperature"))
            if measured is None and image is not None:
                measured = image.isel(box).transpose(*DIMS).values
        return LeadMaps(one.name, minutes, by_method, measured) if by_method else None

    def _mapped(self, one: _Input, mask: LeadMask) -> dict[str, xr.Dataset]:
        """An image's leads by each method, which is lazy for the sharpening ones."""
        assert one.path is not None
        region = footprint(mask.grid, DIMS)
        try:
            scene = open_scene(one.path, bbox=region, land_mask=self._land_mask)  # type: ignore[arg-type]
        except OutsideRegion:
            return {}
        if one.kind == _COARSE:
            return {s.method: super_resolve(scene, s) for s in self._sharpeners}
        found, rule = {}, Rule.asked(self._threshold)
        if rule is None or not rule.is_local:
            found["iterative"] = detect_leads(scene, "iterative", window=None)
        if rule is None or rule.is_local:
            found["contrast"] = detect_leads(scene, "contrast", self._threshold, window=None)
        return found
