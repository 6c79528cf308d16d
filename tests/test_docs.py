"""Python and `console` blocks of the docs are run. `sh` blocks need real data, and are parsed."""

import doctest
import inspect
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr

import deepsthf
from deepsthf.accessor import Accessor
from deepsthf.cli import app, main

ROOT = Path(__file__).parents[1]
WINTER = ROOT / "docs" / "guides" / "winter.md"  # has a test of its own
PAGES = [ROOT / "README.md", *sorted({*(ROOT / "docs").rglob("*.md")} - {WINTER})]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def short_month(monkeypatch, threads):
    """Two narrow overpasses stand for the simulated month, and its cube starts no workers.

    A winter is cut short too, unless its days are given, as the guide gives them.
    """
    simulate, daily = deepsthf.simulate, deepsthf.daily

    def shorter(kind, folder, **options):
        options |= {"time": "2020-03-02T21:40"} if kind == "month" else {}
        options |= {"days": 2} if kind == "winter" and not options.get("days") else {}
        return simulate(kind, folder, **options)

    def quicker(inputs, output, **options):
        is_quick = str(output) in ("pole.zarr", "day.zarr", "winter-day.zarr", "beaufort.zarr")
        options |= {"scheduler": threads} if is_quick else {}
        return daily(inputs, output, **options)

    monkeypatch.setattr("deepsthf.simulation.examples._SCANS", 2)
    monkeypatch.setattr("deepsthf.simulation.examples._SIDE", 200)
    monkeypatch.setattr(deepsthf, "simulate", shorter)
    monkeypatch.setattr(deepsthf, "daily", quicker)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the demo has run, as the README says to do first."""
    folder = tmp_path_factory.mktemp("docs")
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "--output", str(folder / "demo-output")])
    return folder


@pytest.mark.slow
def test_the_demo_leaves_a_product_and_a_picture_labelled_as_simulated(folder):
    product = deepsthf.open_scene(folder / "demo-output" / "demo.zarr")
    assert "Simulated" in product.comment
    assert 0.01 < product.total_lead_area / product.total_seen_area < 0.15
    assert (folder / "demo-output" / "demo.png").stat().st_size > 50_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_code_runs_and_links_lead_somewhere(page, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^deepsthf (.*)", code.replace("\\\n", " "), re.MULTILINE):
            command, *words = shlex.split(line, comments=True)
            if language == "console":
                assert cli(command, *words)[0] == 0
            else:
                COMMANDS[command].make_context(command, words)
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
def test_the_winter_guide_runs_word_for_word_and_ends_in_its_figure_and_sentence(
    cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text, printed = WINTER.read_text(encoding="utf-8"), ""
    code = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL)).replace("\\\n", " ")
    for line in code.splitlines():
        status, printed, complaints = cli(*shlex.split(line)[1:])
        assert status == 0
        assert "summarize" not in line or "Warning" not in complaints
    assert (tmp_path / "heat.png").stat().st_size > 50_000
    # Its figures follow the shipped network, so only the words are held to.
    quoted = " ".join(re.findall(r"^> (.*)", text, re.MULTILINE))
    assert re.sub(r"[\d.]+", "#", quoted) in re.sub(r"[\d.]+", "#", printed)
    assert all((WINTER.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)", text))


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    methods = [name for name in dir(Accessor) if not name.startswith("_")]
    assert [name for name in (*deepsthf.__all__, *methods, *COMMANDS) if name not in text] == []


def documented():
    """Functions come first, since `daily` makes the cube that other examples open."""
    public = [getattr(deepsthf, name) for name in sorted(deepsthf.__all__)]
    methods = [getattr(Accessor, name) for name in dir(Accessor) if not name.startswith("_")]
    return [*filter(inspect.isfunction, public), *methods]


@pytest.mark.parametrize("function", documented(), ids=lambda function: function.__name__)
@pytest.mark.slow
def test_a_docstring_names_each_argument_and_its_example_runs(function, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = inspect.getdoc(function)
    entries = re.findall(r"^[*\w, ]+(?= :|\n    \S)", text, re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert set(inspect.signature(function).parameters) - {"self"} <= described
    names = {"deepsthf": deepsthf, "np": np, "xr": xr}
    example = doctest.DocTestParser().get_doctest(text, names, function.__name__, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda p: p.stem)
@pytest.mark.slow
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert list(tmp_path.iterdir())
