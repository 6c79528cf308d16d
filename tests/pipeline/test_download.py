"""Stand-ins replace the two libraries' entry points, and must accept the real ones' signatures."""

import http.server
import inspect
import shutil
import threading
from types import SimpleNamespace
from unittest.mock import create_autospec

import cdsapi
import earthaccess
import numpy as np
import pytest
import requests
import xarray as xr
from earthaccess.exceptions import DownloadFailure, LoginStrategyUnavailable
from earthaccess.results import DataGranule

import deepsthf
from deepsthf.pipeline.cube.catalogue import best_of_each_kind, catalogue
from deepsthf.pipeline.download import earthdata, era5

REQUEST = "download", "--bbox", "170,70,-140,80", "--start", "31 March 2020"


@pytest.fixture
def services(monkeypatch, overpass):
    files = {path.name: path for path in overpass[0].parent.glob("*.hdf")}

    def search(count=-1, **query):
        assert set(query) <= set(dir(earthaccess.granule_query()))
        links = [
            {"Type": "GET DATA", "URL": f"https://example.invalid/{name}"}
            for name in files
            if name.startswith(query["short_name"] + ".")
        ]
        return [DataGranule({"umm": {"RelatedUrls": [link]}, "meta": {}}) for link in links]

    def fetch(granules, local_path, **_):
        return [
            shutil.copy(files[granule.data_links()[0].rsplit("/")[-1]], local_path)
            for granule in granules
        ]

    def retrieve(*arguments):
        inspect.signature(cdsapi.api.Client.retrieve).bind(None, *arguments)
        fakes.requests.append(arguments[1])
        month = "-".join(arguments[1][part][0] for part in ("year", "month"))
        days = [f"{month}-{day}" for day in arguments[1]["day"]]
        steps = [np.arange(fakes.hours.get(day, 24)).astype("m8[h]") for day in days]
        hours = np.concatenate(
            [np.datetime64(d, "ns") + h for d, h in zip(days, steps, strict=True)]
        )
        if not hours.size:
            raise RuntimeError(
                "400 Client Error\nNone of the data you have requested is available yet"
            )
        with xr.open_dataset(overpass[1]) as weather:
            first = weather.isel(valid_time=0, drop=True)
            first.expand_dims(valid_time=hours).to_netcdf(arguments[2])

    fakes = SimpleNamespace(requests=[], hours={}, files=files)
    for name, effect in {
        "login": lambda strategy: SimpleNamespace(authenticated=True),
        "search_data": search,
        "download": fetch,
    }.items():
        setattr(fakes, name, create_autospec(getattr(earthaccess, name), side_effect=effect))
        monkeypatch.setattr(earthaccess, name, getattr(fakes, name))
    monkeypatch.setattr(cdsapi, "Client", lambda **_: SimpleNamespace(retrieve=retrieve))
    return fakes


def test_it_fetches_once_and_the_files_run(cli, services, tmp_path):
    assert "Fetched 4 files" in cli(*REQUEST, "-o", tmp_path)[1]
    assert services.search_data.call_args.kwargs == {
        "short_name": "MOD35_L2",
        "bounding_box": (170, 70, -140, 80),
        "temporal": ("2020-03-31T00:00:00", "2020-03-31T23:59:59"),
    }
    assert [request["day"] for request in services.requests] == [["31"], ["01"]]
    assert services.requests[0]["area"] == [81, -180, 69, 180]
    assert "Fetched 0 files" in cli(*REQUEST, "-o", tmp_path)[1]
    assert (
        cli(
            "run",
            tmp_path / "imagery",
            "--weather",
            tmp_path / "weather",
            "--method",
            "pixel",
            "-o",
            tmp_path / "a.zarr",
        )[0]
        == 0
    )


@pytest.mark.parametrize(
    ("content", "failure", "message"),
    [(b"half", OSError("reset"), "failed (reset)"), (b"<!DOCTYPE html>", None, "login page")],
)
def test_no_half_file_is_left(refused, services, tmp_path, content, failure, message):
    def fetch(granules, local_path, **_):
        (local_path / granules[0].data_links()[0].rsplit("/")[-1]).write_bytes(content)
        if failure:
            raise failure

    services.download.side_effect = fetch
    assert message in refused(*REQUEST, "--product", "terra", "-o", tmp_path)
    assert not list((tmp_path / "imagery").iterdir())


def test_missing_earthdata_credentials_are_explained(refused, services, tmp_path):
    services.login.side_effect = LoginStrategyUnavailable("no .netrc")
    assert "EARTHDATA_USERNAME" in refused(*REQUEST, "-o", tmp_path)


def test_missing_cds_credentials_are_explained(refused, monkeypatch, tmp_path):
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "absent"))
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    assert "~/.cdsapirc" in refused(*REQUEST, "--product", "era5", "-o", tmp_path)


def test_a_part_of_a_day_is_fetched_again(cli, services, tmp_path):
    command = *REQUEST, "--product", "era5", "-o", tmp_path
    services.hours["2020-04-01"] = 7
    assert "only part of its day" in cli(*command)[2]
    services.hours.clear()
    assert "Fetched 1 files" in cli(*command)[1]
    assert deepsthf.open_weather(tmp_path / "weather").sizes["time"] == 48


