"""What CI checks: the size of the model and of each solve, and that the peers solve our problem. No times."""

from importlib import import_module

import numpy as np
import pytest

from bench.cases import MISSION, SHIP, more_loads
from bench.peers import PEERS
from bench.peers.problem import AGREEMENT, Problem
from bench.peers.states import record
from shipems.examples import example_ship
from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant


@pytest.mark.parametrize(("name", "columns", "rows"), [("one-bus", 1550, 400), ("ring", 5000, 1100)])
def test_the_model_stays_small(name, columns, rows):
    program = Controller(example_ship(name)).policy.foreseeing.program
    assert program.column_count <= columns and program.row_count <= rows


def test_each_further_load_adds_one_column_and_no_row():
    ships = SHIP, more_loads(100)[0]
    small, large = (Controller(ship).policy.foreseeing.program for ship in ships)
    assert large.column_count - small.column_count <= len(ships[1].loads) - len(SHIP.loads)
    assert large.row_count <= small.row_count


def test_the_warm_start_leaves_few_simplex_iterations(report):
    controller, plant, iterations = Controller(SHIP), make_plant("ideal", SHIP, MISSION), []
    highs = controller.policy.foreseeing.solver.highs
    while not plant.finished:
        advance(controller, plant)
        iterations.append(controller.policy.in_use.last.plan.iterations)
    median, p99 = np.percentile(iterations, [50, 99])
    report(f"simplex iterations a step: median {median:.0f}, p99 {p99:.0f}")
    assert median <= 10 and p99 <= 150
    assert (
        controller.policy.foreseeing.solver.highs is highs and controller.reporter.prepared == plant.steps - 1
    )


@pytest.fixture(scope="module")
def recorded():
    return record(SHIP, MISSION, every=300)


@pytest.mark.parametrize("peer", PEERS)
def test_each_peer_reaches_our_objective(recorded, peer):
    solve = import_module(f"bench.peers.with_{peer}").solver(Problem(SHIP))
    assert [solve(state) for state, _ in recorded] == pytest.approx(
        [ours for _, ours in recorded], rel=AGREEMENT
    )
