"""A paragraph for a paper's methods section, from what a result's attributes record."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

from deepsthf._version import __version__
from deepsthf.errors import InputError
from deepsthf.flux.model import CLEAR_SKY
from deepsthf.flux.schemes import DESCRIPTIONS, SchemeOptions
from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.inputs.history import GIVEN, weather_used
from deepsthf.leads.detect import METHODS
from deepsthf.leads.rule import Rule
from deepsthf.subpixel.sharpener import RECORDS
from deepsthf.variables import weather_names

Attrs = Mapping[Any, Any]
# Each is listed if the paragraph names it.
_REFERENCES = {
    "Qu et al. (2019)": "Qu, M., Pang, X., Zhao, X., Zhang, J., Ji, Q. and Fan, P. (2019): "
    "Estimation of turbulent heat flux over leads using satellite thermal images. The Cryosphere, "
    "doi:10.5194/tc-13-1565-2019.",
    "Yin et al. (2021)": "Yin, Z., Li, X., Ge, Y., Shang, C., Li, X., Du, Y. and Ling, F. (2021): "
    "Estimating subpixel turbulent heat flux over leads from MODIS thermal infrared imagery with "
    "deep learning. The Cryosphere.",
    "Hoffman et al. (2021)": "Hoffman, J. P., Ackerman, S. A., Liu, Y., Key, J. R. and McConnell, "
    "I. L. (2021): Application of a Convolutional Neural Network for the Detection of Sea Ice "
    "Leads. Remote Sensing, doi:10.3390/rs13224571.",
    "Chi et al. (2019)": "Chi, J., Kim, H., Lee, S. and Crawford, M. M. (2019): Deep learning "
    "based retrieval algorithm for Arctic sea ice concentration from AMSR2 passive microwave and "
    "MODIS optical data. Remote Sensing of Environment, doi:10.1016/j.rse.2019.05.023.",
}
_CLOUD = {
    "keep_leads": "cloud was masked, except for narrow, warm features that were taken for leads",
    "strict": "all that the cloud mask flags was left out",
    "none": "no cloud mask was applied",
}


def describe(attrs: Attrs, findings: Sequence[str] = ()) -> str:
    """What was done, with which settings and inputs, and what to cite."""
    parts = (_recipe, _imagery, _concentration, _leads, _weather, _flux, _maps, _filling)
    sentences = [sentence for part in parts for sentence in part(attrs)]
    if not sentences:
        raise InputError(
            "The data record nothing of how they were made. Give a result of deepsthf, with its "
            "attributes."
        )
    version = attrs.get("deepsthf_version", __version__)
    paragraph = " ".join([f"The data were processed with deepsthf {version}.", *sentences])
    own = f"The deepsthf developers: deepsthf, version {version}."
    cited = [reference for short, reference in _REFERENCES.items() if short in paragraph]
    paragraph = "\n\n".join([paragraph, *findings])
    return "\n".join([paragraph, "", "Please cite, with the sources of your inputs:", own, *cited])


def _recipe(attrs: Attrs) -> Iterator[str]:
    if "recipe" in attrs:
        overridden = attrs.get("recipe_overridden", "none")
        but = "" if overridden == "none" else f", except for {overridden}"
        yield f"The settings were those of the recipe '{attrs['recipe']}'{but}."


def _imagery(attrs: Attrs) -> Iterator[str]:
    if is_simulated(attrs):
        yield "The input was simulated, and is no observation."
    if "source" in attrs:
        yield f"The input was {attrs['source']}."
    if "mosaic" in attrs:
        yield f"It is a mosaic of {attrs['mosaic']}, each pixel from the first that saw it clear."
    if "landsat_pixel_size" in attrs:
        yield f"Landsat was taken on pixels of {float(attrs['landsat_pixel_size']):g} m."
    if "temperature_source" in attrs:
        yield f"Its surface temperature is: {attrs['temperature_source']}."
    if angle := attrs.get("split_window_angle"):
        yield f"Any temperature from MODIS's radiances has the {angle} angle in its split window."
    counts = json.loads(attrs.get("ledger", "{}"))
    if count := counts.get("brightness_only"):
        yield (
            f"In {count} of the overpasses a brightness temperature stood in for surface "
            "temperature, which gives too low a flux."
        )
    unmasked = counts.get("without_cloud_mask", 0)
    has_masks = not unmasked or unmasked < counts["overpasses"]
    masks = [_CLOUD.get(attrs.get("cloud_mask", "")) if has_masks else None]
    if "max_zenith" in attrs:
        masks.append(f"swaths were cut at a zenith angle of {float(attrs['max_zenith']):g} degrees")
    if attrs.get("land_mask") == "on":
        masks.append("land was left out")
    if "concentration_source" in attrs or attrs.get("pack_mask", "off") != "off":
        source = attrs.get("concentration_source", "a map of concentration")
        keeps_all = "all" in (attrs.get("pack"), attrs.get("pack_mask"))
        kept = ", keeping every pack and its polynyas" if keeps_all else ""
        masks.append(f"the open ocean was left out by {source}{kept}")
    if attrs.get("bbox", "none") != "none":
        masks.append(f"the region was {attrs['bbox']}")
    if unmasked:
        masks.append(f"{unmasked} of the overpasses had no cloud mask")
    if text := "; ".join(filter(None, masks)):
        yield f"{text[0].upper()}{text[1:]}."


def _concentration(attrs: Attrs) -> Iterator[str]:
    if method := attrs.get("concentration_method"):
        yield (
            f"Sea-ice concentration was retrieved by the method '{method}', one of those that "
            f"Chi et al. (2019) use{_weights(attrs, 'weights')}."
        )


def _weights(attrs: Attrs, key: str) -> str:
    return "" if attrs.get(key, "none") == "none" else f" (weights {attrs[key]})"


def _leads(attrs: Attrs) -> Iterator[str]:
    if method := attrs.get("lead_method"):
        how = RECORDS[method].described if method in RECORDS else METHODS.get(method, method)
        yield f"Leads were mapped {how}{_weights(attrs, 'weights')}."
    if attrs.get("network_precision", "none") != "none":
        yield f"Networks ran in {attrs['network_precision']}."
    if rule := Rule.recorded(attrs.get("lead_rule")):
        yield f"A lead is {rule.described}."
    if unet := _weights(attrs, "unet_weights"):
        yield f"Leads were also counted with the U-Net of Hoffman et al. (2021){unet}."
    for key, value in attrs.items():
        name = str(key).removeprefix(GIVEN)
        if name != key and name not in weather_names():
            yield f"The user gave {name}, as {value}, in place of the data's own."


def _weather(attrs: Attrs) -> Iterator[str]:
    if "flux_scheme" in attrs or weather_used(attrs) != weather_used({}):
        yield f"The weather was: {weather_used(attrs)}."
    if "flux_assumed_air_pressure" in attrs:
        yield f"The air pressure was taken as {float(attrs['flux_assumed_air_pressure']):g} Pa."
    if attrs.get("anchor_air") == "on":
        yield (
            "Air that was too warm for the ice beneath it was lowered, at the same relative "
            "humidity, to the excess that the SHEBA tower measured under clear winter skies."
        )


def _flux(attrs: Attrs) -> Iterator[str]:
    if (scheme := attrs.get("flux_scheme")) is None:
        return
    text = DESCRIPTIONS.get(scheme, "")
    yield f"The turbulent heat flux, positive upward, is by the scheme '{scheme}'. {text}".strip()
    keys = {entry.name: entry.metadata["recorded"] for entry in fields(SchemeOptions)}
    chosen = {name: attrs.get(key, "none") for name, key in keys.items() if name != "scheme"}
    listed = (f"{name} = {value}" for name, value in chosen.items() if value != "none")
    yield f"Its settings were {', '.join(listed)}."
    if "flux_conductivity" in attrs:
        yield (
            "The net heat flux adds longwave and shortwave radiation, with the albedo of the "
            "Icepack model. Thickness and growth are those of thin ice that conducts that heat."
        )
    if CLEAR_SKY in attrs.get("flux_longwave", ""):
        yield "Where the weather had no longwave, Efimova's formula for a clear sky stood in."
    if attrs.get("flux_shortwave", "downward_shortwave") != "downward_shortwave":
        yield "The weather had no shortwave, so only what was in darkness has an energy balance."
    errors = {k.removeprefix("flux_"): v for k, v in attrs.items() if k.startswith("flux_")}
    if listed_errors := [f"{k} = {v}" for k, v in errors.items() if k.endswith("_error")]:
        yield f"Its uncertainty is for errors that the scene shares: {', '.join(listed_errors)}."


def _by_period(attrs: Attrs) -> str:
    return "as one period" if attrs["period"] == "all" else f"by {attrs['period']}"


def _maps(attrs: Attrs) -> Iterator[str]:
    if "grid" in attrs and "resolution" in attrs:
        size = float(attrs["resolution"])
        yield f"Pixels were shared by area among cells of {size:g} m on the grid {attrs['grid']}."
    if attrs.get("deepsthf_product") in ("daily", "filled", "summary", "composite"):
        yield "The overpasses of each UTC day were averaged, with less weight for slanted views."
    if "fill_max_gap" in attrs:
        return
    if "period" in attrs:
        days = f"{attrs.get('time_coverage_start')} to {attrs.get('time_coverage_end')}"
        yield f"The days from {days} were averaged {_by_period(attrs)}, each by its seen area."
    if "flux_scheme" in attrs:
        yield "Totals are over the ground that was seen only, at the times when it was seen."


def _filling(attrs: Attrs) -> Iterator[str]:
    if "fill_max_gap" not in attrs:
        return
    yield (
        "Gaps under cloud and between overpasses were filled: the area and thickness of thin ice, "
        "and the insulation of the rest, were carried from observations up to "
        f"{float(attrs['fill_pooling']) / 1e3:g} km and {int(attrs['fill_max_gap'])} days away. "
        f"The fluxes were worked out for each hour's weather ({attrs['fill_weather_source']}). "
        "What was further from an observation, outside the pack or without weather has no value."
    )
    if attrs.get("anchor_air") == "on":
        yield "That air was lowered as at the nearest overpasses, as far as the sky was clear."
    if "period" in attrs:
        yield (
            f"The days from {attrs.get('time_coverage_start')} to {attrs.get('time_coverage_end')} "
            f"were summed {_by_period(attrs)}. The uncertainty is one standard error. It joins "
            "that of the sharpening with that of the gaps, which was measured by hiding clear days "
            "and filling them, and allows for leads that storms open under cloud. The effects of "
            f"air that is {float(attrs['fill_air_temperature_error']):g} K off, and of other flux "
            "schemes, are stated beside it."
        )
