"""The simulator beside real thermal images, whose pixels are counted as 100 m cells.

Each figure is the median, with the first and ninth deciles, of the windows that hold leads. The
four are of real MODIS images, simulated winter pack, that with lately broken ice, and the scenes
that the papers' networks learn from.

Area at 10-20 % of the contrast, over that above 20 %
    0.89 (0.46 to 1.65); 0.87 (0.24 to 2.58); 0.54 (0.16 to 1.77); 0.44 (0.20 to 1.02)
Area above 40 %, over that above 20 %
    0.34 (0.10 to 0.50); 0.23 (0.02 to 0.70); 0.43 (0.03 to 0.76); 0.49 (0.22 to 0.74)
Area above 70 %, over that above 20 %
    0.00 (0.00 to 0.01); 0.00 (0.00 to 0.23); 0.06 (0.00 to 0.43); 0.12 (0.00 to 0.46)
Slope of the spectrum, 4 to 20 cells
    -2.94 (-3.51 to -2.42); -3.01 (-3.72 to -2.40); -3.01 (-3.83 to -2.05); -3.03 (-3.82 to -2.20)
Slope of the spectrum, 20 to 100 cells
    -1.52 (-2.21 to -1.15); -1.86 (-2.85 to -1.17); -1.39 (-2.66 to -0.42); -1.24 (-2.15 to -0.69)
Variance inside a pixel, over that among its neighbours
    1.57 (1.04 to 2.21); 1.14 (0.62 to 2.11); 1.60 (0.71 to 3.94); 1.99 (0.79 to 3.18)
"""

import sys
import warnings

import numpy as np
from measure import DATA, row, table
from scipy import ndimage

import deepsthf
from deepsthf.core.images import block_mean, repeat
from deepsthf.leads.anomaly import kilometre_anomaly
from deepsthf.leads.rule import OPEN_WATER
from deepsthf.simulation import thin_ice
from deepsthf.simulation.surface import simulate_surface, warmth_to_temperature

SIDE = 200  # cells of a window
IMAGES = "beaufort/modis_bt31_20130220T2250.tif", "thermal/modis_bt31_20130222T2235.tif"
STATISTICS = (
    "Area at 10-20 % of the contrast, over that above 20 %",
    "Area above 40 %, over that above 20 %",
    "Area above 70 %, over that above 20 %",
    "Slope of the spectrum, 4 to 20 cells",
    "Slope of the spectrum, 20 to 100 cells",
    "Variance inside a pixel, over that among its neighbours",
)


def windows(temperature):
    """The warmth of each clear window of which at least 2 % is lead."""
    anomaly = kilometre_anomaly(temperature)
    warmth = anomaly / (OPEN_WATER - temperature + anomaly)
    views = np.lib.stride_tricks.sliding_window_view(warmth, (SIDE, SIDE))[::100, ::100]
    clear = (view for line in views for view in line if np.isfinite(view).all())
    return [view for view in clear if (view > 0.2).mean() > 0.02]


def slopes(warmth):
    taper = np.hanning(SIDE)
    power = np.abs(np.fft.fft2((warmth - warmth.mean()) * taper * taper[:, None])) ** 2
    waves = np.fft.fftfreq(SIDE, 1 / SIDE)
    rings = np.rint(np.hypot(waves, waves[:, None])).astype(int)
    for band in (np.arange(10, 51), np.arange(2, 11)):
        yield np.polyfit(np.log(band), np.log(ndimage.mean(power, rings, band)), 1)[0]


def statistics(warmth):
    lead = (warmth > 0.2).sum()
    areas = (warmth > 0.1).sum() - lead, (warmth > 0.4).sum(), (warmth > 0.7).sum()
    pixels = block_mean(warmth)
    inside = np.mean((warmth - repeat(pixels)) ** 2)
    among = np.mean(ndimage.uniform_filter(pixels**2, 3) - ndimage.uniform_filter(pixels, 3) ** 2)
    return *(area / lead for area in areas), *slopes(warmth), inside / among


def simulated(make, count):
    return [make(np.random.default_rng([7, number]), (600, 600)) for number in range(count)]


def winter_pack(rng, shape):
    return warmth_to_temperature(rng, thin_ice.winter_pack(rng, shape), 30.0)


def compare(count):
    sources = {
        "Real MODIS": [deepsthf.open_scene(DATA / n).surface_temperature.values for n in IMAGES],
        "Winter pack": simulated(winter_pack, count),
        "With lately broken ice": simulated(thin_ice.simulate_aged_surface, count),
        "The papers' networks' scenes": simulated(simulate_surface, count),
    }
    deciles = {}
    for name, images in sources.items():
        found = [statistics(window) for image in images for window in windows(image)]
        deciles[name] = np.percentile(found, [50, 10, 90], axis=0).T
    table("Median (first to ninth decile) of the windows", *deciles)
    for number, name in enumerate(STATISTICS):
        row(name, *("{:.2f} ({:.2f} to {:.2f})".format(*d[number]) for d in deciles.values()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not DATA.is_dir():
        raise SystemExit("No real data to compare with: set DEEPSTHF_TEST_DATA.")
    compare(int(sys.argv[1]) if sys.argv[1:] else 40)
