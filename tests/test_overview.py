"""`ds.thf` says what the data hold and what can come next, and computes nothing."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import AIR, gridded, ice, nothing_computed, polar_cube

from deepsthf.accessor import Accessor


def offered(data):
    with nothing_computed():
        text, html = repr(data.thf), data.thf._repr_html_()
    names = re.findall(r"\.thf\.(\w+)", text)
    assert names == re.findall(r"<code>\.thf\.(\w+)", html)
    assert all(hasattr(Accessor, name) for name in names)
    return set(names)


def test_the_steps_follow_the_data():
    scene = gridded(ice((20, 30))).chunk()
    assert offered(scene) == {"with_weather", "super_resolve", "detect_leads", "to_grid", "plot"}
    leads = scene.thf.with_weather(**AIR).thf.detect_leads()
    assert offered(leads) >= {"bulk_flux", "fetch_limited_flux", "width_distribution"}
    assert not offered(leads) & {"with_weather", "detect_leads", "budget"}
    flux = leads.thf.bulk_flux()
    assert offered(flux) >= {"budget", "heat_by_width", "flux_uncertainty", "methods"}
    text = repr(flux.thf)
    assert "an image · 2020-03-31 21:40 · y: 20, x: 30 · lazy" in text
    assert re.search(r"Weather +air_temperature", text)
    assert "scheme qu2019" in text


def test_cubes_summaries_and_other_peoples_names():
    cube = polar_cube(["2020-03-01", "2020-03-02"], [1, 1], [10, 20]).chunk()
    assert offered(cube) == {"summarize", "composite", "plot"}
    assert "a daily cube · 2020-03-01 to 2020-03-02" in repr(cube.thf)
    assert offered(cube.thf.summarize()) <= {"plot", "methods"}
    buoy = xr.Dataset({name: ("time", [1.0]) for name in ("skt", "t2m", "d2m", "u10", "v10")})
    assert offered(buoy.rename(skt="surface_temperature")) == {"bulk_flux", "energy_balance"}


@pytest.mark.parametrize(
    "data",
    [
        xr.Dataset(),
        xr.Dataset({0: ("time", [])}, {"time": np.array([], "M8[ns]")}),
        xr.Dataset({"<b>": ("a", ["text"])}, attrs={"platform": "<script>"}),
        gridded(ice((2, 2))).x,
    ],
)
def test_any_data_can_be_shown(data):
    assert repr(data.thf).startswith("deepsthf: data")
    assert "<script>" not in data.thf._repr_html_()
