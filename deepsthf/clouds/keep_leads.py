"""Telling cloud from the leads that cloud masks take for it. docs/clouds.md gives the reasons.

The limits below are distances on the ground, and allow for the overlap of scans. A streak's
companions are the flagged, parallel streaks within 32 km. Its signature is measured against both
the clear ice and its own clear part.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deepsthf.clouds.ground_sampling import Probes, read
from deepsthf.clouds.streaks import View, measure
from deepsthf.geo.pixel_sizes import PixelSizes
from deepsthf.temperature.background import KILOMETRE, background

_OPEN_WATER = 271.35  # K
_WARM = 1.0  # K over the ice around it
_BROAD = 12.0  # km; cloud that holds a disc this wide is no lead
_FRINGE = 10.0  # km from such a disc's middle, which takes in the corners of the bank
_HOT = 0.7  # of the way from the ice to open water, which low cloud is taken not to reach...
_HOT_KELVINS = 12.0  # ...unless the ice itself is nearly as warm as the water
_SHORTEST, _SHORTEST_HOT = 9.0, 6.0  # km
_SLENDER, _SLENDER_HOT = 3.0, 2.0  # the least length of a lead, in widths
_STUBBY = 8.0  # widths; a shorter streak counts against its neighbours
_STREETS, _STREETS_HOT = 3, 6  # companions that make a field of streets
_WIDE, _STREETS_WIDE = 3.5, 2  # km, and companions: three wide streaks abreast are enough
_GOES_ON = 9.0  # km under clear sky
_SIGNATURE = 0.3  # K of band difference that a lead may differ by from the clear surface...
_SIGNATURE_SLOPE = 0.02  # ...and more for each kelvin of its warmth
_NEIGHBOURHOOD = 18  # km, its radius
_AS_WARM, _AS_WARM_HOT = 0.7, 0.85  # of a crest's warmth
_TOLERATED = 0.02  # of the neighbourhood may be cloud-like...
_VOUCHED = 0.25  # ...and this share of what is lead-like as well
_TOLERATED_STREETS = 0.005  # little, since the outer streets of a field look lead-like
_BATCH = 2048  # crests measured at once, which bounds the memory


def leads_in_cloud(
    temperature: np.ndarray,
    cloud: np.ndarray,
    sizes: PixelSizes = KILOMETRE,
    band_difference: np.ndarray | None = None,
) -> np.ndarray:
    """The "cloud" that lies on a lead.

    `temperature` (K) is NaN where a pixel is lost for another reason than cloud.
    `band_difference` (K) is the brightness temperature at 11 µm less that at 12 µm.
    """
    kept = np.zeros(cloud.shape, bool)
    seen = np.isfinite(temperature)
    flagged = Probes.where(cloud & seen, sizes)
    narrow = flagged[~_is_broad(flagged, cloud | ~seen)]
    if not len(narrow):
        return kept
    broad = cloud & ~narrow.marked(True)
    outside_broad = np.where(broad, np.nan, temperature)
    ice = background(outside_broad, sizes)
    warm = narrow[narrow.own(temperature) - narrow.own(ice) > _WARM]
    if not len(warm):
        return kept

    view = View(temperature, cloud, band_difference)
    crests, crest_of = _crests(warm, outside_broad)
    batches = [crests[start : start + _BATCH] for start in range(0, len(crests), _BATCH)]
    possible, doubtful, street = np.hstack([_by_itself(batch, ice, view) for batch in batches])
    lead_like = warm.marked((possible & ~doubtful)[crest_of])
    cloud_like = warm.marked(doubtful[crest_of])
    company = _Company(temperature, broad, warm.marked(street[crest_of]), cloud_like, lead_like)
    among_cloud = np.hstack([_among_cloud(batch, ice, company) for batch in batches])
    return warm.marked((possible & ~among_cloud)[crest_of])


class _Company(NamedTuple):
    """Images of what each pixel looks like by itself."""

    temperature: np.ndarray
    broad: np.ndarray
    street: np.ndarray
    cloud_like: np.ndarray
    lead_like: np.ndarray


def _hot_from(ice: np.ndarray) -> np.ndarray:
    """The warmth (K) from which a pixel is more likely water or new ice than cloud."""
    return np.maximum(_HOT * (_OPEN_WATER - ice), _HOT_KELVINS)


def _by_itself(crests: Probes, background_ice: np.ndarray, view: View) -> np.ndarray:
    """Three rows: whether each streak can be a lead, looks like cloud, and is a street."""
    ice = crests.own(background_ice)
    warmth = crests.own(view.temperature) - ice
    hot = warmth > _hot_from(ice)
    streak = measure(crests, ice, view)

    long = streak.length >= np.where(hot, _SHORTEST_HOT, _SHORTEST)
    slender = streak.length >= np.where(hot, _SLENDER_HOT, _SLENDER) * streak.width
    stubby = ~hot & (streak.length < _STUBBY * streak.width)
    in_a_field = streak.companions >= np.where(hot, _STREETS_HOT, _STREETS)
    in_a_field |= ~hot & (streak.width > _WIDE) & (streak.companions >= _STREETS_WIDE)
    street = in_a_field & (streak.clear_length < _GOES_ON)
    unlike_surface = streak.signature > _SIGNATURE + _SIGNATURE_SLOPE * warmth

    possible = long & slender & ~street & ~unlike_surface
    return np.array([possible, stubby | street | unlike_surface, street])


def _among_cloud(crests: Probes, background_ice: np.ndarray, company: _Company) -> np.ndarray:
    """Whether cloud about as warm lies near each crest: a layer's pieces share a temperature."""
    ice = crests.own(background_ice)[:, None]
    warmth = crests.own(company.temperature)[:, None] - ice
    hot = warmth > _hot_from(ice)

    def is_bank(index: np.ndarray) -> np.ndarray:
        """Broad cloud, but not a polynya that the mask has flagged."""
        cool = read(company.temperature, index) - ice < _hot_from(ice)
        return read(company.broad, index, False) & cool

    near = crests.disc(_NEIGHBOURHOOD, spacing=2.5)
    as_warm = read(company.temperature, near) - ice > np.where(hot, _AS_WARM_HOT, _AS_WARM) * warmth
    streets = as_warm & read(company.street, near, False)
    against = as_warm & (is_bank(near) | read(company.cloud_like, near, False))
    in_favour = as_warm & read(company.lead_like, near, False)

    by_streets = streets.mean(1) > _TOLERATED_STREETS
    outvoted = against.mean(1) > _TOLERATED + _VOUCHED * in_favour.mean(1)
    on_a_bank = (~hot & is_bank(crests.disc(_FRINGE, spacing=2))).any(1)
    return by_streets | outvoted | on_a_bank


def _is_broad(pixels: Probes, hidden: np.ndarray) -> np.ndarray:
    """Whether cloud or gaps lie all round each pixel."""
    broad = np.asarray(read(hidden, pixels.ring(_BROAD / 2), True).all(1))
    broad[broad] = read(hidden, pixels[broad].ring(_BROAD / 4), True).all(1)
    return broad


def _crests(pixels: Probes, temperature: np.ndarray) -> tuple[Probes, np.ndarray]:
    """The warmest pixels next to these, and which is whose: an edge is judged with its streak."""
    x, y = np.mgrid[-1:2, -1:2].reshape(2, 1, 9)
    near = pixels.at(x, y)
    own = np.ravel_multi_index((pixels.rows, pixels.columns), pixels.shape)
    near = np.column_stack([own, near])
    warmest = np.nanargmax(read(temperature, near), axis=1)
    crests, crest_of = np.unique(near[np.arange(len(near)), warmest], return_inverse=True)
    rows, columns = np.divmod(crests, pixels.shape[1])
    return replace(pixels, rows=rows, columns=columns), crest_of
