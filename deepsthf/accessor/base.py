"""What every method of the accessor starts from, and what it ends with."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import xarray as xr

from deepsthf.errors import warn
from deepsthf.flux.schemes import SchemeOptions
from deepsthf.inputs.stale import as_checked, heat_results, without_rule_flags
from deepsthf.inputs.time_stacks import each_step


class Methods:
    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def _dataset(
        self, inputs: Mapping[str, Any] | None = None, taken_for: str = "surface_temperature"
    ) -> xr.Dataset:
        """The data as a Dataset that is placed, with the keyword inputs."""
        from deepsthf.geo.find_coordinates import placed
        from deepsthf.inputs.arrival import as_dataset
        from deepsthf.inputs.lookup import with_inputs

        return with_inputs(placed(as_dataset(self._data, taken_for)), inputs or {})

    def _mapped(
        self,
        map_leads: Callable[[xr.Dataset], xr.Dataset],
        rule: Any = None,
        options: SchemeOptions | None = None,
        pixel_size: float | None = None,
    ) -> xr.Dataset:
        """The data with new leads. The `options` are for a rule by thickness."""
        if rule is not None and rule.thickness is not None and options is not None:
            from deepsthf.flux.energy.mapping import mapped_by_thickness
            from deepsthf.flux.model import FluxModel
            from deepsthf.weather.heights import at_stated_heights

            model = FluxModel(
                **at_stated_heights(options, self._dataset()).keywords(), longwave="weather"
            )
            map_leads = partial(
                mapped_by_thickness,
                map_leads=map_leads,
                rule=rule,
                model=model,
                pixel_size=pixel_size,
            )
        elif options is not None:
            for name in sorted(options.given):
                warn(f"{name}= applies only to a threshold in cm, and has no effect. Leave it out.")
        return as_checked(self._done(each_step(map_leads, without_rule_flags(self._dataset()))))

    def _done(self, ds: xr.Dataset) -> xr.Dataset:
        """A method's result, with a warning if the data had a flux that it no longer has."""
        before = heat_results(self._data) if isinstance(self._data, xr.Dataset) else []
        if lost := [name for name in before if name not in ds]:
            warn(
                f"The data no longer have {', '.join(lost)}, which would be out of date. If you "
                "need that, call its method again."
            )
        return ds

    def _result(self, ds: xr.Dataset, name: str) -> Any:
        return ds[name] if isinstance(self._data, xr.DataArray) else self._done(ds)
