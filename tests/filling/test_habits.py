"""Ordinary habits that would spoil a season's sums, unless they are heeded or warned of."""

import dask
import numpy as np
import pytest
from seasons import winter_cube, winter_weather

from deepsthf import InputError
from deepsthf.errors import collect_warnings

START = np.datetime64("2020-01-30")
WEATHER = winter_weather(4, start=START)


def fill(cube):
    return cube.thf.fill(WEATHER).compute(scheduler="synchronous")


def told(work):
    with collect_warnings() as messages:
        work()
    return " ".join(messages)


@pytest.fixture(scope="module")
def filled():
    leads = np.reshape([0.02, 0.03, 0.06], (-1, 1, 1))
    return fill(winter_cube([0, 1, 3], leads, start=START))


@pytest.mark.parametrize("name", ["lead_heat_flux", "lead_net_heat_flux"])
def test_a_day_whose_flux_was_masked_is_filled_from_the_others(name):
    cube = winter_cube([0, 1, 2], np.reshape([0.02, 0.5, 0.02], (-1, 1, 1)), start=START)
    day = fill(cube.assign({name: cube[name].where(cube.lead_fraction < 0.4)})).isel(time=1)
    np.testing.assert_allclose(day.lead_fraction, 0.02, rtol=1e-4)
    assert not day.seen_fraction.any()


def test_weather_that_is_not_the_cubes_own_is_told():
    cube = winter_cube([0, 1], start=START)
    cube.attrs |= {"weather_source": "era5_01.nc and 1 more", "anchor_air": "on"}

    def under(source):
        return told(lambda: cube.thf.fill(WEATHER.assign_attrs(source=source)))

    assert "not named as the cube's own" in under("merra.nc")
    assert "lowered" in under("merra.nc")
    assert not under("era5_01.nc and 2 more")


def test_a_folder_that_holds_the_cubes_own_weather_is_its_own(tmp_path):
    cube = winter_cube([0, 1], start=START).assign_attrs(weather_source="era5_01.nc")
    for name in ("era5_00.nc", "era5_01.nc"):
        WEATHER.to_netcdf(tmp_path / name)
    assert not told(lambda: cube.thf.fill(tmp_path))


def test_weather_of_another_year_is_refused_as_such():
    with pytest.raises(InputError, match="of another time: it covers 2020"):
        winter_cube([0, 1], start=np.datetime64("2021-01-30")).thf.fill(WEATHER)


def test_maps_warn_of_what_a_summary_warns_of(filled):
    def of_maps(ds):
        with dask.config.set(scheduler="synchronous"):
            return told(lambda: ds.thf.composite(by="all"))

    assert not of_maps(filled)
    assert "too low" in of_maps(filled.isel(time=[0, 1, 3]))
    unknown = filled.assign(lead_fraction_sharpening_error=filled.lead_fraction * np.nan)
    assert "uncertainty is unknown" in of_maps(unknown)
    assert "open ocean" in of_maps(fill(winter_cube([0], polynyas=0.3, start=START)))
    retreating = winter_cube([0, 1], pack=np.reshape([1, 0], (-1, 1, 1)), start=START)
    assert not of_maps(fill(retreating))


@pytest.mark.parametrize(
    "change",
    [
        lambda months: months.coarsen(time=2).sum(),
        lambda months: months.rolling(time=2, min_periods=1).mean(),
        lambda months: months.assign(lead_energy=months.lead_energy / 1e15),
    ],
)
def test_a_summary_that_was_worked_on_gets_no_sentence(filled, change):
    months = filled.thf.summarize(by="month")
    assert not told(months.thf.methods)
    assert "From 1 February 2020" in months.isel(time=1).thf.methods()
    altered = change(months)
    assert "leads and polynyas in" not in altered.thf.methods()
    assert "summed, averaged or rescaled" in told(altered.thf.methods)
    assert "summed, averaged or rescaled" in told(altered.thf.plot)
