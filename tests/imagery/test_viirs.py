import shutil

import layouts
import numpy as np
import pytest
from helpers import AIR, TIME, gridded, ice

import deepsthf
from deepsthf import Flag
from deepsthf.errors import collect_warnings
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import simulate_surface
from deepsthf.simulation.viirs_files import (
    product_orbit,
    write_band,
    write_ice_product,
    write_viirs,
)


@pytest.mark.parametrize(
    ("write", "platform"),
    [(layouts.write_viirs_l1b, "Suomi-NPP"), (layouts.write_viirs_sdr, "NOAA-20")],
)
def test_band_i5_with_its_deleted_rows(tmp_path, write, platform):
    kelvin = ice(layouts.IMAGERY.shape)
    kelvin[np.isin(np.arange(128) % 32, (0, 1, 30, 31)), :40] = np.nan
    path = write(tmp_path, kelvin)
    scene = deepsthf.open_scene(path).compute()
    np.testing.assert_allclose(scene.surface_temperature, kelvin, atol=0.003)
    np.testing.assert_array_equal(scene.cell_area == 0, np.isnan(kelvin))
    assert scene.platform == platform
    assert "standing in" in scene.temperature_source
    next(file for file in tmp_path.iterdir() if file != path).unlink()
    with pytest.raises(deepsthf.InputError, match="no geolocation"):
        deepsthf.open_scene(path)


def test_vnp30_goes_through_the_flux_path_at_its_own_size(tmp_path):
    raw, quality = np.rint(100 * ice(layouts.MODERATE.shape)), np.zeros(layouts.MODERATE.shape)
    trimmed = np.isin(np.arange(64) % 16, (0, 15))[:, None] & (np.abs(np.arange(2200) - 1100) > 700)
    raw[trimmed], quality[trimmed], quality[20:40, 1090:1110] = 65535, 254, 4
    path = layouts.write_vnp30(tmp_path, raw, quality)
    scene = deepsthf.open_scene(path, max_zenith=90).compute()
    assert (scene.quality_flag[20:40, 1090:1110] == Flag.CLOUD).all()
    # Every column's scans advance 12 km, whether or not rows are deleted from them.
    np.testing.assert_allclose(
        (scene.cell_area / scene.cell_width)[16:32].sum("y"), 12_000, rtol=0.03
    )
    product = deepsthf.run(path, tmp_path / "out.zarr", max_zenith=3, **AIR)
    assert product.pixel_size == 75
    assert float(product.cell_area[320, 11_000]) == pytest.approx(75**2, rel=0.02)
    assert product.total_lead_power > 0


@pytest.mark.parametrize("scans", [(1, 2, 1), (2, 1, 1), (2, 2)])
def test_short_granules_of_an_aggregated_sdr_keep_their_places(tmp_path, scans):
    latitude = layouts.IMAGERY.look()[0]
    kelvin = 250 + 20 * (latitude - 76)  # so each pixel says where it belongs
    scene = deepsthf.open_scene(layouts.write_viirs_sdr(tmp_path, kelvin, scans)).compute()
    assert scene.surface_temperature.count() == kelvin.size
    np.testing.assert_allclose(
        scene.surface_temperature, 250 + 20 * (scene.latitude - 76), atol=0.003
    )
    assert scene.cell_area.sum() == pytest.approx(kelvin.size * 375**2, rel=0.02)


def test_an_sdr_of_whole_granules_reads_as_in_satpy(tmp_path):
    from satpy import Scene

    path = layouts.write_viirs_sdr(tmp_path, ice(layouts.IMAGERY.shape), (2, 2))
    satpy = Scene(list(map(str, tmp_path.iterdir())), reader="viirs_sdr")
    satpy.load(["I05"])
    np.testing.assert_allclose(
        deepsthf.open_scene(path).brightness_temperature, satpy["I05"], rtol=1e-6
    )


