"""How wrong the default network's totals are, on scenes that it has not seen."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from deepsthf.errors import warn
from deepsthf.flux.model import FluxModel
from deepsthf.flux.moist_air import PRESSURE
from deepsthf.leads.rule import CONTRAST, Rule
from deepsthf.simulation.sensor import NADIR, PERFECT, SimulatedSensor, modis_footprint
from deepsthf.subpixel.mask_cut import CUTS
from deepsthf.subpixel.networks.deep import LocalNet, predict
from deepsthf.subpixel.window import plain_window
from deepsthf.training.mask_cuts import miou_by_cut
from deepsthf.training.pairs import TrainingSet
from deepsthf.training.views import TrainingView, fine_temperature, observe, truth

ZENITHS = (0, 25, 35, 45, 55, 60)
SHARES = (0.1, 0.2, 0.3, 0.4, 0.55, 0.7)  # of the contrast: the thresholds that are tried
_FEWEST_SCENES = 10  # for an error that is worth stating
_FEWEST_LEADS = 0.003  # of a scene's area; with less, a relative error means little
_LARGEST = 256  # pixels on a side that are scored

Errors = dict[
    float, list[tuple[float, float]]
]  # by case: each scene's error, and the lead share found


def validate_local(
    model: LocalNet, data: TrainingSet, held: dict[str, list[int]], rule: Rule | None
) -> dict[str, Any]:
    """The mask's cut, and the RMS error of a scene's total heat by zenith and by threshold.

    `held` has the scenes of each source, real or simulated. Without a `rule`, every share is tried.
    """
    names = [data.scenes[scene]["name"] for scenes in held.values() for scene in scenes]
    if not names:
        warn("No scene is left to validate on. Give at least two clear scenes.")
        return {}
    tables, mious = {}, []
    for source, scenes in held.items():
        by_zenith, by_share, found = _errors(model, data, scenes, rule)
        mious += found
        if all(len(by_zenith[zenith]) >= _FEWEST_SCENES for zenith in ZENITHS):
            tables[source] = _table("zenith", by_zenith) | {"by_share": _table("share", by_share)}
    record: dict[str, Any] = {"scenes": list(dict.fromkeys(names))}
    if mious:
        miou = np.nanmean(mious, 0)
        record |= {"miou": float(miou.max()), "mask_cut": round(float(CUTS[miou.argmax()]), 3)}
    return record | ({"total_error": _stated(tables), "sources": tables} if tables else {})


def _errors(
    model: LocalNet, data: TrainingSet, scenes: list[int], rule: Rule | None
) -> tuple[Errors, Errors, list[list[float]]]:
    """The errors by zenith, the errors by share at 1 km, and each scene's MIOU by cut."""
    by_zenith: Errors = defaultdict(list)
    by_share: Errors = defaultdict(list)
    mious = []
    for scene in scenes:
        fine, rng = fine_temperature(data, scene), np.random.default_rng([scene, 4])
        sensor = SimulatedSensor.random(rng)
        for zenith in ZENITHS:
            cells = modis_footprint(zenith)
            if fine.shape[0] < cells[0] or fine.shape[1] < cells[1]:
                continue
            view = observe(scene, fine, sensor, cells, rng)
            probability, lead, error = _score(model, data, view, rule or CONTRAST)
            if probability.sum() > _FEWEST_LEADS * lead.size:
                by_zenith[zenith].append((error, probability.mean()))
                mious += [miou_by_cut(probability, lead)] if zenith == 0 and lead.any() else []
        view = observe(scene, fine, sensor if scene % 2 else PERFECT, NADIR, rng)
        for share in () if rule else SHARES:
            probability, lead, error = _score(model, data, view, Rule(share=share))
            if probability.sum() > _FEWEST_LEADS * lead.size:
                by_share[share].append((error, probability.mean()))
    return by_zenith, by_share, mious


def _table(name: str, errors: Errors) -> dict[str, Any]:
    """The RMS error and the bias of each case that has enough scenes."""
    cases = sorted(case for case, scenes in errors.items() if len(scenes) >= _FEWEST_SCENES)
    return {
        name: cases,
        "rms": [_moment(errors[case], 2) ** 0.5 for case in cases],
        "bias": [_moment(errors[case], 1) for case in cases],
    }


def _moment(scenes: list[tuple[float, float]], power: int) -> float:
    """The mean of a power of the scenes' errors. Each counts by its leads, as in a total."""
    errors, lead_fractions = np.array(scenes).T
    return float(np.average(errors**power, weights=lead_fractions))


def _stated(tables: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The error that results quote, by zenith, and how it grows with the threshold."""
    stated = {
        "zenith": list(ZENITHS),
        "pixel_area": [1e4 * float(np.prod(modis_footprint(zenith))) for zenith in ZENITHS],
        "rms": list(_pooled("zenith", tables).values()),
    }
    by_share = _pooled("share", {source: table["by_share"] for source, table in tables.items()})
    if CONTRAST.share not in by_share or len(by_share) < 2:
        return stated
    growth = [error / by_share[CONTRAST.share] for error in by_share.values()]
    return stated | {"share": list(by_share), "growth": growth}


def _pooled(name: str, tables: dict[str, dict[str, Any]]) -> dict[float, float]:
    """Each case's RMS error, with the sources counting equally. It is never under the real one.

    A few real images show too few kinds of ice to stand alone, and the simulator has the rest.
    """
    errors = pd.DataFrame(
        {source: pd.Series(table["rms"], table[name], float) for source, table in tables.items()}
    ).sort_index()
    pooled = (errors**2).mean(axis=1) ** 0.5
    return dict(np.fmax(pooled, errors.get("real", 0)).items())


def _score(
    model: LocalNet, data: TrainingSet, view: TrainingView, rule: Rule
) -> tuple[np.ndarray, np.ndarray, float]:
    """A view's lead probability, its true leads, and the error of its total heat.

    The error is a share of the heat that was found, since that is all a user has to multiply.
    """
    rows, columns = (slice(0, min(n, _LARGEST)) for n in view.anomaly.shape)
    temperature, width = truth(data, view, (rows, columns), rule)
    wanted = np.isfinite(view.anomaly[rows, columns] + temperature.sum(-1))
    lead = width[wanted] > 0
    if not wanted.any():
        return lead, lead, np.nan
    window = plain_window((rows, columns), wanted, halo=len(model.body) + 3)
    found = predict(model, view.survey(rule), window)
    air = np.nanmedian(view.temperature)

    def heat(share: np.ndarray, surface: np.ndarray) -> float:
        inputs = {"air_temperature": air, "dew_point_temperature": air - 2, "wind_speed": 6.0}
        inputs |= {"surface_temperature": surface, "air_pressure": PRESSURE}
        fluxes = FluxModel("yin2021", surface="water")(inputs)
        return float(np.sum(share * fluxes["turbulent_heat_flux"], dtype=np.float64))

    probability = found["lead_probability"]
    total = heat(probability, found["lead_temperature"])
    return probability, lead, 1 - heat(lead, temperature[wanted]) / total if total else np.nan
