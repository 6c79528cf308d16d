"""Every reader against every way of marking a gap. The marked values are plausible ones."""

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import AIR, TIME, gridded
from hypothesis import given
from hypothesis import strategies as st

import deepsthf
from deepsthf.imagery.concentration_files import open_pack
from deepsthf.inputs.units import to_si

SHAPE = (12, 14)
GAP = np.random.default_rng(0).random(SHAPE) < 0.2
GAP[:6, :7] = False
GAP[2, 2] = True
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 200.0, "_FillValue": -32768}
# For data at 250 K: the kelvins in the gaps, the attributes, and how it is stored.
MARKS = {
    "valid_min": (230, {"valid_min": 240.0}, {}),
    "valid_max": (270, {"valid_max": np.float32(260)}, {}),
    "valid_range": (270, {"valid_range": [240, 260]}, {}),
    "range as text": (270, {"valid_range": "240, 260"}, {}),
    "packed range": (270, {"valid_range": np.int16([4000, 6000])}, PACKED),
    "packed range, on its edge": (250.01, {"valid_max": np.int16(5000)}, PACKED),
    "packed range, as floats": (270, {"valid_range": [4000.0, 6000.0]}, PACKED),
    "unpacked range": (270, {"valid_range": [240.0, 260.0]}, PACKED),
    "flag_values": (255, {"flag_values": [254, 255]}, {}),
    "packed flag_values": (255, {"flag_values": np.int16([5500, 5600])}, PACKED),
    "missing_value": (255, {"missing_value": 255.0}, {}),
    "unwritten": (217.233, {}, {"dtype": "i2", "scale_factor": 0.001, "add_offset": 250.0}),
    "-9999": (-9999, {}, {}),
    "zero": (0, {}, {}),
    "infinite": (np.inf, {}, {}),
    "netCDF's default": (9.969209968386869e36, {}, {}),
}


def write(path, ds, name, mark):
    value, attrs, encoding = MARKS[mark]
    ds = ds.assign({name: (list(ds.sizes), np.where(GAP, value, 250.0), {"units": "K"} | attrs)})
    if path.suffix == ".zarr":
        ds[name].attrs = {k: np.asarray(v).tolist() for k, v in ds[name].attrs.items()}
    save = ds.to_zarr if path.suffix == ".zarr" else ds.to_netcdf
    save(path, encoding={name: encoding})
    return path


def grid():
    return gridded(np.full(SHAPE, 250.0))


def raster(folder, mark, ending=".nc", name="surface_temperature"):
    return deepsthf.open_scene(write(folder / f"a{ending}", grid(), name, mark), land_mask=False)[
        name
    ]


def geotiff(folder, mark):
    with netCDF4.Dataset(write(folder / "a.nc", grid(), "ist", mark)) as file:
        file.set_auto_maskandscale(False)
        stored, attrs = file["ist"][:], file["ist"].__dict__
    transform = rasterio.Affine(1000, 0, 0, 0, -1000, 0)
    profile = "GTiff", *SHAPE[::-1], 1, "EPSG:3413", transform, stored.dtype
    with rasterio.open(folder / "a.tif", "w", *profile) as file:
        file.write(stored, 1)
        file.scales, file.offsets = [attrs.pop("scale_factor", 1)], [attrs.pop("add_offset", 0)]
        for key in MARKS[mark][1]:  # as GDAL copies them from NetCDF
            text = ",".join(map(str, np.ravel(attrs[key])))
            file.update_tags(1, **{key: f"{{{text}}}" if "," in text else text})
    return deepsthf.open_scene(folder / "a.tif", land_mask=False).surface_temperature


def weather_file(folder, mark):
    axes = {"latitude": 70.0 + np.arange(12), "longitude": np.arange(14.0)}
    return write(folder / "a.nc", xr.Dataset(coords=axes), "t2m", mark)


def notebook(folder, mark, **options):
    ds = xr.open_dataset(write(folder / "a.nc", grid(), "surface_temperature", mark), **options)
    return ds.thf.bulk_flux(**AIR).turbulent_heat_flux * 0 + 250


READERS = {
    "NetCDF": raster,
    "Zarr": lambda folder, mark: raster(folder, mark, ".zarr"),
    "GeoTIFF": geotiff,
    "weather beside the image": lambda folder, mark: raster(folder, mark, name="air_temperature"),
    "weather": lambda *given: deepsthf.open_weather(weather_file(*given)).air_temperature,
    "a Dataset": notebook,
    "a lazy Dataset": lambda *given: notebook(*given, chunks=5),
}


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.slow
def test_marked_values_are_gaps_and_no_others(tmp_path, reader, mark):
    np.testing.assert_allclose(READERS[reader](tmp_path, mark), np.where(GAP, np.nan, 250))