def pair(folder, platform="JPSS-2", time=TIME):
    """I5 under air that thickens along the scan and dims the contrast, and the true temperature."""
    truth, orbit = ice(layouts.IMAGERY.shape), layouts.IMAGERY
    truth[:, 200:230] = 270
    band = 248 + 0.95 * (truth - 248) - np.linspace(1, 2, 320)
    raw = np.rint(100 * truth.reshape(64, 2, 160, 2).mean((1, 3)))
    quality = np.full(raw.shape, 3)
    band[20:80, 40:100], raw[10:40, 20:50], quality[10:40, 20:50] = 255, 26000, 4
    raw[50:, :10], quality[50:, :10] = 25, 253
    product = write_ice_product(folder, product_orbit(orbit), time, raw, quality, platform)
    return write_band(folder, orbit, time, band, platform), product, truth


def test_i5_takes_its_masks_and_its_offset_from_the_product_beside_it(tmp_path):
    band, product, truth = pair(tmp_path)
    (other := tmp_path / "other").mkdir()
    flag = np.zeros(truth.shape, int)
    flag[20:80, 40:100], flag[100:, :20] = Flag.CLOUD, Flag.LAND
    for paths in (band, tmp_path, [product, band]):
        with collect_warnings() as said:
            scene = deepsthf.open_scene(paths, cloud_mask="strict").compute()
        np.testing.assert_array_equal(scene.quality_flag, flag)
        np.testing.assert_allclose(
            scene.surface_temperature, np.where(flag, np.nan, truth), atol=0.1
        )
        assert (scene.platform, said) == ("NOAA-21", [])
    product.unlink()
    shutil.copy(pair(other, "JPSS-1")[1], tmp_path)  # another satellite's
    with collect_warnings() as said:
        assert "standing in" in deepsthf.open_scene(band).temperature_source
    assert "standing in for surface temperature" in said[0]
    assert "VJ230 beside it" in said[1]


@pytest.mark.slow
def test_i5_and_its_product_are_one_look_in_a_cube_whichever_came_first(tmp_path, threads):
    band, product, _ = pair(tmp_path)
    options = {"threshold": "20cm", "method": "pixel", "downward_longwave": 170, **AIR}
    options |= {"downward_shortwave": 0}
    cubes = {"scheduler": threads, "unet": False, "bbox": "-150,75,-140,77", **options}
    power = deepsthf.run(band, tmp_path / "out" / "a.zarr", **options).total_lead_power
    both = deepsthf.daily([band, product], tmp_path / "out" / "b.zarr", **cubes)
    assert float(both.thf.summarize().lead_power[0]) == pytest.approx(power, rel=0.01)
    assert both.lead_ice_growth.max() > 0
    deepsthf.daily(product, tmp_path / "out" / "c.zarr", **cubes)
    later = deepsthf.daily([band, product], tmp_path / "out" / "c.zarr", **cubes)
    assert both.clear_looks.max() == later.clear_looks.max() == 1
    assert "brightness temperature" not in both.thf.methods()
    product.unlink()
    alone = deepsthf.daily(band, tmp_path / "out" / "d.zarr", **cubes)
    assert "In 1 of the overpasses a brightness temperature" in alone.thf.methods()


@pytest.mark.slow
def test_the_same_ice_gives_the_same_heat_by_modis_and_by_viirs(tmp_path):
    rng = np.random.default_rng(7)
    surface = simulate_surface(rng, (600, 600), "flaw", 24.0)
    modis = gridded(SimulatedSensor().observe(rng, surface)).assign_attrs(sensor="modis")
    scenes = [modis, *map(deepsthf.open_scene, write_viirs(tmp_path, TIME, rng, surface))]
    heat = [
        float(scene.thf.super_resolve().thf.bulk_flux(**AIR).lead_heat_flux.mean())
        for scene in scenes
    ]
    np.testing.assert_allclose(heat[1:], heat[0], rtol=0.1)


def test_the_750_m_bands_are_refused_as_that_and_stand_in_no_ones_way(tmp_path):
    band, _, _ = pair(tmp_path)
    (other := tmp_path / "other").mkdir()
    moderate = product_orbit(layouts.IMAGERY)
    write_band(other, moderate, TIME, ice(moderate.shape), "JPSS-2")
    for file in list(other.iterdir()):
        with pytest.raises(deepsthf.InputError, match="other than I5"):
            deepsthf.open_scene(file.rename(tmp_path / file.name.replace("IMG", "MOD")))
    assert deepsthf.open_scene(tmp_path).source.startswith(band.name)
