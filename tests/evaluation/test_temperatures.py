"""Landsat against MODIS, on a surface whose two temperatures are known."""

import numpy as np
import pyproj
import pytest
from helpers import TIME, write_overpass

import deepsthf
from deepsthf.simulation.landsat_files import write_landsat
from deepsthf.simulation.orbit import Orbit

GAIN, OFFSET, STRIPES = 1.05, -12.0, 0.6  # Landsat reads GAIN x T + OFFSET, with bands


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def surface(x, y):
        return 255 + (x - 543e3) / 2500 + (y - 8447e3) / 3000

    folder = tmp_path_factory.mktemp("pair")
    orbit, centres = Orbit(5, 76.1, -145.2), 30 * (np.arange(600) + 0.5)
    latitude, longitude, _ = orbit.look()
    seen = surface(*pyproj.Proj(32606)(longitude, latitude)).clip(230, 270)
    later = TIME + np.timedelta64(30, "m")
    write_overpass(folder / "modis", later, orbit, seen, np.zeros(orbit.shape, bool))
    x, y, corner = 534e3 + centres, 8456e3 - centres[:, None], (534e3, 8456e3)
    angle = np.radians(
        deepsthf.open_scene(write_landsat(folder, surface(x, y), TIME, corner)).track_angle
    )
    bands = STRIPES * np.sin((x * np.cos(angle) - y * np.sin(angle)) / 200)
    write_landsat(folder, GAIN * surface(x, y) + OFFSET + bands, TIME, corner)
    return folder


def test_the_line_and_the_stray_light_are_found(folder):
    report = deepsthf.evaluate(folder, task="temperature")
    table = report["temperature"]
    np.testing.assert_allclose(table["slope"], GAIN, atol=0.02)
    np.testing.assert_allclose(table["bias"], (GAIN - 1) * 255 + OFFSET, atol=0.06)
    scatter = table["rmse_about_line"].xs("overpass interpolated", level="scale")
    assert scatter["as delivered"] == pytest.approx(STRIPES / 2**0.5, rel=0.1)
    assert scatter["destriped"] < 0.6 * scatter["as delivered"]
    assert table["cells"].iloc[0] == pytest.approx(180**2, rel=0.05)
    assert report["pairs"]["minutes_later"].item() == 30
    figure = report.plot()
    assert (len(figure.axes), figure.get_supxlabel()) == (6, "SIMULATED")


def test_datasets_are_taken_as_they_are(folder):
    landsat = deepsthf.open_scene(next(folder.glob("*MTL.txt")))
    modis = deepsthf.open_scene(folder / "modis").compute()
    modis["surface_temperature"] -= 2
    table = deepsthf.evaluate([modis, landsat], task="temperature")["temperature"]
    np.testing.assert_allclose(table["bias"], (GAIN - 1) * 255 + OFFSET + 2, atol=0.06)
    late = modis.assign_coords(time=modis.time + np.timedelta64(2, "h"))
    with pytest.raises(deepsthf.InputError, match="within 90 minutes"):
        deepsthf.evaluate([late, landsat], task="temperature")
    with pytest.raises(deepsthf.InputError, match="no one time of day"):
        deepsthf.evaluate([modis, landsat.drop_vars("time")], task="temperature")
    with pytest.raises(deepsthf.InputError, match="no Landsat scene"):
        deepsthf.evaluate(folder / "modis", task="temperature")
