"""Weights files: safetensors, with the kind of network and its record in the header.

Shipped weights are never deleted. A file that is retrained moves to a folder that is named for
the last release that shipped it, such as `weights/second-release/`.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from deepsthf._version import __version__
from deepsthf.core.files import Paths, as_paths, write_whole
from deepsthf.errors import InputError, first_line

FORMAT_VERSION = 3  # since 2, weights may be for a local lead rule; since 3, take more inputs
_SHIPPED = Path(__file__).parent.parent / "weights"
_IN_PACKAGE = "shipped:"  # before a shipped file's location, which is the same on every worker
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_LARGEST = 2**30  # bytes; the full-width U-Net takes an eighth of this


@dataclass(frozen=True)
class Weights:
    """A checked weights file. It is small enough to send to workers, which load it themselves."""

    kind: str
    location: str  # a shipped file goes by its short name, as workers may be installed elsewhere
    sha256: str
    header: str

    @property
    def path(self) -> Path:
        return _SHIPPED / self.location

    @property
    def is_shipped(self) -> bool:
        return not Path(self.location).is_absolute()

    @property
    def reference(self) -> str:
        """What `weights=` takes for this file."""
        return _IN_PACKAGE + self.location if self.is_shipped else self.location

    @property
    def config(self) -> dict[str, Any]:
        """Arguments that build the network."""
        return dict(json.loads(self.header)["config"])

    @property
    def record(self) -> dict[str, Any]:
        """How it was trained, and what it reached."""
        return dict(json.loads(self.header)["record"])

    @property
    def validation(self) -> dict[str, Any]:
        """The scores that it reached on scenes that it was not trained on."""
        return dict(self.record.get("validation", {}))

    def __str__(self) -> str:
        return f"{self.path.name} sha256:{self.sha256}"


def read_weights(path: str | os.PathLike[str]) -> Weights:
    if str(path).startswith(_IN_PACKAGE):
        path = _SHIPPED / str(path).removeprefix(_IN_PACKAGE)
    path = Path(path).absolute()
    advice = "Use a file that `deepsthf train` wrote."
    if not path.is_file():
        raise InputError(f"The weights file {path} does not exist. {advice}")
    if path.stat().st_size > _LARGEST:
        raise InputError(f"{path.name} is over the 1 GiB limit for weights. {advice}")
    try:
        with safe_open(path, "np") as file:
            text = (file.metadata() or {})["deepsthf"]
        header = json.loads(text)
        kind, version = str(header["kind"]), int(header["format_version"])
    except (SafetensorError, OSError) as error:
        cause = first_line(error)
        raise InputError(f"{path.name} is not a safetensors file ({cause}). {advice}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path.name} does not hold deepsthf weights. {advice}") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has weights format {version}, and this deepsthf reads up to "
            f"{FORMAT_VERSION}. Upgrade deepsthf."
        )
    is_shipped = path.is_relative_to(_SHIPPED.absolute())
    location = str(path.relative_to(_SHIPPED.absolute()) if is_shipped else path)
    return Weights(kind, location, hashlib.sha256(path.read_bytes()).hexdigest(), text)


def releases() -> list[str]:
    """The folders of earlier releases' weights, oldest first."""

    def age(name: str) -> tuple[int, list[int], str]:
        word = name.partition("-")[0]
        place = _ORDINALS.index(word) if word in _ORDINALS else len(_ORDINALS)
        return place, [int(number) for number in re.findall(r"\d+", name)], name

    return sorted({path.parent.name for path in _SHIPPED.glob("*/*.safetensors")}, key=age)


def release_named(given: Paths | None) -> str | None:
    """The release whose name was given in place of a file, if one was."""
    paths = as_paths(given)
    is_name = len(paths) == 1 and str(paths[0]) in releases() and not paths[0].is_file()
    return str(paths[0]) if is_name else None


def find_weights(kinds: Sequence[str], given: Paths | None = None) -> tuple[Weights, ...]:
    """Weights for each of `kinds`: the `given` files or release's, else today's shipped ones."""
    if release := release_named(given):
        return tuple(shipped(kind, release) for kind in kinds)
    found: dict[str, Weights] = {}
    for weights in map(read_weights, as_paths(given)):
        if weights.kind not in kinds:
            raise InputError(
                f"{weights.path.name} holds '{weights.kind}' weights, but this method needs "
                f"{' or '.join(map(repr, kinds)) or 'none'}. Change the method or the file."
            )
        if weights.kind in found:
            raise InputError(f"Two '{weights.kind}' weights files were given. Pass one.")
        found[weights.kind] = weights
    return tuple(found.get(kind) or shipped(kind) for kind in kinds)


def shipped(name: str, release: str | None = None) -> Weights:
    """Today's weights of this name, or a release's. What its folder lacks was replaced later."""
    since = releases()[releases().index(release) :] if release else []
    earlier = (_SHIPPED / folder / f"{name}.safetensors" for folder in since)
    return read_weights(next(filter(Path.exists, earlier), _SHIPPED / f"{name}.safetensors"))


def recorded_weights(record: str) -> list[Weights]:
    """The files that a product's attribute names, if some release shipped every one of them."""
    found = []
    for entry in record.split("; "):
        name, _, sha256 = entry.partition(" sha256:")
        files = sorted(path for path in _SHIPPED.rglob("*.safetensors") if path.name == name)
        matches = [weights for weights in map(read_weights, files) if weights.sha256 == sha256]
        if not matches:
            return []
        found.append(matches[0])
    return found


def write_weights(
    path: Path,
    kind: str,
    tensors: Mapping[str, np.ndarray],
    config: Mapping[str, Any],
    record: Mapping[str, Any],
) -> None:
    header = {"format_version": FORMAT_VERSION, "kind": kind, "deepsthf_version": __version__}
    text = json.dumps({**header, "config": config, "record": record})
    plain = {name: np.array(value, order="C") for name, value in tensors.items()}
    write_whole(path, save(plain, {"deepsthf": text}))
