import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import AIR, AIR_FLAGS, TIME, gridded, ice, write_overpass
from moto.server import ThreadedMotoServer

import deepsthf
from deepsthf.errors import collect_warnings
from deepsthf.products.store import Store
from deepsthf.simulation.orbit import Orbit

BOX = "-152,74.5,-138,77.5"
QUICK = {"bbox": BOX, "method": "cubic", "max_zenith": 6, **AIR}
FLAGS = f"--bbox={BOX}", "--method", "cubic", "--max-zenith", 6, *AIR_FLAGS
HOURS = (0, 1, 24, 25, 48, 49)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two overlapping overpasses on each of three days."""
    folder = tmp_path_factory.mktemp("days")
    return [
        write_overpass(
            folder, TIME + np.timedelta64(hours, "h"), Orbit(4, heading=200 + 3 * hours), seed=hours
        )
        for hours in HOURS
    ]


@pytest.fixture(scope="module")
def whole(client, files, tmp_path_factory):
    return deepsthf.daily(
        files[0].parent, tmp_path_factory.mktemp("cube") / "a.zarr", **QUICK
    ).compute()


def assert_same(found, expected):
    xr.testing.assert_allclose(
        found[[*expected, "time_bounds"]].compute(), expected, rtol=1e-5, atol=1e-4
    )


@pytest.mark.slow
def test_watts_are_conserved_and_overlaps_averaged(client, files, whole, tmp_path):
    singles = [
        deepsthf.daily(path, tmp_path / f"{n}.zarr", **QUICK).compute().isel(time=0)
        for n, path in enumerate(files[:2])
    ]
    scene = deepsthf.run(files[0], tmp_path / "scene.zarr", **QUICK)
    first = singles[0]
    assert float(first.total_lead_power) == pytest.approx(scene.total_lead_power, rel=1e-4)
    assert float((first.lead_heat_flux * first.seen_area).sum()) == pytest.approx(
        scene.total_lead_power, rel=1e-4
    )
    assert float((first.lead_heat_flux * first.cell_area).sum()) == pytest.approx(
        scene.total_lead_power, rel=0.01
    )
    day, both = (
        whole.isel(time=0),
        xr.concat(
            [s[["lead_heat_flux", "seen_area"]] for s in singles],
            "look",
            coords="minimal",
            compat="override",
        ),
    )
    np.testing.assert_array_equal(day.clear_looks, both.lead_heat_flux.count("look"))
    np.testing.assert_allclose(
        day.lead_heat_flux,
        both.lead_heat_flux.weighted(both.seen_area.fillna(0)).mean("look"),
        rtol=1e-4,
        atol=1e-4,
    )
    assert (day.clear_looks == 2).sum() > 2000
    assert day.overpass_count.max() == 2
    assert whole.time.dt.strftime("%m-%d").values.tolist() == ["03-31", "04-01", "04-02"]


@pytest.mark.slow
def test_three_detections_confirm_a_lead(client, tmp_path):
    for hours in range(3):
        values = ice()
        values[: 15 * hours] = np.nan  # so that leads are seen once, twice and three times
        gridded(values).assign_coords(
            time=(TIME - np.timedelta64(hours, "h")).astype("M8[ns]")
        ).to_netcdf(tmp_path / f"{hours}.nc")
    day = (
        deepsthf.daily(tmp_path, tmp_path / "a.zarr", **QUICK | {"bbox": "-170,75,-150,79"})
        .isel(time=0)
        .compute()
    )
    np.testing.assert_array_equal(day.confirmed_lead, day.detection_count == 3)
    assert np.unique(day.detection_count).tolist() == [0, 1, 2, 3]
    assert (
        day.confirmed_lead.values[(day.lead_fraction > 0.8) & (day.clear_looks == 3)].mean() > 0.95
    )
    np.testing.assert_array_equal(day.max_lead_score.isnull(), day.overpass_count == 0)


@pytest.mark.slow
def test_any_order_of_arrival_gives_the_same_cube(client, files, whole, tmp_path):
    twin = shutil.copytree(files[0].parent, tmp_path / "twin")
    for batch in (
        [files[2]],
        files[4:],
        [files[0], twin / files[0].name],
        [files[3], files[1]],
        [twin],
    ):
        cube = deepsthf.daily(batch, tmp_path / "a.zarr", **QUICK)
    assert_same(cube, whole)
    assert xr.open_zarr(tmp_path / "a.zarr", consolidated=False).sizes["time"] == 3


@pytest.mark.slow
def test_a_corrupt_overpass_is_skipped_recorded_and_made_up_later(
    client, cli, files, whole, tmp_path
):
    folder = shutil.copytree(files[0].parent, tmp_path / "in")
    (folder / files[1].name).write_bytes(files[1].read_bytes()[:9000])
    (folder / "notes.txt").write_text("not data")
    command = (
        "daily",
        folder,
        "-o",
        tmp_path / "a.zarr",
        *FLAGS,
        "--scheduler",
        client.scheduler.address,
    )
    status, text, errors = cli(*command)
    assert (status, files[1].name in errors, "2020-04-02" in text) == (3, True, True)
    assert list(json.loads(xr.open_zarr(tmp_path / "a.zarr").skipped_overpasses)) == [files[1].name]
    shutil.copy(files[1], folder)
    assert cli(*command)[0] == 0
    assert xr.open_zarr(tmp_path / "a.zarr").skipped_overpasses == "{}"
    assert_same(deepsthf.open_scene(tmp_path / "a.zarr"), whole)
    assert cli("plot", tmp_path / "a.zarr", "--time", "1 April 2020")[0] == 0
    assert (
        cli("export", tmp_path / "a.zarr", "--time", "2020-04-01", "-o", tmp_path / "a.tif")[0] == 0
    )


def test_other_settings_a_second_writer_and_a_foreign_folder_are_refused(client, files, tmp_path):
    deepsthf.daily(files[0], tmp_path / "a.zarr", **QUICK)
    with pytest.raises(
        deepsthf.OutputError, match="flux_scheme is 'qu2019' there and 'yin2021' here"
    ):
        deepsthf.daily(files, tmp_path / "a.zarr", scheme="yin2021", **QUICK)
    with (
        Store(str(tmp_path / "a.zarr")).writing(),
        pytest.raises(deepsthf.OutputError, match="being written"),
    ):
        deepsthf.daily(files, tmp_path / "a.zarr", **QUICK)
    with pytest.raises(deepsthf.OutputError, match="not a daily cube"):
        deepsthf.daily(files, tmp_path, **QUICK)


@pytest.mark.slow
def test_other_sensors_and_grids(client, tmp_path):
    deepsthf.simulate("viirs", tmp_path / "in")[1].unlink()
    day = deepsthf.daily(tmp_path / "in", tmp_path / "viirs.zarr", **QUICK).isel(time=0)
    assert (day.clear_looks.max(), day.overpass_count.max()) == (1, 1)
    xr.testing.assert_equal(day.viirs_detection_count, day.detection_count)
    assert (day.viirs_overpass_count.max(), day.modis_overpass_count.max()) == (1, 0)
    south = write_overpass(tmp_path / "south", orbit=Orbit(4, -70, -40))
    coarse = deepsthf.daily(
        south,
        tmp_path / "south.zarr",
        grid="nsidc-south",
        resolution=25_000,
        **QUICK | {"bbox": None},
    )
    scene = deepsthf.run(south, tmp_path / "scene.zarr", **QUICK | {"bbox": None})
    assert coarse.total_lead_power.values[0] == pytest.approx(scene.total_lead_power, rel=1e-4)
    assert "overpass_count" not in coarse


@pytest.mark.slow
def test_an_s3_store(client, files, whole):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "test",
        "secret": "test",
        "client_kwargs": {
            "endpoint_url": "http://{}:{}".format(*server.get_host_and_port()),
            "region_name": "us-east-1",
        },
    }
    try:
        store = Store("s3://polar/a.zarr", options)
        store.fs.call_s3("create_bucket", Bucket="polar")
        for batch in (files[2:4], files[:2]):
            cube = deepsthf.daily(batch, store.url, storage_options=options, **QUICK)
        assert_same(cube, whole.isel(time=[0, 1]))
        with store.writing(), pytest.raises(deepsthf.OutputError, match="being written"):
            deepsthf.daily(files, store.url, storage_options=options, **QUICK)
    finally:
        server.stop()


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client, files, whole, tmp_path):
    victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))

    def progress(stage, done, total):
        if done == 1:
            victim.kill()

    assert_same(deepsthf.daily(files, tmp_path / "a.zarr", progress=progress, **QUICK), whole)
    assert not victim.is_running() or victim.status() == "zombie"


@pytest.mark.slow
def test_a_killed_run_resumes_and_redoes_no_finished_day(client, cli, files, whole, tmp_path):
    out, marker = tmp_path / "a.zarr", tmp_path / "a.zarr" / "lead_heat_flux" / "0.0.0"
    command = [str(word) for word in ("daily", files[0].parent, "-o", out, *FLAGS)]
    with subprocess.Popen(
        [sys.executable, "-m", "deepsthf", *command, "--workers", "1"], stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None and not marker.exists():
            time.sleep(0.01)
        for process in (psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)):
            process.kill()
    assert run.returncode == -signal.SIGKILL
    written, days = marker.stat().st_mtime_ns, xr.open_zarr(out).sizes["time"]
    assert days < 3
    assert_same(deepsthf.open_scene(out), whole.isel(time=slice(days)))
    assert cli(*command, "--scheduler", client.scheduler.address)[0] == 0
    assert_same(deepsthf.open_scene(out), whole)
    assert marker.stat().st_mtime_ns == written


@pytest.mark.slow
def test_overpasses_are_weighted_by_their_expected_error(client, tmp_path):
    options = {
        "bbox": "-170,75,-150,79",
        "resolution": 25_000,
        "method": "pixel",
        "threshold": "20%",
    }
    for hour, (pixel, warmer) in enumerate([(1000.0, 0), (2400.0, 4)]):
        scene = gridded(ice([int(72e3 / pixel)] * 2) + warmer, pixel)
        scene.assign_coords(time=scene.time - np.timedelta64(hour, "h")).to_netcdf(
            tmp_path / f"{hour}.nc"
        )
    near, far = (
        deepsthf.daily(tmp_path / f"{n}.nc", tmp_path / f"{n}.zarr", **options, **AIR).compute()
        for n in (0, 1)
    )
    late = deepsthf.daily(tmp_path / "1.nc", tmp_path / "0.zarr", **options, **AIR)
    # A method without errors of its own borrows those of one release's network.
    scenes = (gridded(ice((9, 9)), pixel) for pixel in (1000.0, 2400.0))
    errors = [
        float(scene.thf.super_resolve(weights="second-release").lead_sharpening_error.mean())
        for scene in scenes
    ]
    weights = near.seen_area / errors[0] ** 2, far.seen_area / errors[1] ** 2
    expected = (near.lead_heat_flux * weights[0] + far.lead_heat_flux * weights[1]) / sum(weights)
    both = expected.notnull().values
    assert both.sum() >= 9
    np.testing.assert_allclose(late.lead_heat_flux.values[both], expected.values[both], rtol=1e-3)


@pytest.mark.parametrize(("limit", "words"), [(25, "north of about 84.5 N"), (60, None)])
@pytest.mark.slow
def test_daily_says_when_the_pole_goes_unseen(client, files, tmp_path, limit, words):
    with collect_warnings() as messages:
        options = {"bbox": "-180,86,180,90", "max_zenith": limit, "unet": False}
        deepsthf.daily(files[0], tmp_path / "a.zarr", **QUICK | options)
    assert "outside the cube" in messages.pop()
    assert [words in message for message in messages] == ([True] if words else [])


@pytest.mark.slow
def test_weather_may_be_a_dataset(client, files, overpass, tmp_path):
    options = {"bbox": BOX, "method": "pixel", "resolution": 25_000}
    with xr.open_dataset(overpass[1]) as opened:
        given = [overpass[1], opened, deepsthf.open_weather(overpass[1])]
        totals = [
            deepsthf.daily(
                files[0], tmp_path / f"{n}.zarr", weather=weather, **options
            ).total_lead_power.item()
            for n, weather in enumerate(given)
        ]
    assert totals == pytest.approx([totals[0]] * 3)
