"""An overpass: one thermal image, with the files that go with it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deepsthf.errors import InputError
from deepsthf.formats.containers import container
from deepsthf.formats.filename_times import processing
from deepsthf.imagery.reader_protocol import Companion, Source

_SAME_TIME = np.timedelta64(30, "s")


@dataclass(frozen=True)
class Overpass:
    image: Source
    companions: tuple[Source, ...] = ()

    def companion(self, kind: str) -> Path | None:
        return next((source.path for source in self.companions if source.kind == kind), None)

    @property
    def sources(self) -> list[Source]:
        return [self.image, *self.companions]


def _fits(helper: Source, image: Source) -> bool:
    coarser = next(one.coarser for one in image.traits.companions if one.kind == helper.kind)
    return tuple(coarser * size for size in helper.shape) == tuple(image.shape)


def belongs(helper: Source, image: Source) -> bool:
    usable = {companion.kind for companion in image.traits.companions}
    if helper.kind not in usable or helper.platform != image.platform:
        return False
    if helper.traits.accompanies and not _fits(helper, image):  # an image in its own right
        return False
    if helper.time is None or image.time is None:
        return _fits(helper, image)
    return bool(abs(helper.time - image.time) < _SAME_TIME)


def assemble(image: Source, given: Sequence[Source] = ()) -> Overpass:
    """Join an image to the `given` companions, and to any others that lie beside it."""
    if image.time is None:
        raise InputError(f"{image.path.name} records no time. Restore its original name.")
    chosen = {source.kind: source for source in given}
    for companion in image.traits.companions:
        if companion.kind not in chosen and (found := _beside(image, companion)):
            chosen[companion.kind] = found
    for source in (*given, *chosen.values()):
        if not belongs(source, image) or not _fits(source, image):
            raise InputError(
                f"{source} does not belong to the overpass {image}. Use the file of the same "
                "satellite and time."
            )
    return Overpass(image, tuple(chosen.values()))


def stamped(prefix: str, image: Source) -> str:
    """A pattern for names with this prefix and the image's time, as NASA or NOAA write it."""
    assert image.time is not None
    start = image.time.astype("M8[s]").item()
    stamp = f"{start:A%Y%j[._]%H%M}|{start:d%Y%m%d_t%H%M%S}"
    return rf"(?:{prefix}).*(?:{stamp}).*\.(hdf|nc|h5)"


def _beside(image: Source, companion: Companion) -> Source | None:
    """The best processed such file in the image's folder."""
    assert image.sensor is not None
    pattern = re.compile(companion.name(image), re.IGNORECASE)
    named = [path for path in image.path.parent.iterdir() if pattern.fullmatch(path.name)]
    for path in sorted(
        set(named) - {image.path}, key=lambda path: processing(path.name), reverse=True
    ):
        source = image.sensor.recognise(path, container(path))
        if source is None:
            raise InputError(
                f"{path.name} is named like a file of {image.path.name}, but is none. Download it "
                "again, or move it away."
            )
        if source.traits.accompanies and not belongs(source, image):
            continue
        if companion.name_says_platform or source.platform == image.platform:
            return source
    return None
