"""Split-window surface temperature for MODIS and Landsat (Qu et al. 2019, Eqs. 1 and 2)."""

import numpy as np

# a, b, c, d of the MODIS ice product: [north, south][under 240 K, 240 to 260 K, over 260 K].
_MODIS = np.array(
    [
        [
            [-1.5711228087, 1.0054774067, 1.8532794923, -0.7905176303],
            [-2.3726968515, 1.0086040702, 1.6948238801, -0.2052523236],
            [-4.2953046345, 1.0150179031, 1.9495254583, 0.1971325790],
        ],
        [
            [-0.1594802497, 0.9999256454, 1.3903881106, -0.4135749071],
            [-3.3294560023, 1.0129459037, 1.2145725772, 0.1310171301],
            [-5.2073604160, 1.0194285947, 1.5102495616, 0.2603553496],
        ],
    ],
    np.float32,
)
_EARTH_OVER_ORBIT = 6371 / (6371 + 705)
MODIS_SOURCE = "split window of MODIS bands 31 and 32"  # as `temperature_source` records it
ANGLE_OPTION = "split_window_angle"  # the keyword, and the attribute that records it

# Du et al. (2015), for under 2.5 g/cm2 of water vapour. Qu prints b3 ten times too large.
_DU = (-2.78009, 1.01408, 0.15833, -0.34991, 4.04487, 3.55414, -8.88394, 0.09152)
ICE_EMISSIVITY = (0.986, 0.959)  # bands 10 and 11
WATER_EMISSIVITY = (0.991, 0.986)
WATER_REFLECTANCE = 0.1  # near infrared; darker is water


def modis_temperature(
    bt31: np.ndarray,
    bt32: np.ndarray,
    zenith: np.ndarray,
    latitude: np.ndarray,
    angle: str = "scan",
) -> np.ndarray:
    """Ice surface temperature (K) from bands 31 and 32 (K) and the sensor zenith (degrees).

    The formula's `angle` is the "zenith" itself, or the "scan" angle, which is smaller because
    the Earth is round.
    """
    row = (bt31 >= 240).astype(np.uint8) + (bt31 > 260) + np.uint8(3) * (latitude < 0)
    a, b, c, d = (column.take(row) for column in _MODIS.reshape(6, 4).T)
    sine = np.sin(np.radians(zenith)) * (_EARTH_OVER_ORBIT if angle == "scan" else 1)
    secant = 1 / np.sqrt(1 - sine**2)
    return a + b * bt31 + (bt31 - bt32) * (c + d * (secant - 1))


def landsat_temperature(
    bt10: np.ndarray, bt11: np.ndarray, emissivity: tuple[float, float]
) -> np.ndarray:
    """Surface temperature (K) from TIRS bands 10 and 11 (K), and their emissivities."""
    b0, b1, b2, b3, b4, b5, b6, b7 = _DU
    mean = (emissivity[0] + emissivity[1]) / 2
    grey, slope = (1 - mean) / mean, (emissivity[0] - emissivity[1]) / mean**2
    gap = bt10 - bt11
    level = (b1 + b2 * grey + b3 * slope) * (bt10 + bt11) / 2
    return b0 + level + (b4 + b5 * grey + b6 * slope) * gap / 2 + b7 * gap**2
