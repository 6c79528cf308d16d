"""The flux of a tile's leads, on plain arrays. The accessor, `run` and `daily` all call this."""

from collections.abc import Container, Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from deepsthf.errors import warn
from deepsthf.flux.by_name import Arrays
from deepsthf.flux.energy.balance import balance, radiation
from deepsthf.flux.model import FluxModel, real_type
from deepsthf.inputs.lookup import possible
from deepsthf.tiling.broadcast_index import Picker
from deepsthf.variables import (
    FLAG_DTYPE,
    FLUXES,
    LEAD_FLUXES,
    LEAD_SHARE,
    UNSEEN,
    Flag,
    Mean,
    flag_where,
    record,
)

NO_FLUX = FLAG_DTYPE(UNSEEN | Flag.NO_WEATHER | Flag.NO_THRESHOLD)
_OWN_FLAGS = FLAG_DTYPE(
    Flag.NO_WEATHER | Flag.BULK_FALLBACK | Flag.SCHEME_OUT_OF_RANGE | Flag.NO_THICKNESS
)
# What each of the leads' results is of a surface that is all lead.
_OF_BALANCE = {
    "lead_net_heat_flux": "net_heat_flux",
    "lead_ice_growth": "ice_growth",
    "lead_ice_thickness": "thin_ice_thickness",
}


def lead_results(model: FluxModel) -> dict[str, str]:
    """The leads' variables that a model gives, and the whole surface's that each is a part of."""
    return dict(zip(LEAD_FLUXES, FLUXES, strict=True)) | (_OF_BALANCE if model.has_balance else {})


def lead_names(present: Container[Hashable], model: FluxModel) -> tuple[str, str]:
    """The variables that give the share of a pixel that is lead, and that share's temperature."""
    if model.weighting == "mask":
        return "lead_mask", "surface_temperature"
    share = "lead_probability" if "lead_probability" in present else "lead_mask"
    return share, "lead_temperature" if "lead_temperature" in present else "surface_temperature"


def input_flag(inputs: Arrays, model: FluxModel) -> np.ndarray:
    """The `quality_flag` of `inputs`, with the reason added where a seen pixel can have no flux."""
    flag = inputs["quality_flag"] & ~_OWN_FLAGS
    seen = (flag & int(UNSEEN | Flag.NO_THRESHOLD)) == 0
    flag = flag & ~flag_where(seen, Flag.SUNLIT) if (flag & int(Flag.SUNLIT)).any() else flag
    if not seen.any():
        return flag
    masks = (_possible(inputs[name], name) for name in model.weather_names)
    has_weather = reduce(np.logical_and, (mask for mask in masks if not mask.all()), np.True_)
    measured = _possible(inputs["surface_temperature"], "surface_temperature")
    if not has_weather.all():
        flag = flag | flag_where(seen & measured & ~has_weather, Flag.NO_WEATHER)
    missing = seen & ~measured
    return flag | flag_where(missing, Flag.MISSING) if missing.any() else flag


def _possible(values: np.ndarray, name: str) -> Any:
    """`possible`, but a single True if all are, which their range shows sooner."""
    is_all = values.size and possible(np.array([values.min(), values.max()]), name).all()
    return np.True_ if is_all else possible(values, name)


@dataclass(frozen=True)
class SparseFlux:
    """An image that is zero off the leads and NaN where unseen. NumPy builds it on demand."""

    shape: tuple[int, ...]
    has_flux: np.ndarray
    places: np.ndarray  # of the leads, in C order
    values: np.ndarray
    off_leads: float = 0.0

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        real = np.dtype(dtype or self.values.dtype).type
        image = (
            np.full(self.shape, self.off_leads, real)
            if self.off_leads
            else np.zeros(self.shape, real)
        )
        if not self.has_flux.all():
            np.copyto(image, np.nan, where=~self.has_flux)
        image.reshape(-1)[self.places] = self.values
        return image

    @property
    def nbytes(self) -> int:
        return self.has_flux.nbytes + self.places.nbytes + self.values.nbytes


def lead_flux(inputs: Arrays, model: FluxModel) -> dict[str, Any]:
    """The `lead_results` for each square metre of pixel, and the `quality_flag`.

    `inputs` has the `quality_flag` from `input_flag`, the LEAD_SHARE of each pixel, and
    the model's inputs, with the leads' own `surface_temperature`. The scheme runs only where there
    is a lead: elsewhere the flux is zero, or NaN if the pixel was not seen.
    """
    flag, share = inputs["quality_flag"], inputs[LEAD_SHARE]
    real = real_type(inputs["surface_temperature"])
    usable = (flag & NO_FLUX) == 0
    if not usable.any():
        return dict.fromkeys(lead_results(model), np.array(np.nan, real)) | {"quality_flag": flag}
    shape = np.broadcast_shapes(*(values.shape for values in inputs.values()))
    known = _possible(share, "lead_probability")
    has_flux, lost = usable & known, usable & ~known
    leads = Picker.where(has_flux & (share > 0), shape)
    picked = {name: leads(inputs[name]) for name in model.input_names}
    found, has_sky = model(picked), has_flux
    reasons = found["quality_flag"]
    if model.has_balance:
        sky = radiation(inputs, model)
        found |= balance(picked, found["turbulent_heat_flux"], model, [*map(leads, sky)])
        has_sky = has_flux & np.isfinite(sum(sky))
    weight, results = leads(share).astype(real, copy=False), {}
    for name, whole in lead_results(model).items():
        entry, is_known = record(name), has_sky if name in _OF_BALANCE else has_flux
        values = weight * found[whole] if entry.mean is Mean.SEEN_AREA else found[whole]
        results[name] = SparseFlux(shape, is_known, leads.places, values, entry.off_leads)
    if lost.any():
        if (share > 1).any():
            warn(
                "The lead map has values over 1, and those pixels are left out as gaps. If they "
                "are leads, give the mask as 0 and 1."
            )
        flag = flag | flag_where(lost, Flag.MISSING)
    reasons |= flag_where(np.isnan(found["turbulent_heat_flux"]), Flag.MISSING)
    if reasons.any():
        flag = np.full(shape, flag)
        flag.reshape(-1)[leads.places] |= reasons
    return results | {"quality_flag": flag}
