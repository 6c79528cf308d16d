import numpy as np
import pytest
import xarray as xr
from helpers import AIR, gridded, ice

import deepsthf
from deepsthf import DeepSTHFWarning, InputError
from deepsthf.pipeline.recipes import read_recipe
from deepsthf.pipeline.settings import Settings

OWN = """
method = "pixel"
scheme = "yin2021"
anchor_air = true
max_zenith = 60
wind_height = "30ft"
air_temperature = "-25C"
dew_point_temperature = "-27C"
wind_speed = 6
unet = false
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path / "own.toml"


@pytest.mark.filterwarnings("error::deepsthf.DeepSTHFWarning")
def test_a_recipe_is_its_keywords_and_is_silent_where_it_does_not_apply(tmp_path, own):
    gridded(ice()).to_netcdf(tmp_path / "a.nc")
    product = deepsthf.run(tmp_path / "a.nc", tmp_path / "a.zarr", recipe=own, anchor_air=False)
    air = {"air_temperature": 248.15, "dew_point_temperature": 246.15, "wind_speed": 6}
    settings = {"method": "pixel", "scheme": "yin2021", "wind_height": 9.144}
    by_hand = deepsthf.run(tmp_path / "a.nc", tmp_path / "b.zarr", **air, **settings)
    assert product.total_lead_power == pytest.approx(by_hand.total_lead_power)
    assert "recipe 'own.toml', except for anchor_air" in product.thf.methods()
    assert "recipe" not in by_hand.attrs


def test_a_flag_overrides_even_with_its_default(cli, tmp_path, overpass, own):
    flags = "--max-zenith", 25, "--no-anchor-air", "--downward-longwave", 180
    status, _, said = cli("run", overpass[0], "--recipe", own, *flags, "-o", tmp_path / "a.zarr")
    assert status == 0, said
    assert "downward" in said
    attrs = deepsthf.open_scene(tmp_path / "a.zarr").attrs
    assert (attrs["max_zenith"], attrs["anchor_air"], attrs["flux_scheme"]) == (
        25,
        "off",
        "yin2021",
    )


def test_a_cube_records_its_recipe_and_extends_by_its_settings(tmp_path, overpass, threads):
    options = {"weather": overpass[1], "bbox": "-146,75.9,-145,76.1", "unet": False}
    options |= {"output": tmp_path / "cube.zarr", "scheduler": threads}
    assert deepsthf.daily(overpass[0], recipe="qu2019", **options).recipe == "qu2019"
    same = {"method": "pixel", "threshold": "scene", "salinity": 27.947, "weighting": "mask"}
    with pytest.raises(deepsthf.OutputError, match="split_window_angle is 'zenith' there"):
        deepsthf.daily(overpass[0], **same, **options)
    same["split_window_angle"] = "zenith"
    assert deepsthf.daily(overpass[0], **same, **options).recipe == "qu2019"


def test_paths_start_at_the_file(tmp_path):
    text = 'weather = ["era5/*.nc"]\r\nweights = "first-release"'
    (tmp_path / "r.toml").write_text(text, encoding="utf-8-sig")
    expected = {"weather": [tmp_path / "era5/*.nc"], "weights": "first-release"}
    assert read_recipe(tmp_path / "r.toml") == ("r.toml", expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max-zenith = 60", "Did you mean max_zenith"),
        ('anchor_air = "false"', "Give true or false"),
        ("max_zenith = true", "Give a number"),
        ("max_zenith = 120", "max_zenith is"),
        ('scheme = "coare"', "Unknown scheme"),
        ("threshold = 20cm", "not TOML.*line 1"),
        ("[run]\nunet = false", "without a heading"),
        ("weather = [1]", "text in quotes"),
        ("", "sets nothing"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(InputError, match=f"r.toml.*{message}"):
        read_recipe(tmp_path / "r.toml")


def test_the_energy_balance_has_its_own_defaults():
    settings = Settings.from_keywords({"threshold": "20cm"})
    assert (settings.scheme, settings.pack, settings.given) == ("coare36", "all", {"threshold"})
    assert Settings.from_keywords({"threshold": "20cm", "scheme": "qu2019"}).scheme == "qu2019"


def test_run_passes_on_the_pack(tmp_path, own):
    gridded(ice()).to_netcdf(tmp_path / "a.nc")
    grid = {"latitude": np.arange(60.0, 91), "longitude": np.arange(0, 360, 5.0)}
    cover = xr.Dataset({"siconc": (tuple(grid), np.ones((31, 72)), {"units": "1"})}, grid)
    cover.to_netcdf(tmp_path / "c.nc")
    options = {"recipe": own, "pack": "all", "anchor_air": False, "overwrite": True}
    files = tmp_path / "a.nc", tmp_path / "a.zarr"
    assert deepsthf.run(*files, concentration=tmp_path / "c.nc", **options).pack == "all"
    with pytest.warns(DeepSTHFWarning, match="pack= does not apply"):
        deepsthf.run(*files, **options)


def test_the_yin2021_recipe_takes_even_cold_leads_for_water(tmp_path, overpass, threads):
    def bowen_ratio(kelvins):
        """Yin's Eqs. 3-6 with a = 7.5 and b = 35.86, but for the ratio of the coefficients."""
        vapour = [611 * 10 ** (7.5 * (t - 273.16) / (t - 35.86)) for t in (kelvins, 246)]
        surface, air = (0.622 * e / (101e3 - 0.378 * e) for e in vapour)
        return 1004 * (kelvins - 248) / (2.51e6 * (surface - air))

    # With one coefficient for both fluxes, and no network, each pixel's ratio is known.
    options = {"recipe": "yin2021", "method": "pixel", "transfer_coefficient": 1e-3, **AIR}
    options["bbox"] = "-146,75.9,-145,76.1"
    product = deepsthf.run(overpass[0], tmp_path / "a.zarr", extras="latent_heat_flux", **options)
    product = product.compute()
    kelvins = product.surface_temperature.where(product.lead_mask)
    assert kelvins.max() < 268  # which "auto" would take for ice
    sensible = 1.3 * 1004 * 1e-3 * 6 * (kelvins - 248)
    latent = sensible / bowen_ratio(kelvins)
    expected = {"latent_heat_flux": latent, "lead_latent_heat_flux": latent}
    expected |= dict.fromkeys(("lead_heat_flux", "surface_heat_flux"), sensible + latent)
    for name, values in expected.items():
        np.testing.assert_allclose(product[name].where(product.lead_mask), values, rtol=3e-3)
    watts = float(((sensible + latent) * product.cell_area).sum())
    assert product.total_lead_power == pytest.approx(watts, rel=1e-3)
    cube = deepsthf.daily(
        overpass[0], tmp_path / "b.zarr", unet=False, scheduler=threads, **options
    )
    assert float(cube.total_lead_power[0]) == pytest.approx(watts, rel=1e-3)
    assert (cube.lead_latent_heat_flux * cube.seen_area).sum().values == pytest.approx(
        float((latent * product.cell_area).sum()), rel=3e-3
    )
