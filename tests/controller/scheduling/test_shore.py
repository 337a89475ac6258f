"""Shore power that comes and goes: on purpose, in dips, and through a breaker that trips."""

import numpy as np
import pytest

from shipems import load_mission, simulate
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.scheduling.rig import (
    POLICIES,
    START_S,
    EngineRoom,
    asks,
    boat,
    engine,
    pack,
    running,
    sail,
    starts,
)
from tests.plant_sim.rig import generator, load

every_policy = pytest.mark.parametrize("policy", POLICIES)
MODES = ("berth", "sea")
SHORE = generator("shore", 1.0, kind="shore", connected=["berth"])


def voyage(ship, *rows, **options):
    times_s, modes, demand_mw = zip(*rows, strict=True)
    return simulate(ship, Mission(np.array(times_s, float), np.array(demand_mw)[:, None], modes), **options)


def at_berth(policy="lookahead", storage=(), demand_mw=0.3, **control):
    ship = boat([engine("g1"), SHORE], [load(rated_mw=1.0)], storage, modes=MODES, **control)
    return EngineRoom(ship, policy, l=asks(demand_mw), shore={"mw": demand_mw})


@every_policy
def test_a_set_starts_as_the_mode_changes_and_shore_is_unloaded_before_its_cable_is_pulled(policy):
    room = at_berth(policy)
    assert not room.run_for(20).run["g1"]
    room.say("mode", {"mode": "sea"})
    commands = [room.step() for _ in range(25)]
    assert commands[0].run["g1"] and all(command.loads == {"l": 1} for command in commands)
    assert commands[-1].generators == pytest.approx({"g1": 0.3, "shore": 0}, abs=1e-5)
    room.run_for(20, shore={"online": False})
    assert room.alarms == {}


def test_shore_power_that_is_lost_where_it_should_be_connected_is_an_alarm():
    room = at_berth()
    room.step(2)
    assert room.step(shore={"online": False, "mw": 0.0}).run["g1"] and "shore" in room.alarms["offline"]


def test_a_forecast_of_the_mode_has_a_set_on_the_bus_before_the_ship_leaves():
    ship = boat([engine("g1"), SHORE], [load(rated_mw=1.0)], modes=MODES)
    run = voyage(ship, (0, "berth", 0.3), (200, "sea", 0.3), (260, "sea", 0.3))
    ((start_s, _),) = starts(run)
    assert 60 <= start_s <= 200 - START_S and running(run) == {"g1"} and run.operability == 1


@pytest.mark.parametrize("forecast", ["mission", "persistence"])
@pytest.mark.parametrize(("leg_s", "started"), [(900, 0), (2000, 1)])
def test_a_plug_in_ship_spends_its_battery_first(forecast, leg_s, started):
    store = pack(0.8, capacity_mj=1500.0)
    ship = boat(
        [engine("g1"), SHORE], [load(rated_mw=1.0)], [store], modes=MODES, min_running=0, period_s=20.0
    )
    rows = (0, "berth", 0.1), (100, "sea", 0.8), (100 + leg_s, "berth", 0.1), (200 + leg_s, "berth", 0.1)
    run = voyage(ship, *rows, forecast=forecast)
    assert len(starts(run)) == started and run.operability == 1
    assert not started or run.soc.min() < 0.3


def test_beside_a_set_that_must_run_the_battery_is_spent_over_as_long_as_the_last_leg():
    sets, store = [engine("g1", True), SHORE], pack(0.8, capacity_mj=1000.0)
    ship = boat(sets, [load(rated_mw=1.0)], [store], modes=MODES, min_running=1, period_s=20.0)
    rows = (0, "sea", 0.6), (1200, "berth", 0.1), (1600, "sea", 0.6), (2800, "sea", 0.6)
    first, halfway, last = voyage(ship, *rows, forecast="persistence").soc[[59, 110, -1], 0]
    assert 0.6 < first < 0.75 and 0.4 < halfway < 0.6 and last < 0.3


@every_policy
def test_dips_start_no_engine_and_teach_no_limit(policy):
    ship = boat([engine("g1"), SHORE], [load(rated_mw=1.0)], [pack(0.8)], modes=MODES, period_s=4.0)
    dips = [
        Event(s + after_s, kind, "shore")
        for s in (200, 360, 520)
        for after_s, kind in ((0, "trip"), (8, "restore"))
    ]
    run = sail(ship, [(0, 0.3), (600, 0.3)], dips, policy)
    assert starts(run) == [] and run.operability == 1 and run.generator_mw[-1, 1] > 0.29


@every_policy
@pytest.mark.parametrize("reset_steps", [2, 10])
def test_a_breaker_that_keeps_tripping_is_held_under_what_it_trips_at(policy, reset_steps):
    room, trips = at_berth(policy, [pack(0.2, capacity_mj=3000.0)], min_running=0), 0
    for _ in range(60):
        if room.step(shore={"online": True}).generators["shore"] > 0.45:
            trips += 1
            room.step(reset_steps, shore={"online": False, "mw": 0.0})
    assert trips == 3 and 0.3 < room.reports["shore"]["mw"] < 0.45 and "shore" in room.alarms["shore_limit"]
    room.say("mode", {"mode": "sea"})
    room.step()
    assert "shore_limit" not in room.alarms


@pytest.mark.parametrize(("leg_s", "warned"), [(600, False), (900, True)])
def test_a_leg_that_outlasts_the_look_ahead_is_warned_of(tmp_path, leg_s, warned):
    ship = boat([engine("g1"), SHORE], [load(rated_mw=1.0)], [pack()], modes=MODES)
    path = tmp_path / "mission.csv"
    path.write_text(
        f"time_s,mode,l (MW)\n0,berth,0.1\n100,sea,0.5\n{100 + leg_s},berth,0.1\n2000,berth,0.1\n"
    )
    assert any("lookahead_s" in warning for warning in load_mission(path, ship).warnings) == warned
