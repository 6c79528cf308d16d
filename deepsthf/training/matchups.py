"""Match-ups: AMSR2 footprints whose concentration is known, as a table."""

import csv
import io
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from deepsthf.concentration.labels import LABEL
from deepsthf.core.progress import Progress, silent
from deepsthf.errors import InputError, first_line, warn
from deepsthf.formats.containers import container, files_in
from deepsthf.inputs.lookup import possible
from deepsthf.inputs.units import check_plausible, parse_time
from deepsthf.simulation.ice_edge import write_ice_edge
from deepsthf.training.modis_labels import HEMISPHERE, modis_matchups
from deepsthf.variables import CHANNELS, PASS, PASSES

_NUMBERS = (*CHANNELS, LABEL)
_LARGEST = 2 * 2**30  # bytes
_ABSENT = ["", "nan", "na", "n/a", "null", "none", "-"]


def _cells(path: Path) -> tuple[pd.DataFrame, bool]:
    """The table as text under lower-case headings, and whether a comma can be a decimal mark."""
    if container(path) != "text" or path.stat().st_size > _LARGEST:
        raise InputError(f"{path.name} is not a CSV table under 2 GiB. Save the match-ups as CSV.")
    raw = path.read_bytes()
    lines = raw.decode(json.detect_encoding(raw), "replace").splitlines()
    headings = (
        n for n, line in enumerate(map(str.lower, lines[:50])) if "tb36v" in line or LABEL in line
    )
    first = next(headings, 0)
    separator = max(",;\t|", key=lines[first].count)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines[first:])),
            sep=separator,
            dtype=str,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path.name} cannot be read as a table ({first_line(error)}). Save it as CSV."
        ) from error
    table.columns = table.columns.str.strip().str.lower().str.replace(r"[ -]+", "_", regex=True)
    table.index += first + 2  # line numbers, for messages
    table = table.apply(lambda column: column.str.strip()).replace("", None)
    return table.dropna(how="all"), separator != ","


def read_matchups(path: Path) -> pd.DataFrame:
    """Columns: time, sea_ice_area_fraction, the 14 channels, perhaps orbit_pass and latitude."""
    cells, decimal_comma = _cells(path)
    if absent := [name for name in ("time", *_NUMBERS) if name not in cells]:
        raise InputError(
            f"{path.name} lacks the columns {', '.join(absent)}. Add them, in kelvins and as a "
            "fraction."
        )
    table = pd.DataFrame(index=cells.index)
    for name in _NUMBERS:
        text = cells[name].fillna("").str.replace("\N{MINUS SIGN}", "-")
        table[name] = pd.to_numeric(
            text.str.replace(",", ".") if decimal_comma else text, errors="coerce"
        )
        if (bad := table[name].isna() & ~text.str.lower().isin(_ABSENT)).any():
            raise InputError(
                f"{path.name}, line {bad.idxmax()}: {name} is {text[bad].iloc[0]!r}. Write a "
                "plain number."
            )
        check_plausible(table[name].to_numpy(float), name, f"{name} in {path.name}", None)
    good = np.all([possible(table[name], name) for name in _NUMBERS], axis=0)
    if not good.any():
        raise InputError(f"{path.name} has no complete row. Check its values and units.")
    if not good.all():
        warn(
            f"{path.name}: {(~good).sum()} rows have missing or impossible values, and are left "
            "out."
        )
    table, cells = table[good], cells[good]
    times = {
        text: parse_time(text, f"{path.name}: the time")
        for text in cells["time"].fillna("").unique()
    }
    table["time"] = pd.to_datetime(cells["time"].map(times))
    if PASS in cells:
        table[PASS] = cells[PASS].str[0].str.lower().map({name[0]: name for name in PASSES})
    if latitude := next((name for name in ("latitude", "lat") if name in cells), None):
        is_south = cells[latitude].fillna("").str.match("[-\N{MINUS SIGN}]")
        table[HEMISPHERE] = np.where(is_south, "south", "north")
    return table.reset_index(drop=True)


def _without_repeats(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables as one, less the rows that an earlier table has too."""
    if len(tables) < 2:
        return tables
    rows = pd.concat(tables, ignore_index=True)
    source = pd.Series(np.repeat(range(len(tables)), [len(table) for table in tables]))
    first = source.groupby([rows[name] for name in ("time", *_NUMBERS)]).transform("min")
    if repeats := (source > first).sum():
        warn(f"{repeats} match-ups are in more than one of the tables, and count once.")
    return [rows[source == first]]


def read_tables(files: Sequence[Path], progress: Progress = silent) -> pd.DataFrame:
    """Match-ups from CSV tables, and from days that have both AMSR2 grids and MODIS labels."""
    tables, images = [], []
    for file in files_in(files):
        if container(file) != "text":
            images.append(file)
        elif file in files or file.suffix.lower() == ".csv":
            tables.append(read_matchups(file))
    tables = _without_repeats(tables) + modis_matchups(images, progress)
    if not tables:
        raise InputError(
            "No match-ups were found. Give a CSV table, or AMSR2 level 3 files with MOD09GA "
            "tiles of the same days."
        )
    return pd.concat(tables, ignore_index=True)


def simulated_matchups(days: int, seed: int, progress: Progress) -> pd.DataFrame:
    """The match-ups of simulated files, which are labelled as real ones would be."""
    with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
        dates = np.datetime64("2020-04-01") + np.arange(days)
        files = write_ice_edge(Path(folder), dates, np.random.default_rng(seed))
        return read_tables(files, progress)
