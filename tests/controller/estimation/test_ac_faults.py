"""Faults that only the frequency shows, on the dynamic plant. Each comes at 8 s."""

import numpy as np
import pytest

from shipems_protocol.ship.mission import Event, Mission
from tests.controller.estimation import campaign
from tests.controller.rig import Bench
from tests.plant_sim.rig import battery, generator, line, load, ship_of, steady

# This seed has the rules for a policy, and adds no reports that are out of step.
SEED = 7


def ship(sets="ab", *, batteries=0, frequency_hz=60, **dynamics):
    """Sets of 1 MW, each on the bus that its letter names."""
    engine = {"ramp_mw_s": 0.1, "step_mw": 0.35, "droop": 0.04, "start_s": 30.0}
    far = max(sets)
    return ship_of(
        [generator(f"g{at + 1}", 1.0, bus=bus, **engine) for at, bus in enumerate(sets)],
        [
            load("helm", 0.1, 1.0, steps=1, vital=True, bus="a"),
            load("hotel", 0.2, 0.1, steps=1, bus="a"),
            load("drive", 3.0, 0.5, bus=far),
        ],
        [battery("pack", 0.5, 900.0, bus="a", droop=0.02, initial_soc=0.5)] * batteries,
        [line("tie", "a", "b", 3.0)] * (far == "b"),
        control={"frequency_hz": frequency_hz, "min_running": len(sets)},
        dynamics=dynamics,
    )


def play(ship, drive_mw, *faults, always=(), length_s=24.0):
    events = [*(Event(0.0, *each) for each in always), *(Event(8.0, *each) for each in faults)]
    mission = steady([0.1, 0.2, drive_mw], length_s) if np.isscalar(drive_mw) else drive_mw
    played = campaign.play(SEED, ship, mission, events)
    assert played.blackout_s is None and played.run.served[4:, 0].min() == 1
    return played


def off_nominal(played, from_s=0):
    return np.abs(played.run.frequency_hz[played.run.time_s >= from_s] / 60 - 1).max()


@pytest.mark.parametrize("sets", ["a", "aa"])
def test_sets_that_starve_together_are_named_and_loads_give_way_before_protection(sets):
    names = [f"g{at + 1}" for at in range(len(sets))]
    played = play(ship(sets), 0.85 * len(sets) - 0.3, *(("clog", name, 30) for name in names))
    assert sorted(played.named_s) == names and off_nominal(played) < 0.04


@pytest.mark.parametrize("frequency_hz", [60, None])
def test_probing_the_only_set_never_risks_the_bus(frequency_hz):
    played = play(ship("a", frequency_hz=frequency_hz), 0.4, ("derate", "g1", 0.5), length_s=50.0)
    assert list(played.named_s) == ["g1"] and off_nominal(played, 35) < 0.015
    assert played.run.generator_mw[-20:].mean() > 0.45


def test_a_runaway_among_isochronous_sets_is_named_and_told_nothing():
    played = play(ship("aab", isochronous=True), 0.4, ("full_fuel", "g1", 5), length_s=13.0)
    assert list(played.named_s) == ["g1"] and played.run.told_mw[-1, 0] == 0


@pytest.mark.parametrize("sets", ["aa", "aab"])
def test_a_runaway_is_taken_off_the_bus_before_a_sound_set_trips(sets):
    played = play(ship(sets), 0.4, ("full_fuel", "g1", 5))
    assert list(played.named_s) == ["g1"] and not played.run.notes["reverse_power_trips"]
    assert played.run.online[-1, : len(sets)].tolist() == [False] + [True] * (len(sets) - 1)


@pytest.mark.parametrize("frequency_hz", [60, None])
def test_a_tie_that_opens_but_reads_closed_is_named_and_each_side_is_balanced(frequency_hz):
    unseen = [("breaker_reads", "tie", 1)]
    played = play(ship("aab", frequency_hz=frequency_hz), 0.9, ("trip", "tie"), always=unseen)
    assert list(played.named_s) == ["tie"] and played.named_s["tie"] < 11 and off_nominal(played, 20) < 0.005


def test_a_set_that_is_off_the_bus_but_reads_closed_is_not_counted_on():
    played = play(ship("aab"), 1.0, ("trip", "g2"), always=[("breaker_reads", "g2", 1)])
    assert list(played.named_s) == ["g2"] and played.run.told_mw[-1, 1] == 0


@pytest.mark.parametrize("sets", ["a", "aab"])
@pytest.mark.parametrize(("kind", "value"), [("hz_offset", -3.0), ("hz_stuck", 56.0)])
def test_frequency_meters_that_go_wrong_shed_nothing_and_blame_no_set(sets, kind, value):
    faults = [(kind, f"g{at + 1}", value) for at in range(len(sets))]
    played = play(ship(sets), 0.9 * len(sets) - 0.3, *faults, length_s=16.0)
    assert not played.named_s and played.run.served[8:].min() == 1


@pytest.mark.parametrize("habit", [("meter_every", 1.0), ("clock_skew", 0.3), ("meter_repeat", 2.0)])
def test_reports_that_are_out_of_step_hide_no_derating_and_blame_nothing_else(habit):
    always = [(habit[0], name, habit[1]) for name in ("g1", "pack", "drive")]
    time_s = np.arange(0, 20, 0.5)
    demand_mw = np.column_stack([0.1 + 0 * time_s, 0.2 + 0 * time_s, 1.2 + 0.25 * np.sin(time_s / 3)])
    played = play(ship("aa", batteries=1), Mission(time_s, demand_mw), ("derate", "g1", 0.5), always=always)
    assert list(played.named_s) == ["g1"] and 8 <= played.named_s["g1"] < 13


def test_a_drive_whose_meter_reads_nothing_is_named_and_not_starved_by_its_limit():
    played = play(ship("aa", batteries=1), 1.2, ("meter_gain", "drive", 0.0), length_s=16.0)
    assert list(played.named_s) == ["drive"] and played.run.served[-8:].min() > 0.98


def test_loads_on_a_dark_bus_are_not_blamed():
    played = campaign.play(SEED, ship("a"), steady([0.1, 0.2, 0.4], 16.0), [Event(4.0, "trip", "g1")])
    assert played.blackout_s is not None and not played.named_s


@pytest.mark.parametrize("from_s", [0.0, 4.0])
@pytest.mark.parametrize("silent", ["g1", "tie"])
def test_a_bus_whose_source_or_line_is_silent_stays_fed_while_its_loads_draw(silent, from_s):
    one_set = ship("ab").model_copy(update={"generators": ship("ab").generators[:1]})
    played = campaign.play(SEED, one_set, steady([0.1, 0.2, 0.4], 12.0), [Event(from_s, "silence", silent)])
    assert played.run.served.min() > 0.98 and not played.named_s


def test_a_bus_that_is_dead_behind_closed_breakers_blames_nothing_and_is_not_overloaded_on_its_return():
    loads = [load("pump", 0.4, 1.0, steps=1, vital=True), load("drive", 3.0)]
    bench = Bench(ship_of([], loads, [battery(max_mw=1.0, capacity_mj=9000.0)]))
    lit = bench.step(6, g={"online": False})
    dead = bench.step(30, pump={"mw": 0.0}, drive={"mw": 0.0}, b={"mw": 0.0})
    assert not bench.alarms.keys() & {"load_disobeys", "not_following"}
    assert dead.loads == pytest.approx(lit.loads) and lit.loads["drive"] < 0.3
