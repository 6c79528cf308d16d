"""The training loop that every network shares: seeded, with checkpoints and resume."""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import load
from torch import nn

from deepsthf.core.progress import Progress, silent
from deepsthf.errors import DeepSTHFError, InputError
from deepsthf.nn.precision import has_bfloat16, pick_device
from deepsthf.nn.runtime import build
from deepsthf.nn.weights import Weights, find_weights, read_weights, shipped, write_weights
from deepsthf.products.overwrite import check_output, weights_kind
from deepsthf.training.muon import Muon

Batch = Sequence[np.ndarray]
_CHECKPOINT_SECONDS = 60.0


@dataclass(frozen=True)
class Regimen:
    steps: int
    batch_size: int
    learning_rate: float
    decay: bool = False  # warm up, then fall to zero; otherwise constant
    muon: bool = False  # Muon for the hidden kernels and Adam for the rest; otherwise all Adam
    bfloat16: bool = False  # for the convolutions, where the hardware has it natively
    settle: float = 0.0  # the last share of the steps, which run without dropout


@dataclass(frozen=True)
class Job:
    """What the user asks of one training run. None keeps the recipe's value."""

    output: Path
    steps: int | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    seed: int = 0
    start_from: str | None = None  # a weights file, or the name of a shipped one
    device: str = "auto"
    overwrite: bool = False
    progress: Progress = field(default=silent, compare=False)

    @property
    def checkpoint(self) -> Path:
        return self.output.with_suffix(".checkpoint.safetensors")

    def adjust(self, recipe: Regimen) -> Regimen:
        given = {key: getattr(self, key) for key in ("steps", "batch_size", "learning_rate")}
        for key, value in given.items():
            if value is not None and not value > 0:
                raise InputError(f"{key} must be positive, not {value}.")
        return replace(recipe, **{key: value for key, value in given.items() if value is not None})

    def check(self, kind: str) -> None:
        """Refuse bad options before any data are prepared."""
        self.adjust(Regimen(1, 1, 1.0))
        self.start(kind)
        pick_device(self.device)

    def start(self, kind: str) -> Weights | None:
        return None if self.start_from is None else starting_weights(kind, self.start_from)


def starting_weights(kind: str, name: str) -> Weights:
    """The weights in a file, or the shipped ones of that name."""
    is_file = Path(name).suffix or Path(name).is_file()
    return find_weights([kind], name if is_file else shipped(name).path)[0]


@dataclass(frozen=True)
class Task:
    """One network's side of a training run."""

    kind: str
    architecture: Callable[..., nn.Module]
    config: dict[str, Any]
    recipe: Regimen
    batch: Callable[[np.random.Generator, int], Batch]
    loss: Callable[..., torch.Tensor]  # of the model and the batch's tensors
    validate: Callable[[Any], dict[str, Any]]  # scores of the trained model, for its record
    data: dict[str, Any]  # what it is trained on, for its record


