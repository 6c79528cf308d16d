"""Landsat's temperature against that of an overpass (Qu et al. 2019, Fig. 7)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from deepsthf.plotting.style import add_heading, new_figure


def temperature_figure(scatter: xr.Dataset, scores: pd.DataFrame) -> Figure:
    """A row for each scale, and a column for each version of Landsat."""
    versions, scales = (scores.index.unique(level) for level in ("landsat", "scale"))
    figure = new_figure(4.4 * len(versions) + 0.9, 4.1 * len(scales))
    axes = figure.subplots(len(scales), len(versions), sharex=True, sharey=True, squeeze=False)
    total = scatter.to_dataarray().sum("variable").values
    used = scatter["landsat"].values[total.any(0) | total.any(1)]
    ends = np.array([used.min() - 1, used.max() + 1])
    for row, scale in zip(axes, scales, strict=True):
        counts = [scatter[f"{version}, {scale}"] for version in versions]
        norm = LogNorm(1, max(10, *(float(image.max()) for image in counts)))
        for ax, version, image in zip(row, versions, counts, strict=True):
            score: Any = scores.loc[(version, scale)]
            points = image["overpass"], image["landsat"], image.where(image > 0)
            mesh = ax.pcolormesh(*points, norm=norm, rasterized=True)
            ax.plot(ends, ends, color="black", linewidth=0.8, label="equal")
            line = f"y = {score.slope:.3f} x {score.intercept:+.2f}".replace("-", "−")
            ax.plot(
                ends, score.intercept + score.slope * ends, color="red", linewidth=1, label=line
            )
            heading = (
                f"r = {score.correlation:.3f}\nbias {score.bias:+.2f} K\n"
                f"RMSE about the line {score.rmse_about_line:.2f} K"
            )
            ax.legend(title=heading, fontsize=8, title_fontsize=8, loc="best", alignment="left")
            ax.set_title(f"Landsat {version} · {scale}", fontsize=10)
            ax.set(xlim=ends, ylim=ends, aspect="equal")
            ax.set(xlabel="Overpass's temperature (K)", ylabel="Landsat's temperature (K)")
            ax.label_outer()
        figure.colorbar(mesh, ax=row, label="Pixels in 0.2 × 0.2 K", shrink=0.85)
    add_heading(figure, scatter, "")
    return figure
