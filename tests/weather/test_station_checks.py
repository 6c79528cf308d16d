"""What a series says of its zone, its quality, its heights and its kind is honoured or told."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import deepsthf
from deepsthf.errors import collect_warnings

HOURS = pd.date_range("2020-03-31", periods=24, freq="h")
CELSIUS = -40 + np.arange(24) / 2  # so that the temperature tells the hour
PLACE = {"latitude": 76.4, "longitude": -154.3}
AT_HALF_PAST_NINE = 273.15 - 40 + 21.5 / 2


def table(path, notes="", time="time", **columns):
    usual = {time: HOURS, **PLACE, "temp (C)": CELSIUS, "RH (%)": 80, "wind_speed (m/s)": 5}
    kept = {name: values for name, values in (usual | columns).items() if values is not None}
    path.write_text(notes + pd.DataFrame(kept).to_csv(index=False))
    return path


def series():
    fields = {"air_temperature": (CELSIUS, "degC"), "rh": (100, "%"), "wspd": (5, "m/s")}
    variables = {k: ("time", v + np.zeros(24), {"units": u}) for k, (v, u) in fields.items()}
    return xr.Dataset(variables, {"time": HOURS, **PLACE})


def placed(weather):
    point = xr.Dataset(coords={"time": np.datetime64("2020-03-31T21:30", "ns"), **PLACE})
    with collect_warnings() as said:
        return point.assign(surface_temperature=271.0).thf.with_weather(weather), " ".join(said)


@pytest.mark.parametrize(
    ("layout", "warning"),
    [
        ({"notes": "# Times are in Alaska Standard Time\n"}, "zone"),
        ({"timezone": "AKST"}, "zone"),
        ({"time": "time (Alaska)"}, "zone"),
        ({"notes": "# anemometer height: 3 m\n"}, "height"),
        ({"temp_qc": ["good"] * 23 + ["bad"]}, "temp_qc"),
        ({"temp (C)": np.where(HOURS.hour == 21, 0, CELSIUS)}, "fill"),
        ({"wind_speed (m/s)": np.where(HOURS.hour == 21, 88.8, 5)}, "fill"),
        ({"notes": "# time zone: UTC\n", "timezone": "UTC", "temp_qc": 0}, ""),
        ({"time": "time (yyyy-mm-dd hh:mm)"}, ""),
        ({"wind_speed (m/s)": 11, "true_wind_speed (kph)": 18}, ""),
        ({"longitude": None, "lon (degW)": 154.3}, ""),
    ],
)
def test_a_table_gives_the_weather_and_warns_only_with_cause(tmp_path, layout, warning):
    got, said = placed(table(tmp_path / "a.csv", **layout))
    assert float(got.air_temperature) == pytest.approx(AT_HALF_PAST_NINE)
    assert float(got.wind_speed) == pytest.approx(5)
    assert warning in said
    assert bool(said) == bool(warning)


@pytest.mark.parametrize("clock", [{"hour": HOURS.hour}, {"Time": HOURS.strftime("%H%M")}])
def test_a_date_with_its_hour_in_another_column(tmp_path, clock):
    got, _ = placed(table(tmp_path / "a.csv", time="date", date=HOURS.date, **clock))
    assert float(got.air_temperature) == pytest.approx(AT_HALF_PAST_NINE)


def test_a_date_in_parts_has_the_zone_of_its_hour(tmp_path):
    local = HOURS - pd.Timedelta("9h")
    parts = {"year": local.year, "month": local.month, "day": local.day, "hour (UTC-9)": local.hour}
    got, _ = placed(table(tmp_path / "a.csv", time="time (UTC)", **{"time (UTC)": None}, **parts))
    assert float(got.air_temperature) == pytest.approx(AT_HALF_PAST_NINE)


def test_a_track_of_dates_takes_its_hours_or_warns():
    track = pd.DataFrame({"date": "2020-03-31", "hour": [20, 21], **PLACE}).to_xarray()
    got = track.thf.with_weather(series())
    np.testing.assert_allclose(got.air_temperature, 273.15 + CELSIUS[20:22], rtol=1e-6)
    with pytest.warns(deepsthf.DeepSTHFWarning, match="no hour"):
        track.drop_vars("hour").thf.with_weather(series())


@pytest.mark.parametrize(
    ("layouts", "reason"),
    [
        ([{"time": "Time(norwegian mean time)"}], "are local"),
        ([{"station": ["A", "B"] * 12}], "several stations"),
        ([{"time": "date", "date": HOURS[::2].repeat(2)}], "one station and one height"),
        ([{}, {"latitude": 76.6}], "22 km apart"),
        ([{}, {"RH (%)": None, "RHi (%)": 99}], "over ice in some"),
        ([{"temp (C)": None, "Temp [°C]": -1.8, "TTT [°C]": -25}], "could each be"),
    ],
)
def test_what_cannot_be_one_series_is_refused(tmp_path, layouts, reason):
    paths = [table(tmp_path / f"{n}.csv", **layout) for n, layout in enumerate(layouts)]
    with pytest.raises(deepsthf.InputError, match=reason):
        placed(paths)


def test_files_at_two_heights_warn(tmp_path):
    winds = [{"wind_speed (m/s)": None, f"wspd_{height}m (m/s)": 5} for height in (3, 30)]
    paths = [table(tmp_path / f"{n}.csv", **wind) for n, wind in enumerate(winds)]
    assert "All are taken to be at 3 m" in placed(paths)[1]


@pytest.mark.parametrize(
    "attrs",
    [
        {"flag_values": [0, 4], "flag_meanings": "good_data bad_data"},
        {"bit_1_assessment": "Indeterminate", "bit_3_assessment": "Bad"},
    ],
)
def test_values_that_are_flagged_bad_are_gaps(attrs):
    ds = series().assign(qc_air_temperature=("time", 4 * (HOURS.hour == 21), attrs))
    ds.air_temperature[21] = -5
    got, said = placed(ds)
    assert float(got.air_temperature) == pytest.approx(AT_HALF_PAST_NINE)
    assert "1 values bad" in said


@pytest.mark.parametrize(("axis", "sign"), [("HEIGHT", 1), ("DEPTH", -1)])
def test_each_sensor_of_a_mooring_keeps_its_own_height(axis, sign):
    ds = series()
    for name, height in {"air_temperature": 3.0, "wspd": 4.0}.items():
        ds[name] = ds[name].expand_dims({f"{axis}_{name}": [sign * height]}, 1)
    got, _ = placed(ds)
    assert (got.weather_air_height, got.weather_wind_height) == (3, 4)


@pytest.mark.parametrize(
    ("attrs", "share"),
    [
        ({"comment": "with respect to ice"}, 0.76),  # of saturation at -29 degrees Celsius
        ({"comment": "converted from that with respect to ice"}, 1),
        ({"long_name": "humidity with respect to water, not over ice"}, 1),
    ],
)
def test_humidity_is_over_what_its_words_say(attrs, share):
    ds = series()
    ds.rh.attrs |= attrs
    assert float(placed(ds)[0].relative_humidity) == pytest.approx(share, abs=0.01)


def test_attributes_of_a_zone_or_of_an_apparent_wind_warn():
    ds = series()
    ds.time.attrs["long_name"], ds.wspd.attrs["long_name"] = "local time", "relative wind speed"
    said = placed(ds)[1]
    assert "speak of a zone" in said
    assert "true, mean wind" in said


def test_carras_speed_and_direction_are_at_ten_metres_beside_air_at_two():
    grid = {"latitude": [76.0, 77.0], "longitude": [-155.0, -154.0]}
    ds = series().drop_vars(PLACE).rename(air_temperature="t2m", wspd="si10")
    ds["wdir10"] = "time", np.full(24, 270.0), {"units": "Degree true"}
    got, said = placed(ds.expand_dims(grid).assign_coords(heightAboveGround=2.0))
    assert float(got.wind_from_direction) == pytest.approx(270)
    assert "weather_wind_height" not in got.attrs
    assert not said
