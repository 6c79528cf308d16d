import numpy as np
import pytest

from deepsthf.clouds.keep_leads import leads_in_cloud
from deepsthf.simulation.surface import simulate_surface
from deepsthf.temperature import split_window
from deepsthf.temperature.destripe import find_bands


def test_modis_split_window_in_three_ranges_and_two_hemispheres():
    bt31 = np.array([235.0, 250, 265])
    north, south = (
        split_window.modis_temperature(bt31, bt31 - 0.5, np.zeros(3), np.full(3, latitude))
        for latitude in (75, -70)
    )
    np.testing.assert_allclose(north, [235.643, 250.626, 265.659], atol=1e-3)
    np.testing.assert_allclose(south, [235.518, 250.514, 265.696], atol=1e-3)


def test_the_angle_is_the_scan_angle():
    edge, nadir = split_window.modis_temperature(
        np.full(2, 235.0), np.full(2, 234.0), np.array([65.48, 0]), np.ones(2)
    )
    assert edge - nadir == pytest.approx(-0.7905176 * 0.743447, abs=2e-3)


def test_landsat_split_window():
    found = [
        split_window.landsat_temperature(250, 249.5, e)
        for e in (split_window.ICE_EMISSIVITY, split_window.WATER_EMISSIVITY)
    ]
    assert found == pytest.approx([250.106, 251.532], abs=1e-3)


@pytest.mark.parametrize("angle", [-55.0, 31.0])
def test_injected_bands_are_removed_and_the_leads_are_kept(angle):
    rng = np.random.default_rng(3)
    clean = simulate_surface(rng, (700, 700), "pack", 15.0)
    rows, columns = np.indices(clean.shape)
    across = columns * np.cos(np.radians(angle)) + rows * np.sin(np.radians(angle))
    bands = 0.7 * np.sin(across / 6) + 0.8 * (across % 160 < 50)
    result = (clean + bands).astype(np.float32)
    stray_light = find_bands(result, angle + 1.2)
    stray_light.take_from(result)
    found = stray_light.angle
    assert found == pytest.approx(angle, abs=0.15)
    assert (result - clean)[150:-150, 150:-150].std() < 0.25 * bands.std()


def test_narrow_warm_cloud_is_a_lead_and_the_rest_is_cloud():
    temperature, cloud = np.full((60, 90), 245.0, np.float32), np.zeros((60, 90), bool)
    for part, kelvin in (
        (np.s_[:, 10:12], 262),
        (np.s_[:, 25:27], 235),
        (np.s_[10:40, 50:80], 255),
        (np.s_[20, 48:50], 255),
        (np.s_[50:54, 35:43], 255),
    ):
        temperature[part], cloud[part] = kelvin, True
    np.testing.assert_array_equal(leads_in_cloud(temperature, cloud), temperature == 262)
