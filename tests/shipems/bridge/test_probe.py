import struct
import subprocess

import pytest

from shipems.bridge.probe import verdict
from tests.shipems.bridge.rig import address, free_udp_port, has_data, state, udp_socket
from tests.support import running, wait_for

VALUES = [12.345, 1.2345, 1, -0.251, 0.553, 1, 0.7512, 0.7512, 0, 60.0]


@pytest.mark.parametrize(("code", "order"), [(">", "big"), ("<", "little")])
@pytest.mark.parametrize(
    ("types", "values", "reading"),
    [
        ("10f", VALUES, "float32"),
        ("10f", state(2), "float32"),
        ("10d", VALUES, "float64"),
        ("10d", state(2), "float64"),
        ("10i", [round(1000 * value) for value in VALUES], "int32"),
        ("2fi2fi4f", VALUES, "float32 and int32 mixed"),
    ],
)
def test_probe_names_the_true_reading(code, order, types, values, reading):
    assert verdict(struct.pack(code + types, *values), 10) == f"Plausible: {order}-endian {reading}."


def test_probe_does_not_guess_from_zeros_or_noise():
    assert "shows nothing" in verdict(bytes(40), 10)
    assert "No reading is plausible" in verdict(b"\x7f\x01\x02\x7e" * 10, 10)


def test_probe_shows_swapped_bytes_and_sends_nothing(tug):
    port = free_udp_port()
    with udp_socket() as simulator:
        flags = ["--listen", f"127.0.0.1:{port}", "--peer", address(simulator), "--probe"]
        with running(
            "bridge", "--ship", tug, "--format", "gtnet", *flags, stdout=subprocess.PIPE, text=True
        ) as probe:
            swapped = struct.pack("<10f", *VALUES)
            wait_for(lambda: simulator.sendto(swapped, ("127.0.0.1", port)) and probe.poll() is not None)
            report = probe.stdout.read()
        assert not has_data(simulator)
    assert probe.returncode == 0
    assert "Plausible: little-endian float32." in report
    assert "diesel.online reads 4.6e-41" in report
