"""`controller --advise` on the bus."""

import signal

import shipems
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import ADVICE, COMMAND, STATUS, decode
from tests.controller.service.rig import Meters, Rig, small_ship
from tests.support import run_shipems, wait_for


def test_it_never_commands_even_after_a_reload_and_its_recording_replays_and_is_a_mission(tmp_path):
    with Rig(tmp_path, small_ship(60.0)) as rig:
        controller = rig.start("controller", "--advise", "--policy", "rules", "--record", tmp_path / "box")
        bus = rig.enter_context(PeerBus(BusOptions(rig.telemetry, rig.commands), (COMMAND, ADVICE, STATUS)))
        meters, heard = Meters(bus, 60.0), []

        def answered():
            meters.report()
            while frames := bus.receive(0.02):
                heard.append(decode(frames))
            return any(each.topic == ADVICE and each.time_s == meters.time_s for each in heard)

        def step():
            meters.time_s += 60.0
            return wait_for(answered)

        step()
        meters.tripped = {"g2"}
        controller.send_signal(signal.SIGHUP)
        wait_for(lambda: step() and any(line["event"] == "reloaded" for line in rig.log("controller")))
        for _ in range(5):
            step()
    assert COMMAND not in {each.topic for each in heard}
    assert all("advice" in each.body for each in heard if each.topic == STATUS)
    replay = run_shipems("replay", tmp_path / "box")
    assert replay.returncode == 0, replay.stdout + replay.stderr
    mission = shipems.load_mission(tmp_path / "box", shipems.load_ship(rig.ship_path))
    assert (len(mission.time_s) > 6, mission.demand_mw.min()) == (True, 4.0)
