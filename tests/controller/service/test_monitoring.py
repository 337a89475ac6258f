"""Metrics, the health check and `shipems status`, against one real controller."""

import json
import socket
from contextlib import ExitStack, suppress

import pytest
from prometheus_client.parser import text_string_to_metric_families
from rich.console import Console

from shipems.terminal.status_text import describe
from shipems.terminal.watch import REASONS
from shipems_controller.service.metrics import MAX_CLIENTS, Metrics
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.errors import InputError
from tests.controller.service.rig import BATTERY, SCRIPT, Rig, ask, own_environment, small_ship
from tests.support import SHIPEMS, free_endpoint, free_port, run_shipems, wait_for


def scrape(port):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(ask(port, "/metrics").text)
        for sample in family.samples
    }


@pytest.fixture(scope="module")
def shedding(tmp_path_factory):
    """One generator is out, one load is shed, and one message was malformed."""
    folder = tmp_path_factory.mktemp("monitoring")
    make_keys(folder / "keys")
    with Rig(folder, small_ship(60.0)) as rig:
        rig.port, rig.keys = free_port(), folder / "keys"
        flags = ("--policy", "rules", "--metrics", f"127.0.0.1:{rig.port}", "--keys", rig.keys / "controller")
        rig.start("controller", *flags)
        rig.plant = rig.meters(rig.keys / "plant")
        rig.plant.tripped.add("g2")
        rig.plant.join().bus.outbox.send(b"not a message")
        rig.plant.status_when(lambda status: status["counters"]["dropped"])
        yield rig


def test_metrics_tell_what_the_plant_reported_and_what_was_shed(shedding):
    wait_for(lambda: scrape(shedding.port)["shipems_dropped_messages_total", "malformed"])
    found = scrape(shedding.port)
    assert found["shipems_dropped_messages_total", "malformed"] == 1
    assert found["shipems_soc_ratio", BATTERY] == pytest.approx(0.6)
    assert found["shipems_shed_watts",] == pytest.approx(4e6)
    assert found["shipems_operability_ratio",] == pytest.approx(1 / 1.1, abs=0.02)
    assert found["shipems_telemetry_age_seconds",] == found["shipems_missed_deadlines_total",] == 0
    assert 0 < found["shipems_fallbacks_total",] <= found["shipems_step_seconds_count",]
    assert 0 < found["shipems_step_seconds_sum",] < 60
    assert found["process_resident_memory_bytes",] > 0
    assert found["shipems_healthy",] == 1
    assert ask(shedding.port, "/health")[:2] == (200, "ok\n")
    assert ask(shedding.port, "/").code == 404


def test_idle_connections_are_capped_and_hold_up_no_command(shedding):
    with ExitStack() as stack:
        address = ("127.0.0.1", shedding.port)
        idle = [stack.enter_context(socket.create_connection(address, 3)) for _ in range(MAX_CLIENTS + 1)]
        assert idle[-1].recv(1) == b""
        assert shedding.plant.step().loads["pump"] == 1

    def answers():
        with suppress(ConnectionError):
            return ask(shedding.port, "/health").code == 200

    wait_for(answers)


def test_health_follows_the_telemetry(tmp_path):
    with Rig(tmp_path, small_ship(0.1)) as rig:
        port = free_port()
        rig.start("controller", "--policy", "rules", "--metrics", f"127.0.0.1:{port}")
        rig.logged("controller", "alarm")
        assert ask(port, "/health").code == 503
        assert wait_for(lambda: scrape(port).get(("shipems_telemetry_age_seconds",))) == float("inf")
        meters = rig.meters().join()
        wait_for(lambda: meters.step() and ask(port, "/health").code == 200)
        wait_for(lambda: ask(port, "/health")[:2] == (503, "telemetry is stale\n"))
        found = scrape(port)
        assert (found["shipems_healthy",], found["shipems_telemetry_stale",]) == (0, 1)
        # The plant's clock has stopped with its telemetry, but the age must go on growing.
        wait_for(lambda: scrape(port)["shipems_telemetry_age_seconds",] > 0.5, timeout_s=20)


@pytest.mark.parametrize(
    ("address", "advice"),
    [("0.0.0.0:0", "--insecure"), ("7790", "HOST:PORT"), ("127.0.0.1:99999", "HOST:PORT")],
)
def test_metrics_address_is_checked(address, advice):
    with pytest.raises(InputError, match=advice):
        Metrics(address, insecure=False)


def status_output(rig, *flags):
    process = rig.spawn("status", [*SHIPEMS, "status", "--commands", rig.commands, "--timeout", "60", *flags])
    wait_for(lambda: rig.plant.step() and process.poll() is not None)
    return process.returncode, (rig.folder / "status.log").read_text()


def test_status_shows_alarms_and_what_is_shed_with_names_as_text(shedding):
    code, text = status_output(shedding, "--keys", shedding.keys / "console")
    assert code == 0
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert any(row.startswith("ALARM offline: g2 is not available (at") for row in rows)
    assert f"{SCRIPT} 4.000 0% {REASONS[shedding.plant.status['loads'][SCRIPT]['reason']]}" in rows
    assert any(row.startswith(f"{BATTERY} storage online") and row.endswith("60%") for row in rows)


def test_status_as_json(shedding):
    code, text = status_output(shedding, "--keys", shedding.keys / "console", "--json")
    assert (code, json.loads(text)["loads"][SCRIPT]["served"]) == (0, 0)


def test_status_keeps_control_characters_off_the_terminal_and_says_when_it_is_stale(shedding):
    terminal = Console(width=120, color_system=None)
    with terminal.capture() as shown:
        terminal.print(describe(0.0, shedding.plant.status | {"ship": "A\x1b[2JB", "stale": True}))
    assert "A\\x1b[2JB" in shown.get()
    assert "STALE" in shown.get()


def test_status_without_the_key_says_so(shedding):
    code, text = status_output(shedding)
    assert (code, "give --keys" in text) == (1, True)


def test_status_without_a_controller_says_so():
    done = run_shipems("status", "--commands", free_endpoint(), "--timeout", "0.1", env=own_environment())
    assert done.returncode == 1
    assert done.stderr.endswith("is the controller running there?\n")
