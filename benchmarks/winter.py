"""What a pan-Arctic winter costs: in core-hours, in weather files, and in requests to S3.

Usage: winter.py [hours] [weather] [requests]
"""

import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from measure import DATA, machine, row, size_of, table
from release import GRANULE, PROJECT, warm_seconds

# isort: split
from helpers import AIR, TIME, gridded, ice  # of the tests, which `measure` puts on the path

import deepsthf
from deepsthf.simulation.viirs_files import band_orbit, product_orbit, write_band, write_ice_product

DAYS = 181  # from November to April
ARCTIC_OCEAN = 14e12  # m2
# Two satellites make 14.5 orbits a day each. Each orbit has 20 minutes of data north of 60 degrees.
MINUTES_A_DAY = 2 * 14.5 * 20
VIIRS_PIXELS = 3232 * 3200 / 6  # of 750 m, in a minute
NIGHT, NIGHT_CLOUD = 3, 4
SMALL = {"bbox": "-157,75.7,-151,77.7", "method": "pixel"}


def write_viirs(folder, with_band):
    """A stretch of VIIRS with the granule's ice and cloud, pixel for pixel. Returns its minutes."""
    scene = deepsthf.open_scene(GRANULE, max_zenith=90, land_mask=False).compute()
    band = band_orbit(32, 4000, latitude=82.0)
    product, when = product_orbit(band), scene.time.values

    def spread(image, shape):
        """Ground from the whole length of the granule, in strips that lie side by side."""
        strips = np.hstack([image[top : top + shape[0]] for top in (0, 500, 1000)])
        return strips[:, np.arange(shape[1]) % strips.shape[1]]

    kelvin = scene.brightness_temperature.fillna(245).values
    is_cloud = spread(scene.quality_flag.values & deepsthf.Flag.CLOUD > 0, product.shape)
    folder.mkdir()
    raw = np.rint(100 * spread(kelvin, product.shape))
    write_ice_product(folder, product, when, raw, np.where(is_cloud, NIGHT_CLOUD, NIGHT))
    if with_band:
        write_band(folder, band, when, spread(kelvin, product.shape).repeat(2, 0).repeat(2, 1))
    return np.prod(product.shape) / VIIRS_PIXELS


def hours(folder):
    cases = {
        "MODIS, the defaults": (GRANULE, 5, "none"),
        "MODIS": (GRANULE, 5, "winter"),
        "VIIRS at 750 m": (folder / "750", write_viirs(folder / "750", False), "winter"),
        "VIIRS with I5": (folder / "375", write_viirs(folder / "375", True), "winter"),
    }
    table("To 60°", "Minutes", "Task, CPU s", "Merging", "Peak GB", "Core-hours", "Cube, GB")
    for number, (name, (inputs, minutes, recipe)) in enumerate(cases.items()):
        cube = folder / f"{number}.zarr"
        task, merging, peak = warm_seconds(PROJECT, inputs, cube, recipe)
        core_hours = task / minutes * MINUTES_A_DAY * DAYS / 3600
        # A day's files are largest when all of the Arctic Ocean has been seen.
        day = size_of(cube) * ARCTIC_OCEAN / float(xr.open_zarr(cube).total_seen_area[0])
        figures = (f"{value:.1f}" for value in (minutes, task, merging, peak))
        row(name, *figures, f"{core_hours:.0f}", f"{day * DAYS / 1e9:.0f}")


def write_images(folder, days):
    for day in days:
        scene = gridded(ice((30, 30), day))
        scene["time"] = scene.time + np.timedelta64(day, "D")
        scene.to_netcdf(folder / f"image-{day}.nc")
    return [folder / f"image-{day}.nc" for day in days]


def write_weather(folder, days):
    fields = {"t2m": (248, "K"), "d2m": (246, "K"), "si10": (6, "m s-1"), "sp": (101e3, "Pa")}
    for day in days:
        times = TIME.astype("M8[D]") + np.arange(24 * day, 24 * day + 24, dtype="m8[h]")
        coords = {"time": times.astype("M8[ns]"), "latitude": np.arange(72.0, 81)}
        coords["longitude"] = np.arange(-165.0, -144, 2)
        data = {
            name: (tuple(coords), np.full((24, 9, 11), value, "f4"), {"units": units})
            for name, (value, units) in fields.items()
        }
        xr.Dataset(data, coords).to_netcdf(folder / f"weather-{day}.nc")
    return [folder / f"weather-{day}.nc" for day in days]


def weather(folder):
    images, files = write_images(folder, range(5)), write_weather(folder, range(600))
    table("Weather files", "CPU s before the first overpass", "CPU s for each later one")
    for number, count in enumerate((5, 5, 600)):
        marks = [time.process_time()]
        deepsthf.daily(
            images,
            folder / f"{number}.zarr",
            weather=files[:count],
            unet=False,
            progress=lambda *_, marks=marks: marks.append(time.process_time()),
            **SMALL,
        )
        if number:  # the first run loads the libraries
            row(count, f"{marks[1] - marks[0]:.1f}", f"{(marks[-1] - marks[2]) / 4:.2f}")


def requests(folder):
    import s3fs
    from moto.server import ThreadedMotoServer

    log, lines = logging.getLogger("werkzeug"), []  # it logs one line for each request
    log.setLevel(logging.INFO)
    log.addFilter(lines.append)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    access = {"key": "test", "secret": "test", "endpoint_url": address}
    s3fs.S3FileSystem(**access).call_s3("create_bucket", Bucket="polar")
    table("Later days", "Requests for a missing day", "For a day before the first")
    for later in (5, 25):
        counts = []
        for days in ([1, *range(3, 3 + later)], [2], [0]):
            lines.clear()
            images, url = write_images(folder, days), f"s3://polar/{later}.zarr"
            deepsthf.daily(images, url, storage_options=access, unet=False, **SMALL, **AIR)
            counts.append(len(lines))
        row(later, *counts[1:])
    server.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    machine()
    parts = {"hours": hours} if DATA.is_dir() else {}
    parts |= {"weather": weather, "requests": requests}
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        for part in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[part](Path(scratch))
