"""Many overpasses in, one daily cube out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from deepsthf.core.files import PathLike, Paths
from deepsthf.core.measures import RESOLUTION
from deepsthf.core.progress import Progress, silent
from deepsthf.errors import InputError, OutputError, SkipNotice, warn
from deepsthf.formats.containers import expand
from deepsthf.formats.raster import closing_files
from deepsthf.gridding.grids import Grid
from deepsthf.gridding.slivers import FINE
from deepsthf.imagery.masks import Masks
from deepsthf.leads.unet.choose_weights import GivenUNets, unets_by_sensor
from deepsthf.nn.weights import release_named
from deepsthf.options import MaskOptions, spread
from deepsthf.pipeline.cube import shared_settings
from deepsthf.pipeline.cube.agenda import Agenda
from deepsthf.pipeline.cube.catalogue import Catalogue, catalogue
from deepsthf.pipeline.cube.choose_cells import box_and_cells, default_grid
from deepsthf.pipeline.cube.cluster import connect
from deepsthf.pipeline.cube.conditions import Conditions
from deepsthf.pipeline.cube.lists_in_words import some
from deepsthf.pipeline.cube.plan import Plan, close_weather
from deepsthf.pipeline.cube.pole_hole import check_pole
from deepsthf.pipeline.cube.schedule import Run
from deepsthf.pipeline.destination import CubeOutput
from deepsthf.pipeline.recipes import recipe_attributes, warn_of_unused, with_recipe
from deepsthf.pipeline.settings import CubeSettings
from deepsthf.products.cube.commit import Cube
from deepsthf.products.cube.layers import layer_names
from deepsthf.products.cube.ledger import Ledger
from deepsthf.products.cube.settings import BOX, REDOABLE, check_target, differences
from deepsthf.products.opening import open_product
from deepsthf.products.overwrite import ZARR
from deepsthf.products.store import Store
from deepsthf.weather.file_times import WeatherCalendar


class _Unchosen(str):
    """The default of `grid`. It reads as it was released, and is told from a choice by its type."""


_DEFAULT_GRID = _Unchosen("ease2-north")


@with_recipe
@spread
def daily(
    inputs: Paths,
    output: PathLike,
    *,
    weather: Paths | xr.Dataset | None = None,
    settings: CubeSettings,
    concentration: Paths | None = None,
    grid: str = _DEFAULT_GRID,
    resolution: float | str = 1000.0,
    unet: bool = True,
    unet_weights: GivenUNets = None,
    mask_options: MaskOptions,
    workers: int | None = None,
    scheduler: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    redo: bool = False,
    progress: Progress = silent,
) -> xr.Dataset:
    """Grid overpasses by UTC day into a Zarr cube.

    Calling it again resumes, adds days, and adds late overpasses to their days. Overpasses that
    cannot be used are skipped with a warning, and listed in ``skipped_overpasses``. A cube that
    is there keeps its own threshold and weights. Its ledger says what became of each file.

    Parameters
    ----------
    inputs : path or list of paths
        Imagery, or Zarr products of `run`. Products need no weather, and bring their settings.
    output : path or URL
        If it ends in .nc or .tif, that file is written instead, and cannot be extended.
    weather : path, list of paths or xarray.Dataset, optional
        ERA5 or the like, as for `open_weather`.
    settings
    mask_options
    concentration : path or list of paths, optional
        As in `open_scene`.
    grid : {"ease2-north", "ease2-south", "nsidc-north", "nsidc-south"}
        If not given: the cube's own, else EASE-Grid 2.0 of the box's or the data's hemisphere.
        Its part poleward of 60 degrees is used, unless `bbox` is given.
    resolution : float or str
        A cell's side, in metres.
    unet : bool
        Also count the U-Net's detections. It is left out unless cells are about 1 km.
    unet_weights : path, list of paths or dict, optional
        Files from `train`. One file serves every sensor. Of several, each serves the sensor that
        it was trained for. ``{"viirs": path}`` or ``"viirs=path"`` names a file's sensor.
    workers : int, optional
        Start a local cluster. By default the active Client is used, else one worker a core,
        up to one for each overpass.
    scheduler : str, optional
        The address of a Dask scheduler to join.
    storage_options : dict, optional
        For fsspec, if `output` is a URL.
    redo : bool
        Make the days again whose weather, cloud mask, concentration or files have changed. Without
        it, a warning names those days.
    progress : callable
        Is called with the stage, the steps done, and their total.

    Returns
    -------
    xarray.Dataset
        The cube, opened lazily.

    Examples
    --------
    >>> options = dict(weather="demo-output/input/era5*.nc", bbox="-146,75.9,-145,76.1")
    >>> deepsthf.daily("demo-output/input", "day.zarr", **options).sizes["time"]
    1
    """
    warn_of_unused(daily, settings, concentration, wind_from_direction=settings.wind_from_direction)
    if not release_named(settings.weights):
        settings = settings.but(weights=expand(settings.weights or []))
    resolution = RESOLUTION.read("resolution", resolution)
    masks, target = Masks(**mask_options.keywords()), CubeOutput(str(output))
    store, pack_files = Store(target.url, storage_options), tuple(expand(concentration or []))
    fields = weather if isinstance(weather, xr.Dataset) else tuple(expand(weather or []))
    unets = unets_by_sensor(unet_weights) if unet and 700 <= resolution <= 1500 else {}
    if unet_weights is not None and not unets:
        warn("unet_weights= has no effect without the U-Net, which needs cells of about 1 km.")
    plan = Plan(store, Grid.named(grid, resolution), masks, settings, fields, pack_files, unets)
    shared_settings.settings_of(plan)  # refuses unfit options before the store is touched
    with store.reaching():
        check_target(store)
    found = catalogue(inputs, [*plan.weather_files, *plan.concentration, Path(store.root)])
    _check_not_empty(found)
    with closing_files(), store.reaching():
        grid = default_grid(store, masks.region, found) if isinstance(grid, _Unchosen) else grid
        masks, cells = box_and_cells(grid, resolution, masks)
        plan = replace(plan, masks=masks, grid=cells)
        calendar = WeatherCalendar(plan.weather_files, settings.has_balance)
        if plan.weather_files and shared_settings.has_imagery(found):
            times = np.array([image.source.time for image in found.images], "M8[ns]")
            plan = replace(plan, weather=calendar.near(times))
        plan, found, shared = _agreed(plan, found, unet_weights is not None)
    target.check(len(found.days))
    shared |= {"grid": grid, "resolution": resolution}
    shared |= dict(zip(BOX, map(float, masks.bbox or ()), strict=True))
    with closing_files(), store.writing():
        run = _planned(plan, found, calendar, shared, redo, progress)
        _carry_out(run, shared, workers, scheduler)
    _report(run)
    return open_product(target.url, storage_options) if target.form == ZARR else target.finish()


def _check_not_empty(found: Catalogue) -> None:
    if not found.days:
        skipped = [why.reason for why in found.left_out.values() if why.is_skipped]
        advice = "Give MODIS or VIIRS files, products of run, or folders of them."
        raise InputError(f"No overpass was found. {next(iter(skipped), advice)}")


def _agreed(
    plan: Plan, found: Catalogue, has_own_unet: bool
) -> tuple[Plan, Catalogue, dict[str, Any]]:
    """The cube's settings, with the plan and the overpasses that fit them."""
    products = shared_settings.products_in(found)
    if shared_settings.has_imagery(found):
        shared_settings.warn_of_idle_angle(plan, found)
        plan = shared_settings.with_checked_weather(plan)
        plan = shared_settings.with_rule_of_cube(plan) if plan.settings.threshold is None else plan
        plan = shared_settings.with_weights_of_cube(plan, has_own_unet)
        settings = shared_settings.settings_of(plan)
    else:
        settings = shared_settings.settings_of_products(plan, next(iter(products.values())))
    fitting = shared_settings.without_other_products(found, products, settings)
    if not fitting.days:
        raise InputError(list(fitting.left_out.values())[-1].reason)
    return plan, fitting, settings


