import numpy as np
import pytest

from shipems_controller.policies.policy import Planner
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.policies.rules import Rules
from shipems_controller.policies.typical import typical_snapshot
from shipems_controller.ship.ship_arrays import Fleet
from shipems_controller.ship.snapshot import PlanError
from shipems_controller.ship.topology import Lineups
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, line, load, ship_of

SHIP = ship_of(
    [generator(ramp_mw_s=2.0, initial_mw=6.0, bus="x")],
    [load("a", 4.0, bus="x"), load("c", 2.0, steps=2, bus="y")],
    [battery(bus="y", initial_soc=0.8)],
    [line("t", "x", "y", 3.0)],
)


def test_5000_re_solves_never_time_out_falsely():
    fleet, budget_s = Fleet(SHIP), 0.25
    planner, snapshot = RecedingHorizon(fleet, 0.0, budget_s), typical_snapshot(fleet, Lineups(fleet))
    for share in np.random.default_rng(0).uniform(0.99, 1, 5000):
        assert planner.plan(snapshot._replace(demand_mw=share * snapshot.demand_mw)).served.min() == 1
    # Otherwise a limit that counted earlier runs would not have been reached.
    assert planner.solver.highs.getRunTime() > budget_s


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("field", ["demand_mw", "stored_mj", "low_mw"])
def test_nan_never_reaches_the_solver(field):
    fleet = Fleet(SHIP)
    planner, snapshot = RecedingHorizon(fleet, 0.0), typical_snapshot(fleet, Lineups(fleet))
    with pytest.raises(PlanError, match="not a number"):
        planner.plan(snapshot._replace(**{field: np.nan * getattr(snapshot, field)}))
    assert planner.plan(snapshot).imbalance_mw == 0


class Wrong(Planner):
    def __init__(self, **changes):
        self.rules, self.changes, self.discredited = Rules(Fleet(SHIP)), changes, 0

    def plan(self, snapshot):
        return self.rules.plan(snapshot)._replace(
            **{key: np.array(value) for key, value in self.changes.items()}
        )

    def discredit(self):
        self.discredited += 1


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"source_mw": [4.0, 2.0]}, "g is outside"),
        ({"source_mw": [np.nan, 0.0]}, "g is outside"),
        ({"source_mw": [7.0, -1.0]}, "b is outside"),
        ({"source_mw": [5.5, 0.0], "served": [1.0, 0.75]}, "c is off its steps"),
        ({"source_mw": [7.0, 0.0]}, "do not add up"),
        ({"source_mw": [5.0, 1.0], "served": [1.0]}, "does not cover"),
    ],
)
def test_a_plan_that_fails_the_guard_is_replaced_by_rules(changes, fault):
    planner = Wrong(**changes)
    bench = Bench(SHIP, planner=planner)
    command = bench.step()
    assert command == Bench(SHIP, "rules").step() and command.basis == "fallback"
    assert fault in bench.alarms["fallback"] and planner.discredited == 1
    planner.changes = {}
    assert bench.step().basis == "optimal"


def test_the_guard_sees_an_overloaded_line():
    planner = Wrong(source_mw=[6.0, -2.0], served=[0.5, 1.0])
    bench = Bench(SHIP, planner=planner, b={"soc": 0.5})
    assert bench.step().basis == "fallback" and "t is overloaded" in bench.controller.cause
