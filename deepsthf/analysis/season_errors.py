"""The sums of a filled cube over a period, and their errors. Regions and maps share all of it.

There are three steps. `amounts` are what each square metre adds on a day. Summed over a region,
or left as they are in a cell, they give the `day_terms`. Those are summed over days for `totals`.

The gaps' error is measured on the cube itself. Its trial layers hold what each day would have
been filled with if it had been hidden, alone or with its neighbours. On the clear days, they show
how far off a fill is at one and at three days from an observation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deepsthf.flux.energy.ice import FUSION
from deepsthf.variables import FILLED_AREA, TRIALS
from deepsthf.variables.filled import ASSESSED_SUMS, SEASON_SUMS
from deepsthf.variables.means import ratio

Sums = dict[str, Any]
SECONDS = 86_400.0  # of a day
_JOULES = {"lead_energy": 1.0, "lead_ice_production": FUSION}  # for one unit of each
_NET = "lead_net_heat_flux"
_FOR_LISTING = {"air_error": f"{_NET}_air_error", "scheme_spread": f"{_NET}_scheme_range"}
_SHARPENING = "lead_fraction_sharpening_error"
_SUMMED = (
    "lead_fraction",
    _SHARPENING,
    *_FOR_LISTING.values(),
    *(layer for layer, *_ in SEASON_SUMS.values()),
)
LAYERS = (
    FILLED_AREA,
    "seen_fraction",
    "days_to_observation",
    "mean_square_wind",
    *TRIALS,
    *_SUMMED,
)

# The constants of the gaps' error are set on simulated winters, by benchmarks/season.py.
_USUAL_MISSES = 0.35, 0.7  # relative errors of the two TRIALS, for a cube with few clear days
_USUAL_WEIGHT = 2.0  # clear days that those count as
_BETWEEN_LOOKS = 0.4  # the error of a day that was seen, over that of a day that was hidden
_DAYS_ALIKE = 1.0, 1.5, 2.0  # days that share an error, at 0, 1 and 3 days from an observation
# If leads opened as the wind's square, a windy gap would hide this share of the extra heat, at 0,
# 1 and 2 days from an observation. Near one, it is little: the leads are still there to be seen.
_STORMS = 0.08, 0.18, 0.45

# A scene's sharpening error has two parts. One comes with the kind of ice, and lasts all season.
# It is about the default rule's error, which is this share of that under the 20 cm rule. The rest
# comes with how much of the ice is just over or under 20 cm, and passes as that ice grows.
_LASTING = 0.6
_DAYS_TO_GROW = 3.0


def has_value(day: Mapping[str, np.ndarray]) -> np.ndarray:
    """The cells that count. A user's own mask may have blanked only some of the layers."""
    return (day[FILLED_AREA] > 0) & np.isfinite(
        day[_NET] + day["lead_fraction"] + day["seen_fraction"]
    )


def amounts(day: Mapping[str, np.ndarray]) -> Sums:
    """What each square metre adds, from the LAYERS of cells that have a value."""
    seen, wind, net = day["seen_fraction"], day["mean_square_wind"], day[_NET]
    found = {name: day[name] for name in (*_SUMMED, "seen_fraction", "days_to_observation")}
    found |= {FILLED_AREA: np.ones_like(net), "seen_wind": seen * wind}
    for trial in TRIALS:
        was_tried = np.isfinite(day[trial])
        found[trial] = np.where(was_tried, day[trial], net)
        found[f"{trial}_seen"] = seen * was_tried
    hidden = np.interp(day["days_to_observation"], range(len(_STORMS)), _STORMS).astype(seen.dtype)
    for name in ASSESSED_SUMS:
        unseen = hidden * (1 - seen) * day[SEASON_SUMS[name][0]]
        found |= {f"{name}_unseen": unseen, f"{name}_unseen_wind": unseen * wind}
    return found


