"""Reduced precision, skipped pixels and a GPU's single copy change no result that matters."""

import numpy as np
import pytest
import torch
from helpers import AIR, gridded
from release.record import scene

import deepsthf
from deepsthf.nn import precision, runtime
from deepsthf.nn.precision import has_bfloat16
from deepsthf.subpixel.networks import sparse_convolution
from deepsthf.subpixel.networks.deep import LocalNet
from deepsthf.subpixel.networks.features import CHANNELS

NATIVE = has_bfloat16(torch.device("cpu"))


@pytest.mark.skipif(not NATIVE, reason="this processor has no bfloat16")
@pytest.mark.parametrize("threshold", ["10%", "20%", "35%"])
def test_bfloat16_keeps_the_total_and_the_temperature(threshold):
    full, reduced = (
        scene()
        .thf.super_resolve(threshold=threshold, device="cpu", precision=how)
        .thf.bulk_flux(**AIR)
        for how in ("float32", "auto")
    )
    assert (full.network_precision, reduced.network_precision) == ("float32", "bfloat16")
    assert 0 < (reduced.surface_temperature - full.surface_temperature).std() < 0.02
    assert reduced.lead_heat_flux.sum() / full.lead_heat_flux.sum() == pytest.approx(1, abs=0.003)


def test_without_the_hardware_or_a_local_rule_it_is_float32(monkeypatch):
    assert precision.pick_precision("auto", "cpu") == ("bfloat16" if NATIVE else "float32")
    assert scene().chunk().thf.super_resolve(threshold="scene").network_precision == "float32"
    monkeypatch.setattr(precision, "_is_native", lambda device: False)
    assert scene().chunk().thf.super_resolve().network_precision == "float32"
    with pytest.raises(deepsthf.InputError, match="precision"):
        scene().thf.super_resolve(precision="float16")


def test_a_cube_records_each_precision_that_went_into_it(threads, tmp_path):
    options = {"resolution": 25_000, "scheduler": threads, "device": "cpu", **AIR}
    for day, how in enumerate(("float32", "auto")):
        ds = scene()
        ds["time"] = ds.time + np.timedelta64(day, "D")
        ds.drop_attrs(deep=False).to_netcdf(tmp_path / f"{day}.nc")
        cube = deepsthf.daily(tmp_path / f"{day}.nc", tmp_path / "a.zarr", precision=how, **options)
    assert cube.network_precision == ("bfloat16, float32" if NATIVE else "float32")


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_body_is_the_plain_convolutions(seed):
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    model = LocalNet(channels=8, blocks=2, inputs=CHANNELS).eval()
    inputs = rng.normal(size=(CHANNELS, 40, 50)).astype(np.float32)
    inputs[0] = 1
    inputs *= rng.random((40, 50)) > 0.1 * seed
    needed = np.pad(rng.random((28, 38)) < 0.01 + 0.2 * seed, 6)
    with torch.inference_mode():
        plain = model.features(torch.from_numpy(inputs)[None], 0)[0].numpy()
        features, row = sparse_convolution.sparse_features(model, inputs, needed)
    np.testing.assert_allclose(features.numpy()[row[needed]], plain[needed[6:-6, 6:-6]], atol=1e-5)


@pytest.mark.parametrize("has_lead", [False, True])
def test_plain_ice_is_interpolated_and_keeps_each_pixels_mean(has_lead):
    kelvin = np.random.default_rng(0).normal(248, 0.1, (40, 60)).astype("f4")
    kelvin[:, 50] += 15 * has_lead
    deep, cubic = (gridded(kelvin).thf.super_resolve(method) for method in ("deep", "cubic"))
    difference = (deep.surface_temperature - cubic.surface_temperature).values
    within_pixels = difference.reshape(40, 10, 60, 10).std((1, 3))
    assert within_pixels[:, :44].max() < 1e-4
    assert (within_pixels[:, 50].min() > 0.1) == has_lead
    means = deep.surface_temperature.coarsen(y=10, x=10).mean()
    np.testing.assert_allclose(means, kelvin, atol=1e-3)


@pytest.mark.parametrize("threshold", ["20%", "scene"])
def test_a_gpus_tile_comes_back_in_one_copy(monkeypatch, threshold):
    ds = gridded(scene().surface_temperature.values)
    expected = ds.thf.super_resolve(threshold=threshold, precision="float32")
    copies, copy = [], torch.Tensor.cpu
    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: copies.append(1) or copy(tensor))
    for module in (runtime, sparse_convolution):
        monkeypatch.setattr(module, "is_on_host", lambda tensor: False)
    found = ds.thf.super_resolve(threshold=threshold, precision="float32")
    assert len(copies) == 1
    for name in ("surface_temperature", "lead_probability", "lead_temperature"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4, rtol=1e-6)
