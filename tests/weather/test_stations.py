"""A station's or a ship's series as the weather of a scene."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import AIR, gridded, ice

import deepsthf
from deepsthf.errors import collect_warnings

TABLES = {
    "plain": """\
time,air_temperature (degC),relative_humidity (%),wind_speed (m/s),wind_direction,temp
2020-03-31T21:00,-25.5,80,5.5,350,20
2020-03-31T21:30,-999,80,99.9,0
2020-03-31T22:00,-24.0,80,7.0,5
""",
    "spreadsheet": """Station Nord;;;;
;;;;
Date;Time (UTC+2);Temp [°C];RH [%];Wind speed [km/h]
31.03.2020;23:00;\u221225,5;80;19,8
01.04.2020;00:00;-24,0;80;25,2
Mean;;-24,75;80;22,5
""",
    "logger": """"TOA5","mast","CR1000"
"TIMESTAMP","RECORD","AirTC_Avg","RH","WS"
"TS","RN","Deg C","%","meters/second"
"","","Avg","Smp","Avg"
"2020-03-31 21:00:00",0,-25.5,80,5.5
"2020-03-31 21:30:00",1,"NAN",80,"NAN"
"2020-03-31 22:00:00",2,-24,80,7
""",
    "columns": """#YY  MM DD hh mm  WSPD  ATMP  rh_%
#yr  mo dy hr mn  m/s   degC  %
2020 03 31 22 00  7.0  -24.0  80
2020 03 31 21 00  5.5  -25.5  80
""",
}


@pytest.fixture(scope="module")
def scene():
    """40 km around 76.4 N, 154.3 W."""
    return gridded(ice((40, 40)))


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_table_gives_the_same_weather(tmp_path, scene, name, encoding):
    (tmp_path / "a.csv").write_text(TABLES[name], encoding)
    with collect_warnings() as said:
        got = scene.thf.with_weather(tmp_path)
    np.testing.assert_allclose(got.air_temperature, 273.15 - 24.5, atol=1e-3)
    np.testing.assert_allclose(got.wind_speed, 6.5, atol=1e-3)
    np.testing.assert_allclose(got.relative_humidity, 0.8, atol=1e-3)
    assert "every place" in said[-1]
    if name == "plain":
        assert abs((got.wind_from_direction.mean() + 180) % 360 - 180) < 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (" (degC)", "", r"looks like Celsius.*as in 'air_temperature \(degC\)'"),
        ("time,", "time (local),", "UTC-9"),
        ("time,", "day,|2020-03-31T", "no column of dates"),
        ("5.5,350", "5,5,350", "Line 2 of a.csv has 7 cells"),
        ("air_temperature (degC)", "air_temperature (K)", "looks like Celsius"),
    ],
)
def test_a_table_in_doubt_is_refused_with_a_remedy(tmp_path, scene, old, new, words):
    new, _, removed = new.partition("|")
    (tmp_path / "a.csv").write_text(TABLES["plain"].replace(old, new).replace(removed, ""))
    with pytest.raises(deepsthf.InputError, match=words):
        scene.thf.with_weather(tmp_path / "a.csv")


def test_a_ship_holds_for_50_km_around_where_it_then_was(tmp_path):
    times = pd.date_range("2020-03-31T12:00", periods=13, freq="h", name="time")
    log = {"lat": 75 + 0.15 * np.arange(13), "lon": -154.5, "t2m": 240.0 + np.arange(13)}
    log = pd.DataFrame(log | {"d2m": 235.0, "si10": 5.0}, times)
    log[:6].to_csv(tmp_path / "morning.csv")
    log[6:].to_csv(tmp_path / "evening.csv")
    buoys = xr.Dataset(
        {"ist": ("n", [271.0] * 3)},
        {"lat": ("n", [75.0, 75.0, 76.8]), "lon": -154.5, "time": ("n", times[[0, 12, 12]])},
    )
    air = buoys.thf.with_weather(deepsthf.open_weather(tmp_path)).air_temperature
    np.testing.assert_allclose(air, [240, np.nan, 252])
    wide = gridded(ice((30, 30)), 10e3, (-1.55e6, 0.65e6)).thf.with_weather(tmp_path)
    assert wide.air_temperature.max() == pytest.approx(249 + 2 / 3)
    assert wide.air_temperature.count() == pytest.approx(np.pi * 5**2, rel=0.1)


@pytest.mark.slow
def test_the_flux_goes_by_the_heights_that_are_stated(tmp_path, scene):
    mast, image = tmp_path / "mast.csv", tmp_path / "scene.nc"
    mast.write_text(
        "time,temp_1m (K),dew_point (K),wind_speed_2p5m\n"
        "2020-03-31T21:00,248,246,6\n2020-03-31T22:00,248,246,6\n"
    )
    scene.to_netcdf(image)
    leads = scene.thf.super_resolve("pixel")

    def power(ds, **options):
        return ds.thf.bulk_flux("coare36", **options).thf.budget()["power"]["total"]

    right, usual = power(leads, **AIR, wind_height=2.5, air_height=1), power(leads, **AIR)
    assert abs(right / usual - 1) > 0.02
    placed = leads.thf.with_weather(mast)
    assert power(placed) == pytest.approx(right, rel=1e-4)
    assert power(placed, wind_height=10, air_height=2) == pytest.approx(usual, rel=1e-4)
    assert power(placed, **AIR) == pytest.approx(usual, rel=1e-4)
    options = {"weather": mast, "method": "pixel", "scheme": "coare36"}
    product = deepsthf.run(image, tmp_path / "a.zarr", **options)
    assert product.total_lead_power == pytest.approx(right, rel=1e-3)
    cube = deepsthf.daily(image, tmp_path / "b.zarr", workers=1, unet=False, **options)
    assert cube.flux_wind_height == product.flux_wind_height == 2.5
    assert float(cube.thf.summarize().lead_power[0]) == pytest.approx(right, rel=0.01)


def test_the_real_ship_and_the_real_tower(data, scene):
    ship = data / "users/maraosmetM1.a1.20180201.000000.nc"
    got, raw = scene.thf.with_weather(ship, time="2018-02-01T10:00"), xr.load_dataset(ship)
    raw = raw.sel(time="2018-02-01T10:00")
    assert got.air_temperature.mean() == pytest.approx(raw.temperature_ambient.item() + 273.15)
    assert got.wind_from_direction.mean() == pytest.approx(raw.wind_direction.item(), abs=0.01)
    tower = deepsthf.open_weather(data / "tower/utqiagvik_arm_2024_25.nc")
    assert tower.latitude.item() == pytest.approx(71.323, abs=1e-3)
    assert {"downward_longwave", "specific_humidity"} <= set(tower)
    lake = deepsthf.open_weather(data / "tower/lake_zub_2018.csv")
    assert lake.air_temperature[0].values == pytest.approx(271.30)


def test_a_cf_time_series_with_a_station_axis_and_a_data_frame(scene):
    times = pd.date_range("2020-03-31T20:00", periods=5, freq="h")
    table = pd.DataFrame({"time": times, "t2m": 248.0, "rh": 0.8, "wspd": [5, 5, 99, 5, 5.0]})
    series = table.set_index("time").to_xarray().expand_dims(station=1)
    series = series.assign(lat=("station", [76.5]), lon=("station", [-154.3]))
    for weather in (table, series):
        np.testing.assert_allclose(scene.thf.with_weather(weather).wind_speed, 5)
