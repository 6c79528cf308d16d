"""Sums of lead length, area and heat by width class, for one block of plain arrays."""

from typing import NamedTuple

import numpy as np

from deepsthf.core.images import FACTOR
from deepsthf.flux.budget.class_limits import (
    USUAL,
    WIDE,
    Limits,
    class_names,
    class_of,
    counted_width,
)
from deepsthf.leads.width.along_axes import Widths
from deepsthf.tiling.broadcast_index import Picker, sum_where
from deepsthf.tiling.sparse_block import PixelGroup
from deepsthf.variables import Flag
from deepsthf.weather.anchoring import is_too_warm

WITHOUT_WIDTH = ("polynya", "unresolved")  # the last rows, whatever the classes before them
POLYNYA = -2
CLASSES = (*class_names(USUAL), *WITHOUT_WIDTH)
# A table of sums has a row for each class, and these columns.
LENGTH, AREA, POWER, NET_POWER, PRODUCTION = range(5)
# These are of the whole scene, and are filled in the last row only: areas (m2), the leads' heat on
# two kinds of flagged pixel, the whole surface's turbulent and net heat (W), and the air's excess
# times area.
SEEN, UNSEEN, CLOUD_POWER, OUT_OF_RANGE_POWER = range(5, 9)
SURFACE_POWER, SURFACE_NET_POWER, AIR_EXCESS, TOO_WARM = range(9, 13)
TABLE = (len(CLASSES), 13)


def table_shape(limits: Limits) -> tuple[int, int]:
    return len(limits) + 1 + len(WITHOUT_WIDTH), TABLE[1]


def _for_classes(sums: np.ndarray, limits: Limits) -> np.ndarray:
    """A table with empty rows for these classes, and the last rows of `sums`."""
    table = np.zeros(table_shape(limits))
    table[POLYNYA:] = sums[POLYNYA:]
    return table


class Leads(NamedTuple):
    """The pixels of a block that hold any lead and are in no polynya, and the block's own sums."""

    pick: Picker
    pixel_area: np.ndarray
    amounts: dict[int, np.ndarray]  # what each pixel adds to a column
    sums: np.ndarray

    def apart(self, chosen: np.ndarray, row: int, shape: tuple[int, ...]) -> "Leads":
        """The other pixels, with the `chosen` ones summed in a row."""
        if not chosen.any():
            return self
        sums = self.sums.copy()
        for column, values in self.amounts.items():
            sums[row, column] += values.sum(where=chosen, dtype=np.float64)
        amounts = {column: values[~chosen] for column, values in self.amounts.items()}
        return Leads(
            Picker(self.pick.places[~chosen], shape), self.pixel_area[~chosen], amounts, sums
        )


class Images(NamedTuple):
    """What a budget reads. Those that a scene lacks are NaN."""

    share: np.ndarray
    flux: np.ndarray
    area: np.ndarray
    flag: np.ndarray
    mask: np.ndarray
    surface_flux: np.ndarray
    air_excess: np.ndarray
    wind: np.ndarray
    surface_net_flux: np.ndarray
    net_flux: np.ndarray
    growth: np.ndarray


