"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Context, Option

from deepsthf.options import MaskOptions, Options, given_type, spread_as
from deepsthf.pipeline.settings import Settings


def _flag(entry: Field) -> Any:
    """The annotation that makes Typer give an option its flag."""
    takes_text = str in get_args(given_type(entry))
    kind = entry.metadata["flag_type"] or (str | None if takes_text else entry.type)
    names = [entry.metadata["flag"]] if entry.metadata["flag"] else []
    return Annotated[kind, Option(*names, help=entry.metadata["meaning"])]


# For commands that take an option without the rest of its group.
_FLAGS = {entry.name: _flag(entry) for entry in (*fields(Settings), *fields(MaskOptions))}
AirTemperature: Any = _FLAGS["air_temperature"]
DewPoint: Any = _FLAGS["dew_point_temperature"]
Wind: Any = _FLAGS["wind_speed"]
Threshold: Any = _FLAGS["threshold"]
Weights: Any = _FLAGS["weights"]
Device: Any = _FLAGS["device"]
Precision: Any = _FLAGS["precision"]
Bbox: Any = _FLAGS["bbox"]
LandMask: Any = _FLAGS["land_mask"]

Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace the output, if it is of the same kind.")
]
Weather = Annotated[
    list[Path] | None,
    Option("--weather", help="ERA5 file, folder or quoted wildcard. May be repeated."),
]
Fill = Annotated[
    list[Path] | None,
    Option(
        "--fill",
        metavar="WEATHER",
        help="First fill the cube's gaps, under this weather with radiation. May be repeated.",
    ),
]
MaxGap = Annotated[
    str | None, Option(help="With --fill: the most days from an observation. [default: 5]")
]
Pooling = Annotated[
    str | None, Option(help="With --fill: how far away that may be, in metres. [default: 50km]")
]
AirError = Annotated[
    str | None, Option(help="With --fill: the air's error, whose effect is listed. [default: 2K]")
]
Concentration = Annotated[
    list[Path] | None,
    Option(
        "--concentration",
        help="Sea-ice concentration, to leave out the open ocean. May be repeated.",
    ),
]
Masks = Annotated[
    list[Path] | None, Option("--mask", help="U-Net: a lead mask for each image, or day, in order.")
]
Sensor = Annotated[str, Option(help="U-Net: modis or viirs.")]
Figure = Annotated[Path | None, Option("--plot", help="Also draw a picture, such as map.png.")]
Title = Annotated[str | None, Option(help="The picture's title, in place of the usual one.")]
Grid = Annotated[
    str | None,
    Option(
        help="Put it on a map: ease2-north, ease2-south, nsidc-north, nsidc-south, or a CRS such "
        "as EPSG:3413."
    ),
]
Resolution = Annotated[
    str | None, Option(help="Put it on a map with such cells: metres from 100, or as in 25km.")
]
Day = Annotated[str | None, Option("--time", help="A day of a cube, or a period of a composite.")]

# The commands' arguments whose Python keyword has another name.
KEYWORDS = {"dew_point": "dew_point_temperature", "wind": "wind_speed", "mask": "masks"}


def number(default: float) -> Any:
    """The default of a flag that is text, so that it may have units."""
    return default


def keywords(options: dict[str, Any], **renamed: str) -> dict[str, Any]:
    """A command's options, under the names that its Python function gives them.

    Those that were not given are left to the function's defaults.
    """
    names = KEYWORDS | renamed
    return {names.get(name, name): value for name, value in options.items() if value is not None}


def _was_typed(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "DEFAULT") != "DEFAULT"


def typed(options: dict[str, Any], **renamed: str) -> dict[str, Any]:
    """`keywords`, but only those on the command line, which override a recipe even as defaults."""
    found: dict[str, Any] = {}
    for name, value in options.items():
        if isinstance(value, Options):
            found |= {key: getattr(value, key) for key in value.given}
        elif _was_typed(options["context"], name):
            found[name] = value
    return keywords(found, **renamed)


def flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each option of the groups among its arguments."""
    with_groups = spread_as(command, _flag)
    in_groups = with_groups.__annotations__.keys() - command.__annotations__.keys()

    @wraps(with_groups)
    def public(**values: Any) -> None:
        left_out = {name for name in in_groups if not _was_typed(values["context"], name)}
        with_groups(**{name: value for name, value in values.items() if name not in left_out})

    return public
