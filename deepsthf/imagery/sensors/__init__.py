"""One module a sensor. Each declares a `SENSOR`, and is found by lying here."""

import pkgutil
import re
from functools import cache
from importlib import import_module

import xarray as xr

from deepsthf.imagery.reader_protocol import OwnUNet, Sensor

DEFAULT_UNET = "modis"  # whose U-Net serves a sensor that has none of its own


@cache
def sensors() -> tuple[Sensor, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return tuple(import_module(f"{__name__}.{name}").SENSOR for name in names)


def _named(name: object) -> Sensor | None:
    """The record of the sensor of this name. An attribute may hold anything, so `name` may too."""
    words = re.findall("[a-z0-9]+", str(name).lower())  # as in "VIIRS", or "MODIS Aqua"
    named = [s for s in sensors() if s.name and s.name.lower() in (*words, str(name).lower())]
    return named[0] if len(named) == 1 else None


def unet_sensors() -> tuple[str, ...]:
    """The names of the sensors that have a U-Net of their own."""
    return tuple(sensor.name for sensor in sensors() if sensor.unet)


def unet_sensor(ds: xr.Dataset) -> str | None:
    """The name of the scene's sensor, if that has a U-Net of its own."""
    sensor = _named(ds.attrs.get("sensor"))
    return sensor.name if sensor and sensor.unet else None


def unet_of(name: str | None) -> OwnUNet:
    """The U-Net of the sensor of this name, or else the default one."""
    unets = {sensor.name: sensor.unet for sensor in sensors() if sensor.unet}
    return unets.get(name or "", unets[DEFAULT_UNET])


def is_from_scanner(ds: xr.Dataset) -> bool:
    """Whether the scene says that a known scanner took it."""
    sensor = _named(ds.attrs.get("sensor"))
    return bool(sensor and sensor.scans)
