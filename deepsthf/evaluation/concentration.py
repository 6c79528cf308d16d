"""Scores of the concentration methods on match-ups (Chi et al. 2019, 4.3-4.4), in points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from deepsthf.concentration.labels import LABEL
from deepsthf.concentration.retrieve import MELT_MONTHS, RetrievalSettings, concentration
from deepsthf.core.files import Paths
from deepsthf.errors import collect_warnings
from deepsthf.training.mixtures import hemispheres_of, is_pure, mix
from deepsthf.variables import CHANNELS, PASS

_REPEATS = 20


def retrieve_rows(
    table: pd.DataFrame, method: str, weights: Paths | None, device: str
) -> np.ndarray:
    weights = weights if method == "mlp" else None
    result = np.full(len(table), np.nan)
    passes = table[PASS].fillna("") if PASS in table else pd.Series("", table.index)
    for (name, side), rows in table.groupby([passes, hemispheres_of(table)]).indices.items():  # type: ignore[misc]
        options = RetrievalSettings(weights, str(side), device=device)
        ds = xr.Dataset(
            {key: ("row", table[key].to_numpy()[rows]) for key in (*CHANNELS, "time")},
            {PASS: name} if name else {},
        )
        with collect_warnings():  # the scores show what these would warn of
            result[rows] = concentration(ds, method, options)[LABEL].values
    return result


def skill(estimate: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    error = 100 * (estimate - truth)
    if not error.size:
        return {"rmse": np.nan, "bias": np.nan, "r2": np.nan, "footprints": 0}
    r2 = 1 - np.mean(error**2) / np.var(100 * truth) if np.ptp(truth) else np.nan
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "bias": float(error.mean()),
        "r2": float(r2),
        "footprints": error.size,
    }


def permutation_importance(table: pd.DataFrame, weights: Paths | None, device: str) -> pd.DataFrame:
    """How much the MLP's RMSE rises when one channel is shuffled."""
    rng = np.random.default_rng(0)
    sample = table.sample(min(len(table), 2000), random_state=0)
    repeated = pd.concat([sample] * _REPEATS, ignore_index=True)

    def rmse(rows: pd.DataFrame) -> np.ndarray:
        error = retrieve_rows(rows, "mlp", weights, device) - rows[LABEL].to_numpy()
        return 100 * np.sqrt(np.mean(error.reshape(-1, len(sample)) ** 2, axis=1))

    base = rmse(sample)
    rises = {
        name: rmse(repeated.assign(**{name: rng.permutation(repeated[name])})) - base
        for name in CHANNELS
    }
    rows = {name: (rise.mean(), rise.std()) for name, rise in rises.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["rmse_increase", "deviation"])
    return table.sort_values("rmse_increase", ascending=False).rename_axis("channel")


def _on_mixtures(
    table: pd.DataFrame, methods: Sequence[str], weights: Paths | None, device: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each method's estimates for mixtures of one hemisphere's footprints, and the true shares."""
    rng = np.random.default_rng(0)
    fractions = rng.random(5000)
    mixed = pd.DataFrame(mix(rng, table, fractions), columns=list(CHANNELS))
    like = table.sample(len(mixed), replace=True, random_state=0).reset_index(drop=True)
    # Scored among the real footprints, which Bootstrap needs to fit its ice lines to.
    both = pd.concat([table, like.assign(**mixed)], ignore_index=True)
    return {m: retrieve_rows(both, m, weights, device)[len(table) :] for m in methods}, fractions


def score_concentration(
    table: pd.DataFrame, methods: Sequence[str], weights: Paths | None, device: str
) -> dict[str, pd.DataFrame]:
    truth, days = table[LABEL].to_numpy(), table["time"].dt.floor("D")
    estimates = {method: retrieve_rows(table, method, weights, device) for method in methods}

    def scores(groups: dict[str, np.ndarray]) -> dict[tuple[str, str], dict[str, float]]:
        return {
            (name, method): skill(values[chosen], truth[chosen])
            for name, chosen in groups.items()
            for method, values in estimates.items()
        }

    ranges = {
        "all": truth >= 0,
        "20-80 %": (truth > 0.2) & (truth < 0.8),
        "under 5 or over 95 %": (truth < 0.05) | (truth > 0.95),
    }
    rows = scores(ranges)
    sides = hemispheres_of(table)
    pure = [own for _, own in table.groupby(sides) if is_pure(own)]
    if mixtures := [_on_mixtures(own, methods, weights, device) for own in pure]:
        fractions = np.concatenate([shares for _, shares in mixtures])
        for method in methods:
            found = np.concatenate([by_method[method] for by_method, _ in mixtures])
            rows["linear mixtures", method] = skill(found, fractions)
    by_day = {
        (method, day): skill(values[index], truth[index])
        for method, values in estimates.items()
        for day, index in days.groupby(days).indices.items()
    }
    daily = pd.DataFrame(by_day).T.rename_axis(["method", "day"])
    by_method = daily.drop(columns="footprints").groupby("method", sort=False)
    is_melting = days.dt.month.isin(MELT_MONTHS).to_numpy()
    seasons = scores({"September to May": ~is_melting, "June to August": is_melting})
    tables = {
        "skill": pd.DataFrame(rows).T.rename_axis(["range", "method"]),
        "by season": pd.DataFrame(seasons).T.rename_axis(["season", "method"]),
        "by day": by_method.agg(["mean", "std"]),
        "daily curves": daily,
    }
    if sides.nunique() > 1:
        by_side = scores({side: (sides == side).to_numpy() for side in sides.unique()})
        tables["by hemisphere"] = pd.DataFrame(by_side).T.rename_axis(["hemisphere", "method"])
    if "mlp" in methods:
        tables["importance"] = permutation_importance(table, weights, device)
    return tables
