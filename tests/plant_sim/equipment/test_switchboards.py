from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from shipems_plant_sim.plant import make_plant
from shipems_protocol.files.trace_file import read_trace, write_trace
from shipems_protocol.ship.mission import Event, Mission
from tests.plant_sim.rig import (
    battery,
    coast,
    command,
    drive,
    generator,
    line,
    load,
    plant_of,
    readings,
    ship_of,
)

BOTH = pytest.mark.parametrize("kind", ["ideal", "dynamic"])
SETS = {"p": 2.0, "s": 2.0}


def boards(kind, *events, modes=("transit", "dp")):
    ship = ship_of(
        [generator("p", bus="port"), generator("s", bus="stbd")],
        [load("gear", bus="port", alternate_bus="stbd", transfer_s=1.0), load("hotel", bus="stbd")],
        lines=[line("tie", "port", "stbd", close_s=2.0, open_in=["dp"])],
        control={"modes": modes},
    )
    return plant_of(ship, [2.0, 2.0], [Event(*event) for event in events], kind)


@BOTH
def test_a_tie_opens_at_once_and_takes_its_time_to_close(kind):
    plant = boards(kind)
    drive(plant, 2, **SETS, also={"closed": {"tie": False}, "on_open": {"tie": {"hotel": 0.0}}})
    run = drive(plant, 6, **SETS, also={"closed": {"tie": True}})
    assert run.online[:, 2].tolist() == [False] * 6 + [True] * 2
    assert run.told_closed[:, 0].tolist() == [False] * 2 + [True] * 6
    assert run.served.min() == 1 and run.line_available.all()


def test_a_mission_starts_with_the_tie_as_its_first_mode_asks():
    assert not readings(boards("ideal", modes=("dp", "transit")))["tie"]["online"]


@BOTH
def test_a_stuck_tie_neither_opens_nor_closes(kind):
    assert drive(boards(kind, (0, "stick", "tie")), 2, **SETS, also={"closed": {"tie": False}}).online.all()
    plant = boards(kind, (1, "stick", "tie"))
    drive(plant, 1, **SETS, also={"closed": {"tie": False}})
    assert not drive(plant, 8, **SETS, also={"closed": {"tie": True}}).online[:, 2].any()


@BOTH
def test_a_failed_board_takes_all_that_is_on_it_until_it_is_restored(kind):
    plant = boards(kind, (1, "trip", "port"), (4, "restore", "port"))
    drive(plant, 6, **SETS, also={"closed": {"tie": True}})
    read = readings(plant)
    assert (read["p"]["online"], read["tie"]["available"], read["gear"]["mw"]) == (False, False, 0)
    run = drive(plant, 8, **SETS, also={"closed": {"tie": True}})
    assert run.online[[7, 8, 12]].tolist() == [[False, True, False], [True, True, False], [True] * 3]
    assert run.served[:, 1].min() == 1 and run.live.sum(axis=0).tolist() == [8, 14]
    assert list(run.summary().items())[2:4] == [
        ("blackouts", [{"time_s": 1, "buses": ["port"]}]),
        ("dark_s", 3),
    ]


@BOTH
def test_drops_armed_for_a_line_act_when_it_trips(kind):
    plant = boards(kind, (0.5, "trip", "tie"))
    drive(plant, 1, valid_s=5.0, **SETS, also={"on_open": {"tie": {"hotel": 0.5}}})
    assert coast(plant, 1).served[:, 1].tolist() == [1, 0.5]


@BOTH
def test_a_load_is_without_power_while_it_moves_to_its_second_feed(kind, tmp_path):
    plant = boards(kind, (0, "trip", "port"))
    run = drive(plant, 4, s=4.0, also={"alternate": {"gear": True}})
    assert run.served[:, 0].tolist() == [0, 0, 1, 1]
    assert readings(plant)["gear"]["alternate"] and run.generator_mw[-1, 1] == approx(4, abs=0.5)
    write_trace(run, tmp_path / "trace.csv")
    again = read_trace(tmp_path / "trace.csv", run.ship)
    for name in ("alternate", "told_closed", "line_available", "live"):
        assert np.array_equal(getattr(again, name), getattr(run, name))


def test_no_step_is_skipped_over_the_end_of_a_transfer():
    plant = boards("ideal")
    plant.forecast()
    quiet = []
    for _ in range(3):
        drive(plant, 1, **SETS, also={"alternate": {"gear": True}})
        quiet.append(plant.quiet_steps())
    assert quiet[:2] == [1, 0] and quiet[2] > 10


@BOTH
def test_the_loss_of_the_last_source_is_a_blackout(kind):
    run = drive(plant_of(ship_of(), [2.0], [Event(1, "trip", "g")], kind), 5, g=2.0)
    assert (run.notes["blackouts"], run.notes["dark_s"]) == ([{"time_s": 1, "buses": ["main"]}], 1.5)


def ferry(kind):
    shore = generator("shore", kind="shore", connected=["berth"])
    ship = ship_of([shore], storage=[battery(capacity_mj=1e4)], control={"modes": ["berth", "sea"]})
    modes = ("berth", "sea", "berth", "berth")
    return make_plant(kind, ship, Mission(np.array([0.0, 1, 130, 140]), np.full((4, 1), 2.0), modes))


@BOTH
def test_shore_power_is_unplugged_once_it_is_unloaded_and_that_is_no_trip(kind):
    plant = ferry(kind)
    assert drive(plant, 4, shore=2.0, b=0.0).online.all()
    run = drive(plant, 4, shore=0.0, b=2.0, on_trip={"shore": {"l": 0.0}})
    assert not run.online[-1, 0] and run.served.min() == 1


def test_a_cable_that_is_never_unloaded_is_pulled_anyway_and_plugged_in_at_the_next_berth():
    run = drive(ferry("ideal"), 262, shore=2.0, b=0.0)
    assert run.time_s[~run.online[:, 0]][[0, -1]].tolist() == [121, 129.5]


def test_without_a_command_only_vital_loads_draw_storage_down_to_its_cutoff():
    ship = ship_of(
        loads=[load("pump", vital=True), load("hotel")], storage=[battery(initial_soc=0.12, soc_cutoff=0.05)]
    )
    run = coast(plant_of(ship, [1.0, 1.0], [Event(0, "trip", "g")]), 16)
    assert run.served.sum(axis=0) / 2 == approx([6, 1]) and run.soc[-1, 0] == approx(0.05)


@BOTH
def test_an_engine_with_a_controller_of_its_own_starts_and_stops_late(kind):
    ship = ship_of([generator("a"), generator("b", start_s=1.0, initial_online=False)])
    plant = plant_of(ship, [2.0], [Event(0, "slow_start", "b", 2), Event(0, "slow_stop", "b", 1)], kind)
    for wanted in [True] * 7 + [False] * 3:
        plant.step(replace(command(plant, a=2.0, b=0.0), run={"b": wanted}))
    assert plant.run().online[:, 1].tolist() == [False] * 6 + [True] * 3 + [False]
