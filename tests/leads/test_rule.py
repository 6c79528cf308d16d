"""The local rule: T − background > max(share × (271.35 K − background), 1 K), within 51 km."""

import numpy as np
import pytest
import xarray as xr
from helpers import AIR, gridded, ice
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import deepsthf
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.leads.rule import Rule
from deepsthf.temperature.background import background


def plain(values, dy, dx):
    coords = {"y": -dy * np.arange(values.shape[0]), "x": dx * np.arange(values.shape[1])}
    return xr.Dataset({"surface_temperature": (("y", "x"), values)}, coords)


def rough(shape, seed=0):
    rng = np.random.default_rng(seed)
    level = np.linspace(240, 269, shape[1])
    return (level + rng.exponential(1.5, shape)).astype(np.float32)


@pytest.mark.parametrize(
    ("dy", "dx", "window"), [(1000, 1000, (51, 51)), (2000, 2000, (25, 25)), (1600, 2800, (31, 19))]
)
@pytest.mark.parametrize(("threshold", "share"), [(None, 0.2), ("35 %", 0.35)])
def test_the_rule_is_its_definition_in_a_window_of_kilometres(dy, dx, window, threshold, share):
    values = rough((36, 60))
    level = ndimage.median_filter(values, window, mode="reflect")
    margin = values - level - np.maximum(share * (271.35 - level), 1)
    clear = np.abs(margin) > 0.02  # the median is kept to 0.005 K
    scene = plain(values, float(dy), float(dx))
    found = scene.thf.detect_leads("contrast", threshold=threshold)
    np.testing.assert_array_equal(found.lead_mask.values[clear], margin[clear] > 0)
    assert found.lead_rule == f"{100 * share:g}%"
    fine = scene.thf.super_resolve("pixel", threshold=found.lead_rule)
    np.testing.assert_array_equal(fine.lead_mask[::10, ::10], found.lead_mask)
    np.testing.assert_allclose(
        scene.thf.detect_leads().temperature_anomaly, values - level, atol=0.006
    )


@pytest.mark.parametrize("pixel", [100.0, 375.0, 600.0, 750.0, 2000.0])
@pytest.mark.parametrize("method", ["contrast", "iterative"])
def test_a_lead_becomes_its_own_background_at_half_the_window(pixel, method):
    x = np.abs(np.arange(-60e3, 60e3, pixel))
    for width, is_found in ((22e3, True), (29e3, False)):
        values = np.tile(np.where(x < width / 2, 265.0, 245.0), (12, 1))
        found = plain(values, pixel, pixel).thf.detect_leads(method)
        assert found.lead_mask.values[6, x.argmin()] == is_found


@given(seed=st.integers(0, 99))
def test_each_pixel_of_a_swath_has_the_window_of_its_own_size(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((24, 50)) < 0.2, np.nan, rough((24, 50), seed))
    width = np.tile(3000 + 12 * (np.arange(50.0) - 25) ** 2, (24, 1))
    found = background(values, PixelSizes(width, width, np.array(5000.0), (5000.0, 3000.0)))
    padded = np.pad(values, 10, "symmetric")
    for row, column in rng.permutation(np.argwhere(np.isfinite(values)))[:20]:
        half = int(25_500 / width[row, column])
        square = padded[row + 5 : row + 16, column + 10 - half : column + 11 + half]
        assert found[row, column] == pytest.approx(np.nanmedian(square), abs=0.006)


@pytest.mark.parametrize(
    ("given_as", "name"),
    [(2.0, "2K"), (2, "2K"), ("2", "2K"), (" 2.5 k", "2.5K"), ("20%", "20%"), ("Scene", "scene")],
)
def test_spellings(given_as, name):
    assert str(Rule.parse(given_as)) == name


@pytest.mark.parametrize("bad", ["0%", "120%", -1, "warm", "2kg", np.nan, True, "1,5K"])
def test_nonsense_is_refused(bad):
    with pytest.raises(deepsthf.InputError, match="'20%'"):
        gridded(ice((9, 9))).thf.super_resolve(threshold=bad)


@pytest.mark.parametrize(
    ("threshold", "words"), [(0.2, "taken as kelvins"), ("80%", "10 to 70"), ("19K", "10 to 70")]
)
def test_a_doubtful_threshold_draws_a_warning(threshold, words):
    with pytest.warns(deepsthf.DeepSTHFWarning) as caught:
        gridded(ice((9, 9))).thf.super_resolve(threshold=threshold)
    assert any(words in str(warning.message) for warning in caught)


def test_products_record_the_rule(cli, tmp_path):
    gridded(ice((12, 30))).to_netcdf(tmp_path / "a.nc")
    for options, rule in (({}, "20%"), ({"method": "cubic"}, "scene"), ({"threshold": 3}, "3K")):
        product = deepsthf.run(
            tmp_path / "a.nc", tmp_path / "a.zarr", overwrite=True, **options, **AIR
        )
        assert product.lead_rule == rule
    assert product.lead_threshold == 3
    assert "3K" in cli("info", tmp_path / "a.zarr")[1]
