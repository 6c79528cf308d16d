import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import gridded, ice
from pyproj import CRS, Proj

import deepsthf
from deepsthf import Flag
from deepsthf.imagery.concentration_files import open_pack
from deepsthf.imagery.ice_pack import largest_pack
from deepsthf.imagery.open_ocean import open_ocean


def test_the_largest_pack_keeps_its_holes_and_drops_the_rest():
    cover = np.zeros((20, 30), bool)
    cover[2:12, 2:12], cover[5:7, 5:7], cover[15:19, 20:28] = True, False, True
    expected = np.zeros((20, 30), bool)
    expected[2:12, 2:12] = True
    np.testing.assert_array_equal(largest_pack(cover), expected)


def test_era5_ice_cover_masks_the_open_ocean(tmp_path):
    gridded(ice()).to_netcdf(tmp_path / "scene.nc")
    latitude = deepsthf.open_scene(tmp_path / "scene.nc").latitude.values
    grid = {"latitude": np.arange(90, -90, -0.1), "longitude": np.arange(0, 360, 5.0)}
    cover = ((grid["latitude"] > 76.75) | (grid["latitude"] < -50))[:, None] * np.ones(72)
    xr.Dataset({"siconc": (tuple(grid), cover, {"units": "(0 - 1)"})}, grid).to_netcdf(
        tmp_path / "era5.nc"
    )
    scene = deepsthf.open_scene(tmp_path / "scene.nc", concentration=tmp_path / "era5.nc")
    assert 0.2 < (latitude < 76.75).mean() < 0.8
    np.testing.assert_array_equal(scene.quality_flag == Flag.OUTSIDE_PACK, latitude < 76.75)
    np.testing.assert_array_equal(scene.surface_temperature.isnull(), latitude < 76.75)


def test_the_real_bremen_map(data):
    with pytest.warns(deepsthf.DeepSTHFWarning, match="ice edge may have moved"):
        pack = open_pack(list((data / "amsr2").glob("asi*.nc")), np.datetime64("2020-03-01"))
    # The pole, the Beaufort and Laptev Seas; then the Norwegian, Barents and Okhotsk Seas.
    places = np.array([(90, 0), (75, -145), (77, 125), (70, 0), (73, 35), (58, 142.0)])
    assert pack.contains(*places.T).tolist() == [True] * 3 + [False] * 3


X = np.arange(-3837.5, 3750, 25)  # km, NSIDC's northern grid
Y = np.arange(5837.5, -5350, -25)
RADIUS = np.hypot(*np.meshgrid(X, Y))
DAY = np.datetime64("2020-03-31", "ns")


def chart(land):
    """Per cent: ice to 1,500 km from the pole, then water, then a code for land."""
    return np.select([RADIUS < 1500, RADIUS < 2000], [95, 0], land)


def nsidc(path, attrs):
    attrs |= {"standard_name": "sea_ice_area_fraction", "units": "1", "scale_factor": 0.01}
    names = "nsidc_nt_seaice_conc", "cdr_seaice_conc"
    coords = {"time": ("tdim", [DAY]), "projection": ((), 0, {"spatial_ref": CRS(3411).to_wkt()})}
    for dim, values in (("x", X), ("y", Y)):
        described = {"units": "meters", "standard_name": f"projection_{dim}_coordinate"}
        coords[f"{dim}grid"] = dim, 1000 * values, described
    image = ("tdim", "y", "x"), chart(254).astype("u1")[None], attrs
    xr.Dataset(dict.fromkeys(names, image), coords).to_netcdf(path)


def osi_saf(path):
    attrs = {
        "units": "%",
        "scale_factor": 0.01,
        "_FillValue": -999,
        "valid_min": 0,
        "valid_max": 10000,
    }
    projection = "+proj=stere +a=6378273 +b=6356889.44891 +lat_0=90 +lat_ts=70 +lon_0=-45"
    longitude, latitude = Proj(projection)(*np.meshgrid(1000 * X, 1000 * Y), inverse=True)
    fields = {
        "ice_conc": (("time", "yc", "xc"), (100 * chart(-9.99)).round().astype("i2")[None], attrs),
        "time_bnds": (("time", "nv"), [[DAY, DAY + np.timedelta64(1, "D")]]),
        "Polar_Stereographic_Grid": (
            (),
            0,
            {"grid_mapping_name": "polar_stereographic", "proj4_string": projection},
        ),
    }
    coords = {"xc": ("xc", X, {"units": "km"}), "yc": ("yc", Y, {"units": "km"})}
    coords |= {"lat": (("yc", "xc"), latitude), "lon": (("yc", "xc"), longitude)}
    xr.Dataset(fields, coords | {"time": [DAY + np.timedelta64(12, "h")]}).to_netcdf(path)


