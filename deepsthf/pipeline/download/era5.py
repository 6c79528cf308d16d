"""ERA5 from the Climate Data Store, a month at a time: each request waits in a queue."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import ceil, floor
from pathlib import Path
from typing import Any

import numpy as np

from deepsthf.core.files import staged
from deepsthf.core.progress import Progress
from deepsthf.errors import DeepSTHFError, InputError, OutputError, warn
from deepsthf.formats.safe_open import reading
from deepsthf.geo.sphere import Region, wrap
from deepsthf.inputs.times import DAY
from deepsthf.pipeline.download.jobs import Downloads
from deepsthf.pipeline.download.services import ServiceDown, asking, library
from deepsthf.variables import RADIATION
from deepsthf.weather.opening import open_weather

_ERA5 = [
    "2m_temperature",
    "2m_dewpoint_temperature",
    "10m_u_component_of_wind",
    "10m_v_component_of_wind",
    "surface_pressure",
    "sea_ice_cover",
    "surface_thermal_radiation_downwards",
    "surface_solar_radiation_downwards",
]
_MARGIN = 1  # degrees of weather around the box, for cubic interpolation
# cdsapi's own limits are 500 tries, two minutes apart. Waiting in the queue counts as no try.
PATIENCE = {"retry_max": 4, "sleep_max": 20, "timeout": 30}
_HELP = (
    "Register at cds.climate.copernicus.eu, accept the ERA5 licence, and put your url and key in "
    "~/.cdsapirc."
)
_LATER = "ERA5 lags by five days: run the same command again later."
_UNPUBLISHED = re.compile(r"available yet|not yet available|latest date available", re.IGNORECASE)
_LATEST = re.compile(r"latest date available\D*(\d{4}-\d\d-\d\d)", re.IGNORECASE)
_HOURS = 24


def _area(region: Region) -> list[int]:
    west, east = floor(wrap(region.west)) - _MARGIN, ceil(wrap(region.west) + region.span) + _MARGIN
    # A box across 180 degrees is fetched as the whole ring.
    west, east = (-180, 180) if west < -180 or east > 180 else (west, east)
    north, south = ceil(region.north) + _MARGIN, floor(region.south) - _MARGIN
    return [min(north, 90), west, max(south, -90), east]


def era5_request(region: Region, days: np.ndarray) -> dict[str, Any]:
    """The request for some days of one month."""
    year, month, _ = str(days[0]).split("-")
    return {
        "product_type": ["reanalysis"],
        "variable": _ERA5,
        "year": [year],
        "month": [month],
        "day": [str(day)[-2:] for day in days],
        "time": [f"{hour:02d}:00" for hour in range(_HOURS)],
        "area": _area(region),
        "data_format": "netcdf",
        "download_format": "unarchived",
    }


def _name(region: Region, dates: str) -> str:
    return f"era5_{dates}_{'_'.join(map(str, _area(region)))}.nc"


def _target(folder: Path, region: Region, days: np.ndarray) -> Path:
    return folder / _name(region, "_to_".join(dict.fromkeys(map(str, days[[0, -1]]))))


def _content(path: Path) -> tuple[np.ndarray, bool]:
    """The days that a file has every hour of, and whether it has the radiation.

    The newest day comes only in part, or with its last hours empty.
    """
    weather = open_weather(path)
    times = weather["time"].values if "time" in weather.dims else np.empty(0, "M8[ns]")
    days, hours = np.unique(times.astype("M8[D]"), return_counts=True)
    if times.size:
        with reading(path):
            last = weather.drop_vars("sea_ice_area_fraction", errors="ignore").isel(time=-1)
            last = last.compute(scheduler="synchronous")
        hours[-1] *= all(field.notnull().any() for field in last.data_vars.values())
    return days[hours >= _HOURS], set(RADIATION) <= set(weather.data_vars)


def missing_months(
    folder: Path, region: Region, period: tuple[np.datetime64, np.datetime64], result: Downloads
) -> Iterator[np.ndarray]:
    """For each month, the days from the first that `folder` lacks to the last."""
    last = period[1] + np.timedelta64(1, "h")  # the hour after the last overpass is needed too
    wanted = np.arange(period[0].astype("M8[D]"), last.astype("M8[D]") + DAY, DAY)
    months = wanted.astype("M8[M]")
    for month in np.unique(months):
        missing = days = wanted[months == month]
        for path in sorted(folder.glob(_name(region, f"{month}-*"))):
            with suppress(InputError):
                held, has_radiation = _content(path)
                if has_radiation and np.isin(held, days).any():
                    missing = np.setdiff1d(missing, held)
                    result.present.append(path)
                elif np.isin(held, missing).any():
                    warn(f"{path.name} has no downward radiation, so it is fetched again.")
        if missing.size:
            yield np.arange(missing[0], missing[-1] + DAY, DAY)


def client() -> Any:
    with asking("Logging in to the Climate Data Store", _HELP):
        return library("cdsapi").Client(quiet=True, **PATIENCE)


def _fetch(cds: Any, folder: Path, region: Region, days: np.ndarray) -> Path | None:
    """None if no such day is published yet."""
    target = _target(folder, region, days)
    try:
        with staged(target) as draft:
            with asking(f"The request for {target.name}", _HELP):
                cds.retrieve(
                    "reanalysis-era5-single-levels", era5_request(region, days), str(draft)
                )
            held, has_radiation = _content(draft)
    except DeepSTHFError as error:
        if isinstance(error, ServiceDown) or not _UNPUBLISHED.search(said := str(error.__cause__)):
            raise
        latest = _LATEST.search(said)
        published = days[days <= np.datetime64(latest[1])] if latest else days[:0]
        if 0 < published.size < days.size:
            warn(f"ERA5 is not published yet after {published[-1]}. {_LATER}")
            return _fetch(cds, folder, region, published)
        warn(f"{target.name} is not published yet. {_LATER}")
        return None
    if not np.isin(days, held).all():
        warn(f"{target.name} holds only part of its days. {_LATER}")
    elif not has_radiation:
        warn(f"{target.name} came without usable radiation. The same command asks again.")
    return target


def fetch_months(
    cds: Any,
    folder: Path,
    region: Region,
    months: list[np.ndarray],
    result: Downloads,
    progress: Progress,
) -> None:
    """Each month ends up among the result's fetched or skipped, unless it is unpublished."""
    down: ServiceDown | None = None
    for number, days in enumerate(months):
        progress("Waiting for ERA5", number, len(months))
        try:
            if down:
                raise down
            result.fetched += filter(None, [_fetch(cds, folder, region, days)])
        except OutputError:
            raise
        except DeepSTHFError as error:
            result.skipped[_target(folder, region, days).name] = str(error)
            down = error if isinstance(error, ServiceDown) else None
