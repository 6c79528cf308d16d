"""What every task of a daily cube is told."""

import gc
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.images import Box, tile_boxes
from deepsthf.formats.locks import FILE_LOCK
from deepsthf.gridding.grids import Grid
from deepsthf.gridding.slivers import FINE
from deepsthf.imagery.masks import Masks
from deepsthf.inputs.lookup import with_inputs
from deepsthf.nn.weights import Weights
from deepsthf.pipeline.settings import Settings
from deepsthf.products.cube.chunks import CHUNK, chunk_shape
from deepsthf.products.cube.layers import from_scenes
from deepsthf.products.store import Store
from deepsthf.tiling.tiles import with_plain_graph
from deepsthf.variables import RADIATION, Level
from deepsthf.weather.axes import as_slice
from deepsthf.weather.opening import as_weather
from deepsthf.weather.radiation import own_time
from deepsthf.weather.time_interpolation import steps_near

_SUBCELL = (
    1300.0  # m at most. On large cells, overpasses are averaged on subcells, and then summed.
)
_TILE = 512  # subcells
_OPEN_WEATHER: dict[str, xr.Dataset | None] = {}  # of the latest run, by its scratch folder
_OPENING = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """Files are named by path, and opened by the worker."""

    store: Store
    grid: Grid
    masks: Masks
    settings: Settings
    weather: tuple[Path, ...] | xr.Dataset
    concentration: tuple[Path, ...]
    unets: Mapping[
        str | None, Weights
    ]  # by sensor, and None for any other; empty without the U-Net
    scratch: str = ""
    images: tuple[str, ...] = ()  # those that the cube has
    keeps_looks: bool = True  # a cube of format 1 does not know where in a cell it was seen
    names_looks: bool = True  # and one of format 2 stores that without the layers' names

    @property
    def weather_files(self) -> tuple[Path, ...]:
        return () if isinstance(self.weather, xr.Dataset) else self.weather

    @property
    def constants_text(self) -> str:
        """The weather that was given as numbers, as a cube records it."""
        given = with_inputs(xr.Dataset(), self.settings.constants)
        return ", ".join(f"{name} = {float(value):.6g}" for name, value in given.items()) or "none"

    def open_weather(self) -> xr.Dataset | None:
        if isinstance(self.weather, xr.Dataset):
            return as_weather(self.weather, self.settings.has_balance)
        return as_weather(self.weather, self.settings.has_balance) if self.weather else None

    def weather_near(self, time: np.datetime64) -> xr.Dataset | None:
        """The part of the weather that an overpass needs. A process keeps a run's weather open."""
        with _OPENING:
            if not self.scratch or self.scratch not in _OPEN_WEATHER:
                weather = self.open_weather()
                _OPEN_WEATHER.clear()
                _OPEN_WEATHER[self.scratch] = None if weather is None else with_plain_graph(weather)
            weather = _OPEN_WEATHER[self.scratch]
        if weather is None:
            return None
        axes = weather.sizes.keys() & {"time", *map(own_time, RADIATION)}
        near = {axis: as_slice(steps_near(weather[axis].values, np.array([time]))) for axis in axes}
        return with_plain_graph(weather.isel(near))

    @property
    def parts(self) -> int:
        """Subcells along a cell's side."""
        is_divided = self.keeps_looks and self.grid.cell > FINE
        return int(np.ceil(self.grid.cell / _SUBCELL)) if is_divided else 1

    @property
    def means(self) -> list[str]:
        """The layers that are averaged from scenes."""
        return from_scenes(self.images, *Level)

    def chunks(self) -> Iterator[str]:
        """The "row.column" of each."""
        counts = (-(-n // CHUNK) for n in self.grid.shape)
        return (f"{row}.{column}" for row, column in np.ndindex(*counts))

    def tiles(self, chunk: str) -> Iterator[tuple[str, Box, Box]]:
        """The parts of a chunk that are merged at a time: a name, the cells in the chunk, and
        the subcells in the grid."""
        corner = [int(n) * CHUNK for n in chunk.split(".")]
        sides = zip(chunk_shape(self.grid), self.grid.shape, corner, strict=True)
        shape = tuple(min(side, whole - first) for side, whole, first in sides)
        for box in tile_boxes(shape, CHUNK if self.parts == 1 else _TILE // self.parts):
            rows, columns = (
                slice((first + part.start) * self.parts, (first + part.stop) * self.parts)
                for first, part in zip(corner, box, strict=True)
            )
            yield f"{rows.start}.{columns.start}", box, (rows, columns)


def close_weather() -> None:
    """Let go of a run's weather files, which cannot be replaced while a worker has them open."""
    with FILE_LOCK:  # without it, the collector leaves a file open
        _OPEN_WEATHER.clear()
        gc.collect()
