"""What an evaluation returns."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Report:
    """Tables of scores by name, and a figure of them."""

    tables: dict[str, pd.DataFrame]
    _task: str
    _pictures: dict[str, xr.Dataset] = field(default_factory=dict, compare=False)
    _note: str = ""  # what the scores do and do not show

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def plot(self) -> "Figure":
        from deepsthf.plotting import scores, series

        if self._task == "fill":
            return series.filling_figure(self.tables["winters"], self.tables["daily curves"])
        if self._task == "icesat2":
            return scores.altimeter_figure(self.tables)
        if self._task == "sensors":
            return scores.sensors_figure(self.tables)
        if self._task == "products":
            return scores.products_figure(self._pictures, self.tables)
        if self._task == "concentration":
            return scores.concentration_figure(self.tables)
        if self._task == "unet":
            return scores.detection_figure(self.tables)
        return scores.subpixel_figure(self._pictures, self.tables)

    def __repr__(self) -> str:
        shown = {
            name: table
            for name, table in self.tables.items()
            if not name.endswith(("curves", "points"))
        }
        parts = [
            f"{name}\n{table.to_string(float_format='{:.4g}'.format, na_rep='-')}"
            for name, table in shown.items()
        ]
        return "\n\n".join([*parts, textwrap.fill(self._note, 100)]).rstrip()
