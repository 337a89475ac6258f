import numpy as np
import pytest
from pytest import approx

from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, drive, generator, line, load, plant_of, readings, ship_of

EXACT = {"meter_noise": 0.0, "meter_noise_hz": 0.0, "command_delay_s": 0.0}
BOTH = pytest.mark.parametrize("kind", ["ideal", "dynamic"])


def ac_plant(generators, demand_mw, events=(), dynamics=None, kind="dynamic", **devices):
    ship = ship_of(generators, control={"frequency_hz": 50}, dynamics=EXACT | (dynamics or {}), **devices)
    return plant_of(ship, demand_mw, [Event(*event) for event in events], kind)


def twins(**keys):
    return [generator("a", **keys), generator("b", **keys)]


def test_a_step_is_an_allowance_each_way_that_refills_at_the_ramp():
    plant = plant_of(ship_of([generator(initial_mw=1.0, ramp_mw_s=1.0, step_mw=2.0)]), [1.0])
    drive(plant, 2, g=9.0)
    drive(plant, 2, g=4.0)
    drive(plant, 1, g=9.0)
    assert drive(plant, 2, g=0.0).generator_mw[:, 0] == approx([3.5, 4, 4, 4, 5.5, 3, 2.5])


def test_the_dynamic_plant_takes_a_step_without_the_frequency_staying_low():
    def settled_hz(step_mw):
        plant = ac_plant([generator(initial_mw=2.0, ramp_mw_s=0.01, step_mw=step_mw)], [4.0])
        return drive(plant, 12, g=4.0).frequency_hz[-1, 0]

    assert settled_hz(2.0) == approx(50, abs=0.01) and settled_hz(0.0) < 49.65


@BOTH
def test_a_limit_holds_a_drive_but_not_a_breaker_until_the_next_command(kind):
    plant = plant_of(ship_of(loads=[load("drive"), load("pump", steps=1)]), [4.0, 2.0], kind=kind)
    drive(plant, 1, g=3.0, also={"limit_mw": {"drive": 1.0, "pump": 1.0}})
    assert drive(plant, 1, g=6.0).served.tolist() == [[0.25, 1], [1, 1]]


def test_each_source_shares_by_its_own_droop_and_storage_with_none_only_follows():
    sets = [generator("a", droop=0.02, initial_mw=2.0), generator("b", droop=0.08, initial_mw=2.0)]
    units = [battery("x", droop=0.04), battery("y")]
    plant = ac_plant(sets, [4.0 + 1.45], storage=units)
    drive(plant, 12, a=2.0, b=2.0, x=0.0, y=0.0)
    read = readings(plant)
    assert [read[name]["mw"] for name in "abxy"] == approx([3.0, 2.25, 0.2, 0.0], abs=1e-3)
    assert read["a"]["hz"] == read["y"]["hz"] == approx(50 * 0.998)


def test_while_a_filter_clogs_the_meters_add_up_and_only_the_frequency_shows_it():
    plant = ac_plant([generator()], [8.0], [(0, "clog", "g", 20)])
    drive(plant, 14, g=8.0)
    read = readings(plant)["g"]
    assert read["mw"] == approx(8.0) and 45 < read["hz"] < 48.5
    assert drive(plant, 8, g=8.0).notes["blackouts"]


def test_a_runaway_drives_the_sound_set_into_reverse_power_until_it_trips():
    plant = ac_plant([generator("a"), generator("b", max_mw=20.0)], [9.0], [(1, "full_fuel", "a", 2)])
    run = drive(plant, 20, a=3.0, b=6.0)
    [trip] = run.notes["reverse_power_trips"]
    assert trip["generator"] == "b" and 7 <= trip["time_s"] <= 9
    assert run.generator_mw[12] == approx([11, -2], abs=0.05) and run.frequency_hz[12, 0] > 50.5


def test_an_island_goes_dark_on_overspeed_too():
    assert drive(ac_plant([generator()], [2.0], [(0, "full_fuel", "g", 0)]), 6, g=2.0).notes["blackouts"]


