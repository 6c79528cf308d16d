"""What an output's name asks for, and whether what is there may be replaced."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deepsthf.core.files import check_free, staged
from deepsthf.errors import InputError, OutputError
from deepsthf.formats.containers import container, open_hdf5, text, zarr_attributes
from deepsthf.nn.weights import read_weights

ZARR, NETCDF, GEOTIFF, CSV = "Zarr store", "NetCDF file", "GeoTIFF", "CSV table"
PICTURE, CUBE = "picture", "daily cube"
EXPORTED = "deepsthf_export"  # the attribute that tells a cube's export from the cube
_FORMATS = {
    ".zarr": ZARR,
    ".nc": NETCDF,
    ".nc4": NETCDF,
    ".tif": GEOTIFF,
    ".tiff": GEOTIFF,
    ".csv": CSV,
}
_PICTURES = {
    ".png": b"\x89PNG",
    ".pdf": b"%PDF",
    ".svg": b"<?xml",
    ".jpg": b"\xff\xd8",
    ".jpeg": b"\xff\xd8",
}
_NOT_WRITTEN = (*_PICTURES, ".h5", ".hdf", ".grib", ".json", ".txt", ".zip")
_HEADINGS = {
    b"coverage (1)": "summary",
    b"coverage_when_seen (1)": "summary",
    b"width_class,": "budget",
    b"width (m),length (m),": "budget",
}
_MARKS = ("deepsthf_product", EXPORTED, "history", "title")


def format_of(target: Path, formats: tuple[str, ...], otherwise: str | None = None) -> str:
    """Which of the `formats` a name's ending asks for. `otherwise` is for one that asks none."""
    ending = target.suffix.lower()
    found = _FORMATS.get(ending, None if ending in _NOT_WRITTEN else otherwise)
    if found is None or found not in formats:
        endings = [next(key for key, form in _FORMATS.items() if form == one) for one in formats]
        raise InputError(f"{target.name} has no known ending. Use {' or '.join(endings)}.")
    return found


def kind_of(form: str, attrs: Mapping[Any, Any]) -> str:
    """What data with these attributes are, once they are written in a format."""
    return f"{form} of {attrs.get('deepsthf_product', 'scene')} results"


def weights_kind(network: str) -> str:
    return f"file of '{network}' weights"


def check_picture(path: Path | None, overwrite: bool) -> None:
    if path is None:
        return
    if path.suffix.lower() not in _PICTURES:
        raise InputError(
            f"{path.name} is no picture's name. End it in one of {', '.join(_PICTURES)}."
        )
    check_output(path, PICTURE, overwrite)


def check_output(target: Path, kind: str, overwrite: bool) -> None:
    """Refuse a target that exists, unless `overwrite` is set and it holds this `kind` of output."""
    if not target.exists():
        return
    found = _kind_at(target)
    if found not in (kind, None):
        what = found if found.startswith("not ") else f"a {found}"
        raise OutputError(
            f"{target} exists, and is {what}. Only a {kind} is replaced by one. Choose another "
            "name, or remove it yourself."
        )
    check_free(target, overwrite)


@contextmanager
def replacing(target: Path, kind: str, overwrite: bool) -> Iterator[Path]:
    """`staged`, in place of the same kind of output only."""
    check_output(target, kind, overwrite)
    with staged(target, overwrite) as draft:
        yield draft
        check_output(target, kind, overwrite)  # another program may have put it there meanwhile


def _kind_at(path: Path) -> str | None:
    """What is at a path, or None if that is empty."""
    if not (any(path.iterdir()) if path.is_dir() else path.stat().st_size):
        return None
    try:
        return _kind_by_content(path)
    except (InputError, OSError, ValueError):
        return "not an output of deepsthf"


def _kind_by_content(path: Path) -> str:
    form = container(path)
    if form == "folder":
        return "folder, not a Zarr store"
    if form == "zarr":
        attrs = zarr_attributes(path)
        return CUBE if is_cube(attrs, (path / "cell_area").exists()) else _own_kind(ZARR, attrs)
    if form == "hdf5":
        with open_hdf5(path) as file:
            return _own_kind(NETCDF, {k: text(file.attrs[k]) for k in _MARKS if k in file.attrs})
    if form == "tiff":
        import rasterio

        with rasterio.open(path) as file:
            return _own_kind(GEOTIFF, file.tags())
    with path.open("rb") as file:
        head = file.read(512)
    if head.startswith(_PICTURES.get(path.suffix.lower(), ())):
        return PICTURE
    if path.suffix.lower() == ".csv" and b"," in head and b"\0" not in head:
        kinds = [kind for heading, kind in _HEADINGS.items() if heading in head]
        return kind_of(CSV, {"deepsthf_product": kinds[0]}) if kinds else CSV
    return weights_kind(read_weights(path).kind)


def is_cube(attrs: Mapping[Any, Any], has_cell_area: bool) -> bool:
    """Whether a Zarr store is `daily`'s own. A copy through xarray has gained a cell_area."""
    return attrs.get("deepsthf_product") == "daily" and EXPORTED not in attrs and not has_cell_area


def _own_kind(form: str, attrs: Mapping[Any, Any]) -> str:
    # The first release's exports of a Dataset say whose they are only in their history or title.
    words = json.dumps([str(attrs.get(key)) for key in ("history", "title")])
    is_ours = "deepsthf_product" in attrs or EXPORTED in attrs or "deepsthf" in words
    return kind_of(form, attrs) if is_ours else f"{form} that deepsthf did not write"
