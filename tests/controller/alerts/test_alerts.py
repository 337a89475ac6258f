"""Alerts in closed loop with the simulated plant. Nothing asks for a status while it runs."""

import pytest

from shipems.examples import example_mission, example_ship
from shipems.simulation import advance
from shipems_controller.alerts.alert_list import MOST_CLEARED, MOST_OF_A_CODE, AlertList
from shipems_controller.alerts.event_log import EventLog
from shipems_controller.alerts.findings import Finding
from shipems_controller.controller import Controller
from shipems_controller.memory import Memory
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import Source
from shipems_protocol.ship.mission import Event
from tests.controller.orders.rig import Watch, engine, ship_with
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, line, load, plant_of, ship_of

THREE = ship_of([generator(name, 5.0) for name in ("dg1", "dg2", "dg3")], [load("pump", 4.0)])


def sail(ship, demand_mw, until_s, *events, **options):
    controller = Controller(ship, "rules")
    plant = plant_of(ship, demand_mw, [Event(*event) for event in events], **options)
    while plant.time_s <= until_s:
        advance(controller, plant)
    return controller


def alerts(controller):
    return {alert["id"]: alert for alert in controller.status()["alerts"]}


def times(controller):
    return {name: (alert["raised_s"], alert["cleared_s"]) for name, alert in alerts(controller).items()}


def logged(controller):
    return [(event.time_s, event.kind, event.device) for event in controller.log.events]


def test_two_trips_are_two_alerts_each_with_its_own_times_until_acknowledged():
    events = (1, "trip", "dg2"), (3, "trip", "dg3"), (5, "restore", "dg2"), (6, "restore", "dg3")
    controller = sail(THREE, [4.0], 8, *events)
    assert times(controller) == {"offline:dg3": (3, 6), "offline:dg2": (1, 5)}
    assert controller.status()["alarms"] == []
    assert controller.alerts.acknowledge("offline:dg2", 8.0, "the chief")
    assert list(alerts(controller)) == ["offline:dg3"]
    assert logged(controller) == [
        (1, "alarm", "dg2"), (3, "alarm", "dg3"), (5, "cleared", "dg2"), (6, "cleared", "dg3"),
        (8, "acknowledged", "dg2"),
    ]  # fmt: skip


def test_programs_still_read_one_alarm_for_each_code():
    status = sail(THREE, [4.0], 2, (1, "trip", "dg2"), (1, "trip", "dg3")).status()
    assert status["alarms"] == [{"code": "offline", "text": "Out of service: dg2, dg3"}]
    assert [alert["text"] for alert in status["alerts"]] == ["dg2 has tripped", "dg3 has tripped"]


def test_an_acknowledged_alert_stays_while_it_holds_and_asks_again_when_it_returns():
    bench = Bench(THREE, "rules")
    bench.step()
    bench.step(dg2={"online": False})
    bench.controller.alerts.acknowledge("offline:dg2", 0.5)
    bench.step(dg3={"online": False})
    trips = [each for each in alerts(bench.controller).values() if each["code"] == "offline"]
    assert [(each["device"], each["acknowledged"]) for each in trips] == [("dg3", False), ("dg2", True)]
    bench.step(dg2={"online": True})
    assert "offline:dg2" not in alerts(bench.controller)
    bench.step(dg2={"online": False})
    assert not alerts(bench.controller)["offline:dg2"]["acknowledged"]


