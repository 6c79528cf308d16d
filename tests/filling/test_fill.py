"""What `fill` carries across gaps, where it gives no value, and what it refuses."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import nothing_computed, polar_cube
from pycoare import coare_36
from seasons import CELL, START, series, winter_cube, winter_weather

import deepsthf
from deepsthf import DeepSTHFWarning, InputError

SIGMA, FREEZING, FUSION = 5.670374e-8, 271.35, 917 * 334e3


def by_day(values):
    return np.reshape(values, (-1, 1, 1))


def filled(cube, weather=None, **options):
    days = int((cube.time[-1] - cube.time[0]) / np.timedelta64(1, "D")) + 1
    weather = winter_weather(days) if weather is None else weather
    return cube.thf.fill(weather, **options).compute(scheduler="synchronous")


def loss(surface, air):
    """Net heat loss in the dark, from the accessor's turbulent flux."""
    points = xr.Dataset({k: ("n", v) for k, v in (air | {"surface_temperature": surface}).items()})
    turbulent = points.thf.bulk_flux("coare36").turbulent_heat_flux.values
    return turbulent + 0.97 * (SIGMA * surface**4 - air["downward_longwave"])


def conducted(resistance, air):
    """By halving, which is not how the fill solves it."""
    low, high = air["air_temperature"] - 30, 0 * air["air_temperature"] + FREEZING
    for _ in range(16):
        middle = (low + high) / 2
        is_warm = loss(middle, air) > (FREEZING - middle) / resistance
        low, high = np.where(is_warm, low, middle), np.where(is_warm, middle, high)
    return (FREEZING - middle) / resistance


@pytest.fixture(scope="module")
def steady():
    """Unchanging ice, seen on two of five days."""
    return filled(winter_cube([0, 4], polynyas=0.01))


@pytest.mark.slow
def test_each_day_is_the_mean_of_the_balance_under_its_24_hours(steady):
    air = series(np.arange(120.0))
    water, thin, thick = (
        loss(np.full(120, FREEZING), air),
        *(conducted(r, air) for r in (0.025, 0.45)),
    )
    leads = (0.01 * water + 0.03 * thin).reshape(5, 24).mean(1)
    cell = steady.isel(y=1, x=2)
    assert leads.max() > 1.5 * leads.min()
    np.testing.assert_allclose(cell.lead_net_heat_flux, leads, rtol=0.003)
    np.testing.assert_allclose(cell.lead_ice_growth, leads / FUSION, rtol=0.003)
    np.testing.assert_allclose(
        cell.polynya_net_heat_flux, 0.01 * water.reshape(5, 24).mean(1), rtol=0.003
    )
    whole = leads + 0.96 * thick.reshape(5, 24).mean(1)
    np.testing.assert_allclose(cell.surface_net_heat_flux, whole, rtol=0.01)


@pytest.mark.filterwarnings("ignore:invalid value")  # pycoare's, for water under 1 degree
def test_open_water_loses_what_pycoare_gives(steady):
    air = series(np.arange(48.0, 72))
    celsius = air["air_temperature"] - 273.15
    peer = coare_36(
        air["wind_speed"], celsius, 83, zt=2, zq=2, ts=-1.8 + 0 * celsius, p=1010, lat=75, jcool=0
    )
    expected = 0.01 * (peer.fluxes.hsb + peer.fluxes.hlb).mean()
    assert steady.polynya_heat_flux[2, 0, 0] == pytest.approx(expected, rel=0.02)


def test_every_day_is_there_and_says_what_it_rests_on(steady):
    np.testing.assert_array_equal(steady.time, START + np.arange(5).astype("m8[D]"))
    np.testing.assert_allclose(steady.seen_fraction[:, 0, 0], [1, 0, 0, 0, 1], atol=1e-5)
    np.testing.assert_array_equal(steady.days_to_observation[:, 0, 0], [0, 1, 2, 1, 0])
    np.testing.assert_allclose(steady.lead_fraction, 0.04, rtol=1e-5)
    np.testing.assert_allclose(steady.lead_ice_thickness, 0.05 * 3 / 4, rtol=1e-5)
    np.testing.assert_allclose(steady.filled_area, CELL**2, rtol=1e-4)


def test_nothing_is_computed_until_it_is_asked_for():
    cube, weather = winter_cube([0, 2]).chunk(time=1), winter_weather(3)
    weather = deepsthf.open_weather(weather)
    with nothing_computed():
        out = cube.thf.fill(weather)
        assert out.thf.summarize(by="all").lead_energy.chunks
        assert out.thf.composite(by="all").lead_energy.chunks


