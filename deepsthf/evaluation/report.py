"""What an evaluation returns."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from deepsthf.errors import InputError, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Report:
    """Tables of scores by name, a figure of them, and for lead maps the maps of their errors."""

    tables: dict[str, pd.DataFrame]
    _task: str
    _pictures: dict[str, xr.Dataset] = field(default_factory=dict, compare=False)
    _note: str = ""  # what the scores do and do not show
    maps: dict[str, xr.Dataset] = field(default_factory=dict, compare=False)  # by scene or day

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def plot(self, *, maps: bool | str = False, show: str | None = None) -> "Figure":
        """Draw the scores, or each method's maps beside the reference and over their errors.

        Parameters
        ----------
        maps : bool or str
            The scene or day whose maps to draw, as a key of ``maps``. True is the first.
        show : {"temperature", "leads", "flux"}, optional
            Draw the maps of this quantity alone. By default, of all that the reference has.
        """
        from deepsthf.plotting import score_maps, scores, series, temperatures

        if maps or show:
            name = self._chosen_maps(maps)
            return score_maps.comparison_figure(self.maps[name], name, show)
        if self._task == "fill":
            return series.filling_figure(self.tables["winters"], self.tables["daily curves"])
        if self._task == "icesat2":
            return scores.altimeter_figure(self.tables)
        if self._task == "sensors":
            return scores.sensors_figure(self.tables)
        if self._task == "temperature":
            return temperatures.temperature_figure(self._pictures["scatter"], self["temperature"])
        if self._task == "products":
            return scores.products_figure(self._pictures, self.tables)
        if self._task == "concentration":
            return scores.concentration_figure(self.tables)
        if self._task == "unet":
            return scores.detection_figure(self.tables)
        if self._task == "optical":
            return scores.optical_figure(self.tables)
        return scores.subpixel_figure(next(iter(self.maps.values())), self.tables)

    def _chosen_maps(self, maps: bool | str) -> str:
        if not self.maps:
            raise InputError(f'task="{self._task}" has no maps of errors. Leave out maps=.')
        name = maps if isinstance(maps, str) else next(iter(self.maps))
        check_choice("maps", name, tuple(self.maps))
        return name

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
