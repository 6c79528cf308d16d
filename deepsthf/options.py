"""The options that several functions and commands share, each declared once."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from deepsthf.core.files import Paths
from deepsthf.core.measures import Measure
from deepsthf.core.option_groups import Options as Options
from deepsthf.core.option_groups import Quantity as Quantity
from deepsthf.core.option_groups import given_type as given_type
from deepsthf.core.option_groups import option as option
from deepsthf.core.option_groups import spread as spread
from deepsthf.core.option_groups import spread_as as spread_as
from deepsthf.errors import warn


def recorded_options() -> dict[str, Any]:
    """Every attribute that records an option, and what its absence means, or else None."""
    records = (entry.metadata for group in Options.__subclasses__() for entry in fields(group))
    return {record["recorded"]: record["before"] for record in records if record.get("recorded")}


def with_unrecorded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """`attrs`, with the options that did not exist when the product or cube was made."""
    before = {name: value for name, value in recorded_options().items() if value is not None}
    return before | dict(attrs)


@dataclass(frozen=True, kw_only=True)
class FluxOptions(Options):
    wind_height: float = option(
        10.0,
        "Height of the wind: metres, or with units, as in 30ft.",
        measure=Measure("m", "metres", 0.5, 200),
        recorded="flux_wind_height",
    )
    air_height: float = option(
        2.0,
        "Height of the air temperature and humidity: metres, or with units.",
        measure=Measure("m", "metres", 0.5, 50),
        recorded="flux_air_height",
        before=2.0,
    )
    transfer_coefficient: float | None = option(
        None,
        "C_H and C_E of your own, such as 1.8e-3, for the wind and the air at their heights.",
        measure=Measure("", "the plain number, such as 1.8e-3", 1e-5, 0.02),
        recorded="flux_transfer_coefficient",
        before="none",
    )
    surface: str = option(
        "auto",
        "Saturation and latent heat over water or ice; auto turns to ice in 2 K below freezing.",
        ("auto", "water", "ice"),
        recorded="flux_surface",
    )
    salinity: float | None = option(
        None,
        "In g/kg. It sets the freezing point, which is otherwise 271.35 K.",
        measure=Measure("g/kg", "g/kg", 0, 50),
        recorded="flux_salinity",
        before="none",
    )
    air_density: str = option(
        "scheme",
        "That of the scheme (1.3 kg/m3 in the two papers), or of an ideal_gas.",
        ("scheme", "ideal_gas"),
        recorded="flux_air_density",
    )
    weighting: str = option(
        "probability",
        "The leads' flux is probability x flux(lead_temperature), or the paper's mask x flux.",
        ("probability", "mask"),
        recorded="flux_weighting",
        before="probability",
    )


SNOW_BY_THICKNESS = "yu1996"


@dataclass(frozen=True, kw_only=True)
class IceOptions(Options):
    """What the energy balance takes the ice to be."""

    conductivity: float = option(
        2.03,
        "Of the ice, in W/m/K.",
        measure=Measure("W m-1 K-1", "W/m/K", 0.5, 4),
        recorded="flux_conductivity",
    )
    emissivity: float = option(
        0.97,
        "Of the surface, for longwave.",
        measure=Measure("1", "a share", 0.8, 1),
        recorded="flux_emissivity",
    )
    snow: float | str = option(
        0.0,
        "Its depth on the ice: metres, or with units, as in 1cm. Or yu1996: none on ice under "
        "5 cm, 5% of the ice up to 20 cm, and then 10%.",
        recorded="flux_snow",
        flag_type=str,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.snow != SNOW_BY_THICKNESS:
            depth = Measure("m", f"'{SNOW_BY_THICKNESS}', or a depth in metres", 0, 0.1)
            object.__setattr__(self, "snow", depth.read("snow", self.snow))


@dataclass(frozen=True, kw_only=True)
class FetchOptions(Options):
    obukhov: str = option(
        "eq17",
        "For andreas_cash: the Obukhov length of Qu's eq17 or b13.",
        ("eq17", "b13"),
        recorded="flux_obukhov",
    )
    fetch: str = option(
        "width",
        "For andreas_cash: the lead's width, its width normal to its course, or along the wind.",
        ("width", "normal", "wind"),
        recorded="flux_fetch",
    )


@dataclass(frozen=True, kw_only=True)
class ConstantWeather(Options):
    """Constants that take the place of fields of the weather."""

    air_temperature: Quantity = option(None, "At 2 m: kelvins, or with units, as in -25C.")
    dew_point_temperature: Quantity = option(
        None, "At 2 m: kelvins, or with units.", flag="--dew-point"
    )
    wind_speed: Quantity = option(None, "m/s, or with units, as in 12kt.", flag="--wind")
    air_pressure: Quantity = option(
        None, "Pa, or with units. Otherwise the weather's, or else 101 kPa.", flag="--pressure"
    )
    wind_from_direction: Quantity = option(
        None,
        "Where the wind comes from, in degrees, for the fetch along it.",
        flag="--wind-direction",
    )
    downward_longwave: Quantity = option(None, "W/m2, for the energy balance.")
    downward_shortwave: Quantity = option(None, "W/m2, for the energy balance.")


@dataclass(frozen=True, kw_only=True)
class AirOptions(Options):
    anchor_air: bool = option(
        False,
        "Lower air that is too warm for the ice beneath it, to what a clear winter sky allows.",
        recorded="anchor_air",
        before="off",
    )


@dataclass(frozen=True, kw_only=True)
class SharpenOptions(Options):
    """`Sharpener.settings` records what these come to, such as the shipped weights' names."""

    method: str | None = option(
        None,
        "deep, paper, cubic or pixel. By default deep, or pixel for input at 100 m.",
        recorded="lead_method",
    )
    threshold: float | str | None = option(
        None,
        "What a lead is: ice up to a thickness (20cm), which turns the energy balance on; a share "
        "of the contrast (20%); kelvins (2K); or scene. By default 20% for deep, and else scene.",
        recorded="lead_rule",
        before="scene",
    )
    weights: Paths | None = option(
        None, "One or more files from train.", recorded="weights", flag_type=list[Path] | None
    )
    device: str = option("auto", "auto, cpu, cuda or mps.")
    precision: str = option("auto", "auto takes bfloat16 where it is native; or float32.")


