"""SLSTR's folders and MOD29's daily tiles, written in their documented layouts."""

import shutil

import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import AIR, TIME, ice

import deepsthf
from deepsthf import Flag
from deepsthf.errors import collect_warnings
from deepsthf.simulation.modis_files import write_hdf4

DIMS = "rows", "columns"
KELVIN = ice((64, 80))


@pytest.fixture(scope="module")
def slstr(tmp_path_factory):
    """A grid of 1 km, whose positions are up to 400 m off as the nearest measurements' are."""
    name = "S3B_SL_1_RBT____20200331T214000_20200331T214300_20200402T031200_0179_037_157_1260"
    folder = tmp_path_factory.mktemp("slstr") / f"{name}_LN2_O_NT_004.SEN3"
    folder.mkdir()
    y, x = 1000.0 * np.indices(KELVIN.shape)
    off = np.random.default_rng(0).uniform(-400, 400, (2, *KELVIN.shape))
    project = pyproj.Proj("+proj=aeqd +lat_0=76 +lon_0=-145")
    longitude, latitude = project(x + off[0], off[1] - y, inverse=True)
    tie_y, tie_x = np.meshgrid(y[:, 0], 16e3 * np.arange(6, -2, -1), indexing="ij")
    cloud = np.zeros(KELVIN.shape, "u1")
    cloud[10:40, 10:40] = 2
    files = {
        "S8_BT_in": {"S8_BT_in": KELVIN},
        "S9_BT_in": {"S9_BT_in": KELVIN - 0.3},
        "S8_BT_io": {"S8_BT_io": KELVIN - 5},
        "geodetic_in": {"latitude_in": latitude, "longitude_in": longitude},
        "flags_in": {"bayes_in": cloud},
        "geometry_tn": {"sat_zenith_tn": 10 + tie_x / 2000},
        "cartesian_tx": {"x_tx": tie_x, "y_tx": tie_y},
        "cartesian_in": {"x_in": x, "y_in": y},
    }
    attrs = dict.fromkeys(("start_time", "stop_time"), "2020-03-31T21:40:00.123456Z")
    for file, images in files.items():
        fields = {
            key: (DIMS, v, {"units": "K"} if "BT" in key else {}) for key, v in images.items()
        }
        xr.Dataset(fields, attrs=attrs).to_netcdf(folder / f"{file}.nc")
    return folder


@pytest.mark.parametrize("form", ["folder", "zip", "image", "renamed"])
def test_slstr_however_it_is_given(slstr, tmp_path, form):
    path = {
        "folder": lambda: slstr.parent,
        "zip": lambda: shutil.make_archive(tmp_path / slstr.stem, "zip", slstr.parent),
        "image": lambda: slstr / "S8_BT_in.nc",
        "renamed": lambda: shutil.copytree(slstr, tmp_path / "scene"),
    }[form]()
    with collect_warnings() as said:
        scene = deepsthf.open_scene(path, max_zenith=45.2, cloud_mask="strict").compute()
    flag = np.zeros(KELVIN.shape, int)
    flag[10:40, 10:40], flag[:, 71:] = Flag.CLOUD, Flag.HIGH_ZENITH
    np.testing.assert_array_equal(scene.quality_flag, flag)
    np.testing.assert_allclose(scene.surface_temperature, np.where(flag, np.nan, KELVIN))
    np.testing.assert_allclose(scene.cell_area, 1e6, rtol=0.02)
    assert ["standing in" in message for message in said] == [True]


@pytest.mark.slow
def test_slstr_gives_a_product_and_a_cube(slstr, tmp_path, threads):
    options = {"method": "cubic", **AIR}
    product = deepsthf.run(slstr, tmp_path / "a.zarr", **options)
    cube = deepsthf.daily(slstr.parent, tmp_path / "b.zarr", scheduler=threads, **options)
    assert product.platform == "Sentinel-3B"
    assert float(cube.thf.summarize().lead_power[0]) == pytest.approx(
        product.total_lead_power, 0.01
    )


def write_tile(folder, left, raw, pole=90):
    """A corner of a tile, with the pixels of the real ones."""
    right, bottom = left + 1002.701 * raw.shape[1], 1430352.9765 - 1002.701 * raw.shape[0]
    structure = (
        f"UpperLeftPointMtrs=({left:f},1430352.976500)\nLowerRightMtrs=({right:f},{bottom:f})"
    )
    structure += f"\nProjParams=(6371228,0,0,0,0,{pole}000000,0,0,0,0,0,0,0)"
    folder.mkdir()
    fields, day = {"Ice_Surface_Temperature": (raw.astype("u2"), {})}, TIME.astype("M8[D]")
    return write_hdf4(folder, "MYD29P1N", day, fields, **{"StructMetadata.0": structure})


@pytest.mark.slow
def test_tiles_lie_side_by_side_in_a_scene_and_in_a_cube(tmp_path, threads):
    raw = np.rint(100 * KELVIN)
    raw[:5, :5], raw[5:9, :5] = 5000, 3900
    tiles = [
        write_tile(tmp_path / str(n), -476784.3255 + 1002.701 * n, raw[:, n : n + 40])
        for n in (40, 0)
    ]
    scene = deepsthf.open_scene(tiles).compute()
    np.testing.assert_allclose(scene.surface_temperature, np.where(raw > 1e4, KELVIN, np.nan), 1e-4)
    assert scene.quality_flag[[0, 5], 0].values.tolist() == [Flag.CLOUD, Flag.OUTSIDE_PACK]
    assert scene.time.comment == "only the day is known"
    options = {"scheduler": threads, "method": "pixel", **AIR}
    cube = deepsthf.daily(tiles, tmp_path / "a.zarr", **options)
    seen = scene.cell_area.where(scene.quality_flag == 0).sum()
    assert float(cube.seen_area.sum()) == pytest.approx(float(seen), rel=0.01)
    assert deepsthf.open_scene(write_tile(tmp_path / "south", 0, raw, -90)).latitude.max() < -70


def test_a_tile_of_collection_7_is_placed_by_its_name(tmp_path):
    path = tmp_path / "MOD29P1D.A2020091.h09v07.007.2026196115719.h5"
    with h5py.File(path, "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/MOD_Grid_Seaice_1km/Data Fields")
        fields["Ice_Surface_Temperature"] = np.full((951, 951), 24800, "u2")
    scene = deepsthf.open_scene(path, land_mask=True)
    # The corners of this tile, as the HDF Group's example for it prints them.
    assert float(scene.latitude[0, 0]) == pytest.approx(68.0076, abs=0.01)
    assert float(scene.longitude[-1, 0]) == pytest.approx(-161.589, abs=0.03)
