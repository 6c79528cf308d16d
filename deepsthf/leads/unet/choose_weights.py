"""Which U-Net each sensor gets. Hoffman et al. (2021) train one for MODIS and one for VIIRS."""

from collections.abc import Mapping
from pathlib import Path

from deepsthf.core.files import PathLike, Paths, as_paths
from deepsthf.errors import InputError, check_choice
from deepsthf.imagery.sensors import DEFAULT_UNET, unet_sensors
from deepsthf.leads.unet.detect import unet_weights
from deepsthf.nn.weights import Weights

GivenUNets = Paths | Mapping[str, PathLike] | None


def unets_by_sensor(given: GivenUNets) -> dict[str | None, Weights]:
    """The U-Net of each sensor that has its own, and under None that of any other imagery.

    One file that is not tied to a sensor serves them all. A sensor without a file keeps the
    shipped weights.
    """
    sensors = unet_sensors()
    pairs = list(given.items() if isinstance(given, Mapping) else map(_split, as_paths(given)))
    if len(pairs) == 1 and not pairs[0][0]:
        return {sensor: unet_weights(sensor, pairs[0][1]) for sensor in (*sensors, None)}
    files: dict[str, PathLike] = {}
    for named, path in pairs:
        sensor = str(named).lower() or _trained_for(path)
        check_choice("sensor in unet_weights", sensor, sensors)
        if sensor in files:
            raise InputError(
                f"{files[sensor]} and {path} are both U-Nets for {sensor.upper()}. Give one for "
                f"each sensor, or say which is which, as in '{sensors[-1]}={path}'."
            )
        files[sensor] = path
    chosen = {sensor: files.get(sensor or DEFAULT_UNET) for sensor in (*sensors, None)}
    return {sensor: unet_weights(sensor, file) for sensor, file in chosen.items()}


def _split(path: PathLike) -> tuple[str, PathLike]:
    """The sensor and the file in a text such as "viirs=own.safetensors"."""
    sensor, has_sign, file = str(path).partition("=")
    return (
        (sensor, Path(file).expanduser())
        if has_sign and sensor.lower() in unet_sensors()
        else ("", path)
    )


def _trained_for(path: PathLike) -> str:
    sensor = unet_weights(None, path).record.get("data", {}).get("sensor")
    if sensor not in unet_sensors():
        raise InputError(
            f"{path} does not record one sensor that it was trained for. Name its sensor, as in "
            f"'{DEFAULT_UNET}={path}'."
        )
    return str(sensor)
