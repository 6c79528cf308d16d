"""Telling cloud from the leads that cloud masks take for it."""

import numpy as np
from scipy import ndimage

from deepsthf.median import WINDOW, sliding_median

_WARM = 1.0  # K over the clear ice around it
_BROAD = 7  # pixels; cloud that holds a square this wide is no lead
_FRINGE = 3  # pixels around broad cloud. Winter cloud is warm too, and has ragged edges.


def leads_in_cloud(temperature: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    """The "cloud" that is narrow, warmer than the ice around it, and away from broad cloud."""
    cores = ndimage.minimum_filter(cloud, _BROAD, mode="nearest")
    near_broad = ndimage.maximum_filter(cores, _BROAD + 2 * _FRINGE, mode="nearest")
    narrow = cloud & ~near_broad & np.isfinite(temperature)
    if not narrow.any():
        return narrow
    background = sliding_median(np.where(cloud & ~narrow, np.nan, temperature), (WINDOW, WINDOW))
    return narrow & (temperature - background > _WARM)
