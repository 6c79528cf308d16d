"""A cube's bytes: its chunks, the keys of an empty one, and its record of the day's looks."""

import json
import math
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from deepsthf.gridding.accumulate import AREA
from deepsthf.gridding.grids import Grid
from deepsthf.products.conventions import (
    BOUNDS,
    compressor,
    crs_attributes,
    plain,
    product_attributes,
    storable,
)
from deepsthf.products.cube.layers import totals_of
from deepsthf.variables import DAY_CHECK, attributes, record

CHUNK = 1024
LOOKS = ".deepsthf-looks"  # where in each cell a day was seen, which a late overpass needs to know
POINTS, WEIGHT = "points", "look_weight"
_FORMAT_2_ORDER = (
    *(POINTS, AREA, WEIGHT, "surface_heat_flux", "air_excess", "air_anchoring", "lead_fraction"),
    *("lead_sensible_heat_flux", "lead_latent_heat_flux"),
    *("cloud_lead_heat_flux", "out_of_range_lead_heat_flux"),
)


def encode(values: np.ndarray) -> bytes:
    return bytes(compressor().encode(np.ascontiguousarray(values)))


def decode(content: bytes, dtype: Any) -> np.ndarray:
    return np.frombuffer(compressor().decode(content), dtype)


def pack(cover: np.ndarray, layers: Mapping[str, np.ndarray], named: bool = True) -> bytes:
    """An array of 64 bits a cell, and arrays in single precision, after a line with their names."""
    words = np.empty((2 + len(layers)) * cover.size, "<u4")
    packed_cover, packed_layers = _parts(words, cover.shape)
    packed_cover[:] = cover
    names = list(layers) if named else [name for name in _FORMAT_2_ORDER if name in layers]
    for name, packed in zip(names, packed_layers, strict=True):
        packed[:] = layers[name]
    return (json.dumps(names).encode() + b"\n") * named + encode(words)


def unpack(
    content: bytes, shape: tuple[int, ...], layers: Collection[str] = ()
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """What `pack` was given. For format 2, which stored no names, give the cube's `layers`."""
    names = [name for name in _FORMAT_2_ORDER if name in (POINTS, AREA, WEIGHT, *layers)]
    if content.startswith(b"["):
        line, _, content = content.partition(b"\n")
        names = json.loads(line)
    cover, images = _parts(decode(content, "<u4").copy(), shape)
    return cover, dict(zip(names, images, strict=False))


def _parts(words: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    cover_words = 2 * math.prod(shape)
    cover, layers = words[:cover_words].view("<u8"), words[cover_words:].view("<f4")
    return cover.reshape(shape), layers.reshape(-1, *shape)


@cache
def zeros(shape: tuple[int, ...], dtype: str) -> bytes:
    return encode(np.zeros(shape, dtype))


def chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(CHUNK, grid.shape[0]), min(CHUNK, grid.shape[1])


def empty(name: str, shape: tuple[int, int]) -> np.ndarray:
    """A chunk that nothing has seen."""
    dtype = record(name).stored.opened
    return np.full(shape, np.nan if dtype is np.float32 else 0, dtype)


def skeleton(grid: Grid, images: list[str], attrs: Mapping[str, Any]) -> dict[str, bytes]:
    """Every key of a cube with no days."""
    ds = grid.dataset().assign_coords(time=np.array([], "M8[ns]"))
    ds = ds.assign_coords({BOUNDS: (("time", "bounds"), np.empty((0, 2), "M8[ns]"))})
    tie, totals = crs_attributes(ds), totals_of(images)
    for name in images:
        values = np.empty((0, *grid.shape), record(name).stored.opened)
        described = attributes(name, cell_methods=record(name).cell_methods)
        ds[name] = (("time", "y", "x"), values, described)
    for name in totals:
        ds[name] = ("time", np.empty(0), attributes(name, cell_methods="area: sum time: mean"))
    ds[DAY_CHECK] = ("time", np.empty(0), attributes(DAY_CHECK))
    ds = storable(ds)
    for name in images:
        ds[name].attrs |= tie
    chunks = dict.fromkeys(images, (1, *chunk_shape(grid)))
    for name, sizes in (
        chunks | dict.fromkeys(("time", DAY_CHECK, *totals), (1,)) | {BOUNDS: (1, 2)}
    ).items():
        ds[name].encoding |= {"chunks": sizes, "compressors": compressor()}
    ds.attrs = plain(product_attributes("daily", "Daily heat flux through sea-ice leads", attrs))
    keys: dict[str, Any] = {}
    ds.to_zarr(keys, zarr_format=2, consolidated=True, write_empty_chunks=True)
    return {key: value.to_bytes() for key, value in keys.items()}