def test_an_unpublished_day_and_an_empty_search_are_reported_and_stop_nothing(
    cli, services, tmp_path
):
    services.hours["2020-04-01"] = 0
    status, said, warned = cli(*REQUEST, "-o", tmp_path)
    assert status == 0
    assert "Fetched 3 files" in said
    assert "era5_2020-04-01_81_-180_69_180.nc is not published yet" in warned
    assert "Earthdata has no MOD03" in warned


def test_the_standard_file_is_preferred_to_near_real_time(cli, services, tmp_path):
    standard = sorted(services.files)
    for name in standard:
        quick = ".".join([*name.split(".")[:4], "NRT.hdf"])
        services.files[quick] = services.files[name]
    cli(*REQUEST, "--product", "terra", "-o", tmp_path)
    folder = tmp_path / "imagery"
    assert sorted(path.name for path in folder.iterdir()) == standard
    for name, path in services.files.items():
        shutil.copy(path, folder / name)
    found = catalogue(folder)
    image = found.days["2020-03-31"][0].source
    companions = best_of_each_kind(found.companions_of(image))
    assert [source.path.name for source in (image, *companions)] == standard
    assert deepsthf.open_scene(image.path).source == ", ".join(standard)


def test_an_earlier_download_without_radiation_is_fetched_again(cli, services, tmp_path):
    request = *REQUEST, "--product", "era5", "-o", tmp_path
    cli(*request)
    assert "surface_thermal_radiation_downwards" in services.requests[0]["variable"]
    path = min((tmp_path / "weather").iterdir())
    xr.load_dataset(path).drop_vars(["strd", "ssrd"]).to_netcdf(path)
    assert "radiation" in cli(*request)[2]
    assert "downward_longwave" in deepsthf.open_weather(path)


@pytest.mark.slow
def test_era5_comes_by_the_month_and_only_the_days_that_are_missing(cli, services, tmp_path):
    command = "download", "--bbox", "170,70,-140,80", "--product", "era5", "-o", tmp_path
    cli(*command, "--start", "2020-03-28", "--end", "2020-04-01")
    cli(*command, "--start", "2020-03-29", "--end", "2020-04-03")
    days = [request["day"] for request in services.requests]
    assert days == [["28", "29", "30", "31"], ["01", "02"], ["03", "04"]]
    assert deepsthf.open_weather(tmp_path / "weather").sizes["time"] == 8 * 24


def many(services, count):
    """So many MOD35 files, and nothing else. Returns their names."""
    mask = next(path for name, path in services.files.items() if "MOD35" in name)
    services.files.clear()
    services.files |= {mask.name.replace(".2140.", f".10{n:02d}."): mask for n in range(count)}
    return list(services.files)


@pytest.mark.slow
def test_a_dead_link_and_a_stalled_one_are_skipped_and_the_rest_come_together(
    cli, services, monkeypatch, tmp_path
):
    names = many(services, 6)
    together, released = threading.Barrier(4, timeout=20), threading.Event()

    def unreliable(granules, local_path, **_):
        number = names.index(granules[0].data_links()[0].rsplit("/")[-1])
        if number < 4:
            together.wait()
        if number == 1:
            raise DownloadFailure(f"Download failed for {names[1]}. Status code: 404")
        if number == 5:
            return released.wait(20)
        return shutil.copy(services.files[names[number]], local_path / names[number])

    services.download.side_effect = unreliable
    monkeypatch.setattr(earthdata, "STALLED", 1)
    status, said, warned = cli(*REQUEST, "-o", tmp_path)
    released.set()
    warned = " ".join(warned.split())
    assert (status, "Fetched 6 files" in said) == (3, True), warned
    assert f"Skipped {names[1]}" in warned
    assert "404" in warned
    assert "nothing came for" in warned
    kept = sorted(path.name for path in (tmp_path / "imagery").iterdir())
    assert kept == [names[0], *names[2:5]]


def test_an_archive_that_is_down_is_given_up_on_and_era5_still_comes(cli, services, tmp_path):
    many(services, 40)
    services.download.side_effect = DownloadFailure("Download failed. Status code: 503")
    status, said, warned = cli(*REQUEST, "-o", tmp_path)
    assert (status, "Fetched 2 files" in said) == (3, True)
    assert "was given up on" in " ".join(warned.split())
    assert services.download.call_count < 13


@pytest.mark.parametrize("step", ["login", "search_data"])
def test_an_outage_is_not_blamed_on_credentials(refused, services, monkeypatch, tmp_path, step):
    monkeypatch.setattr(earthdata, "PAUSE", 0)
    getattr(services, step).side_effect = requests.ConnectionError("no route")
    line = refused(*REQUEST, "--product", "noaa21", "-o", tmp_path)
    assert "VJ202IMG, VJ203IMG, VJ230" in line
    assert "(no route). The service is down" in line


def test_the_real_cds_client_gives_up_on_a_stand_in_that_is_down(cli, monkeypatch, tmp_path):
    asked = []

    class Down(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(503)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Down) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("CDSAPI_URL", f"http://127.0.0.1:{server.server_port}/api")
        for name, value in {"CDSAPI_KEY": "key", "no_proxy": "127.0.0.1"}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setitem(era5.PATIENCE, "sleep_max", 0)
        status, _, said = cli(*REQUEST, "--end", "2020-06-01", "--product", "era5", "-o", tmp_path)
        server.shutdown()
    assert status == 1
    assert "(HTTP status 503). The service is down" in said
    assert len(asked) <= 8
