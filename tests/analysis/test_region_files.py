"""Regions in the formats that portals hand out."""

import shutil
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from helpers import polar_cube

import deepsthf
from deepsthf.analysis.read_regions import read_regions
from deepsthf.errors import collect_warnings

WEST, EAST = shapely.box(-160, 82, -150, 85), shapely.box(-150, 82, -130, 85)


def write(path, shapes, names, epsg=4326, **options):
    project = pyproj.Transformer.from_crs(4326, epsg, always_xy=True).transform
    if epsg != 4326:
        shapes = shapely.transform(shapely.segmentize(shapes, 0.1), project, interleaved=False)
    columns = [np.array(names, object)], ["Name"]
    described = {"crs": f"EPSG:{epsg}", "geometry_type": "Unknown", **options}
    described |= {"driver": "KML"} if path.suffix == ".kml" else {}
    pyogrio.raw.write(str(path), shapely.to_wkb(shapes), *columns, **described)
    return path


@pytest.mark.parametrize(
    ("name", "epsg"), [("a.gpkg", 3413), ("a.kml", 4326), ("a.shp", 6931), ("a.geojson", 3995)]
)
@pytest.mark.parametrize("zipped", [False, True])
def test_any_format_and_crs_gives_the_same_ground(tmp_path, name, epsg, zipped):
    path = write(tmp_path / name, [WEST, EAST, WEST], ["Bå", "Bå", "West"], epsg)
    if zipped:
        files, path = list(tmp_path.iterdir()), tmp_path / ("a.kmz" if "kml" in name else "a.zip")
        with zipfile.ZipFile(path, "w") as archive:
            for file in files:
                archive.write(file, f"seas/{file.name}")
                archive.writestr(f"__MACOSX/seas/._{file.name}", "")
    found = dict(read_regions(path)[0])
    assert list(found) == ["Bå", "West"]
    assert found["Bå"].symmetric_difference(WEST | EAST).area < 1e-3


def test_layers_marks_a_lost_index_and_a_crossed_outline(tmp_path):
    crossed = shapely.Polygon([(0, 85), (10, 86), (10, 85), (0, 86)])
    path = write(tmp_path / "a.gpkg", [WEST, shapely.Point(0, 88)], ["West", "camp"], layer="a")
    write(path, [crossed], ["crossed"], layer="b", append=True)
    with collect_warnings() as said:
        found = dict(read_regions(path)[0])
    assert {name: one.area for name, one in found.items()} == pytest.approx(
        {"West": 30, "crossed": 5}
    )
    assert "no area" in said[0]
    assert "mended" in said[1]
    write(tmp_path / "b.shp", [WEST], ["West"]).with_suffix(".shx").unlink()
    assert read_regions(tmp_path / "b.shp")[0][0][1].equals(WEST)
    assert not (tmp_path / "b.shx").exists()
    (tmp_path / "notes.txt").write_text("seas")
    with pytest.raises(deepsthf.InputError, match="GeoPackage"):
        read_regions(tmp_path / "notes.txt")


@pytest.mark.parametrize("pole", [90, -90])
@pytest.mark.parametrize(("west", "span"), [(-160, 60), (150, 70), (-100, 250)])
@pytest.mark.parametrize("at_pole", [-45, 0, 180])
def test_a_corner_at_the_pole_has_no_longitude(pole, west, span, at_pole):
    arc = [((east + 180) % 360 - 180, pole * 0.8) for east in range(west, west + span + 1, 10)]
    for ring in ([(at_pole, pole), *arc], [*arc[3:], (at_pole, pole - 1e-9), *arc[:3]][::-1]):
        assert read_regions(shapely.Polygon(ring))[0][0][1].area == pytest.approx(18 * span)


@pytest.mark.slow
def test_nsidc_gives_every_arctic_sea_in_one_call(data, tmp_path):
    path = shutil.make_archive(tmp_path / "nsidc", "zip", data / "regions")
    assert {"Ross", "Chukchi", "Bering"} <= set(dict(read_regions(path)[0]))
    cube = polar_cube(["2020-01-01"], [1], [10])
    with collect_warnings() as said:
        seas = cube.thf.summarize(region=next((data / "regions").glob("*NH*.shp"))).squeeze()
    assert seas.sizes["region"] == 18
    assert "Okhotsk" in said[0]
    assert np.isnan(seas.lead_power.sel(region="Okhotsk"))
    # The seas tile the ocean, and the cube is north of 80 N.
    assert seas.seen_area.sum() == pytest.approx(float(cube.seen_area.sum()), rel=0.005)
