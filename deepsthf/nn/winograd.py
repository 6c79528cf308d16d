"""A network's 3 x 3 layer on a CPU, with a quarter of the multiplications.

This is Winograd's F(4 x 4, 3 x 3), as in Lavin and Gray (2016). A square of 4 x 4 results needs
6 x 6 inputs. Inputs and filters are each turned into 36 terms, the terms are multiplied one by one,
and the products are turned back. Only rounding differs from the plain sum.

Images are (rows, columns, channels), with a rim of one pixel around whole squares.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from deepsthf.core.jit import formula, kernel
from deepsthf.core.lanes import FLOAT_LANES, larger, load, prefetch, store, zeros

LANES = FLOAT_LANES
SQUARE = 4  # pixels on a side
_SPAN = SQUARE + 2
_TERMS = _SPAN**2
# The terms are a polynomial's values at 0, ±A, ±B and infinity. These round less than 1 and 2.
_A, _B = 0.625, 1.5
_GROUP = 6  # squares whose sums fit in the processor's registers together


class Filters(NamedTuple):
    """A layer's weights, as (terms, outputs / LANES, inputs, LANES), and its biases."""

    terms: np.ndarray
    bias: np.ndarray


def blank_image(shape: tuple[int, ...], channels: int) -> np.ndarray:
    """Zeros of at least this shape, rim included, in the form that `convolve` takes."""
    sides = (size + (2 - size) % SQUARE for size in shape)
    return np.zeros((*sides, channels + -channels % LANES), np.float32)


def filters_of(weight: np.ndarray, bias: np.ndarray) -> Filters:
    """The Filters of float32 (outputs, inputs, 3, 3) weights. Outputs added as padding are 0."""
    return _filters(weight.tobytes(), bias.tobytes())  # by value, since training changes them


@lru_cache(maxsize=64)
def _filters(weight_bytes: bytes, bias_bytes: bytes) -> Filters:
    bias = np.frombuffer(bias_bytes, np.float32)
    weight = np.frombuffer(weight_bytes, np.float32).reshape(len(bias), -1, 9)
    spare = -len(bias) % LANES
    blocks = np.pad(weight, [(0, spare), (0, 0), (0, 0)]).reshape(-1, LANES, *weight.shape[1:])
    points = np.array([0, _A, -_A, _B, -_B])
    scales = (points[:, None] - points + np.eye(5)).prod(1)
    to_terms = np.vstack([points[:, None] ** np.arange(3) / scales[:, None], [0, 0, 1]])
    terms = np.einsum("tk,blik->tbil", np.kron(to_terms, to_terms), blocks)
    return Filters(terms.astype(np.float32, order="C"), np.pad(bias, (0, spare)))


@kernel
def convolve(
    image: np.ndarray,
    filters: Filters,
    squares: np.ndarray,
    keep: np.ndarray,
    rectifies: bool,
    adds: bool,
    out: np.ndarray,
) -> None:
    """Work out the `squares`, each given by its (row, column) among the squares, into `out`.

    A result is cut off at zero if the layer `rectifies`, multiplied by its pixel's `keep`, and
    added to what is in `out` if the layer `adds`. All arrays but `squares` are float32.
    """
    inputs = np.zeros((_TERMS, _GROUP, image.shape[2]), np.float32)
    products = np.empty((_TERMS, _GROUP, out.shape[2]), np.float32)
    halfway = np.empty((_SPAN, _SPAN, LANES), np.float32)
    least = np.float32(0 if rectifies else -np.inf)
    for first in range(0, len(squares), _GROUP):
        count = min(_GROUP, len(squares) - first)
        for member in range(count):
            top, left = SQUARE * squares[first + member, 0], SQUARE * squares[first + member, 1]
            _square_to_terms(image, top, left, halfway, inputs, member)
        for term in range(_TERMS):
            # While it multiplies, the processor has time to fetch what comes next.
            member, row = divmod(term, _SPAN)
            _fetch_row(image, squares, first + _GROUP + member, row)
            _fetch_row(out, squares, first + member, row)
            _multiply(inputs, filters.terms, term, products)
        for member in range(count):
            top, left = SQUARE * squares[first + member, 0], SQUARE * squares[first + member, 1]
            for channel in range(0, out.shape[2], LANES):
                _columns_from_terms(products, member, channel, halfway)
                for row in range(SQUARE):
                    results = _from_terms(halfway, row * _SPAN * LANES, LANES)
                    for column in range(SQUARE):
                        y, x = top + 1 + row, left + 1 + column
                        place = (y * out.shape[1] + x) * out.shape[2] + channel
                        value = larger(results[column] + load(filters.bias, channel), least)
                        value = value * keep[y, x]
                        store(out, place, value + load(out, place) if adds else value)


