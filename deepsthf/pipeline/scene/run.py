"""One scene in, one Zarr product out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.core.files import PathLike, Paths
from deepsthf.core.progress import Progress, silent
from deepsthf.errors import InputError, check_choice, collect_warnings
from deepsthf.flux.model import FluxModel
from deepsthf.formats.containers import expand
from deepsthf.formats.regular_grid import DIMS
from deepsthf.geo.pixel_area import nominal_size
from deepsthf.imagery.open_scene import open_scene, options_not_taken
from deepsthf.inputs.history import with_history
from deepsthf.options import MaskOptions, PackOptions, spread
from deepsthf.pipeline.destination import SceneOutput
from deepsthf.pipeline.recipes import applied_by, recipe_attributes, warn_of_unused, with_recipe
from deepsthf.pipeline.scene.prepare import Prepared, check_weather, load, prepare
from deepsthf.pipeline.scene.tile_loop import second_pass, write_scene
from deepsthf.pipeline.settings import Settings
from deepsthf.variables import (
    DIAGNOSTICS,
    FLUXES,
    SHARPENED,
)
from deepsthf.weather.collocate import with_weather
from deepsthf.weather.opening import as_weather

EXTRAS = ("lead_width", "lead_orientation", *FLUXES, "net_heat_flux", *DIAGNOSTICS)


@with_recipe
@spread
def run(
    paths: Paths,
    output: PathLike,
    *,
    weather: Paths | xr.Dataset | None = None,
    settings: Settings,
    mask_options: MaskOptions,
    extras: Sequence[str] = (),
    grid: Any = None,
    resolution: float | str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    **scene_options: Any,
) -> xr.Dataset:
    """Map one scene's leads and their heat flux into a product, tile by tile.

    Parameters
    ----------
    paths : path or list of paths
        One scene, as for `open_scene`.
    output : path
        A Zarr store, or a NetCDF or GeoTIFF if it ends in .nc or .tif.
    weather : path, list of paths or xarray.Dataset, optional
        ERA5 or the like, as for `open_weather`.
    settings
    mask_options
    extras : list of str
        More variables to store, such as "lead_width".
    grid, resolution
        Put the product on a map, as in `to_grid`.
    overwrite : bool
        Replace the output, if it is a scene's results in that format.
    progress : callable
        Is called with the stage, the steps done, and their total.
    **scene_options
        Go to `open_scene`.

    Returns
    -------
    xarray.Dataset
        The product, opened lazily. Its attributes hold the totals.

    Examples
    --------
    >>> options = dict(weather="demo-output/input/era5*.nc", bbox="-146,75.9,-145,76.1")
    >>> product = deepsthf.run("demo-output/input", "scene.zarr", **options)
    >>> product.total_lead_power > 0
    True
    """
    if "://" in str(output):
        raise InputError(
            f"{output} is a URL, and a scene is written to a local folder. Copy it there "
            "afterwards."
        )
    target = SceneOutput(Path(output).expanduser(), overwrite, grid, resolution)
    warn_of_unused(run, settings, scene_options.get("concentration"))
    extras = [extras] if isinstance(extras, str) else list(extras)
    for extra in extras:
        check_choice("extra variable", extra, EXTRAS)
    if "net_heat_flux" in extras and not settings.has_balance:
        raise InputError("net_heat_flux needs the energy balance. Pass threshold='20cm'.")
    progress("Reading", 0, 1)
    scene_options |= mask_options.keywords()
    prepared = _read(paths, target, weather, settings, scene_options)
    progress("Reading", 1, 1)
    with target.draft() as draft:
        write_product(prepared, draft, settings.model, extras, progress)
        del prepared  # the gridding that may follow needs the memory
    return target.open()


def write_product(
    prepared: Prepared, path: Path, model: FluxModel, extras: Sequence[str], progress: Progress
) -> None:
    attrs, bulk = dict(prepared.scene.attrs), prepared.model
    model = replace(model, wind_height=bulk.wind_height, air_height=bulk.air_height)
    attrs["history"] = with_history(attrs, "run")
    if "pixel_size" in attrs:
        attrs["pixel_size"] /= prepared.factor
    if "lead_width" in extras:
        is_normal = "lead_orientation" in extras or (model.needs_fetch and model.fetch == "normal")
        attrs["lead_width_method"] = "normal" if is_normal else "runs"
    if prepared.factor > 1:
        attrs[SHARPENED] = prepared.factor
    writer, totals = write_scene(prepared, path, progress)
    if model.needs_fetch or extras:
        writer.finish(attrs)
        totals = second_pass(writer, totals, model, extras, progress)
    writer.finish(attrs | totals.attrs(prepared))


def _read(
    paths: Paths,
    target: SceneOutput,
    weather: Paths | xr.Dataset | None,
    settings: Settings,
    options: dict[str, Any],
) -> Prepared:
    files = expand(paths)
    inputs = files + ([] if isinstance(weather, xr.Dataset | None) else expand(weather))
    target.check(inputs)
    if preset := applied_by(settings.recipe) & options.keys():
        idle = preset & options_not_taken(files)
        options = {name: value for name, value in options.items() if name not in idle}
    if options.get("concentration") is not None:
        options = options | settings.keywords(PackOptions)
    scene = open_scene(files, **options).assign_attrs(recipe_attributes(settings.recipe))
    if "deepsthf_product" in scene.attrs or "surface_temperature" not in scene:
        raise InputError(
            f"{inputs[0].name} is not thermal imagery. Give MODIS, VIIRS, Landsat or a "
            "temperature raster."
        )
    radiation = settings.has_balance
    fields = weather if isinstance(weather, xr.Dataset | None) else as_weather(weather, radiation)
    # On the lazy scene this costs nothing, and finds unfit weather before the long work begins.
    with collect_warnings():
        check_weather(with_weather(scene, fields, settings.constants, radiation=radiation))
    margin = settings.sharpener(nominal_size(scene, DIMS)).margin
    return prepare(load(scene, inputs[0], margin), fields, settings, settings.needs_direction)
