"""Timing, peak memory and tables, for every benchmark."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the peers that both call

DATA = Path(os.environ.get("DEEPSTHF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
DEEPSTHF = [sys.executable, "-m", "deepsthf"]


def best(function, repeats=5, clock=time.perf_counter):
    """The shortest of several runs, in seconds of the `clock`."""
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


@dataclass
class Usage:
    seconds: float
    cpu: float  # seconds, of the process and its children
    total: float  # GB: the most that the process and its children held at once
    largest: float  # GB: the most that any one of them held
    output: str


def watch(*command, **environment):
    """Run a command, sampling the memory of its process tree."""
    total = largest = 0
    before, spent = os.times(), {}
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = psutil.Popen(
            [str(word) for word in command],
            stdout=log,
            stderr=subprocess.STDOUT,
            env=os.environ | environment,
        )
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                sizes = [p.memory_info().rss for p in family]
                spent |= {p.pid: sum(p.cpu_times()[:2]) for p in family}
                total, largest = max(total, sum(sizes)), max(largest, *sizes)
                process.wait(0.2)
            except (psutil.Error, subprocess.TimeoutExpired):
                continue
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(f"{command} failed:\n{output}")
    # The system counts only children that were waited for, and sampling misses the last moments.
    after = os.times()
    waited = sum(after[2:4]) - sum(before[2:4])
    return Usage(seconds, max(waited, sum(spent.values())), total / 1e9, largest / 1e9, output)


def size_of(folder):
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


def table(*headings):
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def machine():
    from deepsthf.nn.precision import pick_precision

    print(
        f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}, "
        f"networks in {pick_precision('auto', 'auto')}"
    )