@BOTH
def test_isochronous_sets_share_by_rating_whatever_they_are_told(kind):
    sets = [generator("a", initial_mw=1.0), generator("b", max_mw=5.0, initial_mw=4.0)]
    events = [(0, "isochronous", name) for name in "ab"]
    plant = ac_plant(sets, [7.0], events, kind=kind, storage=[battery("x", droop=0.02)])
    run = drive(plant, 30, a=0.0, b=5.0, x=1.0)
    assert [*run.generator_mw[-1], *run.storage_mw[-1]] == approx([4, 2, 1], abs=0.02)
    assert readings(plant)["a"]["isochronous"] and readings(plant)["a"].get("hz", 50) == approx(50, abs=0.01)


def test_an_isochronous_set_hands_over_its_load_before_it_opens():
    plant = ac_plant(twins(start_s=5, ramp_mw_s=1.0), [6.0], dynamics={"isochronous": True})
    run = drive(plant, 12, a=3.0, b=3.0, run={"b": False})
    last = run.online[:, 1].sum() - 1
    assert 2 < last < 8 and run.generator_mw[last, 1] < 1.5


def test_reactive_power_follows_the_loads_and_is_shared_by_apparent_power():
    sets = [generator("a", max_mva=20.0), generator("b", max_mva=10.0)]
    plant = ac_plant(sets, [9.0], [(0, "power_factor", "l", 0.6)])
    assert drive(plant, 1, a=4.5, b=4.5).mvar[0] == approx([8, 4])
    assert readings(plant)["a"]["mvar"] == approx(8)


def test_a_ship_with_no_frequency_reports_none():
    assert set(readings(plant_of(ship_of(), [1.0], kind="dynamic"))["g"]) == {"mw", "online"}


def test_a_tie_that_opens_unseen_shows_two_frequencies_and_drops_nothing():
    sets = [generator("a", bus="aft"), generator("b", bus="fore")]
    events = [(0, "breaker_reads", "tie", 1), (1, "trip", "tie")]
    plant = ac_plant(sets, [4.0], events, loads=[load(bus="aft")], lines=[line("tie", "aft", "fore")])
    run = drive(plant, 12, a=2.0, b=2.0, also={"on_open": {"tie": {"l": 0.0}}})
    read = readings(plant)
    assert read["tie"] == {"mw": 0, "online": True} and run.served.min() == 1
    assert (read["a"]["hz"], read["b"]["hz"]) == approx((49.6, 50.4), abs=0.01)


def test_a_bad_frequency_meter_leaves_the_power_true():
    plant = ac_plant(twins(), [4.0], [(0, "hz_offset", "a", -2), (0, "hz_stuck", "b", 600)])
    read = readings(plant)
    assert [read[name][field] for name in "ab" for field in ("hz", "mw")] == approx([48, 2, 600, 2])


def reports_of(plant, name, steps, **setpoints):
    found = []
    for _ in range(steps):
        drive(plant, 1, **setpoints)
        messages = [message for message in plant.measurements() if name in message.body["devices"]]
        found += [(message.time_s, message.body["devices"][name]["hz"]) for message in messages]
    return np.array(found)


def test_a_device_out_of_phase_reports_what_was_true_at_its_own_time():
    events = [(0, "meter_every", "g", 1), (0, "clock_skew", "g", 0.3)]
    time_s, hz = reports_of(ac_plant([generator(initial_mw=10.0)], [10.6], events), "g", 8, g=10.0).T
    assert np.diff(time_s) == approx([1, 1, 1]) and round(time_s[0] - 0.3, 6) % 0.5
    assert hz == approx(50 * (1 - 0.01 * (time_s - 0.3)))


def test_a_gateway_repeats_a_reading_with_a_fresh_time_and_a_silent_one_says_nothing():
    plant = ac_plant([generator(initial_mw=10.0)], [10.6], [(0, "meter_repeat", "g", 1), (3, "silence", "g")])
    time_s, hz = reports_of(plant, "g", 8, g=10.0).T
    assert time_s.tolist() == [0.5, 1, 1.5, 2, 2.5]
    assert hz == approx([49.75, 49.75, 49.25, 49.25, 48.75])
