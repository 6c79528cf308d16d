"""A network's body, which a CPU works out only where its result is needed.

Each layer must reach one pixel further from the needed ones than the next layer does. Squares of
pixels that lie beyond that reach, or wholly in a gap, cost nothing.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import nn

from deepsthf.nn.runtime import is_on_host
from deepsthf.nn.winograd import SQUARE, blank_image, convolve, filters_of
from deepsthf.subpixel.networks.residual import Body


def features_at(
    model: Body, inputs: np.ndarray, needed: np.ndarray
) -> tuple[torch.Tensor, np.ndarray]:
    """(pixels, channels) features that include the `needed` pixels', and an image of their rows.

    `inputs` are (channels, rows, columns), with the halo. A needed pixel may be a gap.
    """
    weight = model.exit.weight
    if is_on_host(weight):
        return sparse_features(model, inputs, needed)
    features = model.features(torch.from_numpy(inputs)[None].to(weight.device), padding=0)[0]
    rows, columns = features.shape[:2]
    row = np.arange(rows * columns).reshape(rows, columns)
    return features.flatten(0, 1), np.pad(row, (len(needed) - rows) // 2)


def sparse_features(
    model: Body, inputs: np.ndarray, needed: np.ndarray
) -> tuple[torch.Tensor, np.ndarray]:
    """`Body.features` of the `needed` pixels alone, always in float32."""
    row = np.cumsum(needed).reshape(needed.shape) - 1
    image = blank_image(needed.shape, len(inputs))
    image[: inputs.shape[1], : inputs.shape[2], : len(inputs)] = inputs.transpose(1, 2, 0)
    padding = [(0, more - size) for more, size in zip(image.shape, needed.shape, strict=False)]
    needed, seen = np.pad(needed, padding), np.pad(inputs[0], padding)
    distance = ndimage.distance_transform_cdt(~needed, "chessboard")
    counts = (seen > 0) & needed.any()
    distance_of_seen = _least_of_squares(np.where(counts, distance, np.iinfo(np.int32).max))

    def within(reach: int) -> np.ndarray:
        return np.argwhere(distance_of_seen <= reach)

    x, inner = (blank_image(needed.shape, model.entry.out_channels) for _ in range(2))
    reach = len(model.body) + 1
    _layer(model.entry, image, within(reach), seen, x)
    for first, second in zip(model.body[::2], model.body[1::2], strict=True):
        _layer(first, x, within(reach - 1), seen, inner, rectifies=True)
        _layer(second, inner, within(reach - 2), seen, x, adds=True)
        reach -= 2
    del image, inner
    wide = blank_image(needed.shape, model.widen.out_channels)
    squares = np.argwhere(_least_of_squares(distance) == 0)
    _layer(model.widen, x, squares, np.ones_like(seen), wide, rectifies=True)
    return torch.from_numpy(wide[needed][:, : model.widen.out_channels]), row


def _least_of_squares(image: np.ndarray) -> np.ndarray:
    rows = np.minimum.reduce([image[1 + step : -1 : SQUARE] for step in range(SQUARE)])
    return np.minimum.reduce([rows[:, 1 + step : -1 : SQUARE] for step in range(SQUARE)])


def _layer(
    conv: nn.Module,
    image: np.ndarray,
    squares: np.ndarray,
    keep: np.ndarray,
    out: np.ndarray,
    rectifies: bool = False,
    adds: bool = False,
) -> None:
    weight, bias = (conv.get_parameter(name).detach().numpy() for name in ("weight", "bias"))
    squares = np.ascontiguousarray(squares)
    convolve(image, filters_of(weight, bias), squares, keep, rectifies, adds, out)
