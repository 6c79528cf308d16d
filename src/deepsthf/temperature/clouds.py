"""Telling cloud from the leads that cloud masks take for it."""

import numpy as np
from scipy import ndimage

from deepsthf.leads.anomaly import square_anomaly
from deepsthf.leads.threshold import FLOOR

_BROAD = 7  # pixels; cloud that holds a square this wide is no lead
_FRINGE = 3  # pixels around broad cloud. Winter cloud is warm too, and has ragged edges.


def leads_in_cloud(temperature: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    """The "cloud" that is narrow, warmer than the ice around it, and away from broad cloud."""
    cores = ndimage.minimum_filter(cloud, _BROAD, mode="nearest")
    near_broad = ndimage.maximum_filter(cores, _BROAD + 2 * _FRINGE, mode="nearest")
    narrow = cloud & ~near_broad & np.isfinite(temperature)
    if not narrow.any():
        return narrow
    return narrow & (square_anomaly(np.where(cloud & ~narrow, np.nan, temperature)) > FLOOR)
