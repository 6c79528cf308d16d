"""Weather from other hands. The air warms 0.5 K an hour, and the wind gains 0.25 m/s an hour."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import gridded, nothing_computed

import deepsthf
from deepsthf import DeepSTHFWarning, InputError

START = np.datetime64("2020-03-31", "ns")
HOUR = np.timedelta64(3600, "s")
SCENE = gridded(np.full((4, 5), 260.0)).assign_coords(time=START + 13.5 * HOUR)


def surface(hours=range(24)):
    axes = {"time": START + np.array(hours) * HOUR, "latitude": np.arange(85.0, 69, -1)}
    axes["longitude"] = np.arange(-160.0, -100, 5)
    hour = xr.DataArray(np.array(hours, float), dims="time") + xr.DataArray(
        np.zeros([*map(len, axes.values())]), axes
    )
    fields = {"t2m": 240 + hour / 2, "d2m": 235 + hour / 2, "u10": 2 + hour / 4, "v10": 0 * hour}
    return xr.Dataset(fields)


def upper(levels=(850,), **attrs):
    names = {"t": "air_temperature", "u": "eastward_wind", "v": "northward_wind"}
    fields = {
        key: (surface()[old] + 10).assign_attrs(standard_name=names[key])
        for key, old in zip(names, ("t2m", "u10", "v10"), strict=True)
    }
    ds = xr.Dataset(fields).assign(wind_speed=surface().u10 + 20).expand_dims(level=list(levels))
    return ds.assign_coords(level=ds.level.assign_attrs(attrs))


def forecast(steps, valid_time=True):
    starts, step = START + np.array([0, 6, 12]) * HOUR, np.array(steps) * HOUR
    valid = xr.DataArray(starts[:, None] + step, {"start": starts, "step": step})
    ds = surface(range(30)).rename(time="valid_time").sel(valid_time=valid).rename(start="time")
    return ds if valid_time else ds.drop_vars("valid_time")


def by_height():
    ds = surface()
    wind = xr.concat([ds.u10 * 2, ds.u10], xr.DataArray([100, 10], dims="height"))
    return ds[["t2m", "d2m"]].assign(speed=wind.assign_attrs(standard_name="wind_speed"))


def described(array, name, words):
    return array.assign_attrs(standard_name=name, long_name=words)


FORMS = {
    "MERRA-2": lambda: [surface().rename(t2m="T2M", d2m="T2MDEW", u10="U10M", v10="V10M")],
    "CDO": lambda: [
        surface().rename(t2m="var167", d2m="var168", u10="10u", v10="V10M").expand_dims(height=[2])
    ],
    "levels first": lambda: [upper(units="millibars"), surface()],
    "levels on another grid": lambda: [upper((500, 850)).isel(latitude=[0, 1]), surface()],
    "a level that says it is pressure": lambda: [
        upper(units="hPa", standard_name="air_pressure").rename(level="p"),
        surface(),
    ],
    "a level selected": lambda: [surface().merge(upper((500, 850))).sel(level=850)],
    "a level dropped": lambda: [upper()[["t", "u", "v"]].squeeze("level", drop=True), surface()],
    "ARCO": lambda: [
        surface()
        .rename(t2m="2m_temperature", u10="10m_u_component_of_wind", v10="10m_v_component_of_wind")
        .assign(specific_humidity=upper((500, 850)).t * 1e-6)
    ],
    "winds at two heights": lambda: [by_height()],
    "a wind at 100 m beside": lambda: [
        surface().assign(si100=described(surface().u10 * 2, "wind_speed", "100 metre wind speed"))
    ],
    "a broken field that is not needed": lambda: [
        surface().assign(siconc=surface().t2m.assign_attrs(units="m"), r2=surface().t2m)
    ],
    "different steps": lambda: [
        surface()[["t2m", "d2m"]],
        surface(range(0, 24, 6))[["u10", "v10"]],
    ],
    "different steps, merged": lambda: [
        surface()[["t2m", "d2m"]].merge(surface(range(0, 24, 3))[["u10", "v10"]], join="outer")
    ],
    "overlap, the first empty": lambda: [
        surface().where(lambda ds: ds.t2m < 243),
        surface(range(5, 20)),
    ],
    "overlap, the first patchy": lambda: [surface().where(lambda ds: ds.latitude > 80), surface()],
    "a forecast": lambda: [forecast(range(1, 10))],
    "a forecast of one step": lambda: [forecast([4])],
    "a forecast without valid_time": lambda: [forecast([2, 4], valid_time=False)],
    "one start": lambda: [forecast(range(12), valid_time=False).isel(time=1)],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_form_gives_the_surface_at_the_right_hour(tmp_path, form):
    parts = FORMS[form]()
    for number, part in enumerate(parts):
        part.to_netcdf(tmp_path / f"{number}.nc")
    for weather in [tmp_path, *parts] if len(parts) == 1 else [tmp_path]:
        found = SCENE.thf.with_weather(weather)
        np.testing.assert_allclose(found.air_temperature, 240 + 13.5 / 2, rtol=1e-6)
        np.testing.assert_allclose(found.wind_speed, 2 + 13.5 / 4, rtol=1e-6)
        assert "air_pressure" not in found


def test_the_upper_air_never_fills_in(tmp_path):
    with pytest.raises(InputError, match="only the upper air"):
        SCENE.thf.with_weather(upper(units="hPa"))
    with pytest.raises(InputError, match="no wind near the surface"):
        SCENE.thf.with_weather(surface()[["t2m", "d2m"]].merge(upper()).sel(level=850))
    point = upper(units="hPa").isel(level=0, time=0, latitude=0, longitude=0)
    with pytest.raises(InputError, match="no air_temperature"):
        point.thf.bulk_flux(surface_temperature=270, dew_point_temperature=240)


def test_a_wind_at_another_height_is_reported():
    with pytest.warns(DeepSTHFWarning, match="at 100 m, not 10 m. The flux goes by"):
        SCENE.thf.with_weather(by_height().isel(height=[0]))


def test_a_field_that_ends_early_is_not_stretched(tmp_path):
    surface()[["t2m", "d2m"]].to_netcdf(tmp_path / "a.nc")
    surface(range(12))[["u10", "v10"]].to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="no valid wind_speed at the scene's time"):
        SCENE.thf.with_weather(tmp_path)


def test_opened_weather_may_be_changed(tmp_path):
    surface().to_netcdf(tmp_path / "a.nc")
    weather = deepsthf.open_weather(tmp_path / "a.nc").sortby("latitude", ascending=False)
    weather["air_temperature"] = (weather.air_temperature - 273.15).assign_attrs(units="degC")
    np.testing.assert_allclose(SCENE.thf.with_weather(weather).air_temperature, 246.75)


def sloping():
    return surface().assign(t2m=lambda ds: ds.t2m + ds.latitude - 70)


HOURS = np.array([0, 0.25, 7.5, 23, 3])
NORTH = np.array([72, 73.3, 75, 80.5, 79])
TIMES = START + HOURS * HOUR
TRACK = pd.DataFrame(
    {"surface_temperature": 270.0, "lat": NORTH, "lon": -145.0}, pd.Index(TIMES, name="time")
)
TRACKS = {
    "a track": lambda: TRACK.to_xarray(),
    "rows": lambda: TRACK.reset_index(names="date").to_xarray(),
    "local time": lambda: TRACK.tz_localize("UTC").tz_convert("Etc/GMT+9").to_xarray(),
    "lazy": lambda: TRACK.to_xarray().chunk(time=2),
    "two buoys": lambda: xr.concat([TRACK.to_xarray()] * 2, "buoy").isel(buoy=[0, 1]),
}


@pytest.mark.parametrize("form", TRACKS)
def test_each_point_of_a_track_has_its_own_time_and_place(form):
    with nothing_computed():
        found = TRACKS[form]().thf.with_weather(sloping())
    expected = np.broadcast_to(170 + HOURS / 2 + NORTH, found.air_temperature.shape)
    np.testing.assert_allclose(found.air_temperature, expected, rtol=1e-6)
    np.testing.assert_allclose(found.wind_from_direction, 270)
    assert found.thf.bulk_flux().turbulent_heat_flux.min() > 0


def test_a_station_and_the_hours_that_the_weather_lacks():
    station = TRACK.surface_temperature.to_xarray()
    with pytest.warns(DeepSTHFWarning, match="misses 20.0% of the times"):
        found = station.thf.with_weather(
            sloping().isel(time=slice(12)), latitude=75, longitude=-145
        )
    np.testing.assert_allclose(found.air_temperature, np.where(HOURS < 12, 245 + HOURS / 2, np.nan))
    with pytest.raises(InputError, match="no CRS, latitude or longitude"):
        station.thf.with_weather(sloping())
    with pytest.raises(InputError, match="scene's place"):
        station.thf.with_weather(sloping(), latitude=-75, longitude=0)


def test_each_image_of_a_stack_has_its_own_weather():
    stack = SCENE.drop_vars("time").expand_dims(time=TIMES[:3])
    found = stack.thf.with_weather(surface()).air_temperature
    np.testing.assert_allclose(found.mean(["y", "x"]), 240 + HOURS[:3] / 2)


def test_real_merra2_and_era5_beside_its_pressure_levels(data):
    users = data / "users"
    merra = deepsthf.open_weather(users / "MERRA*")
    for name, key in {
        "air_temperature": "T2M",
        "dew_point_temperature": "T2MDEW",
        "eastward_wind": "U10M",
    }.items():
        np.testing.assert_array_equal(
            merra[name], xr.load_dataarray(next(users.glob(f"*.{key}.*")))
        )
    era5 = deepsthf.open_weather([users / "PLEV_202001.nc", users / "SURF_202001.nc"])
    radiation = {"downward_longwave", "downward_shortwave"}
    assert set(era5) == {"air_temperature", "dew_point_temperature", "air_pressure", *radiation}
    t2m = xr.load_dataset(users / "SURF_202001.nc").t2m
    np.testing.assert_array_equal(era5.air_temperature, t2m.sortby("latitude"))
    for name in ("PLEV_202001.nc", "t_time_series.grib", "uv_on_different_levels.grib"):
        with pytest.raises(InputError, match="only the upper air"):
            deepsthf.open_weather(users / name)


def test_a_masts_levels_and_a_range_of_pressures_are_not_the_upper_air():
    mast = xr.Dataset({"air_temperature": ("level", [245.0, 250])}, {"level": [1, 2]})
    mast = mast.assign_coords(air_pressure=[90e3, 103e3])
    rest = {"surface_temperature": 270, "dew_point_temperature": 240, "wind_speed": 5}
    flux = mast.thf.bulk_flux(air_density="ideal_gas", **rest).sensible_heat_flux
    ratio = flux.isel(air_pressure=0) / flux.isel(air_pressure=1)
    np.testing.assert_allclose(ratio, [90 / 103] * 2, rtol=0.01)  # as the air's density
