"""The figures of the accuracy and validation pages that `deepsthf evaluate` does not print."""

import calendar
import tempfile
import warnings
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from measure import DATA, row, table
from peers import airseafluxcode_fluxes, pycoare_fluxes
from scipy.spatial import KDTree

import deepsthf
from deepsthf.evaluation.concentration import retrieve_rows
from deepsthf.simulation.floes import simulate_reflectance
from deepsthf.training.loop import Job, fit
from deepsthf.training.matchups import read_tables
from deepsthf.training.mixtures import held_out_mixtures
from deepsthf.training.recipes.retrieval import retrieval_task
from deepsthf.variables import CHANNELS

TABLE_5 = {5: (114.7, 128.4, 122.1, 119.3), 10: (227.8, 261.4, 242.5, 234.1)}


def qu_table_5():
    table("ΔT", "Bulk", "Andreas–Cash, 300 m", "1961 m", "9659 m")
    for excess, printed in TABLE_5.items():
        air = {
            "air_temperature": 271.68 - excess,
            "dew_point_temperature": 271.68 - excess,
            "wind_speed": 7,
            "wind_height": 2,
        }
        thf = xr.DataArray(271.68).thf
        found = [
            thf.bulk_flux(**air),
            *(thf.fetch_limited_flux(lead_width=w, **air) for w in (300, 1961, 9659)),
        ]
        row(
            f"{excess} K",
            *(
                f"{ds.turbulent_heat_flux.item():.1f} ({value})"
                for ds, value in zip(found, printed, strict=True)
            ),
        )


def pycoare():
    rng = np.random.default_rng(0)
    surface, humidity = rng.uniform(258, 273, 50_000), rng.uniform(0.5, 1, 50_000)
    air = surface - rng.uniform(-15, 50, 50_000)
    table("Wind at 10 m", "Within 2 % + 0.5 W/m²", "Largest difference, as a share of that")
    for low, high in ((2, 40), (0, 2)):
        wind = rng.uniform(low, high, 50_000)
        peer = pycoare_fluxes(surface, air, humidity, wind)
        ours = xr.DataArray(surface).thf.bulk_flux(
            "coare36",
            surface="water",
            air_temperature=air,
            relative_humidity=humidity,
            wind_speed=wind,
        )
        pairs = (ours.sensible_heat_flux.values, peer[0]), (ours.latent_heat_flux.values, peer[1])
        share = np.max([np.abs(a - b) / (0.02 * np.abs(b) + 0.5) for a, b in pairs], axis=0)
        row(f"{low}–{high} m/s", f"{(share <= 1).mean():.2%}", f"{share.max():.2f}")


def airseafluxcode():
    cases = {
        "leads": ((2, 40), (2, 30)),
        "calm": ((2, 40), (0.1, 2)),
        "stable": ((-10, 2), (2, 30)),
    }
    table("Scheme", "Weather", "Flagged", "Compared", "Within 3 %", "Worst")
    for scheme, (name, spans) in product(("ecmwf", "ncar"), cases.items()):
        rng = np.random.default_rng(0)
        surface, excess, wind, share = (
            rng.uniform(*s, 10_000) for s in ((258, 272), *spans, (0.6, 1))
        )
        air = surface - excess
        humidity = share * 3.76e-3 * np.exp(17.5 * (air - 273.15) / (air - 32.2))
        *peer, converged = airseafluxcode_fluxes(scheme, surface, air, humidity, wind)
        weather = {"air_temperature": air, "specific_humidity": humidity, "wind_speed": wind}
        ours = xr.DataArray(surface).thf.bulk_flux(scheme, surface="water", **weather)
        flagged = ours.quality_flag.values > 0
        compared = converged & ~flagged
        difference = np.abs(np.array([ours.sensible_heat_flux, ours.latent_heat_flux]) - peer)
        error = (difference / np.maximum(np.abs(peer), 10)).max(0)[compared]
        shares = flagged.mean(), compared.mean(), (error <= 0.03).mean(), error.max()
        row(scheme, name, *(f"{share:.1%}" for share in shares))


def tower():
    ds = pd.read_csv(DATA / "tower" / "lake_zub_2018.csv").to_xarray()
    options = {"wind_height": 2, "surface": "water", "salinity": 0}
    results = {name: ds.thf.bulk_flux(name, **options) for name in ("yin2021", "qu2019", "coare36")}
    results["qu2019, ideal-gas density"] = ds.thf.bulk_flux(air_density="ideal_gas", **options)
    results["Andreas–Cash, 500 m"] = ds.thf.fetch_limited_flux(lead_width=500, **options)
    table(
        "Scheme",
        *(f"{part} {score}" for part in ("Sensible", "Latent") for score in ("bias", "RMSE", "r")),
        "Total r",
    )
    for name, result in results.items():
        cells = []
        for part in ("sensible", "latent"):
            model, measured = result[f"{part}_heat_flux"].values, ds[f"measured_{part}"].values
            error = model - measured
            cells += [
                f"{error.mean():+.1f} ({error.mean() / measured.mean():+.0%})",
                f"{np.sqrt(np.mean(error**2)):.1f}",
                f"{np.corrcoef(model, measured)[0, 1]:.2f}",
            ]
        total = np.corrcoef(result.turbulent_heat_flux, ds.measured_sensible + ds.measured_latent)
        row(name, *cells, f"{total[0, 1]:.2f}")


