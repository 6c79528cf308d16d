"""A number, its text and its quantity mean the same in every function and command."""

import inspect
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import AIR, AIR_FLAGS, gridded, ice, polar_cube
from seasons import winter_cube, winter_weather
from typer.testing import CliRunner

import deepsthf
from deepsthf.cli import app
from deepsthf.core import measures
from deepsthf.leads.rule import Rule
from deepsthf.products.writers.csv import write_table

# Each keyword that takes a real number: one in our units, and the same in others.
SAME = {
    "threshold": (2.0, "2 degC"),
    "resolution": (25_000.0, "25km"),
    "pixel_size": (1100.0, "1.1 km"),
    "landsat_pixel_size": (30.0, "0.03km"),
    "classes": (2500.0, "2.5 km"),
    "wind_height": (9.144, "30ft"),
    "air_height": (3.0, "300 cm"),
    "salinity": (30.0, "30 ppt"),
    "transfer_coefficient": (0.0015, "1.5e-3"),
    "max_zenith": (30.0, "30°"),
    "zenith": (30.0, "30 deg"),
    "track_angle": (20.0, "20 degrees"),
    "wind_from_direction": (90.0, "90deg"),
    "min_width": (500.0, "0.5km"),
    "max_width": (9000.0, "9 km"),
    "min_fraction": (0.05, "5 %"),
    "max_gap": (3, "72 h"),
    "pooling": (30_000.0, "30km"),
    "deviations": (2.0, "2"),
    "surface_temperature_error": (2.0, "2C"),
    "air_temperature_error": (1.0, "1.8F"),
    "wind_speed_error": (5.0, "18 km/h"),
    "air_temperature": (248.15, "-25C"),
    "dew_point_temperature": (246.15, "-27 °C"),
    "wind_speed": (5.0, "18km/h"),
    "air_pressure": (100_000.0, "1000 hPa"),
    "conductivity": (2.2, "2.2 W/m/K"),
    "emissivity": (0.95, "95%"),
    "snow": (0.01, "1cm"),
    "downward_longwave": (160.0, "160 W/m2"),
    "downward_shortwave": (20.0, "20 W m-2"),
    "downward_longwave_error": (10.0, "10 W/m2"),
}
NO_UNITS = {"vmin", "vmax", "learning_rate"}
THF = type(xr.Dataset().thf)
PUBLIC = {name: getattr(THF, name) for name in dir(THF) if name[0] != "_"}
PUBLIC |= {n: f for n in deepsthf.__all__ if inspect.isfunction(f := getattr(deepsthf, n))}


def measured(function):
    parameters = inspect.signature(function).parameters.values()
    names = {p.name for p in parameters if float in (p.annotation, *get_args(p.annotation))}
    return sorted(names - NO_UNITS)


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """For each function, a call that takes a number for its output's name, and the options."""
    folder, scene = tmp_path_factory.mktemp("measures"), gridded(ice((24, 30)))
    scene.to_netcdf(folder / "ist.nc")
    scene.drop_vars(["x", "y", "spatial_ref"]).drop_encoding().to_netcdf(folder / "bare.nc")
    flux = scene.thf.detect_leads("contrast").thf.bulk_flux(**AIR)
    sky = {"downward_longwave": 160, "downward_shortwave": 0}
    balance = flux.thf.energy_balance(**sky)
    cube = polar_cube(["2020-03-01"], [1.0], [10.0])
    line, box = {"window_shape": "along_track"}, "-157,76,-155,77"

    def export(out, **options):
        deepsthf.export(flux, folder / f"{out}.nc", **options)
        return xr.load_dataset(folder / f"{out}.nc")

    def detect(_, deviations, **options):
        spread = scene.thf.detect_leads("std", deviations=deviations).lead_threshold
        return scene.thf.detect_leads("fixed", **line, **options).assign(spread=spread)

    def daily(out, **options):
        from distributed import Client

        with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
            return deepsthf.daily(
                folder / "ist.nc", folder / f"c{out}.zarr", bbox=box, method="pixel", **options
            )

    def run(out, **options):
        return deepsthf.run(folder / "ist.nc", folder / f"{out}.zarr", method="pixel", **options)

    def train(out, **options):
        from deepsthf.training.train import _rule

        return str(_rule("deep", options["threshold"], None))

    return {
        "anomaly": lambda _, **o: scene.thf.anomaly(**line, **o),
        "budget": lambda _, **o: flux.thf.budget(**o).to_pandas(),
        "bulk_flux": lambda _, **o: flux.thf.bulk_flux(**o),
        "compare_thresholds": lambda _, **o: scene.thf.compare_thresholds(**line, **o),
        "composite": lambda _, **o: cube.thf.composite(**o),
        "daily": daily,
        "detect_leads": detect,
        "energy_balance": lambda _, **o: flux.thf.energy_balance(**sky, **o),
        "evaluate": lambda _, **o: deepsthf.evaluate(scenes=1, methods="pixel", **o)["lead map"],
        "export": export,
        "fetch_limited_flux": lambda _, transfer_coefficient, **o: flux.thf.fetch_limited_flux(**o),
        "fill": lambda _, **o: winter_cube([0, 2]).thf.fill(winter_weather(3), **o),
        "flux_uncertainty": lambda _, **o: balance.thf.flux_uncertainty(**o),
        "heat_by_width": lambda _, **o: flux.thf.heat_by_width(**o).temperatures(),
        "lead_width": lambda _, **o: flux.thf.lead_width(**o),
        "open_scene": lambda _, **o: deepsthf.open_scene(folder / "bare.nc", **o),
        "run": run,
        "super_resolve": lambda _, **o: scene.thf.super_resolve("cubic", **o),
        "to_grid": lambda _, **o: flux.thf.to_grid(**o),
        "train": train,
        "width_distribution": lambda _, **o: repr(flux.thf.width_distribution(**o)),
    }


