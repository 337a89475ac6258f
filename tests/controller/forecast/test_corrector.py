"""A small ship, whose engagements outlast its battery, with no forecast and with wrong ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from structlog.testing import capture_logs

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.model.tiers import Tiers
from shipems_controller.service.journal import Journal
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import FORECAST
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import Bench, checked_run, imbalance_mj
from tests.controller.test_memory import reborn
from tests.plant_sim.rig import battery, generator, load, ship_of, steady

CONTROL = {"period_s": 1.0, "horizon_steps": 15, "lookahead_s": 200.0, "generator_load_limit": 1.0}
TIME_S = np.arange(220.0)


def ship(size=1.0, weight=1.0, generators=(), capacity_mj=150.0):
    loads = [
        load("drive", 11 * size, weight),
        load("hotel", 2 * size, 0.1 * weight, steps=2),
        load("pump", size, weight, steps=1, vital=True),
    ]
    store = battery(max_mw=6 * size, capacity_mj=capacity_mj * size, initial_soc=0.8)
    return ship_of([generator(max_mw=10 * size), *generators], loads, [store], control=CONTROL)


def patrol(delay_s=0.0, scale=1.0):
    drive_mw = np.interp(TIME_S - delay_s, [30, 35, 75, 80, 130, 135, 175, 180], [4, 11, 11, 4, 4, 11, 11, 4])
    return Mission(TIME_S, np.column_stack([drive_mw, np.full(220, 2.0), np.ones(220)]) * scale)


@cache
def run_of(policy, forecast):
    return checked_run(ship(), patrol(), policy=policy, forecast=forecast)


@cache
def greedy():
    myopic = ship().model_copy(update={"control": ship().control.model_copy(update={"horizon_steps": 1})})
    return checked_run(myopic, patrol(), policy="rho", forecast="persistence").operability


def closed(operability):
    """The share of the way from spending storage as it comes, to the plan that knows the future."""
    return (operability - greedy()) / (run_of("lookahead", "mission").operability - greedy())


def statuses(forecast, mission=None):
    controller, plant = (
        Controller(ship()),
        make_plant("ideal", ship(), mission or patrol(), forecast=forecast),
    )
    while not plant.finished:
        advance(controller, plant)
        yield controller.status()


@pytest.mark.parametrize("policy", ["lookahead", "rules"])
def test_with_no_forecast_energy_is_kept_for_the_better_load_at_one_cut_a_shortage(policy):
    run = run_of(policy, "persistence")
    assert closed(run.operability) > 0.4 and imbalance_mj(run) < 1e-6
    assert np.count_nonzero(np.diff(run.served[:, 1] < 1)) == 4
    assert (run.served[:, 2] == 1).all() and (run.served[-1] == 1).all()


def test_the_price_does_not_spoil_the_prepared_step():
    # Only the 20 steps in which demand moves are a surprise.
    run = checked_run(ship(), patrol(), forecast="persistence", every_step=True)
    assert run.notes["prepared_steps"] >= len(TIME_S) - 22


def test_it_decides_alike_at_any_scale_of_power_and_weight():
    run = checked_run(ship(1e-3, 1e4), patrol(scale=1e-3), forecast="persistence")
    assert run.served == pytest.approx(run_of("lookahead", "persistence").served, abs=1e-3)


@pytest.mark.parametrize("policy", ["lookahead", "rules"])
def test_nothing_is_shed_for_a_price_without_a_shortage_to_keep_the_energy_for(policy):
    options = {"policy": policy, "forecast": "persistence"}
    standby = generator("standby", 6.0, start_s=5.0, initial_online=False)
    for generators in ([], [standby]):
        controller = Controller(ship(generators=generators), policy)
        plant = make_plant("ideal", ship(generators=generators), patrol().part(0, 45), forecast=False)
        while not plant.finished:
            advance(controller, plant)
        assert controller.corrector.shortages.price.any() != bool(generators)
    assert checked_run(ship(capacity_mj=5000.0), patrol().part(0, 90), **options).operability == 1
    events = [Event(1.0, "trip", "second"), Event(40.0, "restore", "second")]
    run = checked_run(ship(generators=[generator("second", 5.0)]), steady([11, 2, 1], 60), events, **options)
    assert run.served[39, 1] == 0 and (run.served[43:] == 1).all()


@pytest.mark.parametrize(
    ("delay_s", "scale", "words"),
    [
        (12, 1, "12 s late;"),
        (-12, 1, "12 s early;"),
        (0, 1.15, "15% high;"),
        (8, 0.85, "8 s late and 15% low;"),
    ],
)
def test_a_forecast_is_corrected_in_time_and_scale(delay_s, scale, words, monkeypatch):
    poolings, pool = [], Tiers.pool
    monkeypatch.setattr(Tiers, "pool", lambda *given: poolings.append(len(given[1]) > 15) or pool(*given))
    *_, midway, last = list(statuses(patrol(delay_s, scale)))[::109]
    assert midway["forecast"]["text"].startswith(words) and midway["forecast"]["belief"] == 1
    assert midway["forecast"]["delay_s"] == -delay_s and sum(poolings) < 20
    assert closed(last["operability"]) > 0.8


@pytest.mark.parametrize("demand_mw", [[0, 0, 0], [11, 2, 1]])
def test_a_useless_forecast_is_set_aside_and_says_so(demand_mw):
    *_, last = statuses(steady(demand_mw, 220))
    assert last["forecast"]["belief"] == 0 and last["forecast"]["text"].endswith("set aside")
    assert last["operability"] > greedy()


@pytest.mark.parametrize("policy", ["lookahead", "rho"])
def test_a_rolling_forecast_that_starts_at_the_next_step_is_used(policy):
    bench = Bench(ship(capacity_mj=30.0), policy, drive={"demand_mw": 7.5, "mw": 7.5})
    for step in range(3):
        drive_mw = [7.5] * (4 - step) + [11.0] * (100 + step)
        bench.say(FORECAST, {"period_s": 1, "loads": {"drive": drive_mw}}, time_s=bench.time_s + 1)
        bench.step()
        assert max(bench.controller.status()["plan"]["demand_mw"]) == pytest.approx(14)


def test_a_short_rolling_forecast_leaves_the_price_in_force():
    controller, plant = Controller(ship()), make_plant("ideal", ship(), patrol(), forecast=False)
    bench, ids = Bench(ship()), ["drive", "hotel", "pump"]
    bench.controller = controller
    while not plant.finished:
        rows_mw = patrol().demand_mw[patrol().rows_at(plant.time_s + np.arange(1, 9))]
        loads = dict(zip(ids, rows_mw.T.tolist(), strict=True))
        bench.say(FORECAST, {"period_s": 1, "loads": loads}, time_s=plant.time_s + 1)
        advance(controller, plant)
    assert closed(plant.run().operability) > 0.4


def test_the_later_steps_of_the_plan_keep_an_off_time():
    loads = [load("a", 8.0), load("b", 4.0, 0.1, steps=1, min_off_s=6.0)]
    bench = Bench(ship_of(loads=loads, control=CONTROL))
    assert bench.step().loads["b"] == 0
    bench.step(a={"demand_mw": 1.0})
    plan = bench.controller.status()["plan"]
    assert plan["time_s"][:6] == [2, 3, 4, 5, 6, 7] and plan["served_mw"][:6] == pytest.approx(
        [1] * 4 + [5] * 2
    )


@pytest.mark.parametrize(
    ("forecast", "reasons"),
    [
        (False, ["in case the shortage lasts", "in case the shortage returns"]),
        (True, ["through the shortage as forecast"]),
    ],
)
def test_the_operator_is_told_what_the_energy_is_kept_for(forecast, reasons):
    journal, said = Journal(), set()
    with capture_logs() as lines:
        for status in statuses(forecast):
            journal.note(status, 0.0)
            if keeping := status.get("keeping"):
                assert keeping["loads"] == ["drive"] and status["loads"]["hotel"]["reason"] == "energy"
                said.add(keeping["text"])
    assert said >= {f"Stored energy is being kept for drive, {reason}" for reason in reasons}
    assert {line["text"] for line in lines if line["event"] == "keeping stored energy"} & said


def test_a_load_shed_with_generation_ample_names_the_shortage_to_come():
    low = replace(patrol(), demand_mw=np.maximum(patrol().demand_mw, [6.5, 0, 0]))
    status = list(statuses(True, low.part(0, 180)))[100]
    assert status["keeping"]["text"].endswith(
        f"in a shortage that is forecast in {status['keeping']['in_s']:.0f} s"
    )
    assert 28 <= status["keeping"]["in_s"] <= 33


def test_what_is_learned_is_bounded_and_survives_a_restore_at_every_step():
    commands, sizes = {True: [], False: []}, []
    for broken, sent in commands.items():
        controller, plant = Controller(ship()), make_plant("ideal", ship(), patrol(), forecast=patrol(8, 1.3))
        while plant.time_s < 150:
            for message in plant.telemetry():
                controller.observe(message)
            controller = reborn(controller, ship(), "lookahead") if broken else controller
            plant.step(controller.decide())
            controller.commit()
            sent.append(list(controller.outbox.command.loads.values()))
            sizes.append(len(controller.save(leave_out=("intake.forecast",)).to_bytes()))
    assert np.array(commands[True]) == pytest.approx(np.array(commands[False]), abs=1e-6)
    assert max(sizes[-30:]) <= 1.05 * max(sizes[-150:-30])


def test_with_no_forecast_longer_steps_serve_as_much_as_single_ones(monkeypatch):
    slow = ship().model_copy(
        update={"generators": (ship().generators[0].model_copy(update={"ramp_mw_s": 0.6}),)}
    )
    coarse = checked_run(slow, patrol(), forecast="persistence")
    monkeypatch.setattr("shipems_controller.policies.lookahead.lengthening", np.ones)
    fine = checked_run(slow, patrol(), forecast="persistence")
    assert fine.operability < 0.99 and coarse.operability == pytest.approx(fine.operability, abs=3e-4)
    assert imbalance_mj(coarse) <= imbalance_mj(fine) + 1e-6


def test_shortages_that_keep_proving_short_stop_costing_the_hotel():
    drive_mw = np.where(np.arange(900) % 30 < 10, 11.0, 4.0)
    crests = Mission(np.arange(900.0), np.column_stack([drive_mw, np.full(900, 2.0), np.ones(900)]))
    run = checked_run(ship(), crests, policy="rules", forecast="persistence")
    assert (run.served[:60, 1] < 1).any() and (run.served[-300:] == 1).all()
