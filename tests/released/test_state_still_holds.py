"""After an upgrade, a controller carries on from the state that a release saved."""

import json
import shutil

import numpy as np
import pytest

import shipems
from shipems_controller.controller import Controller
from shipems_controller.service.keeping.state_file import read_state
from tests.controller.service.test_partner import OFF_S
from tests.controller.service.test_state import sail
from tests.released import surface
from tests.released.voyages import VOYAGES

pytestmark = pytest.mark.parametrize(
    "release", [each for each in surface.RELEASES if (each / "state").exists()], ids=lambda each: each.name
)


def upgraded(release, name, tmp_path):
    """The plant as the release left it. Its state is copied, since an old file is set aside."""
    plant, _ = VOYAGES[name].play(release, tmp_path / "unused")
    return plant, shutil.copytree(release / "state" / name, tmp_path / name, copy_function=shutil.copyfile)


def test_an_off_time_ends_when_it_would_have(release, tmp_path):
    plant, folder = upgraded(release, "off_time", tmp_path)
    _, commands = sail(plant, folder, 31.0)
    assert next(command.time_s for command in commands if command.loads["pump"]) == 2.0 + OFF_S


def test_a_learned_limit_a_bad_meter_and_running_hours_are_known_from_the_first_step(release, tmp_path):
    plant, folder = upgraded(release, "equipment", tmp_path)
    before = json.loads((folder / "generators.json").read_text())
    controller, (command,) = sail(plant, folder, plant.time_s + 0.5, policy="lookahead")
    now = controller.status()["generators"]
    assert now["centre"]["limit"] == "learned" and command.generators["centre"] < 1.1
    assert [name for name in now if now[name]["meter_fault"]] == ["port"]
    for name in ("port", "centre", "starboard"):
        assert 3600 * before[name]["running_h"] > 10 and command.run[name]
        assert 3600 * (now[name]["running_h"] - before[name]["running_h"]) == pytest.approx(0.5, abs=0.6)


def test_every_stored_key_is_still_read(release):
    controller = Controller(shipems.load_ship(release / "full" / "typed.toml"))
    for name in ("memory.state", "forecast.state"):
        stored = read_state(release / "state" / "equipment" / name).memory
        assert controller.restore(stored) == []
        kept = controller.save().values
        for key in stored.values.keys() & kept.keys():
            was = stored.values[key]
            now = {field: kept[key][field] for field in was} if isinstance(was, dict) else kept[key]
            np.testing.assert_equal(now, was, err_msg=key)
