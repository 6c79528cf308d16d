"""Heat and temperature for each width, and classes of the user's own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import AIR, gridded, ice, nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import deepsthf
from deepsthf import InputError

PIXELS, KELVINS = np.array([3, 20, 60]), np.array([260.2, 265.2, 270.2])
AREAS = PIXELS * 100 * 20e3
WEATHER = {"air_temperature": 250.1, "relative_humidity": 1.0, "wind_speed": 5}


@pytest.fixture(scope="module")
def strips():
    """Leads 300 m, 2 km and 6 km wide and 20 km long, each of one temperature."""
    kelvins = np.full((220, 120), 250.0)
    for start, pixels, value in zip((5, 20, 50), PIXELS, KELVINS, strict=True):
        kelvins[10:210, start : start + pixels] = value
    coords = {"y": np.arange(220) * -100.0, "x": np.arange(120) * 100.0}
    fields = {"surface_temperature": kelvins, "lead_mask": kelvins > 255}
    scene = xr.Dataset({name: (("y", "x"), image) for name, image in fields.items()}, coords)
    return scene.thf.bulk_flux(**WEATHER)


@pytest.fixture(scope="module")
def sharpened():
    return gridded(ice((30, 30))).thf.super_resolve().thf.bulk_flux(**AIR)


@pytest.mark.parametrize("lazy", [False, True])
def test_known_leads_have_their_heat_and_temperature(strips, lazy):
    with nothing_computed():
        found = (strips.chunk(x=25, y=120) if lazy else strips).thf.heat_by_width()
    table = found.to_pandas().query("area > 0")
    flux = xr.DataArray(KELVINS).thf.bulk_flux(**WEATHER).turbulent_heat_flux.values
    assert table.index.tolist() == [300, 2000, 6000]
    expected = {"length": 20e3, "area": AREAS, "power": flux * AREAS, "cut_share": 0}
    expected |= {"surface_temperature": KELVINS, "air_temperature": 250.1, "wind_speed": 5}
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-6, err_msg=name)
    areas = found.temperatures()
    assert areas.idxmax().drop("all leads").tolist() == [260.25, 265.25, 270.25, 250.25]
    assert areas.max().tolist() == pytest.approx([*AREAS, AREAS[2], AREAS.sum()])


def test_the_figure_has_the_heat_for_each_km_of_width(strips):
    found, ax = strips.thf.heat_by_width(), Figure().subplots()
    assert found.plot(ax=ax, label="bulk") is ax.figure
    width, gigawatts = ax.lines[0].get_data()
    assert (width[2], gigawatts[2]) == pytest.approx((0.3, found.to_pandas().power[300] / 1e8))


def test_a_sharpened_scene_sums_to_its_budget(sharpened):
    found, budget = sharpened.thf.heat_by_width(), sharpened.thf.budget().to_pandas()
    rows = ["unresolved", "total"], ["length", "area", "power"]
    pd.testing.assert_frame_equal(found.binned().loc[rows], budget.loc[rows], rtol=1e-5)
    np.testing.assert_allclose(found.temperatures().sum()[:4], budget["area"][:4], rtol=1e-5)
    weight = sharpened.lead_probability * sharpened.cell_area
    mean = float(sharpened.lead_temperature.weighted(weight).mean())
    assert found.binned()["surface_temperature"]["total"] == pytest.approx(mean, abs=0.01)
    assert "too narrow to map" in found.plot().get_suptitle()


def test_no_lead_is_zero_and_nothing_seen_is_not(strips):
    bare = strips[["lead_heat_flux", "lead_mask"]].drop_attrs()
    for factor, total in ((0, 0), (np.nan, np.nan)):
        found = (bare * factor).thf.heat_by_width()
        np.testing.assert_equal(found.binned()["power"]["total"], total)
        assert found.to_pandas().empty
    assert found.plot().axes[0].texts[0].get_text() == "No lead has a measured width"


@settings(max_examples=10)
@given(limits=st.sets(st.integers(1, 70), min_size=1, max_size=5), lazy=st.booleans())
def test_each_lead_is_in_the_class_of_its_width(strips, limits, lazy):
    limits = sorted(limits)
    scene = strips.chunk(x=70) if lazy else strips
    areas = scene.thf.budget(classes=[100 * limit for limit in limits])["area"]
    expected = np.bincount(np.searchsorted(limits, PIXELS), AREAS, len(limits) + 1)
    np.testing.assert_allclose(areas, [*expected, AREAS.sum()])


def test_estimated_classes_can_be_joined_but_not_moved(sharpened):
    usual = sharpened.thf.budget(widths="estimated")["power"]
    joined = sharpened.thf.budget(widths="estimated", classes="5km")["power"]
    assert joined.index.tolist() == ["up to 5 km", "over 5 km", "total"]
    assert joined["up to 5 km"] == pytest.approx(usual["up to 1 km"] + usual["1-5 km"])
    with pytest.raises(InputError, match="only the classes that end at 1 and 5 km"):
        sharpened.thf.budget(widths="estimated", classes=["2km"])
    with pytest.raises(InputError, match="not each width"):
        sharpened.thf.heat_by_width(widths="estimated")


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ([1, 5], "narrower than a pixel, which is 100 m"),
        (["2km", "500m"], "from narrow to wide"),
        ([], "from narrow to wide"),
        (["3K"], "units do not fit"),
    ],
)
def test_unfit_classes_are_refused(strips, classes, message):
    for method in (strips.thf.budget, strips.thf.heat_by_width):
        with pytest.raises(InputError, match=message):
            method(classes=classes)


def test_the_command_writes_tables_and_figures(strips, tmp_path, cli, refused):
    wider = strips[["surface_temperature"]].reindex(x=100.0 * np.arange(300), fill_value=250)
    wider.to_netcdf(tmp_path / "a.nc")
    product = deepsthf.run(tmp_path / "a.nc", tmp_path / "a.zarr", threshold="2K", **AIR)
    command = "widths", tmp_path / "a.zarr", "--classes", "2.5km", "-o", tmp_path / "out"
    status, printed, said = cli(*command)
    assert (status, "up to 2.5 km" in printed) == (0, True), said
    table = pd.read_csv(tmp_path / "out" / "heat.csv")
    assert table["power (W)"].sum() == pytest.approx(product.total_lead_power, rel=1e-4)
    assert table.query("`area (m2)` > 0")["width (m)"].tolist() == [300, 2000, 6000]
    assert len(list((tmp_path / "out").iterdir())) == 7
    assert "--overwrite" in refused(*command)
    assert cli(*command, "--overwrite", "--title", "Strips")[0] == 0
