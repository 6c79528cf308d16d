"""Sorting a heap of files into images by UTC day, their companions, and the rest."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from deepsthf.core.files import Paths
from deepsthf.errors import InputError, NotImagery
from deepsthf.formats.containers import container, expand, walk
from deepsthf.formats.filename_times import processing, time_in_name
from deepsthf.imagery.companions import belongs
from deepsthf.imagery.identify import Source, identify
from deepsthf.imagery.sensors import sensors
from deepsthf.pipeline.cube.twins import Image, as_image
from deepsthf.products.cube.ledger import LeftOut

_IMAGERY = r".*\.(hdf|h5|tiff?)"
_MAY_BE_IMAGERY = (".nc", ".nc4", ".zarr")


@dataclass
class Catalogue:
    """Each file that was found is an image, a companion, or left out."""

    days: dict[str, list[Image]] = field(default_factory=dict)  # the preferred image first
    companions: dict[str, list[Source]] = field(default_factory=dict)  # by minute
    left_out: dict[str, LeftOut] = field(default_factory=dict)  # by path
    surprises: list[str] = field(default_factory=list)  # those of them that were meant as imagery

    @property
    def images(self) -> list[Image]:
        return [image for day in self.days.values() for image in day]

    def companions_of(self, image: Source) -> list[Source]:
        """All that fit an image. Of each kind the last is the best: beside it, and newest."""
        fitting = [s for s in self.companions.get(_minute(image), []) if belongs(s, image)]
        folder = image.path.parent
        return sorted(fitting, key=lambda s: (s.path.parent == folder, processing(s.path.name)))


def best_of_each_kind(companions: Sequence[Source]) -> list[Source]:
    return list({source.kind: source for source in companions}.values())


def _minute(source: Source) -> str:
    return str(source.time)[:16]


def _files(inputs: Paths, others: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether it was given by name."""
    passed = {path.resolve() for path in others}
    folders = [path for path in passed if path.is_dir()]
    for path in expand(inputs):
        inner = [folder for folder in folders if not path.resolve().is_relative_to(folder)]
        for file in walk(path) if path.is_dir() and container(path) == "folder" else [path]:
            if file == path and not file.exists():
                container(file)  # which says so
            real = file.resolve()
            if real not in passed and not any(map(real.is_relative_to, inner)):
                passed.add(real)
                yield file, file == path


def catalogue(inputs: Paths, others: Sequence[Path] = ()) -> Catalogue:
    """`others` are files that may lie among the inputs but are none: weather, and the output."""
    found, images = Catalogue(), []
    patterns = [_IMAGERY, *(sensor.names for sensor in sensors() if sensor.names)]
    imagery = re.compile("|".join(patterns), re.IGNORECASE)
    for path, is_named in _files(inputs, others):
        may_be_imagery = imagery.fullmatch(path.name) or path.suffix.lower() in _MAY_BE_IMAGERY
        if not (may_be_imagery or (is_named and not path.suffix)):
            reason = "Its name does not end as imagery's does, in .hdf, .h5, .nc, .tif or .zarr."
            found.left_out[str(path)] = LeftOut(reason)
            found.surprises += [str(path)] if is_named else []
            continue
        try:
            source = identify(path)
            if source.is_companion or source.traits.accompanies:
                found.companions.setdefault(_minute(source), []).append(source)
            if not source.is_companion:
                images.append(as_image(source))
        except NotImagery as error:
            found.left_out[str(path)] = LeftOut(str(error))
            found.surprises.append(str(path))
        except InputError as error:
            found.left_out[str(path)] = LeftOut(str(error), is_skipped=True)
    # The preferred kind first, then the best processing.
    images.sort(key=lambda i: (i.source.traits.rank, processing(i.path.name)), reverse=True)
    for image in sorted(images, key=lambda image: image.key[:10]):
        found.days.setdefault(image.key[:10], []).append(image)
    _add_companions_beside(found)
    return found


def _add_companions_beside(found: Catalogue) -> None:
    """A reader also takes companions that were not given, from its image's folder."""
    folders: dict[Path, dict[str, list[Path]]] = {}
    for image in (image.source for image in found.images):
        given = {source.kind for source in found.companions_of(image)}
        for companion in (c for c in image.traits.companions if c.kind not in given):
            if image.path.parent not in folders:
                folders[image.path.parent] = _by_minute(image.path.parent)
            for path in folders[image.path.parent][_minute(image)]:
                if path != image.path and re.fullmatch(companion.name(image), path.name, re.I):
                    with suppress(InputError):  # the reader reports it, with its image
                        found.companions.setdefault(_minute(image), []).append(identify(path))


def _by_minute(folder: Path) -> dict[str, list[Path]]:
    paths = defaultdict(list)
    for path in folder.iterdir():
        paths[str(time_in_name(path.name))[:16]].append(path)
    return paths
