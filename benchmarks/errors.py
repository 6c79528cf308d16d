"""Each source of error in a total, sized on the real Beaufort scene; and the checks of the air."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from measure import DATA, row, table

import deepsthf
from deepsthf.nn.weights import shipped
from deepsthf.simulation.sensor import SimulatedSensor, modis_footprint

HOT = {"air_temperature": 290.0, "relative_humidity": 0.75, "wind_speed": 6.0}


def watts(fine, **options):
    """Estimated widths need no lead to be measured, which is quicker."""
    return fine.thf.bulk_flux(**options).thf.budget(widths="estimated")["power"]["total"]


def beaufort():
    """The scene has no weather, so its air is what a clear sky would give over its ice."""
    scene = deepsthf.open_scene(next((DATA / "beaufort").glob("*.tif"))).compute()
    scene = scene.drop_vars(["latitude", "longitude"])
    return scene.thf.with_weather(anchor_air=True, **HOT).drop_vars("air_anchoring").chunk()


def sources():
    scene = beaufort()
    fine = scene.thf.super_resolve()
    # One sharpening serves every case, so only its leads are kept.
    names = (
        "lead_probability",
        "lead_temperature",
        "air_temperature",
        "cell_area",
        "background_temperature",
    )
    tiles = (
        fine[list(names)].isel(y=slice(top, top + 2560)).compute()
        for top in range(0, fine.sizes["y"], 2560)
    )
    leads = xr.concat([_lead_pixels(tile) for tile in tiles], "lead")

    def total(warmer=0.0, anchor=False, wind=6.0, **options):
        air = HOT | {"air_temperature": leads.air_temperature + warmer, "wind_speed": wind}
        flux = leads.thf.with_weather(anchor_air=anchor, **air).thf.bulk_flux(**options)
        return float((flux.lead_heat_flux * flux.cell_area).sum(dtype=float))

    own = total()
    table(f"Change of the total, {own:.3g} W", "By")
    for warmer in (2, 4, 5.4, 9):
        row(f"air {warmer} K too warm", f"{total(warmer) / own - 1:+.0%}")
    row("air 5.4 K too warm, anchored", f"{total(5.4, anchor=True) / own - 1:+.0%}")
    row("air 0.9 K warmer: the tower's scatter", f"{total(0.9) / own - 1:+.0%}")
    for scheme in ("yin2021", "coare36"):
        row(scheme, f"{total(scheme=scheme) / own - 1:+.0%}")
    row(
        "coare36 over qu2019 at 1 m/s",
        f"{total(wind=1, scheme='coare36') / total(wind=1) - 1:+.0%}",
    )
    row("ideal-gas density", f"{total(air_density='ideal_gas') / own - 1:+.0%}")
    for share in ("10%", "15%", "25%", "35%"):
        row(
            f"threshold {share}",
            f"{watts(scene.thf.super_resolve(threshold=share)) / own - 1:+.0%}",
        )


def zenith():
    """As MODIS would see it, and as a plain average that does not say what made it."""
    scene = beaufort()
    unlabelled, known = (
        watts(ds.thf.super_resolve()) for ds in (scene, scene.assign_attrs(sensor="modis"))
    )
    table("Pixels as at", "Through a scanner", "Plain average")
    for angle in (45, 55, 60):
        scanned = _slanted(scene, angle, SimulatedSensor(noise=0, striping=0)).assign_attrs(
            sensor="modis"
        )
        plain = _slanted(scene, angle, SimulatedSensor(smear=0, optics=0, noise=0, striping=0))
        ratios = (
            watts(scanned.thf.super_resolve()) / known,
            watts(plain.thf.super_resolve()) / unlabelled,
        )
        row(f"{angle}°", *(f"{ratio - 1:+.0%}" for ratio in ratios))


def _lead_pixels(tile):
    lead = tile.lead_probability.values > 0
    found = xr.Dataset({name: ("lead", image.values[lead]) for name, image in tile.items()})
    return found.rename(lead_temperature="surface_temperature")


def _slanted(scene, zenith, sensor):
    """The image in MODIS's pixels at that angle."""
    cells = [size / 10 for size in modis_footprint(zenith)]
    seen = scene[["surface_temperature", "air_temperature"]].where(
        scene.surface_temperature.notnull()
    )
    images = {name: (("y", "x"), sensor.blur(image.values, cells)) for name, image in seen.items()}
    coords = {}
    for dim, count, size in zip("yx", images["air_temperature"][1].shape, cells, strict=True):
        axis = scene[dim].values
        coords[dim] = (
            dim,
            axis[0] + ((np.arange(count) + 0.5) * size - 0.5) * (axis[1] - axis[0]),
            scene[dim].attrs,
        )
    ds = xr.Dataset(images, coords | {"spatial_ref": scene.spatial_ref})
    return ds.assign(relative_humidity=0.75, wind_speed=6.0).chunk()


