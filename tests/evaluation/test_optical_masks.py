"""Lead maps against a mask that has no temperature, and the maps of their errors."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
from helpers import AIR, ORBIT, TIME, gridded, ice, write_overpass
from pyproj import Proj

import deepsthf
from deepsthf import DeepSTHFWarning, InputError
from deepsthf.core.images import block_mean, repeat


def write_mask(path, values, cell=20.0, nodata=None, **place):
    mask = gridded(values, cell, **place).surface_temperature.drop_attrs().rio.write_crs(3413)
    mask.drop_vars("time").rio.write_nodata(nodata).rio.to_raster(path)
    return path


def lead_map(found):
    return gridded(found, 100.0).rename(surface_temperature="lead_mask")


def score(inputs, mask, **options):
    return deepsthf.evaluate(inputs, task="optical", masks=mask, **options)


@pytest.mark.parametrize("seed", range(2))
def test_both_papers_counts_by_an_independent_sum(tmp_path, seed):
    rng = np.random.default_rng(seed)
    found = (rng.random((20, 30)) < 0.3).astype("u1")
    classes = rng.choice(np.array([1, 2, 3], "u1"), (100, 150), p=[0.45, 0.2, 0.35])
    classes[:25] = 255  # cloud
    mask = write_mask(tmp_path / "pan.tif", classes, nodata=255)
    report = score(lead_map(found), mask, lead_values=[1])
    fine, true = repeat(found, 5)[25:] > 0, classes[25:] == 1
    qu = report["by area"].iloc[0]
    assert qu.producers_accuracy == pytest.approx(fine[true].mean(), rel=1e-3)
    assert qu.users_accuracy == pytest.approx(true[fine].mean(), rel=1e-3)
    refrozen = report["by value"].share_as_lead.iloc[1]
    assert refrozen == pytest.approx(fine[classes[25:] == 2].mean(), rel=1e-3)
    most, mapped = block_mean(true.astype(float), 5) > 0.5, found[5:] > 0
    yin = report["lead map"].iloc[0]
    assert yin.overall_accuracy == pytest.approx((most == mapped).mean())
    assert yin.commission_yin == pytest.approx(mapped[~most].mean())
    outcome = report.maps["pan"].outcome.values[0]
    assert (outcome[:5] == 0).all()
    np.testing.assert_array_equal(outcome[5:] == 4, most & mapped)


@pytest.mark.slow
def test_an_overpass_against_a_mask_on_another_projection(cli, tmp_path):
    """The lead is 4 km wide and straight on the map, so slanted and stepped in the swath."""
    latitude, longitude, _ = ORBIT.look()
    x, y = Proj(3413)(longitude, latitude)
    middle = x[20, 677], y[20, 677]
    warmth = np.clip((2500 - np.abs(x - middle[0])) / 1000, 0, 1)
    clear = np.zeros(ORBIT.shape, bool)
    write_overpass(tmp_path / "in", surface=248 + 20 * warmth, cloud=clear)
    write_overpass(tmp_path / "in", TIME - np.timedelta64(3, "h"), cloud=clear)
    truth = np.zeros((400, 400), "u1")
    truth[:, 160:240] = 1
    corner = middle[0] - 1e4, middle[1] + 1e4
    mask = write_mask(tmp_path / "s2_20200331T2120.tif", truth, 50.0, corner=corner)
    flags = "--task", "optical", "--mask", mask, "--method", "cubic", "--figure-format", "pdf"
    assert cli("evaluate", tmp_path / "in", *flags, "-o", tmp_path / "out")[0] == 0
    pairs, yin, qu = (
        pd.read_csv(tmp_path / "out" / f"optical-{name}.csv").iloc[0]
        for name in ("pairs", "lead-map", "by-area")
    )
    assert pairs.minutes_apart == 20
    assert yin.miou > 0.9
    assert qu.reference_area == pytest.approx(4e3 * 2e4, rel=0.06)
    assert (tmp_path / "out" / "optical-maps-s2_20200331T2120.pdf").stat().st_size


def test_a_100_m_image_is_thresholded_as_by_qu(tmp_path):
    kelvin = np.full((120, 120), 248, "f4")
    kelvin[:, 40:70] = 268
    gridded(kelvin, 100.0).to_netcdf(tmp_path / "tirs.nc")
    mask = write_mask(tmp_path / "pan.tif", repeat(kelvin > 250, 4).astype("u1"), 25.0, nodata=0)
    with pytest.warns(DeepSTHFWarning, match="methods= does not apply to 100 m images"):
        report = score(tmp_path / "tirs.nc", mask, methods=["cubic"], threshold="scene")
    assert report["lead map"].miou.to_dict() == {"iterative": 1}


@pytest.mark.parametrize(
    ("values", "name", "options", "message"),
    [
        (np.arange(3, dtype="u1"), "a", {}, "values 0, 1, 2. Say which are leads"),
        (np.array([0, 0.5, 1], "f4"), "a", {}, "an image or shares, not classes"),
        (np.ones(3, "u1"), "a", {}, "labels no ice"),
        (np.array([0, 0, 1], "u1"), "a", {"corner": (-1e6, 5e5)}, "No mask shares clear sea"),
        (np.array([0, 0, 1], "u1"), "a_20200215", {}, "No mask shares clear sea"),
    ],
)
def test_unfit_masks_are_refused(tmp_path, values, name, options, message):
    mask = write_mask(tmp_path / f"{name}.tif", np.tile(values, (30, 10)), **options)
    with pytest.raises(InputError, match=message):
        score(lead_map(np.zeros((6, 6), "u1")), mask)


def test_a_mask_without_a_time_does_not_choose_between_images(tmp_path):
    mask = write_mask(tmp_path / "a.tif", np.eye(30, dtype="u1"))
    one = lead_map(np.zeros((6, 6), "u1"))
    with pytest.raises(InputError, match="no time of day tells which"):
        score([one, one.assign_coords(time=one.time + np.timedelta64(2, "h"))], mask)


def test_error_maps_are_the_method_less_the_reference(tmp_path):
    kelvin = ice((100, 120))
    gridded(kelvin, 100.0).to_netcdf(tmp_path / "a.nc")
    report = deepsthf.evaluate(tmp_path / "a.nc", methods=["pixel", "cubic"], **AIR)
    maps = report.maps["a"].sel(lead_method="pixel")
    error = repeat(block_mean(kelvin)) - kelvin
    np.testing.assert_allclose(maps.surface_temperature_error, error, atol=1e-3)
    misses, hits = ((maps.outcome == code).sum() for code in (2, 4))
    assert report["lead map"].omission["pixel"] == pytest.approx(float(misses / (misses + hits)))
    assert sum(len(ax.images) for ax in report.plot(show="flux").axes) == 5
    assert report.plot().axes
    with pytest.raises(InputError, match="maps"):
        report.plot(maps="b")


def test_a_mask_among_the_images_is_pointed_to_its_option(tmp_path):
    path = tmp_path / "mask.nc"
    lead_map(np.eye(30, dtype="u1")).to_netcdf(path)
    with pytest.raises(InputError, match="pass it as masks="):
        score(path, None)
    with pytest.warns(DeepSTHFWarning, match="task='optical'"), pytest.raises(InputError):
        deepsthf.evaluate(path, methods=["pixel"])
