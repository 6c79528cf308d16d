"""Fetching MODIS and VIIRS from NASA Earthdata, and ERA5 from the Climate Data Store."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deepsthf.core.progress import Progress, silent
from deepsthf.errors import DeepSTHFError, InputError, SkipNotice, check_choice, warn
from deepsthf.geo.sphere import Region
from deepsthf.pipeline.download import era5
from deepsthf.pipeline.download.earthdata import imagery_jobs
from deepsthf.pipeline.download.jobs import Downloads, fetch_all
from deepsthf.pipeline.download.services import ServiceDown

# Earthdata's short names for each choice: the image, then its companions.
PRODUCTS = {
    "terra": ("MOD021KM", "MOD03", "MOD35_L2"),
    "aqua": ("MYD021KM", "MYD03", "MYD35_L2"),
    "viirs": ("VNP02IMG", "VNP03IMG", "VNP30"),
    "noaa20": ("VJ102IMG", "VJ103IMG", "VJ130"),
    "noaa21": ("VJ202IMG", "VJ203IMG", "VJ230"),
    "mod29": ("MOD29",),
    "myd29": ("MYD29",),
    "vnp30": ("VNP30",),
    "vj130": ("VJ130",),
    "vj230": ("VJ230",),
    "era5": (),
}


def download(
    folder: Path,
    region: Region,
    start: np.datetime64,
    end: np.datetime64,
    products: Sequence[str],
    progress: Progress = silent,
) -> Downloads:
    """Fetch what is not yet in `folder`. Imagery goes in `imagery`, and ERA5 in `weather`.

    What cannot be had is skipped with a warning. If that is everything, it is an error.
    """
    for product in products:
        check_choice("product", product, tuple(PRODUCTS))
    if end < start:
        raise InputError(
            f"The end, {str(end)[:16]}, is before the start, {str(start)[:16]}. Swap them."
        )
    result, period, weather = Downloads(), (start, end), folder / "weather"
    names = list(dict.fromkeys(name for product in products for name in PRODUCTS[product]))
    # Both services are logged in to first, so that missing credentials show at once.
    jobs = imagery_jobs(folder / "imagery", names, region, period, result) if names else []
    months = [*era5.missing_months(weather, region, period, result)] if "era5" in products else []
    try:
        cds = era5.client() if months else None
    except ServiceDown as error:
        cds, months, result.skipped["ERA5"] = None, [], str(error)
    fetch_all(jobs, result, progress)
    era5.fetch_months(cds, weather, region, months, result, progress)
    _report(result)
    return result


def _report(result: Downloads) -> None:
    by_reason = defaultdict(list)
    for name, reason in result.skipped.items():
        by_reason[reason].append(name)
    notices = []
    for reason, names in by_reason.items():
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        notices.append(f"Skipped {', '.join(names[:3])}{more}. {reason}")
    is_total = notices and not (result.fetched or result.present)
    for notice in notices[: -1 if is_total else None]:
        warn(SkipNotice(notice))
    if is_total:
        raise DeepSTHFError(f"Nothing was fetched. {notices[-1]}")
