from itertools import product

import numpy as np
import pytest

from shipems_protocol.ship.mission import Mission
from tests.controller.rig import Bench, checked_run, imbalance_mj
from tests.plant_sim.rig import battery, generator, load, ship_of

CONTROL = {"generator_load_limit": 1.0, "min_off_s": 0}


def random_loads(random, count):
    return [
        load(f"l{at}", random.uniform(1, 4), random.uniform(0.2, 1), steps=int(random.integers(1, 4)))
        for at in range(count)
    ]


def every_choice(loads):
    return np.array(list(product(*(np.linspace(0, 1, each["steps"] + 1) for each in loads))))


@pytest.mark.parametrize("policy", ["lookahead", "rho", "rho-exact"])
@pytest.mark.parametrize("seed", range(12))
def test_the_step_sent_is_the_best_set_of_whole_steps(policy, seed):
    random = np.random.default_rng(seed)
    loads = random_loads(random, 5)
    rated_mw, weight = (np.array([each[key] for each in loads]) for key in ("rated_mw", "weight"))
    supply_mw = random.uniform(0.3, 0.9) * rated_mw.sum()
    ship = ship_of([generator(max_mw=supply_mw)], loads, control=CONTROL | {"horizon_steps": 3})
    choices = every_choice(loads)
    best = (choices[choices @ rated_mw <= supply_mw] @ (weight * rated_mw)).max()

    command = Bench(ship, policy).step()

    served = np.array(list(command.loads.values()))
    assert command.basis == "optimal"
    assert (choices == served).all(1).any()
    assert served @ (weight * rated_mw) == pytest.approx(best, rel=1e-4)
    assert command.generators["g"] == pytest.approx(served @ rated_mw)


@pytest.mark.parametrize("seed", range(8))
def test_fho_finds_the_best_sequence_and_no_other_policy_beats_it(seed):
    random, steps, supply_mw, store_mw, stored_mj = np.random.default_rng(seed), 4, 2.5, 2.0, 1.0
    loads = random_loads(random, 2)
    value = np.array([each["rated_mw"] * each["weight"] for each in loads])
    demand_mw = random.uniform(0.3, 1, (steps, 2)) * [each["rated_mw"] for each in loads]
    store = battery(max_mw=store_mw, capacity_mj=2.0, soc_min=0.0, soc_max=1.0, initial_soc=stored_mj / 2)
    ship = ship_of(
        [generator(max_mw=supply_mw)], loads, [store], control=CONTROL | {"omega": (0.0, 0.0, 0.0)}
    )
    sequences = np.array(list(product(every_choice(loads), repeat=steps)))
    # Charging with all that is spare is never worse, so it decides whether a sequence can be served.
    left_mj, possible = np.full(len(sequences), stored_mj), np.ones(len(sequences), bool)
    for short_mw in (sequences * demand_mw).sum(2).T - supply_mw:
        left_mj = np.minimum(left_mj - 0.5 * np.maximum(short_mw, -store_mw), 2.0)
        possible &= (short_mw <= store_mw) & (left_mj >= 0)
    best = (sequences[possible] @ value).sum(1).max() / (steps * value.sum())

    mission = Mission(0.5 * np.arange(steps), demand_mw)
    runs = {policy: checked_run(ship, mission, policy=policy) for policy in ("fho", "lookahead", "rules")}

    assert runs["fho"].operability == pytest.approx(best, abs=1e-4)
    for run in runs.values():
        assert run.operability <= best + 1e-9 and imbalance_mj(run) < 1e-6


def test_each_step_reports_what_rounding_may_have_cost():
    loads = [load("a", 3.0, 1.0, steps=1), load("b", 3.0, 0.5, steps=1)]
    bench = Bench(ship_of([generator(max_mw=4.0)], loads, control=CONTROL | {"horizon_steps": 1}))
    assert bench.step().loads == {"a": 1, "b": 0}
    # The relaxation would give b the last MW, worth 0.5 of the 4.5 that is asked for.
    assert bench.controller.status()["timings"]["gap"] == pytest.approx(0.5 / 4.5, rel=0.05)
