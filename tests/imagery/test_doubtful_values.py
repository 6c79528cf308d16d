"""Flags, fills and scales that a file states badly are honoured, or warned of."""

import numpy as np
import pytest
import xarray as xr
from helpers import gridded, ice

import deepsthf
from deepsthf.errors import collect_warnings
from deepsthf.imagery.concentration_values import fraction_of

IS_CORNER = np.indices((40, 40)).max(axis=0) < 10


def opened(ds, folder):
    ds.to_netcdf(folder / "scene.nc")
    with collect_warnings() as said:
        scene = deepsthf.open_scene(folder / "scene.nc").compute()
    return int(scene.surface_temperature.isnull().sum()), " ".join(said)


@pytest.mark.parametrize(
    ("meanings", "gaps", "warning"),
    [
        ("ConfidentClear ConfidentCloudy", 100, ""),
        ("cloudfree cloudfilled", 100, ""),
        ("cloudless overcast", 100, ""),
        ("ok suspect", 0, "calls suspect are kept"),
        ("no_cloud fractional_cloud", 0, "calls fractional_cloud are kept"),
    ],
)
def test_meanings_in_other_words(tmp_path, meanings, gaps, warning):
    attrs = {"flag_values": [0, 1], "flag_meanings": meanings}
    ds = gridded(ice((40, 40))).assign(sky=(("y", "x"), IS_CORNER.astype("i1"), attrs))
    count, said = opened(ds, tmp_path)
    assert (count, warning in said, bool(said)) == (gaps, True, bool(warning))


@pytest.mark.parametrize(("value", "warns"), [(273, True), (255, True), (271.35, False)])
def test_a_block_of_one_value_warns_unless_it_is_sea_water(tmp_path, value, warns):
    kelvin = np.where(IS_CORNER, value, np.random.default_rng(0).normal(248, 0.3, (40, 40)))
    count, said = opened(gridded(kelvin), tmp_path)
    assert (count, "If it is a fill value" in said) == (0, warns)


def test_concentration_on_another_scale_than_its_units_warns(tmp_path):
    share = np.random.default_rng(0).uniform(0, 1, (40, 40)) ** 3
    ds = xr.Dataset({"sic": (("y", "x"), np.rint(250 * share), {"units": "%"})})
    with pytest.warns(deepsthf.DeepSTHFWarning, match="check its units"):
        fraction_of(ds, ["sic"], tmp_path)
    tenths = xr.Dataset({"sic": (("y", "x"), np.rint(10 * share))})
    with pytest.warns(deepsthf.DeepSTHFWarning, match="tenths"):
        np.testing.assert_allclose(fraction_of(tenths, ["sic"], tmp_path), share, atol=0.051)
