"""Commands for regions and seasons: summarize and composite. And simulate, to try them on."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import deepsthf
from deepsthf.cli import options as o
from deepsthf.cli.console import say
from deepsthf.cli.summary import check_picture, save_picture, say_totals
from deepsthf.errors import InputError, warn

_Cube = Annotated[str, Argument(help="A daily cube: a path or an fsspec URL.")]
_By = Annotated[str, Option(help="day, month, winter or all.")]


def _regions(given: list[str]) -> Any:
    """NAME=REGION names one. Without a name, a file's features keep their own."""
    named = [text.rpartition("=") for text in given if "=" in text and not Path(text).exists()]
    if not named:
        return given if len(given) > 1 else next(iter(given), None)
    regions = {name: region for name, _, region in named}
    if len(regions) < len(given):
        raise InputError("Some regions have no name, or the same one. Give each as NAME=REGION.")
    return regions


def _opened(cube: str, output: Path, kind: str, formats: tuple[str, ...], overwrite: bool) -> Any:
    from deepsthf.products.opening import open_product
    from deepsthf.products.overwrite import check_output, format_of, kind_of

    check_output(output, kind_of(format_of(output, formats), {"deepsthf_product": kind}), overwrite)
    return open_product(cube)


def filled(cube: Any, weather: list[Path] | None, *settings: str | None) -> Any:
    """The cube, with its gaps filled if --fill was given."""
    names = "max_gap", "pooling", "air_temperature_error"
    given = o.keywords(dict(zip(names, settings, strict=True)))
    if weather:
        return cube.thf.fill(weather, **given)
    for name in given:
        warn(f"{name}= has no effect without fill=. Leave it out.")
    return cube


def summarize(
    cube: _Cube,
    output: Annotated[Path, Option("--output", "-o", help="NAME.csv or NAME.nc.")],
    region: Annotated[
        list[str] | None,
        Option(
            help="W,S,E,N in degrees, a shapefile, GeoPackage, KML or GeoJSON; or NAME= and one. "
            "May be repeated. [default: the whole cube]"
        ),
    ] = None,
    by: _By = "day",
    plot: o.Figure = None,
    overwrite: o.Overwrite = False,
    fill: o.Fill = None,
    max_gap: o.MaxGap = None,
    pooling: o.Pooling = None,
    air_temperature_error: o.AirError = None,
) -> None:
    """Sum a cube's leads and heat loss over regions, with the share of their sea that was seen.

    With --fill, the sums are each period's whole heat and ice, with their errors.
    """
    from deepsthf.products.overwrite import CSV, NETCDF, ZARR

    check_picture(plot, overwrite)
    ds = _opened(cube, output, "summary", (CSV, NETCDF, ZARR), overwrite)
    ds = filled(ds, fill, max_gap, pooling, air_temperature_error)
    summary = ds.thf.summarize(region=_regions(region or []), by=by).compute()
    deepsthf.export(summary, output, overwrite=overwrite)
    say_totals(summary)
    say(f"Wrote {output}")
    if plot:
        save_picture(summary.thf.plot(), plot)


def composite(
    cube: _Cube,
    output: Annotated[Path, Option("--output", "-o", help="NAME.nc or NAME.zarr.")],
    by: _By = "month",
    min_fraction: Annotated[
        str, Option(help="The lead fraction from which a cell's day counts as one with a lead.")
    ] = o.number(0.1),
    plot: Annotated[
        Path | None, Option("--plot", help="Also draw the last period, such as map.png.")
    ] = None,
    overwrite: o.Overwrite = False,
    fill: o.Fill = None,
    max_gap: o.MaxGap = None,
    pooling: o.Pooling = None,
    air_temperature_error: o.AirError = None,
) -> None:
    """Map a cube's mean lead fraction and flux, and its lead frequency, for each period.

    With --fill, the maps are of each period's whole heat and ice, with their errors.
    """
    from deepsthf.products.opening import open_product
    from deepsthf.products.overwrite import NETCDF, ZARR

    check_picture(plot, overwrite)
    ds = _opened(cube, output, "composite", (NETCDF, ZARR), overwrite)
    ds = filled(ds, fill, max_gap, pooling, air_temperature_error)
    deepsthf.export(ds.thf.composite(by=by, min_fraction=min_fraction), output, overwrite=overwrite)
    say(f"Wrote {output}")
    if plot:
        save_picture(open_product(output).thf.plot(), plot)


def simulate(
    kind: Annotated[
        str,
        Argument(
            help="modis, viirs, landsat, month for the pole, winter with its truth, or amsr2 with "
            "MOD09GA."
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="Folder for the files.")],
    time: Annotated[str, Option(help="Of the scene, or the last day.")] = "2020-03-31T21:40",
    seed: Annotated[int, Option(help="Another seed gives other ice and cloud.")] = 0,
    days: Annotated[
        int | None, Option(help="Of a winter or amsr2. [default: from the month's first; 6]")
    ] = None,
) -> None:
    """Write simulated imagery and weather, to try the other commands on."""
    imagery, weather = deepsthf.simulate(kind, output, time=time, seed=seed, days=days)
    say(f"Wrote {imagery} and {weather}. Nothing in them is an observation.")
