"""Several Landsat scenes are one image, and a scene can keep its delivered 30 m."""

import shutil

import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import AIR, AIR_FLAGS, TIME, write_weather

import deepsthf
from deepsthf import DeepSTHFWarning, Flag, InputError
from deepsthf.simulation.landsat_files import write_landsat

CORNER = (534_000.0, 8_456_000.0)


def write(folder, kelvins, row=0, column=0, seconds=0, **options):
    """A scene whose first pixel is at this row and column of the grid at CORNER."""
    folder.mkdir(parents=True)
    options.setdefault("corner", (CORNER[0] + 30 * column, CORNER[1] - 30 * row))
    return write_landsat(folder, kelvins, TIME + np.timedelta64(seconds, "s"), **options).parent


def with_lead(shape=(200, 120)):
    kelvins = np.full(shape, 250.0)
    kelvins[:, 50:57] = 271.0
    return kelvins


@pytest.mark.parametrize("size", [30, 100])
@pytest.mark.parametrize("second_starts", [37, 101])  # overlapping, and only touching
def test_the_parts_of_a_scene_give_the_scene(tmp_path, size, second_starts):
    kelvins = with_lead() + np.random.default_rng(0).normal(0, 0.3, (200, 120))
    whole = write(tmp_path / "whole", kelvins)
    first = write(tmp_path / "parts" / "b", kelvins[:101])
    second = write(tmp_path / "parts" / "a", kelvins[second_starts:], second_starts, seconds=24)
    expected = deepsthf.open_scene(whole, landsat_pixel_size=size).compute()
    for given in (tmp_path / "parts", [first, second]):
        found = deepsthf.open_scene(given, landsat_pixel_size=size).compute()
        assert found.time == TIME + np.timedelta64(12, "s")
        xr.testing.assert_allclose(found.drop_vars("time"), expected.drop_vars("time"))
    assert found.mosaic == "2 scenes from 2020-03-31T21:40:00 to 2020-03-31T21:40:24"


def test_the_first_clear_scene_gives_a_pixel(tmp_path):
    cloud = np.zeros((40, 40), bool)
    cloud[:20] = True
    write(tmp_path / "a", np.full((40, 40), 250.0), cloud=cloud)
    write(tmp_path / "b", np.full((40, 40), 255.0), row=10, column=10, seconds=24)
    found = deepsthf.open_scene(tmp_path).compute()
    places = [0, 4, 8, 14, 14], [0, 8, 8, 8, 0]
    kelvins = found.surface_temperature.values[places]
    np.testing.assert_allclose(kelvins, [np.nan, 255, 250, 255, np.nan], atol=0.03)
    assert found.quality_flag.values[places].tolist() == [Flag.CLOUD, 0, 0, 0, Flag.MISSING]


def test_a_lead_in_two_zones_counts_once(tmp_path, cli):
    """A round lake of 1.2 km radius on the zones' border, of which each scene holds a part."""
    for number, (epsg, shift) in enumerate([(32606, -1500), (32607, 1500)]):
        x, y = pyproj.Proj(epsg)(-144, 76)
        corner = x + shift - 2100, y + 3000
        rows, columns = 30 * (np.indices((200, 140)) + 0.5)
        distance = np.hypot(corner[0] + columns - x, corner[1] - rows - y)
        kelvins = np.where(distance < 1200, 271.0, 250.0)
        write(tmp_path / "in" / str(epsg), kelvins, seconds=24 * number, corner=corner, epsg=epsg)
    output = tmp_path / "a.zarr"
    status, _, said = cli(
        "run", tmp_path / "in", "--landsat-pixel-size", "30m", "-o", output, *AIR_FLAGS
    )
    assert status == 0, said
    product = deepsthf.open_scene(output)
    assert product.total_lead_area == pytest.approx(np.pi * 1200**2, rel=0.01)
    assert "mosaic of 2 scenes" in product.thf.methods()


def test_each_pass_gets_its_own_weather(tmp_path):
    first = write(tmp_path / "a", with_lead())
    second = write(tmp_path / "b", with_lead(), column=120, seconds=99 * 60)
    weather = write_weather(tmp_path, TIME)
    alone = [
        deepsthf.run(scene, scene / "a.zarr", weather=weather).total_lead_power
        for scene in (first, second)
    ]
    assert abs(alone[1] / alone[0] - 1) > 0.01
    for scene in (first, second):
        shutil.rmtree(scene / "a.zarr")
    with pytest.warns(DeepSTHFWarning, match="ice has drifted"):
        both = deepsthf.run([first, second], tmp_path / "both.zarr", weather=weather).compute()
    watts = (both.lead_heat_flux * both.cell_area).values
    assert [watts[:, :36].sum(), watts[:, 36:].sum()] == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"seconds": 4 * 3600}, "over 3 hours apart"),
        ({"row": 30_000, "column": 30_000}, "Give fewer scenes"),
        ({"corner": (-1.3e6, 1.9e6), "epsg": 3031}, "Give fewer scenes"),
    ],
)
def test_scenes_that_are_far_apart_are_refused(tmp_path, other, message):
    write(tmp_path / "a", with_lead())
    write(tmp_path / "b", with_lead(), **other)
    with pytest.raises(InputError, match=message):
        deepsthf.open_scene(tmp_path)


def test_a_copy_of_a_scene_makes_no_mosaic(tmp_path):
    shutil.make_archive(tmp_path / "copy", "tar", write(tmp_path / "a", with_lead()))
    assert "mosaic" not in deepsthf.open_scene(tmp_path).attrs


def test_widths_and_stray_light_at_30_m(tmp_path):
    scene = write(tmp_path / "a", with_lead((420, 420)))
    angle = np.radians(deepsthf.open_scene(scene).track_angle)
    rows, columns = np.indices((420, 420))
    bands = 0.5 * np.sin((columns * np.cos(angle) + rows * np.sin(angle)) / 8)
    striped = write(tmp_path / "b", with_lead((420, 420)) + bands)
    fine = deepsthf.open_scene(striped, landsat_pixel_size=30).compute()
    middle = fine.surface_temperature[190:230, 190:230]
    assert bands[190:230, 190:230].std() > 0.3 > 0.1 > middle.std()
    flux = fine.thf.detect_leads().thf.fetch_limited_flux(**AIR)
    assert flux.lead_width.median() == 210
    assert flux.thf.budget()["length"]["total"] == pytest.approx(420 * 30, rel=0.01)
    with pytest.raises(InputError, match=r"Give 100, as the sensor measures, or 30"):
        deepsthf.open_scene(scene, landsat_pixel_size=50)
