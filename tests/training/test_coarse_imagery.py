"""Training and scoring on imagery of 1 km alone, by averaging it down."""

import numpy as np
import pytest
from helpers import AIR, gridded, ice, write_overpass

import deepsthf
from deepsthf.core.progress import silent
from deepsthf.nn.weights import read_weights
from deepsthf.simulation.orbit import Orbit
from deepsthf.training.prepare import training_set_in
from deepsthf.training.references import references
from deepsthf.training.variants import RealIce, variant, varied_pairs

pytestmark = pytest.mark.filterwarnings("ignore:.*has no cloud mask")


def test_an_image_scores_as_the_same_picture_at_100_m_would(tmp_path):
    values = ice((150, 200))
    for name, cell in (("coarse", 1000.0), ("fine", 100.0)):
        gridded(values, cell).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.warns(deepsthf.DeepSTHFWarning, match="coarse has no cloud mask"):
        coarse = deepsthf.evaluate(tmp_path / "coarse.nc", methods="deep", **AIR)
    fine = deepsthf.evaluate(tmp_path / "fine.nc", methods="deep", **AIR)
    errors = [report["by scene"].total_error.item() for report in (coarse, fine)]
    assert errors[0] == pytest.approx(errors[1], abs=0.01)
    assert "does not show what lies" in " ".join(str(coarse).split())
    assert "does not show" not in str(fine)


def test_assumed_weather_is_stated_and_half_a_weather_is_refused(tmp_path):
    gridded(ice((60, 70))).to_netcdf(tmp_path / "a.nc")
    text = str(deepsthf.evaluate(tmp_path / "a.nc", methods="cubic"))
    assert "a wind of 6 m/s" in " ".join(text.split())
    with pytest.raises(deepsthf.InputError, match="incomplete"):
        deepsthf.evaluate(tmp_path / "a.nc", methods="cubic", wind_speed=3)


def test_of_a_swath_only_the_clear_middle_is_used(tmp_path):
    orbit = Orbit(scans=6)
    cloud = np.zeros(orbit.shape, bool)
    cloud[:30, 600:700] = True
    write_overpass(tmp_path, orbit=orbit, cloud=cloud, surface=ice(orbit.shape) - 20 * cloud)
    (found,) = references(tmp_path)
    # 30 degrees of zenith are 26.8 degrees of scan, and a MODIS pixel takes 0.0813 of one.
    assert found.temperature.shape[1] == pytest.approx(2 * 26.8 / 0.0813, abs=15)
    assert np.isnan(found.temperature).sum() >= cloud.sum()
    assert np.nanmin(found.temperature) > 245


def test_open_ocean_and_melting_ice_are_left_out(tmp_path):
    values = ice((100, 200))
    values[:, 130:] = 272.5
    gridded(values).to_netcdf(tmp_path / "edge.nc")
    (found,) = references(tmp_path / "edge.nc", land_mask=False)
    assert np.isnan(found.temperature[:, 131:]).all()
    assert np.isfinite(found.temperature[:, :129]).all()
    gridded(np.full((40, 40), 272.5, "f4")).to_netcdf(tmp_path / "summer.nc")
    with pytest.raises(deepsthf.InputError, match="frozen sea"), pytest.warns(match="left out"):
        list(references(tmp_path / "summer.nc"))


@pytest.mark.parametrize("seed", range(3))
def test_a_variant_keeps_gaps_as_gaps_and_stays_below_open_water(seed):
    values = ice((300, 400), seed)
    values[100:200, 100:250] = np.nan
    found = variant(RealIce.of("a", values), np.random.default_rng(seed))
    assert np.isnan(found).any()
    assert 225 < np.nanmin(found) < np.nanmax(found) <= 271.36


@pytest.mark.slow
def test_what_is_held_out_is_never_learnt_from():
    images = [RealIce.of(name, ice((100, 100))) for name in "abc"]
    pairs = list(varied_pairs(images, 3, 0, silent))
    learnt, held = (
        {pair.name for pair in pairs if pair.held_out is role} for role in (False, True)
    )
    assert (len(learnt), len(held), learnt | held) == (2, 1, set("abc"))
    rest, part = RealIce.of("a", ice((100, 1000))).cut_in_two(from_left=True)
    assert rest.warmth.shape[1] + part.warmth.shape[1] == 1000
    assert part.warmth.shape[1] == pytest.approx(200, abs=20)


@pytest.mark.slow
def test_imagery_alone_trains_weights_that_name_it(cli, tmp_path):
    values = ice((220, 260))
    values[:40, :60] = np.nan
    gridded(values).to_netcdf(tmp_path / "day.nc")
    output = tmp_path / "mine.safetensors"
    start = "--fine-tune", "second-release", "--scenes", 1
    assert cli("train", tmp_path / "day.nc", *start, "--steps", 4, "-o", output)[0] == 0
    weights = read_weights(output)
    assert (weights.record["data"]["images"], weights.record["data"]["simulated"]) == (["day"], 1)
    assert weights.config["inputs"] == 20
    with pytest.warns(deepsthf.DeepSTHFWarning, match="flatter"):
        deepsthf.evaluate(tmp_path / "day.nc", methods="deep", weights=output)


def test_scattered_gaps_and_a_rule_by_thickness_are_told_of(tmp_path):
    values = ice((100, 100))
    values[np.random.default_rng(0).random(values.shape) < 0.02] = np.nan
    gridded(values).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(deepsthf.DeepSTHFWarning, match="of the clear pixels of a are used"):
        list(references(tmp_path / "a.nc"))
    with pytest.raises(deepsthf.InputError, match="Pass a share"):
        deepsthf.evaluate(tmp_path / "a.nc", threshold="20cm")


def test_a_training_set_is_not_reused_once_its_images_have_changed(tmp_path):
    days, kept = tmp_path / "days", tmp_path / "pairs"
    days.mkdir()
    gridded(ice((20, 20))).to_netcdf(days / "a.nc")
    for _ in range(2):
        training_set_in(kept, iter(()), {"source": "days"}, [days], reuse=False)
    gridded(ice((20, 20))).to_netcdf(days / "b.nc")
    with pytest.raises(deepsthf.InputError, match="have changed"):
        training_set_in(kept, iter(()), {"source": "days"}, [days], reuse=False)
