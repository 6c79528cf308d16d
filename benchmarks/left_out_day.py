"""The default network's recipe on one real MODIS day, scored on the other day.

Usage: left_out_day.py FOLDER [STEPS]. The weights stay in the folder, and a run resumes from it.
"""

import sys
import warnings
from pathlib import Path

from measure import DATA, row, table

import deepsthf

DAYS = [next(DATA.glob(pattern)) for pattern in ("beaufort/*.tif", "thermal/modis*.tif")]
THRESHOLDS = ("20%", "40%", "55%")


def errors(day, weights):
    for threshold in THRESHOLDS:
        report = deepsthf.evaluate(day, methods="deep", threshold=threshold, weights=weights)
        yield f"{report['by scene'].total_error.item():+.0%}"


def score(folder, steps):
    table("Scored on", "Weights", *THRESHOLDS)
    for learnt, scored in (DAYS, DAYS[::-1]):
        weights = folder / f"{learnt.stem}.safetensors"
        if not weights.exists():
            deepsthf.train(
                learnt, weights, fine_tune="second-release", steps=steps, learning_rate=1e-3
            )
        row(scored.stem, "second-release", *errors(scored, "second-release"))
        row(scored.stem, "trained on the other day", *errors(scored, weights))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    score(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 2000)
