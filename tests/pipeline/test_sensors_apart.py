"""As in Hoffman et al. (2021), each sensor has its own U-Net, and confirms its own leads."""

import numpy as np
import pytest
from helpers import AIR, gridded

import deepsthf
from deepsthf.leads.unet.choose_weights import unets_by_sensor
from deepsthf.nn.weights import shipped

MODIS, VIIRS = (shipped(f"unet-{sensor}") for sensor in ("modis", "viirs"))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, (MODIS, VIIRS, MODIS)),
        (VIIRS.path, (VIIRS, VIIRS, VIIRS)),
        ([VIIRS.path, MODIS.path], (MODIS, VIIRS, MODIS)),
        ({"MODIS": VIIRS.path}, (VIIRS, VIIRS, VIIRS)),
        ([f"viirs={MODIS.path}", f"modis={VIIRS.path}"], (VIIRS, MODIS, VIIRS)),
    ],
)
def test_each_sensor_gets_its_file(given, expected):
    assert unets_by_sensor(given) == dict(zip(("modis", "viirs", None), expected, strict=True))


@pytest.mark.parametrize(
    ("given", "message"),
    [([MODIS.path, MODIS.path], "both U-Nets for MODIS"), ({"slstr": MODIS.path}, "slstr")],
)
def test_files_that_cannot_be_told_apart_are_refused(given, message):
    with pytest.raises(deepsthf.InputError, match=message):
        unets_by_sensor(given)


@pytest.mark.slow
def test_detections_of_two_sensors_confirm_only_the_pooled_lead(threads, tmp_path):
    image = np.random.default_rng(0).normal(248, 0.1, (48, 48)).astype("f4")
    image[:, 23:25] += 12
    days = ["modis", "modis", "viirs"], ["modis"] * 3
    for day, sensors in enumerate(days):
        for hour, sensor in enumerate(sensors):
            scene = gridded(image + hour / 10).assign_attrs(sensor=sensor)
            scene["time"] = scene.time + np.timedelta64(24 * day - hour, "h")
            scene.to_netcdf(tmp_path / f"{day}{hour}.nc")
    options = {"bbox": "-157,75.7,-151,77.7", "method": "pixel", "scheduler": threads, **AIR}
    cube = deepsthf.daily(sorted(tmp_path.iterdir()), tmp_path / "a.zarr", **options).compute()
    cells = cube[["confirmed_lead", "modis_confirmed_lead", "viirs_confirmed_lead"]].sum(["y", "x"])
    assert (cells.confirmed_lead >= 2 * 48 * 0.8).all()
    assert cells.modis_confirmed_lead.values.tolist() == [0, cells.confirmed_lead[1]]
    assert not cells.viirs_confirmed_lead.any()
    maps = cube.thf.composite(by="all")
    assert (maps.confirmable_days.max(), maps.modis_confirmable_days.max()) == (2, 1)
    assert maps.modis_confirmed_lead_frequency.max() == 1
    assert maps.viirs_confirmed_lead_frequency.isnull().all()
