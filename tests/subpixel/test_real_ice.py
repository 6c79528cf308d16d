"""The default network on real thermal images, on leads of every age, and the error it states."""

import numpy as np
import pytest
from flux.test_thickness_rule import temperature, weather
from helpers import gridded, ice
from scipy import ndimage

import deepsthf
from deepsthf.core.images import block_mean
from deepsthf.nn.weights import shipped


def meandering(seed, count=140, thickest=0.42, side=1200):
    """Thickness (m) at 100 m: thick ice, and leads that are drawn without the simulator."""
    rng, thickness = np.random.default_rng(seed), np.full((side, side), 2.0)
    for lead in np.sort(rng.uniform(0.005, thickest, count))[::-1]:
        length, width = rng.integers(100, 600), min(1.2 / rng.random() ** 0.83, 45)
        heading = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.035, length).cumsum()
        path = np.array([np.sin(heading), np.cos(heading)]).cumsum(1)
        path = (path - path.min(1, keepdims=True) + 25).astype(int)
        off_path = np.ones(path.max(1) + 25, bool)
        off_path[tuple(path)] = False
        cells = np.argwhere(ndimage.distance_transform_edt(off_path) < width / 2)
        thickness[tuple(((cells + rng.integers(side, size=2)) % side).T)] = lead
    return thickness


def area_error(thickness, wind, weights=None):
    """The relative error of the area of ice up to 20 cm, from 1 km means with 0.1 K of noise."""
    means = block_mean(temperature(thickness, wind))
    means += np.random.default_rng(0).normal(0, 0.1, means.shape)
    scene = gridded(means).thf.with_weather(**weather(wind))
    fine = scene.thf.super_resolve(threshold="20cm", scheme="coare36", weights=weights)
    return float(fine.lead_probability.mean()) / (thickness <= 0.2).mean() - 1


@pytest.mark.slow
@pytest.mark.parametrize("wind", [2.0, 10.0])
def test_narrow_young_leads_keep_their_area_in_a_calm_and_in_a_gale(wind):
    assert abs(area_error(meandering(0), wind)) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("threshold", ["20%", "40%"])
def test_the_airborne_strip_is_nearer_than_by_the_released_weights(data, threshold):
    strip = data / "thermal" / "airborne_fram_20220404.nc"
    now, then = (
        deepsthf.evaluate(strip, methods="deep", threshold=threshold, weights=weights)["by scene"]
        for weights in (None, "second-release")
    )
    assert abs(now.total_error.item()) < then.total_error.item() - 0.05


def test_the_stated_error_grows_with_the_threshold_as_the_validation_did():
    scene = gridded(ice((9, 9)))
    sources = shipped("deep-local").validation["sources"]
    stated = {
        share: scene.thf.super_resolve(threshold=f"{share:.0%}").lead_sharpening_error.mean()
        for share in (0.2, 0.4, 0.55)
    }
    assert stated[0.2] < stated[0.4] < stated[0.55]
    real = dict(zip(*map(sources["real"]["by_share"].get, ("share", "rms")), strict=True))
    assert all(error >= 0.99 * real[share] for share, error in stated.items())


def test_each_network_warns_of_the_thresholds_that_it_did_not_learn():
    scene = gridded(ice((9, 9)))
    scene.thf.super_resolve(threshold="60%")
    with pytest.warns(deepsthf.DeepSTHFWarning, match="made for 10 to 35 %"):
        scene.thf.super_resolve(threshold="60%", weights="second-release")
    with pytest.warns(deepsthf.DeepSTHFWarning, match="made for 10 to 70 %"):
        scene.thf.super_resolve(threshold="80%")
