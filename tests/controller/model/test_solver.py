import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from shipems_controller.dispatch.dispatcher import LOSSES_TO_RESET
from shipems_controller.model.solver import run
from shipems_controller.policies.policy import Policy
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.policies.rules import Rules
from shipems_controller.policies.typical import typical_snapshot
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import PlanError
from shipems_controller.ship.topology import Topologies
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, line, load, ship_of

SHIP = ship_of(
    [generator(ramp_mw_s=2.0, initial_mw=6.0, bus="x")],
    [load("a", 4.0, bus="x"), load("c", 2.0, steps=2, bus="y")],
    [battery(bus="y", initial_soc=0.8)],
    [line("t", "x", "y", 3.0)],
)


def test_each_re_solve_gets_its_whole_budget_though_highs_counts_earlier_runs():
    arrays, budget_s = ShipArrays(SHIP), 600.0
    policy, snapshot = RecedingHorizon(arrays, 0.0, budget_s), typical_snapshot(arrays, Topologies(arrays))
    highs = policy.solver.highs
    for share in np.random.default_rng(0).uniform(0.99, 1, 20):
        spent_s = highs.getRunTime()
        assert policy.plan(snapshot._replace(demand_mw=share * snapshot.demand_mw)).served.min() == 1
        assert highs.getOptionValue("time_limit")[1] >= spent_s + budget_s
    assert spent_s > 0


@pytest.mark.parametrize("policy", ["lookahead", "rho-exact"])
def test_a_callers_own_solves_with_other_thread_counts_work_before_between_and_after_ours(policy):
    def solve(threads):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.maximize(highs.addIntegral(ub=2.5) + highs.addVariable(ub=1.0))
        return highs.getObjectiveValue()

    assert solve(2) == 3
    bench = Bench(SHIP, policy)
    for threads in (2, 3, 1, 2):
        assert bench.step().basis == "optimal" and solve(threads) == 3


def test_solves_in_two_threads_overlap_and_the_scheduler_is_never_reset_during_one(monkeypatch):
    both_running, running, resets = threading.Barrier(2, timeout=30), [], []

    class Slow:
        def run(self):
            running.append(self)
            both_running.wait()
            running.remove(self)

    monkeypatch.setattr(highspy.Highs, "resetGlobalScheduler", lambda _: resets.append(len(running)))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [Slow() for _ in range(20)]))
    assert set(resets) == {0}


def test_two_controllers_step_in_two_threads():
    def bases(_):
        bench = Bench(SHIP, "rho-exact")
        return {bench.step().basis for _ in range(3)}

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(bases, range(2))) == [{"optimal"}] * 2


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("field", ["demand_mw", "stored_mj", "low_mw"])
def test_nan_never_reaches_the_solver(field):
    arrays = ShipArrays(SHIP)
    policy, snapshot = RecedingHorizon(arrays, 0.0), typical_snapshot(arrays, Topologies(arrays))
    with pytest.raises(PlanError, match="not a number"):
        policy.plan(snapshot._replace(**{field: np.nan * getattr(snapshot, field)}))
    assert policy.plan(snapshot).served.min() == 1


class Wrong(Policy):
    def __init__(self, **changes):
        self.rules, self.changes, self.resets = Rules(ShipArrays(SHIP)), changes, 0

    def plan(self, snapshot):
        return self.rules.plan(snapshot)._replace(
            **{key: np.array(value) for key, value in self.changes.items()}
        )

    def reset(self):
        self.resets += 1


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
    policy = Wrong(**changes)
    bench = Bench(SHIP, stand_in=policy)
    command = bench.step()
    assert command == Bench(SHIP, "rules").step() and command.basis == "fallback"
    assert fault in bench.alarms["fallback"]
    bench.step(LOSSES_TO_RESET - 1)
    assert policy.resets >= 1
    policy.changes = {}
    assert bench.step().basis == "optimal"


def test_the_guard_sees_an_overloaded_line():
    policy = Wrong(source_mw=[6.0, -2.0], served=[0.5, 1.0])
    bench = Bench(SHIP, stand_in=policy, b={"soc": 0.5})
    assert bench.step().basis == "fallback" and "t is overloaded" in bench.controller.outbox.cause
