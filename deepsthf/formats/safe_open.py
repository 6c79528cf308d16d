"""Opening files safely: one lock, clear errors, size limits, and archives."""

import gc
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path, PurePosixPath
from typing import IO, Any

from deepsthf.errors import DeepSTHFError, InputError, first_line
from deepsthf.formats.locks import FILE_LOCK

MOST_PIXELS = 400_000_000  # in one image; the whole EASE-Grid at 1 km has 324 million
MOST_AXIS_VALUES = 20_000_000  # along all of a file's axes together
MOST_MEMBERS = 10_000  # in one archive
MOST_UNPACKED = 20 * 2**30  # bytes from one archive


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Hold the process's file lock, and turn whatever a library raises into one clear error.

    Compute inside it only with the synchronous scheduler: other threads would wait for the lock.
    """
    with FILE_LOCK:
        try:
            yield
        except (DeepSTHFError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{path.name} cannot be read ({first_line(error)}). It may be truncated or "
                "corrupt: download it again."
            ) from error


def check_axes(path: Path, lengths: Iterable[int]) -> None:
    total = sum(map(int, lengths))
    if total > MOST_AXIS_VALUES:
        raise InputError(
            f"{path.name} declares axes of {total:,} values, over the limit of "
            f"{MOST_AXIS_VALUES:,}. Cut it into smaller regions or periods."
        )


def check_size(path: Path, shape: tuple[int, ...]) -> None:
    if prod(map(int, shape)) > MOST_PIXELS:
        raise InputError(
            f"{path.name} holds an array of {' x '.join(map(str, shape))} values, over the limit "
            f"of {MOST_PIXELS:,}. Cut it into smaller regions."
        )
    check_axes(path, shape)


@contextmanager
def open_hdf4(path: Path) -> Iterator[Any]:
    from pyhdf.SD import SD

    with reading(path):
        file = SD(str(path))
        try:
            yield file
        finally:
            file.end()


def read_sds(
    file: Any, path: Path, name: str, index: Any = slice(None)
) -> tuple[Any, dict[str, Any]]:
    """Values and attributes of one HDF4 dataset."""
    known = file.datasets()
    if name not in known:
        raise InputError(f"{path.name} has no {name}. Download the whole product, not a subset.")
    check_size(path, known[name][1][-2:])
    dataset = file.select(name)
    try:
        return dataset[index], dataset.attributes()
    finally:
        dataset.endaccess()


def read_with_satpy(
    reader: str, files: Mapping[str, Path], names: list[str], **query: Any
) -> dict[str, Any]:
    """Load datasets as NumPy arrays. `files` maps the names Satpy expects to the real paths.

    Satpy's lazy arrays hold handles that are valid only in this process, so none leaves here.
    """
    from satpy import Scene

    first = next(iter(files.values()))
    with reading(first), tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
        for name, path in files.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            try:
                Path(folder, name).symlink_to(path.absolute())
            except OSError:
                shutil.copyfile(path, Path(folder, name))
        with _quiet("satpy"):
            scene = Scene([str(Path(folder, name)) for name in files], reader=reader)
            scene.load(names, generate=False, **query)
        if absent := [name for name in names if name not in scene]:
            raise InputError(
                f"{first.name} has no readable {', '.join(absent)}. Download the whole product "
                "again."
            )
        for name in names:
            check_size(first, scene[name].shape)
        arrays = {name: scene[name].data.compute(scheduler="synchronous") for name in names}
        del scene
        gc.collect()  # Satpy's handlers are in reference cycles, and close only when collected
    return arrays


@contextmanager
def _quiet(library: str) -> Iterator[None]:
    """Keep a library's logged tracebacks off the console: its failures are raised as errors."""
    import logging

    logger, handler = logging.getLogger(library), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def open_archive(path: Path) -> Iterator[dict[str, Callable[[], IO[bytes]]]]:
    """The regular files of a zip or tar, each with a function that opens it.

    They go by their bare names, so no member can be written outside the folder it is meant for.
    """
    is_zip = zipfile.is_zipfile(path)
    with reading(path), zipfile.ZipFile(path) if is_zip else tarfile.open(path) as archive:
        members: dict[str, Callable[[], IO[bytes]]] = {}
        total, source = 0, archive
        for count, entry in enumerate(source.infolist() if is_zip else source):  # type: ignore[union-attr,arg-type]
            name, size, regular, opener = _describe(source, entry)
            total += size
            if count >= MOST_MEMBERS or total > MOST_UNPACKED:
                raise InputError(
                    f"{path.name} is over the limit for archives ({MOST_MEMBERS:,} files, "
                    f"{MOST_UNPACKED // 2**30} GiB unpacked). Unpack it yourself, and pass the "
                    "files."
                )
            bare = PurePosixPath(name.replace("\\", "/")).name.replace(":", "_")
            if regular and bare and not bare.startswith("."):
                members[f"{count}-{bare}" if bare in members else bare] = opener
        yield members


def _describe(archive: Any, entry: Any) -> tuple[str, int, bool, Callable[[], IO[bytes]]]:
    if isinstance(entry, zipfile.ZipInfo):
        return entry.filename, entry.file_size, not entry.is_dir(), lambda: archive.open(entry)
    return entry.name, entry.size, entry.isfile(), lambda: archive.extractfile(entry)


def unpack(path: Path, folder: Path, wanted: Callable[[str], bool] = bool) -> list[Path]:
    with open_archive(path) as members:
        names = [name for name in members if wanted(name)]
        for name in names:
            with members[name]() as source, open(folder / name, "wb") as target:
                shutil.copyfileobj(source, target)
    return [folder / name for name in names]
