"""Small files in the true layouts of the products that no real sample was to be had of."""

from itertools import pairwise

import h5py
import numpy as np
from helpers import ORBIT, TIME

from deepsthf.simulation.ice_edge import write_level3
from deepsthf.simulation.modis_files import geolocation_fields, write_hdf4, write_reflectance
from deepsthf.simulation.orbit import Orbit
from deepsthf.simulation.viirs_files import write_band, write_ice_product
from deepsthf.variables import CHANNELS

IMAGERY = Orbit(scans=4, rows_per_scan=32, columns=320, pixel=375.0, altitude=845e3)
MODERATE = Orbit(scans=4, rows_per_scan=16, columns=2200, pixel=750.0, altitude=845e3)
# Typical open water and winter ice, in the order of CHANNELS.
WATER = np.array([80, 162, 81, 163, 87, 171, 112, 190, 148, 208, 148, 215, 205, 248.0])
ICE = np.array([236, 255, 236, 255, 237, 255, 237, 254, 235, 252, 230, 246, 218, 228.0])


def write_mod03(folder, land, time=TIME, orbit=ORBIT):
    mask = {"Land/SeaMask": (np.where(land, 1, 7).astype(np.uint8), {})}
    return write_hdf4(folder, "MOD03", time, {**geolocation_fields(orbit, np.s_[:, :]), **mask})


def write_mod29(folder, raw, time=TIME):
    fields = {k: v for k, v in geolocation_fields(ORBIT).items() if k != "SensorZenith"}
    fields["Ice_Surface_Temperature"] = raw.astype(np.uint16), {"scale_factor": 0.01}
    return write_hdf4(folder, "MOD29", time, fields)


def write_viirs_l1b(folder, kelvin):
    return write_band(folder, IMAGERY, TIME, kelvin, "Suomi-NPP")


def write_vnp30(folder, raw, quality):
    return write_ice_product(folder, MODERATE, TIME, raw, quality, "Suomi-NPP")


def write_viirs_sdr(folder, kelvin, scans=(IMAGERY.scans,)):
    """`scans` are each granule's. All have slots of one size, and each has its own scaling."""
    starts = 32 * np.cumsum([0, *scans])
    slot, offsets = 32 * max(scans), 150.0 + 10 * np.arange(len(scans))

    def slotted(image):
        parts = [image[start:stop] for start, stop in pairwise(starts)]
        padding = [((0, slot - len(part)), (0, 0)) for part in parts]
        return np.concatenate(
            [np.pad(*pair, constant_values=np.nan) for pair in zip(parts, padding, strict=True)]
        )

    counts = np.rint((slotted(kelvin) - offsets.repeat(slot)[:, None]) / 0.003)
    names = "Latitude", "Longitude", "SatelliteZenithAngle"
    angles = {
        name: np.nan_to_num(slotted(values), nan=-999.3).astype("f4")
        for name, values in zip(names, IMAGERY.look(), strict=True)
    }
    band = {
        "BrightnessTemperature": np.nan_to_num(counts, nan=65533).astype("u2"),
        "BrightnessTemperatureFactors": np.float32([[0.003, offset] for offset in offsets]).ravel(),
    }
    stamp = "j01_d20200331_t2140003_e2141248_b12260_c20200331230000000000_nobc_ops"
    for prefix, group, arrays in (
        ("GITCO", "VIIRS-IMG-GEO-TC", angles),
        ("SVI05", "VIIRS-I5-SDR", band),
    ):
        path = folder / f"{prefix}_{stamp}.h5"
        with h5py.File(path, "w") as file:
            file.attrs["Platform_Short_Name"] = np.array([[b"J01"]])
            for name, values in arrays.items():
                file[f"All_Data/{group}_All/{name}"] = values
            products = file.create_group(f"Data_Products/{group}")
            products.attrs["Instrument_Short_Name"] = np.array([[b"VIIRS"]])
            whole = products.create_dataset(f"{group}_Aggr", data=[0]).attrs
            whole["AggregateNumberGranules"] = np.array([[len(scans)]])
            for end in ("Beginning", "Ending"):
                whole[f"Aggregate{end}Date"] = np.array([[b"20200331"]])
                whole[f"Aggregate{end}Time"] = np.array([[b"214000.300000Z"]])
                whole[f"Aggregate{end}OrbitNumber"] = np.array([[12260]])
            for number, count in enumerate(scans):
                granule = products.create_dataset(f"{group}_Gran_{number}", data=[0])
                granule.attrs["N_Number_Of_Scans"] = np.array([[count]])
    return path


def channels(fraction):
    return {
        name: water + fraction * (ice - water)
        for name, water, ice in zip(CHANNELS, WATER, ICE, strict=True)
    }


def write_jaxa_level3(folder, fraction, way="A", day="2020-03-31"):
    return write_level3(folder, channels(fraction), np.datetime64(day), way)


def write_au_si(folder, fraction):
    path = folder / "AMSR_U2_L3_SeaIce25km_B04_20200331.he5"
    with h5py.File(path, "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/NpPolarGrid25km/Data Fields")
        for name, kelvin in channels(fraction).items():
            for way in ("ASC", "DSC", "DAY") * (not name.startswith("tb07")):
                key = f"SI_25km_NH_{name[2:].upper()}_{way}"
                fields[key] = np.nan_to_num(np.rint(10 * kelvin)).astype("i2")
                fields[key].attrs["scale_factor"] = 0.1
    return path


def write_amsr2_l1b(folder, fraction, latitude=None):
    """`latitude` is that of each scan."""
    path = folder / "GW1AM2_202003312140_123D_L1SGBTBR_2220220.h5"
    bands = {
        "06": "6.9GHz",
        "07": "7.3GHz",
        "10": "10.7GHz",
        "18": "18.7GHz",
        "23": "23.8GHz",
        "36": "36.5GHz",
        "89": "89.0GHz-A",
    }
    rows, columns = np.indices((fraction.shape[0], 2 * fraction.shape[1]))
    arrays = {
        "Latitude of Observation Point for 89A": 78 + 0.09 * rows
        if latitude is None
        else latitude[rows],
        "Longitude of Observation Point for 89A": -160 + 0.2 * columns,
    }
    with h5py.File(path, "w") as file:
        file.attrs.update(
            {
                "PlatformShortName": "GCOM-W1",
                "SensorShortName": "AMSR2",
                "StartOrbitNumber": "1",
                "StopOrbitNumber": "1",
            }
        )
        for name, values in arrays.items():
            file.create_dataset(name, data=values.astype("f4")).attrs.update(
                {"SCALE FACTOR": np.float32(1), "UNIT": "deg"}
            )
        for name, kelvin in channels(fraction).items():
            counts = (
                np.nan_to_num(np.rint(100 * kelvin), nan=65535)
                .astype("u2")
                .repeat(1 + ("89" in name), 1)
            )
            dataset = file.create_dataset(
                f"Brightness Temperature ({bands[name[2:4]]},{name[4].upper()})", data=counts
            )
            dataset.attrs.update({"SCALE FACTOR": np.float32(0.01), "UNIT": "K"})
    return path


def write_mod09ga(folder, bands, corner=(-60e3, 9.3e6), state=None, time=TIME):
    """A tile of 463 m pixels. The default corner is in the Arctic Ocean, at 83.6 N."""
    folder.mkdir(parents=True, exist_ok=True)
    ocean = np.full([n // 2 for n in bands.shape[1:]], 7 << 3)
    return write_reflectance(folder, bands, corner, ocean if state is None else state, time)