@pytest.mark.parametrize("mark", ["packed range", "flag_values", "-9999", "zero"])
@pytest.mark.parametrize("opened", [lambda path: path, xr.load_dataset])
def test_a_gap_in_the_weather_is_not_interpolated(tmp_path, mark, opened):
    east, north = np.meshgrid(np.linspace(0, 5, 40), np.linspace(70, 75, 40))
    coords = {"latitude": (("y", "x"), north), "longitude": (("y", "x"), east), "time": TIME}
    scene = xr.Dataset({"surface_temperature": (("y", "x"), 270 + 0 * east)}, coords)
    weather = opened(weather_file(tmp_path, mark))
    air = scene.thf.with_weather(weather, dew_point_temperature=240, wind_speed=5).air_temperature
    assert np.isnan(air[16, 16])
    assert air.count() > 100
    np.testing.assert_allclose(air.fillna(250), 250)


def test_marks_outlive_sharpening(tmp_path):
    ds = xr.load_dataset(write(tmp_path / "a.nc", grid(), "t2m", "packed range"))
    fine = ds.thf.super_resolve("pixel").thf.bulk_flux(dew_point_temperature=240, wind_speed=5)
    np.testing.assert_array_equal(fine.turbulent_heat_flux[::10, ::10].isnull(), GAP)


@given(
    st.sampled_from([0.01, 0.005, -0.02]),
    st.floats(230, 270),
    st.tuples(st.integers(-1500, 0), st.integers(1, 1500)),
)
def test_packed_ranges_mask_what_netcdf4_masks(scale, offset, bounds):
    with netCDF4.Dataset("memory", "w", diskless=True) as file:
        file.createDimension("n", 4000)
        variable = file.createVariable("t", "i2", "n")
        variable[:] = np.arange(-2000, 2000)
        variable.setncatts({"scale_factor": np.float32(scale), "add_offset": np.float32(offset)})
        variable.valid_range = np.int16(bounds)
        expected = variable[:].mask
        ours = to_si(xr.open_dataset(xr.backends.NetCDF4DataStore(file)).t, "surface_temperature")
        np.testing.assert_array_equal(ours.isnull(), expected)


def test_a_range_that_lost_its_scale_is_reported():
    stale = xr.DataArray([250.0, 260], attrs={"units": "K", "valid_range": [21000, 31300]})
    with pytest.warns(deepsthf.DeepSTHFWarning, match="does not fit"):
        assert to_si(stale, "surface_temperature").count() == 2


@pytest.mark.parametrize("attrs", [{"valid_max": 0.9}, {"flag_values": [0.95]}])
def test_a_code_in_a_concentration_is_no_ice(tmp_path, attrs):
    share = np.where(np.arange(14) < 7, 0.8, 0.95) * np.ones((12, 1))
    grid().assign(ice_conc=(("y", "x"), share, attrs)).to_netcdf(tmp_path / "a.nc")
    scene = deepsthf.open_scene(tmp_path / "a.nc")
    pack = open_pack([tmp_path / "a.nc"], None)
    inside = pack.contains(scene.latitude.values, scene.longitude.values)
    np.testing.assert_array_equal(inside, share == 0.8)


def test_filled_positions_are_gaps(tmp_path):
    east, north = np.meshgrid(-145 + 0.04 * np.arange(14), 76 - 0.01 * np.arange(12))
    north[3] = -999
    coords = {"lat": (("j", "i"), north), "lon": (("j", "i"), east)}
    ds = xr.Dataset({"ist": (("j", "i"), np.full(SHAPE, 250.0))}, coords)
    ds.to_netcdf(tmp_path / "a.nc")
    scene = deepsthf.open_scene(tmp_path / "a.nc")
    np.testing.assert_array_equal(scene.surface_temperature.isnull(), north == -999)
    assert scene.cell_area.max() < 1.3e6
    assert ds.thf.bulk_flux(**AIR).lat.isnull().sum() == 14


def test_the_real_l2p_swath_keeps_what_netcdf4_keeps(data):
    path = data / "users" / "SS_MODIS_A-JPL-L2P-v2014.0.nc"
    with netCDF4.Dataset(path) as file:
        expected = file["sea_surface_temperature"][0].filled(np.nan)
    scene = deepsthf.open_scene(path, land_mask=False)
    np.testing.assert_allclose(scene.surface_temperature, expected, rtol=1e-6)
    assert str(scene.time.values).startswith("2019-08-05T06:56")
