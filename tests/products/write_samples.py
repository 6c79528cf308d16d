"""Store one small file of each format: `PYTHONPATH=tests python tests/products/write_samples.py 3`.

Run it on the checkout of a release, and keep the older archives as they are.
"""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import layouts
import numpy as np
from helpers import AIR, gridded, ice, write_overpass
from seasons import winter_weather

import deepsthf
from deepsthf.cli import main
from deepsthf.nn.weights import write_weights
from deepsthf.subpixel.choose_weights import ANY_LOCAL
from deepsthf.subpixel.networks.deep import LocalNet

BOX = "-145.6,75.9,-144.4,76.1"
COARSE = {"bbox": BOX, "resolution": 5000, "precision": "float32"}


def write(samples, scratch):
    overpass = write_overpass(scratch)
    deepsthf.run(overpass, samples / "swath.zarr", bbox=BOX, extras=["lead_width"], **AIR)
    gridded(ice((12, 30))).to_netcdf(scratch / "grid.nc")
    deepsthf.run(scratch / "grid.nc", samples / "grid.zarr", **AIR)
    deepsthf.daily(
        overpass, samples / "daily.zarr", bbox=BOX, precision="float32", workers=1, **AIR
    )
    coarse = deepsthf.daily(overpass, samples / "coarse.zarr", **COARSE, workers=1, **AIR)
    deepsthf.export(coarse.thf.summarize(by="day"), samples / "summary.zarr")
    deepsthf.export(coarse.thf.composite(by="month"), samples / "composite.zarr")

    winter = {"recipe": "winter", "downward_longwave": 160, "downward_shortwave": 0, **AIR}
    deepsthf.run(scratch / "grid.nc", samples / "balance.zarr", **winter)
    cube = deepsthf.daily(overpass, samples / "winter.zarr", **COARSE, workers=1, **winter)
    weather = winter_weather(1, start=np.datetime64("2020-03-31"))
    deepsthf.export(cube.thf.fill(weather), samples / "filled.zarr")

    footprints = layouts.write_jaxa_level3(scratch, 1.0 * (np.indices((448, 304))[0] < 234))
    with suppress(SystemExit):
        main(["concentration", *map(str, footprints), "--method=asi", "-o", f"{samples}/ice.zarr"])

    state = {k: v.numpy() for k, v in LocalNet(channels=4, blocks=1).state_dict().items()}
    config, record = {"channels": 4, "blocks": 1}, {"data": {"threshold": ANY_LOCAL}}
    write_weights(scratch / "tiny.safetensors", "deep", state, config, record)
    gridded(ice((330, 330)).round(), cell=100.0).to_netcdf(scratch / "fine.nc")
    deepsthf.train(
        scratch / "fine.nc",
        samples / "deep.safetensors",
        fine_tune=scratch / "tiny.safetensors",
        training_set=samples / "pairs",
        steps=2,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as samples, tempfile.TemporaryDirectory() as scratch:
        write(Path(samples), Path(scratch))
        shutil.make_archive(str(Path(__file__).with_name(f"version-{sys.argv[1]}")), "zip", samples)
