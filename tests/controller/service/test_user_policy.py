"""A user's policy under the real daemon. Each period is reported once, and must get its own command."""

import pytest

from shipems.playback.recorded_run import recorded_runs
from shipems.playback.replay import replay_recording
from shipems_controller.policies.catalogue import choose
from shipems_protocol.errors import InputError
from shipems_protocol.recording.recording_reader import open_recordings
from tests.controller.service.rig import Rig, small_ship
from tests.support import wait_for

# The mishap goes by the plant's clock, so that a replay would meet it too.
POLICY = """
import os, time
import shipems

class Fickle:
    def __init__(self, ship):
        with open(__file__ + ".made", "a") as made:
            made.write(f"{os.getpid()} ")

    def decide(self, state):
        mishap = round(state.time_s % 1, 3)
        if mishap == 0.1:
            raise ValueError(f"no good at {state.time_s}")
        while mishap == 0.2:
            time.sleep(0.01)
        if mishap == 0.3:
            os._exit(1)
        return shipems.Setpoints(generators={"g1": 4.0, "g2": 4.0 + (mishap == 0.4)})
"""
RAISES, HANGS, EXITS, OVERDOES = 0.1, 0.2, 0.3, 0.4


def test_every_period_is_answered_while_it_raises_hangs_and_exits_and_all_of_it_replays(tmp_path):
    (path := tmp_path / "fickle.py").write_text(POLICY)
    made, box = tmp_path / "fickle.py.made", tmp_path / "box"
    with Rig(tmp_path, small_ship(0.5)) as rig:
        daemon = rig.start("controller", "--policy", f"{path}:Fickle", "--record", box)
        meters = rig.meters().join()

        def step(mishap=0.0):
            meters.time_s = int(meters.time_s) + 0.5 + mishap
            command = meters.step()
            assert sum(command.generators.values()) == pytest.approx(8, abs=0.11)
            return command

        def recover():
            wait_for(lambda: step().basis == "optimal")

        recover()
        for mishap in (RAISES, RAISES, HANGS, EXITS, RAISES):
            assert step(mishap).basis == "fallback"
            recover()
        wait_for(lambda: step(OVERDOES).basis == "optimal")
        status = meters.status_when(lambda status: status["corrections"]["corrected_steps"])
        assert (
            status["policy"] == "fickle.py:Fickle" and "balance" in status["corrections"]["corrected_limits"]
        )
    lines = rig.log("controller")
    assert "balance" in [line.get("limit") for line in lines]
    (raised,) = [line["exception"] for line in lines if "exception" in line]
    (stuck,) = [line["stack"] for line in lines if "stack" in line]
    assert 'fickle.py", line 13, in decide' in raised and stuck.startswith(f'  File "{path}"')
    assert len(made.read_text().split()) >= 3 and str(daemon.pid) not in made.read_text().split()

    made.unlink()
    with pytest.raises(InputError, match="never loads code"):
        replay_recording(*open_recordings(box))
    (run,), _ = recorded_runs(open_recordings(box), lambda count: None)
    assert run.notes["corrected_steps"] >= 1 and not made.exists()
    outcome = replay_recording(*open_recordings(box), policy=choose(f"{path}:Fickle"))
    assert outcome.decisions > 10 and outcome.differing == 0


def test_the_daemon_refuses_a_wrong_class_before_it_binds(tmp_path):
    (path := tmp_path / "fickle.py").write_text(POLICY)
    with Rig(tmp_path, small_ship(0.5)) as rig:
        assert rig.start("controller", "--policy", f"{path}:Fickel").wait(60) == 2
    log = (tmp_path / "controller.log").read_text()
    assert log.count('did you mean "Fickle"') == 1 and "controller ready" not in log
