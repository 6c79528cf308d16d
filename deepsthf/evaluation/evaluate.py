"""`evaluate`: from reference files or the simulator to tables of scores."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.concentration.retrieve import NEEDS
from deepsthf.core.files import PathLike, Paths
from deepsthf.core.measures import ZENITH
from deepsthf.core.progress import Progress, silent
from deepsthf.errors import InputError, check_choice, warn
from deepsthf.evaluation.altimeter import score_altimeter
from deepsthf.evaluation.atl10 import icesat2_product, read_leads
from deepsthf.evaluation.concentration import score_concentration
from deepsthf.evaluation.detection import score_detection
from deepsthf.evaluation.filling import score_filling
from deepsthf.evaluation.lead_maps import Mapper
from deepsthf.evaluation.optical import score_optical
from deepsthf.evaluation.products import compare_products
from deepsthf.evaluation.report import Report
from deepsthf.evaluation.sensors import score_sensors
from deepsthf.evaluation.sharpening import UNSEEN_SEED, Trial, sharpeners_for, simulated_references
from deepsthf.evaluation.subpixel import footprint_at
from deepsthf.evaluation.temperatures import compare_temperatures
from deepsthf.flux.model import FluxModel
from deepsthf.flux.schemes import bulk_schemes
from deepsthf.formats.containers import expand, files_in
from deepsthf.geo.find_coordinates import placed
from deepsthf.imagery.open_scene import open_scene
from deepsthf.imagery.sensors import unet_sensors
from deepsthf.inputs.arrival import as_dataset
from deepsthf.leads.rule import Threshold
from deepsthf.nn.weights import read_weights, release_named, shipped
from deepsthf.options import warn_unused
from deepsthf.simulation.clouds import simulate_day
from deepsthf.simulation.sensor import NADIR, SimulatedSensor
from deepsthf.subpixel.sharpener import METHODS
from deepsthf.training.labelled_days import labelled_days
from deepsthf.training.matchups import read_tables
from deepsthf.training.modis_labels import has_simulated
from deepsthf.training.prepare import counted
from deepsthf.training.references import Reference, references

_WEATHER = "weather", "air_temperature", "dew_point_temperature", "wind_speed"
_SHARPENING = "methods", "threshold", "precision"
_NETWORK = "weights", "device", "scenes", "land_mask"
_OPTIONS = {  # those that each task takes
    "subpixel": (*_SHARPENING, "scheme", "surface", "degrade", "zenith", *_WEATHER, *_NETWORK),
    "optical": (*_SHARPENING, "masks", "lead_values", "weights", "device", "land_mask"),
    "unet": ("masks", "sensor", *_NETWORK),
    "concentration": ("methods", "weights", "device"),
    "icesat2": (),
    "sensors": ("masks",),
    "temperature": ("land_mask",),
    "products": (),
    "fill": ("scenes",),
}
_EVERY_METHOD = list(reversed(METHODS))
Inputs = PathLike | xr.Dataset | Iterable[PathLike | xr.Dataset] | None


def _check_unseen(files: list[Path], weights: Paths | None) -> None:
    release = release_named(weights)
    own = [] if release else expand(weights or [])
    for model in [*map(read_weights, own)] or [shipped("mlp", release)]:
        sources = model.record.get("data", {}).get("source", "").split(", ")
        if seen := [path.name for path in files if path.name in sources]:
            warn(
                f"{model.path.name} was trained on data named {', '.join(seen)}. If these are "
                "those data, its scores here flatter it: use those from its validation."
            )


def evaluate(
    inputs: Inputs = None,
    *,
    task: str = "subpixel",
    methods: Sequence[str] = (),
    threshold: Threshold = None,
    weights: Paths | None = None,
    weather: Paths | None = None,
    air_temperature: float | str | None = None,
    dew_point_temperature: float | str | None = None,
    wind_speed: float | str | None = None,
    scheme: str = "yin2021",
    surface: str = "water",
    degrade: bool = False,
    zenith: float | str | None = None,
    masks: Paths | None = None,
    lead_values: Sequence[int] = (),
    sensor: str = "modis",
    scenes: int = 10,
    land_mask: bool = True,
    device: str = "auto",
    precision: str = "auto",
    progress: Progress = silent,
) -> Report:
    """Score methods against references, or check finished products.

    Parameters
    ----------
    inputs : path, xarray.Dataset or list of them, optional
        Without any, "subpixel" and "unet" use simulated scenes that no shipped network has seen.
    task : str
        "subpixel" takes 100 m scenes, paired with any MODIS overpasses among the inputs; or coarser
        thermal imagery alone, which it averages down tenfold and brings back. "optical" takes
        thermal images or finished lead maps, with `masks` from optical images. "unet"
        takes images with a ``lead_mask`` or with `masks`, and counts detections by day and
        sensor. "concentration" takes match-ups, or AMSR2 files with MOD09GA tiles.
        "icesat2" takes ATL10 files with a cube or a scene's lead map. "sensors" takes a cube of
        MODIS and VIIRS. "products" takes two or more concentration products. "fill" takes the
        folders of simulated winters, and a cube for each if you have one. Without any, it
        simulates months, and fills them from their true leads. "temperature" takes Landsat
        scenes with the overpasses of their time.
    methods : list of str
        By default all of the task's.
    threshold : float or str, optional
        What a lead is, for the methods and for the reference. By default each method is held to
        its own rule. A scene's own ``lead_mask`` serves only for "scene".
    weights : path or list of paths, optional
        Files from `train`.
    weather, air_temperature, dew_point_temperature, wind_speed
        As in `run`, for scenes that bring no weather.
    scheme, surface : str
        As in `bulk_flux`.
    degrade : bool
        Make the 1 km image through a simulated MODIS, with blur, noise and stripes.
    zenith : float or str, optional
        Make it with MODIS's blur, noise and pixel size at this angle, in degrees.
    masks : list of paths, optional
        The true leads of each image, or of each day. For "optical", masks with a CRS, each of
        which is paired with the image that is nearest in time.
    lead_values : list of int
        The values that mean lead, in an optical mask of several classes.
    sensor : {"modis", "viirs"}
        Whose U-Net scores the simulated days, and the images that name no sensor.
    scenes : int
        How many to simulate.
    land_mask : bool
        Whether to leave out land.
    device, precision : str
        As in `super_resolve`.
    progress : callable
        Is called with the stage, the steps done, and their total.

    Returns
    -------
    Report
        It prints its tables, gives each as ``report[name]``, and draws ``report.plot()``. For
        "subpixel", "optical" and "unet", ``report.plot(maps=True)`` draws the ``report.maps``.

    Examples
    --------
    >>> report = deepsthf.evaluate(scenes=1, methods=["pixel", "cubic"])
    >>> list(report["lead map"].index)
    ['pixel', 'cubic']
    """
    given = dict(locals())
    check_choice("task", task, tuple(_OPTIONS))
    unused = given.keys() - {"inputs", "task", "progress", *_OPTIONS[task]}
    warn_unused(evaluate, {k: v for k, v in given.items() if k in unused}, f'task="{task}"')
    if task == "subpixel" and masks:
        warn("To score the methods against masks that have no temperature, pass task='optical'.")
    check_choice("sensor", sensor, unet_sensors())
    if scenes < 1:
        raise InputError(f"scenes is {scenes}. Give at least 1.")
    files, datasets = _split_inputs(inputs)
    chosen = [methods] if isinstance(methods, str) else list(methods)
    if task == "fill":
        return score_filling(files, datasets, scenes, progress)
    if task in ("icesat2", "sensors"):
        return _score_maps(task, files_in(files), datasets, expand(masks or []), progress)
    if task == "temperature":
        return compare_temperatures(files, datasets, land_mask, progress)
    if task == "optical":
        references_given = expand(masks or [])
        sharpeners = sharpeners_for(chosen or _EVERY_METHOD, weights, device, threshold, precision)
        mapper = Mapper(files, datasets, references_given, sharpeners, threshold, land_mask)
        if not mapper.sharpens:
            networks = {name: given[name] for name in ("methods", "weights", "device", "precision")}
            warn_unused(evaluate, networks, "100 m images and finished maps")
        if not mapper.makes_maps:
            warn_unused(evaluate, {"threshold": threshold, "land_mask": land_mask}, "finished maps")
        return score_optical(mapper, references_given, np.ravel(lead_values).tolist(), progress)
    if datasets:
        raise InputError(f'task="{task}" takes files. Write the Dataset with export() first.')
    if task == "products":
        return compare_products(files_in(files), progress)
    if tracks := [path for path in files if icesat2_product(path)]:
        raise InputError(f"{tracks[0].name} is of ICESat-2. Pass task='icesat2', with a lead map.")
    if task == "concentration":
        if not chosen or "mlp" in chosen:
            _check_unseen(files, weights)
        table = read_tables(files, progress)
        tables = score_concentration(table, chosen or list(NEEDS), weights, device)
        return Report(tables, task, _simulated=has_simulated(table))
    if files:
        warn_unused(evaluate, {"scenes": scenes}, "scenes from files")
    if task == "unet":
        simulated = counted(partial(simulate_day, UNSEEN_SEED, sensor), scenes, progress)
        days = labelled_days(files, masks, land_mask, sensor) if files else simulated
        return score_detection(days, weights, device)
    check_choice("scheme", scheme, bulk_schemes())
    methods = chosen or _EVERY_METHOD
    scanner = SimulatedSensor() if degrade else SimulatedSensor(striping=0)
    trial = Trial(
        sharpeners_for(methods, weights, device, threshold, precision),
        FluxModel(scheme, surface=surface),
        weather,
        {name: given[name] for name in _WEATHER[1:]},
        scanner if degrade or zenith is not None else None,
        NADIR if zenith is None else footprint_at(ZENITH.read("zenith", zenith)),
    )
    found = references(files, land_mask=land_mask) if files else simulated_references(scenes)
    return trial.report(_with_progress(found, 0 if files else scenes, progress))


def _with_progress(
    found: Iterable[Reference], count: int, progress: Progress
) -> Iterator[Reference]:
    for number, reference in enumerate(found, 1):
        yield reference
        progress("Scenes", number, max(number, count))


def _split_inputs(inputs: Inputs) -> tuple[list[Path], list[xr.Dataset]]:
    """The files, and the Datasets. A product at a URL is opened."""
    is_one = isinstance(inputs, xr.Dataset | str) or not isinstance(inputs, Iterable)
    given = [] if inputs is None else [inputs] if is_one else list(inputs)  # type: ignore[arg-type]
    opened = [
        open_scene(item) if isinstance(item, str) and "://" in item else item for item in given
    ]
    datasets = [placed(as_dataset(item, "")) for item in opened if isinstance(item, xr.Dataset)]
    return expand([item for item in opened if not isinstance(item, xr.Dataset)]), datasets  # type: ignore[misc]


def _score_maps(
    task: str, files: list[Path], datasets: list[xr.Dataset], masks: list[Path], progress: Progress
) -> Report:
    """Finished lead maps, against ICESat-2's tracks or against one another."""
    tracks = [path for path in files if task == "icesat2" and icesat2_product(path)]
    results = [*datasets, *(open_scene(path) for path in files if path not in tracks)]
    if not results:
        raise InputError(f'No lead map was given for task="{task}". Add a cube or a product.')
    if task == "sensors":
        return Report(score_sensors(results, masks, progress), task)
    if not tracks:
        raise InputError("No ATL10 file was given. Add ICESat-2's tracks of the same days.")
    leads = pd.concat(map(read_leads, tracks)).drop_duplicates()  # subsets may overlap
    return Report(score_altimeter(results, leads, progress), task)