def test_what_follows_from_a_trip_stands_under_it_and_is_acknowledged_with_it():
    loads = [load("fore", 2.0, bus="A"), *(load(name, 1.0, bus="B", vital=True) for name in ("helm", "pump"))]
    ship = ship_of([generator(bus="A")], loads, lines=[line("tie", "A", "B")])
    controller = sail(ship, [2.0, 1.0, 1.0], 6, (1, "trip", "tie"))
    first, *rest = controller.status()["alerts"]
    assert (first["text"], first["follows"]) == ("tie has tripped", None)
    assert {alert["id"]: alert["follows"] for alert in rest} == dict.fromkeys(
        ("dark:B", "split", "vital_shed:helm", "vital_shed:pump"), "offline:tie"
    )
    assert alerts(controller)["split"]["text"] == "The ship has split into 2 islands: A; B"
    assert "2 MW is shed, from 2 loads" in first["doing"]
    controller.alerts.acknowledge("offline:tie", 6.0)
    assert all(alert["acknowledged"] for alert in alerts(controller).values())


def test_a_board_that_fails_is_one_alert_with_all_that_it_took_under_it():
    sets = [generator("a", bus="A"), generator("b1", bus="B"), generator("b2", bus="B")]
    loads = [load("fore", 2.0, bus="A"), load("helm", 1.0, bus="B", vital=True)]
    controller = sail(ship_of(sets, loads, lines=[line("tie", "A", "B")]), [2.0, 1.0], 6, (1, "trip", "B"))
    first, *rest = controller.status()["alerts"]
    assert first["id"] == "dark:B" and {alert["follows"] for alert in rest} == {"dark:B"}
    assert {"offline:b1", "offline:b2", "offline:tie", "vital_shed:helm"} <= {alert["id"] for alert in rest}


def test_a_reported_derate_says_what_is_in_hand_and_what_is_being_done():
    ship = ship_of([generator("a"), generator("b", start_s=30.0, initial_online=False)], [load(rated_mw=6.0)])
    controller = sail(ship, [6.0], 4, (1, "derate", "a", 0.3), report_limits=True)
    alert = alerts(controller)["derated:a"]
    assert alert["text"] == "a reports that it can give only 3 MW of its 10 MW"
    assert "Starting b." in alert["doing"] and "3 MW is shed" in alert["doing"]
    assert "derated" not in [alarm["code"] for alarm in controller.status()["alarms"]]
    assert (1, "start", "b") in logged(controller)


def test_when_telemetry_stops_that_is_the_only_news():
    ship = ship_of(
        [generator(ramp_mw_s=0.1, initial_mw=6.0)], [load(rated_mw=4.0)], [battery(initial_mw=-2.0)]
    )
    controller = sail(ship, [4.0], 1)
    for step in range(12):
        controller.decide()
        controller.commit()
        assert list(alerts(controller)) == ["stale"] * (step >= 2)
        assert [alarm["code"] for alarm in controller.status()["alarms"]] == ["stale"]


def test_waiting_for_the_first_telemetry_is_no_alert():
    bench = Bench(THREE, "rules")
    for _ in range(4):
        bench.controller.decide()
        bench.controller.commit()
    assert [alarm["code"] for alarm in bench.controller.status()["alarms"]] == ["stale"]
    assert not alerts(bench.controller) and not logged(bench.controller)


def test_alerts_are_remembered_with_their_times_and_acknowledgements():
    controller = sail(THREE, [4.0], 4, (1, "trip", "dg2"), (2, "trip", "dg3"), (3, "restore", "dg3"))
    controller.alerts.acknowledge("offline:dg2", 4.0)
    other = Controller(THREE, "rules")
    other.restore(Memory.from_bytes(controller.save().to_bytes()))
    assert times(other) == {"offline:dg3": (2, 3), "offline:dg2": (1, None)}
    assert [alert["acknowledged"] for alert in alerts(other).values()] == [False, True]


def test_a_change_of_mode_is_logged_with_who_made_it():
    bench = Bench(ship_of(control={"modes": ["sea", "port"]}), "rules")
    bench.step()
    for body in ({"mode": "port"}, {"mode": "sea", "by": "the mate"}):
        bench.controller.observe(bench.source.message("mode", 0.0, body) if "by" not in body else said(body))
        bench.step()
    assert [(event.text, event.cause) for event in bench.controller.log.events if event.kind == "mode"] == [
        ("The mode changed from sea to port", "by the plant (test)"),
        ("The mode changed from port to sea", "by the mate"),
    ]
    assert bench.controller.status()["mode_change"] == {"by": "the mate", "time_s": 1.0}


