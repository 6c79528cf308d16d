"""From images to a season: what a cube keeps for the fill, and the simulated winter."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import gridded, ice
from seasons import winter_weather

import deepsthf
from deepsthf.simulation import winter_ice
from deepsthf.simulation.winter import Winter

BOX = "-158,76,-153,77"
DAY = np.datetime64("2020-01-01")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A clear image; one that is half cloud; steady weather; and open ocean in the west."""
    folder, image = tmp_path_factory.mktemp("winter"), ice((30, 40))
    (folder / "imagery").mkdir()
    for hours, clear in ((6, 30), (66, 15)):
        scene = gridded(
            np.where(np.arange(30)[:, None] < clear, image, np.nan), corner=(-1.4e6, 0.52e6)
        )
        scene["time"] = (DAY + np.timedelta64(hours, "h")).astype("M8[ns]")
        scene.to_netcdf(folder / "imagery" / f"{hours}.nc")
    winter_weather(3, swing=0, air_temperature=248, dew_point_temperature=246).to_netcdf(
        folder / "weather.nc"
    )
    pack = gridded(np.tile(np.arange(60) >= 20, (50, 1)).astype("f4"), corner=(-1.41e6, 0.53e6))
    pack = pack.rename(surface_temperature="sea_ice_area_fraction").drop_vars("time")
    pack.sea_ice_area_fraction.attrs["units"] = "1"
    pack.to_netcdf(folder / "pack.nc")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"resolution": 5000}, {"resolution": 1000, "snow": "1cm", "salinity": 25}]
)
def test_under_steady_weather_the_fill_gives_back_what_was_seen(inputs, tmp_path, threads, options):
    weather = inputs / "weather.nc"
    given = {
        "weather": weather,
        "recipe": "winter",
        "bbox": BOX,
        "scheduler": threads,
        "unet": False,
    }
    given |= {"concentration": inputs / "pack.nc", "pack": "largest"}
    cube = deepsthf.daily(inputs / "imagery", tmp_path / "cube.zarr", **given, **options).compute()
    np.testing.assert_allclose(cube.look_time.mean(["y", "x"]), [0.25, 0.75], rtol=1e-4)
    assert "look_time" not in cube.thf.summarize()
    filled = cube.thf.fill(weather).compute()
    days, seen = filled.thf.summarize(), cube.isel(time=0)
    assert filled.filled_area.min() > 1e-3 * options["resolution"] ** 2
    watts = days.lead_energy / 86_400
    assert watts[0] == pytest.approx(seen.total_lead_net_power.item(), rel=0.025)
    flux = cube.total_lead_net_power / cube.total_seen_area
    assert watts[2] / watts[0] == pytest.approx((flux[1] / flux[0]).item(), rel=0.04)
    assert days.surface_energy[0] / 86_400 == pytest.approx(
        seen.total_seen_net_power.item(), rel=0.06
    )
    np.testing.assert_allclose(days.seen_fraction, [1, 0, 0.5], atol=0.04)
    np.testing.assert_allclose(days.outside_pack_fraction / days.coverage, 1 / 3, rtol=0.1)
    assert 0.05 < days.lead_energy_sharpening_error[0] / days.lead_energy[0] < 0.3


@pytest.mark.slow
def test_products_give_a_cube_the_layers_that_their_imagery_does(inputs, tmp_path, threads):
    image, cells = (
        inputs / "imagery" / "66.nc",
        {"bbox": BOX, "resolution": 5000, "scheduler": threads},
    )
    given = {
        "weather": inputs / "weather.nc",
        "recipe": "winter",
        "concentration": inputs / "pack.nc",
    }
    deepsthf.run(image, tmp_path / "scene.zarr", **given)
    direct = deepsthf.daily(image, tmp_path / "a.zarr", **given, **cells)
    stored = deepsthf.daily(tmp_path / "scene.zarr", tmp_path / "b.zarr", **cells)
    for name in (
        "lead_fraction_5cm",
        "lead_fraction_sharpening_error",
        "surface_openness",
        "swept_pack_area",
    ):
        xr.testing.assert_allclose(stored[name], direct[name], rtol=0.01, atol=1e-4)
        assert direct[name].max() > 0


@pytest.mark.slow
def test_simulated_ice_grows_by_the_heat_that_it_loses_and_drifts_with_the_wind():
    winter = Winter(DAY, DAY, seed=1)
    ice, lost, grown, before = winter.ice, 0.0, 0.0, None
    ice.closings[:] = 0
    for _ in range(200):
        ice.advance()
        if before is not None:
            counts, thickness = before
            grown += counts @ np.where(thickness <= 0.2, ice.thickness - thickness, 0)
        before = ice.counts.copy(), ice.thickness.copy()
        lost += ice.counts @ ice.truth(0.2)["lead_net_heat_flux"] * 3600
    assert grown * 917 * 334e3 == pytest.approx(lost, rel=0.04)
    np.testing.assert_array_equal(
        ice.counts, np.bincount(ice.kinds.ravel(), minlength=ice.counts.size)
    )
    wind, heading = winter.weather.fields["wind_speed"][:200], winter.weather.heading[:200]
    assert ice.shift[1] * winter_ice.CELL == pytest.approx(
        0.018 * 3600 * wind @ np.sin(heading), rel=1e-3
    )


@pytest.mark.slow
def test_the_fill_of_true_leads_is_near_the_truth_on_clear_days_and_for_the_whole_surface():
    report = deepsthf.evaluate(task="fill", scenes=1)
    days, winter = report["daily curves"], report["winters"].iloc[0]
    clear = days[days["seen"] > 0.95]
    assert clear["filled"].sum() == pytest.approx(clear["true"].sum(), rel=0.08)
    assert winter["lead_energy error"] == pytest.approx(
        days["filled"].sum() / days["true"].sum() - 1
    )
    assert abs(winter["surface_energy error"]) < 0.05
    assert len(report.plot().axes) == 2


@pytest.mark.slow
def test_a_winter_replaces_the_one_in_its_folder_and_has_each_hours_truth(tmp_path):
    deepsthf.simulate("winter", tmp_path, time="2020-02-03")
    imagery, weather = deepsthf.simulate("winter", tmp_path, time="2020-01-01", days=2, seed=1)
    truth = pd.read_csv(tmp_path / "truth.csv", index_col=0, parse_dates=True)
    assert (len(truth), str(truth.index[0])) == (48, "2019-12-31 00:00:00")
    assert {path.name[14:22] for path in imagery.iterdir()} == {"20191231", "20200101"}
    assert "downward_longwave" in deepsthf.open_weather(weather)
    with pytest.raises(deepsthf.InputError, match="No folder with a truth"):
        deepsthf.evaluate(imagery, task="fill")
