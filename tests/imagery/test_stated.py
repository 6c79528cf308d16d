"""What a file says of its own pixels, and fill values that it does not declare."""

import bz2
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from helpers import AIR, TIME, gridded, ice

import deepsthf
from deepsthf import Flag
from deepsthf.errors import collect_warnings
from deepsthf.inputs.time_columns import as_utc

DIMS = "y", "x"
BLOCK = np.zeros((60, 70), bool)
BLOCK[10:20, 30:45] = True


def opened(ds, path, **options):
    ds.rio.to_raster(path) if path.suffix == ".tif" else ds.to_netcdf(path)
    with collect_warnings() as said:
        return deepsthf.open_scene(path, **options).compute(), said


def warming_air():
    """240 K at 18:00, and 1 K more each hour."""
    hours = np.arange(7)
    coords = {"time": np.datetime64("2020-03-31T18", "ns") + hours.astype("m8[h]")}
    coords |= {"lat": np.arange(70, 85.0), "lon": np.arange(-180, -120.0)}
    air = xr.DataArray(240.0 + hours, dims="time").broadcast_like(xr.Dataset(coords=coords))
    return xr.Dataset({"t2m": air, "d2m": air - 2, "si10": air * 0 + 5}, coords)


@pytest.mark.parametrize(
    ("name", "bad", "good", "attrs", "flag"),
    [
        ("quality_level", 1, 5, {}, Flag.MISSING),
        ("QA_PIXEL", 22280, 21824, {}, Flag.CLOUD),
        ("q", 3, 0, {"flag_values": [0, 3], "flag_meanings": "cloud_free cloudy"}, Flag.CLOUD),
        ("quality_flag", 6, 4, {"flag_masks": [2, 4], "flag_meanings": "bad day"}, Flag.MISSING),
    ],
)
def test_a_files_own_flags_mask_it(tmp_path, name, bad, good, attrs, flag):
    ds = gridded(ice()).assign({name: (DIMS, np.where(BLOCK, bad, good), attrs)})
    scene, said = opened(ds, tmp_path / "a.nc")
    np.testing.assert_array_equal(scene.quality_flag, BLOCK * flag)
    np.testing.assert_array_equal(scene.surface_temperature.isnull(), BLOCK)
    assert (scene.masked_by, said) == (name, [])
    whole = deepsthf.open_scene(tmp_path / "a.nc", cloud_mask="none")
    assert whole.surface_temperature.isnull().any() == (flag != Flag.CLOUD)


def test_flags_without_meanings_or_of_another_variable_mask_nothing(tmp_path):
    ds = gridded(ice()).assign(
        cloud_mask=(DIMS, BLOCK.astype("i1")),
        wind_qc=(DIMS, BLOCK.astype("i1"), {"flag_values": [0, 1], "flag_meanings": "good bad"}),
        wind_speed=(DIMS, BLOCK + 5.0, {"ancillary_variables": "wind_qc"}),
    )
    scene, said = opened(ds, tmp_path / "a.nc")
    assert scene.surface_temperature.notnull().all()
    assert ["cloud_mask in a.nc" in message for message in said] == [True]


@pytest.mark.parametrize(
    ("units", "offset", "fill"), [("degC", 273.15, 0), ("degC", 273.15, -99), ("K", 0, 273.15)]
)
def test_an_undeclared_fill_is_a_gap(tmp_path, units, offset, fill):
    ds = gridded(np.where(BLOCK, fill, (ice() - offset).round(1)).astype("f4")).drop_vars("time")
    ds.surface_temperature.attrs = {}
    scene, said = opened(ds, tmp_path / "a.tif", units=units)
    np.testing.assert_array_equal(scene.quality_flag, BLOCK * Flag.MISSING)
    assert "3.6%" in said[0]
    if units == "degC":
        ds.surface_temperature.attrs = {"units": units}
        assert ds.thf.bulk_flux(**AIR).turbulent_heat_flux.isnull().sum() == BLOCK.sum()


def test_melting_ice_may_be_at_zero(tmp_path):
    ds = gridded(np.minimum((ice() - 250) / 4, 0))
    scene, said = opened(ds, tmp_path / "a.nc", units="degC")
    assert (scene.surface_temperature.count(), said) == (BLOCK.size, [])


def test_a_stations_nines_are_gaps_unless_the_weather_passes_through_them():
    hours = np.arange(60)
    wind, pressure = 5 + np.sin(hours), np.round(996 + 0.1 * hours, 1)
    humidity = 70 + np.cos(hours)
    wind[5:8], humidity[20:24] = 99.9, 99.9
    station = xr.Dataset(
        {
            "wind_speed": ("time", wind),
            "air_pressure": ("time", pressure, {"units": "hPa"}),
            "relative_humidity": ("time", humidity, {"units": "%"}),
        }
    ).assign(surface_temperature=271.0, air_temperature=250.0)
    with collect_warnings() as said:
        flux = station.thf.bulk_flux().turbulent_heat_flux
    assert np.flatnonzero(flux.isnull()).tolist() == [5, 6, 7, 20, 21, 22, 23]
    assert len(said) == 2


