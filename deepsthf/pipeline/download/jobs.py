"""Fetching files a few at a time, so that one that fails stops no other."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

from deepsthf.core.progress import Progress
from deepsthf.errors import DeepSTHFError, OutputError, collect_warnings, warn
from deepsthf.pipeline.download.services import ServiceDown

AT_ONCE = 4
_MOST_OUTAGES = 8  # in a row from one host, after which it is not asked again


@dataclass
class Downloads:
    fetched: list[Path] = field(default_factory=list)
    present: list[Path] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # why, by file or product


@dataclass(frozen=True)
class Transfer:
    target: Path
    host: str
    fetch: Callable[[threading.Event], None]  # which gives up once the event is set


def fetch_all(jobs: Sequence[Transfer], result: Downloads, progress: Progress) -> None:
    """Each job ends up among the result's fetched or skipped."""
    outages, last = Counter[str](), dict[str, str]()
    stop = threading.Event()

    def attempt(job: Transfer) -> list[str]:
        if outages[job.host] >= _MOST_OUTAGES:
            raise ServiceDown(f"{job.host} was given up on. {last[job.host]}")
        try:
            with collect_warnings() as messages:
                job.fetch(stop)
        except ServiceDown as error:
            last[job.host] = str(error)
            outages[job.host] += 1
            raise
        outages[job.host] = 0
        return messages

    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        running = {pool.submit(attempt, job): job for job in jobs}
        for done, future in enumerate(as_completed(running)):
            progress("Downloading", done, len(jobs))
            target = running[future].target
            try:
                for message in future.result():
                    warn(message)
                result.fetched.append(target)
            except OutputError:  # no later file could be written either
                raise
            except DeepSTHFError as error:
                result.skipped[target.name] = str(error)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
