"""The controller as systemd sees it: a real process, signals and a mock notify socket."""

import os
import signal
import sys
import time

import psutil
import pytest
import tomli_w

from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.messages import MODE, STATUS, decode
from tests.controller.service.rig import SCRIPT, Rig, ask, small_ship
from tests.protocol.bus.peers import key_with, stranger_key
from tests.support import free_port, wait_for

# So long that no deadline passes, however busy the machine.
LONG_PERIOD_S = 60.0
# A signal handler runs in the loop's thread, so this one holds up the loop and nothing else.
STICKY = """
import os, signal, time
from shipems.cli.app import main

def stick(*_):
    while os.path.exists(os.environ["STUCK_WHILE"]):
        time.sleep(0.01)

signal.signal(signal.SIGUSR1, stick)
main()
"""


def alarms(status):
    return {alarm["code"]: alarm["text"] for alarm in status["alarms"]}


def test_ready_then_pings_then_none_while_the_loop_is_stuck(tmp_path):
    with Rig(tmp_path, small_ship(0.05)) as rig:
        systemd, port, glue = rig.systemd(watchdog_s=1), free_port(), tmp_path / "glue"
        controller = rig.start(
            "controller",
            *("--policy", "rules", "--metrics", f"127.0.0.1:{port}"),
            program=[sys.executable, "-P", "-c", STICKY],
            STUCK_WHILE=str(glue),
            **systemd.environment,
        )
        systemd.wait("WATCHDOG=1", times=3)
        assert systemd.heard[0] == "READY=1"

        glue.touch()
        controller.send_signal(signal.SIGUSR1)
        # That answer also shows that the process and its other threads still run.
        wait_for(lambda: "no command for" in ask(port, "/health").text)
        pings = systemd.count("WATCHDOG=1")
        time.sleep(0.5)
        assert ask(port, "/health").code == 503
        assert systemd.count("WATCHDOG=1") == pings

        glue.unlink()
        systemd.wait("WATCHDOG=1", times=pings + 1)


def test_sigterm_stops_it_cleanly_with_its_solver(tmp_path):
    with Rig(tmp_path, small_ship(0.5)) as rig:
        systemd = rig.systemd(watchdog_s=5)
        controller = rig.start("controller", **systemd.environment)
        systemd.wait("STATUS=Test ship")
        children = psutil.Process(controller.pid).children(recursive=True)
        assert children
        controller.terminate()
        assert controller.wait(30) == 0
        wait_for(lambda: not any(map(is_alive, children)))
        systemd.wait("STOPPING=1")
        assert rig.log("controller")[-1]["event"] == "controller stopped"
        assert "error" not in {line["level"] for line in rig.log("controller")}


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def short_of_power(tmp_path):
    """A controller that has shed one load, in a mode other than the first."""
    with Rig(tmp_path, small_ship(LONG_PERIOD_S)) as rig:
        systemd = rig.systemd(watchdog_s=600)
        controller = rig.start("controller", **systemd.environment)
        meters = rig.meters()
        meters.tripped.add("g2")
        meters.join().send(MODE, mode="battle")
        meters.status_when(lambda status: status["mode"] == "battle" and status["basis"] == "optimal")
        assert meters.step().loads == {"pump": 0, SCRIPT: 1}
        yield rig, systemd, controller, meters


def test_reload_answers_every_period_even_while_the_disk_is_slow(short_of_power):
    rig, systemd, controller, meters = short_of_power
    before = meters.status
    # A reader of this waits until the test writes.
    rig.ship_path.unlink()
    os.mkfifo(rig.ship_path)
    controller.send_signal(signal.SIGHUP)
    wait_for(lambda: meters.step() and systemd.count("RELOADING=1"))
    assert {meters.step().basis for _ in range(20)} == {"optimal"}
    assert systemd.count("READY=1") == 1

    refitted = small_ship(LONG_PERIOD_S, "Refitted")
    refitted["generator"][0]["max_mw"] = 10.0
    rig.ship_path.write_text(tomli_w.dumps(refitted))
    after = meters.status_when(lambda status: status["ship"] == "Refitted")
    assert meters.step().loads == {"pump": 1, SCRIPT: 1}
    assert after["mode"] == "battle"
    assert after["counters"]["steps"] > before["counters"]["steps"] + 20
    for counter in ("fallbacks", "missed_deadlines"):
        assert after["counters"][counter] == before["counters"][counter]
    systemd.wait("READY=1", times=2)


