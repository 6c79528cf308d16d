"""A known diurnal cycle is written in each convention, and must come back at any time."""

import numpy as np
import pytest
import xarray as xr
from helpers import gridded, ice

import deepsthf
from deepsthf import InputError
from deepsthf.imagery.masks import Masks
from deepsthf.pipeline.cube.conditions import Conditions, WeatherValues
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.pipeline.settings import Settings
from deepsthf.weather.collocate import with_weather
from deepsthf.weather.file_times import WeatherCalendar
from deepsthf.weather.radiation import check_radiation

DAY = np.datetime64("2020-03-31", "ns")
PLANE = {"latitude": np.arange(80.0, 72, -1), "longitude": np.arange(-170.0, -120, 5)}
NAMES = "downward_longwave", "downward_shortwave"
CYCLES = (190, 30), (200, 150)  # W/m2: the mean and the amplitude
RATE = 2 * np.pi / 24
AIR = {"t2m": (250, "K"), "d2m": (247, "K"), "u10": (5, "m s-1"), "v10": (0, "m s-1")}
HOURS = np.arange(24.0)
pytestmark = pytest.mark.filterwarnings("error::deepsthf.DeepSTHFWarning")


def at(hours):
    return DAY + np.rint(np.asarray(hours) * 3600).astype("m8[s]")


def truth(hours):
    return [mean + swing * np.sin(RATE * hours) for mean, swing in CYCLES]


def sums(start, end):
    turn = (np.cos(RATE * start) - np.cos(RATE * end)) / RATE
    return [3600 * (mean * (end - start) + swing * turn) for mean, swing in CYCLES]


def means(start, end):
    return [total / (3600 * (end - start)) for total in sums(start, end)]


def weather(hours, names="", values=(), units="J m**-2", air=AIR, **attrs):
    fields = {name: (value + 0 * hours, {"units": u}) for name, (value, u) in air.items()}
    for name, series in zip(names.split(), values, strict=False):
        fields[name] = series, {"units": units} | attrs
    plane = xr.DataArray(np.ones((8, 10), "f4"), PLANE)
    arrays = {
        name: (xr.DataArray(series, {"time": at(hours)}) * plane).assign_attrs(described)
        for name, (series, described) in fields.items()
    }
    return xr.Dataset(arrays)


def station(hours):
    place = {"time": at(hours), "latitude": 76.0, "longitude": -145.0}
    return xr.Dataset({"surface_temperature": ("time", 260 + 0 * hours, {"units": "K"})}, place)


def merra(**more):
    long, short = means(HOURS, HOURS + 1)
    ds = weather(HOURS + 0.5, "LWGAB SWGDN", [0.9 * long, short], "W m-2", air={})
    return [weather(HOURS), ds.assign(more and {"EMIS": xr.full_like(ds.LWGAB, 0.9).drop_attrs()})]


def forecasts():
    """Every six hours, for twelve: they overlap."""
    steps, runs = np.arange(13.0), []
    for start in (-6, 0, 6, 12):
        run = weather(start + steps, "strd ssrd", sums(start, start + steps), air={})
        run = run.rename(time="step").assign_coords(step=at(steps) - DAY)
        runs.append(run.expand_dims(time=[at(start)]))
    return [weather(np.arange(0.0, 25, 3)), xr.concat(runs, "time")]


def bounded(names, make, units):
    ds = weather(HOURS, names, make(HOURS, HOURS + 1), units)
    ds.time.encoding["units"] = "hours since 2020-01-01"
    return [ds.assign(time_bnds=(("time", "bnds"), np.c_[at(HOURS), at(HOURS + 1)]))]


def land():
    hours = np.arange(25.0)
    ds = weather(hours, "strd ssrd", sums(np.where(hours, 0, -24), hours))
    return [ds.isel(time=slice(24)), ds.isel(time=[24])]


def rates(names, start=-1):
    return [weather(HOURS, names, means(HOURS + start, HOURS + start + 1), "W m**-2")]


