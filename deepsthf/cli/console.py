"""Text on the terminal. Whatever a file says is printed as it is, never as markup or escapes."""

import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from deepsthf.core.progress import Progress

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_SECONDS = 10.0

SKIPPED = 3  # the exit status of a command that left some inputs out


def say(text: object, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    plain = _CONTROLS.sub(lambda match: repr(match[0])[1:-1], str(text))
    encoding = stream.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_table(rows: Mapping[Any, Any]) -> None:
    width = max((len(str(key)) for key in rows), default=0)
    for key, value in rows.items():
        say(f"{key!s:<{width}}  " + str(value).replace("\n", "\n" + " " * (width + 2)))


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", error=True)


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line now and then, and none for a job that fails at once."""
    if not sys.stderr.isatty():
        last, shown = time.monotonic(), ""

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last, shown
            line = f"{stage}: {done}/{total}"
            if line != shown and (
                done == total > 1 or (done and time.monotonic() - last > _LOG_SECONDS)
            ):
                say(line, error=True)
                last, shown = time.monotonic(), line

        yield log
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:
        task = bars.add_task("Starting", total=None)
        yield lambda stage, done, total: bars.update(
            task, description=stage, completed=done, total=total
        )
