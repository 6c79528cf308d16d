"""The accessor's methods for maps, regions and seasons. They only delegate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from deepsthf.accessor.base import Methods
from deepsthf.core.files import Paths
from deepsthf.core.measures import GAP, POOLING, SHARE, TEMPERATURE_ERROR
from deepsthf.errors import InputError
from deepsthf.options import warn_unused

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MapMethods(Methods):
    def _named(self) -> xr.Dataset:
        """The data as a Dataset, in which a DataArray keeps its own name."""
        from deepsthf.geo.find_coordinates import placed
        from deepsthf.inputs.own_layers import with_own_gaps
        from deepsthf.products.cube.room import without_room

        data = self._data
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=str(data.name or "values"))
        return with_own_gaps(placed(without_room(data)))

    def to_grid(
        self,
        *,
        resolution: float | str | None = None,
        grid: Any = None,
        variables: Sequence[str] = (),
    ) -> xr.Dataset:
        """The data on a map grid. Areas and watts are conserved, or a warning says what is lost.

        Fluxes and probabilities are means over the part of a cell that was seen. Masks, flags and
        widths are the nearest pixel's, and so is the temperature unless cells are larger than
        pixels. A swath's positions are read at once; the rest of Dask data stays lazy.

        Parameters
        ----------
        resolution : float or str, optional
            A cell's side in metres, from 100. By default about a pixel's.
        grid : str, CRS or pyresample.AreaDefinition, optional
            "ease2-north", "ease2-south", "nsidc-north", "nsidc-south", or any CRS such as
            "EPSG:3413". By default the hemisphere's EASE-Grid 2.0.
        variables : list of str
            Only these. By default all but the weather and the estimated widths. ``lead_width`` is
            measured first if it is not there.

        Returns
        -------
        xarray.Dataset
            With x, y, a CRS, and each cell's ``seen_area`` (m²).

        Examples
        --------
        >>> scene = deepsthf.open_scene("demo-output/input", bbox="-146,75.9,-145,76.1")
        >>> float(scene.thf.to_grid(resolution=2000, grid="EPSG:3413").x.diff("x")[0])
        2000.0
        """
        from deepsthf.analysis.to_grid import to_grid

        return to_grid(self._named(), resolution, grid, variables)[0]

    def fill(
        self,
        weather: xr.Dataset | Paths,
        *,
        max_gap: float | str = 5,
        pooling: float | str = 50_000.0,
        air_temperature_error: float | str = 2.0,
    ) -> xr.Dataset:
        """A cube with every day from its first to its last, in which each value is a 24-hour mean.

        The area and thickness of thin ice, and the insulation of the rest, are carried across the
        gaps. The fluxes are then worked out from each hour's weather. The result is lazy.

        Parameters
        ----------
        weather : path, list of paths or xarray.Dataset
            As for `open_weather`, with downward radiation, at least every six hours.
        max_gap : int or str
            A cell has no value if the nearest observation is more days away than this.
        pooling : float or str
            How far away the ice may be seen that fills a cell, in metres.
        air_temperature_error : float or str
            The error of the air, in kelvins, whose effect a summary lists beside its uncertainty.

        Returns
        -------
        xarray.Dataset
            The fluxes, for each m² of ``filled_area``. ``seen_fraction``, ``days_to_observation``
            and ``distance_to_observation`` say what each value rests on. Its `summarize` and
            `composite` give ``lead_energy`` (J) and ``lead_ice_production`` (m³), with errors.

        Examples
        --------
        >>> weather = "demo-output/input/era5*.nc"
        >>> options = dict(weather=weather, bbox="-146,75.9,-145,76.1", recipe="winter")
        >>> cube = deepsthf.daily("demo-output/input", "winter-day.zarr", **options)
        >>> bool(cube.thf.fill(weather).thf.summarize().lead_energy[0] > 0)
        True
        """
        from deepsthf.filling.fill import fill

        days = GAP.read("max_gap", max_gap)
        if not days.is_integer():
            raise InputError(f"max_gap is {max_gap}. Give {GAP.words}.")
        error = TEMPERATURE_ERROR.read("air_temperature_error", air_temperature_error)
        return fill(self._named(), weather, int(days), POOLING.read("pooling", pooling), error)

    def summarize(self, *, region: Any = None, by: str = "day") -> xr.Dataset:
        """A cube's leads and heat loss in a region over time. An unseen period is NaN.

        Parameters
        ----------
        region : str, path, polygon, mask or dict, optional
            A box (west,south,east,north in degrees), a polygon in longitude and latitude, a
            shapefile, GeoPackage, KML or GeoJSON file, zipped or not, or a mask on the cube's y
            and x. A dict of names and regions, or a file with several features, gives a ``region``
            dimension, and NaN for a region that is off the cube. By default the whole cube.
        by : {"day", "month", "winter", "all"}
            Winter is November to April; in the south, May to October.

        Returns
        -------
        xarray.Dataset
            ``lead_power`` (W), ``lead_area`` and ``seen_area`` (m²) are of the ground that was
            seen, and over a period are means of the days that saw any. ``lead_fraction`` and the
            fluxes are weighted by the area seen. ``coverage_when_seen`` is the seen share of the
            sea on those days, and ``coverage`` on all days. Neither scales a sum up: `fill` does.
            A filled cube gives ``lead_energy`` (J) and ``lead_ice_production`` (m³), each with its
            ``_uncertainty``, and its ``coverage`` is the share of sea and days that they are over.

        Examples
        --------
        >>> cube = deepsthf.open_scene("day.zarr")  # from the example of `daily`
        >>> summary = cube.thf.summarize(region="-146,75.9,-145,76.1", by="month")
        >>> bool(0 < summary.coverage[0] <= 1)
        True
        """
        from deepsthf.analysis.summarize import summarize

        return summarize(self._named(), region, by)

    def composite(self, *, by: str = "month", min_fraction: float | str = 0.1) -> xr.Dataset:
        """Maps of a cube's means for each period, weighted by the area seen.

        Parameters
        ----------
        by : {"day", "month", "winter", "all"}
            As in `summarize`. Periods without a day in the cube are left out.
        min_fraction : float or str
            The lead fraction from which a cell counts as lead on a day.

        Returns
        -------
        xarray.Dataset
            The cube's variables, and ``lead_frequency``: the share of a cell's ``clear_days`` on
            which it counted as lead. That depends on the size of the cells. A filled cube gives
            each cell's ``lead_energy`` and ``lead_ice_production`` in its place, with their errors.

        Examples
        --------
        >>> cube = deepsthf.open_scene("day.zarr")  # from the example of `daily`
        >>> int(cube.thf.composite(by="month").clear_days.max())
        1
        """
        from deepsthf.analysis.composite import composite
        from deepsthf.analysis.periods import is_filled

        ds, least = self._named(), SHARE.read("min_fraction", min_fraction)
        if is_filled(ds):
            warn_unused(MapMethods.composite, {"min_fraction": least}, "a filled cube")
        return composite(ds, by, least)

    def methods(self) -> str:
        """A paragraph on what was done, with which settings and inputs, and what to cite.

        For a filled cube's summary by month or longer, it also states the sums, and so computes.

        Returns
        -------
        str

        Examples
        --------
        >>> "coare36" in deepsthf.open_scene("demo-output/demo.zarr").thf.methods()
        True
        """
        from deepsthf.analysis.description import describe
        from deepsthf.analysis.findings import findings
        from deepsthf.inputs.stale import with_true_constants

        data = self._data
        if not isinstance(data, xr.Dataset):
            return describe(data.attrs)
        return describe(with_true_constants(data).attrs, findings(data))

    def plot(
        self,
        variable: str | None = None,
        *,
        ax: "Axes | None" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        cmap: Any = None,
        time: Any = None,
        bbox: str | Sequence[float] | None = None,
        title: str | None = None,
        north_up: bool = True,
    ) -> "Figure":
        """Maps of a scene, a day, a composite or a concentration; a summary's time series.

        This computes. Pixels are averaged to the size of the picture.

        Parameters
        ----------
        variable : str, optional
            Draw only this. With any of the next four, it is by default the flux.
        ax : matplotlib.axes.Axes, optional
            On a cartopy axis, the map is drawn in its projection.
        vmin, vmax : float, optional
            The ends of the colour bar.
        cmap : str or matplotlib.colors.Colormap, optional
            Its colours.
        time : str or datetime, optional
            A day of a cube, or a period of a composite; by default the last.
        bbox : str or four floats, optional
            West, south, east and north, in degrees. By default all of a regional cube, and
            otherwise where there are data.
        title : str, optional
            In place of the one that says what the data are. An empty text gives none.
        north_up : bool
            False draws a projected grid as it lies, so that you can add to it in its own x and y.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> scene = deepsthf.open_scene("demo-output/input", bbox="-146,75.9,-145,76.1")
        >>> scene.thf.plot("surface_temperature", vmin=245, vmax=270).savefig("scene.png")
        """
        from deepsthf.plotting.colour_scales import Colouring
        from deepsthf.plotting.maps import plot

        ds = self._named()
        own = str(next(iter(ds))) if isinstance(self._data, xr.DataArray) else None
        layout: dict[str, Any] = {"bbox": bbox, "own_title": title, "north_up": north_up}
        return plot(
            ds, variable or own, time, ax=ax, colouring=Colouring(vmin, vmax, cmap), **layout
        )
