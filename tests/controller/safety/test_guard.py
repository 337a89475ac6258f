"""The guard against a judge that shares none of its code: a power flow by least squares, and a MILP."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.policies.policy import Policy
from shipems_controller.safety import guard
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan
from shipems_controller.ship.topology import Topology
from shipems_plant_sim.plant import make_plant
from tests.controller.rig import Bench
from tests.controller.situation import Witness
from tests.controller.test_random_ships import random_case
from tests.plant_sim.rig import generator, line, load, ship_of


def answers(random, ship, snapshot, sound):
    """A sound answer, others near it, and others anywhere."""
    steps = np.array([each.steps or 1000 for each in ship.loads])
    yield sound
    for _ in range(6):
        anywhere = random.uniform(snapshot.low_mw, snapshot.high_mw)
        at_an_end = np.where(random.random() < 0.5, snapshot.low_mw, snapshot.high_mw)
        source_mw = random.choice([anywhere, at_an_end, sound.source_mw, sound.source_mw])
        levels = np.minimum(random.integers(steps + 1) / steps, snapshot.ceiling)
        served = np.where(random.random(len(steps)) < random.choice([0, 0.2, 1]), levels, sound.served)
        if random.random() < 0.5:
            source_mw[random.integers(len(source_mw))] += snapshot.demand_mw @ served - source_mw.sum()
        if random.random() < 0.2:
            served[random.integers(len(served))] = random.choice([np.nan, -0.5, 0.37, 1.0, 2.0])
        yield Plan(source_mw, served)


def least_imbalance(ship, snapshot, sources, loads, plan, surplus):
    """Over one island's admissible commands, whatever its lines."""
    steps = np.array([each.steps or 0 for each in ship.loads])[loads]
    per_unit = np.maximum(steps, 1)
    kept = (plan.served * [each.vital for each in ship.loads])[loads] * surplus
    row = np.r_[np.ones(sources.sum()), -snapshot.demand_mw[loads] / per_unit, -1, 1]
    found = optimize.milp(
        np.r_[np.zeros(len(row) - 2), 1, 1],
        integrality=np.r_[np.zeros(sources.sum()), steps > 0, 0, 0],
        bounds=(
            np.r_[snapshot.low_mw[sources], kept * per_unit - 1e-9, 0, 0],
            np.r_[
                snapshot.high_mw[sources],
                snapshot.ceiling[loads] * per_unit + 1e-9,
                np.inf,
                0 if surplus else np.inf,
            ],
        ),
        constraints=(row, 0, 0),
        options={"mip_rel_gap": 0},
    )
    return found.fun


def assert_sound(ship, snapshot, plan):
    units = (*ship.generators, *ship.storage)
    slack = 1e-4 * sum(unit.max_mw for unit in units)
    assert (plan.source_mw >= snapshot.low_mw - slack).all() and (
        plan.source_mw <= snapshot.high_mw + slack
    ).all()
    for each, served, most in zip(ship.loads, plan.served, snapshot.ceiling, strict=True):
        assert 0 <= served <= most
        assert served * (each.steps or 0) == pytest.approx(round(served * (each.steps or 0)))
    source_at, load_at = (
        np.array([[one.bus == bus for one in group] for bus in ship.buses]) for group in (units, ship.loads)
    )
    net_mw = source_at @ plan.source_mw - load_at @ (snapshot.demand_mw * plan.served)
    ends = np.array(
        [[(bus == tie.from_bus) - (bus == tie.to_bus) for bus in ship.buses] for tie in ship.lines], float
    ).reshape(-1, len(ship.buses))
    weighted = ends * (snapshot.online[len(units) :] / [tie.reactance for tie in ship.lines])[:, None]
    islands = connected_components(ends.T @ weighted != 0)[1]
    surplus_mw = np.bincount(islands, net_mw)
    for island in np.flatnonzero(abs(surplus_mw) > slack):
        sources, loads = (at[islands == island].any(0) for at in (source_at, load_at))
        assert (
            abs(surplus_mw[island])
            <= least_imbalance(ship, snapshot, sources, loads, plan, surplus_mw[island] > 0) + slack
        )
    flow_mw = weighted @ np.linalg.pinv(ends.T @ weighted) @ net_mw
    assert (
        abs(flow_mw) <= np.array([tie.max_mw for tie in ship.lines]) + abs(surplus_mw).sum() + slack
    ).all()


@settings(
    max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 4]))
def test_whatever_the_guard_passes_keeps_every_limit(seed, bus_count):
    ship, mission, events = random_case(seed, bus_count)
    arrays, random = ShipArrays(ship), np.random.default_rng(seed)
    witness, plant = Witness(arrays), make_plant("ideal", ship, mission, events)
    controller = Controller(ship, "rho-exact", witness)
    while not plant.finished:
        advance(controller, plant)
    for snapshot, sound in witness.seen[::4]:
        topology = Topology(arrays, snapshot.online, snapshot.uncontrolled)
        for plan in answers(random, ship, snapshot, sound):
            if not guard.check(arrays, topology, snapshot, plan).violation:
                assert_sound(ship, snapshot, plan)


class Reckless(Policy):
    def __init__(self, source_mw):
        self.source_mw = source_mw

    def plan(self, snapshot):
        return Plan(np.array([self.source_mw]), np.ones(1))


@pytest.mark.parametrize("source_mw", [8.0, 8.1, 2.0])
def test_no_imbalance_lets_8_mw_down_a_2_mw_line(source_mw):
    ship = ship_of(
        [generator(max_mw=10.0, bus="x")], [load("a", 8.0, bus="y")], [], [line("t", "x", "y", 2.0)]
    )
    command = Bench(ship, stand_in=Reckless(source_mw)).step()
    assert command.basis == "fallback" and command.loads["a"] <= 0.25
