"""What a release offers and computes, as plain data.

To record a new release, run this file on its checkout: `PYTHONPATH=tests python
tests/release/record.py NAME`. The files of earlier releases stay as they are.
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer
import xarray as xr
from helpers import AIR as WEATHER
from helpers import TIME, gridded, write_overpass

import deepsthf
from deepsthf.cli import app

HERE = Path(__file__).parent
AIR = WEATHER | {"surface": "water"}
BOX = "-147,75.8,-143,76.2"
FLOAT32 = {"precision": "float32"}  # bfloat16 would tie the numbers to the processor


def arguments(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": _default(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return "a function" if callable(value) else repr(value)


def _members(thing):
    kind = type(thing)
    names = {name for name in (*dir(kind), *vars(thing)) if not name.startswith("_")}
    return sorted(names | ({"__getitem__"} & set(dir(kind))))


def _flags(command):
    return {
        flag: {"default": repr(parameter.default), "required": parameter.required}
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def interface():
    """Every public name, argument, command, flag and `Flag` value."""
    accessor = type(xr.Dataset().thf)
    public = {name: getattr(deepsthf, name) for name in deepsthf.__all__}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    functions |= {
        f"thf.{name}": getattr(accessor, name) for name in dir(accessor) if name[0] != "_"
    }
    flux = scene().thf.detect_leads().thf.bulk_flux(**AIR)
    results = {
        "budget": flux.thf.budget(),
        "width_distribution": flux.thf.width_distribution(),
        "evaluate": deepsthf.evaluate(scenes=1, methods=["pixel"]),
    }
    program = typer.main.get_command(app)
    commands = {"": program, **program.commands}
    return {
        "names": sorted(public),
        "bases": {
            name: [base.__name__ for base in value.__mro__]
            for name, value in public.items()
            if inspect.isclass(value) and issubclass(value, Exception)
        },
        "functions": {name: arguments(function) for name, function in functions.items()},
        "results": {name: _members(result) for name, result in results.items()},
        "commands": {name: _flags(command) for name, command in commands.items()},
        "flags": {flag.name: flag.value for flag in deepsthf.Flag},
    }


def scene():
    """64 x 64 km from the simulator, stored so that it outlives changes to the simulator."""
    return gridded(np.load(HERE / "scene.npy") / np.float32(100))


def _budget(flux, widths="mapped"):
    table = flux.thf.budget(widths=widths).to_pandas()[["length", "area", "power"]]
    return {f"{row} {column}": value for (row, column), value in table.stack().dropna().items()}


def numbers(folder, paper_weights=None, weights=None, **rule):
    """Results on small simulated scenes. The keywords ask for a release's rule and weights."""
    ds, found = scene(), {}
    for method in ("deep", "cubic", "pixel"):
        fine = ds.thf.super_resolve(method, weights=weights if method == "deep" else None, **rule)
        found[method] = _budget(fine.thf.bulk_flux(**AIR))
        found[method]["temperature spread"] = float(fine.surface_temperature.std(dtype=float))
    corner = ds.isel(y=slice(16), x=slice(16)).thf.super_resolve("paper", weights=paper_weights)
    found["paper"] = _budget(corner.thf.bulk_flux(**AIR))
    rule |= {"weights": weights}
    fine = ds.thf.super_resolve(**rule)
    for scheme in ("yin2021", "coare36"):
        found[scheme] = _budget(fine.thf.bulk_flux(scheme, **AIR))
    found["ice or water"] = _budget(fine.thf.bulk_flux(**WEATHER))
    found["masked"] = _budget(fine.thf.bulk_flux(weighting="mask", **AIR))
    found["andreas_cash"] = _budget(fine.thf.fetch_limited_flux(**AIR))
    for method in ("iterative", "std", "unet"):
        found[method] = _budget(ds.thf.detect_leads(method).thf.bulk_flux(**AIR))
    surface = np.tile(ds.surface_temperature.values[:40], 22)[:, :1354]
    product = deepsthf.run(
        write_overpass(folder, surface=surface), folder / "a.zarr", bbox=BOX, **AIR, **rule
    )
    totals = "total_lead_power", "total_lead_area", "total_seen_area", "total_scene_area"
    found["run"] = {name: product.attrs[name] for name in totals}
    return found


def _sums(ds, *names):
    return {f"total {name}": float(ds[name].sum(dtype=float)) for name in names}


def later_numbers(folder, weights=None):
    """Results of what the first release did not have: estimated widths, maps and a cube's sums."""
    network = FLOAT32 | {"weights": weights}
    flux = scene().thf.super_resolve(**network).thf.bulk_flux(**AIR)
    found = {f"{widths} widths": _budget(flux, widths) for widths in ("estimated", "normal")}
    found["contrast"] = _budget(scene().thf.detect_leads("contrast").thf.bulk_flux(**AIR))
    means = "lead_heat_flux", "seen_area"
    found["to_grid"] = _sums(flux.thf.to_grid(resolution=5000), *means)
    for hours in (0, 1, 24):
        write_overpass(folder / "in", TIME + np.timedelta64(hours, "h"), seed=hours)
    cube = deepsthf.daily(folder / "in", folder / "c.zarr", bbox=BOX, workers=1, **AIR, **network)
    found["daily"] = _sums(cube, *means, "lead_fraction", "total_lead_power", "clear_looks")
    found["summarize"] = _sums(cube.thf.summarize(by="all"), "lead_power")
    found["composite"] = _sums(cube.thf.composite(by="all"), "lead_heat_flux", "lead_fraction")
    return found


def todays_numbers(folder, weights=None):
    return numbers(folder, weights=weights, **FLOAT32) | later_numbers(folder, weights)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record = {"interface": interface(), "numbers": todays_numbers(Path(scratch))}
    (HERE / f"{sys.argv[1]}.json").write_text(json.dumps(record, indent=1) + "\n")
