"""The accessor's methods that map and measure leads. They only delegate."""

from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from deepsthf.accessor.base import Methods
from deepsthf.core.measures import ANGLE, DEVIATIONS, PIXEL_SIZE, WIDTH
from deepsthf.flux.schemes import BalanceOptions
from deepsthf.inputs.time_stacks import each_step
from deepsthf.options import spread, warn_unused

if TYPE_CHECKING:
    from deepsthf.core.files import Paths
    from deepsthf.leads.width.distribution import WidthDistribution


class LeadMethods(Methods):
    def anomaly(
        self,
        window: int = 51,
        *,
        window_shape: str = "square",
        track_angle: float | str | None = None,
    ) -> Any:
        """The temperature less its median in a sliding window, skipping gaps.

        Parameters
        ----------
        window : int
            Pixels along the window's side.
        window_shape : {"square", "along_track"}
            "along_track" is a line of pixels down the columns.
        track_angle : float or str, optional
            Degrees clockwise from the columns to that line.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            The input with ``temperature_anomaly`` (K). A DataArray gives just that.

        Examples
        --------
        >>> kelvins = np.full((60, 60), 250.0)
        >>> kelvins[:, 30:32] = 270.0
        >>> image = xr.DataArray(kelvins, dict.fromkeys("yx", 1000.0 * np.arange(60)))  # metres
        >>> round(float(image.thf.anomaly().max()))
        20
        """
        from deepsthf.leads.anomaly import add_anomaly

        add = partial(
            add_anomaly,
            window=window,
            window_shape=window_shape,
            track_angle=ANGLE.optional("track_angle", track_angle),
        )
        return self._result(each_step(add, self._dataset()), "temperature_anomaly")

    @spread
    def detect_leads(
        self,
        method: str = "iterative",
        *,
        threshold: float | str | None = None,
        deviations: float | str = 1.0,
        window: int | None = None,
        window_shape: str = "square",
        track_angle: float | str | None = None,
        weights: "Paths | None" = None,
        device: str = "auto",
        balance_options: BalanceOptions,
    ) -> xr.Dataset:
        """Map leads at the image's own resolution.

        Parameters
        ----------
        method : {"iterative", "contrast", "fixed", "std", "unet"}
            "iterative" is the papers' threshold of the whole scene, at least 1 K. "contrast" is
            the local rule. "fixed" and "std" cut the anomaly, and "unet" the network's score.
        threshold : float or str, optional
            For "contrast", a share of the way from the background to open water ("20%"), or a
            thickness of ice ("20cm"), which needs the weather and chooses that method. For
            "fixed", kelvins. For "unet", a score; by default the one of its weights.
        deviations : float or str
            For "std": standard deviations over the mean anomaly.
        window : int, optional
            Pixels in the background's median; by default 51 km.
        window_shape : {"square", "along_track"}
            "along_track" is a line of pixels down the columns.
        track_angle : float or str, optional
            Degrees clockwise from the columns to that line.
        weights : path, optional
            For "unet": a file from `train`.
        device : str
            As in `super_resolve`.
        balance_options

        Returns
        -------
        xarray.Dataset
            The input, with ``lead_mask`` and ``lead_probability``.

        Examples
        --------
        >>> kelvins = np.full((60, 60), 250.0)
        >>> kelvins[:, 30:32] = 270.0
        >>> image = xr.DataArray(kelvins, dict.fromkeys("yx", 1000.0 * np.arange(60)))  # metres
        >>> int(image.thf.detect_leads("contrast").lead_mask.sum())
        120
        """
        from deepsthf.leads.detect import detect_leads
        from deepsthf.leads.rule import Rule
        from deepsthf.leads.unet.detect import detect_with_unet

        rule = Rule.recorded(threshold) if method in ("iterative", "contrast", "fixed") else None
        by_thickness = rule is not None and rule.thickness is not None
        method = "contrast" if by_thickness else method
        deviations = DEVIATIONS.read("deviations", deviations)
        options = {
            "window": window,
            "window_shape": window_shape,
            "track_angle": ANGLE.optional("track_angle", track_angle),
        }
        unused: dict[str, Any] = {"deviations": deviations} if method != "std" else {}
        unused |= options if method == "unet" else {"weights": weights, "device": device}
        warn_unused(LeadMethods.detect_leads, unused, f'method="{method}"')
        warn_unused(LeadMethods.detect_leads, options if by_thickness else {}, "a threshold in cm")
        if method == "unet":
            unet = partial(detect_with_unet, given=weights, device=device, threshold=threshold)
            return self._mapped(unet, None, balance_options)
        detect = partial(detect_leads, method=method, threshold=threshold, deviations=deviations)
        return self._mapped(partial(detect, **options), rule, balance_options)

    def compare_thresholds(
        self,
        *,
        window: int | None = None,
        window_shape: str = "square",
        track_angle: float | str | None = None,
    ) -> xr.Dataset:
        """Table 4 of Qu et al. (2019): seven thresholds, and the lead fraction that each gives.

        Parameters
        ----------
        window, window_shape, track_angle
            As in `detect_leads`.

        Returns
        -------
        xarray.Dataset
            One entry for each threshold.

        Examples
        --------
        >>> scene = deepsthf.open_scene("demo-output/input", bbox="-146,75.9,-145,76.1")
        >>> len(scene.thf.compare_thresholds().to_pandas())
        7
        """
        from deepsthf.leads.detect import compare_thresholds

        return compare_thresholds(
            self._dataset(),
            window=window,
            window_shape=window_shape,
            track_angle=ANGLE.optional("track_angle", track_angle),
        )

    def lead_width(self, *, method: str = "runs", pixel_size: float | str | None = None) -> Any:
        """The width of the lead at each of its pixels. One cut by a gap or the edge is flagged.

        Parameters
        ----------
        method : {"runs", "normal"}
            "runs" takes the shorter of the runs along the row and the column, as Qu et al. (2019)
            do; it reads a diagonal lead 1.4 times too wide. "normal" measures square to the lead,
            and adds ``lead_orientation``: degrees clockwise from true north, from 0 to 180.
        pixel_size : float or str, optional
            Metres, for data without coordinates.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            The input with ``lead_width`` (m), which is NaN off the leads. A DataArray is taken for
            the lead mask, and gives just the width.

        Examples
        --------
        >>> mask = xr.DataArray(np.tile([0, 1, 1, 1, 0], (9, 1)), dims=("y", "x"))
        >>> float(mask.thf.lead_width(pixel_size=100).max())
        300.0
        """
        from deepsthf.errors import check_choice
        from deepsthf.leads.width.along_axes import lead_width
        from deepsthf.leads.width.normal import normal_width

        check_choice("method", method, ("runs", "normal"))
        measure = partial(
            lead_width if method == "runs" else normal_width,
            pixel_size=PIXEL_SIZE.optional("pixel_size", pixel_size),
        )
        ds = each_step(measure, self._dataset(taken_for="lead_mask"), ["lead_mask"])
        if ds.attrs.get("flux_fetch") == "width":  # the flux went by the widths from before
            from deepsthf.flux.new_inputs import with_flux_redone

            ds = with_flux_redone(ds)
        return self._result(ds, "lead_width")

    def width_distribution(
        self,
        *,
        min_width: float | str | None = None,
        max_width: float | str | None = None,
        pixel_size: float | str | None = None,
    ) -> "WidthDistribution":
        """Lead length by width, with the power law and the exponential law fitted to it.

        Parameters
        ----------
        min_width, max_width : float or str, optional
            Metres between which to fit. By default from two pixels, or on a sharpened scene from
            one measured pixel. On Landsat's 30 m grid it is from 150 m, as the sensor is coarser.
        pixel_size : float or str, optional
            Metres, for data without coordinates.

        Returns
        -------
        WidthDistribution
            With ``exponent``, ``mean_width``, the tables ``to_pandas()``, ``binned()`` and
            ``laws()``, and ``plot()``. It computes when it is first read.

        Examples
        --------
        >>> mask = np.pad(np.ones((50, 3)), 2)
        >>> found = xr.DataArray(mask, dims=("y", "x")).thf.width_distribution(pixel_size=100)
        >>> round(found.to_pandas().lead_length[300])
        5000
        """
        from deepsthf.leads.width.distribution import width_distribution

        return width_distribution(
            self._dataset(taken_for="lead_mask"),
            WIDTH.optional("min_width", min_width),
            WIDTH.optional("max_width", max_width),
            PIXEL_SIZE.optional("pixel_size", pixel_size),
        )
