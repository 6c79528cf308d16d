"""A result knows what it came from: it is redone, dropped or warned of when an input changes."""

import csv
import json
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import AIR, AIR_FLAGS, TIME, gridded, ice, nothing_computed, write_weather

import deepsthf
from deepsthf import DeepSTHFWarning, InputError

WARM = {"air_temperature": 256.0, "dew_point_temperature": 254.0, "wind_speed": 3.0}
NO_ERROR = {"surface_temperature_error": 0, "air_temperature_error": 0, "wind_speed_error": 0}
SCENE = gridded(ice((40, 46)))


def watts(flux):
    return flux.thf.budget()["power"]["total"]


def chain(scene=SCENE, scheme="qu2019", method="cubic", **weather):
    fine = scene.thf.with_weather(**weather).thf.super_resolve(method, threshold="20%")
    return fine.thf.bulk_flux(scheme)


@contextmanager
def silence():
    with warnings.catch_warnings(action="error", category=DeepSTHFWarning):
        yield


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("first", "then", "at_once"),
    [
        (WARM, {"anchor_air": True}, WARM | {"anchor_air": True}),
        (WARM, AIR, AIR),
        (WARM | {"anchor_air": True}, {"wind_speed": 9}, WARM | {"wind_speed": 9, "anchor_air": 1}),
        (WARM | {"anchor_air": True}, WARM, WARM),
        (WARM | {"anchor_air": True}, {"anchor_air": True}, WARM | {"anchor_air": True}),
    ],
)
@pytest.mark.slow
def test_new_weather_gives_the_flux_and_marks_of_a_fresh_run(first, then, at_once, lazy):
    changed = chain(SCENE.chunk() if lazy else SCENE, "coare36", **first).thf.with_weather(**then)
    fresh = chain(scheme="coare36", **at_once)
    assert watts(changed) == pytest.approx(watts(fresh), rel=1e-4)
    assert changed.thf.methods() == fresh.thf.methods()
    assert set(changed) == set(fresh)


def test_a_keyword_of_the_flux_is_anchored_to_as_well():
    again = chain(anchor_air=True, **WARM).thf.bulk_flux(wind_speed=9)
    assert watts(again) == pytest.approx(
        watts(chain(anchor_air=True, **WARM | {"wind_speed": 9})), rel=1e-4
    )


def test_what_cannot_be_redone_is_dropped_with_a_warning():
    flux = chain(**AIR)
    stated = flux.thf.flux_uncertainty(**NO_ERROR)
    calls = {
        "lead_heat_flux_uncertainty": lambda: stated.thf.with_weather(wind_speed=9),
        "lead_heat_flux": lambda: flux.thf.to_grid(resolution=2000).thf.with_weather(**WARM),
        "turbulent_heat_flux": lambda: SCENE.thf.bulk_flux(**AIR).thf.super_resolve("cubic"),
    }
    for name, call in calls.items():
        with pytest.warns(DeepSTHFWarning, match=f"no longer have .*{name}"):
            result = call()
        assert name not in result
        assert not [key for key in (*result, *result.attrs) if key.startswith("total_")]
        assert ("flux_scheme" in result.attrs) == ("lead_heat_flux" in result)


def test_a_towers_own_flux_is_not_taken_for_ours():
    tower = xr.Dataset({"surface_temperature": 260.0, "sensible_heat_flux": 12.0})
    assert tower.thf.with_weather(**AIR).sensible_heat_flux == 12


