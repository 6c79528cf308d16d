"""Finding the files of a Landsat scene, and reading its metadata and counts."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from deepsthf.errors import InputError, silenced
from deepsthf.formats.containers import container
from deepsthf.formats.safe_open import check_size, reading, unpack

LANDSAT_ID = re.compile(r"L[COT]0[89]_L[12]\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w", re.IGNORECASE)
_METADATA = ("MTL.XML", "MTL.TXT", "MTL.JSON")
QUALITY = ("QA_PIXEL.TIF", "BQA.TIF")  # of Collection 2 and 1
_THERMAL = ("ST_B10.TIF", "B10.TIF")
_PARTS = (*_METADATA, *_THERMAL, "B11.TIF", "B5.TIF", *QUALITY)
_LEAST_COUNT = 500  # of a thermal band; no temperature in any unit is as large
Files = dict[str, Path]


def _part(name: str) -> str | None:
    return next((part for part in _PARTS if name.upper().endswith(f"_{part}")), None)


def _stem(path: Path) -> str:
    """What the names of a scene's files begin with."""
    match = LANDSAT_ID.match(path.name)
    return (match[0] if match else path.name.rsplit("_", 1)[0]).upper()


def _beside(path: Path) -> list[Path]:
    return [one for one in path.parent.iterdir() if one.name.upper().startswith(_stem(path))]


def _is_whole(path: Path) -> bool:
    """Whether a file is a scene's tar, or lies with its scene's metadata and thermal band."""
    parts = {_part(one.name) for one in _beside(path)}
    return container(path) == "tar" or bool(parts & {*_METADATA} and parts & {*_THERMAL})


def by_scene(paths: Sequence[Path]) -> list[list[Path]]:
    """The files of each scene. One scene alone may be spread over several folders."""
    groups: dict[object, list[Path]] = {}
    for path in paths:
        key = path if container(path) == "tar" else (path.parent, _stem(path))
        groups.setdefault(key, []).append(path)
    named = {_stem(path) for path in paths if LANDSAT_ID.match(path.name)}
    is_one = len(named) <= 1 and sum(_is_whole(group[0]) for group in groups.values()) <= 1
    return [list(paths)] if is_one else list(groups.values())


@contextmanager
def scene_files(paths: Sequence[Path]) -> Iterator[Files]:
    """The scene's files by part: from a tar, or from beside whichever of them were named."""
    first = paths[0]
    with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
        if container(first) == "tar":
            found = unpack(first, Path(folder), lambda name: bool(_part(name)))
        else:
            found = [*_beside(first), *paths]
        scenes = {m[0].upper() for p in (*found, *paths) if (m := LANDSAT_ID.match(p.name))}
        if len(scenes) > 1:
            raise InputError(
                f"{first.name} holds or lies with parts of several Landsat scenes. Give each "
                "scene a tar or a folder of its own."
            )
        files = {part: path for path in found if (part := _part(path.name))}
        if not files.keys() & set(_METADATA):
            raise InputError(
                f"{first.name} comes without Landsat's MTL.txt or MTL.xml. Add that file."
            )
        if not files.keys() & set(_THERMAL):
            raise InputError(
                f"{first.name} comes without the thermal band B10. Add B10 and B11, or ST_B10."
            )
        yield files


def read_metadata(files: Files) -> dict[str, str]:
    """The MTL's values by key. Level 2 repeats keys for its level 1 source, so the first counts."""
    path = next(files[part] for part in _METADATA if part in files)
    with reading(path):
        raw = path.read_bytes()[:1_000_000]
        content = raw.decode(json.detect_encoding(raw), "replace")
    pairs = re.findall(r'(?:<(\w+)>|"?(\w+)"?[ \t]*[=:])[ \t]*"?([^"<\r\n{]*[^"<\s{])', content)
    values = {tag or key: value for tag, key, value in reversed(pairs)}
    if values.get("SPACECRAFT_ID") not in ("LANDSAT_8", "LANDSAT_9"):
        raise InputError(
            f"{path.name} does not describe a Landsat 8 or 9 scene. Give one of those."
        )
    return values


def number(metadata: dict[str, str], key: str) -> float:
    try:
        return float(metadata[key])
    except (KeyError, ValueError) as error:
        raise InputError(
            f"The Landsat MTL file has no readable {key}. Download it again."
        ) from error


def read_counts(path: Path) -> np.ndarray:
    import rasterio

    with reading(path), rasterio.open(path) as file:
        check_size(path, file.shape)
        return file.read(1, masked=True).filled(0)  # Landsat's own fill, whatever a crop's is


def has_own_fill(path: Path) -> bool:
    import rasterio

    with reading(path), rasterio.open(path) as file:
        return file.nodata not in (None, 0)


def holds_counts(path: Path) -> bool:
    """False for a thermal band that was converted to degrees, but has kept its name."""
    import rasterio

    with reading(path), silenced(), rasterio.open(path) as file:
        check_size(path, file.shape)
        rows = range(0, file.height, file.height // 12 + 1)
        windows = [((row, row + 1), (0, file.width)) for row in rows]
        sample = np.ma.concatenate([file.read(1, window=one, masked=True) for one in windows])
    values = np.ma.masked_invalid(sample).compressed()
    values = values[(values != 0) & (values > -999)]
    return not values.size or bool(np.median(values) > _LEAST_COUNT)
