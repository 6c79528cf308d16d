"""The CPU time and memory of `run` and `daily`, beside a checkout of an earlier commit.

Usage: release.py [COMMIT [TURNS]]. Both sides use this environment's libraries, and compiled
bytecode and kernels. Each figure is the least of the turns, which the two sides take alternately.
"""

import compileall
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

from measure import DATA, DEEPSTHF, machine, row, size_of, table, watch

PROJECT = Path(__file__).parents[1]
GRANULE, WEATHER = DATA / "granule", DATA / "granule" / "weather.nc"
SMALL = DATA / "winter" / "december"
WARM, WINTER = "a warm `daily` task, s", "a warm `daily` task with the recipe `winter`, s"


def timed(task, times):
    """The task done so many times, printing its name and the CPU seconds of the last."""

    def run(*arguments):
        for _ in range(times):
            start = time.process_time()
            outcome = task(*arguments)
        print(task.__name__, time.process_time() - start, flush=True)
        return outcome

    return run


def warm_task(inputs, output, recipe):
    """Run `daily` with its own worker, which repeats the overpass."""
    from distributed import Client

    import deepsthf

    submit = Client.submit

    def submit_timed(client, task, *arguments, **named):
        times = 2 if task.__name__ == "grid_overpass" else 1
        return submit(client, timed(task, times), *arguments, **named)

    Client.submit = submit_timed
    options = {"max_zenith": 60} if recipe == "none" else {"recipe": recipe}
    deepsthf.daily(inputs, output, weather=WEATHER, workers=1, **options)


def environment_of(root):
    path = os.pathsep.join(map(str, [root, Path(__file__).parent]))
    return {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}


def warm_seconds(root, inputs, output, recipe):
    """The CPU seconds of a warm task and of merging its day, and the worker's peak GB."""
    task = "--task", inputs, output, recipe
    usage = watch(sys.executable, __file__, *task, **environment_of(root))
    steps = ("grid_overpass", "merge_chunk")
    seconds = (sum(map(float, re.findall(rf"{step} (\S+)", usage.output))) for step in steps)
    return *seconds, usage.largest


def check_out(commit, folder):
    """The folder that holds the commit's package."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=PROJECT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "src" if (folder / "src").is_dir() else folder


def commands():
    """The arguments of each command that is timed, but for its output."""
    whole = "--weather", WEATHER, "--max-zenith", 60
    small = "daily", min((SMALL / "imagery").iterdir()), "--weather", SMALL / "weather.nc"
    return {
        "`run`": ("run", next(GRANULE.glob("MOD021KM*")), *whole),
        "`daily`": ("daily", GRANULE, *whole),
        "`daily` on a 120 km image": small,
    }


def turn(root, output):
    """Each measure of the package in `root`, once."""
    shutil.rmtree(output, ignore_errors=True)
    environment, found = environment_of(root), {}
    for number, (name, arguments) in enumerate(commands().items()):
        usage = watch(*DEEPSTHF, *arguments, "-o", output / f"{number}.zarr", **environment)
        found |= {f"{name}, s": usage.cpu, f"{name}, peak GB": usage.total}
    found["`run`, product MB"] = size_of(output / "0.zarr") / 1e6
    recipes = {WARM: "none"} | ({WINTER: "winter"} if root == PROJECT else {})
    for name, recipe in recipes.items():
        found[name] = warm_seconds(root, GRANULE, output / f"{recipe}.zarr", recipe)[0]
    return found


def compare(folder, commit="049207e", turns=3):
    roots = check_out(commit, folder / "checkout"), PROJECT
    for root in roots:
        compileall.compile_dir(root / "deepsthf", quiet=1)
    results = [[turn(root, folder / "out") for root in roots] for _ in range(int(turns))]
    then, now = (
        {name: min(found[name] for found in side) for name in side[0]}
        for side in zip(*results, strict=True)
    )
    table("CPU, on the full granule to 60°", commit, "Now", "Ratio")
    for name, value in now.items():
        earlier = then.get(name, then[WARM])  # the earlier commit has no energy balance
        row(name, f"{earlier:.3g}", f"{value:.3g}", f"{value / earlier:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--task"]:
        warm_task(*sys.argv[2:])
    elif DATA.is_dir():
        machine()
        with tempfile.TemporaryDirectory() as scratch:
            compare(Path(scratch), *sys.argv[1:])
    else:
        print("No granule to run: set DEEPSTHF_TEST_DATA.")
