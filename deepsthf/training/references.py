"""Reference scenes with their tenfold coarser counterparts, for training and for evaluation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.core.images import FACTOR, block_mean, scale_box, tile_boxes
from deepsthf.errors import InputError, NotImagery, OutsideRegion, warn
from deepsthf.formats.containers import expand, files_in
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.map_axes import axes_with_crs, footprint, rows_and_columns
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.geo.scan_geometry import refine_positions
from deepsthf.imagery.identify import Source, identify
from deepsthf.imagery.open_scene import open_scene
from deepsthf.imagery.raster import RASTER
from deepsthf.imagery.sensors.landsat import LANDSAT_ID
from deepsthf.inputs.lookup import seen_temperature
from deepsthf.leads.anomaly import kilometre_anomaly
from deepsthf.leads.rule import Rule
from deepsthf.pipeline.scene.prepare import load
from deepsthf.training.coarse_imagery import COARSEST, frozen_sea, near_nadir
from deepsthf.training.pairs import reference_leads
from deepsthf.variables import weather_names
from deepsthf.weather.collocate import scene_time

_ENDINGS = (".tar", ".tif", ".tiff", ".nc", ".zarr", ".hdf")
LONGEST_WAIT = np.timedelta64(90, "m")  # between a pair's images: leads drift and close


@dataclass(frozen=True)
class Reference:
    name: str
    coarse: xr.Dataset  # in memory
    temperature: np.ndarray  # ten times finer, NaN where unseen
    lead_mask: np.ndarray  # by the scene's threshold, or the file's own
    measured: bool  # whether `coarse` is a real overpass, and not an average
    own_mask: bool = False
    stands_in: bool = False  # whether its cells are coarser than 100 m, and only count as that

    def leads(self, rule: Rule) -> np.ndarray:
        if not rule.is_local:
            return self.lead_mask
        anomaly = kilometre_anomaly(self.temperature)
        return anomaly > rule.threshold(self.temperature - anomaly)


def find_images(paths: Paths) -> tuple[list[Source], list[Source]]:
    """Gridded scenes, with one file to stand for each Landsat scene, and overpasses."""
    grids: dict[Any, Source] = {}
    overpasses = []
    for file in files_in(named := expand(paths)):
        if file not in named and file.suffix.lower() not in _ENDINGS:
            continue
        source = identify(file)
        if source.traits.thermal and source.traits.several_files:
            match = LANDSAT_ID.match(file.name)
            grids.setdefault(match[0].upper() if match else file, source)
        elif source.traits is RASTER:
            grids[file] = source
        elif source.traits.overpass and not source.is_companion:
            overpasses.append(source)
    return list(grids.values()), overpasses


def scene_name(path: Path) -> str:
    match = LANDSAT_ID.match(path.name)
    return match[0] if match else path.stem


def _averaged(fine: xr.Dataset, temperature: np.ndarray) -> xr.Dataset:
    """The 1 km scene that a perfect sensor would give."""
    carried = set(weather_names())
    rest = fine.drop_vars([name for name in fine.data_vars if name not in carried])
    if "x" in rest.coords:
        rest = rest.drop_vars(["latitude", "longitude"], errors="ignore")
    middle = {
        dim: slice(FACTOR // 2, n // FACTOR * FACTOR, FACTOR)
        for dim, n in zip(DIMS, temperature.shape, strict=True)
    }
    coarse = rest.isel(middle, missing_dims="ignore")
    for dim in (dim for dim in DIMS if dim in fine.coords):
        half_step = (fine[dim].values[1] - fine[dim].values[0]) / 2
        coarse = coarse.assign_coords({dim: coarse[dim].copy(data=coarse[dim].values - half_step)})
    coarse.attrs["pixel_size"] = FACTOR * fine.attrs.get("pixel_size", 100.0)
    return coarse.assign(surface_temperature=(DIMS, block_mean(temperature), {"units": "K"}))


def _paired(
    fine: xr.Dataset,
    images: list[np.ndarray],
    overpasses: list[Source],
    name: str,
    options: dict[str, Any],
) -> Reference | None:
    time, region = scene_time(fine), footprint(fine, DIMS)
    waits = {
        source: np.abs(source.time - time)
        for source in overpasses
        if source.time is not None and time is not None
    }
    for source in sorted((s for s in waits if waits[s] <= LONGEST_WAIT), key=waits.__getitem__):
        try:
            coarse = load(open_scene(source.path, bbox=region, **options), source.path)  # type: ignore[arg-type]
        except OutsideRegion:
            continue
        temperature, leads = coregister(fine, coarse, images)
        difference = block_mean(temperature) - coarse["surface_temperature"].values
        if np.isfinite(difference).any():
            # An offset between the sensors or their times is not for a network to learn.
            temperature -= np.nanmedian(difference)
            return Reference(name, coarse, temperature, leads > 0, measured=True)
    warn(f"No overpass sees {name} clearly within 90 minutes of it, so it is left out.")
    return None


def _check_speckles(temperature: np.ndarray, name: str) -> None:
    used = FACTOR**2 * np.isfinite(block_mean(temperature)).sum() / np.isfinite(temperature).sum()
    if used < 0.5:
        warn(
            f"Only {used:.0%} of the clear pixels of {name} are used, since a block of 10 x 10 "
            "with any gap is left out. Fill single missing pixels first, or take a clearer image."
        )


def _reference(
    fine: xr.Dataset, name: str, overpasses: list[Source], options: dict[str, Any], stands_in: bool
) -> Reference | None:
    temperature = seen_temperature(fine)[0].values.astype(np.float32)
    temperature = frozen_sea(fine, temperature, name) if stands_in else temperature
    if min(temperature.shape) < 2 * FACTOR or np.isnan(block_mean(temperature)).all():
        warn(f"{name} has no clear 10 x 10 pixels of sea ice, so it is left out.")
        return None
    _check_speckles(temperature, name)
    own_mask = "lead_mask" in fine
    leads = fine["lead_mask"].values > 0 if own_mask else reference_leads(temperature)
    if overpasses and not stands_in:
        found = _paired(fine, [temperature, leads], overpasses, name, options)
        return found and replace(found, own_mask=own_mask)
    whole = tuple(slice(n // FACTOR * FACTOR) for n in temperature.shape)
    coarse = _averaged(fine, temperature)
    return Reference(name, coarse, temperature[whole], leads[whole], False, own_mask, stands_in)


def _all_references(paths: Paths, options: dict[str, Any]) -> Iterator[Reference | None]:
    grids, overpasses = find_images(paths)
    has_fine_scene = False
    for source in grids:
        try:
            fine = load(open_scene(source.path, **options), source.path)
        except NotImagery:
            if source.path in expand(paths):  # a folder may well hold weather too
                warn(
                    f"{source.path.name} has no surface temperature, so it is left out. If it is a "
                    "lead mask to score against, pass it as masks= to evaluate's task='optical'."
                )
            continue
        name, size = scene_name(source.path), nominal_size(fine, DIMS)
        if size is None or size < 50:
            sizes = "of unknown size" if size is None else f"of {size:.0f} m"
            warn(f"{name} has pixels {sizes}, and is treated as if they were 100 m.")
        stands_in = size is not None and size > COARSEST
        has_fine_scene |= not stands_in
        yield _reference(fine, name, overpasses, options, stands_in)
    for source in [] if has_fine_scene else overpasses:
        yield _reference(near_nadir(source, options), scene_name(source.path), [], options, True)


def references(paths: Paths, **options: Any) -> Iterator[Reference]:
    """Each 100 m scene: paired with a real overpass if any are given, else with its own average.

    Coarser images, and overpasses without any 100 m scene, stand in for such scenes.
    """
    count = 0
    for found in filter(None, _all_references(paths, options)):
        count += 1
        yield found
    if not count:
        raise InputError(
            "No usable scene was found. Give thermal images that show clear, frozen sea: Landsat "
            "scenes, MODIS or VIIRS overpasses, or temperature rasters."
        )


def coregister(fine: xr.Dataset, coarse: xr.Dataset, images: list[np.ndarray]) -> list[np.ndarray]:
    """Each of `fine`'s `images` at the centres of `coarse`'s subpixels, and NaN outside it.

    The nearest pixel is taken, because interpolation would blur the leads (Yin et al., 2.2.4).
    """
    if (grid := axes_with_crs(fine, ("y", "x"))) is None:
        raise InputError(
            f"{fine.attrs.get('source')} has no CRS, so it cannot be paired with an overpass."
        )
    position = coarse["latitude"].values, coarse["longitude"].values
    scan = coarse["scan"].values if "scan" in coarse.coords else None
    outputs = [np.full([FACTOR * n for n in position[0].shape], np.nan, np.float32) for _ in images]
    for box in tile_boxes(position[0].shape, 128):
        latitude, longitude = refine_positions(box, *position, scan)
        rows, columns = np.rint(rows_and_columns(grid, latitude, longitude))
        inside = (rows >= 0) & (rows < grid[0].size) & (columns >= 0) & (columns < grid[1].size)
        nearest = rows[inside].astype(int), columns[inside].astype(int)
        for output, image in zip(outputs, images, strict=True):
            output[scale_box(box, FACTOR)][inside] = image[nearest]
    return outputs
