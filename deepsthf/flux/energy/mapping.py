"""Mapping leads for the accessor, by a rule that may need the energy balance."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from deepsthf.errors import warn
from deepsthf.flux.energy.thickness_rule import model_of_rule, rule_settings, with_lead_limit
from deepsthf.flux.model import FluxModel
from deepsthf.flux.schemes import SchemeOptions
from deepsthf.leads.rule import Rule
from deepsthf.weather.heights import at_stated_heights


def mapped_by_thickness(
    ds: xr.Dataset,
    map_leads: Callable[[xr.Dataset], xr.Dataset],
    rule: Rule,
    model: FluxModel,
    pixel_size: float | None = None,
) -> xr.Dataset:
    """The leads of the scene with its lead limit. Air that was anchored is anchored again."""
    if ds.attrs.get("pack") == "largest":
        warn(
            "The scene keeps only the largest pack, which leaves out coastal polynyas. Open it "
            "with pack='all'."
        )
    is_anchored = "air_anchoring" in ds
    out = map_leads(with_lead_limit(ds, rule, model, is_anchored, pixel_size))
    return out.assign_attrs(rule_settings(model))


def balance_model(ds: xr.Dataset, options: SchemeOptions) -> FluxModel:
    """The model of the options that the user gave, and for the rest that of the lead map."""
    mapped = model_of_rule(ds.attrs)
    if mapped is None:
        return FluxModel(**at_stated_heights(options, ds).keywords(), longwave="weather")
    model = replace(mapped, **{name: getattr(options, name) for name in options.given})
    if changed := [
        name for name in sorted(options.given) if getattr(model, name) != getattr(mapped, name)
    ]:
        warn(
            f"The leads were mapped with another {' and '.join(changed)}, and stay as they are. "
            "To map them with yours, pass it to super_resolve() or detect_leads()."
        )
    return model
