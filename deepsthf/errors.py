"""The exceptions and the warning that deepsthf raises.

A message names an option by its keyword: "pass time=", "pass units='degC'" or "pass
overwrite=True". The commands turn that into their flag.
"""

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any


class DeepSTHFError(Exception):
    """Base of every deepsthf error. The message names the cause and the fix."""


class InputError(DeepSTHFError, ValueError):
    """A file, variable or option cannot be used."""


class NotImagery(InputError):
    """A sound file that holds no thermal image."""


class OutsideRegion(InputError):
    """A scene that the chosen box does not touch."""


class OutputError(DeepSTHFError):
    """A result cannot be stored where it was asked for."""


class DeepSTHFWarning(UserWarning):
    """The work goes on, but the result needs care."""


class SkipNotice(str):
    """The text of a warning that an input was left out. The command then exits with status 3."""


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    collected = _COLLECTED.get()
    worker = sys.modules.get("distributed.worker")
    if collected is not None:
        collected.append(message)
    elif worker is not None and hasattr(worker.thread_state, "key"):
        worker.warn(message, DeepSTHFWarning)  # in a Dask task; this reaches the user's process
    else:
        warnings.warn(message, DeepSTHFWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """How far up from `warn` the user's own line is.

    Python shows a warning once for each line. Tied to one of ours, it would be shown for the first
    scene of a notebook and never again.
    """
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    return level


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, which `warnings.catch_warnings` cannot do safely."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


_IS_SILENCED: ContextVar[bool] = ContextVar("is_silenced", default=False)


class _WhileSilenced:
    """Stands for a warning filter's pattern, and matches only in a thread that is `silenced`."""

    def match(self, _: str) -> bool:
        return _IS_SILENCED.get()


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore this thread's warnings.

    `warnings.catch_warnings` swaps what all threads share. If two overlap, the wrong state is put
    back, and the user never sees a warning again.
    """
    filters: Any = warnings.filters
    own, token = ("ignore", _WhileSilenced(), Warning, None, 0), _IS_SILENCED.set(True)
    filters.insert(0, own)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)
        with suppress(ValueError):  # the filters may have been reset meanwhile
            filters.remove(own)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose one of: {', '.join(choices)}.")


def first_line(error: BaseException) -> str:
    """A library's error, short enough to quote inside one of ours."""
    lines = str(error).strip().splitlines()
    return (lines[0][:200] if lines else type(error).__name__).rstrip(".")
