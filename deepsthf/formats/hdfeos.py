"""The header of an HDF4 file from NASA's Earth Observing System."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.errors import InputError
from deepsthf.formats.filename_times import time_in_name
from deepsthf.formats.safe_open import check_size, open_hdf4
from deepsthf.inputs.units import parse_time


@dataclass(frozen=True)
class Header:
    path: Path
    attrs: dict[str, Any]
    shapes: dict[str, Any]  # by dataset

    @property
    def metadata(self) -> str:
        return str(self.attrs.get("CoreMetadata.0", ""))

    def value(self, name: str) -> str:
        pattern = rf'(?<!_)OBJECT\s*=\s*{name}\s.*?VALUE\s*=\s*"([^"]*)"'
        match = re.search(pattern, self.metadata, re.DOTALL)
        return match[1] if match else ""

    @property
    def product(self) -> str:
        return self.value("SHORTNAME") or self.path.name.split(".")[0].upper()

    @property
    def time(self) -> np.datetime64 | None:
        date = self.value("RANGEBEGINNINGDATE")
        if not date:
            return time_in_name(self.path.name, date_will_do=True)
        return parse_time(f"{date} {self.value('RANGEBEGINNINGTIME')}", self.path.name)

    def image_shape(self, dataset: str) -> tuple[int, ...]:
        if dataset not in self.shapes:
            raise InputError(
                f"{self.path.name} has no {dataset}. Download the whole {self.product}, not a "
                "subset."
            )
        shape = tuple(self.shapes[dataset][-2:])
        check_size(self.path, shape)
        return shape


def read_header(path: Path) -> Header:
    with open_hdf4(path) as file:
        shapes = {name: described[1] for name, described in file.datasets().items()}
        return Header(path, file.attributes(), shapes)


def grid_corners(structure: str) -> tuple[float, ...] | None:
    """A grid's left, top, right and bottom edges (m), from the text of its StructMetadata."""
    corners = [
        re.search(rf"{key}=\(([-.\d]+),([-.\d]+)\)", structure)
        for key in ("UpperLeftPointMtrs", "LowerRightMtrs")
    ]
    edges = tuple(float(edge) for found in corners if found for edge in found.groups())
    return edges if len(edges) == 4 else None
