"""Whether a stored cube is laid out as `daily` writes it. Any other would be damaged."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pyproj

from deepsthf.errors import OutputError
from deepsthf.gridding.grids import Grid
from deepsthf.options import with_unrecorded
from deepsthf.products.conventions import BOUNDS, check_format, compressor
from deepsthf.products.cube.chunks import LOOKS, chunk_shape
from deepsthf.products.cube.layers import totals_of
from deepsthf.products.cube.room import stored_days
from deepsthf.products.cube.settings import REDOABLE, ROOT, differences
from deepsthf.products.overwrite import is_cube
from deepsthf.products.store import Store
from deepsthf.variables import DAY_CHECK, record

Metadata = Mapping[str, Any]  # Zarr's documents, by key
_IN_EVERY_FORMAT = ("lead_fraction", "lead_heat_flux", "seen_area", "clear_looks", "look_area")
_DIMENSIONS = "_ARRAY_DIMENSIONS"
_TIME_UNITS = "seconds since 1970-01-01"


def stored_documents(store: Store) -> dict[str, Any]:
    """Zarr's documents as they lie in the store, of which `.zmetadata` is only a copy."""
    names = [name for name in store.names() if not name.startswith(".")]
    keys = [f"{name}/{part}" for name in names for part in (".zarray", ".zattrs", ".zgroup")]
    contents = {key: store.get(key) for key in (".zattrs", ".zgroup", *keys)}
    return {key: json.loads(content) for key, content in contents.items() if content}


def is_blank(store: Store, settings: Mapping[str, Any]) -> bool:
    """Whether the cube has no day and other settings, as after a run with the wrong box."""
    metadata = json.loads(store.get(ROOT) or b"{}").get("metadata", {})
    attrs = metadata.get(".zattrs", {})
    has_no_day = attrs.get("overpasses") == "{}" and not store.get("time/0")
    return (
        has_no_day and is_cube(attrs, False) and bool(differences(with_unrecorded(attrs), settings))
    )


def check_extendable(
    store: Store, metadata: Metadata, grid: Grid, layers: Collection[str], settings: Metadata
) -> None:
    attrs = with_unrecorded(metadata.get(".zattrs", {}))
    if not is_cube(attrs, "cell_area/.zarray" in metadata):
        raise OutputError(f"{store.url} exists, and is not a daily cube. Choose another output.")
    check_format(attrs, store.url)
    if changed := differences(attrs, {k: v for k, v in settings.items() if k not in REDOABLE}):
        raise OutputError(
            f"{store.url} was made with other settings: {changed}. Use the same ones, or another "
            "output."
        )
    if fault := next(_faults(store, metadata, grid, layers), None):
        raise OutputError(
            f"{store.url} cannot be extended, and is left as it is: {fault}. Extend the cube as "
            "`daily` wrote it, with the same options, or choose another output."
        )


def _faults(store: Store, metadata: Metadata, grid: Grid, layers: Collection[str]) -> Iterator[str]:
    """How the cube differs from one on `grid` with some of `layers`. Take only the first."""
    try:
        days = stored_days(metadata[".zattrs"])
        json.loads(metadata[".zattrs"]["skipped_overpasses"])
        yield from _of_grid(store, metadata, grid)
        yield from _of_arrays(metadata, grid, layers, len(days))
        yield from _of_days(store, metadata, days)
    except KeyError as error:
        yield f"it has lost {error}"
    except (ValueError, TypeError, RuntimeError, pyproj.exceptions.CRSError):
        yield "its axes or its lists of overpasses cannot be read"


def _axis(store: Store, metadata: Metadata, name: str) -> np.ndarray:
    from numcodecs import get_codec

    array, parts = metadata[f"{name}/.zarray"], [np.empty(0)]
    (size,), (step,) = array["shape"], array["chunks"]
    for number in range(-(-size // step)):
        content = store.get(f"{name}/{number}")
        if content is None:
            raise KeyError(f"{name}/{number}")
        content = get_codec(array["compressor"]).decode(content) if array["compressor"] else content
        parts.append(np.frombuffer(content, array["dtype"]))
    return np.concatenate(parts)[:size]


def _of_grid(store: Store, metadata: Metadata, grid: Grid) -> Iterator[str]:
    for name, wanted in zip("yx", grid.axes(), strict=True):
        found = _axis(store, metadata, name)
        if found.shape != wanted.shape or not np.allclose(found, wanted, rtol=0, atol=1e-3):
            yield (
                f"its {name} has {found.size} cells from {found[:1]} m, and this grid=, bbox= and "
                f"resolution= give {wanted.size} from {wanted[:1]} m"
            )
    crs = pyproj.CRS(metadata["spatial_ref/.zattrs"]["crs_wkt"])
    if not crs.equals(grid.crs) and crs.to_epsg() != grid.code:
        yield f"its CRS is {crs.name}, not {grid.crs.name}"


def _of_arrays(metadata: Metadata, grid: Grid, layers: Collection[str], days: int) -> Iterator[str]:
    present = {key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")}
    images = [name for name in layers if name in present or name in _IN_EVERY_FORMAT]
    images += [part for name in images for part in record(name).parts if part in layers]
    # The dimensions after time, their sizes, their chunks, and the type.
    series = "time", *totals_of(images), *({DAY_CHECK} & present)
    layouts: dict[str, Any] = dict.fromkeys(series, ((), (), (), "<f8"))
    if metadata[".zattrs"]["format_version"] > 1:
        layouts[BOUNDS] = ("bounds",), (2,), (2,), "<f8"
    for name in images:
        layouts[name] = ("y", "x"), grid.shape, chunk_shape(grid), record(name).stored.opened
    for name in sorted(present - layouts.keys()):
        if "time" in metadata.get(f"{name}/.zattrs", {}).get(_DIMENSIONS, []):
            yield f"it has a variable {name} that `daily` cannot fill for a new day"
    for name, (dimensions, shape, chunks, dtype) in layouts.items():
        array, attrs = metadata[f"{name}/.zarray"], metadata[f"{name}/.zattrs"]
        is_float = np.dtype(dtype).kind == "f"
        pairs = {
            "dimensions": (attrs[_DIMENSIONS], ["time", *dimensions]),
            "shape": (array["shape"], [days, *shape]),
            "chunks": (array["chunks"], [1, *chunks]),
            "type": (array["dtype"], np.dtype(dtype).str),
            "compressor": ((array["compressor"] or {}).get("id"), compressor().codec_id),
            "filters": (array["filters"] or None, None),
            "order": (array["order"], "C"),
            "separator": (array.get("dimension_separator", "."), "."),
            "packing": ([attrs.get("scale_factor", 1), attrs.get("add_offset", 0)], [1, 0]),
        }
        if dimensions == ("y", "x") and (is_float or array["fill_value"]):
            pairs["fill value"] = array["fill_value"], "NaN" if is_float else None
        for what, (found, wanted) in pairs.items():
            if found != wanted:
                yield f"{name} has the {what} {found}, where `daily` would have {wanted}"


def _of_days(store: Store, metadata: Metadata, days: list[str]) -> Iterator[str]:
    units = metadata["time/.zattrs"]["units"]
    seconds = np.array(days, "M8[s]").astype(np.int64)
    if units != _TIME_UNITS or not np.array_equal(_axis(store, metadata, "time"), seconds):
        yield "its time axis is not the days that its attribute `overpasses` lists"
    slots = {name.partition(".")[0] for name in store.names(LOOKS)}
    if any(slot.isdigit() and int(slot) >= len(days) for slot in slots):
        yield f"its hidden folder {LOOKS} is that of a cube with more days"