def test_a_gap_is_bridged_from_both_ends_and_seen_days_keep_their_own_ice():
    found = filled(winter_cube([0, 4], leads=by_day([0.02, 0.06]))).lead_fraction[:, 0, 0]
    np.testing.assert_allclose(found[::2], [0.02, 0.04, 0.06], rtol=1e-4)
    assert (np.diff(found) > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_what_is_filled_lies_between_what_was_seen_and_mirrors_with_the_map(seed):
    rng = np.random.default_rng(seed)
    size = 3, 4, 6
    seen = rng.random(size) * (rng.random(size) > 0.4)
    cube = winter_cube([0, 1, 3], leads=rng.uniform(0.02, 0.08, size), seen=seen)
    out = filled(cube)
    assert out.lead_fraction.notnull().all()
    assert 0.02 < out.lead_fraction.min() < out.lead_fraction.max() < 0.08
    turned = filled(
        cube.isel(y=slice(None, None, -1), time=[2, 0, 1]).sortby("time").transpose("x", ...)
    )
    xr.testing.assert_allclose(
        turned.sortby("y").lead_net_heat_flux, out.sortby("y").lead_net_heat_flux, rtol=1e-4
    )


def test_beyond_the_gap_there_is_no_value():
    out = filled(winter_cube([0, 7]), max_gap=2)
    is_gap = [False] * 3 + [True] * 2 + [False] * 3
    for name in ("lead_net_heat_flux", "lead_fraction", "filled_area", "surface_net_heat_flux"):
        assert out[name].isnull().all(["y", "x"]).values.tolist() == is_gap


def test_cloud_is_filled_from_the_side_as_far_as_the_pooling_reaches():
    out = filled(winter_cube([0], seen=np.arange(6) < 2)).isel(time=0, y=0)
    np.testing.assert_allclose(out.distance_to_observation, [0, 0, 25e3, 50e3, np.nan, np.nan])
    np.testing.assert_allclose(out.lead_fraction, [0.03] * 4 + [np.nan] * 2, rtol=1e-5)


def test_a_polynya_stays_in_its_place_under_its_own_cloud():
    at_coast = np.arange(6) == 0
    seen = np.ones((3, 4, 6))
    seen[1, :, 0] = 0
    out = filled(winter_cube([0, 1, 2], leads=0.02, polynyas=0.8 * at_coast, seen=seen))
    assert out.polynya_fraction[1, 1, 0] == pytest.approx(0.8, rel=0.15)
    assert out.polynya_fraction[1, 1, 1:].max() == 0


def test_open_ocean_and_ground_under_no_overpass_are_not_filled():
    pack = np.ones((3, 4, 6))
    pack[1:, :, 0], pack[1:, :, 1] = 0, 0.5  # the edge retreats
    cube = winter_cube([0, 1, 3], pack=pack)
    out = filled(cube.where(cube.x < cube.x[-1])).isel(y=0)
    np.testing.assert_allclose(
        out.filled_area[2] / CELL**2, [np.nan, 0.5, 1, 1, 1, np.nan], rtol=1e-4
    )
    np.testing.assert_allclose(out.outside_pack_area[2, :3] / CELL**2, [1, 0.5, 0], atol=1e-4)
    assert out.lead_net_heat_flux[:, 0].notnull().values.tolist() == [True, False, False, False]


@pytest.mark.slow
def test_no_value_depends_on_the_blocks(monkeypatch):
    rng, size = np.random.default_rng(0), (2, 36, 42)
    cube = winter_cube(
        [0, 2], rng.uniform(0, 0.1, size), rng.random(size) > 0.7, shape=size[1:], cell=6e3
    )
    whole = filled(cube)
    monkeypatch.setattr("deepsthf.filling.fill.CHUNK", 16)
    xr.testing.assert_allclose(filled(cube.chunk(y=7)), whole, rtol=1e-4)


@pytest.mark.parametrize("step", [3, 6])
def test_weather_of_fewer_hours_gives_nearly_the_same(steady, step):
    out = filled(winter_cube([0, 4], polynyas=0.01), winter_weather(5, step))
    np.testing.assert_allclose(out.lead_net_heat_flux, steady.lead_net_heat_flux, rtol=0.015)


def test_days_and_places_without_weather_have_no_value_and_a_warning():
    cube = winter_cube([0, 1, 2, 3])
    with pytest.warns(DeepSTHFWarning, match="lacks hours of 2 of the 4 days, first on 2020-01-03"):
        out = filled(cube, winter_weather(4).isel(time=slice(60)))
    assert out.lead_net_heat_flux[:, 0, 0].notnull().values.tolist() == [True, True, False, False]
    west = winter_weather(4).assign_coords(longitude=np.linspace(-156, -148, 9))
    with pytest.warns(DeepSTHFWarning, match="no values for some of the cube's ice"):
        out = filled(cube, west)
    assert out.lead_net_heat_flux[0, 0].notnull().values.tolist()[::5] == [False, True]


def test_sunlight_is_absorbed_by_its_albedo_and_is_never_taken_for_darkness():
    april = np.datetime64("2020-04-10")
    cube = winter_cube([0], leads=0, polynyas=0.1, start=april)
    dark, sunlit = (
        filled(cube, winter_weather(1, start=april, downward_shortwave=s)) for s in (0, 100)
    )
    absorbed = dark.lead_net_heat_flux - sunlit.lead_net_heat_flux
    np.testing.assert_allclose(absorbed, 0.1 * 100 * (1 - 0.06), rtol=1e-3)
    with pytest.warns(DeepSTHFWarning, match="has no shortwave"):
        unknown = filled(cube, winter_weather(1, start=april).drop_vars("downward_shortwave"))
    assert unknown.lead_net_heat_flux.isnull().all()
    night = filled(winter_cube([0]), winter_weather(1).drop_vars("downward_shortwave"))
    assert night.lead_net_heat_flux.notnull().all()


def test_a_thaw_grows_no_ice():
    warm = {"air_temperature": 275, "dew_point_temperature": 274, "downward_longwave": 320}
    out = filled(winter_cube([0]), winter_weather(1, downward_shortwave=200, **warm))
    assert (out.lead_net_heat_flux < 0).all()
    assert (out.lead_ice_growth == 0).all()


@pytest.mark.parametrize(("emissivity", "lowered"), [(0.7, 4), (1.0, 0)])
def test_anchored_air_is_lowered_under_a_clear_sky_only(emissivity, lowered):
    cube, sky = winter_cube([0]), {"downward_longwave": emissivity * SIGMA * 246**4, "swing": 0}
    anchored = filled(
        cube.assign(air_anchoring=4 + 0 * cube.lead_fraction), winter_weather(1, **sky)
    )
    air = {"air_temperature": 246 - lowered, "dew_point_temperature": 244 - lowered}
    colder = filled(cube, winter_weather(1, **sky, **air))
    np.testing.assert_allclose(anchored.lead_net_heat_flux, colder.lead_net_heat_flux, rtol=2e-3)


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda w: w.drop_vars("downward_longwave"), "Surface thermal radiation downwards"),
        (lambda w: w.drop_vars("wind_speed"), "10m u- and v-component"),
        (lambda w: w.isel(time=slice(None, None, 24)), "every hour"),
        (lambda w: w.isel(time=slice(8, 14)), "not only those of the overpasses"),
        (lambda w: w.isel(time=3), "every hour"),
        (lambda w: w.assign_coords(time=w.time + np.timedelta64(365, "D")), "Download"),
        (lambda w: w.assign_coords(longitude=w.longitude + 180), "Download the cube's area"),
    ],
)
def test_weather_that_cannot_support_a_fill_is_refused_with_the_remedy(change, remedy):
    with pytest.raises(InputError, match=remedy):
        winter_cube([0, 2]).thf.fill(change(winter_weather(3)))


