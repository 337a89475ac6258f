"""What a user's class is shown, how it is found, and what its author is told when it is wrong."""

import copy
import dataclasses
import pickle
import sys

import pytest
from structlog.testing import capture_logs

import shipems
from shipems_controller.controller import Controller
from tests.controller.rig import mission_of
from tests.plant_sim.rig import battery, generator, load, ship_of

SHIP = ship_of(
    [generator(ramp_mw_s=2.0, initial_mw=3.0)],
    [load("a", 4.0, {"calm": 0.5, "storm": 2.0}, vital=["storm"]), load("c", 2.0, steps=1)],
    [battery()],
    control={"modes": ["calm", "storm"]},
)
MISSION = mission_of([0, 2, 1], [2, 2, 1])
GOOD = """
import shipems
class Mine:
    def __init__(self, ship): ...
    def decide(self, state):
        return shipems.Setpoints(generators={"g": 3.0})
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_the_state_says_what_the_controller_believes_and_cannot_be_changed():
    seen = []

    class Watching:
        def __init__(self, ship):
            ship.loads[0].weight.clear()

        def decide(self, state):
            seen.append(state)
            return shipems.Setpoints()

    controller = shipems.Controller(SHIP, Watching)
    controller.forecast(9.0, 1.0, {"a": [1.0, 2.0, 3.0]})
    controller.step(
        10.0,
        generators={"g": {"mw": 3.0, "online": True}},
        storage={"b": {"mw": 0.0, "soc": 0.1, "online": True}},
        loads={"a": {"mw": 2.0}, "c": {"mw": 1.0}},
        mode="storm",
    )
    (state,) = seen
    assert (state.time_s, state.mode, state.fixed_mw) == (10.0, "storm", 0.0)
    assert dataclasses.astuple(state.generators["g"]) == (3.0, True, 2.0, 4.0, 0.0, 0.0)
    assert dataclasses.astuple(state.storage["b"]) == (0.0, True, -4.0, 0.0, 0.1)
    assert dataclasses.astuple(state.loads["a"]) == (2.0, 1.0, 1.0, 2.0, True, "main", False)
    ahead = state.forecast
    assert (ahead.time_s, list(ahead.loads), ahead.loads["a"].tolist()) == (10.0, ["a"], [2.0, 3.0])
    assert pickle.loads(pickle.dumps(copy.deepcopy(state))).loads == state.loads
    for change in (
        lambda: setattr(state, "mode", "calm"),
        lambda: setattr(state.loads["a"], "ceiling", 0),
        lambda: state.loads.pop("a"),
        lambda: ahead.loads["a"].fill(0),
    ):
        with pytest.raises((AttributeError, TypeError, ValueError)):
            change()


def test_a_file_may_have_any_name_and_import_its_neighbours(tmp_path):
    (folder := tmp_path / "my lab: 2").mkdir()
    (folder / "neighbour_of_mine.py").write_text(GOOD)
    (folder / "random.py").write_bytes(
        b"\xef\xbb\xbfimport random\r\nfrom neighbour_of_mine import Mine\r\nrandom.seed"
    )
    for policy, name in ((f"{folder}/random.py:Mine", "random.py:Mine"), ("neighbour_of_mine:Mine",) * 2):
        summary = shipems.simulate(SHIP, MISSION, policy=policy).summary()
        assert (summary["policy"], summary["corrected_steps"], summary["fallback_steps"]) == (name, 0, 0)


@pytest.mark.parametrize(
    ("policy", "source", "cause"),
    [
        ("yours.py:Mine", GOOD, "no such file"),
        ("mine.py", GOOD, "names no class"),
        ("./mine:Mine", GOOD, "names no .py file"),
        ("lookahed", GOOD, 'did you mean "lookahead"'),
        ("no_such_module:Mine", GOOD, "No module named"),
        ("mine.py:Min", GOOD, 'did you mean "Mine"'),
        ("mine.py:shipems", GOOD, "has no class"),
        ("mine.py:Mine", GOOD + "  oops(", r'mine\.py", line 7'),
        ("mine.py:Mine", GOOD + "raise SystemExit(0)", "could not be imported"),
        ("mine.py:Mine", GOOD.replace("self, ship", "self"), r"needs __init__\(self, ship\)"),
        ("mine.py:Mine", GOOD.replace("self, state", "state"), r"needs decide\(self, state\)"),
        ("mine.py:Mine", GOOD.replace("def decide", "def step"), "needs a plain method decide"),
        ("mine.py:Mine", GOOD.replace("def decide", "async def decide"), "needs a plain method decide"),
        ("mine.py:Mine", GOOD.replace("...", "ship.hull"), r'last\):\n  File "\S+mine\.py", line 4'),
        (object(), GOOD, "a name or a class"),
    ],
)
def test_a_wrong_policy_is_refused_before_the_run_with_its_cause(tmp_path, policy, source, cause):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(shipems.InputError, match=cause):
        shipems.simulate(SHIP, MISSION, policy=policy, progress=pytest.fail)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("{}[state.time_s]", "raised KeyError at mine.py, line 6"),
        ("raise SystemExit", "raised SystemExit"),
        ("return {'g': 3.0}", "must return shipems.Setpoints, not dict"),
        ("return shipems.Setpoints([3.0])", "Setpoints.generators must be a dict"),
    ],
)
def test_rules_answer_for_a_policy_that_fails_and_its_author_is_told_once(tmp_path, body, cause):
    (tmp_path / "mine.py").write_text(GOOD.rpartition("return")[0] + body)
    with capture_logs() as logs:
        run = shipems.simulate(SHIP, MISSION, policy="mine.py:Mine")
    assert (run.generator_mw == shipems.simulate(SHIP, MISSION, policy="rules").generator_mw).all()
    assert run.notes["fallback_steps"] == run.steps and cause in run.notes["first_fallback"]
    (line,) = logs
    assert "shipems_controller" not in line["exception"]


def test_a_name_that_did_not_come_from_a_command_line_or_the_api_imports_nothing(tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    with pytest.raises(shipems.InputError, match="unknown"):
        Controller(SHIP, "mine.py:Mine")
    assert not (tmp_path / "ran").exists()
