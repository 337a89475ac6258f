"""What systemd is told: how a reload ended, how grave each line is, and whether a restart could help."""

import os
import socket
import subprocess
from pathlib import Path

import pytest

from shipems_controller.service.reload_socket import ask_for_reload
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.errors import InputError
from tests.controller.service.rig import Rig, own_environment, small_ship
from tests.support import SHIPEMS, wait_for


def test_a_reload_returns_only_when_it_is_in_force_or_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_keys(keys := tmp_path / "keys")
    # Relative, since the path of a socket must be short.
    (here := Path("shipems-controller")).mkdir()
    with Rig(tmp_path, small_ship(0.05)) as rig:
        with pytest.raises(OSError, match="no controller answers"):
            ask_for_reload(here, 60)
        rig.start(
            "controller", "--policy", "rules", "--keys", keys / "controller", RUNTIME_DIRECTORY=str(here)
        )
        meters = rig.meters(keys / "plant").join()

        refitted = small_ship(0.05, "Refitted")
        refitted["load"][0]["id"] = "new pump"
        rig.write_ship(refitted)
        clients = (path := keys / "controller" / "clients.toml").read_text()
        path.write_text(clients.replace("read_only", "readonly"))
        with pytest.raises(InputError, match=r"old files stay in force.*unknown key 'readonly'"):
            ask_for_reload(here, 60)
        assert "pump" in meters.step().loads

        path.write_text(clients)
        make_keys(keys, [("newcomer", False)])
        ask_for_reload(here, 60)
        assert "new pump" in meters.step().loads
        newcomer = rig.meters(keys / "newcomer")
        wait_for(lambda: newcomer.bus.receive(0.1))
        assert not any("dial again" in line["event"] for line in rig.log("controller"))


def journal_of(rig, *arguments, **environment):
    """Start a controller whose standard error is the stream that JOURNAL_STREAM names."""
    ours, theirs = map(rig.enter_context, socket.socketpair())
    stream = os.fstat(theirs.fileno())
    environment = own_environment() | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"} | environment
    words = [*SHIPEMS, "controller", "--policy", "rules", "--ship", rig.ship_path, *rig.endpoints, *arguments]
    process = subprocess.Popen(words, stderr=theirs, env=environment)
    rig.callback(process.wait)
    rig.callback(process.kill)
    return process, rig.enter_context(ours.makefile())


def test_lines_carry_their_priority_and_only_what_waiting_cannot_mend_exits_2(tmp_path):
    with Rig(tmp_path, small_ship(0.05)) as rig:
        _, lines = journal_of(rig)
        assert next(lines).startswith("<6>{")
        assert next(line for line in lines if '"alarm"' in line).startswith("<4>{")
        second, lines = journal_of(rig, RUNTIME_DIRECTORY="shipems-controller")
        assert next(lines).startswith("<3>shipems: cannot bind") and second.wait(60) == 1
        rig.endpoints = ["--telemetry", rig.telemetry, "--commands", "7711"]
        # Inherited from a service, but this is not its stream.
        third, lines = journal_of(rig, RUNTIME_DIRECTORY="shipems-controller", JOURNAL_STREAM="1:2")
        assert next(lines).startswith("shipems: cannot bind") and third.wait(60) == 2
        fourth, lines = journal_of(rig, "--no-such-flag")
        assert fourth.wait(60) == 2 and [next(lines)[:3] for _ in range(3)] == ["<3>"] * 3
