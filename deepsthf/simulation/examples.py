"""`simulate`: example input files, for trying deepsthf without data or a network."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, special

from deepsthf.core.files import PathLike
from deepsthf.core.images import block_mean
from deepsthf.errors import InputError, OutputError, check_choice, first_line
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS
from deepsthf.inputs.times import DAY
from deepsthf.inputs.units import parse_time
from deepsthf.options import warn_unused
from deepsthf.simulation.ice_edge import write_ice_edge
from deepsthf.simulation.landsat_files import write_landsat
from deepsthf.simulation.modis_files import write_cloud_mask, write_radiances
from deepsthf.simulation.noise import field, smooth_field
from deepsthf.simulation.orbit import Orbit
from deepsthf.simulation.sensor import SimulatedSensor
from deepsthf.simulation.surface import WATER, simulate_surface, simulate_warmth
from deepsthf.simulation.viirs_files import write_viirs
from deepsthf.simulation.winter import write_winter

_CONTRAST = 24.0  # K
_CLOUD_TOP = WATER - _CONTRAST + 6  # K
_HOUR = 3600.0  # s
_STEFAN_BOLTZMANN = 5.670374419e-8  # W/m2/K4
_CLEAR_SKY = 0.75  # the emissivity of dry polar air
_CLEAR_SUN = 0.75 * 1361.0  # W/m2 that reach the ground from a sun overhead
_CENTRE = 570  # pixels across the track that are simulated; the rest of the swath mirrors them
# The month's overpasses, and the one field of ice that they see.
_TURNING_LATITUDE = 81.8  # where Terra is nearest the pole, and flies due west
_TURN = 137.5  # degrees of longitude from one day's overpass to the next, which spreads them evenly
_SCANS = 30
_SIDE = 1200  # km of ice round the pole. Beyond it, the ice is mirrored.
_DEGREE = 111.7  # km
_MOST_DAYS = 240  # of a winter
_EDGE_DAYS = 6
_DRIFT = 0.3  # km a day


def write_overpass(
    folder: Path, time: np.datetime64, rng: np.random.Generator, orbit: Orbit
) -> Path:
    rows, columns = orbit.shape
    centre = SimulatedSensor().observe(
        rng, simulate_surface(rng, (10 * rows, 10 * _CENTRE), "flaw", _CONTRAST)
    )
    surface = np.pad(centre, [(0, 0), ((columns - _CENTRE) // 2,) * 2], "symmetric")
    cloud = field(rng, orbit.shape, 2.2, 120) > 1.2
    write_cloud_mask(folder, orbit, time, cloud)
    return write_radiances(folder, orbit, time, np.where(cloud, _CLOUD_TOP, surface))


def _air(hour: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    return WATER - _CONTRAST - 0.15 * (latitude - 76) + np.sin(hour / 4)


def _sunshine(coords: dict[str, Any]) -> np.ndarray:
    """The mean shortwave (W/m2) under a clear sky, in the hour before each time."""
    from pyorbital.astronomy import cos_zen

    minutes = np.array([10, 30, 50], "m8[m]")
    times = coords["valid_time"][:, None, None] - minutes[:, None, None, None]
    height = cos_zen(times, coords["longitude"], coords["latitude"][:, None])
    return _CLEAR_SUN * np.maximum(height, 0).mean(axis=0)


def write_weather(folder: Path, time: np.datetime64) -> Path:
    """A day of ERA5, in the layout of a CDS download, north of 60 degrees."""
    day = time.astype("M8[D]")
    coords = {
        "valid_time": (day + np.arange(25).astype("m8[h]")).astype("M8[ns]"),
        "latitude": np.arange(90, 59.5, -1.0),
        "longitude": np.arange(0, 360, 2.0),
    }
    hour, latitude, longitude = np.meshgrid(
        np.arange(25), coords["latitude"], np.radians(coords["longitude"]), indexing="ij"
    )
    air = _air(hour, latitude)
    fields = {
        "t2m": (air, "K"),
        "d2m": (air - 2.5, "K"),
        "u10": (5 + 0.02 * (90 - latitude) * np.cos(longitude), "m s**-1"),
        "v10": (3 + 0 * air, "m s**-1"),
        "sp": (101_500 + 0 * air, "Pa"),
        "strd": (
            _HOUR * _CLEAR_SKY * _STEFAN_BOLTZMANN * _air(hour - 0.5, latitude) ** 4,
            "J m**-2",
        ),
        "ssrd": (_HOUR * _sunshine(coords), "J m**-2"),
    }
    ds = xr.Dataset(
        {
            name: (tuple(coords), values.astype(np.float32), {"units": units})
            for name, (values, units) in fields.items()
        },
        coords,
        SIMULATED_ATTRS,
    )
    path = folder / f"era5_simulated_{day}.nc"
    ds.to_netcdf(path)
    return path


def _write_month(folder: Path, times: np.ndarray, rng: np.random.Generator) -> None:
    """One overpass at each time. The leads stay and drift, but open and close from day to day."""
    leads = block_mean(simulate_warmth(rng, (2 * _SIDE, 2 * _SIDE), "pack"), 2)
    for day, time in enumerate(times):
        orbit = Orbit(_SCANS, _TURNING_LATITUDE, (_TURN * day) % 360 - 180, heading=270)
        latitude, longitude, _ = orbit.look()
        from_pole, angle = (90 - latitude) * _DEGREE, np.radians(longitude)
        place = _SIDE / 2 + from_pole * np.stack([np.cos(angle), np.sin(angle)]) + _DRIFT * day
        opening = special.expit(3 * smooth_field(rng, leads.shape, 2.0, 400))
        warmth = ndimage.map_coordinates(leads * opening, place, order=1, mode="mirror")
        surface = WATER - _CONTRAST * (1 - warmth) + rng.normal(0, 0.05, orbit.shape)
        cloud = field(rng, orbit.shape, 2.2, 200) > 0.7
        write_cloud_mask(folder, orbit, time, cloud)
        write_radiances(folder, orbit, time, np.where(cloud, _CLOUD_TOP, surface))


def _month(folder: Path, last: np.datetime64, rng: np.random.Generator) -> tuple[Path, Path]:
    days_before = (last.astype("M8[D]") - last.astype("M8[M]")).astype(int)
    times = last - np.arange(days_before, -1, -1).astype("m8[D]")
    imagery, weather = folder / "imagery", folder / "weather"
    for path in (imagery, weather):
        path.mkdir(parents=True, exist_ok=True)
    for time in times:
        write_weather(weather, time)
    _write_month(imagery, times, rng)
    return imagery, weather


def simulate(
    kind: str,
    folder: PathLike,
    *,
    time: Any = "2020-03-31T21:40",
    seed: int = 0,
    days: int | None = None,
) -> tuple[Path, Path]:
    """Write simulated imagery of the Beaufort Sea or the pole, with its ERA5 weather.

    Parameters
    ----------
    kind : {"modis", "viirs", "landsat", "month", "winter", "amsr2"}
        MOD021KM with MOD35, for 100 km of track. NOAA-20's I5 with VJ130, 96 by 120 km.
        A Landsat level 1 scene, 40 km square. Or a MODIS
        overpass for each day of the month up to `time`, with 300 km of track that reach the North
        Pole at a zenith angle of 58 degrees. Or a winter: 100 km square of pack ice that opens,
        grows and drifts, seen between clouds up to three times a day until the day of `time`,
        with each hour's true values in ``truth.csv``. Or "amsr2": days at an ice edge, as AMSR2's
        level 3 grids and MOD09GA tiles of 222 km, with the true concentration in ``truth.nc``.
    folder : path
        Where to write.
    time : str or datetime
        UTC.
    seed : int
        Of the ice and the cloud.
    days : int, optional
        A winter's length. By default it begins on the first of the month. For "amsr2", the
        days up to `time`, by default six.

    Returns
    -------
    scene, weather : pathlib.Path
        For a month, their two folders. For a winter, the imagery's folder and the weather's file.
        For "amsr2", the folders of AMSR2's files and of MODIS's, with no weather.

    Examples
    --------
    >>> scene, weather = deepsthf.simulate("landsat", "simulated")
    >>> weather.name
    'era5_simulated_2020-03-31.nc'
    """
    check_choice("kind", kind, ("modis", "viirs", "landsat", "month", "winter", "amsr2"))
    if kind not in ("winter", "amsr2"):
        warn_unused(simulate, {"days": days}, f'kind="{kind}"')
    elif days is not None and not (isinstance(days, int | np.integer) and 1 <= days <= _MOST_DAYS):
        raise InputError(f"days is {days}. Give a whole number from 1 to {_MOST_DAYS}.")
    target, when, rng = Path(folder).expanduser(), parse_time(time), np.random.default_rng(seed)
    try:
        if kind == "winter":
            last = when.astype("M8[D]")
            first = (
                last.astype("M8[M]").astype("M8[D]") if days is None else last - (days - 1) * DAY
            )
            return write_winter(target, first, last, seed)
        if kind == "amsr2":
            before = np.arange(days or _EDGE_DAYS)[::-1] * DAY
            return write_ice_edge(target, (when - before).astype("M8[D]"), rng)
        if kind == "month":
            return _month(target, when, rng)
        target.mkdir(parents=True, exist_ok=True)
        weather = write_weather(target, when)
    except OSError as error:
        raise OutputError(
            f"Cannot write in {target} ({first_line(error)}). Choose another folder."
        ) from error
    if kind == "modis":
        return write_overpass(target, when, rng, Orbit(scans=10)), weather
    if kind == "viirs":
        surface = simulate_surface(rng, (960, 1200), "flaw", _CONTRAST)
        cloud = np.where(field(rng, surface.shape, 2.2, 1200) > 1.2, _CLOUD_TOP, np.nan)
        return write_viirs(target, when, rng, surface, cloud)[0], weather
    surface = ndimage.zoom(simulate_surface(rng, (402, 402), "flaw", _CONTRAST), 10 / 3, order=1)
    return write_landsat(target, surface, when, (534_000.0, 8_456_000.0)), weather
