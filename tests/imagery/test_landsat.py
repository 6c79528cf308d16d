import re
import shutil
import tarfile

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from helpers import AIR, TIME, write_overpass

import deepsthf
from deepsthf.imagery.sensors.landsat.pixels import average
from deepsthf.simulation.landsat_files import write_landsat
from deepsthf.simulation.orbit import Orbit
from deepsthf.training.references import references

RAW = {"land_mask": False, "cloud_mask": "none", "destripe": False}


def test_averaging_weighs_by_area():
    assert average(np.tile(np.arange(10.0), (4, 1)), 10 / 3)[0] == pytest.approx([1.2, 4.5, 7.8])


@pytest.mark.parametrize(
    ("epsg", "corner"), [(32606, (534_000.0, 8_456_000.0)), (3031, (-1.3e6, 1.9e6))]
)
def test_a_simulated_scene_as_a_folder_and_as_a_tar(tmp_path, epsg, corner):
    kelvin, cloud = np.full((300, 200), 250.0), np.zeros((300, 200), bool)
    kelvin[:, 100:110], cloud[:30, :30] = 271.3, True
    (tmp_path / "scene").mkdir()
    write_landsat(tmp_path / "scene", kelvin, TIME, corner, epsg, cloud)
    with tarfile.open(tmp_path / "scene.tar", "w") as archive:
        archive.add(tmp_path / "scene", "../../escape")
    scene = deepsthf.open_scene(tmp_path / "scene").compute()
    xr.testing.assert_equal(deepsthf.open_scene(tmp_path / "scene.tar").compute(), scene)
    np.testing.assert_allclose(
        scene.surface_temperature[20],
        np.where((np.arange(60) >= 30) & (np.arange(60) < 33), 271.3, 250),
        atol=0.03,
    )
    assert (scene.quality_flag == deepsthf.Flag.CLOUD).sum() == 81
    assert (scene.x[0], scene.y[0]) == pytest.approx((corner[0] + 50, corner[1] - 50))
    product = deepsthf.run(tmp_path / "scene.tar", tmp_path / "out.zarr", **AIR)
    assert (product.lead_method, product.lead_mask.shape, int(product.lead_mask.sum())) == (
        "pixel",
        (90, 60),
        270,
    )


@pytest.mark.parametrize("name", ["c2_l1", "c2_l2_greenland"])
@pytest.mark.slow
def test_satpy_and_the_text_metadata_agree(data, tmp_path, name):
    for path in (data / "landsat" / name).iterdir():
        if path.suffix not in (".xml", ".json"):
            shutil.copyfile(path, tmp_path / path.name)
    through_satpy, by_text = (
        deepsthf.open_scene(folder, **RAW).surface_temperature
        for folder in (data / "landsat" / name, tmp_path)
    )
    assert through_satpy.count() > 1000
    np.testing.assert_allclose(by_text, through_satpy, atol=2e-3)


