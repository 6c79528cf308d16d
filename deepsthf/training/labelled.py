"""The user's own labelled reflectance, for the classifier."""

from pathlib import Path

import numpy as np

from deepsthf.concentration.labels import LABEL
from deepsthf.errors import InputError
from deepsthf.formats.raster import open_any


def labelled_reflectance(path: Path) -> tuple[np.ndarray, np.ndarray]:
    ds = open_any(path)
    if "reflectance" not in ds or LABEL not in ds or ds["reflectance"].sizes.get("band") != 7:
        raise InputError(
            f"{path.name} needs reflectance(band, y, x) in MODIS bands 1-7, and {LABEL}(y, x). "
            "Add them."
        )
    return ds["reflectance"].transpose("band", *ds[LABEL].dims).values, ds[LABEL].values
