"""A day that comes late moves no later day, and deepsthf's numbers do not see the room for it."""

import itertools
import json

import numpy as np
import pytest
import xarray as xr
from helpers import AIR, TIME, gridded, ice

import deepsthf
from deepsthf import OutputError
from deepsthf.gridding.grids import Grid
from deepsthf.products.cube.chunks import encode
from deepsthf.products.cube.commit import Cube
from deepsthf.products.cube.room import with_room
from deepsthf.products.store import Store

GRID = Grid(6931, 0.0, 0.0, 1000.0, (2, 2))
IMAGES = ["lead_fraction", "lead_heat_flux", "seen_area"]


def march(*days):
    return [f"2020-03-{day:02}" for day in days]


class Counted(Store):
    """It counts its writes, and fails after so many."""

    writes, allowed = 0, np.inf

    def _stop_if_lost(self):
        self.writes += 1
        if self.writes > self.allowed:
            raise OSError("The connection was lost")


def add(url, days, allowed=np.inf):
    """Each day's value is its day of the month. Returns the number of writes."""
    store = Counted(url)
    store.allowed = allowed
    with store.reaching():
        cube = Cube(store, GRID, IMAGES, {})
        for day in days:
            for name in IMAGES:
                store.put(f"{cube.staging(day)}{name}~0.0", encode(np.full(4, day[-2:], "f4")))
            cube.commit(day, np.full(3, float(day[-2:])), {"overpass": "file"}, {}, planned=days)
    return store.writes


def values(url):
    cube = xr.open_zarr(url, chunks=None)
    assert (np.diff(cube.time) > np.timedelta64(0)).all()
    np.testing.assert_array_equal(cube.total_lead_power, cube.lead_fraction[:, 0, 0])
    shown = cube.total_lead_power.dropna("time")
    np.testing.assert_array_equal(shown, shown.time.dt.day)
    return shown.values.tolist()


def test_filling_a_gap_costs_the_same_however_many_days_follow(tmp_path):
    writes = []
    for last in (4, 20):
        url = f"memory://{tmp_path.name}/{last}"
        add(url, march(1, *range(3, last)))
        writes.append(add(url, march(2)))
        assert values(url) == list(range(1, last))
        assert "empty_days" not in xr.open_zarr(url).attrs
    assert writes[0] == writes[1]


def test_earlier_days_move_the_later_ones_once(tmp_path):
    one, five = (f"memory://{tmp_path.name}/{name}" for name in "ab")
    for url in (one, five):
        add(url, march(*range(6, 30)))
    assert add(five, march(1, 2, 3, 4, 5)) < 2 * add(one, march(5))
    assert values(five) == list(range(1, 30))


def test_room_is_left_for_short_gaps_and_planned_days_only():
    assert with_room(march(1), *march(4), []) == march(1, 2, 3, 4)
    assert with_room(march(1), "2020-11-01", []) == ["2020-03-01", "2020-11-01"]
    planned = ["2019-01-01", "2019-06-01", "2021-01-01"]
    assert with_room(march(1), planned[0], planned) == [*planned[:2], *march(1)]
    assert with_room(march(1, 3, 5), *march(6), []) == march(1, 3, 5, 6)


@pytest.mark.slow
@pytest.mark.parametrize("day", [1, 4, 7])
def test_a_commit_with_room_may_stop_anywhere(tmp_path, day):
    for allowed in itertools.count(0, 7):
        url = f"memory://{tmp_path.name}/{allowed}"
        add(url, march(3, 5))
        try:
            add(url, march(day), allowed)
            break
        except OutputError:
            assert set(values(url)) <= {3, 5, day}
            add(url, [])
            assert values(url) in ([3, 5], sorted([3, 5, day]))
    assert allowed > 20
    assert values(url) == sorted([3, 5, day])


@pytest.mark.slow
def test_a_cube_with_room_gives_the_numbers_of_its_own_days(threads, tmp_path):
    for day in range(9):
        scene = gridded(ice((20, 30), day))
        scene["time"] = scene.time + np.timedelta64(day, "D")
        scene.to_netcdf(tmp_path / f"{day}.nc")
    options = {"bbox": "-157,75.7,-151,77.7", "resolution": 12_500, "method": "pixel", **AIR}
    path, files = tmp_path / "a.zarr", [tmp_path / f"{day}.nc" for day in (0, 3, 4, 5, 6, 7, 8)]
    cube = deepsthf.daily(files, path, scheduler=threads, **options).compute()
    plain = xr.open_zarr(path)
    assert (cube.sizes["time"], plain.sizes["time"]) == (7, 9)
    assert json.loads(plain.empty_days) == [str((TIME + 1440 * n).astype("M8[D]")) for n in (1, 2)]
    assert plain.lead_heat_flux[1].isnull().all()
    assert plain.total_lead_power[1].isnull()
    assert (plain.clear_looks[1] == 0).all()
    xr.testing.assert_equal(plain.thf.summarize(by="month"), cube.thf.summarize(by="month"))
    deepsthf.export(plain, tmp_path / "copy.nc")
    assert xr.load_dataset(tmp_path / "copy.nc").sizes["time"] == 7
    assert plain.thf.to_grid(resolution="25km").sizes["time"] == 7

    filled = deepsthf.daily(tmp_path / "2.nc", path, scheduler=threads, **options)
    assert filled.sizes["time"] == 8
    assert filled.total_lead_power[1] == pytest.approx(cube.total_lead_power[0].item(), rel=0.02)
    xr.testing.assert_equal(filled.lead_heat_flux.sel(time=cube.time), cube.lead_heat_flux)
    out_of_date = xr.open_zarr(path).assign_attrs(empty_days=plain.empty_days)
    assert out_of_date.thf.summarize().lead_power.count() == 8
