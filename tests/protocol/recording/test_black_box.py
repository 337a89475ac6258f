"""`--record` on the real daemon, whose plant is stepped from here."""

import resource
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from shipems.examples import example_mission, example_ship
from shipems.playback.replay import replay_recording
from shipems.report.sources import load_runs
from shipems.report.tables import alarm_table
from shipems.studies.trials import with_omega
from shipems_plant_sim.links.link import BusLink
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import STATUS, decode
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.mission import Event
from tests.support import free_endpoint, run_shipems, running, wait_for

# With no secondary objectives most plans tie, so the least slip in the solver's history changes a command.
SHIP = with_omega(example_ship("ring"), (0.0, 0.0, 0.0))
SPLIT = (Event(2.0, "trip", "tie12"), Event(2.0, "trip", "tie34"))


class Rig:
    def __init__(self, daemon, link, bus):
        self.daemon, self._link, self._bus = daemon, link, bus
        self.plant = make_plant("ideal", SHIP, example_mission(SHIP), SPLIT)
        self.commands = []

    def step(self):
        def answer():
            self._link.publish(self.plant.telemetry())
            while command := self._link.receive(0.2):
                if command.time_s == self.plant.time_s:
                    return command
            return None

        self.commands.append(wait_for(answer))
        self.plant.step(self.commands[-1])
        return self.commands[-1].basis

    def steps(self, count):
        return [self.step() for _ in range(count)]

    def status(self):
        with PeerBus(self._bus, (STATUS,), publish=False) as listener:
            return decode(wait_for(lambda: listener.receive(1.0))).body

    def alarms(self):
        return [alarm["code"] for alarm in self.status()["alarms"]]

    def solver(self):
        return wait_for(psutil.Process(self.daemon.pid).children)[0]

    def recover(self):
        """Step slowly, as the mission would be over before a new solver had started."""
        wait_for(lambda: time.sleep(0.4) or self.step() == "optimal", 120)


@contextmanager
def recording(folder, *more):
    (folder / "ship.toml").write_text(ship_to_toml(SHIP))
    bus = BusOptions(free_endpoint(), free_endpoint())
    arguments = ["--ship", folder / "ship.toml", "--telemetry", bus.telemetry, "--commands", bus.commands]
    with (
        running(
            "controller", *arguments, "--record", folder / "box", *more, stderr=subprocess.DEVNULL
        ) as daemon,
        closing(BusLink(bus)) as link,
    ):
        rig = Rig(daemon, link, bus)
        rig.step()
        # Whatever was sent before the daemon listened is lost.
        link.publish(rig.plant.forecast())
        yield rig


def recorded(folder):
    """The run on the disk so far, if there is one."""
    try:
        return load_runs([folder / "box"])[0]["box"]
    except InputError:
        return None


def holds(folder, command):
    return (run := recorded(folder)) and run.time_s[-1] == command.time_s


def test_a_killed_daemon_replays_exactly_through_a_late_solver_a_dead_one_and_a_reload(tmp_path):
    with recording(tmp_path) as rig:
        rig.steps(8)
        frozen = rig.solver()
        frozen.suspend()
        # A step that was planned ahead needs no solver.
        assert "fallback" in rig.steps(3)
        with suppress(psutil.NoSuchProcess):
            frozen.resume()
        rig.recover()
        rig.steps(8)
        rig.solver().kill()
        assert "fallback" in rig.steps(3)
        rig.recover()
        rig.steps(8)
        (tmp_path / "ship.toml").write_text(ship_to_toml(SHIP.model_copy(update={"name": "Refitted"})))
        rig.daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: rig.status()["ship"] == "Refitted", 120)
        rig.steps(8)
        wait_for(lambda: holds(tmp_path, rig.commands[-1]))
        rig.daemon.kill()
    result = run_shipems("replay", tmp_path / "box")
    assert result.returncode == 0 and "decisions are the same" in result.stdout, result.stdout
    assert "unfinished" in result.stdout
    run, truth = recorded(tmp_path), rig.plant.run()
    assert run.time_s.tolist() == truth.time_s.tolist()
    assert run.online.tolist() == truth.online.tolist()
    assert any("Rules are deciding" in row[-1] for row in alarm_table({"box": run}))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_costs_no_command_and_recording_resumes_by_itself(tmp_path):
    with recording(tmp_path, "--policy", "rules") as rig:
        wait_for(lambda: holds(tmp_path, rig.commands[-1]))
        limits = resource.prlimit(rig.daemon.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(rig.daemon.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        wait_for(lambda: rig.step() and "recorder" in rig.alarms())
        rig.steps(20)
        resource.prlimit(rig.daemon.pid, resource.RLIMIT_FSIZE, limits)
        wait_for(lambda: "recorder" not in rig.alarms())
        rig.steps(5)
    [found] = open_recordings(tmp_path / "box")
    outcome = replay_recording(found)
    assert found.gaps == 1 and "1 gap" in outcome.caveats[0]
    run = recorded(tmp_path)
    assert (run.time_s[0], run.time_s[-1]) == (0, rig.commands[-1].time_s)
    assert run.steps <= len(rig.commands) - 20
