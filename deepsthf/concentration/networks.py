"""The two networks of Chi et al. (2019): the AMSR2 retrieval, and the ice and water classifier."""

from itertools import pairwise

import numpy as np
import torch
from torch import nn

from deepsthf.concentration import microwave
from deepsthf.nn.runtime import running
from deepsthf.nn.weights import Weights
from deepsthf.variables import CHANNELS

BANDS = 7
_BATCH = 16_384
_CLASSICAL = 2  # retrievals that may be inputs beside the channels


def retrieval_inputs(kelvin: np.ndarray, classical: bool) -> np.ndarray:
    """The (footprints, 14) temperatures, and if `classical`, ASI's and NASA Team's percentages.

    ASI holds on ponded ice, which the low frequencies take for water. One set of tie points serves
    both hemispheres, so that a network needs no position.
    """
    if not classical:
        return np.array(kelvin, np.float32)
    channels = dict(zip(CHANNELS, np.asarray(kelvin, np.float64).T, strict=True))
    asi, is_water = microwave.asi(channels)
    nasa_team, _ = microwave.nasa_team(channels, "jaxa", "north")
    shares = np.nan_to_num([np.where(is_water, 0, asi), nasa_team]).clip(0, 1)
    return np.column_stack([kelvin, *(100 * shares)]).astype(np.float32)


class Retrieval(nn.Module):
    """Five hidden ReLU layers with dropout 0.2, from `retrieval_inputs` to a fraction."""

    mean: torch.Tensor
    whitening: torch.Tensor

    def __init__(self, sizes: list[int], classical: bool = False) -> None:
        super().__init__()
        count = len(CHANNELS) + (_CLASSICAL if classical else 0)
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise([count, *sizes]):
            layers += [nn.Linear(inputs, outputs), nn.ReLU(), nn.Dropout(0.2)]
        self.layers = nn.Sequential(*layers, nn.Linear(sizes[-1], 1))
        # What tells ice from weather lies in small differences between very similar channels.
        self.register_buffer("mean", torch.zeros(count))
        self.register_buffer("whitening", torch.eye(count))

    def unbounded(self, inputs: torch.Tensor) -> torch.Tensor:
        return self.layers((inputs - self.mean) @ self.whitening)[:, 0] + 0.5

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return self.unbounded(inputs).clamp(0, 1)


class Classifier(nn.Sequential):
    """Ice or water for each pixel, from 5 x 5 pixels of seven bands. It returns the ice logit."""

    HALO = 2

    def __init__(self, width: int = 12) -> None:
        super().__init__(
            nn.Conv2d(BANDS, width, 3),
            nn.ReLU(),
            nn.Conv2d(width, width, 3),
            nn.ReLU(),
            nn.Conv2d(width, 1, 1),
        )


def run_retrieval(kelvin: np.ndarray, weights: Weights, device: str) -> np.ndarray:
    """The concentration at each of (footprints, 14) temperatures."""
    inputs = retrieval_inputs(kelvin, weights.config.get("classical", False))
    parts = torch.from_numpy(inputs).split(_BATCH)
    with running(Retrieval, weights, device) as (model, place):
        return torch.cat([model(part.to(place)).cpu() for part in parts]).numpy()


def run_classifier(bands: np.ndarray, weights: Weights, device: str) -> np.ndarray:
    """Whether each pixel is ice. `bands` is (7, rows, columns) with the halo, and has no gaps."""
    with running(Classifier, weights, device) as (model, place):
        return (model(torch.from_numpy(bands)[None].to(place))[0, 0] > 0).cpu().numpy()
