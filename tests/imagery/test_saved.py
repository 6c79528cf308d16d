"""What deepsthf returns reopens whole, and no option of open_scene is ignored."""

import shutil
import warnings
from pathlib import Path

import layouts
import numpy as np
import pytest
import xarray as xr
from helpers import AIR, ORBIT, TIME, gridded, ice, nothing_computed

import deepsthf
from deepsthf import DeepSTHFWarning, Flag

SAVE = {
    "a.nc": lambda ds, path: ds.to_netcdf(path),
    "a.zarr": lambda ds, path: ds.to_zarr(path),
    "exported.nc": deepsthf.export,
    "exported.zarr": deepsthf.export,
}


@pytest.fixture(scope="module")
def made(tmp_path_factory, overpass):
    folder = tmp_path_factory.mktemp("made")
    gridded(ice((30, 40))).to_netcdf(folder / "raster.nc")
    for name, path, options in (
        ("grid", folder / "raster.nc", {}),
        ("swath", overpass[0], {"bbox": "-146,75.9,-144,76.1"}),
    ):
        deepsthf.run(path, folder / f"{name}.zarr", method="cubic", **AIR, **options)
    return folder


def mapped(scene):
    flux = scene.thf.super_resolve("cubic").thf.lead_width().thf.bulk_flux(**AIR)
    return flux.assign(own=flux.surface_temperature.drop_attrs(deep=False) * 2).assign_attrs(
        note="mine"
    )


RESULTS = {
    "a scene": lambda made, swath: deepsthf.open_scene(made / "raster.nc"),
    "a flux on a grid": lambda made, swath: mapped(deepsthf.open_scene(made / "raster.nc")),
    "a flux on a swath": lambda made, swath: mapped(
        deepsthf.open_scene(swath, bbox="-146,75.9,-144,76.1")
    ),
    "the leads alone": lambda made, swath: gridded(ice()).thf.detect_leads()[["lead_mask"]],
    "an anomaly": lambda made, swath: gridded(ice()).surface_temperature.thf.anomaly().to_dataset(),
    "a station": lambda made, swath: xr.DataArray([270.0, 271], dims="n").thf.bulk_flux(**AIR),
    "a grid's product": lambda made, swath: deepsthf.open_scene(made / "grid.zarr"),
    "a swath's product": lambda made, swath: deepsthf.open_scene(made / "swath.zarr"),
}


@pytest.mark.parametrize("result", RESULTS)
@pytest.mark.slow
def test_it_reopens_with_every_variable_and_attribute(made, overpass, tmp_path, result):
    ds = RESULTS[result](made, overpass[0]).compute()
    for name, save in SAVE.items():
        if save is deepsthf.export and "product" in result:
            continue  # which leaves out a product's weather unless it is asked for
        save(ds, tmp_path / name)
        with nothing_computed():
            back = deepsthf.open_scene(tmp_path / name)
        assert back.attrs.get("history", "").startswith(ds.attrs.get("history", "")), name
        assert {k: v for k, v in ds.attrs.items() if k != "history"}.items() <= back.attrs.items()
        for key, variable in ds.variables.items():
            if key in ("latitude", "longitude"):  # a Zarr export has them rebuilt from its grid
                np.testing.assert_allclose(back[key], variable, rtol=2e-7)
            else:
                np.testing.assert_array_equal(back[key], variable, f"{key} in {name}")
            assert back[key].attrs.get("units") == variable.attrs.get("units"), (key, name)
            assert variable.dtype.kind == back[key].dtype.kind, (key, name)


def test_a_geotiffs_bands_get_their_names_back(made, tmp_path):
    ds = deepsthf.open_scene(made / "grid.zarr")
    names = ["lead_heat_flux", "lead_mask", "quality_flag"]
    deepsthf.export(ds, tmp_path / "a.tif", variables=names)
    back = deepsthf.open_scene(tmp_path / "a.tif")
    for name in names:
        np.testing.assert_array_equal(back[name], ds[name])
    assert back.thf.budget()["power"]["total"] == pytest.approx(ds.total_lead_power, rel=1e-4)


