"""`open_scene`: any supported imagery, recognised by its content."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from deepsthf.core.files import Paths
from deepsthf.core.measures import PIXEL_SIZE
from deepsthf.errors import InputError, warn
from deepsthf.formats.containers import container, expand, walk
from deepsthf.geo.map_axes import tie_to_crs
from deepsthf.imagery.companions import belongs
from deepsthf.imagery.concentration_files import open_pack
from deepsthf.imagery.ice_pack import keep_pack
from deepsthf.imagery.identify import PRODUCT, identify
from deepsthf.imagery.masks import Masks
from deepsthf.imagery.own_products import open_stored_product
from deepsthf.imagery.reader_protocol import Kind, Request, Source, names_of
from deepsthf.imagery.timing import with_time
from deepsthf.inputs.times import time_coordinate
from deepsthf.options import MaskOptions, PackOptions, spread
from deepsthf.weather.collocate import scene_time


def _sources(paths: Paths) -> list[Source]:
    """Every named file. From a folder, a sensor's files if it has any, else its rasters."""
    sources: list[Source] = []
    for path in expand(paths):
        if container(path) != "folder":
            sources.append(identify(path))
            continue
        inside = []
        for file in walk(path):
            if file.suffix.lower() in (".hdf", ".h5", ".he5", ".tar"):
                inside.append(identify(file))
            else:
                with suppress(InputError):
                    inside.append(identify(file))
        special = [source for source in inside if source.sensor]
        if not inside:
            raise InputError(f"The folder {path} holds no imagery. Check the path.")
        sources += special or inside
    if not sources:
        raise InputError("No file was given. Pass at least one.")
    return sources


def _images(sources: Sequence[Source]) -> list[Source]:
    """The sources that are not companions, by their kind or of another among them."""
    images = [source for source in sources if not source.is_companion]
    return [one for one in images if not any(belongs(one, other) for other in images)]


def open_sources(sources: Sequence[Source], request: Request) -> xr.Dataset:
    """One scene, by the reader of its kind. `sources` are its images and their companions."""
    images = _images(sources)
    companions = [source for source in sources if source not in images]
    if not images:
        raise InputError(
            f"{sources[0].path.name} holds geolocation or a cloud mask, but no thermal image. "
            "Give the image that it goes with too."
        )
    traits = images[0].traits
    assert traits.open is not None
    if len({image.kind for image in images}) > 1 or (len(images) > 1 and not traits.several_files):
        raise InputError(
            f"{names_of(images[:3])} are different scenes. Open one at a time, or use `deepsthf "
            "daily`."
        )
    if companions and traits.thermal and not traits.overpass:
        raise InputError(f"{names_of(sources[:3])} do not belong together. Give one scene.")
    return traits.open(images + companions if traits.overpass else images, request)


@spread
def open_scene(
    paths: Paths,
    *,
    mask_options: MaskOptions,
    concentration: Paths | None = None,
    pack_options: PackOptions,
    time: Any = None,
    variable: str | None = None,
    units: str | None = None,
    pixel_size: float | str | None = None,
    destripe: bool = True,
    landsat_pixel_size: float | str | None = None,
) -> xr.Dataset:
    """Open one scene or product, lazily. Masked pixels are NaN, and ``quality_flag`` says why.

    An option that the file gives no way to honour is named in a warning.

    Parameters
    ----------
    paths : path or list of paths
        Files, a folder or a wildcard: MODIS, VIIRS, SLSTR, Landsat or AMSR2 data; a temperature
        GeoTIFF, NetCDF or Zarr; or anything that deepsthf wrote, which opens whole. Companions such
        as MOD03, MOD35 and VJ130 are also found beside the image. Several Landsat scenes, taken
        within three hours, make one mosaic.
    mask_options
    concentration : path or list of paths, optional
        Sea-ice concentration files, by which the open ocean is left out.
    pack_options
    time : str or datetime, optional
        Picks the image of a raster with a time axis, or the day of a cube. Otherwise it takes the
        place of the file's own time.
    variable : str, optional
        A raster's temperature variable, or a band by its name or as "band_2".
    units : str, optional
        Those of a raster's temperature, such as "degC", in place of what the file says.
    pixel_size : float or str, optional
        Metres, for a raster without a CRS.
    destripe : bool
        Whether to remove Landsat's stray-light bands.
    landsat_pixel_size : float or str, optional
        100 m, as the thermal sensor measures, or 30 m, the grid that Landsat is delivered on.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> scene = deepsthf.open_scene("demo-output/input", bbox="-146,75.9,-145,76.1")
    >>> scene.surface_temperature.units
    'K'
    """
    masks = Masks(**mask_options.keywords())
    when = None if time is None else time_coordinate(time)
    size = PIXEL_SIZE.optional("pixel_size", pixel_size)
    landsat_size = PIXEL_SIZE.optional("landsat_pixel_size", landsat_pixel_size)
    request = Request(masks, when, variable, units, size, destripe, landsat_size)
    if isinstance(paths, str) and "://" in paths:
        ds, traits, name = open_stored_product(paths, request), PRODUCT, Path(paths).name
    else:
        sources = _sources(paths)
        ds = open_sources(sources, request)
        image = _images(sources)[0]
        traits, name = image.traits, image.path.name
    if "time" not in traits.options:
        ds = with_time(ds, when, name)
    unused = _unused(request, traits, ds.attrs)
    if concentration is not None:
        if {"surface_temperature", "lead_heat_flux"} & set(ds) and "time" not in ds.dims:
            ds = keep_pack(ds, open_pack(expand(concentration), scene_time(ds), pack_options.pack))
        else:
            unused.append("concentration=")
    elif pack_options != PackOptions():
        unused.append("pack= without concentration=")
    for option in unused:
        warn(f"{option} does not apply to {name}, and is not used.")
    return tie_to_crs(ds)


def options_not_taken(paths: Paths) -> set[str]:
    """The options of `open_scene` that the reader of these files has no use for."""
    images = _images(_sources(paths))
    return set(_options(Request())) - set(images[0].traits.options) if images else set()


def _unused(request: Request, traits: Kind, recorded: Mapping[Any, Any]) -> list[str]:
    """The options that were set, which the reader does not take, and which do not hold anyway."""
    defaults, settings = _options(Request()), request.masks.settings()
    unused = []
    for name, value in _options(request).items():
        holds = name in settings and recorded.get(name) == settings[name]
        if value != defaults[name] and name not in traits.options and not holds:
            unused.append(f"{name}=False" if value is False else f"{name}=")
    return unused


def _options(request: Request) -> dict[str, Any]:
    """The request's options, less the box and the time, which apply to every file."""
    options = vars(request) | vars(request.masks)
    return {k: v for k, v in options.items() if k not in ("masks", "bbox", "region", "time")}
