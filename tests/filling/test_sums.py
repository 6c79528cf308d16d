"""A filled cube's sums and errors, and what users do to one with xarray and with files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import polar_cube
from seasons import CELL, winter_cube, winter_weather

import deepsthf
from deepsthf import DeepSTHFWarning, InputError

FUSION = 917 * 334e3
DAYS = [0, 1, 2, 5, 6, 7]
START = np.datetime64("2020-01-28")


def fill(cube, weather=None, **options):
    weather = winter_weather(8, start=START) if weather is None else weather
    return cube.thf.fill(weather, **options).compute(scheduler="synchronous")


@pytest.fixture(scope="module")
def cube():
    rng, size = np.random.default_rng(0), (len(DAYS), 4, 6)
    leads = rng.uniform(0.01, 0.05, size) * rng.uniform(0.5, 2, (len(DAYS), 1, 1))
    return winter_cube(DAYS, leads, rng.random(size), polynyas=0.004, start=START)


@pytest.fixture(scope="module")
def filled(cube):
    return fill(cube)


@pytest.fixture(scope="module")
def whole(filled):
    return filled.thf.summarize(by="all").isel(time=0)


def test_the_sums_are_flux_times_area_times_time(filled, whole):
    def joules(name):
        return float(filled[name].sum()) * CELL**2 * 86_400

    assert whole.lead_energy == pytest.approx(joules("lead_net_heat_flux"), rel=1e-3)
    assert whole.polynya_energy == pytest.approx(joules("polynya_net_heat_flux"), rel=1e-3)
    assert whole.lead_ice_production == pytest.approx(whole.lead_energy.item() / FUSION, rel=1e-4)
    share = joules("lead_net_heat_flux") / joules("surface_net_heat_flux")
    assert whole.lead_energy_share == pytest.approx(share, rel=1e-4)
    assert (whole.lead_energy.units, whole.lead_ice_production.units) == ("J", "m3")
    assert whole.coverage == pytest.approx(1, abs=1e-4)
    assert (whole.days, whole.days_seen) == (8, 6)


def test_months_regions_and_maps_add_up_to_the_whole(filled, whole):
    halves = {"west": filled.filled_area[0].where(filled.x < filled.x[2]) > 0}
    halves["east"] = ~halves["west"]
    with pytest.warns(DeepSTHFWarning, match="spans 4 of the (31|29) days"):
        parts = filled.thf.summarize(region=halves, by="month")
    assert parts.lead_energy.sum() == pytest.approx(whole.lead_energy.item(), rel=1e-6)
    assert parts.days_in_period[0].values.tolist() == [31, 29]
    maps = filled.thf.composite(by="month")
    for name in ("lead_energy", "lead_ice_production"):
        assert maps[name].sum() == pytest.approx(whole[name].item(), rel=1e-4)
    one = filled.thf.summarize(
        region=(filled.x == filled.x[1]) & (filled.y == filled.y[2]), by="month"
    )
    for name in ("lead_energy_uncertainty", "lead_ice_production_uncertainty", "seen_fraction"):
        np.testing.assert_allclose(maps[name][:, 2, 1], one[name], rtol=1e-3)
    assert (maps.filled_days == 4).all()


def test_the_uncertainty_joins_gaps_and_sharpening_and_lists_the_rest(cube, whole):
    # A day has a scene's whole error. Of eight like days, 0.6 of it lasts, and 0.8 passes in three.
    days = fill(cube).thf.summarize(by="day")
    np.testing.assert_allclose(days.lead_energy_sharpening_error, 0.1 * days.lead_energy, rtol=1e-3)
    share = np.hypot(0.6, 0.8 * np.sqrt(3 / 8))
    assert whole.lead_energy_sharpening_error == pytest.approx(
        0.1 * share * whole.lead_energy.item(), rel=0.05
    )
    joined = np.hypot(whole.lead_energy_gap_error, whole.lead_energy_sharpening_error)
    assert whole.lead_energy_uncertainty == pytest.approx(joined.item())
    # The turbulent flux is nearly proportional to the contrast, which is some 15 to 25 K here.
    assert 2 / 25 < whole.lead_energy_air_error / whole.lead_turbulent_energy < 2 / 10
    assert 0.05 < whole.lead_energy_scheme_spread / whole.lead_energy < 0.5
    unknown = cube.assign(lead_fraction_sharpening_error=cube.lead_fraction * np.nan)
    with pytest.warns(DeepSTHFWarning, match="records no error of its sharpening"):
        summary = fill(unknown).thf.summarize(by="all")
    assert summary.lead_energy_uncertainty.isnull().all()
    assert summary.lead_energy_gap_error == pytest.approx(whole.lead_energy_gap_error.item())


def test_the_gap_error_grows_with_changeable_ice_with_gaps_and_with_storms_in_them():
    def error(days, leads=0.03, gale=False):
        weather = winter_weather(8, swing=0, start=START)
        weather["wind_speed"][72:120] += 9 * gale
        summary = fill(winter_cube(days, leads, start=START), weather).thf.summarize(by="all")
        return (summary.lead_energy_gap_error / summary.lead_energy).item()

    usual, changeable = error(DAYS), np.reshape([0.01, 0.06] * 3, (-1, 1, 1))
    assert 1.5 * error(range(8)) < usual < error(DAYS, changeable) / 2
    assert error(DAYS, gale=True) > 2 * usual


def test_what_is_missing_is_never_zero_and_is_told(filled):
    sparse = fill(winter_cube([0, 7], start=START), max_gap=2)
    days = sparse.thf.summarize()
    assert days.lead_energy.isnull().values.tolist() == [False] * 3 + [True] * 2 + [False] * 3
    for data in (sparse, filled.drop_isel(time=[3, 4]), filled.where(filled.y < filled.y[0])):
        with pytest.warns(DeepSTHFWarning, match="25% of the sea and days"):
            summary = data.thf.summarize(by="all")
        assert summary.missing_fraction == pytest.approx(0.25, abs=1e-3)
    assert "25% of the region's sea and days has no value" in summary.thf.methods()


def test_open_ocean_is_neither_summed_nor_missing():
    summary = fill(winter_cube([0, 1], pack=np.arange(6) > 1, start=START)).thf.summarize(by="all")
    found = [
        summary[name].item() for name in ("coverage", "outside_pack_fraction", "missing_fraction")
    ]
    assert found == pytest.approx([2 / 3, 1 / 3, 0], abs=1e-3)
    with pytest.warns(DeepSTHFWarning, match="open ocean counts as polynya"):
        fill(winter_cube([0], polynyas=0.9 * (np.arange(6) < 2), start=START)).thf.summarize()


def test_a_crop_gives_the_sums_of_that_region(filled):
    cropped = filled.isel(x=slice(2, 5), time=slice(4, None)).thf.summarize(by="all")
    region = (filled.x >= filled.x[2]) & (filled.x < filled.x[5]) & filled.y.notnull()
    february = filled.thf.summarize(region=region, by="month").isel(time=1)
    assert cropped.lead_energy == pytest.approx(february.lead_energy.item(), rel=1e-6)


def test_changes_that_would_spoil_the_sums_are_refused(filled):
    unfit = {
        "averaged": filled.resample(time="2D").mean(),
        "resampled": filled.coarsen(x=2, y=2).mean(),
        "lacks mean_square_wind": filled.drop_vars("mean_square_wind"),
        "needs a filled cube": filled[["lead_net_heat_flux"]],
    }
    for reason, data in unfit.items():
        for method in (data.thf.summarize, data.thf.composite):
            with pytest.raises(InputError, match=reason):
                method()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["filled.nc", "filled.zarr"])
def test_an_export_reopens_and_gives_the_same_sums(filled, whole, tmp_path, name):
    deepsthf.export(filled, tmp_path / name)
    for again in (deepsthf.open_scene(tmp_path / name), xr.open_dataset(tmp_path / name)):
        summary = again.thf.summarize(by="all").isel(time=0).compute()
        for key in ("lead_energy", "lead_energy_uncertainty", "coverage"):
            assert summary[key] == pytest.approx(whole[key].item(), rel=1e-5)
        assert "were filled" in summary.thf.methods()
    deepsthf.export(filled, tmp_path / f"one-{name}", variables=["lead_net_heat_flux"])
    assert "seen_fraction" in xr.open_dataset(tmp_path / f"one-{name}")


@pytest.mark.slow
def test_another_grid_keeps_the_heat(filled, whole):
    summary = filled.thf.to_grid(resolution=50e3).thf.summarize(by="all")
    assert summary.lead_energy == pytest.approx(whole.lead_energy.item(), rel=1e-3)
    with pytest.warns(DeepSTHFWarning, match="sums, such as lead_energy"):
        assert "lead_energy" not in filled.thf.composite(by="all").thf.to_grid(resolution=50e3)


@pytest.mark.slow
def test_a_filled_cube_and_its_maps_pass_the_cf_checker(filled, tmp_path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    for name, data in {"days": filled, "maps": filled.thf.composite()}.items():
        deepsthf.export(data, path := tmp_path / f"{name}.nc")
        report = path.with_suffix(".txt")
        found = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report)
        )
        assert found == (True, False), report.read_text()


@pytest.mark.slow
def test_a_client_gives_what_threads_give(cube, whole, threads):
    from distributed import Client

    lazy = cube.thf.fill(winter_weather(8, start=START)).thf.summarize(by="all")
    with Client(threads):
        assert lazy.compute().lead_energy == pytest.approx(whole.lead_energy.item())


@pytest.mark.slow
def test_the_commands_fill_first(cube, whole, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    deepsthf.export(cube, "cube.zarr")
    winter_weather(8, start=START).to_netcdf("weather.nc")
    fill_it = "cube.zarr", "--fill", "weather.nc"
    status, text, _ = cli("summarize", *fill_it, "--by", "all", "-o", "sums.csv")
    assert status == 0
    assert "From 28 January 2020 to 4 February 2020" in text
    assert pd.read_csv("sums.csv")["lead_energy (J)"][0] == pytest.approx(
        whole.lead_energy.item(), rel=1e-5
    )
    assert cli("export", *fill_it, "--max-gap", "0", "-o", "filled.nc")[0] == 0
    assert cli("summarize", "filled.nc", "--by", "all", "-o", "sums.csv", "--overwrite")[0] == 0
    assert pd.read_csv("sums.csv")["coverage (1)"][0] == pytest.approx(6 / 8, abs=1e-3)
    assert cli("composite", *fill_it, "--by", "all", "-o", "maps.nc")[0] == 0
    assert xr.load_dataset("maps.nc").lead_energy.sum() == pytest.approx(
        whole.lead_energy.item(), rel=1e-4
    )
    assert "no effect" in cli("summarize", "cube.zarr", "--max-gap", "3", "-o", "seen.csv")[2]


def test_the_picture_has_a_band_and_marks_the_days_that_were_seen(filled):
    days = filled.thf.summarize()
    above, below = days.thf.plot().axes
    (band,), (_, seen, mostly_filled) = above.collections, above.lines
    top = (days.lead_energy + days.lead_energy_uncertainty).max() / 1e15
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top.item())
    assert (
        len(seen.get_xdata())
        == 8 - len(mostly_filled.get_xdata())
        == (days.seen_fraction >= 0.5).sum()
    )
    assert [bars.get_label() for bars in below.containers] == ["seen", "filled", "no value"]


def test_an_unfilled_summary_sets_its_means_beside_the_coverage_of_the_same_days():
    cube = polar_cube(["2020-03-01", "2020-03-10"], [0.5, 0.5], [10.0, 10.0])
    month = cube.assign_attrs(land_mask="on").thf.summarize(by="month")
    assert list(month)[:2] == ["lead_power", "coverage_when_seen"]
    scaled = month.lead_power / month.coverage_when_seen
    assert scaled == pytest.approx(10 * month.sea_area.item(), rel=1e-4)
    assert month.thf.plot().axes[0].lines[0].get_ydata() == pytest.approx([10])
