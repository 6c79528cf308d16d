"""Which of the table's variables a daily cube has. A cube of an older format has only some."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from deepsthf.variables import BY_SENSOR, InCube, Level, Mean, coverage_of, names_where, record
from deepsthf.variables.means import terms


def layer_names(
    unet_sensors: Collection[str], anchor_air: bool, balance: bool = False
) -> list[str]:
    """The layers of a new cube."""
    has = {InCube.ALWAYS: True, InCube.ANCHORED: anchor_air, InCube.WITH_UNET: bool(unet_sensors)}
    has |= {InCube.WITH_BALANCE: balance, InCube.FILLED: False}
    names = names_where(lambda entry: entry.in_cube and has[entry.in_cube])
    with_gaps = names_where(lambda entry: entry.level and entry.mean is not Mean.SEEN_AREA, names)
    by_sensor = [f"{sensor}_{n}" for sensor in unet_sensors for n in BY_SENSOR if n in names]
    return [*names, *map(coverage_of, with_gaps), *by_sensor]


def from_scenes(names: Collection[str], *levels: Level) -> list[str]:
    """The layers that are averaged from what a scene has at these levels."""
    return names_where(lambda entry: entry.level in levels and not entry.parts, names)


def cube_terms(images: Mapping[str, np.ndarray], names: Collection[str]) -> dict[str, np.ndarray]:
    """`terms` for a cube. A layer without a coverage is NaN where any part is unknown."""
    found = {}
    for name in names:
        if record(name).mean is Mean.SEEN_AREA:
            found[name] = images[name]
        else:
            found |= {coverage_of(name): np.ones((), np.float32)} | terms(images, [name])
    return found


def totals_of(names: Collection[Any]) -> dict[str, str]:
    """The daily totals of a cube with these layers, and the layer that each sums."""
    return {total: name for name in names if (total := record(name).total)}
