"""The manual as a site. `make docs` builds it from the top folder, so that links work in both."""

import shutil
from pathlib import Path
from typing import Any

import typer

import deepsthf
from deepsthf.cli import app as commands

project = "deepsthf"
copyright = "the deepsthf developers"
release = deepsthf.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "examples/*.ipynb"]
html_theme = "furo"
html_title = "deepsthf"
myst_heading_anchors = 3
default_role = "literal"

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
add_module_names = False
numpydoc_show_class_members = False

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 1800
nb_execution_raise_on_error = True
nb_merge_streams = True

_CONTENTS = {
    "Tutorial": "docs/tutorial",
    "Guides": "docs/guides/overpass docs/guides/winter docs/guides/station docs/guides/widths "
    "docs/guides/landsat examples/*",
    "Explanation": "docs/energy docs/seasons docs/clouds docs/methods docs/errors docs/limits "
    "docs/accuracy docs/validation docs/speed",
    "Reference": "docs/glossary docs/install docs/data docs/api docs/reference docs/commands "
    "docs/products docs/maps docs/cluster docs/training docs/models docs/checks docs/contributing",
}


def _contents() -> str:
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join(pages.split())
        + "\n```\n"
        for caption, pages in _CONTENTS.items()
    )


def _commands() -> str:
    """A section for each command, from its own help."""
    group: Any = typer.main.get_command(commands)
    sections = []
    for name, command in group.commands.items():
        context = typer.Context(command, info_name=f"deepsthf {name}", terminal_width=88)
        text = command.get_help(context).replace("\n", "\n   ")
        sections.append(f"\n{name}\n{'-' * len(name)}\n\n.. code-block:: text\n\n   {text}\n")
    return "".join(sections)


def _complete(_: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _contents()
    if page == "docs/commands":
        source[0] += _commands()


def _front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _front_page)
