import shutil

import layouts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ORBIT, TIME, gridded, ice, metres_apart, write_overpass

import deepsthf
from deepsthf import Flag, InputError
from deepsthf.formats.safe_open import read_with_satpy
from deepsthf.imagery.sensors.modis.bands import read_bands
from deepsthf.simulation.modis_files import write_cloud_mask
from deepsthf.simulation.orbit import Orbit


def flagged(scene, flag):
    return (scene.quality_flag.values & flag) > 0


def test_the_assembled_granule(data):
    folder = data / "granule"
    scene = (
        deepsthf.open_scene(folder / "MOD021KM*", max_zenith=90, cloud_mask="strict")
        .thf.with_weather(folder / "weather.nc")
        .compute()
    )
    table = pd.read_csv(folder / "expected.csv")
    points = scene.isel(y=xr.DataArray(table.row), x=xr.DataArray(table.col))
    clear = (table.cloud_confidence >= 2) & (table.land == 0)
    np.testing.assert_allclose(points.surface_temperature, table.ist.where(clear), atol=0.05)
    assert (
        metres_apart(points.latitude, points.longitude, table.latitude, table.longitude).max() < 15
    )
    assert flagged(scene, Flag.MISSING)[1500:1510].all()
    c, w, h = 90 - scene.latitude, np.cos(np.radians(scene.longitude)), 0.25
    np.testing.assert_allclose(scene.air_temperature, 226 + h + 0.8 * c + 0.1 * c * w, atol=1e-3)
    np.testing.assert_allclose(scene.wind_speed, 5 + 0.4 * h + 0.1 * c + 0.05 * c * w, atol=1e-3)


def test_masks_and_their_options(tmp_path):
    cloud = np.zeros(ORBIT.shape, bool)
    cloud[:, 600:630] = True
    lead = (ice(ORBIT.shape) > 255) & (np.arange(1354) > 700)
    path = write_overpass(tmp_path, cloud=cloud | lead)
    zenith = ORBIT.look()[2]
    usual, strict, bare = (
        deepsthf.open_scene(path, cloud_mask=name).compute()
        for name in ("keep_leads", "strict", "none")
    )
    near = zenith < 24.9
    np.testing.assert_array_equal(usual.surface_temperature.isnull().values[near], cloud[near])
    np.testing.assert_array_equal(flagged(usual, Flag.CLOUD_KEPT_AS_LEAD)[near], lead[near])
    np.testing.assert_array_equal(flagged(strict, Flag.CLOUD), cloud | lead)
    np.testing.assert_allclose(
        bare.surface_temperature.values[near], ice(ORBIT.shape)[near], atol=0.05
    )
    assert flagged(bare, Flag.HIGH_ZENITH)[zenith > 25.1].all()


def test_mod03_is_found_beside_it_and_gives_the_land(tmp_path):
    land = np.zeros(ORBIT.shape, bool)
    land[:, 700:720] = True
    layouts.write_mod03(tmp_path, land)
    scene = deepsthf.open_scene(write_overpass(tmp_path)).compute()
    np.testing.assert_array_equal(flagged(scene, Flag.LAND), land)
    np.testing.assert_array_equal(scene.latitude, ORBIT.look()[0].astype("f4"))


def test_without_companions_land_comes_from_the_shoreline_and_it_warns(tmp_path):
    path = write_overpass(tmp_path, orbit=Orbit(2, 70.3, -156, 90))
    next(tmp_path.glob("MOD35*")).unlink()
    with pytest.warns(deepsthf.DeepSTHFWarning, match="no cloud mask"):
        scene = deepsthf.open_scene(path, max_zenith=90).compute()
    land, latitude = flagged(scene, Flag.LAND), scene.latitude.values
    assert land[(latitude > 68) & (latitude < 69.5)].mean() > 0.95  # Alaska's North Slope
    assert not land[latitude > 72].any()


def test_aqua_and_renamed_files_in_an_odd_folder(tmp_path, overpass):
    folder = tmp_path / "données d'été [1]"
    write_overpass(folder, prefix="MYD")
    next(folder.glob("MYD35*")).rename(folder / "MYD35_L2.A2020091.2140.061.NRT.HDF")
    scene = deepsthf.open_scene(next(folder.glob("MYD021*")).rename(folder / "ma scène.HDF"))
    assert scene.platform == "Aqua"
    xr.testing.assert_equal(scene.compute(), deepsthf.open_scene(overpass[0]).compute())


