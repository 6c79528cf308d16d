"""Finding files, and telling their format from their first bytes."""

import glob
import gzip
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.core.files import Paths, as_paths
from deepsthf.errors import InputError
from deepsthf.formats.locks import NETCDF_LOCK
from deepsthf.formats.safe_open import reading

_MAGIC = {
    b"\x0e\x03\x13\x01": "hdf4",
    b"\x89HDF": "hdf5",
    b"CDF": "netcdf3",
    b"II*\x00": "tiff",
    b"MM\x00*": "tiff",
    b"II+\x00": "tiff",
    b"MM\x00+": "tiff",
    b"GRIB": "grib",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "tar",
}


def container(path: Path) -> str:
    """The file format: hdf4, hdf5, netcdf3, tiff, grib, zip, tar, zarr, safe, folder or text."""
    if path.is_dir():
        markers = (".zgroup", "zarr.json", ".zmetadata")
        if any((path / name).exists() for name in markers):
            return "zarr"
        # A Sentinel-3 product is a folder in ESA's SAFE format.
        is_safe = path.suffix.upper() == ".SEN3" or (path / "xfdumanifest.xml").exists()
        has_inner = any(inner.is_dir() for inner in path.glob("*.SEN3"))  # as unzipping may leave
        return "safe" if is_safe and not has_inner else "folder"
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check its permissions."
        ) from error
    if _is_compressed(path, head):
        raise InputError(f"{path.name} is compressed. Unpack it first, as with gunzip or bunzip2.")
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    if head[257:262] == b"ustar":
        return "tar"
    if not head:
        raise InputError(f"{path.name} is empty. Download it again.")
    if re.search(rb"<!doctype html|<html", head, re.IGNORECASE):
        raise InputError(
            f"{path.name} is an HTML page, not data: probably a login page that was saved in its "
            "place. Log in to the data service, and download it again."
        )
    return "text"


def _is_compressed(path: Path, head: bytes) -> bool:
    """Whether a file is one compressed file, and not an archive of several."""
    if re.match(rb"BZh\d1AY&SY|\xfd7zXZ", head):
        return True
    if not head.startswith(b"\x1f\x8b"):
        return False
    with suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:
        return file.read(512)[257:262] != b"ustar"
    return False


def expand(paths: Paths) -> list[Path]:
    """The paths, with wildcards expanded and repeats dropped."""
    found: list[Path] = []
    for path in as_paths(paths):
        if not path.exists() and glob.has_magic(str(path)):
            matches = sorted(glob.glob(str(path), recursive=True))
            if not matches:
                raise InputError(f"No file matches {path}. Check the pattern.")
            found += map(Path, matches)
        else:
            found.append(path)
    return list({path.absolute(): None for path in found})


def walk(folder: Path) -> Iterator[Path]:
    """Files, Zarr stores and SAFE products under a folder, but no hidden ones."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and container(path) == "folder":
            yield from walk(path)
        else:
            yield path


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The paths, with each folder replaced by the files under it."""
    return [f for path in paths for f in (walk(path) if container(path) == "folder" else [path])]


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    import h5py

    with reading(path), NETCDF_LOCK, h5py.File(path, "r") as file:
        yield file


def zarr_attributes(path: Path) -> dict[str, Any]:
    with reading(path):
        if (path / ".zattrs").exists():
            return dict(json.loads((path / ".zattrs").read_bytes()))
        if (path / "zarr.json").exists():
            return dict(json.loads((path / "zarr.json").read_bytes()).get("attributes", {}))
    return {}


def text(value: Any) -> str:
    """An HDF5 attribute, which may be bytes in an array, as text."""
    item = np.asarray(value).ravel()[0] if np.size(value) else ""
    return (item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item)).strip()
