"""The accessor's methods for the heat flux. They only delegate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from deepsthf.accessor.base import Methods
from deepsthf.core.measures import PIXEL_SIZE, RADIATION_ERROR, TEMPERATURE_ERROR, WIND_ERROR
from deepsthf.flux.schemes import LISTED, BalanceOptions, bulk_schemes
from deepsthf.inputs.stale import as_checked
from deepsthf.inputs.time_stacks import each_step
from deepsthf.options import FetchOptions, FluxOptions, spread


class FluxMethods(Methods):
    def _for_flux(self, inputs: Mapping[str, Any]) -> xr.Dataset:
        from deepsthf.flux.consistency import checked
        from deepsthf.flux.new_inputs import with_new_inputs

        return checked(with_new_inputs(self._dataset(), inputs), with_flux=False)

    @spread
    def bulk_flux(
        self,
        scheme: str = "qu2019",
        *,
        flux_options: FluxOptions,
        diagnostics: bool = False,
        **inputs: Any,
    ) -> xr.Dataset:
        """Turbulent heat flux from the surface to the air, by a bulk formula.

        H = ρ c_p C_H U (T_s − T_a) and LE = ρ L C_E U (q_s − q_a), positive upward, in W/m².

        Parameters
        ----------
        scheme : str
            A scheme that needs no fetch. SCHEMES
        flux_options
        diagnostics : bool
            Add the friction velocity, the transfer coefficients and the Obukhov length.
        **inputs
            ``air_temperature``, ``wind_speed``, ``air_pressure`` (101 kPa if absent), and one of
            ``dew_point_temperature``, ``relative_humidity`` and ``specific_humidity``.

        Returns
        -------
        xarray.Dataset
            The input, with ``sensible_heat_flux``, ``latent_heat_flux`` and their sum,
            ``turbulent_heat_flux``. With a lead map, also ``lead_heat_flux`` and its parts, for
            each square metre of pixel.

        Examples
        --------
        With a coefficient of your own, H is 1.3 × 1004 × 0.0015 × 5 × 20:

        >>> air = dict(air_temperature=251.35, relative_humidity="85%", wind_speed=5)
        >>> flux = xr.DataArray(271.35).thf.bulk_flux(transfer_coefficient=1.5e-3, **air)
        >>> round(flux.sensible_heat_flux.item())
        196
        """
        from deepsthf.errors import check_choice
        from deepsthf.flux.model import FluxModel
        from deepsthf.flux.turbulent import turbulent_flux
        from deepsthf.weather.heights import at_stated_heights

        check_choice("scheme", scheme, bulk_schemes())
        ds = self._for_flux(inputs)
        model = FluxModel(scheme, **at_stated_heights(flux_options, ds).keywords())
        flux = turbulent_flux(ds, model, diagnostics=diagnostics)
        return as_checked(self._done(flux))

    bulk_flux.__doc__ = str(bulk_flux.__doc__).replace("SCHEMES", LISTED)

    @spread
    def fetch_limited_flux(
        self,
        *,
        fetch_options: FetchOptions,
        flux_options: FluxOptions,
        diagnostics: bool = False,
        pixel_size: float | str | None = None,
        **inputs: Any,
    ) -> xr.Dataset:
        """Heat flux that depends on the lead's width, by Andreas and Cash (1999).

        Outside its range it is that of "qu2019", and is flagged.

        Parameters
        ----------
        fetch_options
        flux_options
        diagnostics : bool
            As in `bulk_flux`.
        pixel_size : float or str, optional
            Metres, for data without coordinates.
        **inputs
            As in `bulk_flux`. The width is measured unless ``lead_width`` (m) is given. The fetch
            along the wind needs ``wind_from_direction``.

        Returns
        -------
        xarray.Dataset
            As from `bulk_flux`.

        Examples
        --------
        A narrow lead loses more heat for its area:

        >>> air = dict(air_temperature="-20C", relative_humidity="85%", wind_speed=5)
        >>> widths = xr.DataArray([30.0, 3000.0], dims="lead")
        >>> flux = xr.DataArray(271.35).thf.fetch_limited_flux(lead_width=widths, **air)
        >>> bool(flux.turbulent_heat_flux[0] > flux.turbulent_heat_flux[1])
        True
        """
        from deepsthf.flux.model import FluxModel
        from deepsthf.flux.turbulent import turbulent_flux
        from deepsthf.weather.heights import at_stated_heights

        ds = self._for_flux(inputs)
        flux_options = at_stated_heights(flux_options, ds)
        model = FluxModel("andreas_cash", **flux_options.keywords(), **fetch_options.keywords())
        flux = partial(
            turbulent_flux,
            model=model,
            diagnostics=diagnostics,
            pixel_size=PIXEL_SIZE.optional("pixel_size", pixel_size),
        )
        return as_checked(self._done(each_step(flux, ds, ["lead_mask"])))

    @spread
    def energy_balance(
        self, *, balance_options: BalanceOptions, diagnostics: bool = False, **inputs: Any
    ) -> xr.Dataset:
        """Net heat flux, and the thickness and growth of thin ice.

        Q = H + LE + ε (σ T⁴ − L↓) − (1 − α) S↓ in W/m², positive upward. Ice of thickness
        h = k (T_f − T) / Q conducts as much, and grows by Q / (ρ L). If the leads were mapped by
        thickness, the options that you leave out are those of that map.

        Parameters
        ----------
        balance_options
        diagnostics : bool
            As in `bulk_flux`.
        **inputs
            As in `bulk_flux`, with ``downward_longwave`` and ``downward_shortwave`` (W/m²).
            Without the first, a formula for a clear sky stands in. Without the second, sunlit
            pixels are NaN.

        Returns
        -------
        xarray.Dataset
            As from `bulk_flux`, with ``net_heat_flux``. For each of the sensor's pixels,
            ``surface_net_heat_flux``, ``thin_ice_thickness`` (m) and ``ice_growth`` (m/s). With a
            lead map, ``lead_net_heat_flux``, ``lead_ice_growth`` and ``lead_ice_thickness``.

        Examples
        --------
        >>> air = dict(air_temperature="-30C", relative_humidity="70%", wind_speed=5)
        >>> sky = dict(downward_longwave=160, downward_shortwave=0)
        >>> ice = xr.DataArray(258.0).thf.energy_balance(**air, **sky)
        >>> round(ice.thin_ice_thickness.item(), 1)
        0.1
        """
        from deepsthf.flux.energy.mapping import balance_model
        from deepsthf.flux.turbulent import turbulent_flux

        ds = self._for_flux(inputs)
        flux = partial(
            turbulent_flux, model=balance_model(ds, balance_options), diagnostics=diagnostics
        )
        return as_checked(self._done(each_step(flux, ds, ["lead_mask"])))

    def flux_uncertainty(
        self,
        *,
        surface_temperature_error: float | str,
        air_temperature_error: float | str,
        wind_speed_error: float | str,
        downward_longwave_error: float | str = 0.0,
        pixel_size: float | str | None = None,
    ) -> xr.Dataset:
        """After a flux method: the uncertainty of each pixel's flux, and of the total.

        Each input's error is shared by the whole scene, so it does not average away. It goes
        through the chain that was run: anchored air is anchored again, and for the totals the
        leads are mapped again where the error moves their threshold.

        Parameters
        ----------
        surface_temperature_error, air_temperature_error : float or str
            Standard deviations, in K. They are differences, so "2C" is 2 K.
        wind_speed_error : float or str
            A standard deviation, in m/s.
        downward_longwave_error : float or str
            A standard deviation in W/m², after `energy_balance`.
        pixel_size : float or str, optional
            Metres, for data without coordinates.

        Returns
        -------
        xarray.Dataset
            The input, with ``_uncertainty`` and ``_scheme_spread`` after the names of the fluxes
            and of ``total_lead_power``; after `energy_balance`, of its results and of
            ``total_lead_net_power`` and ``total_lead_ice_production_rate`` too.
            After the default network, also
            ``total_lead_power_sharpening_error``.

        Examples
        --------
        >>> air = dict(air_temperature="-20C", relative_humidity="85%", wind_speed=5)
        >>> stated = xr.DataArray(271.35).thf.bulk_flux(**air).thf.flux_uncertainty(
        ...     surface_temperature_error=0, air_temperature_error=0, wind_speed_error=0
        ... )
        >>> stated.turbulent_heat_flux_uncertainty.item()
        0.0
        """
        from deepsthf.flux.consistency import checked
        from deepsthf.flux.uncertainty import flux_uncertainty

        errors = {
            "surface_temperature": TEMPERATURE_ERROR.read(
                "surface_temperature_error", surface_temperature_error
            ),
            "air_temperature": TEMPERATURE_ERROR.read(
                "air_temperature_error", air_temperature_error
            ),
            "wind_speed": WIND_ERROR.read("wind_speed_error", wind_speed_error),
        }
        if longwave := RADIATION_ERROR.read("downward_longwave_error", downward_longwave_error):
            errors["downward_longwave"] = longwave
        assess = partial(
            flux_uncertainty,
            errors=errors,
            pixel_size=PIXEL_SIZE.optional("pixel_size", pixel_size),
        )
        return each_step(assess, checked(self._dataset()), ["lead_mask"])
