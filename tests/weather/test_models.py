"""Weather from regional and climate models. The true wind blows from 240 degrees everywhere."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import GEOD, gridded, ice, nothing_computed

import deepsthf
from deepsthf.errors import collect_warnings
from deepsthf.geo.curved_grid import CurvedGrid

TIMES = np.datetime64("2020-03-31T18", "ns") + np.array([0, 3, 6], "m8[h]")
LAMBERT = "+proj=lcc +lon_0=-130 +lat_0=72 +lat_1=72 +lat_2=72 +R=6371229"
POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-30 +R=6370000"
SPEED, FROM = 6.0, 240.0
DIMS = "time", "y", "x"


@pytest.fixture(scope="module")
def scene():
    ds = gridded(ice((20, 24)), cell=4000.0)
    longitude, latitude = pyproj.Proj(3413)(*np.meshgrid(ds.x, ds.y), inverse=True)
    return ds.assign_coords(latitude=(DIMS[1:], latitude), longitude=(DIMS[1:], longitude))


def air(latitude, longitude, hours):
    return 247 + 0.8 * (latitude - 76) + np.cos(np.radians(longitude)) + 0.5 * hours


def model(projection, step=10e3):
    """Fields on a map grid, with the wind along its axes found from a short step downwind."""
    project = pyproj.Proj(projection)
    x0, y0 = project(-154, 76)
    x, y = x0 + step * np.arange(-20, 21), y0 + step * np.arange(-18, 19)
    longitude, latitude = project(*np.meshgrid(x, y), inverse=True)
    ahead = GEOD.fwd(longitude, latitude, 0 * latitude + FROM - 180, 0 * latitude + 10)[:2]
    along = np.subtract(project(*ahead), np.meshgrid(x, y))
    u, v = (SPEED * along / np.hypot(*along))[:, None].repeat(3, 1)
    t = air(latitude, longitude, np.array([0, 3, 6])[:, None, None])
    fields = {"t2m": (DIMS, t), "r2": (DIMS, 0 * t + 80, {"units": "%"})}
    coords = {"latitude": (DIMS[1:], latitude), "longitude": (DIMS[1:], longitude % 360)}
    coords |= {"time": TIMES, "x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    return xr.Dataset(fields | {"u10": (DIMS, u), "v10": (DIMS, v)}, coords)


def carra():
    ds = model(LAMBERT).drop_vars(["x", "y"])
    for name, standard in (("u10", "eastward_wind"), ("v10", "northward_wind")):
        ds[name].attrs = {"GRIB_uvRelativeToGrid": 1, "standard_name": standard}
    return ds


def by_direction():
    ds = carra()
    return ds.assign(si10=0 * ds.t2m + SPEED, wdir10=0 * ds.t2m + FROM).drop_vars(["u10", "v10"])


def wrf():
    ds = model(POLAR).drop_vars(["x", "y"]).reset_coords()
    ds = ds.assign({name: ds[name].expand_dims(time=3) for name in ("latitude", "longitude")})
    ds["Times"] = "time", [str(time)[:19].replace("T", "_").encode() for time in TIMES]
    ds = ds.assign(Q2=(0 * ds.t2m + 4e-4), PSFC=0 * ds.t2m + 1e5).drop_vars(["r2", "time"])
    names = {"t2m": "T2", "u10": "U10", "v10": "V10", "latitude": "XLAT", "longitude": "XLONG"}
    return ds.rename(names).rename_dims(time="Time", y="south_north", x="west_east")


def wrf_transposed():
    return wrf().transpose("Time", "west_east", "south_north")


def arome():
    """With only a CRS, each field on a height axis, and y running down."""
    ds = model(LAMBERT).drop_vars(["latitude", "longitude"]).isel(y=slice(None, None, -1))
    out = xr.Dataset({"projection_lambert": ((), 0, pyproj.CRS(LAMBERT).to_cf())})
    names = {"t2m": "air_temperature", "r2": "relative_humidity", "u10": "x_wind", "v10": "y_wind"}
    for old, name in names.items():
        height = 10 if "wind" in name else 2
        field = ds[old].expand_dims({f"height{height}": [height]}, 1)
        out[f"{name}_{height}m"] = field.assign_attrs(standard_name=name)
    return out.assign(air_temperature_0m=(ds.t2m + 9).assign_attrs(standard_name="air_temperature"))


def check(got):
    hours = 3 + 40 / 60
    np.testing.assert_allclose(
        got.air_temperature, air(got.latitude, got.longitude, hours), atol=0.01
    )
    np.testing.assert_allclose(got.wind_speed, SPEED, atol=0.01)
    np.testing.assert_allclose(got.wind_from_direction, FROM, atol=0.1)


@pytest.mark.parametrize("make", [carra, by_direction, wrf, wrf_transposed, arome])
def test_a_map_grid_gives_the_true_weather(tmp_path, scene, make):
    ds = make()
    dim = "Time" if "Time" in ds.dims else "time"
    for step in range(3):
        ds.isel({dim: [step]}).to_netcdf(tmp_path / f"wrfout_d01_{step}")
    with collect_warnings() as said, nothing_computed():
        weather = deepsthf.open_weather(tmp_path)
        got = scene.chunk().thf.with_weather(weather)
    check(got)
    assert said == []
    if make is wrf:
        assert got.specific_humidity.mean().values == pytest.approx(4e-4 / 1.0004, rel=1e-5)


def test_a_converted_grib_without_its_flag_is_not_trusted_by_its_name(scene):
    ds = carra()
    for name in ("u10", "v10"):
        ds[name].attrs = {"standard_name": ds[name].standard_name, "GRIB_gridType": "lambert"}
    with pytest.warns(deepsthf.DeepSTHFWarning, match="along_grid to 'no'"):
        check(scene.thf.with_weather(ds))


def test_a_wind_that_says_nothing_or_has_lost_its_grid_is_reported(scene):
    with collect_warnings() as said:
        check(scene.thf.with_weather(model(POLAR)))
    assert "taken to be along the grid" in said[0]
    regular = cmip().rename(uas="u10", vas="v10")
    regular.u10.attrs["GRIB_uvRelativeToGrid"] = 1
    with collect_warnings() as said:
        got = scene.thf.with_weather(regular, time="2020-03-30T21:40")
    assert "wind_from_direction" not in got
    assert "no longer has" in said[0]
    assert got.wind_speed.mean() == pytest.approx(SPEED)


@pytest.mark.slow
def test_grib_on_a_lambert_grid_with_sums_of_radiation_makes_a_cube(tmp_path, scene):
    import eccodes

    ds = model(LAMBERT)
    grid = {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6, "Nx": 41, "Ny": 37}
    grid |= {"numberOfDataPoints": 41 * 37, "DxInMetres": 1e4, "DyInMetres": 1e4}
    grid |= {"jScansPositively": 1, "uvRelativeToGrid": 1, "LoVInDegrees": 230}
    grid |= dict.fromkeys(("LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"), 72)
    grid |= {f"{n}OfFirstGridPointInDegrees": float(ds[n][0, 0]) for n in ("latitude", "longitude")}
    with open(tmp_path / "carra.grib", "wb") as file:
        for step in range(3):
            fields = {"2t": ds.t2m, "2r": ds.r2, "10u": ds.u10, "10v": ds.v10}
            for name, field in (fields | {"strd": 0 * ds.t2m + 170 * 10800 * step}).items():
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                keys = grid | {"dataDate": 20200331, "dataTime": 1800, "shortName": name}
                keys |= {"stepRange": f"{'0-' * (name == 'strd')}{3 * step}", "bitsPerValue": 24}
                for key, value in keys.items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, field.values[step].ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    got = scene.thf.with_weather(tmp_path / "carra.grib")
    check(got)
    np.testing.assert_allclose(got.downward_longwave, 170, rtol=1e-4)
    scene.to_netcdf(tmp_path / "scene.nc")
    options = {"weather": tmp_path / "carra.grib", "method": "pixel", "workers": 1, "unet": False}
    cube = deepsthf.daily(tmp_path / "scene.nc", tmp_path / "a.zarr", resolution=25e3, **options)
    assert float(cube.lead_heat_flux.max()) > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_curved_grid_finds_the_cells_that_its_projection_does(seed):
    rng = np.random.default_rng(seed)
    project = pyproj.Proj([POLAR, 6931, 6932, LAMBERT][seed])
    axis = (np.arange(90) - 45) * 40e3
    longitude, latitude = project(*np.meshgrid(axis, axis[::-1]), inverse=True)
    rows, columns = rng.uniform(-5, 95, (2, 2000))
    points = project(axis[0] + 40e3 * columns, axis[-1] - 40e3 * rows, inverse=True)
    found = np.array(CurvedGrid(latitude, longitude).indices(*points[::-1]))
    inside = (np.abs(rows - 44.5) < 45) & (np.abs(columns - 44.5) < 45)
    np.testing.assert_allclose(found, np.where(inside, [rows, columns], np.nan), atol=0.02)


def cmip(calendar="standard", north=0.0, east=0.0):
    coords = {"time": xr.date_range("2020-02-27", periods=272, freq="3h", calendar=calendar)}
    coords |= {"lat": np.arange(70, 83.0) + north, "lon": np.arange(0, 360, 2.0) + east}
    zero = xr.DataArray(0.0, coords, list(coords))
    wind = {"uas": zero + SPEED + 0.1 * (zero.lon - 205), "vas": zero + (zero.lat - 76)}
    wind = wind if north or east else {"uas": zero + SPEED, "vas": zero}
    days = xr.DataArray(zero.time.dt.day + zero.time.dt.hour / 24)
    return xr.Dataset({"tas": zero + 230 + days, "tdps": zero + 228, **wind}).drop_attrs()


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_a_models_day_is_the_day_of_the_same_name(tmp_path, scene, calendar):
    cmip(calendar).to_netcdf(tmp_path / "a.nc")
    got = scene.thf.with_weather(tmp_path / "a.nc", time="2020-03-20T06:00")
    np.testing.assert_allclose(got.air_temperature, 250.25)


@pytest.mark.parametrize("one_file", [False, True])
def test_staggered_winds_and_rounded_axes(tmp_path, scene, one_file):
    parts = [cmip()[["tas"]], cmip(north=2e-5)[["tdps"]]]
    parts += [cmip(east=1)[["uas"]], cmip(north=0.5)[["vas"]]]
    if one_file:
        parts[2].lon.attrs["units"], parts[3].lat.attrs["units"] = "degrees_east", "degrees_north"
        winds = parts[2].rename(lon="lon_u"), parts[3].rename(lat="lat_v")
        parts = [xr.merge([parts[0], *winds]), parts[1]]
    for number, part in enumerate(parts):
        part.isel(time=slice(8)).to_netcdf(tmp_path / f"{number}.nc")
    got = scene.thf.with_weather(tmp_path, time="2020-02-27T06:00")
    east, north = SPEED + 0.1 * (got.longitude % 360 - 205), got.latitude - 76
    np.testing.assert_allclose(got.wind_speed, np.hypot(east, north), atol=0.01)


def test_humidity_over_ice_is_converted(scene):
    # By Clausius and Clapeyron, with the heat of fusion that holds midway to 240 K.
    ratio = np.exp(-(3.34e5 - 2100 * 33.15 / 2) / 461.5 * (1 / 240 - 1 / 273.15))
    still = cmip().isel(time=0, drop=True).assign(tas=lambda ds: 0 * ds.tas + 240)
    described = {"standard_name": "relative_humidity", "units": "%"}
    over_ice = (0 * still.tas + 100).assign_attrs(described, long_name="RH with respect to ice")
    got = scene.thf.with_weather(still.drop_vars("tdps").assign(humidity=over_ice))
    np.testing.assert_allclose(got.relative_humidity, ratio, rtol=0.015)
    station = xr.Dataset({"ist": 271.0, "t2m": 240.0, "si10": 5.0})
    fluxes = [
        station.assign(humidity).thf.bulk_flux("coare36").latent_heat_flux
        for humidity in ({"rh": ratio}, {"rhi": 1.0}, {"frost_point": 240.0})
    ]
    np.testing.assert_allclose(fluxes[1:], fluxes[0], rtol=1e-3)


def test_the_real_arome_winds_turn_by_the_meridians_angle(data):
    path = data / "users/AROME_MetCoOp_00_DEF_20160114_subset.nc"
    raw, weather = xr.load_dataset(path), deepsthf.open_weather(path).compute()
    angle = np.radians(raw.longitude - 15) * np.sin(np.radians(63))  # of a cone tangent at 63 N
    east = raw.x_wind_10m * np.cos(angle) + raw.y_wind_10m * np.sin(angle)
    np.testing.assert_allclose(weather.eastward_wind, east, atol=0.01)
