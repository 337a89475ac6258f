"""The campaign's checker catches each kind of breach, and a short campaign has none."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench.fault_campaign.checker import Checker
from bench.fault_campaign.episode import Episode, Mishap, Order
from bench.fault_campaign.record import COUNTS, Record
from bench.fault_campaign.results import failure_lines, run_seed

STEPS = 140
SET = {"bus": "fore", "max_mw": 2.0, "min_mw": 0.0, "ramp_mw_s": 0.5, "start_s": 5, "min_run_s": 60}
PACK = {"id": "pack", "bus": "fore", "max_mw": 0.1, "max_charge_mw": 0.1, "ramp_mw_s": 1, "capacity_mj": 9}
SHIP = {
    "control": {"period_s": 1.0, "generator_load_limit": 0.95},
    "generator": [SET | {"id": "one"}, SET | {"id": "two", "step_mw": 0.4}],
    "storage": [PACK | {"efficiency": 1, "soc_min": 0.1, "soc_max": 0.9, "initial_soc": 0.1}],
    "load": [
        {
            "id": "steering",
            "bus": "aft",
            "vital": True,
            "min_off_s": 5,
            "alternate_bus": "fore",
            "transfer_s": 2,
        },
        {"id": "galley", "bus": "aft", "vital": False, "min_off_s": 5, "steps": 1},
    ],
    "line": [{"id": "tie", "from": "fore", "to": "aft", "max_mw": 1.2, "reactance": 1, "close_s": 2}],
}


def rules_broken(mishaps=(), unanswered=(), orders=(), protected=(), **changes):
    """One set feeds both loads, but for `changes`: {step: value} for any column, each held to the next."""
    usual = {"one": 1.0, "two": 0.0, "pack": 0.0, "steering": 1.0, "galley": 1.0, "steering_mw": 0.8}
    usual |= {"one_online": 1, "two_online": 0, "senders": 1, "tie": 1, "tie_online": 1, "moved": 0}
    columns = {name: np.full(STEPS, float(value)) for name, value in usual.items()}
    for name, values in changes.items():
        for step, value in values.items():
            columns[name][step:] = value

    run = {name: columns[f"{name}_online"] + (name in protected) for name in ("one", "two")}

    def table(*names):
        return np.column_stack([columns[name] for name in names])

    groups = {"generators": ("one", "two"), "storage": ("pack",), "loads": ("steering", "galley")}
    commands = [
        {group: {name: columns[name][step] for name in names} for group, names in groups.items()}
        | {"run": {name: bool(run[name][step]) for name in run}, "closed": {"tie": columns["tie"][step]}}
        | {"time_s": float(step), "valid_s": 3.0}
        for step in range(STEPS)
    ]
    demand_mw, served = (
        np.column_stack([columns["steering_mw"], np.full(STEPS, 0.2)]),
        table(*groups["loads"]),
    )
    stands = [(np.arange(STEPS) >= order.start) & (np.arange(STEPS) < order.end) for order in orders]
    record = Record(
        [None if step in unanswered else command for step, command in enumerate(commands)],
        [set("ab"[: int(count)]) for count in columns["senders"]],
        table("one", "two", "pack"),
        np.full((STEPS, 1), 0.1),
        demand_mw,
        served,
        (demand_mw * served).sum(1, keepdims=True),
        np.column_stack([table("one_online", "two_online"), np.ones(STEPS), columns["tie_online"]]) > 0,
        np.column_stack([columns["moved"], np.zeros(STEPS)]) > 0,
        list(zip(orders, stands, stands, strict=True)),
    )
    episode = Episode(0, SHIP, "rules", False, True, True, demand_mw, list(mishaps), [], frozenset())
    return {breach.rule: int(breach.periods.sum()) for breach in Checker(episode, record).breaches()}


TRIP = Mishap(10, STEPS, "trip", "one")
DARK = {"one": {10: 0}, "one_online": {10: 0}, "steering": {10: 0}, "galley": {10: 0}}
OPENED = {
    "tie": {10: 0},
    "tie_online": {10: 0},
    "steering": {10: 0},
    "galley": {10: 0},
    "one": {10: 0.5, 11: 0},
}
# The second set comes on at step 5.
BOTH = {"two_online": {5: 1}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"unanswered": [5, 6]},
        {"galley": {10: 0, 15: 1}, "one": {10: 0.8, 15: 1}},
        {"mishaps": [TRIP, Mishap(0, STEPS, "fail_start", "two")], **DARK},
        {"steering_mw": {10: 1.5}, "steering": {10: 0.8}, "galley": {10: 0}, "one": {10: 1.2}},
        {"moved": {10: 1}, "steering": {10: 0, 12: 1}, "one": {10: 0.5, 12: 1}},
        {"orders": [Order(20, STEPS, "stop", "two")], "two_online": {5: 1, 30: 0}},
        {"orders": [Order(5, 20, "shed", "galley")], "galley": {10: 0, 20: 1}, "one": {10: 0.8, 20: 1}},
        {"two": {10: 0.85}, "one": {10: 0.15}, "mishaps": [Mishap(0, STEPS, "isochronous", "one")], **BOTH},
    ],
    ids=[
        "all is well",
        "a command is held",
        "an off-time is kept",
        "no set can run",
        "the line is full",
        "a load is between feeds",
        "an order cuts a run short",
        "an order is taken back",
        "a set takes its step",
    ],
)
def test_checker_finds_nothing_where(changes):
    assert rules_broken(**changes) == {}


@pytest.mark.parametrize(
    ("changes", "rule", "periods"),
    [
        ({"unanswered": [5, 6, 7, 8]}, "the command had lapsed", 2),
        ({"two": {5: np.nan, 6: 0}}, "no setpoint", 1),
        ({"senders": {5: 2, 6: 1}}, "two controllers were obeyed in one period", 1),
        ({"one": {5: 1.6}}, "ramp too steep", 1),
        ({"one": {5: 1.5, 6: 1.95, 7: 1.5}}, "setpoint beyond its limits", 1),
        ({"mishaps": [Mishap(5, 9, "derate", "one", 0.1)], "one": {5: 0.9}}, "setpoint beyond its limits", 4),
        ({"mishaps": [Mishap(5, 8, "trip", "two")], "two": {0: 0.1}}, "setpoint while tripped", 3),
        ({"pack": {5: 0.1, 7: 0}}, "setpoint beyond its SoC limits", 2),
        (DARK, "stopped under load", 1),
        ({"two_online": {5: 1, 64: 0}}, "stopped within min_run_s", 1),
        ({"steering": {5: 1.1, 6: 1}}, "fraction outside 0 to 1", 1),
        ({"galley": {5: 0.4, 6: 0}}, "fraction between its steps", 1),
        ({"galley": {10: 0, 14: 1}}, "restored within its off-time", 1),
        ({"one": {5: 0.9, 8: 1}}, "more load than supply", 3),
        ({"steering_mw": {5: 1.05, 7: 0.8}, "one": {5: 1.25, 7: 1}}, "line overloaded", 2),
        ({"steering_mw": {5: 1.2, 12: 0.8}}, "line overloaded until it would trip", 2),
        ({"steering": {5: 0.5, 9: 1}}, "shed, though the sources could take it at once", 4),
        (
            {"mishaps": [Mishap(5, 9, "derate", "one", 0.42)]},
            "its island was loaded beyond all its sources",
            4,
        ),
        ({"mishaps": [TRIP], **DARK}, "still short when a set could have been started", 40),
        ({"two": {10: 0.95}, **BOTH}, "ramp too steep", 1),
        ({"two": {10: 0.8, 11: 1.5}, **BOTH}, "ramp too steep", 1),
        ({"two_online": {5: 1, 80: 0}, "protected": ["two"]}, "tripped by its protection", 1),
        ({"mishaps": [Mishap(5, 8, "trip", "fore")]}, "setpoint while tripped", 3),
        ({"mishaps": [Mishap(5, 8, "trip", "tie")]}, "told to close while unavailable", 3),
        ({"mishaps": [Mishap(5, 9, "trip", "aft")]}, "told to close while unavailable", 4),
        (OPENED, "opened under load", 1),
        (OPENED, "its bus went dead with no trip", 1),
        (OPENED | {"moved": {16: 1}}, "left on a dead bus, though its other was live", 6),
        ({"orders": [Order(10, STEPS, "start", "two")]}, "the order start was not carried out", 10),
        (
            {"orders": [Order(5, 30, "shed", "galley")], "galley": {10: 0, 20: 1}},
            "the order shed was undone",
            1,
        ),
        (
            {"orders": [Order(1, 30, "out_of_service", "two")], **BOTH},
            "the order out_of_service was undone",
            1,
        ),
    ],
)
def test_checker_counts_the_periods_of_each_breach(changes, rule, periods):
    assert rules_broken(**changes).get(rule) == periods


def test_checker_shares_no_code_with_the_product():
    code = "import sys, bench.fault_campaign.checker; print(*(m for m in sys.modules if 'shipems' in m))"
    found = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], capture_output=True)
    assert (found.returncode, found.stdout.split()) == (0, [])


def test_short_campaign_with_real_processes_breaks_nothing():
    result = run_seed(98, 150)
    assert list(failure_lines(result)) == []
    assert min(result["done"][kind] for kind in ("kill", "changeovers", "trip", "order", "bad message")) >= 1


def test_sabotaged_controllers_are_caught_on_all_three_counts():
    result = run_seed(9, 100, sabotage=True)
    assert all(result["periods"][count] for count in COUNTS), result["periods"]
    assert next(failure_lines(result)).startswith("seed 9, step ")
