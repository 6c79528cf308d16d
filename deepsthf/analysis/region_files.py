"""Named regions from a vector file or from GeoJSON, both of which GDAL reads through pyogrio."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, takewhile
from pathlib import Path
from typing import Any

import pandas as pd
import pyproj
import shapely
from shapely import affinity

from deepsthf.analysis import polygons
from deepsthf.errors import InputError, first_line, silenced, warn

_NAME_FIELDS = ("name", "region", "label", "title")
_IN_ARCHIVES = (".shp", ".gpkg", ".kml", ".geojson", ".gml", ".fgb")
_LARGEST_FILE = 200e6  # bytes
_FORMATS = "Give a shapefile (zipped, or with its files beside it), GeoPackage, KML or GeoJSON."


@dataclass
class _Feature:
    shape: Any  # None if it has no geometry
    crs: Any
    fields: dict[str, Any]  # by name in lower case, without the empty ones

    @property
    def name(self) -> str | None:
        keys = [*_NAME_FIELDS, *(key for key in self.fields if "name" in key)]
        return next((_text(self.fields[key]) for key in keys if key in self.fields), None)

    @property
    def ids(self) -> set[tuple[str, str]]:
        return {(key, str(value)) for key, value in self.fields.items() if key.endswith("id")}


def _text(value: Any) -> str:
    """A shapefile that does not state its encoding is read as Latin-1, but is often UTF-8."""
    with suppress(UnicodeError):
        return str(value).encode("latin-1").decode().strip()
    return str(value).strip()


def _features(source: str | bytes) -> Iterator[_Feature]:
    """The features of every layer. A KML's folders are layers."""
    import pyogrio

    for layer in range(len(pyogrio.list_layers(source))):
        about, _, shapes, columns = pyogrio.raw.read(source, layer=layer, force_2d=True)
        crs = about["crs"] and pyproj.CRS(about["crs"])
        for row, shape in enumerate(() if shapes is None else shapes):
            cells = zip(about["fields"], (column[row] for column in columns), strict=True)
            fields = {
                key.lower(): value
                for key, value in cells
                if pd.api.types.is_scalar(value) and pd.notna(value) and value != ""
            }
            yield _Feature(shapely.from_wkb(shape, on_invalid="fix"), crs, fields)


def _in_file(path: Path) -> list[_Feature]:
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.namelist() if not Path(m).name.startswith(".")]
        inner = [member for member in members if member.lower().endswith(_IN_ARCHIVES)]
        if not inner:
            raise InputError(f"{path.name} holds no shapefile, GeoPackage, KML or GeoJSON.")
        with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
            whole = shutil.copy(path, Path(folder, "regions.zip"))  # GDAL goes by the suffix
            return [one for member in inner for one in _features(f"/vsizip/{whole}/{member}")]
    if path.suffix == ".shp" and not path.with_suffix(".shx").exists():
        return _without_index(path)
    return list(_features(str(path.absolute())))


def _without_index(path: Path) -> list[_Feature]:
    """GDAL can rebuild a shapefile's .shx, and writes it beside the file: so in a copy."""
    import pyogrio

    with tempfile.TemporaryDirectory(prefix="deepsthf-") as folder:
        for part in filter(Path.exists, map(path.with_suffix, (".shp", ".dbf", ".prj", ".cpg"))):
            shutil.copy(part, folder)
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            return list(_features(str(Path(folder, path.name))))
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})


def of_file(path: Path) -> polygons.Named:
    """The regions of any vector file, or of a folder or a zip of them."""
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path.name} is too large for a region. Simplify its outline.")
    try:
        with silenced():
            features = _in_file(path)
    except InputError:
        raise
    except Exception as error:  # the readers have many ways to meet a damaged file
        cause = first_line(error).split("; It might help")[0]
        raise InputError(f"{path.name} cannot be read as a region ({cause}). {_FORMATS}") from error
    return _named(features, path.stem, mend=True)


def of_geojson(document: Any, name: str, crs: Any = None) -> polygons.Named:
    """The regions of a GeoJSON document. `crs` is that of the object which it came from."""
    text = json.dumps(dict(document), default=lambda item: getattr(item, "tolist", item.__str__)())
    try:
        with silenced():
            features = list(_features(text.encode()))
    except RuntimeError as error:
        raise InputError(f"The region {name} is no geometry. Give valid GeoJSON.") from error
    for feature in features if crs is not None else ():
        feature.crs = pyproj.CRS(crs)
    return _named(features, name, mend=False)


def _named(features: list[_Feature], name: str, mend: bool) -> polygons.Named:
    """Each feature is a region, named by its fields. Features with one name are one region."""
    areas = [one for one in features if shapely.get_dimensions(one.shape) == 2]
    if not areas:
        shapes = [one.shape for one in features if one.shape is not None]
        what = f"a {shapes[0].geom_type}" if shapes else "empty"
        raise InputError(f"The region {name} is {what}. Give a polygon that has an area.")
    if len(areas) < len(features):
        warn(f"{len(features) - len(areas)} features of {name} have no area, and are left out.")
    names = [
        feature.name or (f"{name} {number}" if len(areas) > 1 else name)
        for number, feature in enumerate(areas, 1)
    ]
    outlines = [
        polygons.of_geometry(feature.shape, own, feature.crs, mend)
        for feature, own in zip(areas, names, strict=True)
    ]
    parts: dict[str, list[Any]] = {}
    for own, outline in zip(_rejoined(names, areas, outlines), outlines, strict=True):
        parts.setdefault(own, []).append(outline)
    return [(own, shapely.union_all(shapes)) for own, shapes in parts.items()]


def _rejoined(names: list[str], features: list[_Feature], outlines: list[Any]) -> list[str]:
    """One name for the halves of a sea that was cut at 180 degrees, as NSIDC's Chukchi is.

    Halves meet along that meridian, share an id, and have names that start alike.
    """
    joined = list(names)
    at_seam = [n for n, outline in enumerate(outlines) if 180 in map(abs, outline.bounds[::2])]
    for first, second in combinations(at_seam, 2):
        letters = zip(names[first], names[second], strict=False)
        stem = "".join(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], letters))
        stem = stem.rstrip(" -_(,")
        meet = any(
            affinity.translate(outlines[first], turn).intersection(outlines[second]).length > 0
            for turn in (-360, 360)
        )
        is_free = len(stem) > 2 and stem not in names and not names[first][-1].isdigit()
        if meet and is_free and features[first].ids & features[second].ids:
            joined[first] = joined[second] = stem
    return joined
