"""The default network, for a local lead rule and pixels from 375 m to the edge of a MODIS swath.

It works at the sensor's pixel, and its last layer unfolds each pixel into 10 x 10.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage

from deepsthf.core.images import FACTOR
from deepsthf.nn.runtime import to_host
from deepsthf.subpixel.methods.cubic import cubic_detail
from deepsthf.subpixel.networks.features import FIRST_CHANNELS, generation_of, local_inputs
from deepsthf.subpixel.networks.residual import Body, to_kelvins, to_leads
from deepsthf.subpixel.networks.sparse_convolution import features_at
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.window import Window
from deepsthf.tiling.sparse_block import SUBPIXELS
from deepsthf.variables import WIDTH_ESTIMATES

_WIDTHS = slice(SUBPIXELS, SUBPIXELS + 5)
_NODES = slice(_WIDTHS.stop, None)
_WITHOUT_LEADS = (1.0, 0.0, 100.0, 1000.0)  # the WIDTH_ESTIMATES where there is nothing to estimate


class Outputs(NamedTuple):
    """The first three have a pixel's 100 subpixels last. Temperatures are in thresholds."""

    detail: torch.Tensor  # to add to the cubic estimate, before the shift to the measured pixel
    logit: torch.Tensor  # of being a lead
    excess: torch.Tensor  # through softplus: how much warmer it is, given that it is a lead
    classes: torch.Tensor  # logits of the three width classes
    narrow_width: torch.Tensor  # km: the area over the length of the leads up to 1 km wide
    broad_width: torch.Tensor  # and of the wider ones