def geotiff(path):
    corner = rasterio.Affine(25_000, 0, -3850e3, 0, -25_000, 5850e3)
    with rasterio.open(path, "w", "GTiff", X.size, Y.size, 1, "EPSG:3411", corner, "uint8") as file:
        file.write(chart(120).astype("u1"), 1)


CHARTS = {
    "record.nc": lambda path: nsidc(path, {"valid_range": np.uint8([0, 100])}),
    "record, with unmarked codes.nc": lambda path: nsidc(path, {}),
    "osi_saf.nc": osi_saf,
    "asi-AMSR2-n6250-20200331-v5.4.tif": geotiff,
    "renamed.tif": geotiff,
}


@pytest.mark.parametrize("name", CHARTS)
def test_the_usual_charts_keep_the_ice_and_no_water_or_land(tmp_path, name):
    CHARTS[name](tmp_path / name)
    pack = open_pack([tmp_path / name], DAY)
    # 1,090, 1,740 and 2,750 km from the pole.
    assert pack.contains(np.array([80.0, 74, 65]), np.full(3, -145.0)).tolist() == [
        True,
        False,
        False,
    ]


def test_the_real_nsidc_record(data):
    with pytest.warns(deepsthf.DeepSTHFWarning, match="is of 2021-12-31"):
        pack = open_pack(list((data / "users").glob("seaice*")), DAY)
    # The pole, the Beaufort and Laptev Seas; then the Norwegian Sea, Greenland and Siberia.
    places = np.array([(90, 0), (75, -145), (77, 125), (70, 0), (72, -40), (65, 100.0)])
    assert pack.contains(*places.T).tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(("share", "advice"), [(0.9, "check its units"), (90, "its place")])
def test_a_scene_wholly_outside_the_pack_is_reported(tmp_path, overpass, share, advice):
    grid = {"latitude": np.arange(60.0, 91), "longitude": np.arange(0, 360, 5.0)}
    cover = share * (grid["latitude"] > 86)[:, None] * np.ones(72)
    xr.Dataset({"siconc": (tuple(grid), cover, {"units": "%"})}, grid).to_netcdf(tmp_path / "c.nc")
    gridded(ice()).to_netcdf(tmp_path / "scene.nc")
    for path in (tmp_path / "scene.nc", overpass[0]):
        with pytest.warns(deepsthf.DeepSTHFWarning, match=f"whole scene lies outside.*{advice}"):
            deepsthf.open_scene(path, concentration=tmp_path / "c.nc").compute()


def sea(lon_lat):
    """Land in the west, with a bay. Ice north of row 60 with a flaw polynya, and ocean south."""
    cover = np.ones((100, 80))
    cover[:40], cover[:, :10] = 0, np.nan
    cover[60:80, 10:18] = 0  # the polynya, 100 km wide
    cover[40:60, 10:12] = 0.05  # the strip of coast that joins it to the ocean
    cover[10:14, 50:54] = 1  # a pack of its own
    cover[85:90, 2:7] = 0  # enclosed water
    rows, columns = np.arange(100.0), np.arange(80.0)
    if lon_lat:
        return cover, (60 + rows / 8.9, columns / 3.6, None)
    return cover, (12_500 * rows, 12_500 * columns, CRS(3413))


@pytest.mark.parametrize("lon_lat", [False, True])
@pytest.mark.parametrize("first_row", [0, 34])  # the crop leaves only 75 km of ocean
def test_only_the_open_ocean_is_left_out(lon_lat, first_row):
    cover, (y, x, crs) = sea(lon_lat)
    ocean = np.zeros(cover.shape, bool)
    crop = cover[first_row:]
    ocean[first_row:] = open_ocean(crop < 0.15, np.isnan(crop), (y[first_row:], x, crs))
    assert ocean[first_row:40, 10:][cover[first_row:40, 10:] == 0].all()
    assert ocean[first_row:38, 9].all()  # the ocean's masked shore
    assert not ocean[50:].any()
    assert not ocean[cover == 1].any()


@pytest.mark.parametrize("pattern", ["amsr2/asi*.nc", "users/seaice*"])
def test_every_real_pack_is_kept(data, pattern):
    pack = open_pack(list(data.glob(pattern)), None, "all")
    # The pole, Laptev Sea, Hudson Bay, the Baltic and North Water; the Norwegian and Barents Seas.
    places = np.array([(90, 0), (77, 125), (60, -85), (62, 19.5), (77, -75), (70, 0), (73, 30)])
    assert pack.contains(*places.T).tolist() == [True] * 5 + [False] * 2