THIRD = np.arange(0.0, 25, 3)
ARCO = "mean_surface_downward_{}_wave_radiation_flux "
# The files, and the step in hours.
CASES = {
    "sums": (lambda: [weather(HOURS, "strd ssrd", sums(HOURS - 1, HOURS))], 1),
    "subsampled": (lambda: [weather(THIRD, "strd ssrd", sums(THIRD - 1, THIRD))], 3),
    "ensemble": (lambda: [weather(THIRD, "strd ssrd", sums(THIRD - 3, THIRD))], 3),
    "old rates": (lambda: rates("msdwlwrf msdwswrf"), 1),
    "new rates": (lambda: [rates("avg_sdlwrf avg_sdswrf")[0].rename(time="valid_time")], 1),
    "arco": (lambda: rates(ARCO.format("long") + ARCO.format("short")), 1),
    "land": (land, 1),
    "merra": (lambda: merra(emissivity=True), 1),
    "jra": (lambda: rates("dlwrf1have-sfc-fc-gauss dswrf1have-sfc-fc-gauss", 0), 1),
    "carra": (forecasts, 1),
    "carra, flat": (lambda: [weather(HOURS, "strd ssrd", sums((HOURS - 1) // 3 * 3, HOURS))], 1),
    "wrf": (lambda: [weather(HOURS, "GLW SWDOWN", truth(HOURS), "W m-2")], 1),
    "cmip": (
        lambda: [
            weather(THIRD),
            weather(
                THIRD + 1.5,
                "rlds rsds",
                means(THIRD, THIRD + 3),
                "W m-2",
                {},
                cell_methods="time: mean",
            ),
        ],
        3,
    ),
    "rates with bounds": (lambda: bounded("rlds rsds", means, "W m-2"), 1),
    "sums with bounds": (lambda: bounded("strd ssrd", sums, "J m-2"), 1),
}


def written(parts, folder):
    for number, part in enumerate(parts):
        part.to_netcdf(folder / f"{number}.nc")
    return folder


def check(out, hours, step=1):
    # A mean, and a line between two, flatten a sine by this share. Half an hour's shift is 0.13.
    flattening = 0.2 * (RATE * step) ** 2 + 0.01
    for name, expected, (_, swing) in zip(NAMES, truth(hours), CYCLES, strict=True):
        np.testing.assert_allclose(out[name], expected, atol=2 * flattening * swing / step**0.5)


@pytest.mark.parametrize("case", CASES)
def test_each_convention_gives_the_cycle_from_the_first_hour_to_the_last(tmp_path, case):
    make, step = CASES[case]
    hours = np.linspace(0, 23, 47)
    opened = deepsthf.open_weather(written(make(), tmp_path))
    check_radiation(opened)
    assert opened.air_temperature.notnull().all()  # radiation adds no time step
    check(with_weather(station(hours), opened, {}), hours, step)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_scene_in_the_last_half_hour_is_served(lazy):
    scene = gridded(ice())
    scene = scene.chunk() if lazy else scene
    check(with_weather(scene, CASES["sums"][0]()[0], {}, at(22.9)), 22.9)


def test_opened_weather_survives_a_file(tmp_path):
    deepsthf.open_weather(written(merra(emissivity=True), tmp_path)).to_netcdf(tmp_path / "w.nc")
    check(with_weather(station(HOURS), tmp_path / "w.nc", {}), HOURS)


@pytest.mark.parametrize("running", [False, True])
def test_grib(tmp_path, running):
    """ERA5's hours, or overlapping forecasts of which only every second hour of 1 to 10 is kept."""
    eccodes = pytest.importorskip("eccodes")
    with open(tmp_path / "radiation.grib", "wb") as file:
        for start in (0, 6, 12) if running else (0, 12):
            for end in range(1, 11 if running else 13):
                first = 0 if running else end - 1
                for code, total in zip((175, 169), sums(start + first, start + end), strict=True):
                    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                    keys = {"paramId": code, "dataDate": 20200331, "dataTime": 100 * start}
                    keys |= {"stepType": "accum", "stepRange": f"{first}-{end}", "Ni": 10, "Nj": 8}
                    for axis, degrees in PLANE.items():
                        keys[f"{axis}OfFirstGridPointInDegrees"] = degrees[0]
                        keys[f"{axis}OfLastGridPointInDegrees"] = degrees[-1]
                    keys |= {"iDirectionIncrementInDegrees": 5, "jDirectionIncrementInDegrees": 1}
                    eccodes.codes_set_key_vals(message, keys)
                    eccodes.codes_set_values(message, np.full(80, total))
                    eccodes.codes_write(message, file)
                    eccodes.codes_release(message)
    check(with_weather(station(HOURS[:22]), written([weather(HOURS)], tmp_path), {}), HOURS[:22])


def test_shortwave_alone_is_told_by_whether_it_falls():
    for parts in (land(), CASES["sums"][0]()):
        out = with_weather(station(HOURS), xr.concat(parts, "time").drop_vars("strd"), {})
        np.testing.assert_allclose(out.downward_shortwave, truth(HOURS)[1], atol=8)


UNFIT = {
    "strd in .* has no units": lambda: [weather(HOURS, "strd", sums(HOURS - 1, HOURS), "")],
    "strd in .* length is unclear": lambda: [weather(HOURS, "strd", sums(HOURS - 7, HOURS))],
    "strd in .* outside": lambda: [weather(HOURS, "strd", sums(HOURS - 1, HOURS), "W m-2")],
    "LWGAB in .* Add EMIS": merra,
    "different grids": lambda: [weather(HOURS), rates("rlds")[0][["rlds"]].isel(latitude=[3, 4])],
    "misses": lambda: [weather(HOURS), weather(HOURS + 72, "rlds", truth(HOURS), "W m-2", {})],
}


@pytest.mark.parametrize("message", UNFIT)
def test_unfit_radiation_is_refused_only_when_it_is_needed(tmp_path, message):
    out = with_weather(station(HOURS), written(UNFIT[message](), tmp_path), {})
    np.testing.assert_allclose(out.air_temperature, 250)
    with pytest.raises(InputError, match=f"{message}.* pass downward_longwave="):
        check_radiation(out)
    check_radiation(with_weather(out, None, {"downward_longwave": 180}))
    check_radiation(with_weather(out, weather(HOURS), {}))


def test_shortwave_that_was_divided_but_kept_its_units_is_not_divided_again():
    long, short = sums(HOURS - 1, HOURS)
    divided = weather(HOURS, "strd ssrd", [long, short / 3600])
    with pytest.raises(InputError, match=r"ssrd in .* divided by its seconds already"):
        check_radiation(with_weather(station(HOURS), divided, {}))
    twilight = divided.assign_coords(time=divided.time - np.timedelta64(100, "D"))
    check_radiation(deepsthf.open_weather(twilight))


def test_other_radiation_is_never_taken():
    label = {"standard_name": "surface_downwelling_shortwave_flux_in_air"}
    ds = weather(HOURS, "ssr ssrdc tisr", [sums(HOURS - 1, HOURS)[1]] * 3, **label)
    out = with_weather(station(HOURS), ds, {})
    check_radiation(out)
    assert not set(NAMES) & set(out)


def test_shortwave_is_never_negative():
    dusk = weather(HOURS, "avg_sdswrf", [np.where(HOURS < 23, 100.0, -0.5)], "W m-2")
    assert with_weather(station(np.array([22.5, 23])), dusk, {}).downward_shortwave.max() == 0


def test_new_weather_leaves_only_keywords_and_measurements_behind():
    first = rates("rlds rsds")[0]
    measured = station(HOURS).assign(air_pressure=((), 99_000.0, {"units": "Pa"}))
    out = with_weather(measured, first, {"downward_shortwave": 5})
    out = with_weather(out, weather(HOURS), {}, direction=False)
    assert not {"downward_longwave", "wind_from_direction"} & set(out)
    assert (out.downward_shortwave, out.air_pressure) == (5, 99_000)
    assert not set(NAMES) & set(with_weather(measured, first, {}, radiation=False))


def test_a_keyword_that_is_a_sum_is_refused():
    with pytest.raises(InputError, match="Divide"):
        with_weather(station(HOURS), None, {"downward_longwave": "600000 J/m2"})


@pytest.mark.parametrize(
    ("file", "seconds"),
    [
        ("users/SURF_202001.nc", 3600),
        ("era5/hourly_81N_2018.nc", 1),
        ("era5/old_cds_fram_strait.nc", 3600),
    ],
)
def test_real_files(data, file, seconds):
    opened = deepsthf.open_weather(data / file)
    with xr.open_dataset(data / file) as raw:
        expected = float(raw.strd.mean()) / seconds
        assert ("downward_shortwave" in opened) == ("ssrd" in raw)
    assert float(opened.downward_longwave.mean()) == pytest.approx(expected, rel=1e-3)
    assert (opened.downward_longwave_start == -3600).all()


@pytest.mark.parametrize("is_used", [False, True])
def test_a_cube_sees_other_radiation_just_when_it_uses_it(monkeypatch, tmp_path, is_used):
    monkeypatch.setattr(Settings, "has_balance", is_used)
    masks, seen = Masks(bbox="-146,75,-144,77"), []
    for number, factor in enumerate((1, 1.1)):
        ds, path = CASES["sums"][0]()[0], tmp_path / f"{number}.nc"
        ds.assign(strd=ds.strd.copy(data=factor * ds.strd.values)).to_netcdf(path)
        plan = Plan(None, None, masks, Settings(), (path,), (), {})
        assert Conditions(plan, WeatherCalendar([path], False)).weather(at(12)).files
        seen.append(WeatherValues(plan).at(at(22.9)))
    assert (seen[0] != seen[1]) == is_used
