"""Invented incidents in closed loop with ANDES, and the project's dynamic plant beside it."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import shipems
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import Command
from shipems_protocol.ship.mission import Event, Mission

pytest.importorskip("andes", reason="run `make andes`")
logging.getLogger("andes").setLevel(logging.CRITICAL)

from bench.andes_loop.grid import STEP_S  # noqa: E402
from bench.andes_loop.plant import AndesPlant  # noqa: E402

SHIP = shipems.load_ship(Path(__file__).with_name("ship.toml"))
DEVICES = {device.id for group in (SHIP.sources, SHIP.loads, SHIP.lines) for device in group}
BLAMING = ("not_following", "meter", "soc_meter", "load_disobeys", "breaker")
FAULT_S, END_S = 10.0, 60.0
SERVICES_MW = (0.1, 0.15, 0.3)


class Case(NamedTuple):
    # What the propeller and the thruster ask for, before FAULT_S and from then on.
    before_mw: tuple[float, float]
    after_mw: tuple[float, float] | None = None
    events: tuple[Event, ...] = ()
    # What has failed without saying so.
    culprit: str = ""
    # The most that may be shed over the last ten seconds: what the sound sources lack, and a margin.
    may_shed_mw: float = 0.02

    @property
    def mission(self):
        after_mw = self.after_mw or self.before_mw
        rows = [(*SERVICES_MW, *drives_mw) for drives_mw in (self.before_mw, after_mw, after_mw)]
        # Off the beat, so that the controller cannot see a step before it is taken.
        return Mission(np.array([0.0, FAULT_S + 0.01, END_S]), np.array(rows))


def at_fault(kind, target, value=None):
    return Event(FAULT_S, kind, target, value)


ISOCHRONOUS = tuple(Event(0.0, "isochronous", unit.id) for unit in SHIP.generators)
POOR_FACTOR = tuple(at_fault("power_factor", name, 0.55) for name in ("propeller", "thruster"))
UNSEEN = (Event(0.0, "breaker_reads", "tie", 1), at_fault("trip", "tie"))
CASES = {
    "the levers are slammed ahead": Case((0.3, 0.1), (2.4, 0.7)),
    "the levers are pulled back": Case((2.2, 0.7), (0.6, 0.1)),
    "isochronous sets take a step": Case((0.8, 0.3), (1.8, 0.8), ISOCHRONOUS),
    "a set trips at light load": Case((0.8, 0.4), events=(at_fault("trip", "main1"),)),
    "a set trips at heavy load": Case((2.2, 1.0), events=(at_fault("trip", "main1"),), may_shed_mw=1.5),
    "a filter clogs": Case(
        (2.0, 1.0), events=(at_fault("clog", "main1", 30),), culprit="main1", may_shed_mw=1.4
    ),
    "a governor goes to full fuel": Case(
        (0.3, 0.1), events=(at_fault("full_fuel", "main1", 4),), culprit="main1"
    ),
    "the power factor falls": Case((2.0, 1.0), events=POOR_FACTOR, may_shed_mw=1.0),
    "the tie opens": Case((0.5, 1.9), events=(at_fault("trip", "tie"),), may_shed_mw=0.9),
    "the tie opens but reads closed": Case((0.5, 1.9), events=UNSEEN, culprit="tie", may_shed_mw=0.9),
}


def longest_s(holds):
    """The longest unbroken spell in any column."""
    spell, longest = np.zeros(holds.shape[1]), 0.0
    for row in holds:
        spell = (spell + STEP_S) * row
        longest = max(longest, spell.max())
    return longest


def play(case, policy):
    """The plant at the end, and when each device was first blamed."""
    plant, named_s = AndesPlant(SHIP, case.mission, case.events), {}
    controller = policy and shipems.Controller(SHIP, policy)
    while plant.time_s < END_S and not plant.dark:
        command = controller and controller.step(plant.time_s, **plant.telemetry())
        for alarm in controller.status()["alarms"] if controller else ():
            if alarm["code"] in BLAMING:
                named_s = (
                    dict.fromkeys(DEVICES & set(re.findall(r"\w+", alarm["text"])), plant.time_s) | named_s
                )
        plant.step(command)
    return plant, named_s


def failures(case, plant, named_s):
    off = np.abs(np.nan_to_num(np.array(plant.hz) / SHIP.nominal_hz - 1))
    short_mw, last = np.array(plant.short_mw), slice(-round(10 / STEP_S), None)
    sound = [unit.id != case.culprit for unit in SHIP.generators]
    checks = {
        "a bus went dark": plant.dark,
        "a sound set was lost": any(
            why != "tripped" for name, why in plant.opened.items() if name != case.culprit
        ),
        "a vital load was shed": short_mw[:, [load.vital for load in SHIP.loads]].any(),
        "over 10% off nominal": off.max() > 0.1,
        "over 5% off for over 5 s": longest_s(off > 0.05) > 5,
        "over 0.5% off at the end": off[last].mean(axis=0).max() > 0.005,
        "a sound set over its kVA for over 10 s": longest_s(np.array(plant.kva_share)[:, sound] > 1.05) > 10,
        "too much was shed": short_mw[last].sum(axis=1).mean() > case.may_shed_mw,
        f"blamed {sorted(named_s)}": set(named_s) != {case.culprit} - {""},
    }
    return [what for what, failed in checks.items() if failed]


@pytest.mark.parametrize("policy", ["lookahead", "rules"])
@pytest.mark.parametrize("name", CASES)
def test_the_ship_stays_lit_and_only_the_culprit_is_named(name, policy, report):
    plant, named_s = play(case := CASES[name], policy)
    shed_kw = 1000 * np.sum(plant.short_mw[-round(10 / STEP_S) :], axis=1).mean()
    named = "".join(f", {device} named in {at_s - FAULT_S:g} s" for device, at_s in named_s.items())
    band = f"{np.nanmin(plant.hz):.2f} to {np.nanmax(plant.hz):.2f} Hz"
    report(f"{policy}, {name}: {band}, {shed_kw:.0f} kW shed at the end{named}")
    assert failures(case, plant, named_s) == []


@pytest.mark.parametrize("name", ["a set trips at heavy load", "a governor goes to full fuel"])
def test_with_no_controller_the_ship_goes_dark(name):
    assert play(CASES[name], None)[0].dark


@pytest.mark.parametrize(
    "case",
    [Case((0.8, 0.3), (1.8, 0.8)), Case((0.8, 0.4), events=(at_fault("trip", "main1"),))],
    ids=["a load step", "a trip"],
)
def test_the_dynamic_plant_agrees_with_andes_under_fixed_setpoints(case, request, report):
    theirs_hz = np.array(play(case, None)[0].hz)[:, 1]
    ours = make_plant("dynamic", SHIP, case.mission, case.events, forecast=False)
    loading = case.mission.demand_mw[0].sum() / sum(unit.max_mw for unit in SHIP.generators)
    told_mw = {unit.id: loading * unit.max_mw for unit in SHIP.generators}
    while not ours.finished:
        ours.step(Command(ours.time_s, told_mw, {}, {}, 1.0, "optimal"))
    ours_hz = ours.run().frequency_hz[:, 0]
    dips_hz = SHIP.nominal_hz - np.array([[hz.min(), hz[-1]] for hz in (ours_hz, theirs_hz)])
    figures = "the frequency dips {:.3f} Hz and settles {:.3f} low; in ANDES, {:.3f} and {:.3f}"
    report(f"{request.node.callspec.id}: {figures.format(*dips_hz.ravel())}")
    assert dips_hz[0] == pytest.approx(dips_hz[1], rel=0.1)
