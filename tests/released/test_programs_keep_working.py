"""A program written against a release keeps working: each name that it had is still there."""

import json

import pytest

from tests.released import surface

pytestmark = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda folder: folder.name)


def promised(release, name):
    return json.loads((release / "surface" / f"{name}.json").read_text())


def test_every_command_line_is_still_accepted(release):
    before, now = promised(release, "commands"), surface.parameters()
    assert sorted(before.keys() - now.keys()) == []
    commands = {name.split()[0] for name in before}
    for name, today in now.items():
        if (was := before.get(name)) is None:
            assert not (today["required"] and name.split()[0] in commands), f"{name} is new, and required"
            continue
        assert today["required"] <= was["required"] and today["repeats"] >= was["repeats"], name
        assert today["takes_value"] == was["takes_value"], name
        assert was["default"] in (None, today["default"]), name
        assert not today["choices"] or (was["choices"] and set(today["choices"]) >= set(was["choices"])), name


def test_every_python_call_is_still_accepted(release):
    before, now = promised(release, "python"), surface.python_names()
    assert sorted(before.keys() - now.keys()) == []
    for name, was in before.items():
        by_place = [argument for argument in was if not argument.startswith("*")]
        assert now[name][: len(by_place)] == by_place and set(was) <= set(now[name]), name
        assert all("=" in argument for argument in now[name] if argument not in was), name


def test_a_client_with_released_keys_gets_every_bus_field_metric_and_console_route(release, tmp_path):
    before, now = promised(release, "live"), surface.live_fields(release, tmp_path)
    # Which loads are armed or about to be shed is a decision, and no part of the format.
    decided = ("bus command/on_trip/", "bus status/upcoming/")
    changed = {
        name: (kind, now.get(name))
        for name, kind in before.items()
        if not name.startswith(decided)
        and (name not in now or (kind != now[name] and "null" not in (kind, now[name])))
    }
    assert changed == {}
