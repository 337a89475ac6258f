"""A real daemon. Its own counts show that no period went without a command, so nothing here is timed."""

import os
import random
import signal
import sys

import psutil
import pytest

from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import COMMAND, LOADS, Source, decode
from tests.controller.service.rig import Rig, small_ship
from tests.support import running, wait_for

PERIOD_S = 0.5


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, small_ship(PERIOD_S)) as rig:
        yield rig


def commands_until(meters, basis):
    """One for each period reported, up to the first that has this basis."""
    commands = []
    wait_for(lambda: commands.append(meters.step()) or commands[-1].basis == basis)
    assert all(sum(command.generators.values()) == pytest.approx(8, abs=0.11) for command in commands)
    return commands


def unasked_commands(meters, count):
    heard = []
    while len(heard) < count:
        message = decode(wait_for(lambda: meters.bus.receive(0.1)))
        if message.topic == COMMAND and message.body["basis"] == "fallback":
            heard.append((message.time_s, message.body["generators"]))
    return heard


def garbage(seed):
    dice = random.Random(seed)
    return [dice.choice([LOADS.encode(), b"forecast", b"\xff"]), dice.randbytes(dice.randrange(60))]


def test_rules_answer_while_the_solver_is_dead_or_frozen_and_it_returns_by_itself(rig):
    daemon = psutil.Process(rig.start("controller").pid)
    meters = rig.meters().join()
    for mishap in (signal.SIGKILL, signal.SIGSTOP):
        before = meters.status_when(lambda status: status["basis"] == "optimal")["counters"]
        (solver,) = daemon.children()
        solver.send_signal(mishap)
        for seed in range(20):
            meters.bus.outbox.send_multipart(garbage(seed))
        # The step that was prepared before the mishap may still be sent.
        assert len(commands_until(meters, "fallback")) <= 2
        commands_until(meters, "optimal")
        status = meters.status_when(
            lambda status, before=before: status["counters"]["solver_restarts"] > before["solver_restarts"]
        )
        assert not solver.is_running()
    assert sum(status["counters"]["dropped"].values()) == 40
    causes = [line["cause"] for line in rig.log("controller") if line["event"] == "replacing the solver"]
    assert set(causes) == {"the solver died", "the solver hung"}


def test_with_no_telemetry_it_still_publishes_each_period_as_a_fallback(rig):
    rig.start("controller")
    meters = rig.meters().join()
    last = meters.step()
    assert unasked_commands(meters, 3) == [(last.time_s, last.generators)] * 3


def test_repeated_telemetry_gets_the_last_command_again(tmp_path):
    with Rig(tmp_path, small_ship(600)) as rig:
        rig.start("controller")
        meters = rig.meters().join()
        first = meters.step()
        meters.time_s -= 600
        assert meters.step() == first


def test_a_trip_is_answered_without_waiting_for_the_period(tmp_path):
    with Rig(tmp_path, small_ship(600)) as rig:
        rig.start("controller")
        meters = rig.meters().join()
        meters.tripped, meters.time_s = {"g2"}, meters.time_s - 599
        command = meters.step()
        assert command.generators["g2"] == 0 and sorted(command.loads.values()) == [0, 1]


def test_a_flood_a_deaf_subscriber_and_a_blocked_log_pipe_hold_up_no_command(rig):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writing, b"x" * 4096)
    os.set_blocking(writing, True)
    for end in (reading, writing):
        rig.callback(os.close, end)
    daemon = rig.enter_context(running("controller", "--ship", rig.ship_path, *rig.endpoints, stderr=writing))
    deaf = rig.enter_context(PeerBus(BusOptions(rig.telemetry, rig.commands), ("",)))
    meters, source = rig.meters().join(), Source("flood")

    def flooded():
        for _ in range(500):
            deaf.send(source.message(LOADS, meters.time_s, {"devices": {"ghost": {"mw": 1.0}}}))
        assert meters.step().loads
        return meters.status["counters"]["dropped"].get("unknown_id", 0) > 5000

    wait_for(flooded)
    daemon.terminate()
    assert daemon.wait(30) == 0


def test_a_wall_clock_that_jumps_changes_nothing(rig):
    # The wall clock goes back an hour each time that it is read.
    jumping = "import itertools, time; time.time = itertools.count(2e9, -3600).__next__; "
    program = [sys.executable, "-P", "-c", jumping + "from shipems.cli.app import main; main()"]
    rig.start("controller", program=program)
    meters = rig.meters().join()
    meters.status_when(lambda status: status["basis"] == "optimal" and not status["alarms"])
    # Only the daemon's own timer can send these.
    last = meters.step()
    assert unasked_commands(meters, 2) == [(last.time_s, last.generators)] * 2