def test_bad_reload_changes_nothing_and_a_good_one_clears_its_alarm(short_of_power):
    rig, systemd, controller, meters = short_of_power
    before = meters.step()
    # Half of it would serve both loads, were it taken.
    tempting = small_ship(LONG_PERIOD_S, "Refitted")
    tempting["generator"][0]["max_mw"], tempting["generator"][1]["max_mw"] = 10.0, -1.0
    spoilers = [
        (lambda: rig.write_ship(tempting), "max_mw"),
        (lambda: rig.ship_path.write_text("format = 1\nname = "), "line 2"),
        (rig.ship_path.unlink, "no such file"),
    ]
    for reloads, (spoil, cause) in enumerate(spoilers, start=1):
        spoil()
        controller.send_signal(signal.SIGHUP)
        status = meters.status_when(lambda now, cause=cause: cause in alarms(now).get("reload", "").lower())
        assert (status["ship"], status["mode"]) == ("Test ship", "battle")
        command = meters.step()
        assert (command.loads, command.basis) == (before.loads, "optimal")
        assert command.generators == pytest.approx(before.generators)
        systemd.wait("READY=1", times=1 + reloads)
    assert "max_mw" in rig.logged("controller", "reload refused")["cause"]

    rig.write_ship(small_ship(LONG_PERIOD_S, "Mended"))
    controller.send_signal(signal.SIGHUP)
    assert "reload" not in alarms(meters.status_when(lambda status: status["ship"] == "Mended"))


def test_only_a_listed_key_that_may_publish_can_affect_a_command(tmp_path):
    keys = tmp_path / "keys"
    make_keys(keys)
    with Rig(tmp_path, small_ship(LONG_PERIOD_S)) as rig:
        rig.start("controller", "--policy", "rules", "--keys", keys / "controller")
        meters = rig.meters(keys / "plant")
        meters.tripped.add("g2")
        before = meters.join().step()
        assert before.loads == {"pump": 1, SCRIPT: 0}

        def command_after_a_word_from(peer):
            peer.time_s = meters.time_s
            peer.send(MODE, mode="battle")
            return meters.step()

        for key in (stranger_key(keys), None, key_with(keys / "console", read_only=False)):
            outsider = rig.meters(key)

            def turned_away(outsider=outsider):
                command = command_after_a_word_from(outsider)
                assert (command.loads, command.generators) == (before.loads, before.generators)
                return outsider.bus.problem

            wait_for(turned_away)
        status = meters.status_when(bool)
        assert (status["mode"], status["counters"]["dropped"]) == ("cruise", {})

        listed = rig.meters(keys / "bridge")
        wait_for(lambda: command_after_a_word_from(listed).loads == {"pump": 0, SCRIPT: 1})


def test_no_command_goes_out_before_there_is_telemetry_to_answer(tmp_path):
    with Rig(tmp_path, small_ship(0.05)) as rig:
        rig.start("controller", "--policy", "rules")
        meters = rig.meters()
        heard = [decode(wait_for(lambda: meters.bus.receive(0.1))) for _ in range(3)]
        assert {message.topic for message in heard} == {STATUS}
        # This is what tells a bridge to send its frame again.
        assert heard[-1].body["counters"]["steps"] == 0
        meters.time_s = -0.05
        assert meters.join().step().loads == {"pump": 1, SCRIPT: 1}