def test_bands_go_by_their_names(tmp_path):
    image = gridded(ice()).surface_temperature.drop_vars("time")
    bands = xr.Dataset({"dawn": image, "dusk": image.copy(data=image.values + 1)})
    for name in ("dusk", "DUSK", "band_2"):
        scene, _ = opened(bands, tmp_path / f"{name}.tif", variable=name)
        np.testing.assert_allclose(scene.surface_temperature, image + 1)
    with pytest.raises(deepsthf.InputError, match="holds: dawn, dusk"):
        deepsthf.open_scene(tmp_path / "dusk.tif")
    stack = bands.to_dataarray("band").to_dataset(name="data").assign_attrs(instrument="VIIRS")
    scene, _ = opened(stack, tmp_path / "a.nc", variable="dusk")
    np.testing.assert_allclose(scene.surface_temperature, image + 1)
    assert scene.sensor == "VIIRS"


@pytest.mark.parametrize("as_dates", [False, True])
def test_each_pixel_gets_the_weather_of_its_own_time(tmp_path, as_dates):
    start, minutes = np.datetime64("2020-03-31T19", "ns"), 4 * np.arange(60)
    ds = gridded(ice()).assign_coords(time=start)
    if as_dates:
        ds = ds.drop_vars("time").assign(scan_time=("y", start + minutes.astype("m8[m]")))
    else:
        ds["sst_dtime"] = DIMS, np.repeat(60 * minutes[:, None], 70, 1), {"units": "second"}
    scene, _ = opened(ds, tmp_path / "a.nc")
    assert scene.time == start + np.timedelta64(118, "m")
    air = scene.thf.with_weather(warming_air()).air_temperature
    np.testing.assert_allclose(air[:, 9], 241 + minutes / 60, atol=1e-3)
    options = {"weather": warming_air(), "method": "cubic"}
    product = deepsthf.run(tmp_path / "a.nc", tmp_path / "a.zarr", **options)
    late = scene.thf.super_resolve("cubic").thf.with_weather(warming_air()).thf.bulk_flux()
    assert product.total_lead_power == pytest.approx(late.thf.budget()["power"]["total"], rel=0.005)
    assert "pixel_time_offset" not in deepsthf.open_scene(tmp_path / "a.nc", time=TIME)


def test_a_real_l2p_swath_is_at_the_middle_of_its_pixels_times(data):
    time = deepsthf.open_scene(data / "users/SS_MODIS_A-JPL-L2P-v2014.0.nc").time
    assert np.datetime64("2019-08-05T06:56") < time < np.datetime64("2019-08-05T06:59")


def test_a_tables_times_may_be_in_any_column():
    times = pd.date_range("2020-03-31T19:00", periods=3, freq="2h", name="time", tz="UTC")
    buoy = pd.DataFrame({"ist": 271.0, "lat": 76.0, "lon": -145.0}, times.tz_convert("US/Alaska"))
    text = pd.read_csv(io.StringIO(buoy.to_csv()))
    split = text.assign(date=times.strftime("%d/%m/%Y"), time=times.strftime("%H:%M"))
    renamed = text.rename(columns={"time": "Timestamp"})
    for table in (buoy.reset_index(), text, text.set_index("time"), renamed, split):
        air = table.to_xarray().thf.with_weather(warming_air()).air_temperature
        np.testing.assert_allclose(air, [241, 243, 245], atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-31 21:40", "2020-03-31T23:40:00+02:00", "31.03.2020 21:40", "202003312140"),
        *("3/31/2020 9:40 PM", "31 Mar 2020 21:40 UTC", "2020-03-31_21:40:00", "2020/03/31 21:40"),
        "2020-03-31 23:40 UTC+2",
    ],
)
def test_times_as_text(text):
    times = as_utc([text, ""], "time")
    assert times[0] == TIME
    assert np.isnat(times[1])


@pytest.mark.parametrize("text", ["01/02/2020 10:00", "21:40", "2020-03-31 13:40 AKDT", "43921.9"])
def test_a_time_in_doubt_is_refused(text):
    with pytest.raises(deepsthf.InputError, match="Write times like"):
        as_utc([text], "time")


@pytest.mark.parametrize("library", [gzip, bz2])
def test_a_compressed_file_is_not_called_corrupt(tmp_path, library):
    gridded(ice()).to_netcdf(tmp_path / "a.nc")
    (tmp_path / "b.nc.z").write_bytes(library.compress((tmp_path / "a.nc").read_bytes()))
    for reader in (deepsthf.open_scene, deepsthf.open_weather):
        with pytest.raises(deepsthf.InputError, match="Unpack it first"):
            reader(tmp_path / "b.nc.z")
