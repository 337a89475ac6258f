"""Pulls the cable between a plant and a controller's bus, and times the return. It needs root, and `ip`.

The two ends and a switch are in network namespaces of their own, so neither end sees its link go down.
"""

import os
import shutil
import subprocess
import sys
import time

import pytest

ADDRESSES = {"controller": "192.0.2.1", "plant": "192.0.2.2"}
PULLED_S = 28.0
PATIENCE_S = 40.0
# Each end sends ten times a second, and prints when it hears the other.
END = """
import sys, time
from shipems_protocol.bus import ends
from shipems_protocol.bus.messages import Source
from shipems_protocol.logs import configure_logs
configure_logs()
role, host, backing_off = sys.argv[1:]
if backing_off:
    ends.UNACKNOWLEDGED_MS = ends.DIALLING_MS = 0
options = ends.BusOptions(f"tcp://{host}:7710", f"tcp://{host}:7711", insecure=True)
bus = ends.ControllerBus(options) if role == "controller" else ends.PeerBus(options, ("",))
source, until_s = Source(role), time.monotonic() + 300
while time.monotonic() < until_s:
    bus.send(source.message("command", 0.0, {}))
    time.sleep(0.1)
    if bus.receive():
        while bus.receive():
            pass
        print(time.monotonic(), flush=True)
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@pytest.fixture
def network():
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("needs root and iproute2")
    spaces = {name: f"shipems-{os.getpid()}-{name}" for name in ("switch", *ADDRESSES)}
    try:
        for space in spaces.values():
            ip("netns", "add", space)
        ip("-n", spaces["switch"], "link", "add", "hub", "up", "type", "bridge")
        for role, address in ADDRESSES.items():
            ip(
                "-n",
                spaces["switch"],
                "link",
                "add",
                role,
                "type",
                "veth",
                "peer",
                "eth0",
                "netns",
                spaces[role],
            )
            ip("-n", spaces["switch"], "link", "set", role, "master", "hub", "up")
            ip("-n", spaces[role], "address", "add", f"{address}/24", "dev", "eth0")
            ip("-n", spaces[role], "link", "set", "eth0", "up")
        yield spaces
    finally:
        for space in spaces.values():
            subprocess.run(["ip", "netns", "delete", space])


def return_s(spaces, folder, *, backing_off):
    """From the cable's return until both ends hear each other."""

    def heard_since(since_s):
        while time.monotonic() < since_s + PATIENCE_S:
            times_s = [[float(at) for at in (folder / role).read_text().split()] for role in ADDRESSES]
            if all(each and each[-1] > since_s for each in times_s):
                return max(min(at for at in each if at > since_s) for each in times_s) - since_s
            time.sleep(0.2)
        return PATIENCE_S

    ends = []
    try:
        for role in ADDRESSES:
            program = [sys.executable, "-c", END, role, ADDRESSES["controller"], "yes" * backing_off]
            with (folder / role).open("w") as heard:
                ends.append(subprocess.Popen(["ip", "netns", "exec", spaces[role], *program], stdout=heard))
        assert heard_since(time.monotonic()) < PATIENCE_S
        ip("-n", spaces["switch"], "link", "set", "plant", "nomaster")
        time.sleep(PULLED_S)
        ip("-n", spaces["switch"], "link", "set", "plant", "master", "hub")
        return heard_since(time.monotonic())
    finally:
        for end in ends:
            end.kill()
            end.wait()


def test_the_bus_returns_soon_after_its_cable(network, tmp_path, capsys):
    ours_s, plain_s = (return_s(network, tmp_path, backing_off=each) for each in (False, True))
    with capsys.disabled():
        print(f"\nAfter {PULLED_S:g} s unplugged: back in {ours_s:.1f} s; with plain TCP, {plain_s:.1f} s")
    assert ours_s < plain_s / 3
