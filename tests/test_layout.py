"""The rules of the layout that docs/contributing.md gives."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from helpers import AIR_FLAGS

import deepsthf

SOURCE = Path(deepsthf.__file__).parent
TEXTS = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for path in SOURCE.rglob("*.py")
}
TREES = {module: ast.parse(text) for module, text in TEXTS.items()}
ROOMS = [
    *("_version", "errors", "variables", "core", "options", "tiling", "inputs"),
    *("geo", "gridding", "temperature", "clouds", "nn"),
    *("formats", "weather", "products", "imagery"),
    *("leads", "subpixel", "flux", "concentration"),
    *("analysis", "filling"),
    "pipeline",
    *("simulation", "training", "evaluation"),
    *("plotting", "accessor", "cli"),
]


def imports(node, function=None):
    """Each of our modules that a module imports, and the function that does so."""
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    for name in names:
        if name.startswith("deepsthf."):
            yield name if name in TREES else name.rpartition(".")[0], function
    inside = node.name if isinstance(node, ast.FunctionDef) else function
    for child in ast.iter_child_nodes(node):
        yield from imports(child, inside)


def room_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_every_module_is_in_a_room():
    found = {path.relative_to(SOURCE).parts[0] for path in SOURCE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*ROOMS, "__init__", "__main__"}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_only_up_but_for_plot_methods(room):
    allowed = ROOMS[: ROOMS.index(room) + 1]
    for module in (module for module in TREES if room_of(module) == room):
        for imported, function in imports(TREES[module]):
            target = room_of(imported)
            assert target in allowed or (target, function) == ("plotting", "plot"), module


def test_no_modules_import_each_other_even_inside_functions():
    needs = {module: {name for name, _ in imports(tree)} for module, tree in TREES.items()}
    assert set(TopologicalSorter(needs).static_order()) == set(TREES)  # a cycle raises, named


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_file_is_over_300_lines():
    assert [module for module, text in TEXTS.items() if len(text.splitlines()) > 300] == []


def test_only_tiling_touches_dask_graphs():
    graph = re.compile(r"HighLevelGraph|\.dask\b|__dask_graph__|\b(da|dask\.array)\.Array\(")
    touching = {module for module, text in TEXTS.items() if graph.search(text)}
    assert [module for module in touching if room_of(module) != "tiling"] == []


@pytest.mark.slow
def test_a_run_loads_no_training_evaluation_simulation_or_plotting(overpass, tmp_path):
    code = """
import sys
from collections import Counter
from graphlib import TopologicalSorter
from deepsthf.cli import app
app(sys.argv[1:], standalone_mode=False)
import deepsthf.pipeline.cube.daily
print(*{name.split(".")[1] for name in sys.modules if name.startswith("deepsthf.")})
"""
    command = "run", overpass[0], "--max-zenith", 2, "-o", tmp_path / "a.zarr", *AIR_FLAGS
    text = subprocess.check_output([sys.executable, "-c", code, *map(str, command)], text=True)
    loaded = set(text.splitlines()[-1].split())
    assert "subpixel" in loaded
    assert not loaded & {"training", "evaluation", "simulation", "plotting"}