def day_terms(summed: Sums) -> Sums:
    """What one day adds to a period, from its `amounts` over some ground."""

    def mean(name: str) -> Any:
        return np.nan_to_num(ratio(summed[name], summed[FILLED_AREA]))

    found, unseen = dict(summed), np.clip(1 - mean("seen_fraction"), 0, 1)
    days_away = mean("days_to_observation")
    is_far = np.interp(days_away, list(TRIALS.values()), [0, 1]).astype(unseen.dtype)
    alike = np.interp(days_away, [0, *TRIALS.values()], _DAYS_ALIKE).astype(unseen.dtype)
    near, far = TRIALS
    # How much of each trial's squared error the day has.
    shares = {near: alike * unseen**2 * (1 - is_far), far: alike * unseen**2 * is_far}
    shares[near] = shares[near] + _BETWEEN_LOOKS**2 * (1 - unseen**2)
    for name in ASSESSED_SUMS:
        found[f"{name}_squared"] = (summed[SEASON_SUMS[name][0]] * _JOULES[name]) ** 2
    for trial, share in shares.items():
        weight = mean(f"{trial}_seen")
        found[f"{trial}_days"] = weight
        found[f"{trial}_miss"] = weight * (summed[trial] - summed[_NET]) ** 2
        found[f"{trial}_size"] = weight * ((summed[trial] + summed[_NET]) / 2) ** 2
        for name in ASSESSED_SUMS:
            found[f"{name}_{trial}"] = share * found[f"{name}_squared"]
    return found


def totals(period: Sums, whole: Sums, area: Any = 1.0) -> Sums:
    """A period's sums and their errors, from the `day_terms` summed over it and over all days.

    `area` is what the amounts are still to be multiplied by.
    """
    seconds = np.where(period[FILLED_AREA] > 0, SECONDS, np.nan).astype(period[_NET].dtype) * area
    found = {name: seconds * period[layer] for name, (layer, *_) in SEASON_SUMS.items()}
    variances = {trial: _relative_variance(whole, trial) for trial in TRIALS}
    seen_wind = ratio(whole["seen_wind"], whole["seen_fraction"])
    sharpening = np.where(
        period["lead_fraction"] > 0, ratio(period[_SHARPENING], period["lead_fraction"]), 0
    )
    for name, of_surface in ASSESSED_SUMS.items():
        sampling = sum(
            variance * period[f"{name}_{trial}"] for trial, variance in variances.items()
        )
        # Storms push the error one way in all gaps, so it is summed before it is squared.
        windier = np.nan_to_num(
            ratio(period[f"{name}_unseen_wind"], seen_wind) - period[f"{name}_unseen"]
        )
        gaps = seconds * np.hypot(np.sqrt(sampling) / _JOULES[name], windier)
        total = abs(found[name])
        by_spells = seconds * np.sqrt(_DAYS_TO_GROW * period[f"{name}_squared"]) / _JOULES[name]
        passing = (1 - _LASTING**2) ** 0.5 * np.minimum(by_spells, total)
        errors = {"gap_error": gaps}
        errors["sharpening_error"] = sharpening * np.hypot(_LASTING * total, passing)
        errors["uncertainty"] = np.hypot(*errors.values())
        for kind, layer in _FOR_LISTING.items():
            errors[kind] = seconds * abs(period[layer]) / _JOULES[name]
        found |= {f"{name}_{kind}": error for kind, error in errors.items()}
        found[f"{name}_share"] = ratio(found[name], found[of_surface])
    return found


def _relative_variance(whole: Sums, trial: str) -> Any:
    usual = _USUAL_MISSES[list(TRIALS).index(trial)] ** 2
    measured = ratio(whole[f"{trial}_miss"], whole[f"{trial}_size"])
    days = np.where(np.isnan(measured), 0, whole[f"{trial}_days"])
    return (days * np.nan_to_num(measured) + _USUAL_WEIGHT * usual) / (days + _USUAL_WEIGHT)
