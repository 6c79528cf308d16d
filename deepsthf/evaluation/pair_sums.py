"""How far two measurements of one thing agree, from sums that can be added over scenes."""

import numpy as np
import pandas as pd

SUMS = ("cells", "x", "y", "xx", "yy", "xy")


def sums_of(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """The SUMS of two equally long rows of numbers."""
    x, y = x.astype(np.float64), y.astype(np.float64)
    return dict(zip(SUMS, map(float, (x.size, x.sum(), y.sum(), x @ x, y @ y, x @ y)), strict=True))


def agreement(sums: pd.DataFrame) -> pd.DataFrame:
    """The scores of y against x for each row of sums, with the straight line that fits best."""
    x, y, xx, yy, xy = (sums[name] / sums["cells"] for name in SUMS[1:])
    x_variance, y_variance, covariance = xx - x * x, yy - y * y, xy - x * y
    is_spread = x_variance * y_variance > 1e-6
    slope = covariance / x_variance.where(is_spread)
    scores = {
        "cells": sums["cells"].astype(int),
        "bias": y - x,
        "rmse": (xx - 2 * xy + yy).clip(lower=0) ** 0.5,
        "correlation": covariance / (x_variance * y_variance).where(is_spread) ** 0.5,
        "slope": slope,
        "intercept": y - slope * x,
        "rmse_about_line": (y_variance - slope * covariance).clip(lower=0) ** 0.5,
    }
    return pd.DataFrame(scores)
