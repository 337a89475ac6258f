"""A user's answer is sent as it is when it is sound, and otherwise moved no further than it must be."""

import math
import random
from decimal import Decimal

import numpy as np
import pytest

import shipems
from shipems import Setpoints
from shipems.examples import example_events, example_mission, example_ship, working_day
from shipems_controller.policies.catalogue import choose
from shipems_protocol.ship.mission import Mission
from tests.controller.rig import Bench, assert_limits_kept, assert_lines_kept, checked_run
from tests.controller.test_random_ships import random_case
from tests.plant_sim.rig import battery, generator, line, load, ship_of

SHIP = ship_of(
    [generator("g", 8.0, ramp_mw_s=4.0, initial_mw=5.0), generator("h", 2.0, initial_mw=1.0)],
    [load("pump", 2.0, 0.1, vital=True, steps=1), load("drive", 4.0, 2.0), load("hotel", 2.0, 0.5, steps=2)],
    [battery("b", 1.0)],
    control={"generator_load_limit": 1.0},
)
SOUND = {"g": 6.5, "h": 1.0, "b": 0.5, "pump": 1, "drive": 1, "hotel": 1}


def answering(ship, *answers):
    """A bench whose policy gives these in turn. An id that the ship lacks goes among the generators."""
    storage, loads = ({device.id for device in group} for group in (ship.storage, ship.loads))

    class Scripted:
        def __init__(self, ship):
            self._answers = iter(answers)

        def decide(self, state):
            items = next(self._answers).items()
            groups = (lambda name: name not in storage | loads, storage.__contains__, loads.__contains__)
            return Setpoints(*({name: value for name, value in items if fits(name)} for fits in groups))

    return Bench(ship, choose(Scripted))


def sent(command):
    assert command.basis == "optimal"
    return command.generators | command.storage | command.loads


def broken(bench):
    limits = bench.controller.status()["corrections"]["corrected_limits"]
    return {limit: count["first_id"] for limit, count in limits.items()}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"g": 3.1234567, "h": 0.0, "b": -0.1234567, "drive": 0.0, "hotel": 0.5},
        {"g": np.float32(6.5), "b": np.array(0.5), "h": Decimal(1), "pump": True, "hotel": np.int64(1)},
    ],
)
def test_a_sound_answer_is_sent_exactly_however_poor(changes):
    bench = answering(SHIP, SOUND | changes)
    assert sent(bench.step()) == SOUND | changes
    assert bench.controller.status()["corrections"] == {"corrected_steps": 0, "corrected_limits": {}}


@pytest.mark.parametrize(
    ("changes", "reports", "result", "limits"),
    [
        ({"ghost": 1.0}, {}, {}, {"unknown id": "ghost"}),
        ({"h": math.nan, "hotel": "0", "drive": np.zeros(2)}, {}, {}, {"not a number": "h"}),
        ({"g": 7.5, "h": 0.0}, {}, {"g": 7.0, "h": 0.5}, {"ramp": "g"}),
        ({"g": 4.5, "h": 3.0}, {}, {"g": 5.5, "h": 2.0}, {"power": "h"}),
        ({"b": math.inf, "g": 6.0}, {}, {"b": 1.0, "g": 6.0}, {"power": "b"}),
        ({"g": 6.0}, {}, {"g": 6.4, "h": 1.1}, {"balance": ""}),
        ({}, {"b": {"soc": 0.1}}, {"g": 6.9, "h": 1.1, "b": 0}, {"state of charge": "b"}),
        ({}, {"h": {"online": False}}, {"g": 7.0, "h": 0, "b": 1.0}, {"offline": "h"}),
        ({"hotel": 0.6, "g": 5.7}, {}, {"hotel": 0.5, "g": 5.54, "h": 0.96}, {"steps": "hotel"}),
        ({"drive": 1.25, "h": 2.0}, {}, {"g": 5.7, "h": 1.8}, {"fraction": "drive"}),
        ({"pump": 0, "g": 4.5}, {}, {"g": 6.1, "h": 1.4}, {"vital load": "pump"}),
        # 3.5 MW is all there is. The vital load is the least in weight, and comes first all the same.
        (
            {"g": 3.0, "h": 0.0, "pump": 0, "drive": 0.375},
            {"g": {"mw": 1.0}, "h": {"online": False}, "b": {"soc": 0.1025}},
            {"g": 3.0, "h": 0, "drive": 0.375, "hotel": 0},
            {"vital load": "pump"},
        ),
    ],
)
def test_any_other_is_moved_to_the_nearest_and_its_limit_is_named(changes, reports, result, limits):
    bench = answering(SHIP, SOUND | changes)
    assert sent(bench.step(**reports)) == pytest.approx(SOUND | result)
    assert broken(bench) == limits


