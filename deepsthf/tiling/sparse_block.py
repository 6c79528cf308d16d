"""A block of a 10x image in which many pixels have no detail: gaps, or ice in a map of leads.

The functions here take any mix of such blocks, plain images of whole pixels, and numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from deepsthf.core.images import FACTOR, constant, is_uniform
from deepsthf.core.jit import kernel

SUBPIXELS = FACTOR**2


@dataclass(frozen=True)
class SparseBlock:
    base: np.ndarray  # an image: the value of all subpixels, in each pixel that is not `detailed`
    detailed: np.ndarray
    values: np.ndarray  # (detailed pixels, 100)

    @classmethod
    def plain(cls, base: np.ndarray) -> "SparseBlock":
        return cls(base, np.zeros(base.shape, bool), np.empty((0, SUBPIXELS), base.dtype))

    def astype(self, dtype: DTypeLike, copy: bool = False) -> "SparseBlock":
        base, values = (part.astype(dtype, copy=copy) for part in (self.base, self.values))
        return replace(self, base=base, values=values)

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """(pixels, 100), or (pixels, 1) if none of them is detailed."""
        has_detail = self.detailed[pixels]
        if not has_detail.any():
            return self.base[pixels][:, None]
        is_wanted = pixels[self.detailed]
        values = self.values if is_wanted.all() else self.values[is_wanted]
        if has_detail.all():
            return values
        mixed = self.base[pixels][:, None].repeat(SUBPIXELS, 1)
        mixed[has_detail] = values
        return mixed

    def image(self) -> np.ndarray:
        if not len(self.values) and is_uniform(self.base):
            shape = [FACTOR * n for n in self.base.shape]
            return constant(self.base.flat[0], shape, self.base.dtype)
        return lay_out(self.detailed, self.values, self.base, np.arange(len(self.values)))

    def __sizeof__(self) -> int:
        """Dask's scheduler goes by this when it decides what to move between workers."""
        return self.base.nbytes + self.detailed.nbytes + self.values.nbytes


class PixelGroup(NamedTuple):
    """Some of a block's pixels, with each image as an array that broadcasts to `shape`."""

    pixels: np.ndarray
    images: list[np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.pixels.sum()), SUBPIXELS

    def in_block(self, places: np.ndarray) -> np.ndarray:
        """Flat indices of this part's subpixels, as flat indices of the 10x image."""
        width = FACTOR * self.pixels.shape[1]
        rows, columns = np.nonzero(self.pixels)
        corners = FACTOR * (rows * width + columns)
        offsets = (width * np.arange(FACTOR)[:, None] + np.arange(FACTOR)).ravel()
        pixel, subpixel = np.divmod(places, SUBPIXELS)
        return corners[pixel] + offsets[subpixel]


def _base(form: Any) -> np.ndarray:
    return form.base if isinstance(form, SparseBlock) else np.asarray(form)


def _at(form: Any, pixels: np.ndarray) -> np.ndarray:
    if isinstance(form, SparseBlock):
        return form.at(pixels)
    return form[pixels][:, None] if np.ndim(form) else np.asarray(form)


def _any_detail(forms: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    masks = [form.detailed for form in forms if isinstance(form, SparseBlock)]
    return np.logical_or.reduce([np.zeros(shape, bool), *masks])


def _shape(forms: Sequence[Any]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(_base(form).shape for form in forms))


def parts_of(forms: Sequence[Any]) -> list[PixelGroup]:
    """The pixels in which no image has detail, and the others."""
    detailed = _any_detail(forms, _shape(forms))
    kinds = (pixels for pixels in (~detailed, detailed) if pixels.any())
    return [PixelGroup(pixels, [_at(form, pixels) for form in forms]) for pixels in kinds]


def pointwise(function: Callable[..., Any], gate: int | None, *forms: Any) -> list[SparseBlock]:
    """The results of a function that broadcasts, run once for whole pixels and once for detail.

    If there is a `gate`, the inputs after that one matter only where it is positive.
    """
    shape = _shape(forms)
    detailed = _any_detail(forms, shape)
    if gate is not None:
        detailed &= _any_detail(forms[: gate + 1], shape) | (_base(forms[gate]) > 0)
    bases = [np.full(shape, np.asarray(result)) for result in function(*map(_base, forms))]
    if not detailed.any():
        return [SparseBlock.plain(base) for base in bases]
    details = function(*(_at(form, detailed) for form in forms))
    return [_joined(base, detailed, np.asarray(d)) for base, d in zip(bases, details, strict=True)]


def _joined(base: np.ndarray, detailed: np.ndarray, values: np.ndarray) -> SparseBlock:
    if values.shape[-1:] == (SUBPIXELS,):
        return SparseBlock(base, detailed, values)
    base[detailed] = values.ravel()
    return SparseBlock.plain(base)


def lay_out(chosen: np.ndarray, values: np.ndarray, fill: Any, rows: np.ndarray) -> np.ndarray:
    """An image with these `rows` of `values` unfolded in the chosen pixels.

    `fill` is a number, or an image, for the other pixels.
    """
    base = np.full(chosen.shape, fill, values.dtype)
    if values.shape[1] == 1:
        base[chosen] = values[rows, 0]
        return base
    out = np.empty([FACTOR * n for n in chosen.shape], values.dtype)
    which = np.full(chosen.shape, -1)
    which[chosen] = rows
    line = np.dtype([("subpixels", values.dtype, FACTOR)])  # which numba copies at a stroke
    fills = np.repeat(base, FACTOR, axis=1).view(line)
    _unfold(which, np.ascontiguousarray(values).view(line), fills, out.view(line))
    return out


@kernel
def _unfold(which: np.ndarray, values: np.ndarray, fills: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        blocks, line = which[row // FACTOR], row % FACTOR
        for column in range(len(blocks)):
            if blocks[column] < 0:
                out[row, column] = fills[row // FACTOR, column]
            else:
                out[row, column] = values[blocks[column], line]