@formula
def _square_to_terms(
    image: np.ndarray, top: int, left: int, halfway: np.ndarray, terms: np.ndarray, member: int
) -> None:
    """The 36 terms of a square's inputs: first down each column, then along each row."""
    width, channels = image.shape[1:]
    term = _GROUP * channels  # places from one term to the next
    for channel in range(0, channels, LANES):
        for column in range(_SPAN):
            start = (top * width + left + column) * channels + channel
            _to_terms(image, start, width * channels, halfway, column * LANES, _SPAN * LANES)
        for row in range(_SPAN):
            place = row * _SPAN * term + member * channels + channel
            _to_terms(halfway, row * _SPAN * LANES, LANES, terms, place, term)


@formula
def _to_terms(
    source: np.ndarray, start: int, step: int, target: np.ndarray, place: int, stride: int
) -> None:
    """The six terms of six values in a line."""
    d0, d1, d2, d3, d4, d5 = _six(source, start, step)
    even_a, odd_a = d4 - _B**2 * d2, _A * (d3 - _B**2 * d1)
    even_b, odd_b = d4 - _A**2 * d2, _B * (d3 - _A**2 * d1)
    store(target, place, (_A * _B) ** 2 * d0 - (_A**2 + _B**2) * d2 + d4)
    store(target, place + stride, even_a + odd_a)
    store(target, place + 2 * stride, even_a - odd_a)
    store(target, place + 3 * stride, even_b + odd_b)
    store(target, place + 4 * stride, even_b - odd_b)
    store(target, place + 5 * stride, (_A * _B) ** 2 * d1 - (_A**2 + _B**2) * d3 + d5)


@formula
def _fetch_row(image: np.ndarray, squares: np.ndarray, number: int, row: int) -> None:
    """Prefetch one of the six rows around a square, if there is a square of this number."""
    if number < len(squares):
        top, left = SQUARE * squares[number, 0], SQUARE * squares[number, 1]
        start = ((top + row) * image.shape[1] + left) * image.shape[2]
        for place in range(start, start + _SPAN * image.shape[2], LANES):
            prefetch(image, place)


@formula
def _multiply(inputs: np.ndarray, weights: np.ndarray, term: int, products: np.ndarray) -> None:
    """One term of each square: the sum over the input channels of input times weight."""
    _, blocks, channels, _ = weights.shape
    for block in range(blocks):
        s0 = s1 = s2 = s3 = s4 = s5 = zeros(weights)
        for channel in range(channels):
            weight = load(weights, ((term * blocks + block) * channels + channel) * LANES)
            at = np.uintp(channel)  # unsigned, so that numba does not count from the end
            s0 = s0 + weight * inputs[term, 0, at]
            s1 = s1 + weight * inputs[term, 1, at]
            s2 = s2 + weight * inputs[term, 2, at]
            s3 = s3 + weight * inputs[term, 3, at]
            s4 = s4 + weight * inputs[term, 4, at]
            s5 = s5 + weight * inputs[term, 5, at]
        sums = s0, s1, s2, s3, s4, s5
        for member in range(_GROUP):
            store(products, ((term * _GROUP + member) * blocks + block) * LANES, sums[member])


@formula
def _columns_from_terms(
    products: np.ndarray, member: int, channel: int, halfway: np.ndarray
) -> None:
    channels = products.shape[2]
    term = _GROUP * channels
    for column in range(_SPAN):
        values = _from_terms(products, column * term + member * channels + channel, _SPAN * term)
        for row in range(SQUARE):
            store(halfway, (row * _SPAN + column) * LANES, values[row])


@formula
def _from_terms(source: np.ndarray, start: int, step: int) -> tuple[Any, Any, Any, Any]:
    """The four results of six terms in a line."""
    at_zero, plus_a, minus_a, plus_b, minus_b, at_infinity = _six(source, start, step)
    even_a, odd_a = plus_a + minus_a, plus_a - minus_a
    even_b, odd_b = plus_b + minus_b, plus_b - minus_b
    return (
        at_zero + even_a + even_b,
        _A * odd_a + _B * odd_b,
        _A**2 * even_a + _B**2 * even_b,
        _A**3 * odd_a + _B**3 * odd_b + at_infinity,
    )


@formula
def _six(source: np.ndarray, start: int, step: int) -> tuple[Any, ...]:
    return (
        load(source, start),
        load(source, start + step),
        load(source, start + 2 * step),
        load(source, start + 3 * step),
        load(source, start + 4 * step),
        load(source, start + 5 * step),
    )
