"""Masks with codes, widths that were stored, repeated tables, and the mark of simulated data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from matplotlib.text import Text

import deepsthf
from deepsthf import DeepSTHFWarning
from deepsthf.training.matchups import read_tables
from deepsthf.variables import CHANNELS

WEATHER = {"air_temperature": 245.0, "dew_point_temperature": 243.0, "wind_speed": 5.0}
AREA = (1 + 3 + 12) * 60 * 100.0**2  # of the three leads


def scene():
    """Three straight leads, 1, 3 and 12 pixels wide and 60 long."""
    mask = np.zeros((60, 60), np.uint8)
    mask[:, 5] = mask[:, 12:15] = mask[:, 22:34] = 1
    images = {"lead_mask": mask, "surface_temperature": 245.0 + 25 * mask}
    axes = {"y": 1.5e6 - 100 * (np.arange(60) + 0.5), "x": -1e6 + 100 * (np.arange(60) + 0.5)}
    ds = xr.Dataset({name: (("y", "x"), image) for name, image in images.items()}, axes)
    return ds.assign(WEATHER).rio.write_crs(6931)


def with_hole(ds, code):
    mask = ds.lead_mask.astype(np.int16)
    mask[20:30, 45:55] = code
    return ds.assign(lead_mask=mask)


def lead_area(ds, **given):
    return ds.thf.bulk_flux(**given).thf.budget()["area"]["total"]


def says_simulated(figure):
    return any("SIMULATED" in text.get_text() for text in figure.findobj(Text))


def test_a_mask_of_0_and_255_is_one_of_0_and_1(tmp_path):
    picture = scene().assign(lead_mask=scene().lead_mask * 255)
    picture.to_netcdf(tmp_path / "scene.nc")
    assert lead_area(picture) == pytest.approx(AREA, rel=1e-3)
    assert lead_area(scene(), lead_mask=picture.lead_mask) == pytest.approx(AREA, rel=1e-3)
    assert lead_area(deepsthf.open_scene(tmp_path / "scene.nc")) == pytest.approx(AREA, rel=1e-3)
    with pytest.warns(DeepSTHFWarning, match="values over 1"):
        lead_area(picture.chunk())


@pytest.mark.parametrize("lazy", [False, True])
def test_a_masks_fill_value_is_no_lead(lazy):
    mask = with_hole(scene(), 255).lead_mask.assign_attrs(_FillValue=255)
    widths = (mask.chunk() if lazy else mask).thf.lead_width()
    assert int(widths.count()) == 16 * 60


@pytest.mark.parametrize("lazy", [False, True])
def test_a_negative_value_in_a_mask_is_a_gap_and_not_ice(lazy):
    mask = scene().lead_mask.astype(np.int16)
    mask[:, 34:] = -9999  # so the widest lead may be wider still
    found = (mask.chunk() if lazy else mask).thf.width_distribution()
    assert found.mean_width == pytest.approx(200, rel=1e-3)


def test_other_codes_in_a_mask_are_named():
    with pytest.warns(DeepSTHFWarning, match="255 for a gap"):
        assert int(with_hole(scene(), 255).lead_mask.thf.lead_width().count()) == 16 * 60
    with pytest.warns(DeepSTHFWarning, match="several values up to 2"):
        assert int(with_hole(scene(), 2).lead_mask.thf.lead_width().count()) == 16 * 60 + 100


def test_widths_in_kilometres_are_converted():
    flux = scene().thf.bulk_flux().thf.lead_width()
    flux["lead_width"] = (flux.lead_width / 1e3).assign_attrs(units="km")
    assert flux.thf.budget()["area"]["1-5 km"] == pytest.approx(12 * 60 * 1e4, rel=1e-3)
    assert flux.thf.width_distribution().mean_width == pytest.approx(1600 / 3, rel=1e-3)


@pytest.mark.parametrize("lazy", [False, True])
def test_stored_widths_warn_only_once_the_mask_has_changed(lazy):
    ds = (scene().chunk() if lazy else scene()).thf.lead_width()
    with warnings.catch_warnings(action="error", category=DeepSTHFWarning):
        ds.thf.width_distribution().laws()
    ds["lead_mask"] = ds.lead_mask.where(ds.x < ds.x[20], 0)
    with pytest.warns(DeepSTHFWarning, match="no longer fits lead_mask"):
        ds.thf.width_distribution().laws()


def test_heat_by_width_on_coarse_cells_warns_and_its_rows_add_up():
    coarse = scene().roll(x=1).thf.bulk_flux().thf.to_grid(resolution=1000)
    with pytest.warns(DeepSTHFWarning, match="wider than leads"):
        power = coarse.thf.heat_by_width().binned()["power"]
    assert power.drop("total").sum() == pytest.approx(power["total"])


def test_the_laws_leave_out_widths_that_landsat_cannot_measure():
    rng = np.random.default_rng(0)
    row = np.concatenate([[0] + [1] * width for width in rng.integers(1, 12, 80)] + [[0]])
    mask = xr.Dataset({"lead_mask": (("y", "x"), np.tile(row, (40, 1)))})
    mask.attrs["landsat_pixel_size"] = 30.0
    fitted = mask.thf.width_distribution(pixel_size=30).to_pandas()["fitted_length"]
    assert fitted.first_valid_index() == 150


def test_unet_scores_leave_out_a_masks_gaps_and_name_a_wrong_pixel_size(tmp_path):
    ds = with_hole(scene(), 255).assign_attrs(simulated="yes")
    ds.drop_vars("lead_mask").to_netcdf(tmp_path / "image.nc")
    ds.lead_mask.rio.to_raster(tmp_path / "mask.tif")
    with pytest.warns(DeepSTHFWarning, match="pixels are 100 m"):
        report = deepsthf.evaluate(tmp_path / "image.nc", task="unet", masks=tmp_path / "mask.tif")
    counts = report["counts"].iloc[0]
    assert (counts["hits"] + counts["misses"], counts.sum()) == (16 * 60, 60 * 60 - 100)
    assert says_simulated(report.plot())
    assert says_simulated(report.plot(maps=True))


def test_match_ups_in_two_tables_count_once(tmp_path):
    rows = pd.DataFrame(dict.fromkeys(CHANNELS, 200.0 + np.arange(6)))
    rows = rows.assign(time="2020-01-01", sea_ice_area_fraction=1)
    rows[:4].to_csv(tmp_path / "a.csv")
    rows[2:].to_csv(tmp_path / "b.csv")
    with pytest.warns(DeepSTHFWarning, match="2 match-ups"):
        assert len(read_tables([tmp_path / "a.csv", tmp_path / "b.csv"])) == 6


def test_pictures_of_simulated_rasters_and_landsat_scenes_say_so(tmp_path):
    scene().assign_attrs(simulated="yes").to_netcdf(tmp_path / "made.nc")
    scene().to_netcdf(tmp_path / "real.nc")
    for name in ("made", "real"):
        flux = deepsthf.open_scene(tmp_path / f"{name}.nc").thf.bulk_flux()
        assert says_simulated(flux.thf.heat_by_width().plot()) == (name == "made")
    landsat = deepsthf.open_scene(deepsthf.simulate("landsat", tmp_path / "landsat")[0])
    assert landsat.attrs["simulated"] == "yes"