def hold_out(scenes: int, seed: int, most: int = 40) -> tuple[list[int], list[int]]:
    """Whole scenes to train on and to validate on. One in five is held out, up to `most`."""
    order = np.random.default_rng(seed).permutation(scenes).tolist()
    held = min(max(scenes // 5, 1), most) if scenes > 1 else 0
    return sorted(order[held:]), sorted(order[:held])


def stacked(samples: Iterable[Batch]) -> Batch:
    return [np.stack(part) for part in zip(*samples, strict=True)]


def map_loss(model: nn.Module, *batch: torch.Tensor) -> torch.Tensor:
    """The cross-entropy of a network's map of two classes, over the pixels that were seen."""
    image, truth, seen = batch
    return nn.functional.binary_cross_entropy_with_logits(model(image), truth, seen)


def to_tensors(batch: Batch, model: nn.Module) -> list[torch.Tensor]:
    device = next(model.parameters()).device
    return [torch.from_numpy(np.ascontiguousarray(part, np.float32)).to(device) for part in batch]


def fit(task: Task, job: Job) -> Weights:
    """Train, and write the weights. A checkpoint of the same run is taken up where it stopped."""
    check_output(job.output, weights_kind(task.kind), job.overwrite)
    recipe, start = job.adjust(task.recipe), job.start(task.kind)
    torch.manual_seed(job.seed)
    model, config = _first_model(task, start)
    device = pick_device(job.device)
    # On Apple's GPUs, BatchNorm's backward pass is wrong for channels-last tensors.
    layout = torch.contiguous_format if device.type == "mps" else torch.channels_last
    model.to(device, memory_format=layout)  # type: ignore[call-overload]
    reduced = recipe.bfloat16 and has_bfloat16(device)
    optimisers = _optimisers(model, recipe)
    run = {**asdict(recipe), "seed": job.seed, "data": task.data, "start": start and str(start)}
    identity = json.loads(json.dumps({"kind": task.kind, "config": config, **run}))
    first, spent = _resume(job.checkpoint, identity, model, optimisers)
    began, saved = time.process_time() - spent, time.monotonic()

    def save(step: int) -> None:
        state = {"run": identity, "step": step, "cpu_seconds": time.process_time() - began}
        write_weights(job.checkpoint, "checkpoint", _snapshot(model, optimisers), config, state)

    for step in range(first, recipe.steps):
        model.train(step < (1 - recipe.settle) * recipe.steps)
        # Each step has its own seed, so a resumed run sees what an unbroken one would.
        rng = np.random.default_rng([job.seed, step])
        torch.manual_seed(int(rng.integers(2**62)))
        batch = to_tensors(task.batch(rng, recipe.batch_size), model)
        with torch.autocast(device.type, torch.bfloat16) if reduced else nullcontext():
            loss = task.loss(model, *batch)
        if not torch.isfinite(loss):
            raise DeepSTHFError(f"Training diverged at step {step}. Lower learning_rate=.")
        _descend(loss, model, optimisers, _learning_rate(recipe, step))
        if time.monotonic() - saved > _CHECKPOINT_SECONDS:
            save(step + 1)
            saved = time.monotonic()
        job.progress(f"Training (loss {loss.item():.4g})", step + 1, recipe.steps)
    save(recipe.steps)
    minutes = round((time.process_time() - began) / 60, 1)
    with torch.inference_mode():
        record = {**run, "cpu_minutes": minutes, "validation": task.validate(model.eval())}
    write_weights(job.output, task.kind, _snapshot(model, []), config, record)
    job.checkpoint.unlink()
    return read_weights(job.output)


def _first_model(task: Task, start: Weights | None) -> tuple[nn.Module, dict[str, Any]]:
    """The network to train, and its config. Inputs that `start` lacks begin with no weight."""
    if start is None:
        return task.architecture(**task.config), task.config
    model, config = build(task.architecture, start), task.config | start.config
    if config == start.config:
        return model, config
    grown, known = task.architecture(**config), model.state_dict()
    for name, tensor in grown.state_dict().items():
        tensor.zero_()[tuple(map(slice, known[name].shape))] = known[name]
    return grown, config


def _optimisers(model: nn.Module, recipe: Regimen) -> list[torch.optim.Optimizer]:
    parameters = list(model.parameters())
    hidden = [p for p in parameters if p.ndim == 4][1:-1] if recipe.muon else []
    others = [p for p in parameters if all(p is not kernel for kernel in hidden)]
    adam = torch.optim.Adam(others, recipe.learning_rate)
    return [adam, Muon(hidden, recipe.learning_rate)] if hidden else [adam]


def _learning_rate(recipe: Regimen, step: int) -> float:
    if not recipe.decay:
        return recipe.learning_rate
    done = (step + 0.5) / recipe.steps
    return recipe.learning_rate * min(done / 0.02, 1, (1 - done) / 0.8)


def _descend(
    loss: torch.Tensor, model: nn.Module, optimisers: list[torch.optim.Optimizer], rate: float
) -> None:
    model.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(model.parameters(), 5.0)
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = rate
        optimiser.step()


def _snapshot(model: nn.Module, optimisers: list[torch.optim.Optimizer]) -> dict[str, np.ndarray]:
    tensors = dict(model.state_dict())
    for number, optimiser in enumerate(optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{index}/{key}": value for key, value in state.items()}
    return {name: value.detach().cpu().numpy() for name, value in tensors.items()}


def _resume(
    path: Path, identity: dict[str, Any], model: nn.Module, optimisers: list[torch.optim.Optimizer]
) -> tuple[int, float]:
    """Load a checkpoint if there is one. Returns its step, and the CPU seconds spent."""
    if not path.exists():
        return 0, 0.0
    record = read_weights(path).record
    run = {"bfloat16": False} | record.get("run", {})  # earlier releases had no such setting
    changed = [key for key, value in identity.items() if run.get(key) != value]
    if changed:
        raise InputError(
            f"{path.name} is from a run with other settings ({', '.join(changed)}). "
            "Repeat that command to resume it, or delete the file to start afresh."
        )
    # Read whole: Windows cannot replace a file while it is mapped into memory.
    tensors = {name: tensor.clone() for name, tensor in load(path.read_bytes()).items()}
    states: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in optimisers]
    for name in [name for name in tensors if name.startswith("optimiser/")]:
        _, number, index, key = name.split("/")
        states[int(number)].setdefault(int(index), {})[key] = tensors.pop(name)
    model.load_state_dict(tensors)
    for optimiser, state in zip(optimisers, states, strict=True):
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
    return record["step"], record["cpu_seconds"]
