"""The `.thf` accessor. Its methods only delegate, and import their machinery when first called."""

from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from deepsthf.accessor.budgets import BudgetMethods
from deepsthf.accessor.flux import FluxMethods
from deepsthf.accessor.leads import LeadMethods
from deepsthf.accessor.maps import MapMethods
from deepsthf.core.measures import PIXEL_SIZE
from deepsthf.flux.schemes import BalanceOptions
from deepsthf.options import AirOptions, spread

if TYPE_CHECKING:
    from deepsthf.core.files import Paths


class Accessor(LeadMethods, FluxMethods, BudgetMethods, MapMethods):
    """Lead mapping and heat flux, on a Dataset or a DataArray.

    Methods return a new Dataset with their results added. Any input variable can be given as a
    keyword: a number in SI units, a text such as "-25C", or an array. An option that has units
    takes such a text too, or a pint quantity. Dask data stay lazy. A stack of scenes, as along
    time, is taken one scene at a time.

    The accessor itself prints what the data hold, and which methods can come next.
    """

    def __repr__(self) -> str:
        from deepsthf.accessor.overview import Overview

        return Overview(self._data).text()

    def _repr_html_(self) -> str:
        from deepsthf.accessor.overview import Overview

        return Overview(self._data).html()

    @spread
    def with_weather(
        self,
        weather: "xr.Dataset | Paths | None" = None,
        *,
        time: Any = None,
        air_options: AirOptions,
        **inputs: Any,
    ) -> xr.Dataset:
        """Add air temperature, humidity, wind and pressure: linear in time, cubic in space.

        A flux that the data have already is worked out again, with the same settings.

        Parameters
        ----------
        weather : xarray.Dataset or path, optional
            From `open_weather`, or its files.
        time : str or datetime, optional
            UTC, in place of the data's own time.
        air_options
        **inputs
            Any input variable: a number in SI units, a text such as "-25C", or an array.

        Returns
        -------
        xarray.Dataset
            The input, with ``air_temperature``, ``dew_point_temperature``, ``wind_speed``,
            ``wind_from_direction`` and ``air_pressure``; if anchored, also ``air_anchoring``.

        Examples
        --------
        >>> scene = deepsthf.open_scene("demo-output/input", bbox="-146,75.9,-145,76.1")
        >>> scene.thf.with_weather("demo-output/input/era5*.nc").air_temperature.units
        'K'
        """
        from deepsthf.flux.new_inputs import with_other_weather

        ds = with_other_weather(self._dataset(), inputs, weather, time, air_options.anchor_air)
        return self._done(ds)

    @spread
    def super_resolve(
        self,
        method: str = "deep",
        *,
        threshold: float | str | None = None,
        weights: "Paths | None" = None,
        device: str = "auto",
        precision: str = "auto",
        pixel_size: float | str | None = None,
        balance_options: BalanceOptions,
    ) -> xr.Dataset:
        """The scene ten times finer, with its leads.

        Parameters
        ----------
        method : {"deep", "paper", "cubic", "pixel"}
            The default network, or one of the three methods of Yin et al. (2021).
        threshold : float or str, optional
            What a lead is: ice no thicker than "20cm", which needs the weather and the options
            after `pixel_size`. Or an anomaly over a share of the contrast between the background
            and open water ("20%"), over kelvins (2.0 or "2K"), or over the "scene"'s iterative
            threshold. By default "20%" for "deep", and "scene" for the others.
        weights : path or list of paths, optional
            Files from `train`, in place of the shipped ones.
        device : {"auto", "cpu", "cuda", "mps"}
            "auto" takes CUDA or MPS where present.
        precision : {"auto", "float32"}
            "auto" runs the default network in bfloat16 where the hardware has it natively. Results
            record it as ``network_precision``.
        pixel_size : float or str, optional
            Metres, for data without coordinates.
        balance_options

        Returns
        -------
        xarray.Dataset
            The input on the fine grid, with ``lead_probability``, ``lead_mask``,
            ``measured_temperature`` and ``background_temperature``. "deep" adds
            ``lead_temperature`` and, under a local rule, its estimates of width.

        Examples
        --------
        >>> kelvins = np.full((60, 60), 250.0)
        >>> kelvins[:, 30:32] = 270.0
        >>> image = xr.DataArray(kelvins, dict.fromkeys("yx", 1000.0 * np.arange(60)))  # metres
        >>> image.thf.super_resolve().lead_probability.shape
        (600, 600)
        """
        from deepsthf.subpixel.sharpener import Sharpener
        from deepsthf.subpixel.super_resolve import super_resolve

        sharpener = Sharpener.create(method, weights, device, threshold, precision)
        size = PIXEL_SIZE.optional("pixel_size", pixel_size)
        sharpen = partial(super_resolve, sharpener=sharpener, pixel_size=size)
        return self._mapped(sharpen, sharpener.rule, balance_options, size)

    def concentration(
        self,
        method: str = "mlp",
        *,
        weights: "Paths | None" = None,
        hemisphere: str | None = None,
        tie_points: str | None = None,
        weather_filter: bool = True,
        device: str = "auto",
        **inputs: Any,
    ) -> xr.Dataset:
        """Sea-ice concentration, from AMSR2's channels or MODIS's reflectance.

        Parameters
        ----------
        method : str
            For AMSR2 "mlp", "asi", "bootstrap" or "nasa_team". For MODIS "gll", "nfindr" or
            "classification".
        weights : path or list of paths, optional
            One file, or for "mlp" one for each pass.
        hemisphere : {"north", "south"}, optional
            By default from the latitude.
        tie_points : {"jaxa", "au_si", "nsidc_0802"}, optional
            NASA Team's set; by default the source's.
        weather_filter : bool
            Whether the three classic algorithms set doubtful open water to zero.
        device : str
            As in `super_resolve`.
        **inputs
            Any input variable: a number in SI units, a text such as "-25C", or an array.

        Returns
        -------
        xarray.Dataset
            The input, with ``sea_ice_area_fraction`` from 0 to 1.

        Examples
        --------
        ASI reads a polarisation of 11.7 K at 89 GHz as unbroken ice:

        >>> kelvins = dict(tb18v=250.0, tb23v=248.0, tb36v=240.0, tb89v=230.0, tb89h=218.3)
        >>> ice = xr.Dataset(kelvins).thf.concentration("asi").sea_ice_area_fraction
        >>> round(ice.item(), 2)
        1.0
        """
        from deepsthf.concentration.retrieve import RetrievalSettings, concentration

        options = RetrievalSettings(weights, hemisphere, tie_points, weather_filter, device)
        return concentration(self._dataset(inputs, "reflectance"), method, options)


xr.register_dataset_accessor("thf")(Accessor)
xr.register_dataarray_accessor("thf")(Accessor)
