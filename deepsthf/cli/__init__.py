"""The `deepsthf` command. Each command imports its machinery only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from deepsthf._version import __version__
from deepsthf.cli import analysis, data, learning, products, widths
from deepsthf.cli.console import say, show_warning
from deepsthf.cli.wording import with_flags
from deepsthf.core.allocator import reuse_freed_memory_of_command
from deepsthf.errors import DeepSTHFError, DeepSTHFWarning

INTERRUPTED = 130  # exit status

app = typer.Typer(
    help="Heat flux through sea-ice leads, from thermal imagery sharpened to 100 m.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _command in (
    products.demo,
    products.run,
    products.daily,
    widths.widths,
    analysis.summarize,
    analysis.composite,
    products.concentration,
    learning.train,
    learning.evaluate,
    data.download,
    data.info,
    data.plot,
    data.export,
    analysis.simulate,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"deepsthf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    if context.obj is not None:
        commands: Any = context.command
        context.obj.command = commands.get_command(context, context.invoked_subcommand)


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 on success, 1 on an error, 2 on wrong usage, and 3 if some input was skipped."""
    gc.set_threshold(100_000)  # collecting while torch and Satpy load costs most of a second
    if arguments is None:  # the process is this command's own
        reuse_freed_memory_of_command()
        atexit.register(gc.freeze)  # a last collection of torch's objects costs half a second
    running = SimpleNamespace(command=None)

    def warning(message: Warning | str, *_: Any, **__: Any) -> None:
        show_warning(with_flags(str(message), running.command))

    with warnings.catch_warnings():
        if not os.environ.get("DEEPSTHF_DEBUG"):
            warnings.simplefilter("ignore")
        warnings.simplefilter("default", DeepSTHFWarning)
        warnings.showwarning = warning
        try:
            app(arguments, prog_name="deepsthf", obj=running)
        except DeepSTHFError as error:
            if os.environ.get("DEEPSTHF_DEBUG"):
                raise
            line = " ".join(str(error).split())
            say(f"Error: {with_flags(line, running.command)}", error=True)
            sys.exit(1)
        except (SystemExit, KeyboardInterrupt) as stop:
            if getattr(stop, "code", INTERRUPTED) != INTERRUPTED:
                raise
            say("Interrupted. What was finished is kept, and daily and train resume.", error=True)
            sys.exit(INTERRUPTED)
