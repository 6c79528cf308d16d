"""Commands that fetch, show and convert data: download, info, plot and export."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option

import deepsthf
from deepsthf.cli import options as o
from deepsthf.cli.analysis import filled
from deepsthf.cli.console import SKIPPED, say, say_table, showing_progress
from deepsthf.cli.ledger import say_files
from deepsthf.cli.summary import check_picture, save_picture, say_totals

_Product = Annotated[str, Argument(help="A product: a path or an fsspec URL.")]


def download(
    bbox: Annotated[str, Option(metavar="W,S,E,N", help="Region in degrees. It may cross 180.")],
    start: Annotated[str, Option(help="First day or time (UTC).")],
    output: Annotated[Path, Option("--output", "-o", help="Folder for imagery/ and weather/.")],
    end: Annotated[
        str | None, Option(help="Last day or time. [default: the end of the first day]")
    ] = None,
    product: Annotated[
        list[str] | None,
        Option(
            help="terra, aqua, viirs (Suomi NPP), noaa20 or noaa21; their ice temperature alone, "
            "as mod29, myd29, vnp30, vj130 or vj230; or era5. May be repeated. "
            "[default: terra, era5]"
        ),
    ] = None,
) -> None:
    """Fetch overpasses with their companions, and the matching ERA5. Keeps what is there."""
    import numpy as np

    from deepsthf.geo.sphere import Region
    from deepsthf.inputs.units import parse_time
    from deepsthf.pipeline.download import download as fetch

    first, last = parse_time(start, "--start"), parse_time(end or start, "--end")
    day = last.astype("M8[D]")
    if end is None or (last == day and not re.search(r":|T\d", end)):
        last = day + np.timedelta64(86_399, "s")
    with showing_progress() as progress:
        result = fetch(
            output, Region.parse(bbox), first, last, product or ["terra", "era5"], progress
        )
    say(
        f"Fetched {len(result.fetched)} files into {output}; {len(result.present)} were already "
        "there."
    )
    if result.skipped:
        say(f"{len(result.skipped)} were skipped. The same command asks for them again.")
        raise Exit(SKIPPED)


def info(
    product: Annotated[str, Argument(help="A product, or a weights file.")],
    methods: Annotated[
        bool, Option("--methods", help="Give a paragraph on how it was made, and what to cite.")
    ] = False,
    files: Annotated[
        bool, Option("--files", help="List what became of each file of a cube.")
    ] = False,
) -> None:
    """Show what a product or a weights file holds, and how it was made."""
    if files:
        say_files(product)
    if methods:
        say(deepsthf.open_scene(product).thf.methods())
        return
    if product.lower().endswith(".safetensors"):
        from deepsthf.nn.weights import read_weights

        weights = read_weights(product)
        say_table(
            {"kind": weights.kind, "sha256": weights.sha256, **weights.config, **weights.record}
        )
        return
    from deepsthf.products.opening import open_stored

    ds = open_stored(product)
    say_totals(ds)
    say("")
    say_table(
        {
            name: f"{' x '.join(map(str, v.shape)) or 'scalar':<18} {v.attrs.get('units', '')}"
            for name, v in ds.data_vars.items()
        }
    )
    say("")
    say_table(
        {
            key: value
            for key, value in ds.attrs.items()
            if key not in ("overpasses", "ledger") and not str(key).startswith("total_")
        }
    )


def plot(
    product: _Product,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The picture. [default: the product's name, with .png]"),
    ] = None,
    variable: Annotated[str | None, Option(help="Draw only this variable.")] = None,
    time: o.Day = None,
    bbox: o.Bbox = None,
    vmin: Annotated[float | None, Option(help="The low end of the colour scale.")] = None,
    vmax: Annotated[float | None, Option(help="Its high end.")] = None,
    cmap: Annotated[str | None, Option(help="One of matplotlib's colour maps.")] = None,
    title: o.Title = None,
    north_up: Annotated[bool, Option(help="Turn a projected grid so that north is up.")] = True,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw a product's maps, and the time series of a cube or a summary."""
    from deepsthf.products.opening import open_product

    ds = open_product(product)
    target = output or Path(Path(product).name if "://" in product else product).with_suffix(".png")
    check_picture(target, overwrite)
    colours = {"vmin": vmin, "vmax": vmax, "cmap": cmap}
    figure = ds.thf.plot(variable, time=time, bbox=bbox, title=title, north_up=north_up, **colours)
    save_picture(figure, target)


def export(
    product: _Product,
    output: Annotated[Path, Option("--output", "-o", help="NAME.nc, NAME.tif or NAME.zarr.")],
    variable: Annotated[
        list[str] | None, Option(help="Only this variable. May be repeated.")
    ] = None,
    time: o.Day = None,
    grid: o.Grid = None,
    resolution: o.Resolution = None,
    overwrite: o.Overwrite = False,
    attrs: Annotated[
        list[str] | None, Option(help="An attribute, as in license=CC-BY-4.0. May be repeated.")
    ] = None,
    fill: o.Fill = None,
    max_gap: o.MaxGap = None,
    pooling: o.Pooling = None,
    air_temperature_error: o.AirError = None,
) -> None:
    """Write a product as CF NetCDF or GeoTIFF."""
    pairs = [text.partition("=") for text in attrs or []]
    if not all(sign for _, sign, _ in pairs):
        raise BadParameter("Write each as NAME=TEXT.", param_hint="--attrs")
    if fill and Path(product).resolve() == output.resolve():
        raise BadParameter("It is also the input, which would be lost.", param_hint="--output")
    source = deepsthf.open_scene(product) if fill else product
    deepsthf.export(
        filled(source, fill, max_gap, pooling, air_temperature_error),
        output,
        variables=variable or (),
        time=time,
        grid=grid,
        resolution=resolution,
        overwrite=overwrite,
        attrs={name.strip(): text for name, _, text in pairs},
    )
    say(f"Wrote {output}")
