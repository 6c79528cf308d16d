"""What earlier releases stored still opens whole. `write_samples.py` says what is in each file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import AIR, TIME, gridded, ice, write_overpass
from products.write_samples import BOX
from seasons import winter_weather

import deepsthf
from deepsthf.nn.weights import read_weights

ARCHIVES = sorted(Path(__file__).parent.glob("version-*.zip"))


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.stem)
def samples(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    shutil.unpack_archive(request.param, folder)
    return folder


@pytest.mark.parametrize("name", ["swath", "grid", "daily", "ice"])
def test_products_open_with_every_variable(samples, name):
    path = samples / f"{name}.zarr"
    stored, opened = xr.open_zarr(path), deepsthf.open_scene(path)
    names = [v for v in stored.data_vars if stored[v].ndim and not v.startswith("native_")]
    assert names
    for variable in names:
        np.testing.assert_allclose(opened[variable], stored[variable], rtol=1e-6)


@pytest.mark.parametrize(("name", "area"), [("swath", "cell"), ("grid", "cell"), ("daily", "seen")])
def test_stored_totals_match_the_pixels(samples, name, area):
    ds = deepsthf.open_scene(samples / f"{name}.zarr")
    watts = float((ds.lead_heat_flux * ds[f"{area}_area"]).sum())
    assert watts > 0
    assert watts == pytest.approx(float(np.sum(ds.total_lead_power)), rel=1e-3)


def test_weights_run_and_conserve_the_measured_temperature(samples):
    coarse = ice((12, 30))
    fine = gridded(coarse).thf.super_resolve(weights=samples / "deep.safetensors")
    means = fine.surface_temperature.coarsen(y=10, x=10).mean()
    np.testing.assert_allclose(means, coarse, atol=1e-3)


def test_training_sets_train(samples, tmp_path):
    start, output = samples / "deep.safetensors", tmp_path / "more.safetensors"
    deepsthf.train(None, output, training_set=samples / "pairs", fine_tune=start, steps=1)
    then, now = (read_weights(path).record["data"] for path in (start, output))
    assert {key: now[key] for key in then} == then


def test_a_cube_is_summarized_and_composited(samples):
    cube = deepsthf.open_scene(samples / "daily.zarr")
    summary, month = cube.thf.summarize(by="day"), cube.thf.composite(by="month")
    np.testing.assert_allclose(summary.lead_power, cube.total_lead_power, rtol=0.01)
    np.testing.assert_allclose(month.lead_fraction[0], cube.lead_fraction[0], rtol=1e-5)


@pytest.fixture
def second_release(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version-2-049207e.zip"), tmp_path / "stored")
    return tmp_path / "stored"


@pytest.mark.parametrize("name", ["coarse", "summary", "composite"])
def test_a_coarse_cube_and_its_sums_open_with_every_variable(second_release, name):
    test_products_open_with_every_variable(second_release, name)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "resolution"), [("daily", 1000), ("coarse", 5000)])
def test_a_cube_of_the_second_release_is_extended(second_release, threads, name, resolution):
    """By the sample's own overpass: an hour before it, and a day after it."""
    path, imagery = second_release / f"{name}.zarr", second_release / "in"
    before = deepsthf.open_scene(path).compute().isel(time=0)
    for hours in (-1, 24):
        write_overpass(imagery, TIME + np.timedelta64(hours, "h"))
    options = {"bbox": BOX, "resolution": resolution, "precision": "float32"}
    after = deepsthf.daily(imagery, path, scheduler=threads, **options, **AIR).compute()
    assert after.clear_looks.max(["y", "x"]).values.tolist() == [2, 1]
    assert set(before) <= set(after)
    for layer in ("lead_heat_flux", "lead_fraction", "seen_area", "total_lead_power"):
        # That release did not read the ground around the box, which moves this small one by 4 %.
        for day in after[layer]:
            assert float(day.sum()) == pytest.approx(float(before[layer].sum()), rel=0.05)
            tolerance = 0.15 * float(before[layer].max())
            np.testing.assert_allclose(day, before[layer], atol=tolerance, err_msg=layer)


@pytest.mark.parametrize(("name", "area"), [("balance", "cell"), ("winter", "seen")])
def test_a_stored_energy_balance_opens_and_matches_its_totals(tmp_path, name, area):
    shutil.unpack_archive(Path(__file__).with_name("version-3.zip"), tmp_path)
    test_products_open_with_every_variable(tmp_path, name)
    ds = deepsthf.open_scene(tmp_path / f"{name}.zarr")
    watts = float((ds.lead_net_heat_flux * ds[f"{area}_area"]).sum())
    assert watts > 0
    assert watts == pytest.approx(float(np.sum(ds.total_lead_net_power)), rel=1e-3)


@pytest.mark.slow
def test_a_stored_cube_fills_as_its_stored_fill_did(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version-3.zip"), tmp_path)
    cube, filled = (deepsthf.open_scene(tmp_path / f"{name}.zarr") for name in ("winter", "filled"))
    again = cube.thf.fill(winter_weather(1, start=np.datetime64("2020-03-31")))
    then, now = (one.thf.summarize().lead_energy.values for one in (filled, again))
    assert then > 0
    assert now == pytest.approx(then, rel=0.02)