def test_cubes_that_cannot_support_a_fill_are_refused_with_the_remedy(steady):
    cube, weather = winter_cube([0, 2]), winter_weather(3)
    unfit = {
        'recipe="winter"': polar_cube(["2020-01-01"], [1.0], [10.0]),
        "lacks look_time": cube.drop_vars("look_time"),
        "resampled": cube.coarsen(x=2, y=2).mean(),
        "lost the attributes": cube.drop_attrs(deep=False),
        "filled already": steady,
    }
    for remedy, data in unfit.items():
        with pytest.raises(InputError, match=remedy):
            data.thf.fill(weather)
    with pytest.raises(InputError, match="whole number"):
        cube.thf.fill(weather, max_gap=1.5)
    with pytest.warns(DeepSTHFWarning, match="leaves out mine"):
        cube.assign(mine=cube.lead_fraction).thf.fill(weather)


@pytest.mark.slow
def test_a_ship_gives_weather_to_the_ice_near_it_and_a_map_grid_to_all(steady):
    cube, weather = winter_cube([0], polynyas=0.01), winter_weather(1)
    longitude, latitude = pyproj.Proj(6931)(*np.meshgrid(cube.x, cube.y), inverse=True)
    point = weather.isel(latitude=0, longitude=0, drop=True)
    course = np.linspace(0, 0.01, point.sizes["time"])
    ship = point.assign_coords(
        latitude=("time", latitude[0, 0] + course), longitude=("time", longitude[0, 0] + course)
    )
    found, expected = filled(cube, ship).lead_net_heat_flux[0], steady.lead_net_heat_flux[0]
    np.testing.assert_allclose(found[0, [0, 1, 5]], [*expected[0, :2], np.nan], rtol=1e-3)
    places = {"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)}
    mapped = point.expand_dims(y=4, x=6, axis=[1, 2]).assign_coords(places)
    np.testing.assert_allclose(filled(cube, mapped).lead_net_heat_flux[0], expected, rtol=1e-3)
