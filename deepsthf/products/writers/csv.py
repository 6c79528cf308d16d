"""Every table as CSV. Text stays text in a spreadsheet, and headings have the units."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from deepsthf.inputs.history import weather_used, with_history

TABLES = ("summary", "budget")
_ROWS = ("region", "width_class", "time")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet or pandas would run, or read as something else than text.
_OTHER_THAN_TEXT = (
    r"[=+\-@].*",  # a formula
    r"(?=.*\d)[\d\s.,:/%$€£()e+-]+([ap]m)?",  # a number, a date or a time
    rf"(?=.*\d)[\d\s,/-]*{_MONTH}[\d\s,/-]*",
    r"\d{4}-\d\d-\d\dt[\d:.]+z?",
    r"true|false|inf(inity)?",
    r"n/?a|<na>|nan|null|none|#.*|1\.#(ind|qnan)",  # a gap
)
_NOT_TEXT = re.compile(rf"\s*({'|'.join(_OTHER_THAN_TEXT)})\s*", re.IGNORECASE | re.DOTALL)


def as_text(name: object) -> str:
    """A leading apostrophe is a spreadsheet's mark for text."""
    text = str(name)
    return f"'{text}" if _NOT_TEXT.fullmatch(text) or text.startswith(("\t", "\r")) else text


def write_table(table: pd.DataFrame, path: Path, float_format: str | None = None) -> None:
    """A table with its row labels, if they say more than the row's number."""
    is_numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    table = table.map(_cell).rename(columns=_cell)
    table = table if is_numbered else table.rename(index=_cell)
    table.to_csv(path, index=not is_numbered, float_format=float_format, encoding="utf-8")


def _cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value


def write_csv(ds: xr.Dataset, path: Path, own: Mapping[str, Any]) -> None:
    """One row for each region, class and period. The last columns say where it all came from."""
    ds = ds.drop_vars("time_bounds", errors="ignore").compute()
    for dim in _ROWS:
        ds = ds if dim in ds.dims or dim not in ds.coords else ds.expand_dims(dim)
    order = [dim for dim in _ROWS if dim in ds.dims]
    table = ds.to_dataframe([*order, *({*ds.dims} - {*order})])[list(ds.data_vars)].reset_index()
    units = {name: array.attrs.get("units") for name, array in ds.variables.items()}
    table = table.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit})
    history = with_history(ds.attrs, "export").replace("\n", "; ")
    origin = {"weather": weather_used(ds.attrs), "history": history, **own}
    write_table(table.assign(**origin), path, "%.7g")
