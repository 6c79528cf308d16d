"""What an evaluation returns."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from deepsthf.errors import InputError, check_choice
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS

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
    _simulated: bool = False  # whether any of the scored data are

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
        from deepsthf.plotting import score_maps, scores, series, style, temperatures

        if maps or show:
            name = self._chosen_maps(maps)
            heading = f"SIMULATED · {name}" if self._simulated else name
            return score_maps.comparison_figure(self.maps[name], heading, show)
        if self._task == "fill":
            figure = series.filling_figure(self.tables["winters"], self.tables["daily curves"])
        elif self._task == "temperature":
            figure = temperatures.temperature_figure(self._pictures["scatter"], self["temperature"])
        elif self._task == "products":
            figure = scores.products_figure(self._pictures, self.tables)
        elif self._task == "subpixel":
            figure = scores.subpixel_figure(next(iter(self.maps.values())), self.tables)
        else:
            figure = {
                "icesat2": scores.altimeter_figure,
                "sensors": scores.sensors_figure,
                "concentration": scores.concentration_figure,
                "unet": scores.detection_figure,
                "optical": scores.optical_figure,
            }[self._task](self.tables)
        if self._simulated:
            style.add_heading(figure, xr.Dataset(attrs=SIMULATED_ATTRS), "")
        return figure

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
