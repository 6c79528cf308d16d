"""The variables that users and sensors bring, with the other names that they go by."""

from functools import partial

import numpy as np

from deepsthf.variables.declaration import Colours, Level, Mean, Packing, Variable
from deepsthf.variables.flags import FLAG_DTYPE

CHANNELS = tuple(
    f"tb{band}{way}" for band in ("06", "07", "10", "18", "23", "36", "89") for way in "hv"
)
RADIATION = ("downward_longwave", "downward_shortwave")
KELVINS = (150.0, 350.0)
IN_CENTIKELVINS = Packing(np.int16, 0.01, 250.0)
AS_TEMPERATURE = Colours("magma", "Surface temperature")
_weather = partial(Variable, is_weather=True, level=Level.PIXEL, on_request=True)


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


def _wind_component(direction: str, letter: str, grib_code: int) -> Variable:
    short = f"{letter}10, 10{letter}, 10m_{letter}_component_of_wind"
    long = f"10 metre {letter} wind component, var_10{letter}, var{grib_code}, {letter}10m"
    aliases = _names(f"{short}, {long}, {letter}as")
    return Variable(
        "m s-1", f"{direction} wind", f"{direction}_wind", aliases, (-100, 100), is_weather=True
    )


def _channel(name: str) -> Variable:
    """A channel of AMSR2, with Satpy's names for it. At 89 GHz there are two horns, A and B."""
    band, way = name[2:4], name[4]
    exact = {"06": 6.9, "07": 7.3, "10": 10.7, "18": 18.7, "23": 23.8, "36": 36.5, "89": 89.0}
    horns = ("", "a", "b") if band == "89" else ("",)
    return Variable(
        "K",
        f"AMSR2 brightness temperature, {int(band)} GHz band, {way.upper()} polarised",
        aliases=tuple(f"btemp_{exact[band]}{horn}{way}" for horn in horns),
        limits=(50.0, 320.0),
    )


INPUTS = {
    "surface_temperature": Variable(
        "K",
        "surface temperature",
        "surface_temperature",
        _names("ist, ice_surface_temperature, sea_ice_surface_temperature, skt, skin_temperature"),
        KELVINS,
        level=Level.SUBPIXEL,
        stays_sharp=True,
        stored=IN_CENTIKELVINS,
        colours=AS_TEMPERATURE,
    ),
    "brightness_temperature": Variable(
        "K",
        "11 micrometre brightness temperature",
        "toa_brightness_temperature",
        ("bt", "bt31"),
        KELVINS,
        stays_sharp=True,
    ),
    "air_temperature": _weather(
        "K",
        "air temperature at 2 m",
        "air_temperature",
        _names("t2m, 2t, 2m_temperature, 2 metre temperature, var_2t, var167, tas"),
        KELVINS,
    ),
    "dew_point_temperature": _weather(
        "K",
        "dew point at 2 m, over water",
        "dew_point_temperature",
        _names(
            "d2m, 2d, 2m_dewpoint_temperature, 2 metre dewpoint temperature, var_2d, var168, "
            "t2mdew, tdps, td2m, frost_point, frost_point_temperature"
        ),
        KELVINS,
    ),
    "wind_speed": _weather(
        "m s-1",
        "wind speed",
        "wind_speed",
        _names("si10, 10si, ws10, 10m_wind_speed, ws10m, sfcwind"),
        (0, 100),
    ),
    "air_pressure": _weather(
        "Pa",
        "air pressure at the surface",
        "surface_air_pressure",
        _names(
            "sp, surface_pressure, ps, var134, msl, slp, psl, var151, mean_sea_level_pressure, "
            "air_pressure_at_mean_sea_level"
        ),
        (40_000, 120_000),
    ),
    "relative_humidity": _weather(
        "1",
        "relative humidity at 2 m, over water",
        "relative_humidity",
        _names("rh, r2, rh2m, hurs, rhi, rh_ice"),
        (0, 1.2),
    ),
    "specific_humidity": _weather(
        "kg kg-1",
        "specific humidity at 2 m",
        "specific_humidity",
        _names("q2m, sh2, huss, qv2m"),
        (0, 0.05),
    ),
    "eastward_wind": _wind_component("eastward", "u", 165),
    "northward_wind": _wind_component("northward", "v", 166),
    "wind_from_direction": _weather(
        "degree",
        "where the wind comes from, clockwise from north",
        "wind_from_direction",
        limits=(-360, 720),
        mean=Mean.NEAREST,
    ),
    "downward_longwave": _weather(
        "W m-2",
        "downward longwave radiation at the surface",
        "surface_downwelling_longwave_flux_in_air",
        _names("rlds, strd"),
        limits=(30, 700),
    ),
    "downward_shortwave": _weather(
        "W m-2",
        "downward shortwave radiation at the surface",
        "surface_downwelling_shortwave_flux_in_air",
        _names("rsds, ssrd"),
        limits=(-10, 1500),  # packing, and a radiometer at night, give a little under zero
    ),
    "sea_ice_area_fraction": Variable(
        "1",
        "sea-ice concentration",
        "sea_ice_area_fraction",
        _names("siconc, ci, sea_ice_cover, ice_conc, cdr_seaice_conc, frseaice, var31"),
        (0, 1.001),
        colours=Colours(title="Sea-ice concentration", is_share=True),
    ),
    "reflectance": Variable("1", "surface reflectance", limits=(-0.02, 1.7)),
    "cell_area": Variable(
        "m2",
        "ground area of the pixel, with overlap counted once",
        "cell_area",
        level=Level.PIXEL,
        mean=Mean.SIZE,
    ),
    "cell_width": Variable("m", "ground distance between columns", mean=Mean.SIZE),
    "cell_height": Variable("m", "ground distance between rows of one scan", mean=Mean.SIZE),
    "quality_flag": Variable(
        None,
        "quality flag",
        "status_flag",
        level=Level.SUBPIXEL,
        mean=Mean.NEAREST,
        stored=Packing(FLAG_DTYPE),
    ),
    "sensor_zenith_angle": Variable("degree", "sensor zenith angle", "sensor_zenith_angle"),
    "pixel_time_offset": Variable("s", "how long after the scene's time the pixel was seen"),
    "scan": Variable("1", "number of the scan that the row belongs to"),
    "latitude": Variable("degrees_north", "latitude", "latitude", ("lat", "nav_lat")),
    "longitude": Variable("degrees_east", "longitude", "longitude", ("lon", "long", "nav_lon")),
    **{name: _channel(name) for name in CHANNELS},
}
