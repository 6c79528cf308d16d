"""Whether the same simulated ice gives the same heat by MODIS and by VIIRS.

Each scene is written in each product's own format, near nadir and without cloud, and goes through
`deepsthf.run` with the default network. Run as: python benchmarks/sensors.py [scenes]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import deepsthf
from deepsthf.simulation import modis_files
from deepsthf.simulation.orbit import Orbit
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import WATER, simulate_surface
from deepsthf.simulation.viirs_files import write_viirs

TIME = np.datetime64("2020-01-31T12:00")
KINDS = ("pack", "flaw", "mixed", "floes")
SIDE = 1200  # cells of 100 m, which is whole scans of both sensors
RULES = {"contrast": {}, "20 cm": {"threshold": "20cm"}}


def write_modis(folder, rng, surface):
    orbit = Orbit(SIDE // 100, columns=SIDE // 10)
    positions = modis_files.geolocation_fields(orbit, np.s_[:, :])
    modis_files.write_hdf4(folder, "MOD03", TIME, positions)
    return modis_files.write_radiances(folder, orbit, TIME, SimulatedSensor().observe(rng, surface))


def heat_of_scene(number):
    """The leads' heat for each square metre seen, by rule and product."""
    rng = np.random.default_rng([2027, number])
    contrast = rng.uniform(18, 30)
    surface = simulate_surface(rng, (SIDE, SIDE), KINDS[number % len(KINDS)], contrast)
    air = WATER - contrast + 1
    weather = {"air_temperature": air, "dew_point_temperature": air - 2, "wind_speed": 6.0}
    radiation = {"downward_longwave": 0.77 * 5.67e-8 * air**4, "downward_shortwave": 0}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        band, product = write_viirs(folder, TIME, rng, surface)
        files = {"MODIS": write_modis(folder, rng, surface), "750 m": product, "I5": band}
        for label, path in (files | {"I5 alone": band}).items():
            if label == "I5 alone":
                product.unlink()
            for rule, options in RULES.items():
                given = weather | options | (radiation if options else {})
                result = deepsthf.run(path, folder / "out.zarr", overwrite=True, **given)
                yield number, rule, label, result.total_lead_power / result.total_seen_area


def main(scenes=8):
    warnings.simplefilter("ignore")
    rows = [row for number in range(scenes) for row in heat_of_scene(number)]
    table = pd.DataFrame(rows, columns=["scene", "rule", "product", "heat"])
    for rule, part in table.groupby("rule"):
        heat = part.pivot(index="scene", columns="product", values="heat")
        print(f"\nRule: {rule}. W/m2 of each scene:\n{heat.round(1)}")
        for product in ("750 m", "I5", "I5 alone"):
            each = heat[product] / heat["MODIS"] - 1
            total = heat[product].sum() / heat["MODIS"].sum() - 1
            print(f"{product} against MODIS: {total:+.1%}; {each.min():+.1%} to {each.max():+.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
