"""How true a season's sums are, and what filling costs.

`python benchmarks/season.py` runs all of it, in about half an hour. The words `truth`, `images`
and `cost` choose parts.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from measure import DATA, machine, row, table, verdict, watch
from seasons import START, series, winter_cube

import deepsthf
from deepsthf.variables import attributes

TRUE_MONTHS, IMAGED_MONTHS = 60, 6
# The months in the test data have this physics, which a retrieval must share to be scored on them.
THEIR_PHYSICS = {"scheme": "yin2021", "surface": "water", "anchor_air": False}
THEIR_BOX = "-158,75.5,-149,77.8"
SIDE = 268  # cells of 25 km across the cap north of 60 degrees


def scores(name, report):
    found = report["overall"].iloc[0]
    met = (
        found["mean error"] <= 0.15 and found["stated error"] <= 0.2 and found["within two"] >= 0.8
    )
    shares = (f"{value:.0%}" for value in found.drop("bias"))
    row(
        name, len(report["winters"]), f"{found['bias']:+.0%}", *shares, verdict("15, 20, 80 %", met)
    )


def accuracy(parts, folder):
    from distributed import Client

    headings = "Bias", "Mean error", "If scaled", "Stated", "Within one", "Within two", "Target"
    table("Leads from", "Months", *headings)
    reports = {}
    if "truth" in parts:
        reports["true leads"] = deepsthf.evaluate(task="fill", scenes=TRUE_MONTHS)
        scores("the truth", reports["true leads"])
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        if "images" in parts:
            winters = [folder / f"seed {seed}" for seed in range(1000, 1000 + IMAGED_MONTHS)]
            for seed, winter in enumerate(winters, 1000):
                deepsthf.simulate("winter", winter, time="2020-01-30", seed=seed)
            reports["images"] = deepsthf.evaluate(winters, task="fill")
            scores("images", reports["images"])
        if "images" in parts and (winters := sorted((DATA / "winter").glob("*"))):
            options = {"recipe": "winter", "bbox": THEIR_BOX, "resolution": 10e3, **THEIR_PHYSICS}
            cubes = [
                deepsthf.daily(
                    one / "imagery",
                    folder / f"{one.name}.zarr",
                    weather=one / "weather.nc",
                    **options,
                )
                for one in winters
            ]
            reports["other"] = deepsthf.evaluate([*winters, *cubes], task="fill")
            scores("images of another simulator", reports["other"])
    print(
        pd.concat([report["winters"].head(10) for report in reports.values()]).round(2).to_string()
    )


def write_arctic(folder, days):
    """Ice in every cell north of 60 degrees, half seen each day, and ERA5 at 0.5 degrees."""
    axis = (np.arange(SIDE) - SIDE / 2 + 0.5) * 25e3
    _, latitude = pyproj.Proj(6931)(*np.meshgrid(axis, -axis), inverse=True)
    rng, size = np.random.default_rng(0), (7, SIDE, SIDE)
    week = winter_cube(range(7), rng.uniform(0, 0.1, size), rng.random(size) > 0.5, shape=size[1:])
    week = week.assign(air_anchoring=30 * week.lead_fraction).where(
        xr.DataArray(latitude > 60, dims=("y", "x"))
    )
    cube = week.assign_coords(y=-axis, x=axis).chunk(time=1).isel(time=np.arange(days) % 7)
    cube.attrs["land_mask"] = "on"  # whose memory then counts, although the land has ice here too
    deepsthf.export(
        cube.assign_coords(time=START + np.arange(days).astype("m8[D]")), folder / "cube.zarr"
    )

    hours = np.arange(24 * days + 1)
    coords = {
        "time": (START + hours.astype("m8[h]")).astype("M8[ns]"),
        "latitude": np.arange(58, 90.1, 0.5),
        "longitude": np.arange(0, 360, 0.5),
    }
    plane = da.ones((coords["latitude"].size, coords["longitude"].size), np.float32)
    fields = {
        name: (
            tuple(coords),
            da.from_array(values.astype(np.float32), 24)[:, None, None] * plane,
            attributes(name, cell_methods="time: point"),
        )
        for name, values in series(hours).items()
    }
    xr.Dataset(fields, coords).to_zarr(folder / "weather.zarr", zarr_format=2)
    return int((latitude > 60).sum())


def summed(folder, scheduler):
    """In a process of its own: fill and sum a cube, and print the CPU seconds of the work."""
    from distributed import Client

    if scheduler == "client":
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    else:
        dask.config.set(num_workers=2)
    cube = deepsthf.open_scene(f"{folder}/cube.zarr")
    weather = f"{folder}/weather.zarr"
    cube.isel(time=[0], x=[133, 134], y=[133, 134]).thf.fill(weather).compute()  # loads the kernels
    start = time.process_time()
    season = cube.thf.fill(weather).thf.summarize(by="all").compute()
    assert season.lead_energy > 0
    print(time.process_time() - start)


def kernel_seconds():
    """Of one point of coare36, as benchmarks/kernels.py takes it."""
    rng = np.random.default_rng(0)
    surface, wind = (rng.uniform(*span, 10**6).astype("f4") for span in ((258, 272), (2, 20)))
    air = surface - rng.uniform(2, 35, surface.size).astype("f4")
    fields = {
        "surface_temperature": surface,
        "air_temperature": air,
        "dew_point_temperature": air - 2,
        "wind_speed": wind,
    }
    points, times = xr.Dataset({name: ("n", values) for name, values in fields.items()}), []
    for _ in range(8):
        start = time.process_time()
        points.thf.bulk_flux("coare36")
        times.append(time.process_time() - start)
    return min(times) / surface.size


def cost(folder):
    table(
        "Days north of 60 degrees, at 25 km",
        "CPU seconds",
        "Kernel points for a cell's hour",
        "Peak GB",
        "Target",
    )
    for days, schedulers in ((18, ["threads"]), (180, ["threads", "client"])):
        cells = write_arctic(place := folder / str(days), days)
        for scheduler in schedulers:
            usage = watch(sys.executable, __file__, "summed", place, scheduler)
            # On a Client the workers do the work, and their start-up is counted with it.
            seconds = usage.cpu if scheduler == "client" else float(usage.output.split()[-1])
            points = seconds / (cells * days * 24) / kernel_seconds()
            met = verdict("20 points, 2 GB", points <= 20 and usage.total <= 2)
            row(
                f"{days}, {scheduler}", f"{seconds:.0f}", f"{points:.1f}", f"{usage.total:.2f}", met
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", deepsthf.DeepSTHFWarning)
    words = sys.argv[1:] or ["truth", "images", "cost"]
    if words[0] == "summed":
        summed(*words[1:])
        sys.exit()
    machine()
    with tempfile.TemporaryDirectory() as scratch:
        if {"truth", "images"} & {*words}:
            accuracy(words, Path(scratch))
        if "cost" in words:
            cost(Path(scratch))
