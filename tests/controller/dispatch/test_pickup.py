import numpy as np
import pytest

from shipems import simulate
from shipems_protocol.ship.mission import Event
from tests.controller.rig import LIVE, Bench, checked_run, imbalance_mj, mission_of, switches
from tests.plant_sim.rig import battery, generator, line, load, ship_of

pytestmark = pytest.mark.parametrize("policy", LIVE)

SLOW = generator(max_mw=2.0, ramp_mw_s=0.1)
NAV = load("nav", 0.1, 5.0, vital=True, steps=1)


def pump_starts(mw):
    return mission_of((0, 0.1, 0), (5, 0.1, mw), (30, 0.1, mw))


def pump(mw=0.5, **keys):
    return load("pump", mw, **({"vital": True, "steps": 1} | keys))


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("plant", ["ideal", "dynamic"])
def test_a_vital_load_too_large_for_the_ramp_is_picked_up(policy, plant, steps):
    ship = ship_of([SLOW], [NAV, pump(steps=steps)])
    run = simulate(ship, pump_starts(0.5), policy=policy, forecast="persistence", plant=plant)
    assert (run.served[:, 0] == 1).all() and (run.served[-10:, 1] == 1).all()
    assert switches(run) <= 1 + steps and run.generator_mw[-1, 0] == pytest.approx(0.6, abs=0.02)


def test_vital_loads_return_with_a_slow_generator(policy):
    events = [Event(2, "trip", "g"), Event(4, "restore", "g")]
    mission = mission_of((0, 0.1, 0.3), (30, 0.1, 0.3))
    run = checked_run(ship_of([SLOW], [NAV, pump(0.3)]), mission, events, policy=policy)
    assert (run.served[-10:] == 1).all() and switches(run) == 4


def test_the_shortfall_is_reported_while_it_lasts(policy):
    idle = {"mw": 0.0, "demand_mw": 0.0}
    bench = Bench(ship_of([SLOW], [NAV, pump()]), policy, g={"mw": 0.1}, pump=idle)
    bench.step()
    said_mw, real_mw = [], []
    for _ in range(30):
        command = bench.step(pump={"demand_mw": 0.5})
        said_mw.append(bench.controller.status()["imbalance_mw"])
        real_mw.append(0.1 + 0.5 * command.loads["pump"] - command.generators["g"])
    assert said_mw == pytest.approx(real_mw, abs=1e-4) and max(real_mw) == pytest.approx(0.45, abs=1e-3)
    assert not bench.alarms


@pytest.mark.parametrize(
    ("the_pump", "lines"),
    [(pump(1.2), []), (pump(bus="aft"), [line("feeder", "main", "aft", 0.4)])],
    ids=["over half of the rating", "beyond its line"],
)
def test_no_other_load_is_worth_a_shortfall(policy, the_pump, lines):
    ship = ship_of([SLOW], [NAV, the_pump], lines=lines)
    run = checked_run(ship, pump_starts(the_pump["rated_mw"]), policy=policy, forecast="persistence")
    assert not run.served[10:, 1].any() and imbalance_mj(run) < 1e-6


@pytest.mark.parametrize(("drive_mw", "shortfall"), [(0.5, False), (0.0, True)])
def test_any_breaker_load_comes_back_and_drives_give_way_before_governors_must(policy, drive_mw, shortfall):
    loads = [NAV, load("drive", 1.0, 0.7), load("hotel", 0.4, 0.1, steps=1)]
    ship = ship_of([SLOW, SLOW | {"id": "h"}], loads)
    mission = mission_of((0, 0.1, drive_mw, 0.4), (40, 0.1, drive_mw, 0.4))
    run = checked_run(ship, mission, [Event(5, "trip", "h")], policy=policy)
    assert run.served[10, 2] == 0 and (run.served[-40:] == 1).all() and switches(run) == 2
    assert (abs(run.imbalance_mw[12:]).max() > 1e-4) == shortfall


def test_a_vital_breaker_is_not_opened_for_a_step_that_the_governors_can_take(policy):
    ship = ship_of([SLOW, SLOW | {"id": "h"}], [NAV, pump()])
    mission = mission_of((0, 0.1, 0.5), (10, 0.1, 0.5))
    assert (checked_run(ship, mission, [Event(2, "trip", "h")], policy=policy).served == 1).all()


def test_no_shortfall_is_risked_where_storage_can_bridge_the_step(policy):
    ship = ship_of([SLOW], [NAV, pump()], [battery(max_mw=0.3)])
    run = checked_run(ship, pump_starts(0.5), policy=policy, forecast="persistence")
    assert run.served[-1, 1] == 1 and imbalance_mj(run) < 1e-6


def test_a_vital_load_is_not_swapped_for_another_to_spare_a_small_surplus(policy):
    loads = [NAV | {"rated_mw": 0.15}, load("a", 0.5, steps=1), load("b", 0.5, steps=1)]
    mission = mission_of((0, 0.15, 0.5, 0), (2, 0.15, 0.5, 0.3), (10, 0.15, 0.39, 0.3), (15, 0.15, 0.39, 0.3))
    run = checked_run(ship_of([SLOW], loads, control={"period_s": 1}), mission, policy=policy)
    assert np.all(run.served[:, 0] == 1)


def test_a_lesser_load_is_not_picked_up_on_a_set_that_is_ordered_out(policy):
    sets = [generator(name, max_mw=1.0, ramp_mw_s=0.03) for name in ("g", "leaving")]
    ship = ship_of(sets, [load("nav", 0.8, 5.0, vital=True), pump(0.3, vital=False)])
    mission = mission_of((0, 0.8, 0), (2, 0.8, 0.3), (30, 0.8, 0.3))
    run = simulate(
        ship, mission, [Event(1, "out_of_service", "leaving")], policy=policy, forecast="persistence"
    )
    assert imbalance_mj(run) < 1e-3 and (run.served[:, 0] == 1).all() and run.generator_mw[-1, 1] == 0
