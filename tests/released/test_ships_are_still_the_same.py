"""A ship that uses no new key looks to a release as it did, and so the two can be a pair, or share files."""

import json
import tomllib

import pytest

import shipems
from shipems_protocol.bus.pair import ships_differ
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.ship.control import Control
from shipems_protocol.ship.digest import released_digest, values_digest
from shipems_protocol.ship.ship import Generator, Ship
from tests.released import surface

SECOND = next(each for each in surface.RELEASES if each.name == "0.2.0")
TYPED = tomllib.loads((SECOND / "full" / "typed.toml").read_text(encoding="utf-8"))


def status_of(ship):
    return {"ship_digest": released_digest(ship), "values_digest": values_digest(ship)}


@pytest.mark.parametrize(
    "release", surface.RELEASES[surface.RELEASES.index(SECOND) :], ids=lambda each: each.name
)
def test_each_digest_is_what_the_release_computed(release):
    now = surface.digests(release)
    for name, before in json.loads((release / "surface" / "digests.json").read_text()).items():
        assert now[name].items() >= before.items(), name


def test_no_key_that_was_added_since_changes_the_digest_of_values():
    assert values_digest(Ship.model_validate(TYPED)) == "e500550ec8e47849"


def test_no_key_that_was_added_since_is_written_to_a_run_or_a_recording():
    written = [path for each in surface.RELEASES for path in each.glob("simulated/*/ship.toml")]
    for path in (*written, SECOND / "full" / "ship.toml"):
        before = tomllib.loads(path.read_text(encoding="utf-8"))
        assert tomllib.loads(ship_to_toml(shipems.load_ship(path))) == before, path


def reversed_keys(value):
    if isinstance(value, dict):
        return {key: reversed_keys(value[key]) for key in reversed(value)}
    return [reversed_keys(each) for each in value] if isinstance(value, list) else value


def test_the_order_of_keys_does_not_part_a_pair_but_a_value_does():
    ours, reordered, renamed = (
        status_of(Ship.model_validate(tables))
        for tables in (TYPED, reversed_keys(TYPED), TYPED | {"name": "Another"})
    )
    assert not ships_differ(ours, reordered) and ships_differ(ours, renamed)


class LaterControl(Control):
    invented_s: float = 1.0


class LaterGenerator(Generator):
    invented_mw: float = 1.0


class LaterShip(Ship):
    control: LaterControl = LaterControl()
    generators: tuple[LaterGenerator, ...] = ()


def test_a_new_key_counts_only_where_it_is_used_and_both_controllers_know_it():
    plain = {"name": "x", "generators": [{"id": "g", "max_mw": 1}], "load": TYPED["load"][2:]}
    today = status_of(Ship.model_validate(plain))
    assert status_of(LaterShip.model_validate(plain)) == today
    for use in ({"control": {"invented_s": 2}}, {"generators": [{"id": "g", "max_mw": 1, "invented_mw": 2}]}):
        later = status_of(LaterShip.model_validate(plain | use))
        assert ships_differ(later, today)
        assert not ships_differ(later, {"ship_digest": today["ship_digest"]})
