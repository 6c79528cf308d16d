"""Training the AMSR2 network: our recipe and the paper's, with the search over layer sizes."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from deepsthf.concentration.labels import LABEL
from deepsthf.concentration.networks import Retrieval, retrieval_inputs, run_retrieval
from deepsthf.errors import InputError, warn
from deepsthf.nn.weights import Weights
from deepsthf.products.overwrite import check_output, weights_kind
from deepsthf.training.loop import Batch, Job, Regimen, Task, fit
from deepsthf.training.mixtures import (
    Draw,
    held_out_mixtures,
    hemispheres_of,
    is_pure,
    training_mixtures,
)
from deepsthf.training.modis_labels import LABELLED_BY
from deepsthf.variables import CHANNELS, PASS

_MOST_FOLDS_OF_DAYS = 6


@dataclass(frozen=True)
class RetrievalRecipe:
    regimen: Regimen
    classical: bool  # whether ASI and NASA Team are inputs too
    mixes: bool  # whether a table of pure footprints is learnt as mixtures


RECIPES = {
    # Dropout alone leaves the output shrunk towards the middle, by about a tenth.
    "mlp": RetrievalRecipe(Regimen(2000, 256, 4e-3, decay=True, settle=0.6), True, True),
    # Chi et al. (2019, 3.4) give no batch size or rate, so the rate is Adam's usual one.
    "paper-mlp": RetrievalRecipe(Regimen(10_000, 256, 1e-3), False, False),
}


def _rows(table: pd.DataFrame) -> Draw:
    kelvin, share = table[list(CHANNELS)].to_numpy(np.float32), table[LABEL].to_numpy(np.float32)

    def draw(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        index = rng.integers(len(share), size=size)
        return kelvin[index], share[index]

    return draw


def _loss(model: Retrieval, inputs: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
    error = model.unbounded(inputs) - share
    # Beyond the clamp, on the right side of a pure footprint, there is no error.
    free = ((share >= 1) & (error > 0)) | ((share <= 0) & (error < 0))
    return 100 * error.masked_fill(free, 0).square().mean()


def retrieval_task(
    table: pd.DataFrame,
    sizes: list[int],
    scores: dict[str, Any],
    source: dict[str, Any],
    recipe: RetrievalRecipe = RECIPES["mlp"],
) -> Task:
    mixes = recipe.mixes and is_pure(table)
    draw = training_mixtures(table) if mixes else _rows(table)

    def batch(rng: np.random.Generator, size: int) -> Batch:
        kelvin, share = draw(rng, size)
        return retrieval_inputs(kelvin, recipe.classical), share

    sample = batch(np.random.default_rng(0), 20_000)[0]
    variance, axes = np.linalg.eigh(np.cov(sample.T))

    def architecture(**config: Any) -> Retrieval:
        model = Retrieval(**config)
        model.mean.copy_(torch.from_numpy(sample.mean(0)))
        model.whitening.copy_(torch.from_numpy(axes / np.sqrt(variance + 1.0)))
        return model

    config = {"sizes": sizes} | ({"classical": True} if recipe.classical else {})
    data = {**source, "footprints": len(table), "mixtures": mixes}
    data["hemispheres"] = sorted(hemispheres_of(table).unique())
    if LABELLED_BY in table:
        data[LABELLED_BY] = sorted(table[LABELLED_BY].dropna().unique())
    return Task("mlp", architecture, config, recipe.regimen, batch, _loss, lambda _: scores, data)


def folds(table: pd.DataFrame) -> list[np.ndarray]:
    """Rows to hold out in turn: each calendar month of both hemispheres, or days of one month."""
    group = table["time"].dt.month.to_numpy()
    if not np.ptp(group):
        days = table["time"].dt.floor("D").to_numpy()
        group = np.unique(days, return_inverse=True)[1] % _MOST_FOLDS_OF_DAYS
    chosen = [group == number for number in np.unique(group)]
    return [rows for rows in chosen if table.loc[~rows, LABEL].nunique() > 1]


def _held_out(table: pd.DataFrame, rows: np.ndarray) -> Iterator[tuple[str, str, Any, Any]]:
    """For each hemisphere and score, the channels to retrieve from and their true shares."""
    sides = hemispheres_of(table)
    for side in sides[rows].unique():
        own, held = table[sides == side], rows[sides == side]
        yield side, "rmse", own.loc[held, list(CHANNELS)].to_numpy(), own[LABEL].to_numpy()[held]
        if is_pure(own):
            yield side, "mixture_rmse", *held_out_mixtures(own, held)


def _cross_validate(
    table: pd.DataFrame, sizes: list[int], job: Job, recipe: RetrievalRecipe
) -> dict[str, float]:
    """RMSE in points, over every row while it was held out. Two hemispheres are also told apart."""
    errors: dict[str, list[np.ndarray]] = defaultdict(list)
    has_both = hemispheres_of(table).nunique() > 1
    for rows in folds(table):
        with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
            trial = replace(job, output=Path(folder, "fold.safetensors"))
            weights = fit(retrieval_task(table[~rows], sizes, {}, {}, recipe), trial)
            for side, score, kelvin, truth in _held_out(table, rows):
                error = run_retrieval(kelvin, weights, job.device) - truth
                for name in (score, f"{side}_{score}") if has_both else (score,):
                    errors[name].append(error)
    return {
        name: float(100 * np.sqrt(np.mean(np.concatenate(errors[name]) ** 2)))
        for name in sorted(errors)
    }


def _train_one(
    table: pd.DataFrame,
    layer_sizes: Sequence[int],
    job: Job,
    source: dict[str, Any],
    recipe: RetrievalRecipe,
) -> Weights:
    """Try each layer size by cross-validation, then train the best on the whole table."""
    if table[LABEL].nunique() < 2:
        raise InputError("The match-ups all have the same concentration. Give both water and ice.")
    if not folds(table):
        warn("The match-ups are of one day, so the network cannot be validated. Give several days.")
    search = {size: _cross_validate(table, [size] * 5, job, recipe) for size in layer_sizes}

    def squares(size: int) -> float:
        return sum(search[size].get(name, 0) ** 2 for name in ("rmse", "mixture_rmse"))

    best = min(search, key=squares)
    scores = {**search[best], "search": {str(size): result for size, result in search.items()}}
    return fit(retrieval_task(table, [best] * 5, scores, source, recipe), job)


def train_mlp(
    table: pd.DataFrame, network: str, sizes: Sequence[int], job: Job, source: dict[str, Any]
) -> list[Path]:
    """Train one network for each pass if the table names them all, and otherwise one."""
    if not sizes or min(sizes) < 1:
        raise InputError(f"The layer sizes are {list(sizes)}. Give positive numbers.")
    recipe = RECIPES[network]
    if start := job.start("mlp"):  # it keeps its own inputs
        is_classical = start.config.get("classical", False)
        if is_classical and not recipe.classical:
            raise InputError(
                f"{start.path.name} takes more inputs than the paper's network. Start from "
                "'second-release', or pass network='mlp'."
            )
        recipe = replace(recipe, classical=is_classical)
    if PASS not in table or table[PASS].isna().any():
        return [_train_one(table, sizes, job, source, recipe).path]
    passes = {str(name): rows for name, rows in table.groupby(PASS)}
    outputs = {name: job.output.with_stem(f"{job.output.stem}-{name}") for name in passes}
    outputs = outputs if len(passes) > 1 else dict.fromkeys(passes, job.output)
    for output in outputs.values():
        check_output(output, weights_kind("mlp"), job.overwrite)
    return [
        _train_one(
            rows, sizes, replace(job, output=outputs[name]), source | {PASS: name}, recipe
        ).path
        for name, rows in passes.items()
    ]
