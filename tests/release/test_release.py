"""A program written against a release keeps working, and can get that release's numbers."""

import json

import pytest
from release import record

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(record.HERE.glob("*.json"))}
INTERFACES = {release: recorded["interface"] for release, recorded in RELEASES.items()}
# That release took a box's background from the box alone, which put these leads about 0.3 % off.
# tests/imagery/test_surroundings.py holds a box to the numbers of the whole scene.
IN_A_BOX = ("run", "daily", "summarize", "composite")
POSITIONAL = ("POSITIONAL_OR_KEYWORD", "POSITIONAL_ONLY")


@pytest.fixture(scope="module")
def now():
    return record.interface()


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    """Today's numbers, when asked for each release's lead rule and weights."""
    folder = tmp_path_factory.mktemp
    return {
        "524257b": record.numbers(folder("first"), "first-release", threshold="scene"),
        "049207e": record.todays_numbers(folder("second"), "second-release"),
    }


def each(part):
    return [(release, name) for release in RELEASES for name in INTERFACES[release][part]]


@pytest.mark.parametrize("release", RELEASES)
def test_names_exceptions_and_flag_values_remain(now, release):
    then = INTERFACES[release]
    assert set(then["names"]) <= set(now["names"])
    assert then["flags"].items() <= now["flags"].items()
    for part in ("bases", "results"):
        for name, members in then[part].items():
            assert set(members) <= set(now[part][name]), name


@pytest.mark.parametrize(("release", "name"), each("functions"))
def test_arguments_keep_their_names_places_and_defaults(now, release, name):
    then, present = INTERFACES[release]["functions"][name], now["functions"][name]
    assert [argument for argument in then if argument not in present] == []
    assert [a for a in present if a["kind"] in POSITIONAL] == [
        a for a in then if a["kind"] in POSITIONAL
    ]
    assert all(argument["default"] != "required" for argument in present if argument not in then)


@pytest.mark.parametrize(("release", "name"), each("commands"))
def test_commands_keep_their_flags_and_defaults(now, release, name):
    then, present = INTERFACES[release]["commands"][name], now["commands"][name]
    assert {flag: present.get(flag) for flag in then} == then
    assert not any(present[flag]["required"] for flag in present.keys() - then.keys())


@pytest.mark.parametrize(
    ("release", "case"), [(r, case) for r in RELEASES for case in RELEASES[r]["numbers"]]
)
@pytest.mark.slow
def test_numbers_remain(numbers, release, case):
    then = RELEASES[release]["numbers"][case]
    for name, value in then.items():
        # One subpixel that rounds the other way on another processor can change a width class.
        tolerance = 1e-4 if name.startswith(("total", "temperature")) else 1e-2
        tolerance = 2e-3 if name == "total length" else tolerance
        # Ice now gives way to water over 2 K, where the latent flux used to drop at once.
        tolerance = 1e-2 if (release, case) == ("524257b", "ice or water") else tolerance
        if release == "049207e" and case in IN_A_BOX and "lead" in name:
            tolerance = 1e-2
        assert numbers[release][case][name] == pytest.approx(value, rel=tolerance), name
