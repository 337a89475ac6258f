"""A study lets a command stand while nothing changes. That must not change what it finds."""

import numpy as np
import pytest

from shipems import Event, Mission, simulate
from tests.controller.scheduling.rig import boat, engine, pack, starts
from tests.plant_sim.rig import generator, line, load


def random_case(seed):
    random = np.random.default_rng(seed)
    ring, startable = seed % 2, seed % 3
    at = [{"bus": bus} if ring else {} for bus in "abc"]
    sets = [
        engine(f"g{n}", n < 2, **at[n]) if startable else generator(f"g{n}", 1.0, ramp_mw_s=0.1, **at[n])
        for n in range(3)
    ]
    loads = [
        load("vital", 0.6, 1.0, vital=True, **at[0]),
        load("stepped", 1.0, 0.2, steps=4, min_off_s=20.0, **at[1]),
        load("smooth", 2.0, 0.3, **at[2]),
    ]
    lines = [line(a + b, a, b, random.uniform(0.6, 1)) for a, b in ("ab", "bc", "ca")] * ring
    ship = boat(sets, loads, [pack(random.uniform(0.2, 0.8), **at[2])], lines)
    time_s = np.array([0, *np.sort(random.uniform(20, 380, 3).round()), 400])
    mission = Mission(time_s, random.uniform(0, 1, (5, 3)) * [0.6, 1, 2])
    return ship, mission, [Event(100, "trip", "g0"), Event(220, "restore", "g0")]


@pytest.mark.parametrize("forecast", ["mission", "persistence"])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_what_deciding_at_every_step_does(seed, forecast):
    held, whole = (simulate(*random_case(seed), forecast=forecast, every_step=each) for each in (False, True))
    assert held.notes["decided_steps"] < 0.8 * whole.notes["decided_steps"]
    assert held.operability == pytest.approx(whole.operability, abs=2e-3)
    assert held.summary()["imbalance_mj"] <= whole.summary()["imbalance_mj"] + 1e-3
    if seed % 3:
        assert len(starts(held)) == len(starts(whole))
