"""Python and `console` blocks of the docs are run. `sh` blocks need real data, and are parsed.

The tutorial and the guides have only blocks that run, and each starts in an empty folder.
"""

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
from distributed import Client

import deepsthf
from deepsthf.accessor import Accessor
from deepsthf.cli import app, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = [ROOT / "docs" / "tutorial.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def short_month(monkeypatch, threads):
    """Two narrow overpasses stand for the simulated month, and no cube starts a process.

    A winter is cut short too, unless its days are given, as the tutorial gives them.
    """
    simulate, daily, clients = deepsthf.simulate, deepsthf.daily, []

    def shorter(kind, folder, **options):
        options |= {"time": "2020-03-02T21:40"} if kind == "month" else {}
        options |= {"days": 2} if kind == "winter" and not options.get("days") else {}
        return simulate(kind, folder, **options)

    def quicker(inputs, output, **options):
        options |= {} if clients else {"scheduler": threads}
        return daily(inputs, output, **options)

    def client(**options):
        clients.append(Client(processes=False, host="127.0.0.1", protocol="tcp", **options))
        return clients[-1]

    monkeypatch.setattr("deepsthf.simulation.examples._SCANS", 2)
    monkeypatch.setattr("deepsthf.simulation.examples._SIDE", 200)
    monkeypatch.setattr(deepsthf, "simulate", shorter)
    monkeypatch.setattr(deepsthf, "daily", quicker)
    monkeypatch.setattr("dask.distributed.Client", client)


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


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(text):
    """The language and the code of each fenced block, with continued lines joined."""
    return re.findall(r"^```(.*)\n((?s:.*?))^```$", text.replace("\\\n", " "), re.MULTILINE)


def run_blocks(text, cli):
    """Returns what the commands printed."""
    names, printed = {}, ""
    for language, code in blocks(text):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^deepsthf (.*)", code, re.MULTILINE):
            command, *words = shlex.split(line, comments=True)
            if language == "console":
                status, output, complaints = cli(command, *words)
                assert status == 0, f"{line}\n{complaints}"
                printed += output + complaints
            else:
                COMMANDS[command].make_context(command, words)
    return printed


def not_run(text):
    """The code in a page that `run_blocks` would pass over."""
    prose = re.sub(r"^```.*?^```$", "", text, flags=re.MULTILINE | re.DOTALL)
    missed = re.findall(r"^.*(?:```|~~~).*|^ {4}.*", prose, re.MULTILINE)
    for language, code in blocks(text):
        if language == "console":
            missed += [line for line in code.splitlines() if not line.startswith("deepsthf ")]
        elif language != "python":
            missed.append(code)
    return missed + re.findall(r"`deepsthf \w+ [^`]+`", prose)


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_a_guide_has_no_code_that_is_not_run(page):
    assert not_run(page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    "text",
    [
        "```sh\ndeepsthf demo\n```",
        "```\ndeepsthf demo\n```",
        "```{code-block} python\nprint()\n```",
        "```console\nls\n```",
        "- Then:\n  ```python\n  print()\n  ```",
        "Then:\n\n    deepsthf demo",
        "Then `deepsthf info a.zarr`.",
    ],
)
def test_code_that_would_not_run_is_noticed(text):
    assert not_run(text)


def without_figures(text):
    return re.sub(r"\d[\d.,e+]*", "#", " ".join(text.split()))


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
@pytest.mark.slow
def test_a_guide_runs_on_its_own_input_and_prints_what_it_quotes(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    printed = run_blocks(text, cli)
    # The figures follow the shipped network, so only the words are held to.
    for quote in re.findall(r"(?:^> .*\n)+", text, re.MULTILINE):
        assert without_figures(quote.replace("> ", "")) in without_figures(printed)
    for picture in re.findall(r"--plot (\S+)", text):
        assert (tmp_path / picture).stat().st_size > 50_000
    assert page.name != "tutorial.md" or "Warning" not in printed


@pytest.mark.parametrize("page", [page for page in PAGES if page not in GUIDES], ids=name_of)
@pytest.mark.slow
def test_the_code_of_another_page_runs_after_the_demo(page, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    run_blocks(page.read_text(encoding="utf-8"), cli)


def anchors(page):
    headings = re.findall(r"^#{1,3} (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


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
