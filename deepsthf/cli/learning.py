"""Commands for the networks: train and evaluate."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deepsthf
from deepsthf.cli import options as o
from deepsthf.cli.console import say, say_table, showing_progress
from deepsthf.cli.summary import check_picture, save_picture
from deepsthf.errors import check_choice, warn

_Inputs = Annotated[
    list[Path] | None, Argument(help="Files or folders. Without any, the simulator is used.")
]


_OF_THE_OUTPUT = ("output", "figure_format", "overwrite")
_PRINT_DPI = 300
_UNSHOWN = ("mask_cut", "sources", "search")  # of a network's validation


def _shown(score: object) -> object:
    if isinstance(score, dict) and "zenith" in score:
        pairs = zip(score["zenith"], score["rms"], strict=True)
        return ", ".join(f"{error:.0%} at {zenith} degrees" for zenith, error in pairs)
    if isinstance(score, list):
        return len(score)
    return f"{score:.4g}" if isinstance(score, float) else score


def train(
    output: Annotated[Path, Option("--output", "-o", help="The weights file: NAME.safetensors.")],
    inputs: _Inputs = None,
    network: Annotated[
        str,
        Option(help="deep, paper-temperature, paper-leads, unet, mlp, paper-mlp or classifier."),
    ] = "deep",
    threshold: Annotated[
        str | None,
        Option(
            help="The lead rule of a 10x network: 20%, 2K or scene. [default: every share from 10 "
            "to 70% for deep, scene for the paper's]"
        ),
    ] = None,
    steps: Annotated[int | None, Option(help="[default: the recipe's]")] = None,
    batch_size: Annotated[int | None, Option(help="[default: the recipe's]")] = None,
    learning_rate: Annotated[float | None, Option(help="[default: the recipe's]")] = None,
    seed: Annotated[int, Option(help="For the simulator, the split and the batches.")] = 0,
    fine_tune: Annotated[
        str | None, Option(metavar="FILE", help="Start from a file, 'shipped' or a release.")
    ] = None,
    scenes: Annotated[int | None, Option(help="How many scenes to simulate.")] = None,
    training_set: Annotated[
        Path | None, Option(help="Folder that keeps the prepared pairs for other runs.")
    ] = None,
    mask: o.Masks = None,
    sensor: o.Sensor = "modis",
    width: Annotated[int, Option(help="U-Net: channels at the top; 64 in the paper.")] = 8,
    quick: Annotated[
        bool, Option("--quick", help="U-Net and Yin's: a CPU's recipe, not the paper's.")
    ] = False,
    layer_size: Annotated[
        list[int] | None,
        Option(help="MLP: a width for the grid search. May be repeated. [default: 128]"),
    ] = None,
    land_mask: o.LandMask = True,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
) -> None:
    """Train a network on your files or on the simulator. The same command resumes it."""
    given = o.keywords(locals(), layer_size="layer_sizes")
    from deepsthf.nn.weights import read_weights

    with showing_progress() as progress:
        written = deepsthf.train(given.pop("inputs", None), **given, progress=progress)
    for path in written:
        scores = read_weights(path).record["validation"]
        say_table({f"Validation {k}": _shown(v) for k, v in scores.items() if k not in _UNSHOWN})
        if len(search := scores.get("search", {})) > 1:
            tried = {size: own for size, own in search.items() if own}
            say_table({f"RMSE at width {k}": _shown(own["rmse"]) for k, own in tried.items()})
        say(f"Wrote {path}")


def evaluate(
    inputs: _Inputs = None,
    task: Annotated[
        str,
        Option(
            help="subpixel, optical, unet, concentration, icesat2, sensors, products, fill or "
            "temperature."
        ),
    ] = "subpixel",
    method: Annotated[
        list[str] | None, Option(help="Score only this method. May be repeated.")
    ] = None,
    threshold: o.Threshold = None,
    weights: o.Weights = None,
    weather: o.Weather = None,
    air_temperature: o.AirTemperature = None,
    dew_point: o.DewPoint = None,
    wind: o.Wind = None,
    scheme: Annotated[
        str, Option(help="A bulk scheme, as `deepsthf run --help` lists them.")
    ] = "yin2021",
    surface: Annotated[str, Option(help="Saturation over: auto, water or ice.")] = "water",
    degrade: Annotated[
        bool, Option("--degrade", help="Add MODIS's blur, noise and stripes to the 1 km image.")
    ] = False,
    zenith: Annotated[
        str | None, Option(help="Make that image as MODIS would at this angle, in degrees.")
    ] = None,
    mask: Annotated[
        list[Path] | None,
        Option(help="True leads: of each image or day, in order, or from an optical image."),
    ] = None,
    lead_value: Annotated[
        list[int] | None, Option(help="A value that means lead in that mask. May be repeated.")
    ] = None,
    sensor: o.Sensor = "modis",
    scenes: Annotated[int, Option(help="How many scenes to simulate.")] = 10,
    land_mask: o.LandMask = True,
    device: o.Device = "auto",
    precision: o.Precision = "auto",
    output: Annotated[
        Path | None, Option("--output", "-o", help="Folder for the tables as CSV, and the figures.")
    ] = None,
    figure_format: Annotated[str, Option(help="Of those figures: png, pdf or svg.")] = "png",
    overwrite: o.Overwrite = False,
) -> None:
    """Score methods against reference data, as the papers' tables do."""
    given = o.keywords(locals(), method="methods", lead_value="lead_values")
    given = {key: value for key, value in given.items() if key not in _OF_THE_OUTPUT}
    from deepsthf.products.overwrite import CSV, replacing
    from deepsthf.products.writers.csv import write_table

    check_choice("figure_format", figure_format, ("png", "pdf", "svg"))
    if output is None and figure_format != "png":
        warn("No figure is written without -o, so figure_format= has no effect.")
    picture = output and output / f"{task}.{figure_format}"
    check_picture(picture, overwrite)
    with showing_progress() as progress:
        report = deepsthf.evaluate(**given, progress=progress)
    say(report)
    if output and picture:
        for name, table in report.tables.items():
            with replacing(
                output / f"{task}-{name.replace(' ', '-')}.csv", CSV, overwrite
            ) as draft:
                write_table(table, draft)
        save_picture(report.plot(), picture)
        for name in report.maps:
            path = picture.with_stem(f"{task}-maps-{name.replace(' ', '-')}")
            check_picture(path, overwrite)
            save_picture(report.plot(maps=name), path, _PRINT_DPI)
