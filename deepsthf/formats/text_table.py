"""A table in a text file, as loggers, spreadsheets and people write it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from deepsthf.errors import InputError, first_line, warn

_LARGEST_FILE = 500e6  # bytes
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HAS_VALUE = re.compile(r"[-+\u2212]?[.,]?\d.*|[A-Za-z]{3,9},? .*\d{4}.*")  # a number or a date
_BLANK = re.compile(r"|n/?a|nan|#n/a|null|none|missing|m+|[-\u2013\u2014?.*/]+|#\w+[!?]", re.I)


@dataclass(frozen=True)
class TextTable:
    """Cells as text."""

    name: str
    notes: str  # what stands above the header
    header: list[str]
    under_header: list[list[str]]  # rows of words, such as units
    cells: pd.DataFrame  # by line, and by the column's number

    def numbers(self, column: int) -> np.ndarray:
        """A column's numbers, with NaN for its blanks. A comma may be the decimal mark."""
        given = self.cells[column]
        text = given.str.replace("\u2212", "-").str.replace(r"[\s']", "", regex=True)
        text = text.str.replace(r"^([\d.,]+)°?[SW]$", r"-\1", regex=True)
        text = text.str.replace(r"(?<=\d)(°?[NE]|%)$", "", regex=True)
        thousands, decimal = self._marks
        text = text.str.replace(thousands, "").str.replace(decimal, ".")
        values = pd.to_numeric(text, errors="coerce")
        unread = given[values.isna() & ~given.str.fullmatch(_BLANK)]
        if unread.size:
            where = f"Line {unread.index[0]} of {self.name} has {unread.iloc[0]!r}"
            if values.isna().all():
                raise InputError(
                    f"{where} under {self.header[column]}. Give numbers alone, with their units "
                    "in the header."
                )
            warn(f"{where} under {self.header[column]}. {unread.size} such cells are gaps.")
        return np.array(values, np.float64)

    @property
    def _marks(self) -> tuple[str, str]:
        """The marks for thousands and for decimals. The whole table tells 1,013 from 1.013."""
        cells = " ".join(self.cells.head(2000).to_numpy().ravel())
        commas, points = (
            len(re.findall(rf"(?<!\S)[-\u2212]?[\d.,]*{mark}(\d\d?|\d{{4,}})(?!\S)", cells))
            for mark in (",", r"(?<!\.\d\d)\.")
        )
        return (".", ",") if commas > points else (",", ".")


def _decoded(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path.name} is too large for a table. Cut it into shorter periods.")
    content = path.read_bytes()
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [re.sub(r"(?<=\d) (?=\d\d:\d\d)", "T", line).expandtabs(1) for line in lines]
    rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines)
    return [[cell.strip() for cell in row] for row in rows]


def _delimiter(lines: list[str]) -> str:
    """The first that cuts most of the lines, the header among them, into several cells."""
    some = [line for line in lines if line.strip() and line[0] != "#"][:200]
    for delimiter in _DELIMITERS:
        widths = Counter(len(row) > 1 for row in _rows(some, delimiter))
        if widths[True] > widths[False]:
            return delimiter
    return ","


def _is_data(row: list[str]) -> bool:
    values = [cell for cell in row if not _BLANK.fullmatch(cell)]
    numbers = [cell for cell in values if _HAS_VALUE.fullmatch(cell)]
    return bool(numbers) and not row[0].startswith("#") and len(numbers) * 3 >= len(values)


def read_table(path: Path, is_header: Callable[[list[str]], bool]) -> TextTable | None:
    """The table under the first row that `is_header`. None if there is no such."""
    text = unicodedata.normalize("NFKC", _decoded(path).replace("º", "°"))
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > 4:  # it is no text
        return None
    lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline=None).readlines()
    lines = [line.strip("\n \ufeff") for line in lines]
    try:
        rows = _rows(lines, _delimiter(lines))
    except csv.Error as error:
        raise InputError(
            f"{path.name} is no table ({first_line(error)}). Save it as CSV."
        ) from error
    unmarked = [[row[0].lstrip("#% "), *row[1:]] if row else [] for row in rows[:500]]
    start = next((n for n, row in enumerate(unmarked) if is_header(row)), None)
    if start is None:
        return None
    header, width = unmarked[start], len(unmarked[start])
    data = {n + 1: row for n, row in enumerate(rows) if n > start and _is_data(row)}
    if not data:
        raise InputError(f"{path.name} has a header, but no rows of numbers. Check the file.")
    for line, row in data.items():
        if any(row[width:]):
            raise InputError(
                f"Line {line} of {path.name} has {len(row)} cells, and its header {width}. Put a "
                "cell that holds the separator in quotes, or name every column."
            )
    cells = pd.DataFrame([(row + [""] * width)[:width] for row in data.values()], list(data))
    words = [(row + [""] * width)[:width] for row in unmarked[start + 1 : min(data) - 1] if row]
    return TextTable(path.name, "\n".join(lines[:start]), header, words, cells.astype(object))
