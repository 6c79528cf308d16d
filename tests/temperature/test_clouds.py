"""What `keep_leads` keeps. Scenes are drawn here in kilometres, so the truth is what was drawn."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import TIME
from overcast import ICE, simulate_overcast

import deepsthf
from deepsthf.clouds.ground_sampling import Probes, read
from deepsthf.clouds.keep_leads import leads_in_cloud
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.simulation.modis_files import write_cloud_mask, write_radiances
from deepsthf.simulation.orbit import Orbit

# A pixel's height and width (km), and the rows in a scan: MODIS at 0 and 60 degrees, and VNP30.
NADIR, SLANT, VIIRS = (1.0, 1.0, 10), (1.8, 3.6, 10), (0.75, 0.75, 16)
I5 = (0.375, 0.375, 32)


class Scene:
    """Ice at 245 K, 150 km square, with axes turned by `angle` degrees."""

    def __init__(self, angle=30, pixel=NADIR):
        height, width, rows = pixel
        step = min(height, 1.0)
        scan, row = np.divmod(np.arange(round(150 / step / rows) * rows), rows)
        y = (scan + 0.5) * rows * step + (row - (rows - 1) / 2) * height - 75
        self.y, self.x = np.meshgrid(y, np.arange(-75, 75, width), indexing="ij")
        metres = (np.array(1000 * km) for km in (height, width, step))
        self.sizes = PixelSizes(*metres, (1000 * step, 1000 * step), scan)
        turned = (self.x + 1j * self.y) * np.exp(-1j * np.radians(angle))
        self.along, self.across = turned.real, turned.imag
        self.noise = np.random.default_rng(0).normal(0, 0.1, self.x.shape)

    def stripes(self, count, spacing, width, length=100):
        middles = spacing * (np.arange(count) - (count - 1) / 2)
        off_middle = np.abs(self.across[..., None] - middles).min(-1)
        return (off_middle < width / 2) & (np.abs(self.along) < length / 2)

    def kept(self, warmth, flagged, difference=None):
        return leads_in_cloud(245 + warmth + self.noise, flagged, self.sizes, difference)


@pytest.mark.parametrize("angle", [0, 30, 75])
@pytest.mark.parametrize(
    ("count", "spacing", "width", "length", "kelvins", "pixel"),
    [
        (12, 4, 1.5, 100, 6, NADIR),
        (8, 6, 2, 30, 10, NADIR),
        (5, 8, 2, 100, 8, NADIR),
        (7, 14, 4, 100, 14, NADIR),
        (10, 6, 2, 80, 20, NADIR),
        (10, 5, 2, 100, 8, VIIRS),
        (10, 5, 2, 100, 8, I5),
        (7, 10, 4, 100, 8, SLANT),
    ],
)
def test_streets_are_cloud(count, spacing, width, length, kelvins, pixel, angle):
    scene = Scene(angle, pixel)
    streets = scene.stripes(count, spacing, width, length)
    assert scene.kept(kelvins * streets, streets)[streets].mean() < 0.03


@pytest.mark.parametrize("angle", [0, 30, 75])
@pytest.mark.parametrize(
    ("count", "spacing", "width", "kelvins", "pixel"),
    [
        (1, 0, 1.2, 5, NADIR),
        (1, 0, 8, 24, NADIR),
        (3, 8, 2, 10, NADIR),
        (5, 10, 2, 22, NADIR),
        (5, 22, 2, 10, NADIR),
        (2, 10, 2, 10, VIIRS),
        (2, 10, 2, 10, I5),
        (1, 0, 4, 20, SLANT),
    ],
)
def test_leads_flagged_from_end_to_end_are_kept(count, spacing, width, kelvins, pixel, angle):
    scene = Scene(angle, pixel)
    leads = scene.stripes(count, spacing, width)
    assert scene.kept(kelvins * leads, leads)[leads].mean() > 0.9


def test_a_cool_lead_at_60_degrees_is_kept_but_for_its_ends():
    scene = Scene(pixel=SLANT)
    lead = scene.stripes(1, 0, 4)
    assert scene.kept(12 * lead, lead)[lead & (np.abs(scene.along) < 25)].all()


def test_a_crooked_lead_is_kept():
    scene = Scene()
    lead = np.abs(scene.across - 4 * np.sin(scene.along / 5)) < 1
    assert scene.kept(9 * lead, lead)[lead].mean() > 0.9


def test_parallel_streaks_that_go_on_under_clear_sky_are_leads():
    scene = Scene()
    leads = scene.stripes(7, 7, 2)
    flagged = leads & (np.abs(scene.along) < 12)
    assert scene.kept(10 * leads, flagged)[flagged].mean() > 0.9
    assert not scene.kept(10 * flagged, flagged).any()


def test_a_lead_is_kept_where_it_crosses_cooler_streets():
    scene = Scene()
    streets, lead = scene.stripes(9, 8, 2), np.abs(scene.along) < 1
    kept = scene.kept(np.where(streets, 7, 20 * lead), streets | lead)
    assert kept[lead & ~streets].mean() > 0.9
    assert not kept[np.abs(scene.along) > 3].any()


@pytest.mark.parametrize("kelvins", [6, 12, 22])
def test_puffs_and_banks_are_cloud(kelvins):
    scene = Scene()
    puffs = (np.hypot(scene.x % 13 - 6, scene.y % 17 - 8) < 2.5) & (scene.x < 0)
    bank = np.hypot(scene.x - 40, scene.y) < 25
    kept = scene.kept(kelvins * (puffs | bank), puffs | bank)
    assert not kept[puffs].any()
    assert kept[bank].mean() < 0.02


@pytest.mark.parametrize(("signature", "is_lead"), [(-1.0, False), (0.2, True), (1.0, False)])
def test_the_bands_of_a_file_tell_a_lone_street_from_a_lead(tmp_path, signature, is_lead):
    orbit = Orbit(scans=4)
    streak = np.zeros(orbit.shape, bool)
    streak[:, 700:702] = True
    write_cloud_mask(tmp_path, orbit, TIME, streak)
    path = write_radiances(
        tmp_path, orbit, TIME, 245.0 + 9 * streak, band_difference=0.4 + signature * streak
    )
    flag = deepsthf.open_scene(path).quality_flag.values
    expected = deepsthf.Flag.CLOUD_KEPT_AS_LEAD if is_lead else deepsthf.Flag.CLOUD
    assert (flag[streak] == expected).all()


def test_probes_find_the_ground_through_overlapping_scans():
    scene = Scene(pixel=SLANT)
    probes = Probes.where(np.hypot(scene.x, scene.y) < 30, scene.sizes)
    x, y = np.random.default_rng(1).uniform(-30, 30, (2, 1, 50))
    index = probes.at(x, y)
    for ground, offset, pixel in ((scene.y, y, SLANT[0]), (scene.x, x, SLANT[1])):
        error = read(ground, index) - probes.own(ground)[:, None] - offset
        assert np.abs(error).max() < 0.501 * pixel


def test_a_cut_far_away_changes_nothing():
    tiles = [simulate_overcast(1, sky, "pack", 0, 0.8) for sky in ("streets", "puffs")]
    temperature, flagged, difference = (
        np.tile(np.hstack([getattr(tile, name) for tile in tiles]), (2, 1))
        for name in ("temperature", "flagged", "band_difference")
    )
    sizes = replace(tiles[0].sizes, scan=np.arange(len(flagged)) // 10)
    whole = leads_in_cloud(temperature, flagged, sizes, difference)
    box = np.s_[30:320, 47:301]
    cut = leads_in_cloud(temperature[box], flagged[box], sizes.within(box), difference[box])
    inner = np.s_[65:-65, 65:-65]
    assert cut[inner].sum() > 100
    np.testing.assert_array_equal(cut[inner], whole[box][inner])


@pytest.mark.parametrize("sky", ["streets", "puffs"])
@pytest.mark.slow
def test_simulated_cloud_goes_and_flagged_leads_stay(sky):
    """The kelvins over the median ice stand in for heat."""
    total = hidden = recovered = false = 0
    for seed, ice in enumerate(2 * ICE, 50):
        scene = simulate_overcast(seed, sky, ice, zenith=0, signature=0)
        kept = leads_in_cloud(scene.temperature, scene.flagged, scene.sizes)
        heat = np.maximum(scene.surface - np.median(scene.surface) - 4, 0) * ~scene.cloudy
        total += heat.sum()
        hidden += heat[scene.flagged].sum()
        recovered += heat[kept].sum()
        false += np.maximum(scene.temperature - scene.surface, 0)[kept].sum()
    assert recovered > 0.7 * hidden
    assert false < 0.05 * total
