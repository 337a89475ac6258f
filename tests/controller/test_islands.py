import numpy as np
import pytest

from shipems_protocol.ship.mission import Event
from tests.controller.rig import LIVE, Bench, assert_lines_kept, checked_run, imbalance_mj
from tests.plant_sim.rig import battery, generator, line, load, ship_of, steady

CONTROL = {"generator_load_limit": 1.0, "min_off_s": 0}
every_policy = pytest.mark.parametrize("policy", LIVE)


@pytest.mark.parametrize("policy", [*LIVE, "rho-exact", "fho"])
def test_a_loop_divides_its_flow_by_reactance_and_opens_when_a_line_trips(policy):
    lines = [line("short", "a", "b", 3.0), line("long", "a", "b", 3.0, reactance=3.0)]
    ship = ship_of([generator(bus="a")], [load(bus="b")], lines=lines, control=CONTROL)
    run = checked_run(
        ship, steady([8], 5), [Event(2, "trip", "short"), Event(4, "restore", "short")], policy=policy
    )
    assert run.line_mw[[0, 4, 8]] == pytest.approx(np.array([[3, 1], [0, 3], [3, 1]]), abs=0.02)
    assert_lines_kept(run)
    assert imbalance_mj(run) < 1e-6


@every_policy
def test_a_shed_behind_a_full_line_says_so(policy):
    ship = ship_of([generator(bus="a")], [load(rated_mw=5.0, bus="b")], lines=[line("t", "a", "b", 3.0)])
    bench = Bench(ship, policy)
    bench.step()
    assert bench.reasons == {"l": "line"}


@every_policy
def test_a_dark_island_is_reported_and_picked_up_by_priority(policy):
    loads = [
        load(name, 1.0, weight, bus="b", steps=1) for name, weight in (("x", 0.1), ("y", 1.0), ("z", 0.5))
    ]
    generators = [generator(bus="a", ramp_mw_s=2.0)]
    bench = Bench(ship_of(generators, loads, lines=[line("t", "a", "b")], control=CONTROL), policy)
    assert set(bench.step(2, t={"online": False}).loads.values()) == {0}
    assert [(each["buses"], each["dark"]) for each in bench.controller.status()["islands"]] == [
        (["a"], False),
        (["b"], True),
    ]
    assert bench.alarms["dark"].endswith(": b")
    served = [list(bench.step(t={"online": True}).loads.values()) for _ in range(3)]
    assert served == [[0, 1, 0], [0, 1, 1], [1, 1, 1]]


@every_policy
def test_sharing_vital_loads_and_drops_are_per_island(policy):
    generators = [generator("a1", 6.0, bus="a"), generator("a2", 3.0, bus="a"), generator("b1", 4.0, bus="b")]
    loads = [load("la", 4.5, bus="a"), load("vital", 3.0, 0.1, bus="b", vital=True), load("lb", 3.0, bus="b")]
    bench = Bench(ship_of(generators, loads, lines=[line("t", "a", "b")], control=CONTROL), policy)
    assert bench.step().generators == pytest.approx({"a1": 63 / 13, "a2": 31.5 / 13, "b1": 42 / 13})
    command = bench.step(t={"online": False})
    assert command.generators == pytest.approx({"a1": 3, "a2": 1.5, "b1": 4})
    assert command.loads == pytest.approx({"la": 1, "vital": 1, "lb": 1 / 3})
    assert command.on_trip["a1"] == pytest.approx({"la": 2 / 3}) and command.on_trip["a2"] == {}
    assert command.on_trip["b1"] == pytest.approx({"lb": 0, "vital": 0}, abs=1e-6)


@every_policy
def test_each_island_keeps_its_own_reserve(policy):
    generators = [
        generator("ga", 50.0, bus="a"),
        generator("ga2", 50.0, bus="a"),
        generator("gb", 2.0, bus="b"),
    ]
    loads = [load("vital", 1.0, bus="b", vital=True), load("hotel", 4.0, bus="b")]
    ship = ship_of(generators, loads, [battery(bus="b")], [line("t", "a", "b")], control=CONTROL)
    run = checked_run(
        ship, steady([1, 4], 40), [Event(0, "trip", "t")], policy=policy, forecast="persistence"
    )
    assert (run.soc[-1, 0] - 0.1) * 100 == pytest.approx(30, abs=0.01)


def test_a_change_of_topology_keeps_the_model():
    lines = [line("t1", "a", "b"), line("t2", "a", "b")]
    bench = Bench(ship_of([generator(bus="a")], [load(rated_mw=5.0, bus="b")], lines=lines))
    solver = bench.controller.policy.in_use.solver.highs
    assert (
        bench.step(t1={"online": False}).loads["l"] == 1 and bench.step(t2={"online": False}).loads["l"] == 0
    )
    assert bench.controller.policy.in_use.solver.highs is solver


def test_rules_shed_a_step_larger_than_the_ramp_rather_than_leave_a_line_overloaded():
    sets = [generator("g", 6.0, bus="a", ramp_mw_s=1.0)]
    loads = [load("vital", 1.0, bus="b", vital=True), load("large", 3.0, bus="b", steps=1)]
    bench = Bench(ship_of(sets, loads, lines=[line("tie", "a", "b", 3.5)]), "rules", g={"mw": 4.0})
    assert bench.step().loads == {"vital": 1, "large": 0}
