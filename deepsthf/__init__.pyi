# Written by `python tests/write_stub.py`. Do not edit.
# ruff: noqa: E501, I001
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any
from xarray import Dataset
from deepsthf.core.files import PathLike, Paths
from deepsthf.core.progress import Progress
from deepsthf.errors import DeepSTHFError as DeepSTHFError, DeepSTHFWarning as DeepSTHFWarning, InputError as InputError, OutputError as OutputError
from deepsthf.variables.flags import Flag as Flag
from deepsthf.evaluation.evaluate import evaluate as evaluate
from deepsthf.analysis.export import export as export
from deepsthf.weather.opening import open_weather as open_weather
from deepsthf.core.versions import show_versions as show_versions
from deepsthf.simulation.examples import simulate as simulate
from deepsthf.training.train import train as train

__version__: str
def daily(inputs: Paths, output: PathLike, *, weather: Paths | Dataset | None = None,
    pack: str = 'largest', air_temperature: float | str | None = None,
    dew_point_temperature: float | str | None = None, wind_speed: float | str | None = None,
    air_pressure: float | str | None = None, wind_from_direction: float | str | None = None,
    downward_longwave: float | str | None = None, downward_shortwave: float | str | None = None,
    anchor_air: bool = False, method: str = 'deep', threshold: float | str | None = None,
    weights: Paths | None = None, device: str = 'auto', precision: str = 'auto',
    wind_height: float | str = 10.0, air_height: float | str = 2.0,
    transfer_coefficient: float | str | None = None, surface: str = 'auto',
    salinity: float | str | None = None, air_density: str = 'scheme',
    weighting: str = 'probability', obukhov: str = 'eq17', fetch: str = 'width',
    conductivity: float | str = 2.03, emissivity: float | str = 0.97, snow: float | str = 0.0,
    scheme: str = 'qu2019', recipe: PathLike | None = None, concentration: Paths | None = None,
    grid: str = 'ease2-north', resolution: float | str = 1000.0, unet: bool = True,
    unet_weights: Paths | Mapping[str, PathLike] | None = None, max_zenith: float | str = 25.0,
    cloud_mask: str = 'keep_leads', land_mask: bool = True,
    bbox: str | Sequence[float] | None = None, split_window_angle: str = 'scan',
    workers: int | None = None, scheduler: str | None = None,
    storage_options: Mapping[str, Any] | None = None, redo: bool = False,
    progress: Progress = ...) -> Dataset:
    """Grid overpasses by UTC day into a Zarr cube."""
def open_scene(paths: Paths, *, max_zenith: float | str = 25.0, cloud_mask: str = 'keep_leads',
    land_mask: bool = True, bbox: str | Sequence[float] | None = None,
    split_window_angle: str = 'scan', concentration: Paths | None = None, pack: str = 'largest',
    time: Any = None, variable: str | None = None, units: str | None = None,
    pixel_size: float | str | None = None, destripe: bool = True,
    landsat_pixel_size: float | str | None = None) -> Dataset:
    """Open one scene or product, lazily. Masked pixels are NaN, and ``quality_flag`` says why."""
def run(paths: Paths, output: PathLike, *, weather: Paths | Dataset | None = None,
    pack: str = 'largest', air_temperature: float | str | None = None,
    dew_point_temperature: float | str | None = None, wind_speed: float | str | None = None,
    air_pressure: float | str | None = None, wind_from_direction: float | str | None = None,
    downward_longwave: float | str | None = None, downward_shortwave: float | str | None = None,
    anchor_air: bool = False, method: str | None = None, threshold: float | str | None = None,
    weights: Paths | None = None, device: str = 'auto', precision: str = 'auto',
    wind_height: float | str = 10.0, air_height: float | str = 2.0,
    transfer_coefficient: float | str | None = None, surface: str = 'auto',
    salinity: float | str | None = None, air_density: str = 'scheme',
    weighting: str = 'probability', obukhov: str = 'eq17', fetch: str = 'width',
    conductivity: float | str = 2.03, emissivity: float | str = 0.97, snow: float | str = 0.0,
    scheme: str = 'qu2019', recipe: PathLike | None = None, max_zenith: float | str = 25.0,
    cloud_mask: str = 'keep_leads', land_mask: bool = True,
    bbox: str | Sequence[float] | None = None, split_window_angle: str = 'scan',
    extras: Sequence[str] = (), grid: Any = None, resolution: float | str | None = None,
    overwrite: bool = False, progress: Progress = ..., **scene_options: Any) -> Dataset:
    """Map one scene's leads and their heat flux into a product, tile by tile."""
