import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import gridded, ice
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from skimage.filters import threshold_isodata

from deepsthf.training.skill import Contingency, pooled_curves, threshold_at


def image(values):
    return xr.DataArray(values, dims=("y", "x"))


@given(
    seed=st.integers(0, 99),
    rows=st.integers(1, 25),
    half=st.integers(1, 8),
    gaps=st.floats(0, 0.9),
    along=st.booleans(),
)
def test_median_matches_numpy(seed, rows, half, gaps, along):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((rows, 19)) < gaps, np.nan, rng.normal(250, 6, (rows, 19)))
    window = (2 * half + 1, 1 if along else 2 * half + 1)
    windows = sliding_window_view(
        np.pad(values, [(n // 2, n // 2) for n in window], "symmetric"), window
    )
    with warnings.catch_warnings(action="ignore"):
        expected = values - np.nanmedian(windows, axis=(2, 3))
    found = image(values).thf.anomaly(window[0], window_shape="along_track" if along else "square")
    np.testing.assert_allclose(found, expected, atol=0.006)


@pytest.mark.parametrize(("window", "spread"), [(51, 1), (71, 30), (259, 10)])
def test_median_of_large_windows_and_of_two_far_apart_surfaces(window, spread):
    rng = np.random.default_rng(window)
    values = rng.normal(250, spread, (40, 600)).clip(180, 320) + 20 * (rng.random((40, 600)) < 0.5)
    values[rng.random(values.shape) < 0.2] = np.nan
    found = values - image(values).thf.anomaly(window).values
    padded = np.pad(values, window // 2, "symmetric")
    for row, column in rng.permutation(np.argwhere(np.isfinite(found)))[:60]:
        expected = np.nanmedian(padded[row : row + window, column : column + window])
        assert found[row, column] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("angle", [-70, -20, 30, 60])
def test_a_window_along_a_slanted_track_does_not_see_its_bands(angle):
    rows, columns = np.indices((120, 120))
    bands = 2 * np.sin((columns * np.cos(np.radians(angle)) + rows * np.sin(np.radians(angle))) / 5)
    assert (
        image(250 + bands).thf.anomaly(41, window_shape="along_track", track_angle=angle).std()
        < 0.15
    )
    assert image(250 + bands).thf.anomaly(41).std() > 1


def test_thresholds_match_their_definitions():
    scene = gridded(ice())
    anomaly, table = scene.surface_temperature.thf.anomaly().values, scene.thf.compare_thresholds()
    expected = [1, 2, 3, *(anomaly.mean() + n * anomaly.std() for n in (1, 2, 3))]
    np.testing.assert_allclose(table.lead_threshold[:6], expected, atol=0.01)
    assert (
        np.abs(
            threshold_isodata(anomaly, 4096, return_all=True) - table.lead_threshold.values[6]
        ).min()
        < 0.02
    )
    np.testing.assert_allclose(
        table.lead_fraction, [(anomaly > t).mean() for t in table.lead_threshold.values]
    )
    np.testing.assert_array_equal(
        scene.thf.detect_leads("fixed", threshold=2).lead_mask, anomaly > 2
    )
    np.testing.assert_array_equal(
        scene.thf.detect_leads("std", deviations=2).lead_mask,
        anomaly > table.lead_threshold.values[4],
    )


def test_unbroken_ice_has_no_leads():
    leads = image(np.random.default_rng(0).normal(250, 0.15, (80, 80))).thf.detect_leads()
    assert leads.lead_threshold == 1
    assert not leads.lead_mask.any()


def test_scores_of_a_known_table():
    table = Contingency.of(
        np.repeat([1, 1, 0, 0], [30, 10, 20, 140]), np.repeat([1, 0, 1, 0], [30, 10, 20, 140])
    )
    assert table.hoffman() == pytest.approx(
        {"PC": 0.85, "POD": 0.6, "FAR": 0.25, "CSI": 0.5, "KSS": 0.6 - 10 / 150, "F1": 2 / 3}
    )
    assert table.yin() == pytest.approx(
        {
            "overall_accuracy": 0.85,
            "omission": 0.4,
            "commission_yin": 10 / 150,
            "commission_qu": 0.25,
            "miou": (0.5 + 140 / 170) / 2,
        }
    )


def test_the_roc_threshold_gives_ten_per_cent_false_positives():
    score = np.linspace(0, 1, 10_000)
    steps = (np.rint(255 * scores).astype(int) for scores in (score, 0.5 + score / 2))
    curve = pooled_curves([np.stack([np.bincount(each, minlength=256) for each in steps])])
    assert threshold_at(curve) == pytest.approx(0.9, abs=0.005)
    assert curve.loc[threshold_at(curve), "recall"] == pytest.approx(0.2, abs=0.01)
