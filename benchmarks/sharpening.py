"""The default network on real lead shapes, at the true 100 m and on young ice; and its waffle.

Usage: sharpening.py [WEIGHTS]. The waffle and the locality are always the shipped network's.
"""

import sys
import warnings
from itertools import product

import numpy as np
import xarray as xr
from measure import DATA, row, table
from subpixel.test_real_ice import area_error, meandering

import deepsthf
from deepsthf.core.images import block_mean
from deepsthf.simulation.sensor import SimulatedSensor

WEIGHTS = sys.argv[1] if sys.argv[1:] else None
# The fifth scene is a crop of an image that the default network learnt from.
OPTICAL = [path for path in sorted(DATA.glob("scenes/*.nc")) if path.stem != "thermal_beaufort"]
VIEWS = {"plain average": None, "scanner at nadir": 0, "at 45°": 45, "at 55°": 55}


def across_the_swath():
    table("Optical scenes", "Error of total: cubic", "deep", "deep's bias", "deep by scene")
    reports = {}
    for name, zenith in VIEWS.items():
        options = {"methods": ["cubic", "deep"], "threshold": "20%", "zenith": zenith}
        reports[name] = deepsthf.evaluate(OPTICAL, **options, weights=WEIGHTS)
        scores = reports[name]["temperature and flux"]
        errors = (f"{error:.1%}" for error in scores["absolute_total_error"])
        by_scene = " ".join(
            f"{e:+.0%}" for e in reports[name]["by scene"].loc["deep", "total_error"]
        )
        row(name, *errors, f"{scores.loc['deep', 'total_bias']:+.1%}", by_scene)
    print(f"\n{reports['plain average']}")


def flux(ds):
    return ds.thf.bulk_flux("yin2021", surface="water")


def true_scale():
    """The airborne image is only 6 x 29 km, so the 1 km grid is laid on it in 25 ways."""
    image = deepsthf.open_scene(next((DATA / "thermal").glob("airborne*.nc"))).compute()
    image = image.drop_vars(["latitude", "longitude", "cell_area", "quality_flag"])
    views = {"plain average": block_mean, "scanner": SimulatedSensor(noise=0, striping=0).blur}
    table("Airborne image", "Threshold", "Method", "Mean size of error", "Least", "Most", "RMSE")
    for view, threshold, method in product(views, ("20%", "40%"), ("cubic", "deep")):
        truth = flux(image.thf.detect_leads("contrast", threshold=threshold))
        options = {"threshold": threshold, "weights": WEIGHTS if method == "deep" else None}
        errors, rmse = [], []
        for top, left in np.ndindex(5, 5):
            box = {"y": slice(2 * top, 2 * top + 50), "x": slice(2 * left, 2 * left + 280)}
            part, true = image.isel(box), truth.isel(box)
            coarse = part.coarsen(y=10, x=10).mean()
            coarse["surface_temperature"].values = views[view](part.surface_temperature.values)
            found = flux(coarse.thf.super_resolve(method, **options))
            errors.append(float(found.lead_heat_flux.mean() / true.lead_heat_flux.mean()) - 1)
            difference = found.surface_temperature.values - true.surface_temperature.values
            rmse.append(np.sqrt(np.nanmean(difference**2)))
        spread = f"{np.mean(np.abs(errors)):.0%}", f"{min(errors):+.0%}", f"{max(errors):+.0%}"
        row(view, threshold, method, *spread, f"{np.mean(rmse):.2f} K")


def young_leads():
    """Simulated leads of every thickness, which the training's simulator did not draw."""
    table("Area of ice up to 20 cm", "At 2 m/s, by scene", "At 10 m/s")
    for count, thickest in ((140, 0.42), (450, 0.6)):
        scenes = [meandering(seed, count, thickest) for seed in range(4)]
        errors = ([area_error(ice, wind, WEIGHTS) for ice in scenes] for wind in (2.0, 10.0))
        cells = (" ".join(f"{error:+.0%}" for error in found) for found in errors)
        row(f"{count} leads of up to {thickest} m", *cells)


def waffle():
    """Where the probability is middling, its step across pixels' borders over that within them."""
    scene = deepsthf.open_scene(next((DATA / "beaufort").glob("*.tif")))
    scene = scene.isel(y=slice(400, 912), x=slice(300, 1068)).compute()
    table("Real MODIS image", "Along y", "Along x")
    for threshold in ("20%", "scene"):
        image = scene.chunk().thf.super_resolve(threshold=threshold).lead_probability.values
        ratios = []
        for p in (image, image.T):
            steps = xr.DataArray(np.abs(np.diff(p, axis=0))).where(abs(p[1:] + p[:-1] - 1) < 0.8)
            at_border = np.arange(len(steps)) % 10 == 9
            ratios.append(float(steps[at_border].mean() / steps[~at_border].mean()))
        row(f"threshold {threshold}", *(f"{ratio:.2f}" for ratio in ratios))


def locality():
    """A 200 km box of the real image, in the whole image and cut 80 km outside it."""
    scene = deepsthf.open_scene(next((DATA / "beaufort").glob("*.tif"))).compute()
    box = {"y": slice(600, 805), "x": slice(600, 805)}
    around = {dim: slice(part.start - 83, part.stop + 83) for dim, part in box.items()}
    inside = {dim: slice(*scene[dim].values[[part.start, part.stop]]) for dim, part in box.items()}
    table("Lead fraction of a 200 km box", "In the whole image", "Cut 80 km outside")
    for threshold in ("20%", "scene"):
        fine = (
            ds.chunk().thf.super_resolve(threshold=threshold) for ds in (scene, scene.isel(around))
        )
        row(
            f"threshold {threshold}",
            *(f"{float(f.lead_probability.sel(inside).mean()):.3%}" for f in fine),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not DATA.is_dir():
        raise SystemExit("No real data to score: set DEEPSTHF_TEST_DATA.")
    for benchmark in (across_the_swath, true_scale, young_leads, waffle, locality):
        benchmark()
