"""A scene's sums for each width in whole pixels, and the areas of its leads by temperature."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepsthf.flux.budget.class_limits import Limits, class_of, counted_width
from deepsthf.flux.budget.scene_sums import added, largest_narrow_pixel, plain_data, sides
from deepsthf.flux.lead_flux import lead_names
from deepsthf.flux.model import FluxModel
from deepsthf.geo.pixel_area import cell_area
from deepsthf.inputs.lookup import as_image, find, image_dims, quality, require
from deepsthf.leads.width.distribution import WIDEST, whole_pixels
from deepsthf.products.check_totals import area_seen
from deepsthf.tiling.broadcast_index import Picker, sum_where
from deepsthf.tiling.coarse_backed import map_images
from deepsthf.tiling.tiles import is_lazy
from deepsthf.variables import Flag

# Row n of the sums is of the leads that are n pixels wide. These two rows have no width.
UNRESOLVED, POLYNYA = 0, WIDEST + 1
# A mean is a sum of values times area, over the area on which the value is known.
MEANS = ("surface_temperature", "air_temperature", "wind_speed")
SUMS = ("length", "area", "power", "net_power", "cut_area", *MEANS, *(f"{n}_area" for n in MEANS))
STEP = 0.5  # K
KELVINS = np.arange(150, 350, STEP)  # where each bin of temperature begins


class _Layers(NamedTuple):
    share: np.ndarray
    flux: np.ndarray
    net_flux: np.ndarray
    area: np.ndarray
    flag: np.ndarray
    width: np.ndarray
    pixel_height: np.ndarray
    pixel_width: np.ndarray
    surface_temperature: np.ndarray
    air_temperature: np.ndarray
    wind_speed: np.ndarray


class WidthSums(NamedTuple):
    by_width: np.ndarray  # a row for each width, and a column for each of the SUMS
    # m2 in each bin of KELVINS. Rows are the classes, polynyas, unresolved leads, and the air.
    by_temperature: np.ndarray
    seen_area: float

    def packed(self) -> np.ndarray:
        """All in one row, so that the blocks of a lazy scene can be added."""
        return np.r_[self.by_width.ravel(), self.by_temperature.ravel(), self.seen_area][None]

    @classmethod
    def unpacked(cls, packed: np.ndarray) -> "WidthSums":
        by_width, by_temperature, seen = np.split(packed.ravel(), [(POLYNYA + 1) * len(SUMS), -1])
        return cls(
            by_width.reshape(-1, len(SUMS)), by_temperature.reshape(-1, KELVINS.size), seen.item()
        )


def _empty(limits: Limits) -> WidthSums:
    rows = len(limits) + 4
    return WidthSums(np.zeros((POLYNYA + 1, len(SUMS))), np.zeros((rows, KELVINS.size)), 0.0)


def width_sums(ds: xr.Dataset, size: float, limits: Limits, pixel_size: float | None) -> Any:
    """The packed `WidthSums` of data that have a `lead_width`. They are lazy if the data are."""
    flux = as_image(require(ds, "lead_heat_flux"))
    area = cell_area(ds, image_dims(flux), is_lazy(flux.data), pixel_size)
    seen_area = None if pixel_size else area_seen(ds)
    model = FluxModel(weighting=ds.attrs.get("flux_weighting", "probability"))
    share, temperature = lead_names(ds, model)
    found = (find(ds, name) for name in ("lead_net_heat_flux", temperature, *MEANS[1:]))
    net, *means = (xr.DataArray(np.nan) if image is None else image for image in found)
    images = [
        *(require(ds, share), flux, net),
        area if seen_area is None else seen_area.fillna(area),
        *(quality(ds), require(ds, "lead_width"), *sides(ds, flux, pixel_size), *means),
    ]
    one_pixel = largest_narrow_pixel(ds, flux)
    tally = partial(_tally, size=size, limits=limits, one_pixel=one_pixel)
    tables = map_images(tally, [plain_data(image, flux) for image in images])
    return added(tables, _empty(limits).packed().shape)


def _tally(
    shape: tuple[int, ...], *images: np.ndarray, size: float, limits: Limits, one_pixel: float
) -> np.ndarray:
    whole, sums = _Layers(*images), _empty(limits)
    seen = np.isfinite(whole.flux)
    pick = Picker.where(seen & ((whole.share > 0) | (whole.flux != 0)), shape)
    leads = _Layers(*map(pick, whole))
    pixel_area = np.nan_to_num(leads.area).astype(np.float64)
    area, is_polynya = leads.share * pixel_area, (leads.flag & int(Flag.POLYNYA)) != 0
    has_width = (leads.width > 0) & ~is_polynya
    width = np.where(has_width, leads.width, np.inf)
    amounts = {
        "length": pixel_area / width,  # Qu's Eq. 4
        "area": area,
        "power": leads.flux * pixel_area,
        "net_power": leads.net_flux * pixel_area,
        "cut_area": area * ((leads.flag & int(Flag.WIDTH_TRUNCATED)) != 0),
    }
    for name in MEANS:
        values = getattr(leads, name)
        amounts[name] = area * np.nan_to_num(values)
        amounts[f"{name}_area"] = area * np.isfinite(values)
    rows = np.select([has_width, is_polynya], [whole_pixels(width, size), POLYNYA], UNRESOLVED)
    for column, name in enumerate(SUMS):
        sums.by_width[:, column] = np.bincount(rows.astype(np.intp), amounts[name], POLYNYA + 1)

    pixel = np.maximum(leads.pixel_height, leads.pixel_width)
    classes = class_of(counted_width(width, pixel, one_pixel), limits)
    classes = np.select([has_width, is_polynya], [classes, len(limits) + 1], len(limits) + 2)
    for row in np.unique(classes):
        chosen = classes == row
        sums.by_temperature[row] = _areas(leads.surface_temperature[chosen], area[chosen])
    sums.by_temperature[-1] = _areas(leads.air_temperature, area)
    return sums._replace(seen_area=sum_where(seen, [whole.area], shape)[0]).packed()


def _areas(kelvins: np.ndarray, area: np.ndarray) -> np.ndarray:
    known, span = np.isfinite(kelvins), (KELVINS[0], KELVINS[-1] + STEP)
    return np.histogram(kelvins[known], KELVINS.size, span, weights=area[known])[0]
