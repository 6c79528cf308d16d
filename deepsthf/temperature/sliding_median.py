"""A sliding median that skips gaps.

Temperatures are put in bins, and the bins in groups. Each column of the window keeps a histogram.
From one pixel to the next the median seldom leaves its group, so all that is needed is how many
values lie under that group, and the window's histogram within it. Both change by one column's.
"""

import numpy as np

from deepsthf.core.images import bounding_box
from deepsthf.core.jit import formula, kernel
from deepsthf.core.lanes import WHOLE_LANES, count_bits, load, store, under, zeros

WINDOW = 51  # pixels in the background median: 51 km for MODIS
STEP = 0.01  # K. The bins are fixed in kelvins, so a chunk gets the same answer as the whole.
_WARMEST = 400.0  # K
_GROUP = WHOLE_LANES  # bins
_STRIP = 512  # columns at a time, to keep the histograms in the cache
# Lanes that are read from the middle of this, less n, are 0 before their nth and 1 from there on.
_MIDDLE = 1024  # more than there can be groups
_RISE = (np.arange(2 * _MIDDLE) >= _MIDDLE).astype(np.uint8)


@formula
def _tally(bins: np.ndarray, in_group: np.ndarray, before: np.ndarray, change: int) -> None:
    """Put a row's `bins` into their columns' histograms, or with a `change` of -1 take them out."""
    columns, groups = before.shape
    for column in range(len(bins)):
        group, level = divmod(int(np.int64(bins[np.uintp(column)])), _GROUP)
        _add(in_group, (group * columns + column) * _GROUP, _MIDDLE - level, change)
        _add(before, column * groups, _MIDDLE - group - 1, change)
        for start in range(WHOLE_LANES, groups, WHOLE_LANES):
            _add(before, column * groups + start, _MIDDLE - group - 1 + start, change)


@formula
def _add(counts: np.ndarray, place: int, start: int, change: int) -> None:
    old, rise = load(counts, place), load(_RISE, start)
    store(counts, place, old + rise if change > 0 else old - rise)


@formula
def _sum(before: np.ndarray, group: int, first: int, width: int) -> int:
    """How many values lie in the groups before one, in `width` columns from the `first` on."""
    total = 0
    for column in range(first, first + width):
        total += int(np.int64(before[np.uintp(column), np.uintp(group)]))
    return total


@kernel
def _slide(
    bins: np.ndarray,
    in_group: np.ndarray,
    before: np.ndarray,
    wide: np.ndarray,
    height: int,
    width: int,
    out: np.ndarray,
) -> None:
    """The medians of an image of `bins` that has a margin, into `out`, in half bins.

    The columns' histograms start at zero. `in_group` is (groups, columns, bins), and counts the
    values up to each bin within its group. Its last group is the gaps. `before` is (columns,
    groups), and counts the values in all lower groups. Both have a spare last column, which stays
    empty. `wide` is of a kind of number that can count a whole window.
    """
    columns, gap = len(before), len(in_group) - 1
    for row in range(height - 1):
        _tally(bins[row], in_group, before, 1)
    start = 0
    for row in range(len(out)):
        _tally(bins[row + height - 1], in_group, before, 1)
        middles, medians = bins[row + height // 2, width // 2 :], out[row]
        # Of the window's values: all, those before the `group`, and those up to each bin in it.
        group, total, below, within, is_first = start, 0, 0, zeros(wide), True
        for entering in range(columns - 1):
            leaving = entering - width if entering >= width else columns - 1
            total += _sum(before, gap, entering, 1) - _sum(before, gap, leaving, 1)
            below += _sum(before, group, entering, 1) - _sum(before, group, leaving, 1)
            within = within + load(in_group, (group * columns + entering) * _GROUP)
            within = within - load(in_group, (group * columns + leaving) * _GROUP)
            first = entering - width + 1
            if first < 0 or middles[np.uintp(first)] == gap * _GROUP:
                continue
            doubled = 0
            for rank in ((total - 1) // 2, total // 2):  # the same, unless the count is even
                level = count_bits(under(within, rank - below + 1))
                if rank < below or level == _GROUP:  # the value of this rank is in another group
                    group, below = _group_of(before, rank, group, below, first, width)
                    within = zeros(wide)
                    for column in range(first, first + width):
                        within = within + load(in_group, (group * columns + column) * _GROUP)
                    level = count_bits(under(within, rank - below + 1))
                doubled += group * _GROUP + level
            medians[np.uintp(first)] = doubled
            if is_first:
                start, is_first = group, False
        _tally(bins[row], in_group, before, -1)


@formula
def _group_of(
    before: np.ndarray, rank: int, group: int, below: int, first: int, width: int
) -> tuple[int, int]:
    """The group that holds the window's value of this `rank`, and how many lie before that group.

    The search starts from a `group` that does not hold it, with so many values `below`.
    """
    if rank < below:
        while rank < below:
            group -= 1
            below = _sum(before, group, first, width)
        return group, below
    while True:
        above = _sum(before, group + 1, first, width)
        if rank < above:
            return group, below
        group, below = group + 1, above


@kernel
def _quantise(kelvin: np.ndarray, steps: np.ndarray) -> None:
    for row in range(len(kelvin)):
        for column in range(kelvin.shape[1]):
            value = kelvin[row, column]
            steps[row, column] = np.int32(value * (1 / STEP) + 0.5 if 0 < value < _WARMEST else 0)


def sliding_median(kelvin: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """Median of the valid pixels in an odd (rows, columns) window, to 0.005 K.

    The image is mirrored at its edge. A gap stays NaN.
    """
    out = np.full(kelvin.shape, np.nan, np.result_type(kelvin.dtype, np.float32))
    steps = np.empty(kelvin.shape, np.uint16)
    _quantise(np.ascontiguousarray(kelvin, out.dtype), steps)
    box = bounding_box(steps > 0)
    if box is None:
        return out
    # Gaps are zero, and wrap round to the top. They end up in a group above every temperature.
    lowest = int((steps - 1).min()) + 1
    groups = (int(steps.max()) - lowest) // _GROUP + 1
    gap = groups * _GROUP
    bins = np.minimum(steps - lowest, gap)
    wide = np.empty(0, np.min_scalar_type(max(window[0] * window[1], 256)))
    padded = np.pad(bins, [(size // 2, size // 2) for size in window], mode="symmetric")
    rows, columns = box
    for left in range(columns.start, columns.stop, _STRIP):
        right = min(left + _STRIP, columns.stop)
        part = padded[rows.start : rows.stop + window[0] - 1, left : right + window[1] - 1]
        doubled = np.full(out[rows, left:right].shape, np.nan, out.dtype)
        count, narrow = part.shape[1] + 1, np.min_scalar_type(window[0])
        in_group = np.zeros((groups + 1, count, _GROUP), narrow)
        before = np.zeros((count, (groups // WHOLE_LANES + 1) * WHOLE_LANES), narrow)
        _slide(np.ascontiguousarray(part), in_group, before, wide, *window, doubled)
        doubled += 2 * lowest
        np.multiply(doubled, STEP / 2, out=out[rows, left:right])
    return out