def said(body):
    return Source("console").message("mode", 0.0, body)


@pytest.mark.parametrize("name", ["workboat", "ring"])
def test_a_sound_ship_with_noisy_meters_asks_for_no_acknowledgement(name):
    ship = example_ship(name)
    controller, plant = Controller(ship, "rules"), make_plant("dynamic", ship, example_mission(ship), seed=3)
    for _ in range(120):
        advance(controller, plant)
    assert [event.text for event in controller.log.events if event.kind in ("alarm", "warning")] == []


def test_a_reading_that_wavers_about_a_limit_makes_one_alert_with_its_true_times():
    log = EventLog()
    listed, over = AlertList(log), [Finding("line_overload", "tie")]
    for step, is_over in enumerate([1, 0, 1, 1, 1, 0, 1, 0, 0, 1] + [0] * 10):
        listed.update(over * is_over, step)
    assert [(event.time_s, event.kind) for event in log.events] == [(2, "alarm"), (10, "cleared")]


def test_a_fault_that_is_named_late_takes_its_earlier_symptoms_under_it():
    listed = AlertList(EventLog())
    found = [Finding("power_mismatch"), Finding("not_following", "dg1"), Finding("runaway", "dg1")]
    for step in range(3):
        listed.update(found[: step + 1], step)
    assert [(alert["code"], alert["follows"]) for alert in listed.listed(str)] == [
        ("runaway", None),
        ("power_mismatch", "runaway:dg1"),
        ("not_following", "runaway:dg1"),
    ]


def test_a_flood_is_one_bounded_group_and_what_outlasts_its_cause_stands_alone():
    listed, silent = AlertList(EventLog()), [Finding("silent", f"load{at}") for at in range(5000)]
    listed.update(silent, 0.0)
    assert [alert["follows"] for alert in listed.listed(str)] == [None] + ["silent:load0"] * MOST_OF_A_CODE
    listed.acknowledge("silent:load0", 1.0)
    listed.update(silent[1:3], 1.0)
    assert [(alert["device"], alert["follows"]) for alert in listed.listed(str)] == [
        ("load1", None),
        ("load2", "silent:load1"),
    ]
    for step in range(3 * MOST_CLEARED):
        listed.update([Finding("equipment", "", "A text", str(step))], step)
    assert len(listed.listed(str)) == MOST_CLEARED + 1


def test_a_running_set_says_why_it_runs_now_and_not_why_it_was_started():
    watch = Watch(ship_with(engine("dg1", True), engine("dg2", min_run_s=100.0)), demand_mw=(0.0, 1.0))
    assert [watch.device(name)["why_now"] for name in ("dg1", "dg2")] == ["the load needs it", ""]
    watch.order("dg2", "start")
    watch.sail(10)
    assert watch.device("dg2")["why_now"] == "it is ordered to run"
    watch.order("dg2", "auto")
    watch.sail(1)
    assert watch.device("dg2")["why_now"].startswith("it must run for 9")


def test_a_set_that_did_not_start_shows_its_wait_and_is_then_ready():
    watch = Watch(ship_with(engine("dg1", True), engine("dg2"), engine("dg3")), (0, "fail_start", "dg2"))
    while watch.device("dg2")["ready_in_s"] is None and watch.plant.time_s < 200:
        watch.sail(5)
    wait_s = watch.device("dg2")["ready_in_s"]
    watch.sail(wait_s - 1)
    assert (watch.device("dg2")["state"], watch.device("dg2")["ready_in_s"]) == ("failed", 1)
    watch.sail(2)
    assert (watch.device("dg2")["state"], watch.device("dg2")["ready_in_s"]) == ("standby", None)