EDITS = {
    "air": lambda ds: ds.assign(air_temperature=ds.air_temperature - 1),
    "wind": lambda ds: ds.assign(wind_speed=ds.wind_speed * 1.2),
    "leads": lambda ds: ds.assign(lead_probability=ds.lead_probability / 2),
    "mask": lambda ds: ds.assign(lead_mask=ds.lead_mask.roll(x=40)),
    "temperature": lambda ds: ds.assign(surface_temperature=ds.surface_temperature + 1),
    "scheme": lambda ds: xr.concat([ds, ds.thf.bulk_flux("yin2021")], "time", data_vars="all"),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    SCENE.to_netcdf(folder / "a.nc")
    return {
        "memory": chain(method="deep", **AIR),
        "lazy": chain(SCENE.chunk(), method="deep", **AIR),
        "stored": deepsthf.run(folder / "a.nc", folder / "a.zarr", **AIR),
    }


@pytest.mark.parametrize("kind", ["memory", "lazy", "stored"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_input_that_was_changed_with_xarray_is_noticed(results, kind, edit):
    edited = EDITS[edit](results[kind])
    with pytest.warns(DeepSTHFWarning, match="does not follow|no longer fits|has changed"):
        watts(edited)


@pytest.mark.parametrize("kind", ["memory", "lazy", "stored"])
def test_cropping_masking_and_rechunking_draw_no_warning(results, kind):
    flux = results[kind]
    for changed in (
        flux.isel(x=slice(33, 301)),
        flux.where(flux.y > flux.y.mean()),
        flux.chunk(x=99),
    ):
        with silence():
            with nothing_computed():
                budget = changed.thf.budget()
            assert budget["power"]["total"] > 0


def test_the_other_users_of_a_flux_check_it_too(results, tmp_path):
    edited = EDITS["air"](results["memory"])
    for call in (
        lambda: edited.thf.to_grid(resolution=2000),
        lambda: edited.thf.flux_uncertainty(**NO_ERROR),
        lambda: deepsthf.export(edited, tmp_path / "a.nc", variables=["lead_heat_flux"]),
    ):
        with pytest.warns(DeepSTHFWarning, match="does not follow"):
            call()


@pytest.mark.parametrize("anchor_air", [False, True])
@pytest.mark.parametrize("source", ["surface_temperature", "air_temperature", "wind_speed"])
@pytest.mark.parametrize("way", ["deep", "lazy", "contrast"])
@pytest.mark.slow
def test_a_stated_error_is_the_change_that_a_rerun_gives(anchor_air, source, way):
    weather = WARM if anchor_air else AIR
    rng = np.random.default_rng(0)
    varied = 248 + (ice((40, 46)) - 248) * rng.uniform(0.1, 1, (40, 1)).astype("f4")

    def flux(by):
        scene = gridded(varied + np.float32(by * (source == "surface_temperature")))
        scene = scene.chunk() if way == "lazy" else scene
        inputs = {name: value + by * (name == source) for name, value in weather.items()}
        scene = scene.thf.with_weather(anchor_air=anchor_air, **inputs)
        mapped = scene.thf.detect_leads(way) if way == "contrast" else scene.thf.super_resolve()
        return mapped.thf.bulk_flux()

    stated = flux(0).thf.flux_uncertainty(**NO_ERROR | {f"{source}_error": 1.5})
    rerun = abs(watts(flux(1.5)) - watts(flux(-1.5))) / 2
    slack = 0.002 * float(stated.total_lead_power)
    assert float(stated.total_lead_power_uncertainty) == pytest.approx(rerun, rel=0.03, abs=slack)


@pytest.mark.slow
def test_run_says_what_other_thresholds_give(cli, tmp_path):
    scene = gridded(248 + (ice((130, 130)) - 248) * np.linspace(0.1, 0.45, 130, dtype="f4"))
    scene.to_netcdf(tmp_path / "a.nc")
    said = cli("run", tmp_path / "a.nc", "-o", tmp_path / "a.zarr", *AIR_FLAGS)[1]
    assert "Threshold: 15% gives about +" in said
    changes = json.loads(xr.open_zarr(tmp_path / "a.zarr").total_lead_power_by_threshold)
    totals = {
        rule: watts(scene.thf.super_resolve(threshold=rule).thf.bulk_flux(**AIR))
        for rule in ("15%", "20%", "25%")
    }
    for rule, change in changes.items():
        assert change == pytest.approx(totals[rule] / totals["20%"] - 1, abs=0.03)


@pytest.fixture(scope="module")
def cube(tmp_path_factory, threads):
    folder = tmp_path_factory.mktemp("days")
    for day in range(6):
        values = ice((30, 30), day)
        values[: 4 * day] = np.nan
        time = np.datetime64("2020-03-29T12", "ns") + np.timedelta64(day, "D")
        gridded(values).assign_coords(time=time).to_netcdf(folder / f"{day}.nc")
    options = {"bbox": "-157,75.7,-151,77.7", "resolution": 2000, "unet": False, "method": "pixel"}
    return deepsthf.daily(folder, folder / "c.zarr", scheduler=threads, **options, **AIR)


AVERAGES = {
    "mean": lambda ds: ds.mean("time"),
    "sum": lambda ds: ds.sum("time"),
    "months": lambda ds: ds.resample(time="MS").mean(),
    "coarsen": lambda ds: ds.coarsen(time=3).mean(),
    "rolling": lambda ds: ds.compute().rolling(time=3, center=True, min_periods=1).mean(),
    "gridded": lambda ds: ds.thf.to_grid(resolution=4000).resample(time="3D").mean(),
    "masked": lambda ds: ds.where(ds.x > ds.x.mean()).resample(time="2D").mean(),
}


@pytest.mark.parametrize("way", AVERAGES)
@pytest.mark.slow
def test_means_over_time_are_not_taken_for_days(cube, way, tmp_path):
    averaged = AVERAGES[way](cube)
    deepsthf.export(averaged, tmp_path / "a.nc")
    saved = deepsthf.open_scene(tmp_path / "a.nc")
    assert "total_lead_power" not in saved
    for data in (averaged, saved):
        for method in (data.thf.summarize, data.thf.composite):
            with pytest.raises(InputError, match="averaged"):
                method()


def test_days_that_were_only_chosen_or_joined_are_days(cube):
    expected = cube.thf.summarize().lead_power
    with silence():
        for days in (
            xr.concat(
                [cube.isel(time=[4, 5]), cube.isel(time=[0, 1])], "time", data_vars="minimal"
            ),
            cube.isel(time=[0, 2]).resample(time="1D").asfreq(),
            cube.isel(time=3),
        ):
            found = days.thf.summarize().lead_power.dropna("time")
            np.testing.assert_allclose(found, expected.sel(time=found.time))


def test_a_cubes_flux_is_not_assessed_nor_given_other_weather_in_silence(cube):
    with pytest.raises(InputError, match="A cube keeps neither"):
        cube.thf.flux_uncertainty(**NO_ERROR)
    with pytest.warns(DeepSTHFWarning, match="still that of the weather"):
        assert cube.thf.with_weather(**WARM).thf.methods() == cube.thf.methods()


@pytest.mark.parametrize("options", [{}, {"resolution": 500}])
@pytest.mark.parametrize("ending", [".nc", ".zarr"])
@pytest.mark.slow
def test_an_archive_keeps_its_weather(tmp_path, ending, options):
    SCENE.to_netcdf(tmp_path / "a.nc")
    weather = write_weather(tmp_path, TIME)
    made = deepsthf.run(tmp_path / "a.nc", tmp_path / "made.zarr", weather=weather, wind_speed=7.25)
    target, own = tmp_path / f"b{ending}", {"author": "A. Polar", "license": "CC-BY-4.0"}
    deepsthf.export(tmp_path / "made.zarr", target, attrs=own, **options)
    saved = deepsthf.open_scene(target)
    assert own.items() <= saved.attrs.items()
    assert re.match(r"\d{4}-\d\d-\d\dT.*: export", saved.history.splitlines()[-1])
    assert weather.name in saved.thf.methods()
    errors = NO_ERROR | {"air_temperature_error": 2}
    stated = [
        float(ds.thf.flux_uncertainty(**errors).total_lead_power_uncertainty)
        for ds in (saved, made)
    ]
    assert stated[0] == pytest.approx(stated[1], rel=0.01)


def test_a_geotiff_and_a_budget_name_their_weather(results, tmp_path):
    flux, own = results["memory"], {"author": "=A. Polar"}
    deepsthf.export(flux, tmp_path / "a.tif", attrs=own)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert float(file.tags()["given_wind_speed"]) == 6
    for overwrite in (False, True):
        deepsthf.export(flux.thf.budget(), tmp_path / "a.csv", attrs=own, overwrite=overwrite)
    rows = {row["width_class"]: row for row in csv.DictReader((tmp_path / "a.csv").open())}
    total = rows["total"]
    assert float(total["power (W)"]) == pytest.approx(watts(flux), rel=1e-6)
    assert (total["author"], total["time"]) == ("'=A. Polar", "2020-03-31 21:40:00")
    assert "wind_speed = 6 m s-1" in total["weather"]
    with pytest.raises(InputError, match="records how"):
        deepsthf.export(flux, tmp_path / "b.nc", attrs={"flux_scheme": "coare36"})


def test_the_methods_name_each_setting_and_what_to_cite(cube, cli, tmp_path):
    text = chain(scheme="yin2021", anchor_air=True, **WARM).thf.methods()
    for words in ("cubic", "20%", "yin2021", "SHEBA", "air_temperature = 256 K", "Yin, Z."):
        assert words in text
    assert "Qu, M." not in text
    deepsthf.export(cube.thf.summarize(by="month"), tmp_path / "a.nc")
    said = " ".join(cli("info", "--methods", tmp_path / "a.nc")[1].split())
    for words in ("2020-03-29 to 2020-04-03", "2000 m", "Qu, M.", "wind_speed = 6"):
        assert words in said
    with pytest.raises(InputError, match="record nothing"):
        SCENE.thf.methods()


def test_the_record_of_a_constant_follows_a_change_with_xarray():
    flux = chain(**AIR | {"wind_speed": 6})
    doubled = flux.assign(wind_speed=flux.wind_speed * 2).thf.bulk_flux()
    assert "wind_speed = 12 " in doubled.thf.methods()
    assert doubled.given_wind_speed == 12
    later = chain(
        SCENE.assign_coords(time=TIME + np.timedelta64(1, "D")), **AIR | {"wind_speed": 9}
    )
    both = xr.concat([flux, later], "time", data_vars="all")
    assert "wind_speed = an array" in both.thf.methods()


@pytest.mark.parametrize("name", ["wind_speed", "air_temperature"])
def test_anchored_air_that_no_longer_fits_its_law_is_warned_of(name):
    flux = chain(anchor_air=True, **WARM)
    with silence():
        flux.thf.bulk_flux("coare36")
    with pytest.warns(DeepSTHFWarning, match="since the air was anchored"):
        flux.assign({name: flux[name] + 3}).thf.bulk_flux()


def test_the_budget_of_a_grid_that_xarray_coarsened_says_that_it_may_be_too_high():
    grid = chain(**AIR).thf.to_grid(resolution=5000)
    with pytest.warns(DeepSTHFWarning, match="far too high"):
        watts(grid.coarsen(x=2, y=2, boundary="pad").mean())


def test_the_export_of_one_day_lists_only_its_overpasses(tmp_path, threads):
    for day in (0, 1):
        later = SCENE.assign_coords(time=TIME + np.timedelta64(day, "D"))
        later.to_netcdf(tmp_path / f"day{day}.nc")
    options = {"method": "pixel", "unet": False, "resolution": 25_000, "scheduler": threads}
    cube = deepsthf.daily(tmp_path / "day*.nc", tmp_path / "c.zarr", **options, **AIR)
    deepsthf.export(cube, tmp_path / "one.nc", time=cube.time.values[1])
    attrs = xr.load_dataset(tmp_path / "one.nc").attrs
    assert [[*day.values()] for day in json.loads(attrs["overpasses"]).values()] == [["day1.nc"]]
    assert "ledger" not in attrs
