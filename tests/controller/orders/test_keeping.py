"""An order outlasts a restart, a reload and a changeover. It may come from a terminal or an events file."""

import pytest

import shipems
from shipems.playback.replay import replay_recording
from shipems.studies.event_checks import idle_events
from shipems_controller.controller import Controller
from shipems_controller.service.partner import Partner
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.messages import ORDER, Source
from shipems_protocol.bus.pair import APPLIED
from shipems_protocol.files.events_file import load_events
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.mission import Event
from tests.controller.orders.rig import Watch, engine, ship_with
from tests.controller.service.rig import SCRIPT, Rig, small_ship
from tests.controller.service.test_state import sail
from tests.plant_sim.rig import load, plant_of, ship_of, steady
from tests.support import SHIPEMS, wait_for

THREE = ship_with(engine("dg1", True), engine("dg2"), engine("dg3"))


@pytest.mark.parametrize("is_same_run", [True, False])
def test_an_order_outlasts_a_restart_even_if_the_plants_clock_begins_again(tmp_path, is_same_run):
    plant = plant_of(THREE, (1.0, 2.0), [Event(1.0, "out_of_service", "dg1")])
    sail(plant, tmp_path, 3.0)
    plant = plant if is_same_run else plant_of(THREE, (1.0, 2.0))
    controller, commands = sail(plant, tmp_path, 40.0)
    assert not commands[-1].run["dg1"] and all(command.loads["drive"] > 0.999 for command in commands)
    dg1 = controller.status()["generators"]["dg1"]
    assert (dg1["order"], dg1["order_by"], dg1["order_s"]) == ("out_of_service", "the simulated crew", 0.0)


def test_a_reload_keeps_each_order_that_still_has_a_device_to_take_it():
    watch = Watch(THREE)
    assert watch.order("dg2", "start") == watch.order("dg3", "stop") == ""
    other = Controller(ship_with(engine("dg2"), engine("dg1", True)), "rules")
    other.restore(watch.controller.save())
    assert {name: each["order"] for name, each in other.orders.standing.items()} == {"dg2": "start"}
    assert [event.text for event in other.log.events] == ["The order stop to dg3 has ended"]


def test_a_reload_that_removes_a_drive_while_nothing_is_heard_still_gives_a_status():
    partner = Partner(Watch(THREE).controller, "a")
    partner.change_controller(
        other := Controller(ship_of([engine("dg1", True)], [load("helm", 1.0)]), "rules")
    )
    partner.decide()
    assert list(other.status()["loads"]) == ["helm"]


def test_a_standby_has_just_the_active_ones_orders_whichever_of_them_was_told():
    plant, source = plant_of(THREE, (1.0, 2.0)), Source("test")
    active, standby = pair = [Partner(Controller(THREE, "rules"), name) for name in "ab"]
    for step in range(40):
        if step == 2:
            active.observe(source.message(ORDER, 0.0, {"device": "dg1", "order": "stop"}))
            standby.observe(source.message(ORDER, 0.0, {"device": "dg2", "order": "stop"}))
        pair = [standby] if step == 5 else pair
        for message in plant.telemetry():
            for each in pair:
                each.observe(message)
        command, *_ = [each.decide() for each in pair]
        body = command.body() | {"controller": pair[0].name, "orders": pair[0].controller.orders.standing}
        for each in pair:
            each.commit()
            each.observe(source.message(APPLIED, command.time_s, body))
        plant.step(command)
    assert list(standby.controller.orders.standing) == ["dg1"]
    assert command.run == {"dg1": False, "dg2": True, "dg3": True}
    assert [
        event.text for event in standby.controller.log.events if event.kind in ("order", "changeover")
    ] == [
        "dg1 is ordered to stay stopped",
        "Command passed from a to b",
    ]


def test_orders_in_an_events_file_are_carried_out_or_listed_as_refused(tmp_path):
    rows = (
        "5,out_of_service,dg1\n40,shed,helm\n50,shed,drive\n60,restore,drive\n70,auto,drive\n75,auto,drive\n"
    )
    (tmp_path / "events.csv").write_text("time_s,event,target\n" + rows)
    events, mission = load_events(tmp_path / "events.csv", THREE), steady((1.0, 2.0), 90.0)
    run = shipems.simulate(THREE, mission, events, policy="rules")
    assert run.generator_mw[5, 0] > 0 and not run.generator_mw[30:, 0].any()
    assert run.served[:, 0].min() == 1 and run.served[[49, 55, 69, 89], 1] == pytest.approx([1, 0, 0, 1])
    assert run.notes["orders_refused"] == ["shed to helm at 40 s: helm is a vital load"]
    assert [text.split(" at ")[1][:2] for text in idle_events(events, THREE, mission)] == ["60", "75"]
    with pytest.raises(shipems.InputError, match="start cannot befall"):
        shipems.simulate(THREE, mission, [Event(1.0, "start", "drive")])
    with pytest.raises(shipems.InputError, match="takes no orders"):
        shipems.simulate(THREE, mission, events, policy="fho")


def test_shipems_order_is_answered_needs_a_key_that_may_write_and_is_replayed(tmp_path):
    make_keys(keys := tmp_path / "keys", [("chief", False), ("cadet", True)])
    with Rig(tmp_path, small_ship(0.5)) as rig:
        flags = "--policy", "rules", "--record", tmp_path / "recording", "--keys", keys / "controller"
        daemon, meters = rig.start("controller", *flags), rig.meters(keys / "chief").join()

        def run(*words, key="chief"):
            process = rig.spawn(
                "cli", [*SHIPEMS, *words, *rig.endpoints, "--keys", keys / key, "--timeout", 60]
            )
            wait_for(lambda: meters.step() and process.poll() is not None)
            return process.returncode, " ".join((tmp_path / "cli.log").read_text().split())

        code, text = run("order", "pump", "shed", key="cadet")
        assert code and "read-only" in text and meters.step().loads["pump"] == 1
        assert run("order", SCRIPT, "shed", "--by", "[red]Ann") == (0, f"Accepted: {SCRIPT} is ordered off.")
        assert meters.step().loads == {"pump": 1, SCRIPT: 0}
        code, text = run("order", "g1", "stop")
        assert code == 1 and "refused: stop is for a generator with start_s" in text
        assert f"{SCRIPT} shed [red]Ann" in run("status", key="cadet")[1]
        daemon.terminate()
        daemon.wait()
    (recording,) = open_recordings(tmp_path / "recording")
    outcome = replay_recording(recording)
    assert outcome.decisions > 5 and not outcome.differing
    assert ORDER in {getattr(entry, "topic", "") for entry in recording.read()}
