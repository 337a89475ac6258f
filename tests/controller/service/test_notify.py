import socket

import pytest
from structlog.testing import capture_logs

from shipems_controller.service.notify import Notifier
from tests.controller.service.rig import MockSystemd


def status(ship="Ship", period_s=0.5, alarms=()):
    return {"ship": ship, "period_s": period_s, "basis": "optimal", "alarms": [{"code": c} for c in alarms]}


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mock = MockSystemd("notify", watchdog_s=3600)
    for name, value in mock.environment.items():
        monkeypatch.setenv(name, value)
    return mock


def test_a_plant_in_lockstep_does_not_flood_systemd(systemd):
    with systemd:
        notifier = Notifier()
        for _ in range(1000):
            notifier.ping()
            notifier.report(status())
        notifier.report(status(alarms=["offline"]))
    assert systemd.heard == [
        "WATCHDOG=1",
        "STATUS=Ship: optimal; alarms: none",
        "STATUS=Ship: optimal; alarms: offline",
    ]


def test_a_line_break_in_a_name_stays_in_the_status_line(systemd):
    with systemd:
        Notifier().report(status("Ship\nSTOPPING=1"))
    assert systemd.heard == ["STATUS=Ship STOPPING=1: optimal; alarms: none"]


@pytest.mark.parametrize(("period_s", "warned"), [(1800, False), (1801, True)])
def test_a_period_too_long_for_the_watchdog_is_logged(systemd, period_s, warned):
    with systemd, capture_logs() as logs:
        Notifier().report(status(period_s=period_s))
    assert any("WatchdogSec" in line["event"] for line in logs) == warned


def test_a_full_socket_blocks_nothing_and_ready_is_said_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as deaf, capture_logs() as logs:
        deaf.bind("notify")
        deaf.settimeout(10)
        notifier, sent = Notifier(), 0
        while not logs:
            notifier.stopping()
            sent += 1
        notifier.ready()
        assert {deaf.recv(100) for _ in range(sent - 1)} == {b"STOPPING=1"}
        notifier.ping()
        assert deaf.recv(100) == b"READY=1"
    assert [line["event"] for line in logs] == ["cannot notify systemd"]
