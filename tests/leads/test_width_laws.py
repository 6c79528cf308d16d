"""The laws of lead width are recovered, and say where they fail."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from deepsthf.leads.width.distribution import WidthDistribution

WIDTHS = 100.0 * np.arange(1, 129)


def of_lengths(lengths, limits=(None, None)):
    return WidthDistribution(np.r_[0, lengths], 100.0, limits, xr.Dataset())


@settings(max_examples=8)
@given(exponent=st.floats(0.5, 3), scale=st.floats(500, 8000))
def test_each_law_recovers_its_own_numbers(exponent, scale):
    power, decay = 1e9 * WIDTHS**-exponent, np.exp(-WIDTHS / scale)
    laws = of_lengths(power).laws()
    for name in ("power", "power, by a line", "power with cut-off"):
        found = laws.loc[name, ["exponent", "r_squared", "holds_from", "holds_to"]]
        assert found.tolist() == pytest.approx([exponent, 1, 200, 12_800])
    assert of_lengths(decay).laws()["scale"]["exponential"] == pytest.approx(scale)
    both = of_lengths(power * decay).laws().loc["power with cut-off"]
    assert (both["exponent"], both["scale"]) == pytest.approx((exponent, scale), rel=1e-4)


def test_a_tail_that_is_a_hundred_times_too_low_is_shown():
    lengths = 1e9 * WIDTHS**-2.5 * np.where(WIDTHS < 6400, 1, 0.01)
    found = of_lengths(lengths)
    law = found.laws().loc["power"]
    assert (law["holds_to"], law["worst_factor"]) == (6300, pytest.approx(100, rel=0.1))
    assert found.binned()["lead_length"].sum() == pytest.approx(lengths.sum())
    ax = found.plot(title="Tail")
    (failing,) = [line for line in ax.lines if "off by" in line.get_label()]
    assert failing.get_xdata()[np.isfinite(failing.get_ydata())].min() > 6.4
    assert ax.figure.get_suptitle() == "Tail"


def test_the_line_and_the_mean_width_are_the_papers():
    lengths = 1e9 * WIDTHS**-2.3 * np.random.default_rng(0).lognormal(0, 0.4, WIDTHS.size)
    found = of_lengths(lengths, (0, 1000))
    x, y = np.log10(WIDTHS[:10]), np.log10(lengths[:10])
    line = found.laws().loc["power, by a line"]
    assert line["exponent"] == pytest.approx(-np.polyfit(x, y, 1)[0])
    assert line["r_squared"] == pytest.approx(np.corrcoef(x, y)[0, 1] ** 2)
    assert found.mean_width == pytest.approx(np.average(WIDTHS, weights=lengths))
    assert 1000 in found.binned()["widest"].values  # a bin ends where the fit does


@pytest.mark.parametrize("lengths", [[0, 0], [5, 3], [0, 1, 2, 50]])
def test_few_or_odd_widths_are_printed_and_drawn(lengths):
    found = of_lengths(np.array(lengths, float))
    assert np.isnan(found.exponent) == (np.count_nonzero(lengths) < 3)
    assert "exponential" in repr(found)
    assert found.plot(Figure().subplots(), label="few").get_yscale() == "log"


def test_the_area_that_an_edge_cuts_is_stated():
    mask = np.zeros((40, 20), bool)
    mask[:, :1] = mask[:, 5:8] = True
    found = xr.DataArray(mask, dims=("y", "x")).chunk(x=6).thf.width_distribution(pixel_size=100)
    assert "mean width is 300 m. 25% of the leads' area is left out" in repr(found)