def find_leads(shape: tuple[int, ...], images: Images, has_balance: bool) -> Leads:
    share, flux, area, flag, mask, surface_flux, air_excess, wind, surface_net, net, growth = images
    seen, sums = np.isfinite(flux), np.zeros(TABLE)
    wanted = (flag & int(Flag.OUTSIDE_REGION)) == 0
    (sums[-1, UNSEEN],) = sum_where(~seen if wanted.all() else ~seen & wanted, [area], shape)
    weighted = area, area * surface_flux, area * air_excess, area * is_too_warm(air_excess, wind)
    sums[-1, [SEEN, SURFACE_POWER, AIR_EXCESS, TOO_WARM]] = sum_where(seen, weighted, shape)
    for column, image in ((SURFACE_POWER, surface_flux), (AIR_EXCESS, air_excess)):
        if sums[-1, SEEN] and np.isnan(image).all():
            sums[-1, column] = np.nan
    if has_balance:
        total, lacking = sum_where(seen, [area * surface_net, np.isnan(surface_net)], shape)
        sums[-1, SURFACE_NET_POWER] = np.nan if lacking else total

    pick = Picker.where(seen & ((share > 0) | (flux != 0) | (mask > 0)), shape)
    pixel_area, flags = np.nan_to_num(pick(area)), pick(flag)
    per_area = {AREA: share, POWER: flux} | (
        {NET_POWER: net, PRODUCTION: growth} if has_balance else {}
    )
    amounts = {column: pick(image) * pixel_area for column, image in per_area.items()}
    for column, bit in (
        (CLOUD_POWER, Flag.CLOUD_KEPT_AS_LEAD),
        (OUT_OF_RANGE_POWER, Flag.SCHEME_OUT_OF_RANGE),
    ):
        sums[-1, column] = amounts[POWER].sum(where=(flags & int(bit)) != 0, dtype=np.float64)
    return Leads(pick, pixel_area, amounts, sums).apart(
        (flags & int(Flag.POLYNYA)) != 0, POLYNYA, shape
    )


def on_mask(shape: tuple[int, ...], *images: np.ndarray, has_balance: bool) -> Leads:
    """`find_leads`, with what lies off the mask already summed as unresolved.

    Widths are known only once every block's mask is, and this is all that has to wait for them.
    """
    named = Images(*images)
    leads = find_leads(shape, named, has_balance)
    return leads.apart(~(leads.pick(named.mask) > 0), -1, shape)


def joined(parts: list[PixelGroup], found: list[Leads]) -> Leads:
    """The leads of a block, from those of its parts."""
    places = [part.in_block(leads.pick.places) for part, leads in zip(parts, found, strict=True)]
    shape = tuple(FACTOR * n for n in parts[0].pixels.shape)
    _, areas, amounts, sums = zip(*found, strict=True)
    together = {column: np.concatenate([part[column] for part in amounts]) for column in amounts[0]}
    pick = Picker(np.concatenate(places), shape)
    return Leads(pick, np.concatenate(areas), together, np.sum(sums, 0))


def by_mapped_width(leads: Leads, widths: Widths, one_pixel: float, limits: Limits) -> np.ndarray:
    """The table of sums. A lead's length is its area over its width (Qu et al. 2019, Eq. 4)."""
    place = np.searchsorted(widths.places, leads.pick.places)
    measured = np.append(widths.places, -1)[place] == leads.pick.places
    width, pixel = (
        np.where(measured, np.append(values, 0)[place], 0)
        for values in (widths.width, widths.pixel)
    )
    known = width > 0
    sums = _for_classes(leads.sums, limits)
    group = class_of(counted_width(width, pixel, one_pixel), limits)
    group[~known] = len(sums) - 1
    length = np.divide(leads.pixel_area, width, out=np.zeros(width.shape), where=known)
    for column, values in ({LENGTH: length} | leads.amounts).items():
        sums[:, column] += np.bincount(group, values, len(sums))
    return sums


def by_estimated_width(leads: Leads, *estimates: np.ndarray, limits: Limits = USUAL) -> np.ndarray:
    """The table of sums, by the network's WIDTH_ESTIMATES. Fewer `limits` join its classes."""
    narrow, wide, narrow_width, broad_width = map(leads.pick, estimates)
    classes = [
        (narrow, narrow_width),
        (1 - narrow - wide, np.minimum(broad_width, WIDE)),
        (wide, np.maximum(broad_width, WIDE)),
    ]
    sums, rows = _for_classes(leads.sums, limits), class_of(np.array([*USUAL, np.inf]), limits)
    for row, (share, width) in zip(rows, classes, strict=True):
        for column, values in ({LENGTH: leads.amounts[AREA] / width} | leads.amounts).items():
            sums[row, column] += (values * share).sum(dtype=np.float64)
    return sums


def unclassed(leads: Leads) -> np.ndarray:
    """The table of sums with every lead as unresolved, for when only the total is wanted."""
    sums = leads.sums.copy()
    for column, values in leads.amounts.items():
        sums[-1, column] += values.sum(dtype=np.float64)
    return sums
