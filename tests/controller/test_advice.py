"""A controller that only watches a plant which the crew runs, and which takes no notice of it."""

import numpy as np
import pytest

import shipems
from shipems_controller.controller import Controller
from shipems_protocol.ship.fuel import burn_kg_h
from tests.controller.scheduling.rig import CURVE, PERIOD_S, boat, engines, pack
from tests.plant_sim.rig import load


class Watched:
    """The running sets share the load equally. `gain` spoils a meter, and `flags` adds to a report."""

    def __init__(self, ship, running, policy="lookahead", noise=0.003):
        self.ship, self.running, self.noise = ship, set(running), noise
        self.controller, self.random = shipems.Controller(ship, policy, advise=True), np.random.default_rng(5)
        self.time_s, self.gain, self.flags, self.alarms, self.said = 0.0, {}, {}, {}, []

    def run(self, for_s, **load_mw):
        def report(name, mw, **fields):
            mw *= self.gain.get(name, 1.0) * (1 + self.noise * self.random.standard_normal())
            return {"mw": mw, **fields, **self.flags.get(name, {})}

        share_mw, sets = sum(load_mw.values()) / len(self.running), [unit.id for unit in self.ship.generators]
        for _ in range(round(for_s / PERIOD_S)):
            self.command = self.controller.step(
                self.time_s,
                generators={
                    n: report(n, share_mw * (n in self.running), online=n in self.running) for n in sets
                },
                storage={unit.id: report(unit.id, 0.0, soc=0.6, online=True) for unit in self.ship.storage},
                loads={name: report(name, mw) for name, mw in load_mw.items()},
            )
            self.status, self.time_s = self.controller.status(), self.time_s + PERIOD_S
            self.alarms |= {alarm["code"]: alarm["text"] for alarm in self.status["alarms"]}
            advised = [(item["action"], item["device"]) for item in self.status["advice"]["items"]]
            self.said += [advised] * (self.said[-1:] != [advised])
        return [item["text"] for item in self.status["advice"]["items"]]


def hybrid(**keys):
    return boat(engines(3, running=2), [load("hotel", 2.0, **keys)], [pack(0.6)])


def stop_saves_kg_h(load_mw):
    each, alone = burn_kg_h(CURVE, 1.0, np.array([load_mw / 2, load_mw]))
    return 2 * each - alone


@pytest.mark.parametrize("policy", ["lookahead", "rules"])
def test_a_needless_set_gets_one_steady_advice_with_its_saving_and_nothing_is_blamed(policy):
    plant = Watched(hybrid(), ["g1", "g2"], policy)
    (text,) = plant.run(500, hotel=0.5)
    (needless,) = {"g1", "g2"} - {name for name, run in plant.command.run.items() if run}
    assert plant.said == [[], [("stop", needless)]]
    assert text == f"Stop {needless}: saves {stop_saves_kg_h(0.5):.0f} kg/h"
    assert not plant.alarms
    assert not any(
        unit["limit"] for kind in ("generators", "storage") for unit in plant.status[kind].values()
    )
    advice = plant.status["advice"]
    saved_kg = stop_saves_kg_h(0.5) * advice["items"][0]["for_s"] / 3600
    assert advice["saved_kg"] == {"diesel": pytest.approx(saved_kg, rel=0.03)}


def test_advice_that_is_followed_ends_with_no_alarm_and_no_further_saving():
    plant = Watched(hybrid(), ["g1", "g2"])
    plant.flags = {name: {"manual": True} for name in plant.running}
    assert plant.run(200, hotel=0.6)
    plant.running.remove("g2")
    saved_kg = plant.status["advice"]["saved_kg"]
    assert plant.run(60, hotel=0.6) == []
    assert (plant.alarms, plant.status["advice"]["saved_kg"]) == ({}, saved_kg)


def test_a_set_that_runs_at_its_best_is_not_advised_off_for_the_sake_of_a_full_battery():
    plant = Watched(
        boat(engines(2), [load("hotel", 1.0)], [pack(0.6, capacity_mj=1e5)], min_running=0), ["g1"]
    )
    plant.run(150, hotel=0.8)
    assert plant.said == [[]]


def test_a_set_that_leaves_with_a_fault_has_tripped_and_the_alert_promises_no_action():
    plant = Watched(hybrid(), ["g1", "g2"])
    plant.run(20, hotel=0.6)
    plant.running, plant.flags = {"g1"}, {"g2": {"available": False}}
    plant.run(10, hotel=0.6)
    (alert,) = plant.status["alerts"]
    assert (alert["id"], "only watches" in alert["doing"]) == ("offline:g2", True)


def test_a_missing_reserve_is_warned_of_until_the_set_is_started_and_counts_against_the_saving():
    plant = Watched(boat(engines(2), [load("steering", 1.0, vital=True)]), ["g1"])
    assert plant.run(60, steering=0.5) == ["Start g2: vital loads would not survive the loss of a source"]
    assert list(plant.alarms) == ["no_reserve"]
    assert plant.status["advice"]["saved_kg"]["diesel"] < 0
    plant.running.add("g2")
    assert (plant.run(10, steering=0.5), plant.status["alarms"]) == ([], [])


def test_a_step_that_the_governors_took_is_no_reason_to_shed_but_an_overload_is():
    loads = [load("pump", 1.0, weight=1.0), load("galley", 0.5, weight=0.1, steps=1)]
    plant = Watched(boat(engines(1, ramp_mw_s=0.002), loads), ["g1"])
    for pump_mw in (0.1, 0.6, 0.1, 0.6):
        plant.run(20, pump=pump_mw, galley=0.3)
    assert (plant.said, plant.alarms) == ([[]], {})
    plant = Watched(boat(engines(1), loads), ["g1"])
    assert plant.run(30, pump=0.85, galley=0.3) == ["Switch off galley"]
    assert list(plant.alarms) == ["generator_overload"]


@pytest.mark.parametrize(
    ("name", "gain"), [("g1", 1.4), ("g2", 0.0), ("g1", -1), ("hotel", 0.6), ("g2", None), ("hotel", None)]
)
def test_a_meter_that_goes_wrong_or_freezes_is_named_and_no_set_is_stopped_on_its_word(name, gain):
    plant = Watched(hybrid(), ["g1", "g2"])
    plant.run(20, hotel=1.4)
    if gain is None:
        plant.flags = {name: {"mw": 1.4 if name == "hotel" else 0.7}}
    else:
        plant.gain = {name: gain}
    for step in range(15):
        plant.run(4, hotel=1.4 + 0.035 * step * (gain is None))
    assert plant.alarms["meter"].endswith(f": {name}")
    assert not [advised for advised in plant.said if any(action == "stop" for action, _ in advised)]


@pytest.mark.parametrize("running", [["g1"], ["g1", "g2"]])
def test_a_load_with_no_meter_is_reported_and_no_meter_is_blamed(running):
    plant = Watched(hybrid(), running)
    plant.run(20, hotel=0.4)
    plant.gain = dict.fromkeys(running, 1.5)
    plant.run(20, hotel=0.4)
    assert list(plant.alarms) == ["power_mismatch"]


def test_the_total_outlives_a_restart_and_no_advice_is_left_for_a_controller_to_send():
    plant = Watched(hybrid(), ["g1", "g2"])
    plant.run(200, hotel=0.5)
    saved = plant.controller._engine.save()
    again, commanding = Controller(plant.ship, advise=True), Controller(plant.ship)
    again.restore(saved)
    commanding.restore(saved)
    assert again.status()["advice"]["saved_kg"] == plant.status["advice"]["saved_kg"]
    assert not commanding.outbox.command.run
