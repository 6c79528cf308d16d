"""A figure shows the data where they are, and says what it leaves out."""

import cartopy.crs as ccrs
import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import AIR, GEOD, gridded, ice, polar_cube, write_overpass
from matplotlib.figure import Figure
from scipy import ndimage

import deepsthf
from deepsthf.geo.map_axes import with_crs
from deepsthf.simulation.orbit import Orbit


def image_of(figure):
    return figure.axes[0].images[0]


def centre_of_warmth(image):
    """In the axis's own coordinates."""
    values = np.ma.filled(image.get_array(), 0)
    row, column = ndimage.center_of_mass(values > 258)
    left, right, bottom, top = image.get_extent()
    x = left + (column + 0.5) / values.shape[1] * (right - left)
    return x, top + (row + 0.5) / values.shape[0] * (bottom - top)


@pytest.fixture(scope="module")
def swath(tmp_path_factory):
    """A warm spot, off Banks Island, and where it is."""
    orbit = Orbit(6, 73.0, -125.3)
    surface = np.full(orbit.shape, 248.0)
    surface[22:27, 700:705] = 268
    folder = tmp_path_factory.mktemp("swath")
    path = write_overpass(folder, orbit=orbit, surface=surface, cloud=surface < 0)
    latitude, longitude, _ = (angle[24, 702] for angle in orbit.look())
    scene = deepsthf.open_scene(path, max_zenith=4, land_mask=False).isel(x=slice(620, 740))
    return scene.compute(), longitude, latitude


@pytest.mark.parametrize("projection", [ccrs.NorthPolarStereo(), ccrs.PlateCarree()])
@pytest.mark.parametrize("source", ["swath", "sharpened", "grid"])
def test_data_land_in_their_place_on_a_cartopy_axis(swath, source, projection):
    scene, longitude, latitude = swath
    scene = scene.chunk().thf.super_resolve("cubic") if source == "sharpened" else scene
    scene = scene.thf.to_grid(resolution=500) if source == "grid" else scene
    ax = Figure().add_subplot(projection=projection)
    assert scene.thf.plot("surface_temperature", ax=ax) is ax.figure
    found = ccrs.PlateCarree().transform_point(*centre_of_warmth(ax.images[0]), projection)
    assert pyproj.Geod(ellps="WGS84").inv(*found, longitude, latitude)[2] < 500


def test_a_swath_is_a_map_with_coast_graticule_and_a_true_scale(swath):
    figure = swath[0].thf.plot()
    ax = figure.axes[0]
    assert "73°N" in [label.get_text() for label in ax.get_yticklabels()]
    assert any(label.get_text().endswith("°W") for label in ax.get_xticklabels())
    assert len(ax.collections) == 2  # the land, and its coast
    (bar,) = ax.artists
    kilometres = float(bar.txt_label.get_text().removesuffix(" km"))
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(1e3 * kilometres, rel=0.01)
    assert "SIMULATED · Terra · 2020-03-31 21:40" in figure.get_suptitle()


def test_a_box_zooms_in(swath):
    scene, longitude, latitude = swath
    box = longitude - 0.3, latitude - 0.1, longitude + 0.3, latitude + 0.1
    assert np.ptp(scene.thf.plot(bbox=box).axes[0].get_ylim()) == pytest.approx(22_300, rel=0.02)
    with pytest.raises(deepsthf.InputError, match="holds none of the data"):
        scene.thf.plot(bbox="10,70,20,75")


def test_limits_arrows_and_differences():
    flux = gridded(ice()).thf.detect_leads().thf.bulk_flux(**AIR)
    image = image_of(flux.thf.plot(vmin=10, vmax=50, cmap="gray"))
    assert (image.get_clim(), image.cmap.name, image.colorbar.extend) == ((10, 50), "gray", "both")
    assert image_of(flux.thf.plot(vmax=1e4)).colorbar.extend == "neither"
    windier = flux.thf.bulk_flux(wind_speed=9)
    for difference in (
        flux.lead_heat_flux - windier.lead_heat_flux,
        flux.surface_temperature - 247,
    ):
        image = image_of(difference.thf.plot())
        assert (image.norm(0), image.cmap.name) == (0.5, "RdBu_r")


