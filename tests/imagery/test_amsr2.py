import h5py
import layouts
import numpy as np
import pytest
import xarray as xr

import deepsthf

LATITUDE = np.array([80.0, 79, 78, -66, -67, -68])  # from pole to pole, over the sea at 160 W
FRACTION = np.tile([0.0, 0.5, 1, 1], (6, 1))


@pytest.mark.parametrize("method", ["nasa_team", "bootstrap", "asi"])
@pytest.mark.slow
def test_each_footprint_is_retrieved_for_its_own_hemisphere(tmp_path, method):
    path = layouts.write_amsr2_l1b(tmp_path, FRACTION, LATITUDE)
    whole = deepsthf.open_scene(path).thf.concentration(method).sea_ice_area_fraction
    for side, rows, box in (
        ("north", np.s_[:3], "-170,60,-150,90"),
        ("south", np.s_[3:], "-170,-80,-150,-60"),
    ):
        part = deepsthf.open_scene(path, bbox=box).thf.concentration(method)
        assert part.hemisphere == side
        np.testing.assert_allclose(
            part.sea_ice_area_fraction[:, [0, 2]], FRACTION[rows, [0, 2]], atol=0.1
        )
        np.testing.assert_array_equal(part.sea_ice_area_fraction, whole[rows])


def test_the_command_takes_satpys_names_and_honours_the_box(cli, refused, tmp_path):
    names = {"tb18v": "btemp_18.7v", "tb23v": "btemp_23.8v", "tb36v": "btemp_36.5v"}
    names |= {"tb89h": "btemp_89.0ah", "tb89v": "btemp_89.0av"}
    kelvin = layouts.channels(np.ones((6, 4)))
    ds = xr.Dataset({new: (("j", "i"), kelvin[old]) for old, new in names.items()})
    ds.to_netcdf(tmp_path / "bare.nc")
    ds.assign_coords(lat=("j", LATITUDE), lon=("i", [-160.0, -159, -158, -157])).to_netcdf(
        tmp_path / "a.nc"
    )
    options = "--method", "asi", "--bbox=-170,60,-150,90", "-o", tmp_path / "out.nc"
    assert "no CRS" in refused("concentration", tmp_path / "bare.nc", *options)
    assert cli("concentration", tmp_path / "a.nc", *options)[0] == 0
    share = xr.load_dataset(tmp_path / "out.nc").sea_ice_area_fraction
    np.testing.assert_array_equal(share[:, 0], [1, 1, 1, np.nan, np.nan, np.nan])


def test_a_resampled_swath_is_refused_as_that(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Latitude of Observation Point for 89A"] = np.full((4, 8), 80.0)
        file["Brightness Temperature (res23,18.7GHz,V)"] = np.full((4, 4), 23000)
    with pytest.raises(deepsthf.InputError, match=r"L1R.*Download L1B"):
        deepsthf.open_scene(tmp_path / "a.h5")
