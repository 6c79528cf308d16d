"""`deepsthf daily`: memory against overpasses, and speed against workers."""

import tempfile
from pathlib import Path

import numpy as np
from measure import DEEPSTHF, machine, row, table, verdict, watch

from deepsthf.simulation.examples import write_weather
from deepsthf.simulation.modis_files import write_cloud_mask, write_radiances
from deepsthf.simulation.orbit import Orbit
from deepsthf.simulation.surface import simulate_surface

DAY = np.datetime64("2020-03-31T00:00")
SCANS = 24
TURNS = 3  # of each case, of which the fastest counts


def simulate(folder):
    """Thirty overpasses of one day, in a ring round the pole."""
    surface = simulate_surface(np.random.default_rng(0), (10 * SCANS, 1354), "pack", 24.0)
    paths = []
    for number in range(30):
        orbit, time = Orbit(SCANS, 82, 12 * number, 240), DAY + np.timedelta64(45 * number, "m")
        write_cloud_mask(folder, orbit, time, np.zeros(orbit.shape, bool))
        paths.append(write_radiances(folder, orbit, time, surface))
    return paths, write_weather(folder, DAY)


def daily(paths, weather, folder, workers):
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        options = "--weather", weather, "-o", Path(scratch, "cube.zarr"), "--workers", workers
        return watch(*DEEPSTHF, "daily", *paths, *options)


def scaling(folder):
    paths, weather = simulate(folder)
    cases = (3, 2), (30, 2), (30, 1)
    turns = [
        [daily(paths[:count], weather, folder, workers) for count, workers in cases]
        for _ in range(TURNS)
    ]
    runs = [min(case, key=lambda run: run.seconds) for case in zip(*turns, strict=True)]
    few, many, alone = runs
    table("Overpasses", "Workers", "Seconds", "Peak GB, in all", "Peak GB, one process")
    for (count, workers), run in zip(cases, runs, strict=True):
        row(count, workers, f"{run.seconds:.0f}", f"{run.total:.2f}", f"{run.largest:.2f}")
    growth, speed_up = many.total / few.total, alone.seconds / many.seconds
    table("Ratio", "Measured", "Target")
    row("memory, 30 overpasses over 3", f"{growth:.2f}", verdict("at most 1.3", growth <= 1.3))
    row("speed, two workers over one", f"{speed_up:.2f}", verdict("at least 1.7", speed_up >= 1.7))


if __name__ == "__main__":
    machine()
    with tempfile.TemporaryDirectory() as scratch:
        scaling(Path(scratch))