class LocalNet(Body):
    """The logit and the excess are splines through `nodes` x `nodes` values in each pixel.

    A spline runs on across pixels' borders, so the sensor's grid does not show in the lead map.
    """

    spline: torch.Tensor

    def __init__(
        self, channels: int = 48, blocks: int = 4, nodes: int = 4, inputs: int = FIRST_CHANNELS
    ) -> None:
        super().__init__(inputs, channels, blocks, _NODES.start + 2 * nodes**2)
        self.register_buffer("spline", _spline(nodes), persistent=False)

    def nodes(self, features: torch.Tensor) -> list[torch.Tensor]:
        """The logit's and the excess's, for (pixels, channels) features."""
        return [part.contiguous() for part in self.head(features, _NODES).chunk(2, -1)]

    def detail(self, features: torch.Tensor) -> torch.Tensor:
        return self.head(features, slice(SUBPIXELS)).float()

    def unfold(self, nodes: torch.Tensor, around: torch.Tensor) -> torch.Tensor:
        """The spline in the pixels whose 3 x 3 neighbours are the rows `around` of the nodes."""
        near = nodes.index_select(0, around.flatten()).view(-1, len(self.spline))
        return (near @ self.spline).float()

    def logit(self, nodes: torch.Tensor, around: torch.Tensor, guess: torch.Tensor) -> torch.Tensor:
        """`guess` is the anomaly by cubic interpolation, in thresholds."""
        # Warmer means likelier: the logit starts from the threshold rule and learns the rest.
        return self.unfold(nodes, around).add_(guess - 1.3, alpha=3.0)

    def widths(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        raw = self.head(features, _WIDTHS).float()
        return raw[:, :3], 0.1 * 10 ** raw[:, 3].sigmoid(), 50 ** (raw[:, 4] - 1).sigmoid()

    def outputs(self, features: torch.Tensor, around: torch.Tensor, guess: torch.Tensor) -> Outputs:
        """Every output, for the pixels whose neighbours are the rows `around` of the features."""
        own = features.index_select(0, around[:, 4])
        logit_nodes, excess_nodes = self.nodes(features)
        logit, excess = self.logit(logit_nodes, around, guess), self.unfold(excess_nodes, around)
        return Outputs(self.detail(own), logit, excess, *self.widths(own))


def _spline(nodes: int) -> torch.Tensor:
    """The weight of each node of 3 x 3 pixels (rows) in the middle one's subpixels (columns)."""
    subpixel = (np.arange(FACTOR) + 0.5) / FACTOR * nodes
    node = np.arange(-nodes, 2 * nodes) + 0.5
    distance = np.abs(subpixel - node[:, None])
    cubic = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    taps = cubic.reshape(3, nodes, FACTOR)  # of the cubic B-spline
    weights = np.einsum("aiy,bjx->abijyx", taps, taps).reshape(-1, SUBPIXELS)
    return torch.from_numpy(weights.astype(np.float32))


def neighbours(wanted: torch.Tensor) -> torch.Tensor:
    """(pixels, 9): the flat indices around each wanted pixel. None may be on the image's rim."""
    step = torch.arange(-1, 2, device=wanted.device)
    offsets = step[:, None] * wanted.shape[-1] + step
    return wanted.flatten().nonzero() + offsets.flatten()


def predict(
    model: LocalNet, survey: Survey, window: Window, leads_only: bool = False
) -> dict[str, np.ndarray]:
    """Each variable of the window's wanted pixels, as (pixels, 100), or (pixels, 1) for widths.

    Most pixels hold no lead, so the leads' outputs are unfolded only for those that may. With
    `leads_only` the same goes for the temperatures, which are zero elsewhere.
    """
    place, wanted, count = model.spline.device, window.wanted, model.entry.in_channels
    generation, temperature = generation_of(count), window.take(survey.temperature)
    smooth, measured = cubic_detail(temperature, wanted), temperature[wanted]
    anomaly, unit = (window.take(image)[wanted] for image in (survey.anomaly, survey.threshold))
    coldest_lead = measured - anomaly + unit
    is_broken = wanted  # with `leads_only`, none but broken ice is wanted
    if not leads_only:
        near_trace = survey.is_broken(window.box, generation.least_trace)
        is_broken = wanted & window.arrange(near_trace, False)
    is_run = is_broken if generation.skips_plain_ice else wanted
    broken, run = np.flatnonzero(is_broken[wanted]), np.flatnonzero(is_run[wanted])
    guess = smooth[broken]
    guess += anomaly[broken, None]
    guess /= unit[broken, None]

    def sent(array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(place)

    inputs = window.arrange(local_inputs(survey, window.box, count), 0)
    features, row = features_at(model, inputs, ndimage.maximum_filter(is_run, 3))
    around = sent(row.ravel()[neighbours(torch.from_numpy(is_run)).numpy()])
    around_broken = around[sent(is_broken[is_run])]
    logit_nodes, excess_nodes = model.nodes(features)
    logit = model.logit(logit_nodes, around_broken, sent(guess))
    has_lead = logit.amax(1) > np.log(generation.least_peak)  # so small a logit is a logarithm
    with_leads = around_broken[has_lead]
    own = features.index_select(0, (with_leads if leads_only else around)[:, 4])
    classes, narrow_width, broad_width = model.widths(own)
    narrow, _, wide = classes.softmax(-1).T
    is_lead, probability, lead, detail, widths = to_host(
        has_lead,
        logit[has_lead],
        model.unfold(excess_nodes, with_leads),
        model.detail(own),
        torch.stack([narrow, wide, 1000 * narrow_width, 1000 * broad_width]),
    )

    leads, total = broken[is_lead > 0], len(smooth)
    of_leads = measured[leads], unit[leads], coldest_lead[leads]
    if leads_only:
        to_kelvins(smooth[leads], detail, measured[leads], unit[leads])
        to_leads(detail, probability, lead, *of_leads)
        fine, lead_temperature = _among(detail, leads, total), _among(lead, leads, total)
    else:
        fine = _among(detail, run, total)
        to_kelvins(smooth, fine, measured, unit)
        to_leads(fine[leads], probability, lead, *of_leads)
        # Where there is no lead, this is the coldest that one could be.
        lead_temperature = np.maximum(fine, coldest_lead[:, None], out=smooth)
        lead_temperature[leads] = lead
    estimates = zip(WIDTH_ESTIMATES, widths[..., None], _WITHOUT_LEADS, strict=True)
    return {
        "surface_temperature": fine,
        "lead_temperature": lead_temperature,
        "lead_probability": _among(probability, leads, total),
        **{name: _among(v, leads if leads_only else run, total, x) for name, v, x in estimates},
    }


def _among(values: np.ndarray, rows: np.ndarray, count: int, others: float = 0.0) -> np.ndarray:
    """An array of `count` rows, with the `values` in these `rows`, and `others` in the rest."""
    if len(rows) == count:
        return values
    shape = count, values.shape[1]
    out = np.full(shape, others, np.float32) if others else np.zeros(shape, np.float32)
    out[rows] = values
    return out
