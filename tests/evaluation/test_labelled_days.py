"""A user's labelled images, counted by day and sensor (Hoffman et al. 2021, Table 3)."""

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from helpers import ORBIT, TIME, gridded, write_overpass

import deepsthf
from deepsthf import DeepSTHFWarning, InputError
from deepsthf.nn.weights import read_weights
from deepsthf.training.labelled_days import labelled_days

SIDE = 64


def scene(time="2020-03-31T10:00", warm=(20,), drawn=(20,), **attrs):
    """Ice with warm lines two pixels wide, and a mask of lines."""
    kelvin = np.random.default_rng(0).normal(248, 0.05, (SIDE, SIDE)).astype("f4")
    mask = np.zeros(kelvin.shape, "f4")
    for column in warm:
        kelvin[:, column : column + 2] += 12
    for column in drawn:
        mask[:, column : column + 2] = 1
    ds = gridded(kelvin).assign(lead_mask=(("y", "x"), mask)).assign_attrs(attrs)
    return ds.assign_coords(time=np.datetime64(time, "ns")) if time else ds.drop_vars("time")


def written(folder, scenes):
    paths = [folder / f"image{number}.nc" for number in range(len(scenes))]
    for ds, path in zip(scenes, paths, strict=True):
        ds.to_netcdf(path)
    return paths


def hours(*which, day="2020-03-31", **options):
    return [scene(f"{day}T{hour}:00", **options) for hour in which]


def counts(report, level):
    return report["counts"].loc[level, "threshold"].tolist()


def test_a_lead_is_confirmed_by_three_images_and_a_cloud_edge_is_not(tmp_path):
    scenes = hours(10, 12, drawn=(20, 50)) + hours(14, warm=(20, 40), drawn=(20, 50))
    report = deepsthf.evaluate(written(tmp_path, scenes), task="unet")
    line = 2 * SIDE
    assert counts(report, "potential") == [line, line, line, SIDE**2 - 3 * line]
    assert counts(report, "confirmed") == [line, 0, line, SIDE**2 - 2 * line]
    assert report["skill"].loc[("confirmed", "threshold"), "F1"] == pytest.approx(2 / 3)
    assert report["repeat curves"].loc["threshold", "leads"][[0, 3]].tolist() == [line, line]
    outcome = report.maps["2020-03-31 modis"].outcome.sel(lead_method="threshold, potential")
    meanings = np.array(outcome.flag_meanings.split())[outcome[5, [0, 20, 40, 50]]]
    assert meanings.tolist() == ["ice", "hit", "false_alarm", "miss"]
    assert sum(len(ax.images) for ax in report.plot(maps=True).axes) == 10


@pytest.mark.parametrize(
    "scenes",
    [
        hours(10, 12, sensor="modis") + hours(14, sensor="VIIRS"),
        hours(22, 23) + hours("01", day="2020-04-01"),
        hours(10, 10, 12),
        [scene(None)] * 3,
    ],
    ids=["two sensors", "two days", "a copy", "no time"],
)
def test_what_confirms_no_lead(tmp_path, scenes):
    report = deepsthf.evaluate(written(tmp_path, scenes), task="unet")
    assert "confirmed" not in report["skill"].index
    assert "no lead can be confirmed" in " ".join(repr(report).split())


def test_images_without_a_time_are_named_unless_their_names_give_the_day(tmp_path):
    paths = written(tmp_path, [scene(None)] * 3)
    with pytest.warns(DeepSTHFWarning, match="3 of the images, such as image0.nc, have no time"):
        assert len(list(labelled_days(paths, None, True, "modis"))) == 3
    dated = [path.rename(path.with_stem(f"{path.stem}_2020-03-31")) for path in paths]
    (day,) = labelled_days(dated, None, True, "viirs")
    assert (day.name, len({look.overpass for look in day.looks})) == ("2020-03-31 viirs", 3)


def test_other_grids_meet_on_the_ground_and_unseen_cells_are_no_misses(tmp_path):
    first, second, third = hours(10, 12, 14)
    far = first.assign_coords(x=first.x + 3e5)
    scenes = [first, second.isel(y=slice(16, None)), third.isel(x=slice(10, None)), far]
    report = deepsthf.evaluate(written(tmp_path, scenes), task="unet")
    assert counts(report, "potential") == [4 * SIDE, 0, 0, 2 * SIDE * (SIDE - 2)]
    assert counts(report, "confirmed") == [2 * 48, 0, 0, 48 * 52]
    np.testing.assert_allclose(report.maps["2020-03-31 modis 1"].x, first.x)


def test_one_mask_a_day_on_its_own_grid_with_gaps(tmp_path):
    paths = written(tmp_path, [ds.drop_vars("lead_mask") for ds in hours(10, 12, 14)])
    drawn = np.repeat(np.repeat(scene().lead_mask.values, 4, 0), 4, 1).astype("u1")
    drawn[:40] = 255
    mask = gridded(drawn, cell=250.0).surface_temperature.drop_attrs().rio.write_crs(3413)
    mask.rio.write_nodata(255).rio.to_raster(tmp_path / "mask.tif")
    report = deepsthf.evaluate(paths, task="unet", masks=tmp_path / "mask.tif")
    assert counts(report, "confirmed") == [2 * 54, 0, 0, 54 * 62]
    mask.assign_coords(x=mask.x + 3e5).rio.to_raster(tmp_path / "far.tif")
    with pytest.raises(InputError, match=r"far\.tif lies outside image0\.nc"):
        deepsthf.evaluate(paths, task="unet", masks=tmp_path / "far.tif")


def test_swaths_of_one_day_are_gridded(tmp_path):
    lead = np.zeros(ORBIT.shape, "u1")
    lead[:, 670:676] = 1
    xr.Dataset({"lead_mask": (("y", "x"), lead)}).to_netcdf(tmp_path / "mask.nc")
    orbits = [ORBIT, type(ORBIT)(scans=4, heading=ORBIT.heading + 20)]
    paths = [
        write_overpass(tmp_path, TIME - np.timedelta64(n, "h"), orbit, 248 + 12.0 * lead)
        for n, orbit in enumerate(orbits)
    ]
    (day,) = labelled_days(paths, [tmp_path / "mask.nc"] * 2, True, "modis")
    for look in day.looks:  # 40 pixels long and 6 wide, and near nadir a pixel is 1 km
        assert (look.leads > 0).sum() == pytest.approx(240, rel=0.1)
        assert look.image[look.leads > 0].mean() > 257
    assert day.overpasses([look.leads > 0 for look in day.looks]).max() == 2


@pytest.mark.slow
def test_training_holds_out_whole_dates_of_every_sensor(tmp_path):
    scenes = [
        ds
        for day in ("2020-03-30", "2020-03-31")
        for ds in hours(10, 12, 14, day=day) + hours(11, day=day, sensor="viirs")
    ]
    options = {"network": "unet", "quick": True, "steps": 1, "batch_size": 1, "width": 3}
    with pytest.warns(DeepSTHFWarning, match="modis and viirs"):
        (path,) = deepsthf.train(written(tmp_path, scenes), tmp_path / "a.safetensors", **options)
    validation = read_weights(path).validation
    assert len({name[:10] for name in validation["scenes"]}) == 1
    assert len(validation["scenes"]) == 2
    assert 0 <= validation["confirmed_f1"] <= 1
