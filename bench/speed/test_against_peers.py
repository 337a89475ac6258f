"""Our step beside the peers', in one run. The peers come first, since every ratio is to the fastest."""

import math
from functools import partial
from importlib import import_module
from itertools import cycle
from timeit import timeit

import numpy as np
import pytest

from bench.cases import MISSION, SHIP, in_words, time_steps
from bench.peers import PEERS
from bench.peers.problem import AGREEMENT, Problem
from bench.peers.states import record
from shipems.bench.figures import spread, spread_of_steps
from shipems.bench.over_bus import time_over_bus, trippable
from shipems_plant_sim.plant import make_plant

pytestmark = pytest.mark.timeout(1800)


@pytest.fixture(scope="module")
def recorded():
    return record(SHIP, MISSION, every=24)


@pytest.fixture(scope="module")
def solvers():
    """Each peer that has run, by its median step."""
    return {}


@pytest.fixture
def peer_ms(solvers, recorded):
    """The fastest peer is timed again for each ratio, since a shared computer's speed drifts."""
    if not solvers:
        pytest.skip("a ratio needs a peer in the same run")
    solve = solvers[min(solvers)]
    return 1000 * np.median([timeit(partial(solve, state), number=1) for state, _ in recorded])


@pytest.mark.parametrize("presolve", [False, True], ids=["plain", "presolved"])
@pytest.mark.parametrize("peer", PEERS)
def test_peer(benchmark, report, recorded, solvers, peer, presolve):
    solve, found = import_module(f"bench.peers.with_{peer}").solver(Problem(SHIP), presolve), []
    states, ours = zip(*recorded, strict=True)
    # Compiling and importing are not part of a step.
    solve(states[0])
    turns = cycle(states)
    benchmark.pedantic(lambda: found.append(solve(next(turns))), rounds=len(states))
    times_ms = spread([1000 * seconds for seconds in benchmark.stats.stats.data])
    solvers[times_ms["p50"]] = solve
    apart = np.abs(np.array(found) / ours - 1).max()
    setting = "on" if presolve else "off"
    report(f"{peer}, presolve {setting}: {in_words(times_ms)}; objective within {apart:.1e} of ours")
    assert apart <= AGREEMENT


@pytest.mark.parametrize("policy", ["lookahead", "rho"])
def test_step_in_process(benchmark, figure, peer_ms, policy):
    times_ms = time_steps(benchmark, SHIP, MISSION, policy)
    figure(f"peers.{policy}_in_process", peer_ms / times_ms["p50"], beside_peer(times_ms, peer_ms))


def beside_peer(times_ms, peer_ms):
    return f"{in_words(times_ms)}; peer {peer_ms:.0f} ms"


def over_bus(speed, plant="ideal", forecast=True, steps=math.inf, trips=()):
    simulated = make_plant(plant, SHIP, MISSION, forecast=forecast)
    times = time_over_bus(simulated, "lookahead", speed, lambda: simulated.steps_done >= steps, trips=trips)
    assert times.missed == 0
    return times


PACES = {
    "noisy": {"speed": 50, "plant": "dynamic", "forecast": False},
    "real_time": {"speed": 1, "steps": 120},
    "lockstep": {"speed": math.inf},
}


@pytest.mark.parametrize("name", PACES)
def test_telemetry_to_command(figure, peer_ms, name):
    times_ms = spread_of_steps(over_bus(**PACES[name]).step_ms)
    figure(f"peers.{name}_p50", peer_ms / times_ms["p50"], beside_peer(times_ms, peer_ms))
    figure(f"peers.{name}_p99", peer_ms / times_ms["p99"])


def test_trip_to_command(figure, peer_ms):
    times_ms = spread(over_bus(50, trips=trippable(SHIP)).trip_ms)
    figure("peers.trip_p99", peer_ms / times_ms["p99"], beside_peer(times_ms, peer_ms))