@pytest.mark.parametrize(
    "other", [{"time": TIME + np.timedelta64(5, "m")}, {"prefix": "MYD"}, {"orbit": Orbit(5)}]
)
def test_a_companion_of_another_overpass_is_refused(tmp_path, overpass, other):
    given = {"orbit": ORBIT, "time": TIME} | other
    mask = write_cloud_mask(tmp_path, cloud=np.zeros(given["orbit"].shape, bool), **given)
    with pytest.raises(InputError, match="does not belong"):
        deepsthf.open_scene([overpass[0], mask])


def test_a_box_cuts_whole_scans_and_masks_the_rest(overpass):
    scene = deepsthf.open_scene(
        overpass[0], bbox=(-146, 75.95, -144.5, 76.05), cloud_mask="none"
    ).compute()
    latitude, longitude, _ = ORBIT.look()
    assert scene.sizes["x"] < 60
    assert scene.surface_temperature.count() == pytest.approx(
        ((np.abs(latitude - 76) < 0.05) & (np.abs(longitude + 145.25) < 0.75)).sum(), abs=2
    )
    with pytest.raises(InputError, match="misses"):
        deepsthf.open_scene(overpass[0], bbox="0,70,10,75")


def test_mod29_is_masked_by_its_range_and_its_codes(tmp_path):
    raw = np.rint(100 * ice(ORBIT.shape))
    raw[0, 670:675] = 5000, 2500, 3900, 1100, 65535
    scene = deepsthf.open_scene(layouts.write_mod29(tmp_path, raw)).compute()
    assert scene.quality_flag.values[0, 670:676].tolist() == [
        Flag.CLOUD,
        Flag.LAND,
        Flag.OUTSIDE_PACK,
        Flag.MISSING,
        Flag.MISSING,
        0,
    ]
    np.testing.assert_allclose(
        scene.surface_temperature[1:, 500:800], raw[1:, 500:800] / 100, rtol=1e-6
    )
    near = ORBIT.look()[2] < 30
    np.testing.assert_allclose(
        scene.sensor_zenith_angle.values[near], ORBIT.look()[2][near], atol=1
    )


def test_a_truncated_cloud_mask_is_not_passed_over(tmp_path, overpass):
    path = shutil.copy(overpass[0], tmp_path)
    mask = next(overpass[0].parent.glob("MOD35*"))
    (tmp_path / mask.name).write_bytes(mask.read_bytes()[:3000])
    with pytest.raises(InputError, match="MOD35_L2"):
        deepsthf.open_scene(path).compute()


@pytest.mark.slow
def test_brightness_temperatures_are_satpys(data):
    path = next((data / "granule").glob("MOD021KM*"))
    peer = read_with_satpy("modis_l1b", {path.name: path}, ["31", "32"])
    for band, kelvins in read_bands(path).items():
        assert kelvins.dtype == np.float32
        np.testing.assert_allclose(kelvins, peer[band], atol=2e-4, rtol=0)


def test_the_split_window_takes_the_angle_that_is_asked_for(overpass, tmp_path):
    options = {"max_zenith": 90, "cloud_mask": "none", "land_mask": False}
    scan, zenith = (
        deepsthf.open_scene(overpass[0], split_window_angle=angle, **options).compute()
        for angle in ("scan", "zenith")
    )
    assert (scan.split_window_angle, zenith.split_window_angle) == ("scan", "zenith")
    # Qu's Eq. 1, with d for 240 to 260 K in the north. MODIS scans to 55 degrees.
    bands = read_bands(overpass[0])
    edge = np.s_[bands["31"][:, 0] < 259, 0]
    secants = 1 / np.cos(np.radians([scan.sensor_zenith_angle[0, 0], 55]))
    expected = -0.20525 * (bands["31"] - bands["32"])[edge] * (secants[0] - secants[1])
    change = (zenith.surface_temperature - scan.surface_temperature).values
    np.testing.assert_allclose(change[edge], expected, rtol=0.03)
    assert abs(change[:, 670:684]).max() < 1e-4
    gridded(ice()).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(deepsthf.DeepSTHFWarning, match="split_window_angle= does not apply"):
        raster = deepsthf.open_scene(tmp_path / "a.nc", split_window_angle="zenith")
    assert "split_window_angle" not in raster.attrs