def test_a_saved_scene_runs_like_its_file(made, tmp_path):
    renamed = gridded(ice((30, 40))).rename(surface_temperature="ist", y="j", x="i").sortby("j")
    renamed.thf.anomaly().to_netcdf(tmp_path / "a.nc")
    product = deepsthf.run(tmp_path / "a.nc", tmp_path / "a.zarr", method="cubic", **AIR)
    expected = deepsthf.open_scene(made / "grid.zarr").total_lead_power
    assert product.total_lead_power == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "box"),
    [("grid", (-154.8, 76.4, -154.2, 76.6)), ("swath", (-145.3, 75.95, -144.8, 76.05))],
)
def test_a_box_on_a_product_is_the_sum_over_its_pixels(made, tmp_path, cli, name, box):
    whole = deepsthf.open_scene(made / f"{name}.zarr").compute()
    east, north = whole.longitude, whole.latitude
    inside = (east >= box[0]) & (east <= box[2]) & (north >= box[1]) & (north <= box[3])
    watts = float((whole.lead_heat_flux * whole.cell_area).where(inside).sum())
    assert 0 < watts < 0.8 * whole.total_lead_power
    whole.to_netcdf(tmp_path / "saved.nc")
    for path in (made / f"{name}.zarr", tmp_path / "saved.nc"):
        part = deepsthf.open_scene(path, bbox=box)
        assert part.thf.budget()["power"]["total"] == pytest.approx(watts, rel=1e-4)
        assert not [key for key in (*part.attrs, *part.variables) if key.startswith("total_")]
        assert ((part.quality_flag & Flag.OUTSIDE_REGION) == 0).sum() == inside.sum()
    part.to_zarr(tmp_path / "part.zarr")
    assert cli("info", tmp_path / "part.zarr")[0] == 0


def test_a_cube_by_day_and_by_box(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "products" / "version-1.zip", tmp_path)
    path = tmp_path / "daily.zarr"
    cube = deepsthf.open_scene(path).compute()
    day = deepsthf.open_scene(path, time=str(cube.time.values[-1])[:10])
    xr.testing.assert_equal(day.compute(), cube.isel(time=-1))
    with pytest.raises(deepsthf.InputError, match="no such day"):
        deepsthf.open_scene(path, time="2001-01-01")
    middle = float(cube.latitude.where(cube.seen_area.sum("time") > 0).median())
    part = deepsthf.open_scene(path, bbox=(-180, middle, 180, 90))
    assert "total_lead_power" not in part
    assert part.seen_area.sum() == pytest.approx(
        cube.seen_area.where(cube.latitude >= middle).sum()
    )
    for name in ("a.nc", "a.zarr"):
        SAVE[name](deepsthf.open_scene(path), tmp_path / name)
        xr.testing.assert_identical(deepsthf.open_scene(tmp_path / name).compute(), cube)


OPTIONS = {
    "max_zenith": 10,
    "cloud_mask": "strict",
    "land_mask": False,
    "variable": "surface_temperature",
    "units": "kelvin",
    "pixel_size": 500,
    "destripe": False,
    "landsat_pixel_size": 30,
    "split_window_angle": "zenith",
}
# What each kind of file takes, or has had already.
TAKEN = {
    "MOD021KM": {"max_zenith", "cloud_mask", "land_mask", "split_window_angle"},
    "MOD29": {"max_zenith", "cloud_mask"},
    "AMSR2": {"land_mask"},
    "raster": {"land_mask", "variable", "units"},
    "product": set(),
}


@pytest.mark.parametrize("kind", TAKEN)
def test_an_option_that_does_not_apply_is_named(made, overpass, tmp_path, kind):
    path = {
        "MOD021KM": lambda: overpass[0],
        "MOD29": lambda: layouts.write_mod29(tmp_path, np.full(ORBIT.shape, 25_000)),
        "AMSR2": lambda: layouts.write_amsr2_l1b(tmp_path, np.ones((4, 4))),
        "raster": lambda: made / "raster.nc",
        "product": lambda: made / "grid.zarr",
    }[kind]()
    with warnings.catch_warnings(action="error", category=DeepSTHFWarning):
        deepsthf.open_scene(path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        deepsthf.open_scene(path, **OPTIONS)
    named = {
        str(entry.message).split("=")[0] for entry in caught if entry.category is DeepSTHFWarning
    }
    assert named == OPTIONS.keys() - TAKEN[kind]


def test_the_pack_mask_and_the_time_on_a_product(made, tmp_path):
    grid = {"latitude": np.arange(70, 90, 0.1), "longitude": np.arange(0, 360, 5.0)}
    cover = (grid["latitude"] > 76.55)[:, None] * np.ones(72)
    xr.Dataset({"siconc": (tuple(grid), cover)}, grid).to_netcdf(tmp_path / "ice.nc")
    later = TIME + np.timedelta64(10, "m")
    part = deepsthf.open_scene(made / "grid.zarr", concentration=tmp_path / "ice.nc", time=later)
    np.testing.assert_array_equal(part.lead_heat_flux.isnull(), part.latitude < 76.55)
    assert 0 < part.lead_heat_flux.count() < part.lead_heat_flux.size
    assert "total_lead_power" not in part.attrs
    assert part.time == later
    with pytest.warns(DeepSTHFWarning, match="concentration= does not apply"):
        deepsthf.open_scene(
            layouts.write_amsr2_l1b(tmp_path, np.ones((4, 4))), concentration=tmp_path / "ice.nc"
        )
