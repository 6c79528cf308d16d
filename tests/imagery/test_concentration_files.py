"""Concentration in the scales, packings and grids that it is distributed in."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import deepsthf
from deepsthf.errors import collect_warnings
from deepsthf.geo.map_axes import with_crs
from deepsthf.imagery.concentration_files import open_pack

AXIS = (np.arange(80) - 39.5) * 50e3
RADIUS = np.hypot(*np.meshgrid(AXIS, AXIS))
TRUTH = np.round(np.clip(3 - RADIUS / 6e5, 0, 1) * 50) / 50  # 15 % at 1,710 km, or 74.3 N
HOLE = RADIUS < 1e5


def pack_of(path, **images):
    fields = {name: (("y", "x"), *rest) for name, rest in images.items()}
    with_crs(xr.Dataset(fields, {"y": -AXIS, "x": AXIS}), pyproj.CRS(3413)).to_netcdf(path)
    with collect_warnings() as said:
        return open_pack([path], None), said


@pytest.mark.parametrize(
    ("full", "code", "units"),
    [
        *((1, 1.004, "Fraction between 0.0 - 1.0"), (1, 2.51, ""), (1, -1, "(0 - 1)")),
        *((100, 120, "Percentage of cell"), (100, 110, "0-100"), (100, 120, " "), (100, -1, "%")),
        *((10, 99, "tenths"), (250, 251, ""), (1000, 2510, ""), (1000, 2510, "per mille")),
    ],
)
def test_any_scale_gives_the_same_fraction(tmp_path, full, code, units):
    stored = np.where(HOLE, code, np.round(full * TRUTH, 3))
    pack, said = pack_of(tmp_path / "a.nc", ice_conc=(stored, {"units": units}))
    np.testing.assert_allclose(pack.values, np.where(HOLE, np.nan, TRUTH), atol=1e-6)
    assert bool(said) == (full > 1 and not units.strip())


@pytest.mark.parametrize("error", [1.5e-3, np.random.default_rng(0).uniform(0, 0.03, TRUTH.shape)])
def test_a_little_beyond_full_or_empty_is_no_gap(tmp_path, error):
    stored = TRUTH + error * np.select([TRUTH == 1, TRUTH == 0], [1, -1])
    pack, _ = pack_of(tmp_path / "a.nc", siconc=(stored, {"units": "1"}))
    np.testing.assert_allclose(pack.values, TRUTH, atol=1e-6)


def test_satellites_fill_each_others_gaps_but_algorithms_are_not_mixed(tmp_path):
    attrs = {"standard_name": "sea_ice_area_fraction"}
    left, right = (np.where(side, TRUTH, np.nan) for side in (AXIS < 1e5, AXIS > -1e5))
    pack, _ = pack_of(tmp_path / "a.nc", F16_ICECON=(left, attrs), F17_ICECON=(right, attrs))
    np.testing.assert_allclose(pack.values, TRUTH, atol=1e-6)
    with pytest.raises(deepsthf.InputError, match="Rename the right one"):
        pack_of(tmp_path / "b.nc", team=(left, attrs), bootstrap=(right, attrs))


@pytest.mark.parametrize("is_global", [False, True])
def test_a_curvilinear_grid_in_a_models_calendar(tmp_path, is_global):
    if is_global:  # with its poles in Greenland and in Antarctica
        rotated = pyproj.CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=75 +lon_0=140 +R=6371000")
        x, y = np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90))
    else:
        rotated, (x, y) = pyproj.CRS(3413), np.meshgrid(AXIS, AXIS)
    longitude, latitude = pyproj.Transformer.from_crs(rotated, 4326, always_xy=True).transform(x, y)
    image = np.where((latitude > 89) & (not is_global), np.nan, 90.0 * (np.abs(latitude) > 76))
    coords = {"nav_lat": (("j", "i"), latitude), "nav_lon": (("j", "i"), longitude % 360)}
    coords["time"] = xr.date_range("2020-02-29", periods=3, calendar="360_day")
    fields = {"siconc": (("time", "j", "i"), [0 * image, 0 * image, image], {"units": "%"})}
    xr.Dataset(fields, coords).to_netcdf(tmp_path / "a.nc")
    pack = open_pack([tmp_path / "a.nc"], np.datetime64("2020-03-01T06"))
    east = np.arange(-180, 180, 7.0)
    for north, is_ice in ((89.9, True), (77, True), (75, False), (-80, is_global)):
        assert (pack.contains(np.full(east.shape, north), east) == is_ice).all()


def test_the_real_file_of_three_satellites(data):
    path = data / "users/NSIDC0081_SEAICE_PS_N25km_20240820_v2.0.nc"
    pack = open_pack([path], np.datetime64("2024-08-20"))
    one = xr.load_dataset(path).F17_ICECON[0].values
    assert np.nanmean(np.abs(pack.values - one)[one <= 1]) < 0.02
    assert np.isnan(pack.values[one > 1.01]).all()
    assert pack.contains(np.array([90.0, 85, 72]), np.array([0.0, -60, 20])).tolist() == [1, 1, 0]