def beaufort():
    path, traced = (
        next((DATA / "beaufort").glob("*.tif")),
        pd.read_csv(DATA / "beaufort" / "traced_lead.csv"),
    )
    table("Method", "Traced points within 1 km of a lead", "Leads in the sea", "Leads in the cloud")
    with tempfile.TemporaryDirectory() as folder:
        deep = deepsthf.run(
            path,
            Path(folder, "a.zarr"),
            air_temperature=240,
            dew_point_temperature=237,
            wind_speed=6,
        )
        scene = deepsthf.open_scene(path).compute()
        for name, ds in {
            "deep": deep,
            **{m: scene.thf.detect_leads(m) for m in ("contrast", "iterative", "unet")},
        }.items():
            points = np.c_[pyproj.Proj(ds.spatial_ref.crs_wkt)(traced.longitude, traced.latitude)]
            rows, columns = ds.lead_mask.values.nonzero()
            near = (
                KDTree(np.c_[ds.x.values[columns], ds.y.values[rows]], balanced_tree=False).query(
                    points
                )[0]
                <= 1000
            )
            cloud = ds.lead_probability.sel(
                y=slice(*scene.y.values[[800, 1000]]), x=slice(*scene.x.values[[1100, 1700]])
            )
            row(
                name,
                f"{near.mean():.1%}",
                f"{float(ds.lead_probability.mean()):.1%}",
                f"{float(cloud.mean()):.1%}",
            )


def unmixing():
    scenes = [simulate_reflectance(1000, number) for number in range(10)]
    table("Method", "Mean RMSE (points)", "Worst scene")
    for method in ("gll", "nfindr", "classification"):
        found = (
            xr.DataArray(bands, dims=("band", "y", "x"))
            .thf.concentration(method)
            .sea_ice_area_fraction.values
            for bands, _ in scenes
        )
        rmse = [
            100 * np.sqrt(np.mean((share - truth) ** 2))
            for share, (_, truth) in zip(found, scenes, strict=True)
        ]
        row(method, f"{np.mean(rmse):.1f}", f"{max(rmse):.1f}")


def seasons():
    """The MLP is trained anew for each month, without that month of either hemisphere."""
    rows = read_tables([DATA / "amsr2" / name for name in ("matchups.csv", "matchups_south.csv")])
    months, methods = rows["time"].dt.month, ("mlp", "asi", "bootstrap", "nasa_team")
    errors = defaultdict(list)
    for month in sorted(months.unique()):
        with tempfile.TemporaryDirectory() as folder:
            task = retrieval_task(rows[months != month], [96] * 5, {}, {})
            weights = fit(task, Job(Path(folder, "mlp.safetensors")))
            for side, own in rows.groupby("hemisphere"):
                if not (held := (own["time"].dt.month == month).to_numpy()).any():
                    continue
                kelvin, fractions = held_out_mixtures(own, held)
                mixed = pd.DataFrame(kelvin, columns=CHANNELS).assign(
                    time=own["time"][held].iloc[0], hemisphere=side
                )
                # Mixtures go among the real footprints, which Bootstrap fits its ice lines to.
                both = pd.concat([own[held], mixed], ignore_index=True)
                pure, mixtures = (
                    np.array([retrieve_rows(part, m, weights.path, "cpu") for m in methods])
                    for part in (own[held], both)
                )
                pure -= own["sea_ice_area_fraction"][held].to_numpy()
                errors[side, calendar.month_name[month]].append(pure)
                errors[side, "all months"].append(pure)
                errors[side, "mixtures"].append(mixtures[:, held.sum() :] - fractions)
    table("Hemisphere", "Held out", "Footprints", *methods)
    for key, parts in errors.items():
        error = np.concatenate(parts, axis=1)
        row(*key, error.shape[1], *(f"{e:.2f}" for e in 100 * np.sqrt(np.mean(error**2, axis=1))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not DATA.is_dir():
        print("No real data to score: set DEEPSTHF_TEST_DATA.")
    for benchmark in [qu_table_5, pycoare, airseafluxcode, unmixing] + [
        tower,
        beaufort,
        seasons,
    ] * DATA.is_dir():
        benchmark()