def _planned(
    plan: Plan,
    found: Catalogue,
    calendar: WeatherCalendar,
    settings: Mapping[str, Any],
    redo: bool,
    progress: Progress,
) -> Run:
    """Open the cube, and find what there is to do."""
    sensors, has_balance = list(filter(None, plan.unets)), "flux_conductivity" in settings
    layers = layer_names(sensors, settings["anchor_air"] == "on", has_balance)
    cube = Cube(plan.store, plan.grid, layers, settings)
    plan = replace(plan, scratch=cube.scratch, images=tuple(cube.images))
    plan = replace(plan, keeps_looks=cube.keeps_looks, names_looks=cube.version > 2)
    changed = differences(cube.attrs, {key: settings[key] for key in REDOABLE})
    conditions = Conditions(plan, calendar)
    agenda = Agenda(Ledger(plan.store, cube.attrs), found, conditions, settings["bbox"])
    agenda.draw_up(redo, every_day=redo and bool(changed))
    if changed and (agenda.refused or not redo):
        needed = [path for files in agenda.refused.values() for path in files]
        fix = f"add {some(needed)} to the inputs" if redo else "pass redo=True"
        raise OutputError(
            f"{plan.store.url} was made with other settings: {changed}. Use the same ones, or "
            f"another output. To redo every day with these, {fix}."
        )
    return Run(cube, plan, agenda, progress)


def _carry_out(
    run: Run, settings: Mapping[str, Any], workers: int | None, scheduler: str | None
) -> None:
    cube, plan, earlier_days = run.cube, run.plan, set(run.ledger.days)
    if any(
        image.source.traits.overpass
        for work in run.waiting
        for e in work.entries
        for image in e.images
    ):
        check_pole(plan.masks)
    if run.waiting and not cube.keeps_looks and plan.grid.cell > FINE:
        warn(
            f"{plan.store.url} has format 1, whose seen_area is that of the overpass that saw "
            "most. On cells this large its totals run low under broken cloud. A new cube's do not."
        )
    try:
        if run.waiting:
            cube.put_probe()
            # A file that was skipped before may be one that crashes its process.
            is_alone = run.total == 1 and cube.attrs["skipped_overpasses"] == "{}"
            with connect(workers, scheduler, run.total, is_alone) as client:
                run.work(client)
                # The task that opens the weather closes it, and workers of our own end here.
                if plan.weather_files and run.total > 1 and not workers:
                    client.run(close_weather, on_error="ignore")
        is_all_new = earlier_days <= set(run.redone)
        redone = {key: settings[key] for key in REDOABLE} if is_all_new else {}
        # Only the settings bind a cube. It keeps the name of the first recipe that gave them.
        recipe = {} if "recipe" in cube.attrs else recipe_attributes(plan.settings.recipe)
        run.close(redone | recipe)
    finally:
        cube.tidy()


def _report(run: Run) -> None:
    for message in (*run.warnings, *run.agenda.warnings()):
        warn(message)
    if run.off_grid:
        warn(
            f"Left out, as outside the cube ({run.cube.attrs['grid']}, {run.plan.masks.region}): "
            f"{some(run.off_grid)}. For other ground, make a cube with another bbox= or grid=."
        )
    names = Counter(Path(path).name for path in run.failed)
    for path, reason in run.failed.items():
        name = Path(path).name
        warn(SkipNotice(f"Skipped {name if names[name] == 1 else path}: {reason}"))
