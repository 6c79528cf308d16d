"""The sources of error that matter for one scene, in a few plain lines."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from deepsthf.cli.console import say
from deepsthf.flux.schemes import DESCRIPTIONS

_MATTERS = 0.05  # of the total
_AIR = "Air: {:.1f} K warmer than the ice. Held to what clear skies allow, {:+.0%}: --anchor-air."
_DENSITY = (
    "Air density: the scheme's is fixed. The true one gives {:+.0%}: --air-density ideal_gas."
)
_THRESHOLD = "Threshold: this scene's own, so no other scene compares with it: --threshold 20%."
_PARTS = {
    "total_lead_power_out_of_range": (
        "Wind: {:.0%} of the heat is where this scheme gives too little: --scheme coare36."
    ),
    "total_lead_power_cloud": (
        "Cloud: {:.0%} of the heat is on cloud that was kept as lead: --cloud-mask strict."
    ),
    "total_lead_power_sharpening_error": (
        "Sharpening: typically {:.0%}, on test scenes like this one."
    ),
}


def say_caveats(attrs: Mapping[str, Any]) -> None:
    """From a scene product's attributes, the largest first."""
    found = sorted(_sized(attrs), reverse=True) if attrs.get("total_lead_power") else []
    if lines := [f"  {line}" for size, line in found if size >= _MATTERS]:
        say("\n".join(["", "What could move this total:", *lines]))


def _sized(attrs: Mapping[str, Any]) -> Iterator[tuple[float, str]]:
    if changes := json.loads(attrs.get("total_lead_power_sensitivity", "{}")):
        air, density = changes["anchor_air"], changes["ideal_gas"]
        others = {name: by for name, by in changes.items() if by and name in DESCRIPTIONS}
        listed = ", ".join(f"{name} gives {change:+.0%}" for name, change in others.items())
        own = attrs["flux_scheme"]
        yield air, _AIR.format(attrs["total_seen_air_excess"], air)
        yield max(map(abs, others.values()), default=0), f"Scheme: {listed}, beside {own}."
        yield abs(density), _DENSITY.format(density)
    if changes := json.loads(attrs.get("total_lead_power_by_threshold", "{}")):
        listed = ", ".join(f"{rule} gives about {change:+.0%}" for rule, change in changes.items())
        yield max(map(abs, changes.values())), f"Threshold: {listed}: --threshold."
    for name, line in _PARTS.items():
        share = abs(attrs.get(name, 0) / attrs["total_lead_power"])
        yield share, line.format(share)
    if attrs.get("lead_rule", "scene") == "scene":
        yield _MATTERS, _THRESHOLD
