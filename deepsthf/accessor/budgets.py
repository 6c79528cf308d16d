"""The accessor's methods that sum the heat by lead width. They only delegate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from deepsthf.accessor.base import Methods
from deepsthf.core.measures import PIXEL_SIZE

if TYPE_CHECKING:
    from deepsthf.flux.budget.by_width import HeatByWidth
    from deepsthf.flux.budget.table import Budget

Classes = Sequence[float | str] | float | str | None


class BudgetMethods(Methods):
    def budget(
        self,
        *,
        widths: str = "mapped",
        classes: Classes = None,
        pixel_size: float | str | None = None,
        **inputs: Any,
    ) -> "Budget":
        """Lead length, area and heat loss, by width class and in total.

        ``power`` is the turbulent loss. After `energy_balance` there are also ``net_power`` (W)
        and ``ice_production`` (m³/s). Leads that were mapped by thickness have a row for polynyas.

        Parameters
        ----------
        widths : {"mapped", "estimated", "normal"}
            "mapped" measures them on ``lead_mask``, which lacks most narrow leads, so lengths are
            of mapped leads only. "estimated" takes the default network's estimates, which count
            those leads too. "normal" is as "mapped", with widths square to the leads.
        classes : list of float or str, optional
            The widths at which the classes end, in metres or as in ``["500m", "2km"]``. By default
            1 and 5 km, which are the only ones that "estimated" widths have.
        pixel_size : float or str, optional
            Metres, for data without coordinates.
        **inputs
            Variables to use in place of the data's own, such as ``cell_area``.

        Returns
        -------
        Budget
            It computes when it is first read.

        Examples
        --------
        >>> kelvins = np.full((60, 60), 250.0)
        >>> kelvins[:, 30:32] = 270.0
        >>> image = xr.DataArray(kelvins, dict.fromkeys("yx", 1000.0 * np.arange(60)))  # metres
        >>> air = dict(air_temperature=250, dew_point_temperature=248, wind_speed=6)
        >>> budget = image.thf.detect_leads().thf.bulk_flux(**air).thf.budget()
        >>> round(budget["area"]["total"] / 1e6)  # km2
        120
        """
        from deepsthf.flux.budget.class_limits import read_limits
        from deepsthf.flux.budget.table import budget
        from deepsthf.flux.consistency import checked

        given = {name for name, value in inputs.items() if value is not None}
        ds = self._dataset(inputs, "lead_heat_flux")
        return budget(
            ds if given - {"cell_area"} else checked(ds),
            PIXEL_SIZE.optional("pixel_size", pixel_size),
            widths,
            given,
            read_limits(classes),
        )

    def heat_by_width(
        self,
        *,
        widths: str = "mapped",
        classes: Classes = None,
        pixel_size: float | str | None = None,
    ) -> "HeatByWidth":
        """The heat loss and temperature of the leads of each width: Qu's Figs. 12 and 13.

        Parameters
        ----------
        widths : {"mapped", "normal"}
            As in `budget`. The network's estimates are of three classes only, and cannot be used.
        classes : list of float or str, optional
            As in `budget`. They divide the leads in ``temperatures()``.
        pixel_size : float or str, optional
            Metres, for data without coordinates.

        Returns
        -------
        HeatByWidth
            With the tables ``to_pandas()``, ``binned()`` and ``temperatures()``, and ``plot()``.
            It computes when it is first read.

        Examples
        --------
        >>> kelvins = np.full((60, 60), 250.0)
        >>> kelvins[:, 30:32] = 270.0
        >>> image = xr.DataArray(kelvins, dict.fromkeys("yx", 1000.0 * np.arange(60)))  # metres
        >>> air = dict(air_temperature=250, dew_point_temperature=248, wind_speed=6)
        >>> found = image.thf.detect_leads().thf.bulk_flux(**air).thf.heat_by_width()
        >>> round(found.to_pandas().surface_temperature[2000])
        270
        """
        from deepsthf.flux.budget.by_width import heat_by_width
        from deepsthf.flux.budget.class_limits import read_limits
        from deepsthf.flux.consistency import checked

        size = PIXEL_SIZE.optional("pixel_size", pixel_size)
        ds = checked(self._dataset(taken_for="lead_heat_flux"))
        return heat_by_width(ds, size, widths, read_limits(classes))
