"""Tables of numbers as text, for a result that prints itself."""

from collections.abc import Callable, Mapping

import pandas as pd

Formats = Mapping[str, tuple[str, Callable[[float], str]]]  # a column's heading, and its format


def printable(table: pd.DataFrame, formats: Formats) -> pd.DataFrame:
    """The columns that have a format, with a dash for each gap."""
    text = {
        heading: ["-" if pd.isna(value) else form(value) for value in table[name]]
        for name, (heading, form) in formats.items()
        if name in table
    }
    return pd.DataFrame(text, table.index.set_names([None] * table.index.nlevels))
