import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from deepsthf.simulation import young_ice
from deepsthf.simulation.noise import power_law
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import KINDS, simulate_surface


@pytest.mark.parametrize("kind", KINDS)
def test_scenes_are_seeded_and_physical(kind):
    first, second = (
        simulate_surface(np.random.default_rng(5), (200, 260), kind, 20.0) for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)
    assert 240 < first.min() < first.max() < 272.5
    assert (np.abs(np.diff(first)).max() > 2.5) == (kind != "unbroken")


@given(exponent=st.floats(1.6, 2.6))
def test_widths_follow_their_power_law(exponent):
    widths = power_law(np.random.default_rng(0), exponent, 1, 1e9, 20_000)
    assert 1 + 1 / np.log(widths).mean() == pytest.approx(exponent, abs=0.04)


def test_the_sensor_spreads_a_point_along_the_scan_and_keeps_its_heat():
    fine = np.zeros((70, 70))
    fine[30:40, 30:40] = 1
    seen = SimulatedSensor(optics=0).blur(fine)
    assert seen[3, 2:5] == pytest.approx([1 / 8, 3 / 4, 1 / 8])  # a triangle two pixels wide
    assert SimulatedSensor().blur(fine).sum() == pytest.approx(1)


def test_young_ice_cools_with_age_and_has_the_given_warmth_at_20_cm():
    # Stefan's law behind 0.1 m of air: (0.2 + 0.1)^2 = 0.1^2 + 0.025 m2/day x 3.2 days.
    warmth = young_ice.warmth_at(np.array([0, 1, 3.2, 30]), at_20_cm=0.4)
    np.testing.assert_allclose(warmth[[0, 2]], [1, 0.4])
    assert (np.diff(warmth) < 0).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [young_ice.belt_of_young_ice, young_ice.polynya])
def test_belts_and_polynyas_are_kilometres_wide_and_no_warmer_than_water(make, seed):
    warmth = make(np.random.default_rng(seed), (300, 300))
    assert 0 <= warmth.min() <= warmth.max() <= 1
    assert ndimage.distance_transform_edt(warmth > 0).max() > 10