def sharpening():
    table("Held-out scenes", "Case", "RMS error of the total", "Bias")
    for source, found in shipped("deep-local").validation["sources"].items():
        for name, cases in (("zenith", found), ("share", found["by_share"])):
            for case, rms, bias in zip(cases[name], cases["rms"], cases["bias"], strict=True):
                row(source, f"{name} {case}", f"{rms:.1%}", f"{bias:+.1%}")


def tower_hours():
    return pd.read_csv(DATA / "tower" / "sheba_1997_98.csv")


def anchoring():
    """The law's two constants are fitted on alternate months, and tried on the others."""
    hours = tower_hours().query("longwave_down - longwave_up < -30 and air_temperature < 253")
    month = (pd.Timestamp("1997-01-01") + pd.to_timedelta(hours.day - 1, "D")).dt.month
    excess, calm = hours.air_temperature - hours.surface_temperature, 1 / (1 + hours.wind_10m)
    table("Fitted on", "Hours", "Excess (K)", "RMSE on the other months, with 5 K added")
    for name, fitted in (
        ("odd months", month % 2 == 1),
        ("even months", month % 2 == 0),
        ("all", month > 0),
    ):
        slope, offset = np.polyfit(calm[fitted], excess[fitted], 1)
        error = (np.minimum(excess + 5, offset + slope * calm) - excess)[~fitted]
        row(
            name,
            fitted.sum(),
            f"{offset:.2f} + {slope:.2f} / (1 + U)",
            f"{(error**2).mean() ** 0.5:.2f}",
        )
    station = xr.Dataset(
        {name: ("hour", hours[name].values) for name in ("air_temperature", "specific_humidity")}
    )
    lead = station.thf.bulk_flux(
        surface_temperature=271.35, wind_speed=hours.wind_10m.values, air_height=2.5
    )
    flagged = (lead.quality_flag & int(deepsthf.Flag.SCHEME_OUT_OF_RANGE)) > 0
    print(f"\nOver open water, qu2019 is out of range in {flagged.values.mean():.0%} of the hours.")


def sheba():
    hours = tower_hours()
    names = "surface_temperature", "air_temperature", "specific_humidity", "air_pressure"
    station = xr.Dataset({name: ("hour", hours[name].values) for name in names})
    measured, stable = hours.sensible_heat_flux, hours.air_temperature > hours.surface_temperature
    table("Sensible heat over thick ice", "Air", "Hours", "Measured mean", "Bias", "RMSE", "r")
    for scheme in ("yin2021", "qu2019", "coare36"):
        flux = station.thf.bulk_flux(
            scheme, wind_speed=hours.wind_2p5m.values, wind_height=2.5, air_height=2.5
        )
        model = pd.Series(flux.sensible_heat_flux.values)
        for name, chosen in (("unstable", ~stable), ("stable", stable)):
            error = (model - measured)[chosen].dropna()
            scores = measured[error.index].mean(), error.mean(), (error**2).mean() ** 0.5
            row(
                scheme,
                name,
                len(error),
                *(f"{x:.1f}" for x in scores),
                f"{model[chosen].corr(measured[chosen]):.2f}",
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not DATA.is_dir():
        print("No real data to score: set DEEPSTHF_TEST_DATA.")
    for benchmark in (
        [sharpening, anchoring, sheba, sources, zenith] if DATA.is_dir() else [sharpening]
    ):
        benchmark()
