"""What `shipems status`, the metrics and the trace make of a limit and of a set's state."""

import pytest
from rich.console import Console

import shipems
from shipems.simulation import advance
from shipems.terminal.status_text import describe
from shipems_controller.controller import Controller
from shipems_controller.service.device_metrics import device_metrics
from shipems_protocol.ship.limit_log import limits_in
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, generator, plant_of, ship_of, steady

SHIP = ship_of(
    [generator("a"), generator("b", start_s=30.0, initial_online=False)],
    storage=[battery("pack", capacity_mj=1e3)],
)
DERATE = [Event(1, "derate", "pack", 0.25)]


@pytest.fixture(scope="module")
def status():
    controller, plant = Controller(SHIP, "rules"), plant_of(SHIP, [12.0], DERATE, report_limits=True)
    for _ in range(8):
        advance(controller, plant)
    return controller.status()


def printed(status, time_s=0.0):
    console = Console(width=160, record=True)
    console.print(describe(time_s, status))
    return {
        words[0]: " ".join(words)
        for line in console.export_text().splitlines()[::-1]
        if (words := line.split())
    }


def test_status_prints_the_limit_and_each_sets_state(status):
    assert printed(status)["pack"].endswith("-1.000 to 1.000 (reported)")
    assert "generator starting" in printed(status)["b"]


def test_status_shows_unix_time_as_a_date(status):
    assert printed(status, 1709303400.2)["Plant"] == "Plant time 2024-03-01 14:30:00 UTC"
    assert printed(status, 75.5)["Plant"] == "Plant time 75.5 s"


def test_a_status_from_the_first_release_still_prints(status):
    released = ("mw", "age_s", "silent", "online", "setpoint_mw", "soc")
    old = {
        group: {
            name: {key: each[key] for key in released if key in each} for name, each in status[group].items()
        }
        for group in ("generators", "storage")
    }
    assert "OFFLINE" in printed(status | old)["b"]
    assert limits_in(old) == {}


def test_metrics_give_told_delivered_limit_and_state(status):
    values = {
        (sample.name.removeprefix("shipems_"), *sample.labels.values()): sample.value
        for family in device_metrics(status)
        for sample in family.samples
    }
    for name in ("source_told_watts", "source_delivered_watts", "source_max_watts"):
        assert values[name, "pack"] == pytest.approx(1e6)
    assert (values["source_limited", "pack", "reported"], values["source_limited", "a", "reported"]) == (1, 0)
    assert (values["generator_state", "b", "starting"], values["generator_state", "b", "standby"]) == (1, 0)


def test_a_learned_limit_reaches_the_trace_and_a_healthy_run_has_none():
    run = shipems.simulate(SHIP, steady([12.0], 15.0), DERATE, policy="rules")
    assert run.limit_mw[0].tolist() == [10, 10, 4]
    assert run.limit_mw[-1] == pytest.approx([10, 10, 1], abs=0.2)
    assert shipems.simulate(SHIP, steady([12.0], 3.0), policy="rules").limit_mw is None


@pytest.mark.parametrize("group", [7, {"a": 7}, {"a": {"limit": "learned", "min_mw": 0, "max_mw": "1"}}])
def test_a_strangers_status_gives_no_limits(group):
    assert limits_in({"generators": group}) == {}
