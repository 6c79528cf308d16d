"""What makes a long run cheap changes none of its numbers."""

import numpy as np
import psutil
import pytest
import xarray as xr
from helpers import AIR, TIME, gridded, ice

import deepsthf
from deepsthf.geo import land
from deepsthf.weather import opening
from deepsthf.weather.file_times import WeatherCalendar

BOX = "-157,75.7,-151,77.7"


def write_days(folder, count):
    """A file of four steps for each day, with the overpass's in the middle. Its air warms daily."""
    folder.mkdir()
    for day in range(-count // 2, count // 2):
        times = TIME.astype("M8[D]") + np.timedelta64(day, "D") + np.arange(0, 24, 6, "m8[h]")
        coords = {"time": times.astype("M8[ns]"), "latitude": [70.0, 75, 80, 85]}
        coords["longitude"] = [-170.0, -160, -150, -140]
        fields = {"t2m": (245 + day / 2, "K"), "d2m": (235, "K"), "si10": (6, "m s-1")}
        data = {
            name: (tuple(coords), np.full((4, 4, 4), value, "f4"), {"units": units})
            for name, (value, units) in fields.items()
        }
        xr.Dataset(data, coords).to_netcdf(folder / f"{day + 100}.nc")
    return folder


@pytest.mark.slow
def test_only_the_weather_near_the_overpasses_is_opened(threads, tmp_path, monkeypatch):
    weather, scene = write_days(tmp_path / "weather", 20), gridded(ice((20, 30)))
    scene.to_netcdf(tmp_path / "scene.nc")
    expected = scene.thf.with_weather(weather).thf.detect_leads().thf.bulk_flux().thf.budget()
    opened, sources_in = set(), opening.sources_in
    monkeypatch.setattr(
        opening, "sources_in", lambda files: opened.update(files) or sources_in(files)
    )
    options = {"bbox": BOX, "method": "pixel", "unet": False, "scheduler": threads}
    cube = deepsthf.daily(tmp_path / "scene.nc", tmp_path / "a.zarr", weather=weather, **options)
    assert float(cube.total_lead_power[0]) == pytest.approx(expected["power"]["total"], rel=1e-4)
    assert {int(path.stem) for path in opened} == {90, 99, 100, 101, 102, 109}
    assert cube.weather_source == "100.nc, 101.nc"


def test_a_file_that_cannot_be_read_is_kept_for_its_error(tmp_path):
    weather = write_days(tmp_path / "weather", 10)
    (weather / "096.nc").write_bytes(b"CDF\x01 cut short")
    assert weather / "096.nc" in WeatherCalendar([weather], False).near(np.array([TIME]))


@pytest.mark.slow
@pytest.mark.parametrize(("sun", "weighting"), [(0, "probability"), (450, "mask")])
def test_groups_of_subpixels_give_the_balance_of_them_all(threads, tmp_path, sun, weighting):
    """Sunlight makes the net flux steep near freezing, where the ice's albedo falls."""
    gridded(ice((40, 50))).to_netcdf(tmp_path / "scene.nc")
    options = {"threshold": "20cm", "downward_longwave": 180, "downward_shortwave": sun, **AIR}
    options |= {"weighting": weighting}
    scene = deepsthf.run(tmp_path / "scene.nc", tmp_path / "scene.zarr", **options).compute()
    on_cells = {"bbox": BOX, "unet": False, "scheduler": threads}
    day = deepsthf.daily(
        tmp_path / "scene.nc", tmp_path / "a.zarr", **on_cells, **options
    ).compute()
    for name in ("area", "power", "net_power", "ice_production_rate"):
        total = f"total_lead_{name}"
        assert float(day[total][0]) == pytest.approx(scene.attrs[total], rel=1e-3)
    share = scene[f"lead_{weighting}"].fillna(0).astype(float)
    thickness = day.lead_ice_thickness.weighted(
        (day.lead_fraction * day.seen_area).fillna(0)
    ).mean()
    assert thickness == pytest.approx(
        scene.lead_ice_thickness.weighted(share).mean().item(), rel=5e-3
    )


@pytest.mark.slow
def test_the_table_of_open_sea_agrees_with_the_land_mask():
    rng = np.random.default_rng(0)
    latitude, longitude = rng.uniform(-89.9, 89.9, 10**6), rng.uniform(-179.9, 179.9, 10**6)
    expected = land._mask().contains_many(longitude, latitude)
    np.testing.assert_array_equal(land.is_land(latitude, longitude), expected)


def test_the_central_arctic_needs_no_land_mask(monkeypatch):
    monkeypatch.setattr(land, "_mask", None)
    assert not land.is_land(np.array([75.0, 89.9, -65]), np.array([-145.0, 180, -30])).any()


@pytest.mark.slow
def test_one_overpass_alone_starts_no_process(tmp_path):
    gridded(ice((20, 30))).to_netcdf(tmp_path / "scene.nc")
    before, during = set(psutil.Process().children()), set()
    cube = deepsthf.daily(
        tmp_path / "scene.nc",
        tmp_path / "a.zarr",
        progress=lambda *_: during.update(psutil.Process().children()),
        **{"bbox": BOX, "method": "pixel", "unet": False, **AIR},
    )
    assert cube.total_lead_power[0] > 0
    assert not [child for child in during - before if "spawn_main" in str(child.cmdline())]
