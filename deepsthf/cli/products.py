"""Commands that make products: demo, run, daily and concentration."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import deepsthf
from deepsthf.cli import options as o
from deepsthf.cli.caveats import say_caveats
from deepsthf.cli.console import SKIPPED, say, showing_progress
from deepsthf.cli.summary import check_picture, save_picture, say_totals
from deepsthf.errors import SkipNotice, collect_warnings, warn
from deepsthf.options import MaskOptions
from deepsthf.pipeline.settings import CubeSettings, Settings

_DEMO_BOX = "-146.7,75.85,-144.3,76.38"


def demo(
    output: Annotated[
        Path, Option("--output", "-o", help="Folder for the inputs, the product and the picture.")
    ] = Path("demo-output"),
    overwrite: o.Overwrite = False,
) -> None:
    """Simulate a small overpass, and run it from files to heat budget. Needs no data or network."""
    from deepsthf.core.files import check_free
    from deepsthf.formats.containers import zarr_attributes
    from deepsthf.imagery.reader_protocol import is_simulated
    from deepsthf.plotting.demo import before_and_after

    product, picture = output / "demo.zarr", output / "demo.png"
    # An earlier demo's product is no loss, since this makes the same one again.
    check_free(product, overwrite or (product.is_dir() and is_simulated(zarr_attributes(product))))
    check_picture(picture, overwrite=True)
    say("Simulating a MODIS overpass and its ERA5 weather. Nothing here is an observation.")
    overpass, weather = deepsthf.simulate("modis", output / "input")
    with showing_progress() as progress:
        ds = deepsthf.run(
            overpass, product, weather=weather, recipe="winter", overwrite=True, progress=progress
        )
    say_totals(ds)
    say(f"Wrote {product}")
    save_picture(before_and_after(ds, _DEMO_BOX), picture)


@o.flags
def run(
    context: typer.Context,
    files: Annotated[
        list[Path],
        Argument(
            help="One scene: MODIS, VIIRS, Landsat, or a temperature raster. Several Landsat "
            "scenes make one mosaic."
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The product: .zarr, .nc or .tif.")],
    *,
    weather: o.Weather = None,
    settings: Settings,
    mask_options: MaskOptions,
    concentration: o.Concentration = None,
    time: Annotated[
        str | None, Option(help="The scene's time (UTC). It picks one of several.")
    ] = None,
    variable: Annotated[
        str | None, Option(help="A raster's temperature variable, or band as band_2.")
    ] = None,
    units: Annotated[str | None, Option(help="A raster's units, such as degC.")] = None,
    pixel_size: Annotated[
        str | None, Option(help="For a raster without a CRS: metres, or as in 1km.")
    ] = None,
    destripe: Annotated[bool, Option(help="Remove Landsat's stray-light bands.")] = True,
    landsat_pixel_size: Annotated[
        str | None, Option(help="100 (metres), or 30 for the grid that Landsat is delivered on.")
    ] = None,
    extra: Annotated[
        list[str] | None,
        Option(help="Also store this variable, such as lead_width. May be repeated."),
    ] = None,
    grid: o.Grid = None,
    resolution: o.Resolution = None,
    plot: o.Figure = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Map one scene's leads and their heat flux."""
    given = o.typed(locals(), extra="extras")
    given.pop("plot", None)
    check_picture(plot, overwrite)
    with showing_progress() as progress:
        ds = deepsthf.run(given.pop("files"), **given, progress=progress)
    say_totals(ds)
    say(f"Wrote {output}")
    if plot:
        save_picture(ds.thf.plot(), plot)
    say_caveats(ds.attrs)


@o.flags
def daily(
    context: typer.Context,
    inputs: Annotated[
        list[Path], Argument(help="Overpasses or products of run: files, folders or wildcards.")
    ],
    output: Annotated[
        str, Option("--output", "-o", help="The Zarr cube: a path or an fsspec URL.")
    ],
    *,
    weather: o.Weather = None,
    settings: CubeSettings,
    concentration: o.Concentration = None,
    grid: Annotated[
        str,
        Option(
            help="ease2-north, ease2-south, nsidc-north or nsidc-south. [default: the cube's, or "
            "ease2 of the data's hemisphere]",
            show_default=False,
        ),
    ] = "ease2-north",
    resolution: Annotated[str, Option(help="Cell size: metres, or as in 25km.")] = o.number(1000.0),
    unet: Annotated[
        bool, Option(help="Also count U-Net detections, on cells of about 1 km.")
    ] = True,
    unet_weights: Annotated[
        list[str] | None,
        Option(
            metavar="[SENSOR=]FILE",
            help="U-Net weights from `deepsthf train`. Repeat it to give each sensor its own.",
        ),
    ] = None,
    mask_options: MaskOptions,
    workers: Annotated[
        int | None, Option(help="Start this many local workers. [default: up to one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join a running Dask scheduler.")
    ] = None,
    redo: Annotated[
        bool, Option("--redo", help="Redo the days whose weather, masks or files have changed.")
    ] = False,
) -> None:
    """Grid many overpasses into a daily cube. The same command resumes and extends it."""
    given = o.typed(locals())
    with showing_progress() as progress, collect_warnings() as messages:
        ds = deepsthf.daily(**given, progress=progress)
    for message in messages:
        warn(message)
    say_totals(ds)
    say(f"Wrote {output}")
    if any(isinstance(message, SkipNotice) for message in messages):
        raise typer.Exit(SKIPPED)


def concentration(
    files: Annotated[
        list[Path], Argument(help="One day: AMSR2 level 3, L1B or AU_SI, or MOD09GA tiles.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The product: .zarr, .nc or .tif.")],
    method: Annotated[
        str | None,
        Option(
            help="AMSR2: mlp (default), asi, bootstrap, nasa_team. MODIS: gll (default), nfindr, "
            "classification."
        ),
    ] = None,
    weights: o.Weights = None,
    tie_points: Annotated[
        str | None, Option(help="For nasa_team: jaxa, au_si or nsidc_0802. [default: the source's]")
    ] = None,
    weather_filter: Annotated[bool, Option(help="For asi, bootstrap and nasa_team.")] = True,
    resolution: Annotated[
        str, Option(help="Cells to average MODIS to: metres, or as in 25km; 0 keeps its pixels.")
    ] = o.number(10_000.0),
    bbox: o.Bbox = None,
    cloud_mask: Annotated[bool, Option(help="Mask cloud in MODIS.")] = True,
    land_mask: o.LandMask = True,
    device: o.Device = "auto",
    plot: o.Figure = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Retrieve sea-ice concentration from AMSR2 or MODIS."""
    from deepsthf.concentration.retrieve import RetrievalSettings
    from deepsthf.pipeline.concentration import write_concentration

    check_picture(plot, overwrite)
    settings = RetrievalSettings(weights, None, tie_points, weather_filter, device)
    masks = {"bbox": bbox, "land_mask": land_mask, "cloud_mask": "strict" if cloud_mask else "none"}
    ds = write_concentration(
        files, output, method, settings, overwrite, resolution=resolution, **masks
    )
    say_totals(ds)
    say(f"Wrote {output}")
    if plot:
        save_picture(ds.thf.plot(), plot)