def test_a_lead_of_one_pixel_shows_in_a_small_picture():
    scene = gridded(np.zeros((600, 6000), np.float32), 100.0)
    probability = scene.surface_temperature.rename("lead_probability").drop_attrs(deep=False)
    probability[:, 1001] = probability[:, 4000:4100] = 1
    image = image_of(probability.thf.plot(north_up=False))
    row = image.get_array()[10]
    assert row.size < 1500
    assert image.norm(row[: row.size // 2].max()) > 0.33
    assert row.mean() == pytest.approx(101 / 6000, rel=0.01)  # and it is not made wider than it is


def test_a_cube_zooms_to_its_data_and_titles_name_the_period():
    cube = polar_cube(["2020-02-29", "2020-03-01", "2020-03-31"], [1, 1, 1], [10, 20, 30])
    cube = cube.where((abs(cube.x) < 2e5) & (abs(cube.y) < 1e5))
    figure = cube.thf.plot("lead_heat_flux", time="2020-03-01")
    assert (figure.axes[0].get_xlim(), image_of(figure).get_array().max()) == ((-2.5e5, 2.5e5), 20)
    assert "2020-03-01" in figure.get_suptitle()
    months = cube.thf.composite(by="month")
    assert months.thf.plot().get_suptitle().startswith("March 2020\n")
    assert "February 2020 (2020-02-29)" in months.thf.plot(time="2020-02").get_suptitle()
    heading = cube.thf.summarize(region={"$x$": "0,88,90,90"}).thf.plot().axes[0].get_title()
    assert heading == r"\$x\$ · 2020-02-29 to 2020-03-31"


def test_a_cubes_series_is_of_the_cells_that_are_drawn():
    cube = polar_cube(["2020-03-01", "2020-03-03"], [1, 0.5], [10, 10])
    cube = cube.assign(total_lead_power=("time", [1.0, 1.0]), total_seen_area=("time", [1.0, 1.0]))
    crop = cube.sel(x=slice(0, 1e5), y=slice(1e5, 0))
    for figure, area in ((crop.thf.plot(), 1e10), (cube.thf.plot(bbox="0,89,90,90"), 9.798e9)):
        (ax,) = [ax for ax in figure.axes if "Heat loss" in ax.get_ylabel()]
        np.testing.assert_allclose(ax.lines[0].get_ydata() * 1e9 / area, [10, np.nan, 5], rtol=0.01)


def test_a_strided_swath_a_flag_and_a_bare_array_are_drawn(swath):
    fine = swath[0].thf.super_resolve("cubic")
    expected = centre_of_warmth(image_of(fine.thf.plot("surface_temperature")))
    strided = fine.isel(y=slice(None, None, 3)).thf.plot(
        "surface_temperature", ax=Figure((2, 2)).add_subplot()
    )
    assert centre_of_warmth(image_of(strided)) == pytest.approx(expected, abs=1500)
    flags = image_of(fine.thf.plot("quality_flag")).get_array().compressed()
    assert set(flags) == set(np.unique(fine.quality_flag))
    bare = xr.DataArray(ice(), dims=("y", "x")).thf.plot()
    assert bare.axes[0].get_xlabel() == "x (pixels)"


def warm_spot(epsg, longitude, latitude):
    """A raster around a place, with a warm spot 60 km due north of that."""
    project = pyproj.Proj(epsg)
    x, y = project(longitude, latitude)
    scene = gridded(np.full((60, 60), 248.0, np.float32), 4000.0, (x - 120e3, y + 120e3))
    spot_x, spot_y = project(*GEOD.fwd(longitude, latitude, 0, 60e3)[:2])
    spot = np.hypot(scene.y - spot_y, scene.x - spot_x) < 12e3
    scene["surface_temperature"] = scene.surface_temperature + 20 * spot
    return with_crs(scene.drop_vars("spatial_ref"), pyproj.CRS(epsg))


def edge_labels(ax):
    """The last letters of the labels below, and of those on the left."""
    edges = ax.get_xticklabels(), ax.get_yticklabels()
    return [{label.get_text()[-1] for label in edge} for edge in edges]


@pytest.mark.parametrize(
    ("place", "below", "beside"),
    [
        ((3413, -145, 76), "W", "N"),
        ((6931, 180, 74), "E°W", "N"),
        ((6931, 0, 80), "EW", "N"),
        ((3031, 180, -76), "E°W", "S"),
        ((6932, -45, -72), "W", "S"),
    ],
)
def test_north_is_up_with_latitudes_left_and_longitudes_below(place, below, beside):
    figure = warm_spot(*place).thf.plot()
    ax = figure.axes[0]
    middle = np.mean(ax.get_xlim()), np.mean(ax.get_ylim())
    offset = np.subtract(centre_of_warmth(image_of(figure)), middle)
    np.testing.assert_allclose(offset, [0, 60e3], atol=3e3)
    assert edge_labels(ax) == [set(below), set(beside)]


def test_a_box_is_the_same_map_for_a_swath_and_for_grids(swath):
    scene, longitude, latitude = swath
    box = longitude - 3, latitude - 0.5, longitude + 1, latitude + 1
    grids = [scene.thf.to_grid(grid=name) for name in ("ease2-north", "nsidc-north")]
    figures = [one.thf.plot("surface_temperature", bbox=box) for one in (scene, *grids)]
    for figure in figures[1:]:
        assert figure.axes[0].axis() == figures[0].axes[0].axis()
        assert centre_of_warmth(image_of(figure)) == pytest.approx(
            centre_of_warmth(image_of(figures[0])), abs=700
        )


def test_a_regional_cube_has_one_frame_whatever_was_seen():
    cube = polar_cube(["2020-03-01", "2020-03-02"], [1, 1], [10, 20])
    cube = cube.sel(x=slice(2e5, 9e5), y=slice(5e5, 0))
    cube = cube.where((cube.x > 6e5) == (cube.time == cube.time[0]))
    first, second = (cube.thf.plot("lead_heat_flux", time=day) for day in cube.time.values)
    assert first.axes[0].axis() == second.axes[0].axis()
    assert edge_labels(first.axes[0]) == [{"E"}, {"N"}]


def test_where_north_is_not_up_the_edges_have_only_longitudes():
    at_the_pole = warm_spot(3413, 30, 89.7).thf.plot().axes[0]
    scene = warm_spot(3413, -145, 76)
    as_it_lies = scene.thf.plot(north_up=False).axes[0]
    for ax in (at_the_pole, as_it_lies):
        assert set.union(*edge_labels(ax)) <= set("E°W")
        assert any(text.get_text().endswith("°N") for text in ax.texts)
    assert as_it_lies.get_xlim() == pytest.approx(scene.x.values[[0, -1]] + [-2000, 2000])
    # North is towards the pole, which is at the grid's origin.
    towards_pole = -np.array([scene.x.mean(), scene.y.mean()])
    arrow = np.array(as_it_lies.texts[-1].xyann)
    assert arrow / np.hypot(*arrow) == pytest.approx(towards_pole / np.hypot(*towards_pole), 0.01)


def test_a_title_of_ones_own_does_not_hide_that_data_are_simulated(swath, cli, tmp_path):
    figure = swath[0].thf.plot(title="Banks Island")
    assert figure.get_suptitle() == "Banks Island"
    assert figure.get_supxlabel().startswith("SIMULATED · grey: not seen")
    summary = polar_cube(["2020-03-01"], [1], [10]).thf.summarize()
    assert summary.thf.plot(title="Heat").get_suptitle() == "Heat"
    deepsthf.export(summary, tmp_path / "a.nc")
    assert cli("plot", tmp_path / "a.nc", "--title", r"Faulty $\maths$")[0] == 0