@pytest.mark.parametrize("name", [name for name, function in PUBLIC.items() if measured(function)])
@pytest.mark.slow
def test_every_function_reads_text_as_it_reads_numbers(calls, name):
    one, other = (
        calls[name](n, **{key: SAME[key][n] for key in measured(PUBLIC[name])}) for n in (0, 1)
    )
    if isinstance(one, xr.Dataset):
        xr.testing.assert_allclose(one, other, rtol=1e-6)
        numbers = {key: value for key, value in one.attrs.items() if isinstance(value, float)}
        assert {key: other.attrs[key] for key in numbers} == pytest.approx(numbers, rel=1e-6)
    else:
        assert str(one) == str(other)


def test_no_flag_takes_only_a_bare_number():
    for command in app.registered_commands:
        for name, parameter in inspect.signature(command.callback).parameters.items():
            kind = (get_args(parameter.annotation) or [parameter.annotation])[0]
            assert name in NO_UNITS or float not in (kind, *get_args(kind)), name
    assert len(app.registered_commands) > 10


def test_flags_take_units(tmp_path):
    gridded(ice((24, 30))).to_netcdf(tmp_path / "ist.nc")
    flags = "--method", "pixel", "--resolution", "5km", "--wind-height", "30ft", *AIR_FLAGS
    words = "run", tmp_path / "ist.nc", "-o", tmp_path / "a.nc", *flags
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    attrs = xr.load_dataset(tmp_path / "a.nc").attrs
    assert (attrs["resolution"], attrs["flux_wind_height"]) == (5000, 9.144)


def test_quantities_and_numpy_scalars_are_read():
    quantity = pytest.importorskip("pint").UnitRegistry().Quantity
    for kelvins in (np.int8(2), np.array(2.0), " 2 k ", "3.6F", quantity(2, "delta_degC")):
        assert Rule.parse(kelvins) == Rule(kelvins=2.0)
    for share in ("20 %", "20 per cent", quantity(20, "percent"), quantity(0.2, "")):
        assert Rule.parse(share) == Rule(share=0.2)
    assert Rule.parse(np.float32(1.1)).kelvins == 1.1
    assert measures.ANGLE.read("angle", quantity(np.pi, "radian")) == pytest.approx(180)
    assert measures.WIND_ERROR.read("wind", "12kt") == pytest.approx(12 * 1852 / 3600)
    assert measures.WIDTH.read("width", xr.DataArray(2, attrs={"units": "km"})) == 2000


@pytest.mark.parametrize(
    ("measure", "value"),
    [("RESOLUTION", v) for v in ("1,000", "2,5km", "25K", "1 km-1", 25, True, [1e3, 2e3], "inf")]
    + [("ANGLE", "20%"), ("ANGLE", np.nan), ("SHARE", "5 deg"), ("SCORE", "20%")],
)
def test_what_is_in_doubt_is_refused_by_name(measure, value):
    with pytest.raises(deepsthf.InputError, match=r"^option is"):
        getattr(measures, measure).read("option", value)


@pytest.mark.parametrize("share", [0.2, "0.2", np.float32(0.2)])
def test_a_bare_share_is_warned_of_in_every_method(share):
    thf = gridded(ice((12, 12))).thf
    for call, method in ((thf.detect_leads, "contrast"), (thf.super_resolve, "pixel")):
        with pytest.warns(deepsthf.DeepSTHFWarning, match="taken as kelvins"):
            call(method, threshold=share)


def test_names_stay_text_in_a_table(tmp_path):
    odd = ["=A1", "1-2", "007", "NA", "null", "1e5", "Mar-1", "SEPT2", "TRUE", "inf", "#N/A"]
    plain = ["E", "Kara Sea", "May", "a.nc"]
    write_table(pd.DataFrame({"name": odd + plain}, odd + plain), tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv", index_col=0)
    assert list(read.index) == list(read.name) == [f"'{name}" for name in odd] + plain
