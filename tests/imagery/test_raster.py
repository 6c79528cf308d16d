import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from helpers import AIR, AIR_FLAGS, GEOD, TIME, gridded, ice

import deepsthf
from deepsthf import InputError

VALUES = ice((37, 53)).round(2)
VALUES[5:9, 7:12] = np.nan
CLEAN = gridded(VALUES)
HOUR = np.timedelta64(1, "h")


def tiff(path, values, scale=1.0, offset=0.0, units=None, **options):
    profile = {
        "crs": "EPSG:3413",
        "transform": rasterio.Affine(1000, 0, -1.4e6, 0, -1000, 0.5e6),
    } | options
    bands = values.reshape(-1, *values.shape[-2:])
    with rasterio.open(
        path, "w", "GTiff", *values.shape[:-3:-1], len(bands), dtype=values.dtype, **profile
    ) as file:
        file.write(bands)
        file.scales, file.offsets, file.units = (
            [scale] * len(bands),
            [offset] * len(bands),
            [units] * len(bands),
        )
    return path


def netcdf(path, ds, **options):
    ds.to_netcdf(path, **options)
    return path


def packed(fill):
    return np.nan_to_num(np.rint((VALUES - 200) * 100), nan=fill)


FORMS = {
    "geotiff": lambda p: tiff(p / "é a.TIF", VALUES),
    "scaled integers": lambda p: tiff(p / "a.tif", packed(0).astype("u2"), 0.01, 200, nodata=0),
    "untagged -9999": lambda p: tiff(p / "a.tif", np.nan_to_num(VALUES, nan=-9999)),
    "celsius": lambda p: tiff(p / "a.tif", np.nan_to_num(VALUES - 273.15, nan=-9999), units="degC"),
    "south up": lambda p: tiff(
        p / "a.tif", VALUES[::-1], transform=rasterio.Affine(1000, 0, -1.4e6, 0, 1000, 0.463e6)
    ),
    "netcdf": lambda p: netcdf(p / "a.NC", CLEAN),
    "classic and packed": lambda p: netcdf(
        p / "a.nc",
        CLEAN,
        format="NETCDF3_CLASSIC",
        encoding={
            "surface_temperature": {
                "dtype": "i2",
                "scale_factor": 0.01,
                "add_offset": 250,
                "_FillValue": -32768,
            }
        },
    ),
    "ascending and transposed": lambda p: netcdf(p / "a.nc", CLEAN.sortby("y").transpose()),
    "renamed": lambda p: netcdf(
        p / "a.nc",
        CLEAN.drop_encoding()
        .rename(y="j", x="i", surface_temperature="Ts", spatial_ref="crs")
        .transpose(),
    ),
    "kilometres": lambda p: netcdf(
        p / "a.nc",
        CLEAN.assign_coords({d: (d, CLEAN[d].values / 1000, {"units": "km"}) for d in "yx"}),
    ),
    "axes of one": lambda p: netcdf(p / "a.nc", CLEAN.expand_dims("time").expand_dims(band=[1])),
    "zarr": lambda p: (CLEAN.to_zarr(p / "a.zarr", consolidated=False), p / "a.zarr")[1],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_scene(tmp_path, form):
    scene = deepsthf.open_scene(FORMS[form](tmp_path))
    assert scene.surface_temperature.chunks is not None
    np.testing.assert_allclose(scene.surface_temperature, VALUES, atol=1e-3)
    np.testing.assert_array_equal(scene.quality_flag, np.isnan(VALUES))
    assert scene.rio.transform()[:6] == pytest.approx((1000, 0, -1.4e6, 0, -1000, 0.5e6))
    assert scene.rio.crs.to_epsg() == 3413


def test_a_longer_time_axis_needs_a_time(tmp_path):
    path = netcdf(
        tmp_path / "a.nc",
        xr.concat([CLEAN, (CLEAN + 1).assign_coords(time=CLEAN.time + 3 * HOUR)], "time"),
    )
    with pytest.raises(InputError, match=r"2 images along 'time'.*time="):
        deepsthf.open_scene(path)
    np.testing.assert_allclose(
        deepsthf.open_scene(path, time=TIME + 3 * HOUR).surface_temperature, VALUES + 1
    )


@pytest.mark.parametrize("west", [-150.0, 179.5])
def test_a_latitude_longitude_grid_has_true_areas(tmp_path, west):
    coords = {
        "lat": 75 + 0.01 * np.arange(37),
        "lon": (west + 0.035 * np.arange(53) + 180) % 360 - 180,
    }
    path = netcdf(tmp_path / "a.nc", xr.DataArray(VALUES, coords, name="ist").to_dataset())
    product = deepsthf.run(path, tmp_path / "out.zarr", method="cubic", **AIR)
    cell = GEOD.inv(0, 75.18, 0.035, 75.18)[2] * GEOD.inv(0, 75.175, 0, 75.185)[2]
    assert product.total_scene_area == pytest.approx(37 * 53 * cell, rel=1e-3)
    assert float(product.latitude[0, 0]) == pytest.approx(75.3645, abs=1e-4)
    assert product.thf.budget()["power"]["total"] == pytest.approx(
        product.total_lead_power, rel=1e-4
    )


def test_two_dimensional_coordinates(tmp_path):
    located = deepsthf.open_scene(netcdf(tmp_path / "grid.nc", CLEAN))
    path = netcdf(
        tmp_path / "a.nc",
        located[["surface_temperature"]]
        .drop_vars(["x", "y", "spatial_ref"])
        .drop_encoding()
        .drop_attrs(deep=False),
    )
    first, second = (
        deepsthf.run(tmp_path / name, tmp_path / f"{name}.zarr", method="cubic", **AIR)
        for name in (path.name, "grid.nc")
    )
    assert first.total_lead_power == pytest.approx(second.total_lead_power, rel=1e-3)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_without_a_crs_it_needs_a_pixel_size_and_constant_weather(tmp_path, overpass):
    path = tiff(tmp_path / "a.tif", VALUES, crs=None, transform=None)
    with pytest.raises(InputError, match="pixel_size="):
        deepsthf.run(path, tmp_path / "out.zarr", method="cubic", **AIR)
    with pytest.raises(InputError, match="no CRS"):
        deepsthf.run(path, tmp_path / "out.zarr", weather=overpass[1], pixel_size=1000, time=TIME)
    product = deepsthf.run(path, tmp_path / "out.zarr", method="cubic", pixel_size=1000, **AIR)
    assert product.total_scene_area == 37 * 53e6
    assert product.thf.budget()["power"]["total"] == pytest.approx(
        product.total_lead_power, rel=1e-4
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: tiff(p / "a.tif", VALUES - 273.15), "looks like Celsius"),
        (lambda p: tiff(p / "a.tif", packed(0).astype("u2")), "scale factor"),
        (lambda p: tiff(p / "a.tif", np.full((9, 9), 250, "u1")), "8-bit picture"),
        (lambda p: tiff(p / "a.tif", np.stack([VALUES] * 3)), "band_1, band_2, band_3.*variable="),
        (lambda p: tiff(p / "a.tif", VALUES, units="W m-2"), "cannot be converted"),
        (lambda p: netcdf(p / "a.nc", CLEAN.isel(x=[0, 1, 2, 9, 10])), "uneven steps"),
    ],
)
def test_doubtful_rasters_are_refused_with_the_cause(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        deepsthf.open_scene(make(tmp_path))


def test_a_huge_array_is_refused_at_once(tmp_path):
    with rasterio.open(
        tmp_path / "a.tif",
        "w",
        "GTiff",
        30_000,
        30_000,
        1,
        "EPSG:3413",
        rasterio.Affine.scale(100, -100),
        "float32",
        sparse_ok=True,
        tiled=True,
    ):
        pass
    with pytest.raises(InputError, match="over the limit"):
        deepsthf.open_scene(tmp_path / "a.tif")


@pytest.mark.parametrize("form", ["geotiff", "netcdf", "classic and packed"])
def test_a_truncated_raster_is_refused(tmp_path, form):
    path = FORMS[form](tmp_path)
    path.write_bytes(path.read_bytes()[:-2500])
    with pytest.raises(InputError, match="truncated"):
        deepsthf.run(path, tmp_path / "out.zarr", method="pixel", **AIR)


def test_following_the_advice_on_units_gives_kelvins(tmp_path, refused, cli):
    for marked in (None, "K"):
        path = tiff(tmp_path / "a.tif", VALUES - 273.15, units=marked)
        with pytest.raises(InputError, match="Pass units='degC'"):
            deepsthf.open_scene(path)
        scene = deepsthf.open_scene(path, units="degC")
        np.testing.assert_allclose(scene.surface_temperature, VALUES, atol=1e-3)
    command = "run", path, "-o", tmp_path / "a.zarr", "--method", "pixel", *AIR_FLAGS
    assert "Pass --units degC" in refused(*command)
    assert cli(*command, "--units", "degC")[0] == 0
    product = deepsthf.open_scene(tmp_path / "a.zarr")
    np.testing.assert_allclose(product.surface_temperature, VALUES, atol=0.01)


def test_anothers_quality_flag_is_not_read_as_ours(tmp_path):
    flag = ("y", "x"), np.full(VALUES.shape, 5, "u1"), {"flag_meanings": "bad good best"}
    with pytest.warns(deepsthf.DeepSTHFWarning, match="masks nothing"):
        scene = deepsthf.open_scene(netcdf(tmp_path / "a.nc", CLEAN.assign(quality_flag=flag)))
    np.testing.assert_array_equal(scene.surface_temperature, VALUES)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("MERRA*U10M*", "holds weather"),
        ("PLEV*", "holds weather"),
        ("SURF*", "holds weather"),
        ("t_time*", "GRIB weather"),
        ("seaice*", "Pass it as concentration="),
        ("LC08*", "has no CRS"),
    ],
)
def test_real_files_that_are_no_scene_are_refused_for_that(data, pattern, cause):
    with pytest.raises(InputError, match=cause):
        deepsthf.open_scene(data / "users" / pattern)
