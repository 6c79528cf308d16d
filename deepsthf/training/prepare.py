"""The training set of a 10x network: from the user's files, from the simulator, or from both."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from deepsthf.core.progress import Progress
from deepsthf.errors import InputError, warn
from deepsthf.leads.rule import SCENE, Rule
from deepsthf.training.pairs import Pair, TrainingSet, aged_pair, simulated_pair, with_views
from deepsthf.training.references import Reference, find_images, references
from deepsthf.training.variants import RealIce, varied_pairs

T = TypeVar("T")
_STEPS_PER_SCENE = 25  # so that a short run does not prepare scenes which it would hardly use
_FEWEST, _MOST = 4, 600  # scenes of each source in a mixture


def counted(make: Callable[[int], T], count: int, progress: Progress) -> Iterator[T]:
    for number in range(count):
        yield make(number)
        progress("Simulating", number + 1, count)


@dataclass(frozen=True)
class PairMaker:
    rule: Rule | None
    is_local_network: bool
    seed: int
    progress: Progress

    def simulated(self, count: int) -> Iterator[Pair]:
        simulate = aged_pair if self.is_local_network else simulated_pair
        return counted(partial(simulate, self.seed), count, self.progress)

    def from_files(
        self, files: list[Path], land_mask: bool, scenes: int | None, steps: int
    ) -> Iterator[Pair]:
        """The files' pairs, then `scenes` simulated ones.

        Coarse imagery is varied, and is always mixed with the simulator: it shows no narrow, hot
        leads, and a network that learnt from it alone would find too few.
        """
        images = []
        for number, found in enumerate(references(files, land_mask=land_mask)):
            self.progress("Preparing scenes", number + 1, number + 1)
            if found.own_mask and self.rule != SCENE:
                warn(
                    f"The lead_mask of {found.name} is not used, since a local rule is learnt from "
                    "the temperature. To learn that mask, pass threshold='scene'."
                )
            if found.stands_in and self.is_local_network:
                images.append(RealIce.of(found.name, found.temperature))
            else:
                yield self._pair(found, number)
        count = int(np.clip(steps // _STEPS_PER_SCENE, _FEWEST, _MOST)) if images else 0
        if images:
            yield from varied_pairs(images, count, self.seed, self.progress)
        yield from self.simulated(scenes or count)

    def _pair(self, found: Reference, number: int) -> Pair:
        scene = found.name, found.temperature, found.lead_mask
        if found.measured:
            return Pair(*scene, [found.coarse["surface_temperature"].values])
        return with_views(*scene, np.random.default_rng([self.seed, number]))


def training_set_in(
    folder: Path, pairs: Iterator[Pair], source: dict[str, Any], files: list[Path], reuse: bool
) -> TrainingSet:
    """The set in `folder`, built first if it is not there. `reuse` takes whatever it holds."""
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
    stamp = _stamp(files)
    if not folder.exists():
        return TrainingSet.write(folder, pairs, source, stamp)
    data = TrainingSet(folder)
    if data.source != source and not (reuse and folder.suffix != ".training"):
        raise InputError(
            f"{folder} holds a training set of other data ({data.source['source']}). Delete it, "
            "or name another with training_set=."
        )
    if stamp and data.stamp not in (None, stamp):
        raise InputError(
            f"The images have changed since the training set in {folder} was made of them. Delete "
            "it, or name another with training_set=."
        )
    return data


def _stamp(files: list[Path]) -> str | None:
    """A digest of the images' names, sizes and times of change."""
    grids, overpasses = find_images(files) if files else ([], [])
    paths = sorted(source.path for source in (*grids, *overpasses))
    facts = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return hashlib.sha256(repr(facts).encode()).hexdigest() if facts else None
