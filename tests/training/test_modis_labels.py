"""The AMSR2 network from files to weights (Chi et al. 2019), and its shipped weights."""

import shutil
from functools import partial

import layouts
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import deepsthf
from deepsthf import DeepSTHFWarning, InputError
from deepsthf.nn.weights import read_weights, shipped
from deepsthf.simulation.emission import pond, under_moist_sky, wetted
from deepsthf.training.matchups import read_tables
from deepsthf.training.recipes.retrieval import folds
from deepsthf.variables import CHANNELS

RELEASED = "62bdc6dc2a8fb6b1"  # the start of its SHA-256


@pytest.fixture(scope="module")
def edge(tmp_path_factory):
    return deepsthf.simulate("amsr2", tmp_path_factory.mktemp("edge"), days=1)


def footprints(shares, **coords):
    channels = layouts.channels(np.array(shares))
    return xr.Dataset({name: ("n", values) for name, values in channels.items()}, coords)


@pytest.mark.slow
def test_simulated_files_teach_the_true_concentration(edge, tmp_path):
    options = {"network": "mlp", "steps": 150, "layer_sizes": [32]}
    files = deepsthf.train(list(edge), tmp_path / "ice.safetensors", **options)
    assert [path.stem for path in files] == ["ice-ascending", "ice-descending"]
    assert read_weights(files[0]).record["data"]["labelled_by"] == ["simulated gll"]
    truth = xr.load_dataset(edge[0].parent / "truth.nc").sea_ice_area_fraction[0]
    scene = deepsthf.open_scene(edge[0]).sel(x=truth.x, y=truth.y).compute()
    found = scene.thf.concentration(weights=files)
    assert found.simulated == "yes"
    assert float(truth.std()) > 0.25
    assert float(((found.sea_ice_area_fraction - truth) ** 2).mean()) ** 0.5 < 0.05


def test_days_and_frequencies_that_are_missing_are_named(edge, tmp_path):
    (tile,), files = edge[1].iterdir(), sorted(edge[0].glob("*PNMA*"))
    other_day = shutil.copy(files[0], tmp_path / files[0].name.replace("0331", "0330"))
    with (
        pytest.warns(DeepSTHFWarning, match="no (AMSR2 file.*03-31|MOD09GA tile.*03-30)") as told,
        pytest.raises(InputError, match="No match-ups"),
    ):
        read_tables([tile, other_day])
    assert len(told) == 2
    with pytest.raises(InputError, match="2020-03-31 lack tb06h, tb06v"):
        read_tables([tile, *files[1:]])


def test_the_papers_network_has_the_channels_alone_and_keeps_its_dropout(tmp_path):
    shares = np.tile([0.0, 1.0], 10)
    rows = footprints(shares).to_dataframe().assign(time="2017-01-15", sea_ice_area_fraction=shares)
    rows.to_csv(tmp_path / "a.csv")
    train = partial(deepsthf.train, tmp_path / "a.csv", steps=2, overwrite=True)
    (path,) = train(tmp_path / "a.safetensors", network="paper-mlp")
    weights = read_weights(path)
    assert weights.config == {"sizes": [128] * 5}
    assert (weights.record["settle"], weights.record["data"]["mixtures"]) == (0, False)
    (tuned,) = train(tmp_path / "b.safetensors", network="mlp", fine_tune="second-release")
    assert read_weights(tuned).config == {"sizes": [96] * 5}
    with pytest.raises(InputError, match="more inputs than the paper's"):
        train(path, network="paper-mlp", fine_tune="shipped")


@pytest.mark.parametrize("release", ["first-release", "second-release"])
def test_the_released_network_stays_and_only_it_warns_of_the_south(release, recwarn):
    assert shipped("mlp", release).sha256.startswith(RELEASED)
    south = footprints([0, 0.5, 1]).assign_attrs(hemisphere="south")
    found = south.thf.concentration().sea_ice_area_fraction
    assert not recwarn.list
    with pytest.warns(DeepSTHFWarning, match="from the north alone"):
        then = south.thf.concentration(weights=release).sea_ice_area_fraction
    np.testing.assert_allclose([found, then], [[0, 0.5, 1]] * 2, atol=0.05)


def test_a_month_is_held_out_alone_and_in_both_hemispheres():
    times = pd.to_datetime(
        [f"{year}-{month}-15" for year in (2016, 2017) for month in range(1, 13)]
    )
    table = pd.DataFrame({"time": times, "sea_ice_area_fraction": np.arange(24) % 2})
    assert [times[rows].month.tolist() for rows in folds(table)] == [[m, m] for m in range(1, 13)]


def test_melt_and_moisture_obey_the_physics():
    rng, is_vertical = np.random.default_rng(0), np.char.endswith(CHANNELS, "v")
    # At 45 degrees, Fresnel's reflectivities have V = H squared. At 55, V is smaller still.
    horizontal, vertical = (1 - pond()[side] / 273.15 for side in (~is_vertical, is_vertical))
    assert (vertical < horizontal**2).all()
    assert (np.diff(horizontal) < 0).all()
    ice = np.tile(layouts.ICE, (500, 1))
    for kelvin in (wetted(rng, ice), under_moist_sky(rng, ice)):
        assert kelvin.max() < 275
        assert (kelvin[:, is_vertical] > kelvin[:, ~is_vertical]).all()
        assert kelvin[:, -1].mean() > ice[0, -1] + 10  # both hide the scattering at 89 GHz
