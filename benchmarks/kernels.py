"""Each kernel beside its peer: CPU time on one thread, in float32, through the accessor."""

import os
import sys
import tempfile
import time
import warnings
from functools import partial

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"

import measure
import numpy as np
import xarray as xr
from measure import DATA, DEEPSTHF, machine, row, table, verdict, watch
from peers import airseafluxcode_fluxes
from pycoare import coare_36
from skimage.filters import rank

import deepsthf
from deepsthf.simulation.surface import simulate_surface

best = partial(measure.best, clock=time.process_time)
POINTS = 10**6
SCHEMES = {"coare36": 30, "qu2019": 100, "andreas_cash": 100, "yin2021": 300}
_FIRST_CALL = """
import time, numpy as np, xarray as xr, deepsthf, deepsthf.flux.turbulent, deepsthf.leads.anomaly
thf = xr.DataArray(np.full((9, 9), 270, "f4")).thf
air = dict(air_temperature=250, dew_point_temperature=248, wind_speed=6)
start = time.perf_counter(); thf.{}; print(time.perf_counter() - start)
"""


def compile_seconds(call):
    """The first call in a new process, with no cached machine code."""
    with tempfile.TemporaryDirectory() as empty:
        return float(
            watch(sys.executable, "-c", _FIRST_CALL.format(call), NUMBA_CACHE_DIR=empty).output
        )


def compare(work, ours, peer, peer_name, target, compiling="-"):
    rates = f"{ours:.3g}", f"{peer:.3g} ({peer_name})"
    row(
        work, *rates, f"{ours / peer:.0f}x", verdict(f"{target}x", ours / peer >= target), compiling
    )


def fluxes(rng):
    surface, wind, width = (
        rng.uniform(*span, POINTS).astype("f4") for span in ((258, 272), (2, 20), (100, 5000))
    )
    air = surface - rng.uniform(2, 35, POINTS).astype("f4")
    fields = {
        "surface_temperature": surface,
        "air_temperature": air,
        "dew_point_temperature": air - 2,
        "wind_speed": wind,
        "lead_width": width,
    }
    ds = xr.Dataset({name: ("n", values) for name, values in fields.items()})
    with warnings.catch_warnings(action="ignore"):
        peer = 1 / best(
            lambda: coare_36(wind, air - 273.15, 85, zt=2, zq=2, ts=surface - 273.15, jcool=0), 2
        )
    for scheme, target in SCHEMES.items():
        if scheme == "andreas_cash":
            seconds, call = (
                best(ds.thf.fetch_limited_flux, 20),
                "fetch_limited_flux(lead_width=300, **air)",
            )
        else:
            seconds, call = (
                best(lambda s=scheme: ds.thf.bulk_flux(s), 20),
                f"bulk_flux('{scheme}', **air)",
            )
        compare(scheme, 1 / seconds, peer, "pycoare", target, f"{compile_seconds(call):.1f}")
    few = [values[: POINTS // 10] for values in (surface, air, np.full(POINTS, 1e-4), wind)]
    for scheme in ("ecmwf", "ncar"):
        peer = 0.1 / best(partial(airseafluxcode_fluxes, scheme, *few), 2)
        ours = 1 / best(partial(ds.thf.bulk_flux, scheme), 20)
        compiling = compile_seconds(f"bulk_flux('{scheme}', **air)")
        compare(scheme, ours, peer, "AirSeaFluxCode", 30, f"{compiling:.1f}")


def median(rng):
    images = {"simulated pack": simulate_surface(rng, (1000, 1000), "pack", 25.0)}
    if DATA.is_dir():
        floes = xr.load_dataset(DATA / "scenes" / "winter_floes.nc")
        images["winter floes"] = floes["surface_temperature"].values.astype("f4")
    compiling = f"{compile_seconds('anomaly()'):.1f}"
    for name, kelvin in images.items():
        valid = rng.random(kelvin.shape) > 0.1
        image = xr.DataArray(np.where(valid, kelvin, np.nan))
        counts = np.rint(100 * (kelvin - kelvin.min())).astype("u2")
        with warnings.catch_warnings(action="ignore"):
            peer = best(partial(rank.median, counts, np.ones((51, 51), bool), mask=valid), 2)
        rates = (kelvin.size / 1e6 / seconds for seconds in (best(image.thf.anomaly, 7), peer))
        compare(f"51 x 51 median, {name}", *rates, "scikit-image", 20, compiling)


def networks(rng):
    image = xr.DataArray(simulate_surface(rng, (256, 256), "pack", 25.0))
    image[:8, :8].thf.super_resolve("paper")
    paper = 0.64**2 / best(lambda: image[:64, :64].thf.super_resolve("paper"), 1)
    deep = 2.56**2 / best(lambda: image.thf.super_resolve(pixel_size=1000), 4)
    compare("deep", deep, paper, "paper", 150)


def start_up():
    code = "import time, xarray; t = time.time(); import deepsthf; print(time.time() - t)"
    added = min(float(watch(sys.executable, "-c", code).output) for _ in range(3))
    helping = min(watch(*DEEPSTHF, "--help").seconds for _ in range(3))
    table("Start-up", "Seconds", "Target")
    row("import deepsthf, after xarray", f"{added:.2f}", verdict("under 0.3", added < 0.3))
    row("deepsthf --help", f"{helping:.2f}", verdict("under 1", helping < 1))


if __name__ == "__main__":
    machine()
    print(f"deepsthf {deepsthf.__version__}")
    table("Work", "Million points/s", "Peer", "Ratio", "Target", "Compile (s)")
    for benchmark in (fluxes, median, networks):
        benchmark(np.random.default_rng(0))
    start_up()
