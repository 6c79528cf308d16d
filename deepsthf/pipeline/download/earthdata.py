"""MODIS and VIIRS granules from NASA Earthdata."""

import re
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import ParseResult, urlparse

import numpy as np

from deepsthf.core.files import staged
from deepsthf.errors import DeepSTHFError, InputError, warn
from deepsthf.formats.filename_times import processing
from deepsthf.geo.sphere import Region, wrap
from deepsthf.imagery.identify import identify
from deepsthf.pipeline.download.jobs import Downloads, Transfer
from deepsthf.pipeline.download.services import (
    asking,
    in_short,
    is_whole,
    library,
    outage,
    patiently,
)

STALLED = 120.0  # s without a byte, after which a file is given up on
LONGEST_SEARCH = 300.0  # s
PAUSE = 10.0  # s, before a search that met an outage is tried once more
_HELP = (
    "Register at urs.earthdata.nasa.gov, then set EARTHDATA_USERNAME and EARTHDATA_PASSWORD, or "
    "add them to ~/.netrc."
)


def _logged_in() -> Any:
    earthaccess, cause = library("earthaccess"), "none were found"
    for strategy in ("environment", "netrc"):  # never "interactive", which would hang a batch job
        with asking("Logging in to Earthdata", _HELP):
            try:
                if patiently(partial(earthaccess.login, strategy=strategy), STALLED).authenticated:
                    return earthaccess
            except Exception as error:
                if outage(error):
                    raise
                cause = cause if "Unavailable" in type(error).__name__ else in_short(error)
    raise InputError(f"Earthdata credentials are needed ({cause}). {_HELP}")


def _search(earthaccess: Any, name: str, **query: Any) -> list[Any]:
    search = partial(earthaccess.search_data, short_name=name, **query)
    with asking(f"The search for {name}", "Check the box and the dates."):
        try:
            return list(patiently(search, LONGEST_SEARCH))
        except Exception as error:
            if isinstance(error, TimeoutError) or not outage(error):
                raise
        time.sleep(PAUSE)
        return list(patiently(search, LONGEST_SEARCH))


def _granules(
    earthaccess: Any, name: str, region: Region, start: np.datetime64, end: np.datetime64
) -> list[tuple[ParseResult, Any]]:
    """Granules with their links: for each overpass, the best and latest processing."""
    west, east = (-180, 180) if region.span == 360 else (wrap(region.west), -wrap(-region.east))
    times = tuple(str(one.astype("M8[s]")) for one in (start, end))
    box = west, region.south, east, region.north
    links = {
        Path(urlparse(link).path).name: (urlparse(link), granule)
        for granule in _search(earthaccess, name, bounding_box=box, temporal=times)
        for link in granule.data_links()
        if link.endswith((".hdf", ".nc", ".h5"))
    }
    latest = {tuple(file.split(".")[1:3]): file for file in sorted(links, key=processing)}
    return [links[file] for file in latest.values()]


def _advice(error: str) -> str:
    if re.search(r"code:? 40[13]|eula", error, re.IGNORECASE):
        return "Accept the archive's terms in your profile at urs.earthdata.nasa.gov."
    if re.search(r"code:? (404|410)", error, re.IGNORECASE):
        return "The archive lists it, but does not have it."
    return "Run the same command again: it keeps what it has."


def _bytes_in(folder: Path) -> int:
    with suppress(OSError):  # a file may be renamed meanwhile
        return sum(path.stat().st_size for path in folder.iterdir())
    return -1


def _fetch(earthaccess: Any, granule: Any, target: Path, stop: threading.Event) -> None:
    with staged(target) as draft:
        options = {"local_path": draft.parent, "show_progress": False, "threads": 1}
        fetch = partial(earthaccess.download, [granule], **options)
        with asking(f"The download of {target.name}", _advice):
            patiently(fetch, STALLED, partial(_bytes_in, draft.parent), stop)
        if not draft.exists():
            raise DeepSTHFError(
                f"Earthdata did not send {target.name}. Check that your account may use LAADS and "
                "NSIDC data."
            )
        identify(draft)


def imagery_jobs(
    folder: Path,
    names: Sequence[str],
    region: Region,
    period: tuple[np.datetime64, np.datetime64],
    result: Downloads,
) -> list[Transfer]:
    """The granules that are not there yet. `result` gets the others, and searches that failed."""
    jobs, waiting = [], list(names)
    try:
        earthaccess = _logged_in()
        while waiting:
            granules = _granules(earthaccess, waiting[0], region, *period)
            if not granules:
                start, end = (str(one)[:16] for one in period)
                warn(
                    f"Earthdata has no {waiting[0]} for {region}, from {start} to {end}. Check the "
                    "box and the dates, and that the satellite was at work then."
                )
            for link, granule in granules:
                target = folder / Path(link.path).name
                if is_whole(target, identify):
                    result.present.append(target)
                else:
                    fetch = partial(_fetch, earthaccess, granule, target)
                    jobs.append(Transfer(target, link.netloc, fetch))
            del waiting[0]
    except InputError:
        raise
    except DeepSTHFError as error:
        result.skipped |= dict.fromkeys(waiting, str(error))
    return jobs