@dataclass(frozen=True, kw_only=True)
class MaskOptions(Options):
    """How an image is read, and which of its pixels are left out."""

    max_zenith: float = option(
        25.0,
        "Largest sensor zenith angle to keep in a swath, in degrees.",
        measure=Measure("degree", "degrees", 0, 90, excludes_low=True),
        recorded="max_zenith",
    )
    cloud_mask: str = option(
        "keep_leads",
        "keep_leads keeps the narrow, warm cloud that is really leads; or strict, or none.",
        ("keep_leads", "strict", "none"),
        recorded="cloud_mask",
    )
    land_mask: bool = option(True, "Mask land.", recorded="land_mask")
    bbox: str | Sequence[float] | None = option(
        None, "A region: west,south,east,north in degrees. It may cross 180."
    )
    split_window_angle: str = option(
        "scan",
        "The angle in the split window of MOD021KM: the scan angle at the satellite, or the "
        "zenith angle at the ground, which Qu et al. call the incidence angle.",
        ("scan", "zenith"),
        recorded="split_window_angle",
        before="scan",
    )


@dataclass(frozen=True, kw_only=True)
class PackOptions(Options):
    pack: str = option(
        "largest",
        "What a concentration map keeps: its largest pack, or all but the open ocean. With a "
        "threshold in centimetres, the default is all.",
        ("largest", "all"),
    )


def warn_unused(function: Callable[..., Any], unused: Mapping[str, Any], case: str) -> None:
    """Warn of each of a function's arguments that was given a value, but that `case` cannot use."""
    parameters = inspect.signature(function).parameters
    for name, value in unused.items():
        default = parameters[name].default
        if value is not None and (default is None or value not in (default, [])):
            warn(f"{name}= does not apply to {case}, and has no effect. Leave it out.")
