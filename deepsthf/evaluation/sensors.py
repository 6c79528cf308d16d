"""How far the U-Net's leads from MODIS and from VIIRS agree (Hoffman et al. 2021, Fig. 8)."""

from collections.abc import Sequence
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.core.progress import Progress
from deepsthf.errors import InputError
from deepsthf.training.lead_masks import read_mask
from deepsthf.variables import CONFIRMATIONS

SENSORS = ("modis", "viirs")  # the two that the paper compares
_LEVELS = {"detected": 1, "confirmed": CONFIRMATIONS}
KINDS = ("true, by both", "true, alone", "false, by both", "false, alone")


def score_sensors(
    cubes: Sequence[xr.Dataset], masks: Sequence[Path], progress: Progress
) -> dict[str, pd.DataFrame]:
    """The sensors' agreement in cells that both saw on a day. `masks` hold the true leads."""
    if not all(f"{sensor}_detection_count" in cube for cube in cubes for sensor in SENSORS):
        raise InputError(
            "The data lack each sensor's own U-Net counts. Give a cube of format 2, which daily "
            "made with the U-Net from MODIS and VIIRS overpasses."
        )
    cubes = [cube if "time" in cube.dims else cube.expand_dims("time") for cube in cubes]
    days = [cube.isel(time=step) for cube in cubes for step in range(cube.sizes["time"])]
    if masks and len(masks) != len(days):
        raise InputError(f"There are {len(days)} days and {len(masks)} masks. Give one a day.")
    rows = []
    for number, day in enumerate(days):
        rows += _counts(day, masks[number] if masks else None)
        progress("Days", number + 1, len(days))
    if not any(row["cells"] for row in rows):
        raise InputError("No cell was seen by both MODIS and VIIRS on one day. Add overpasses.")
    sums = pd.DataFrame(rows).groupby(["leads", "sensor"], sort=False).sum()
    table = sums[["detections"]].assign(
        by_both=sums["by_both"] / sums["detections"],
        by_chance=sums["expected"] / sums["detections"],
    )
    tables = {"agreement": table}
    return tables | ({"against the masks": sums[list(KINDS)]} if masks else {})


def _counts(day: xr.Dataset, mask: Path | None) -> list[dict[str, object]]:
    first, second = (day[f"{sensor}_overpass_count"] > 0 for sensor in SENSORS)
    both = first & second
    lazy = (day[f"{sensor}_detection_count"].transpose(*both.dims).data for sensor in SENSORS)
    seen, *counts = dask.compute(both.data, *lazy)
    truth = None if mask is None else read_mask(mask, seen)[seen]
    rows: list[dict[str, object]] = []
    for level, least in _LEVELS.items():
        found = [count[seen] >= least for count in counts]
        for sensor, own, other in zip(SENSORS, found, found[::-1], strict=True):
            row = {
                "cells": own.size,
                "detections": own.sum(),
                "by_both": (own & other).sum(),
                "expected": own.sum() * other.sum() / max(own.size, 1),  # if they were independent
            }
            if truth is not None:
                kinds = truth & other, truth & ~other, ~truth & other, ~truth & ~other
                row |= {
                    k: np.count_nonzero(own & is_k) for k, is_k in zip(KINDS, kinds, strict=True)
                }
            rows.append(row | {"leads": level, "sensor": sensor.upper()})
    return rows
