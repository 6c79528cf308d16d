"""Asking a service that may fail, hang or be down, and saying truly which it was."""

import errno
import importlib
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from deepsthf.errors import DeepSTHFError, InputError, OutputError
from deepsthf.formats.containers import container

_DOWN = "The service is down or out of reach: check the connection, or run the command again later."
_SAYS_DOWN = re.compile(
    r"status code:? (5\d\d|429)|\b5\d\d server error|service (temporarily )?unavailable"
    r"|bad gateway|gateway time-?out|internal server error|too many requests|could not connect"
    r"|maintenance",
    re.IGNORECASE,
)
_NETWORK_ERRORS = {"ConnectionError", "Timeout", "TimeoutError", "ChunkedEncodingError"}
Result = TypeVar("Result")


class ServiceDown(DeepSTHFError):
    """A service that does not answer, or says that it cannot."""


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f'Downloading needs {name}: pip install "deepsthf[download]".') from error


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def outage(error: BaseException) -> str | None:
    """What shows that the service is down, if anything does. The libraries' errors have no type."""
    for cause in _causes(error):
        status = getattr(getattr(cause, "response", None), "status_code", None) or 0
        if status >= 500 or status == 429:
            return f"HTTP status {status}"
        if {kind.__name__ for kind in type(cause).__mro__} & _NETWORK_ERRORS:
            return in_short(list(_causes(cause))[-1])
    return in_short(error) if _SAYS_DOWN.search(str(error)) else None


def in_short(error: BaseException) -> str:
    """A service often gives its reason on a later line, or inside a web page."""
    words = re.sub(r"<[^>]*>| for url: \S+", " ", str(error)).split()
    return " ".join(words)[:300].rstrip(".") or type(error).__name__


@contextmanager
def asking(what: str, advice: Callable[[str], str] | str) -> Iterator[None]:
    """Turn whatever a download library raises, even a plain Exception, into one clear error."""
    try:
        yield
    except DeepSTHFError:
        raise
    except Exception as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise OutputError(f"{what} failed: the disk is full. Make room.") from error
        if reason := outage(error):
            raise ServiceDown(f"{what} failed ({reason}). {_DOWN}") from error
        fix = advice if isinstance(advice, str) else advice(str(error))
        raise DeepSTHFError(f"{what} failed ({in_short(error)}). {fix}") from error


def patiently(
    call: Callable[[], Result],
    patience: float,
    progress: Callable[[], Any] = int,
    stop: threading.Event | None = None,
) -> Result:
    """The result of a call, unless its `progress` stands still for `patience` seconds.

    earthaccess sets no time limit on its requests, so a call that hangs is left behind in a thread.
    """
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    reached, since = None, time.monotonic()
    while not outcome.done():
        thread.join(min(patience, 1.0))
        if (now := progress()) != reached:
            reached, since = now, time.monotonic()
        is_over = time.monotonic() - since > patience or (stop is not None and stop.is_set())
        if is_over and not outcome.done():
            raise TimeoutError(f"nothing came for {patience:g} seconds")
    return outcome.result()


def is_whole(path: Path, check: Callable[[Path], Any]) -> bool:
    with suppress(InputError):
        return path.exists() and container(path) != "text" and bool(check(path))
    return False