def test_level_2_is_the_scaled_band(data):
    folder = data / "landsat" / "c2_l2_greenland"
    with rasterio.open(next(folder.glob("*ST_B10.TIF"))) as file:
        counts = file.read(1)
    np.testing.assert_allclose(
        deepsthf.open_scene(folder, **RAW).surface_temperature,
        np.where(counts, counts * 0.00341802 + 149, np.nan),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    "name", ["c1_l1", "c2_l1", "c2_l2_greenland", "LC09_L1TP_112081_20220209_20220209_02_T1.tar"]
)
@pytest.mark.slow
def test_the_track_runs_along_the_edge_of_real_scenes(data, name):
    scene = deepsthf.open_scene(data / "landsat" / name, **RAW)
    valid = scene.surface_temperature.notnull().values
    rows = np.arange(len(valid) * 3 // 10, len(valid) * 6 // 10)
    slope = np.polyfit(rows, valid[rows].argmax(1), 1)[0]
    assert scene.track_angle == pytest.approx(-np.degrees(np.arctan(slope)), abs=2)
    assert deepsthf.open_scene(data / "landsat" / name).quality_flag.any()


def test_a_pair_is_registered_to_within_100_m(tmp_path):
    def surface(x, y):
        return 255 + 4 * np.sin((x - 534e3) / 2500) + 4 * np.sin((y - 8456e3) / 3000)

    orbit, centres = Orbit(6, 76.1, -145.2), 30 * (np.arange(700) + 0.5)
    write_landsat(
        tmp_path, surface(534e3 + centres, 8456e3 - centres[:, None]), TIME, (534e3, 8456e3)
    )
    latitude, longitude, _ = orbit.look()
    project = pyproj.Proj(32606)
    write_overpass(
        tmp_path,
        orbit=orbit,
        surface=surface(*project(longitude, latitude)),
        cloud=np.zeros(orbit.shape, bool),
    )
    (pair,) = references(tmp_path, destripe=False)
    fine = pair.coarse.thf.super_resolve("pixel")
    x, y = project(fine.longitude.values, fine.latitude.values)
    seen = np.isfinite(pair.temperature)
    assert pair.measured
    assert seen.sum() == pytest.approx(210**2, rel=0.03)
    # The shift that best explains what is left, from the surface's own slopes.
    slopes = np.c_[
        (surface(x + 1, y) - surface(x, y))[seen],
        (surface(x, y + 1) - surface(x, y))[seen],
        np.ones(seen.sum()),
    ]
    misfit = (pair.temperature - surface(x, y))[seen]
    assert np.hypot(*np.linalg.lstsq(slopes, misfit, rcond=None)[0][:2]) < 10
    assert np.abs(misfit - misfit.mean()).max() < 100 * np.hypot(4 / 2500, 4 / 3000)


def simulated(folder):
    return write_landsat(folder, np.full((40, 40), 250.0), TIME, (534e3, 8456e3))


def rewrite(path, values=None, **changes):
    with rasterio.open(path) as file:
        values, profile = file.read(1) if values is None else values, file.profile
    path.unlink()  # by itself: GDAL would delete the MTL with it
    with rasterio.open(path, "w", **profile | {"dtype": values.dtype} | changes) as file:
        file.write(values, 1)


def test_cirrus_is_cloud(tmp_path):
    simulated(tmp_path)
    bits = np.full((40, 40), 21824, "u2")
    bits[:10] = 54596  # USGS's value for cirrus of high confidence
    rewrite(next(tmp_path.glob("*QA_PIXEL.TIF")), bits)
    cloud = deepsthf.open_scene(tmp_path).quality_flag == deepsthf.Flag.CLOUD
    assert cloud.all("x").values.tolist() == [True] * 3 + [False] * 9


def test_a_dark_scene_says_that_its_cloud_test_is_blind(tmp_path):
    mtl = simulated(tmp_path)
    mtl.write_text(mtl.read_text().replace("SUN_ELEVATION = 20", "SUN_ELEVATION = -12"))
    with pytest.warns(deepsthf.DeepSTHFWarning, match="cloud test needs"):
        assert "unreliable" in deepsthf.open_scene(tmp_path).cloud_mask


@pytest.mark.slow
def test_a_scene_of_tirs_alone_reads_like_its_thermal_bands(data, tmp_path):
    for craft in ("LC08", "LT08"):
        (tmp_path / craft).mkdir()
        for path in (data / "landsat" / "c2_l1").iterdir():
            target = tmp_path / craft / path.name.replace("LC08", craft)
            if path.name.endswith(("B10.TIF", "B11.TIF", "MTL.xml")):
                shutil.copyfile(path, target)
    mtl = next((tmp_path / "LT08").glob("*.xml"))
    optical = re.compile(r"REFLECT|PANCHROMATIC|BAND_\d>")
    lines = [line for line in mtl.read_text().splitlines() if not optical.search(line)]
    mtl.write_text("\n".join(lines).replace("OLI_TIRS", "TIRS"))
    both, alone = (deepsthf.open_scene(tmp_path / craft, **RAW) for craft in ("LC08", "LT08"))
    assert both.surface_temperature.count() > 1000
    np.testing.assert_allclose(alone.surface_temperature, both.surface_temperature, atol=2e-3)


@pytest.mark.parametrize(("fill", "nodata"), [(20_000, 20_000), (65_535, None)])
def test_a_crops_own_fill_is_not_averaged_in(tmp_path, fill, nodata):
    simulated(tmp_path)
    for path in tmp_path.glob("*B1[01].TIF"):
        with rasterio.open(path) as file:
            counts = file.read(1)
        counts[0, 0] = fill
        rewrite(path, counts, nodata=nodata)
    kelvin = deepsthf.open_scene(tmp_path, **RAW).surface_temperature.values.ravel()
    np.testing.assert_allclose(kelvin, [np.nan] + [250] * 143, atol=0.03)


@pytest.mark.parametrize("ending", ["_B10.TIF", "_ST_B10_kelvin.tif"])
def test_kelvins_under_a_bands_name_are_a_raster(tmp_path, ending):
    simulated(tmp_path)
    band = next(tmp_path.glob("*_B10.TIF"))
    path = band.rename(str(band).replace("_B10.TIF", ending))
    rewrite(path, np.full((40, 40), 245, "f4"))
    assert (deepsthf.open_scene(path).surface_temperature == 245).all()
    with pytest.raises(deepsthf.InputError, match=r"Open that file alone|without the thermal band"):
        deepsthf.open_scene(tmp_path)


def test_a_band_without_a_crs_is_refused_for_that(tmp_path):
    simulated(tmp_path)
    rewrite(next(tmp_path.glob("*_B10.TIF")), crs=None)
    with pytest.raises(deepsthf.InputError, match="has no CRS"):
        deepsthf.open_scene(tmp_path)
