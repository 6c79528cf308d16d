"""`train`: from the user's files or the simulator to a weights file."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from deepsthf.core.files import PathLike, Paths
from deepsthf.core.progress import Progress, silent
from deepsthf.errors import InputError, check_choice
from deepsthf.formats.containers import expand
from deepsthf.imagery.sensors import unet_of, unet_sensors
from deepsthf.leads.rule import SCENE, Rule, Threshold
from deepsthf.nn.weights import release_named, shipped
from deepsthf.options import warn_unused
from deepsthf.products.overwrite import check_output, weights_kind
from deepsthf.simulation.clouds import simulate_day
from deepsthf.simulation.floes import simulate_reflectance
from deepsthf.subpixel.choose_weights import DEFAULT_NETWORK, trained_rule
from deepsthf.subpixel.sharpener import RECORDS
from deepsthf.training.labelled import labelled_reflectance
from deepsthf.training.labelled_days import labelled_days
from deepsthf.training.loop import Job, fit, starting_weights
from deepsthf.training.matchups import read_tables, simulated_matchups
from deepsthf.training.prepare import PairMaker, counted, training_set_in
from deepsthf.training.recipes.classifier import classifier_task
from deepsthf.training.recipes.deep import RECIPE, local_task
from deepsthf.training.recipes.deep_scene_rule import deep_task
from deepsthf.training.recipes.retrieval import RECIPES, train_mlp
from deepsthf.training.recipes.unet import unet_task
from deepsthf.training.recipes.yin2021 import paper_task

_SHARPENING = tuple(kind for record in RECORDS.values() for kind in record.kinds)
NETWORKS = (*_SHARPENING, "unet", *RECIPES, "classifier")
_SIMULATED = {
    "unet": 60,
    "classifier": 30,
    "mlp": 6,
}  # scenes; the 10x networks take _SIMULATED_PAIRS
_SIMULATED_PAIRS = 800


def train(
    inputs: Paths | None,
    output: PathLike,
    *,
    network: str = "deep",
    threshold: Threshold = None,
    steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    seed: int = 0,
    fine_tune: PathLike | None = None,
    scenes: int | None = None,
    training_set: PathLike | None = None,
    masks: Paths | None = None,
    sensor: str = "modis",
    width: int = 8,
    quick: bool = False,
    layer_sizes: Sequence[int] = (128,),
    land_mask: bool = True,
    device: str = "auto",
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Train a network. An interrupted run resumes when it is called again.

    Parameters
    ----------
    inputs : path or list of paths, or None
        What to learn from. With None, the simulator.
    output : path
        The weights file, which ends in .safetensors.
    network : str
        "deep", "paper-temperature" and "paper-leads" learn from 100 m scenes, paired with any MODIS
        overpasses among the inputs; or from coarser thermal imagery alone, such as MODIS's or
        VIIRS's, by averaging it down tenfold. "deep" mixes such imagery with simulated scenes.
        "unet" learns from images with a ``lead_mask`` or with `masks`, "mlp" from match-up tables
        or from AMSR2 with MOD09GA, and "classifier" from NetCDF files with ``reflectance`` and
        ``sea_ice_area_fraction``. "paper-mlp" is "mlp" as Chi et al. print it.
    threshold : float or str, optional
        The lead rule of a 10x network. By default "deep" learns every share from 10 to 70 %, or
        the rule of the weights it starts from, and the paper's networks learn the "scene"'s.
    steps, batch_size, learning_rate : optional
        In place of the recipe's.
    seed : int
        Of every random draw.
    fine_tune : path or str, optional
        Weights to start from: a file, "shipped", or a release's name, such as "second-release".
    scenes : int, optional
        How many to simulate. For a 10x network, they are added to any `inputs`.
    training_set : path, optional
        A folder that keeps the prepared pairs of the 10x networks for other runs.
    masks, sensor, width
        The U-Net's: a lead mask for each image or each day; "modis" or "viirs", for the simulator
        and for images that name no sensor; and its top width.
    quick : bool
        For the U-Net and Yin's networks: a recipe that suits a CPU, in place of the paper's.
    layer_sizes : list of int
        Widths that the MLP's grid search tries.
    land_mask, device, overwrite, progress
        As in `run`.

    Returns
    -------
    list of pathlib.Path
        The files written: `output`, or for an MLP one for each pass in the data.

    Examples
    --------
    >>> files = deepsthf.train(None, "a.safetensors", network="classifier", scenes=2, steps=2)
    >>> files[0].name
    'a.safetensors'
    """
    check_choice("network", network, NETWORKS)
    check_choice("sensor", sensor, unet_sensors())
    target, files = Path(output).expanduser(), expand(inputs or [])
    if target.suffix != ".safetensors":
        raise InputError(f"{target.name} must end in .safetensors. Rename the output.")
    if (scenes is not None and scenes < 1) or width < 3 or seed < 0:
        raise InputError("scenes must be at least 1, width at least 3, and seed at least 0.")
    kind = "mlp" if network in RECIPES else network
    check_output(target, weights_kind(kind), overwrite)
    if network not in _SHARPENING:
        warn_unused(train, {"threshold": threshold, "training_set": training_set}, f'"{network}"')
    rule = _rule(network, threshold, fine_tune)
    is_local_network = network == "deep" and rule != SCENE
    start = None if fine_tune is None else str(fine_tune)
    if _is_shipped(fine_tune):
        default = unet_of(sensor).weights if network == "unet" else kind
        name = DEFAULT_NETWORK if is_local_network else default
        start = shipped(name, release_named(fine_tune)).reference
    job = Job(target, steps, batch_size, learning_rate, seed, start, device, overwrite, progress)
    job.check(kind)
    count = scenes or _SIMULATED.get(kind, _SIMULATED_PAIRS)
    source: dict[str, Any] = {"source": "simulator", "seed": seed, "count": count}
    if files:
        source = {"source": ", ".join(path.name for path in files)[:500]}
        source |= {"count": scenes} if scenes and network in _SHARPENING else {}
    simulated = partial(counted, count=count, progress=progress)
    if kind == "mlp":
        table = read_tables(files, progress) if files else simulated_matchups(count, seed, progress)
        return train_mlp(table, network, layer_sizes, job, source)
    if network == "unet":
        simulate_one = partial(simulate_day, seed, sensor)
        days = labelled_days(files, masks, land_mask, sensor) if files else simulated(simulate_one)
        fit(unet_task(list(days), width, quick, seed, source), job)
    elif network == "classifier":
        simulate_image = partial(simulate_reflectance, seed)
        images = map(labelled_reflectance, files) if files else simulated(simulate_image)
        fit(classifier_task(list(images), seed, source), job)
    else:
        maker = PairMaker(rule, is_local_network, seed, progress)
        pairs = maker.simulated(count)
        if files:
            pairs = maker.from_files(files, land_mask, scenes, job.adjust(RECIPE).steps)
        folder = Path(training_set or target.with_suffix(".training")).expanduser()
        data = training_set_in(folder, pairs, source, files, reuse=not files and scenes is None)
        if is_local_network:
            fit(local_task(data, rule, seed, progress), job)
        elif network == "deep":
            fit(deep_task(data, seed), job)
        else:
            fit(paper_task(network, data, rule or SCENE, seed, quick, job.start(network)), job)
        if training_set is None:
            shutil.rmtree(folder)
    return [target]


def _is_shipped(fine_tune: PathLike | None) -> bool:
    return fine_tune == "shipped" or release_named(fine_tune) is not None


def _rule(network: str, threshold: Threshold, fine_tune: PathLike | None) -> Rule | None:
    """The rule to train for. None is every local rule."""
    asked = Rule.asked(threshold)
    if asked and network in _SHARPENING:
        asked.check_needs_no_weather()
    if network not in _SHARPENING or fine_tune is None or _is_shipped(fine_tune):
        return asked or (None if network == "deep" else SCENE)
    start = starting_weights(network, str(fine_tune))
    own = trained_rule(start)
    if network == "deep" and asked and (asked == SCENE) != (own == SCENE):
        raise InputError(
            f"{start.path.name} is another network than the one for the threshold {asked}. Leave "
            "out threshold=, or start from 'shipped'."
        )
    return asked or own