def test_a_shed_load_waits_out_its_off_time():
    bench = answering(SHIP, SOUND | {"hotel": 0.5, "g": 5.5}, SOUND)
    assert sent(bench.step(2)) == pytest.approx(SOUND | {"hotel": 0.5, "g": 5.7, "h": 0.8})
    assert broken(bench) == {"off-time": "hotel"}


def test_a_line_is_kept_and_is_a_fair_reason_for_a_vital_load_to_go_short():
    ship = ship_of(
        [generator("g", 10.0, bus="x"), generator("h", 1.0, bus="y")],
        [load("hotel", 2.0, bus="x"), load("pump", 4.0, vital=True, bus="y")],
        lines=[line("tie", "x", "y", 2.0)],
        control={"generator_load_limit": 1.0},
    )
    best = {"g": 4.0, "h": 1.0, "hotel": 1, "pump": 0.75}
    bench = answering(ship, best, {"g": 6.0})
    assert sent(bench.step()) == best and broken(bench) == {}
    assert sent(bench.step()) == pytest.approx(best) and broken(bench) == {"line": "tie"}


def test_a_surplus_that_only_a_whole_step_can_take_is_given_to_one():
    ship = ship_of(
        [generator("g", 10.0, ramp_mw_s=1.0, initial_mw=3.0)],
        [load("small", 2.0, 9.0, steps=1), load("fitting", 3.0, steps=1), load("large", 5.0, steps=1)],
    )
    command = answering(ship, {"g": 3.0, "fitting": 0}).step()
    assert sent(command) == pytest.approx({"g": 3.0, "small": 0, "fitting": 1, "large": 0})


class Reckless:
    def __init__(self, ship):
        self._dice, self._most_mw = random.Random(1), max(unit.max_mw for unit in ship.generators)

    def _any(self, ids, low, high):
        dice = self._dice
        return {
            name: dice.choice([dice.uniform(low, high)] * 9 + [math.nan, -math.inf, None]) for name in ids
        }

    def decide(self, state):
        return Setpoints(
            self._any([*state.generators, "ghost"], 0, 2 * self._most_mw),
            self._any(state.storage, -self._most_mw, self._most_mw),
            self._any(state.loads, -0.2, 3),
            {name: self._dice.random() < 0.1 for name in state.generators},
        )


def test_a_reckless_policy_breaks_nothing_on_the_ring_as_it_splits():
    ship = example_ship("ring")
    whole = example_mission(ship)
    mission = Mission(whole.time_s[:150], whole.demand_mw[::4][:150], whole.modes[:150])
    events = [shipems.Event(each.time_s / 4, each.event, each.target) for each in example_events(ship)]
    run = checked_run(ship, mission, events, policy=Reckless)
    assert_lines_kept(run)
    summary = run.summary()
    assert summary["corrected_steps"] == run.steps and summary["fallback_steps"] == 0
    assert {"ramp", "steps", "off-time", "balance", "vital load"} <= summary["corrected_limits"].keys()


@pytest.mark.parametrize("seed", range(12))
def test_on_any_ship_a_corrected_answer_passes_the_guard(seed):
    ship, mission, events = random_case(seed, bus_count=1 + seed % 4)
    run = shipems.simulate(ship, mission, events, policy=Reckless)
    assert_limits_kept(run)
    assert "first_fallback" not in run.notes and run.notes["corrected_steps"] == run.steps


def test_a_policy_that_stops_every_set_stops_none_under_load_or_too_soon():
    ship = example_ship("workboat")
    run = checked_run(ship, working_day(ship, 0, length_s=400), policy=Reckless)
    online, stops = run.online[:, : len(ship.generators)], 0
    assert "start or stop" in run.notes["corrected_limits"]
    for unit, on, mw in zip(ship.generators, online.T, run.generator_mw.T, strict=True):
        for step in np.flatnonzero(on[:-1] & ~on[1:]):
            closed = np.flatnonzero(~on[:step])
            assert mw[step] <= max(unit.min_mw, 0.1 * unit.max_mw) + 1e-6
            assert not len(closed) or run.time_s[step + 1] - run.time_s[closed[-1] + 1] >= unit.min_run_s
            stops += 1
    assert stops
