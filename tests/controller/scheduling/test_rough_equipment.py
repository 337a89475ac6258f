"""Starts, stops and heavy consumers on equipment that does not do as told."""

import numpy as np
import pytest

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.controller.rig import mission_of
from tests.controller.scheduling.rig import (
    POLICIES,
    EngineRoom,
    asks,
    boat,
    engine,
    engines,
    pack,
    sail,
    starts,
)
from tests.plant_sim.rig import generator, load

every_policy = pytest.mark.parametrize("policy", POLICIES)


@pytest.mark.parametrize("reported", [True, False])
def test_a_derated_set_is_not_started_again_for_a_load_that_it_cannot_carry(reported):
    ship = boat([engine("big", True, 2.0), engine("small", False, 0.6)], [load(rated_mw=1.8)], period_s=4.0)
    mission, events = mission_of((0, 0.45), (900, 0.45)), [Event(0, "derate", "small", 0.4)]
    plant = make_plant("ideal", ship, mission, events, forecast=False, report_limits=reported)
    controller = Controller(ship)
    while not plant.finished:
        advance(controller, plant)
    assert [name for _, name in starts(plant.run())] == ([] if reported else ["small", "big"])


def test_a_limit_that_is_learned_again_is_kept_longer_and_so_costs_fewer_starts():
    ship = boat(engines(3), [load(rated_mw=0.6, vital=True)], [pack()], period_s=4.0, min_running=0)
    events = [Event(20, "derate", "b", 0.05)]
    plant = make_plant("ideal", ship, mission_of((0, 0.2), (1500, 0.2)), events, forecast=False)
    controller = Controller(ship)
    while not plant.finished:
        advance(controller, plant)
    assert 1 <= len(starts(plant.run())) <= 3


@every_policy
def test_a_heavy_consumer_that_runs_up_slowly_is_not_cut(policy):
    loads = [load("hotel", 0.5, 0.1), load("thruster", 1.0, heavy=True, steps=1, min_off_s=0.0)]
    ship = boat(engines(2, 2, ramp_mw_s=1.0), loads, period_s=1.0, min_running=2)
    room = EngineRoom(ship, policy, thruster=asks(0.0), g1={"mw": 0.25}, g2={"mw": 0.25})
    room.step(3)
    for mw in np.linspace(0, 1, 21).tolist():
        share = {"mw": (0.5 + mw) / 2}
        assert room.step(thruster={"demand_mw": 1.0, "mw": mw}, g1=share, g2=share).loads["thruster"] == 1


@every_policy
def test_load_that_cannot_be_shed_counts_against_the_reserve_of_vital_loads(policy):
    room = EngineRoom(boat(engines(3, 2, ramp_mw_s=1.0), [load("vital", 0.6, vital=True)]), policy)
    for _ in range(40):
        room.step(**{name: {"mw": 1.3 / len(room.online)} for name in room.online})
    assert len(room.online) == 3


def test_a_step_just_beyond_the_ramp_opens_no_breaker():
    loads = [load("shaft", 2.0, 0.5), load("hotel", 1.0, 0.2, steps=1, min_off_s=60.0)]
    ship = boat([generator("g", 4.0, ramp_mw_s=1.0)], loads, period_s=0.5)
    run = sail(ship, [(0, 1.0, 0.8), (5, 1.51, 0.8), (8, 1.51, 0.8)], every_step=True)
    assert (run.served[:, 1] == 1).all()


def test_a_heavy_consumer_that_fits_does_not_wait_for_the_prepared_plan():
    loads = [load("hotel", 0.5, 0.1), load("thruster", 1.0, heavy=True, steps=1)]
    ship = boat(engines(2, ramp_mw_s=1.0, fuel=None), loads, [pack(0.8)], start_after_s=30.0)
    run = sail(ship, [(0, 0.5, 0), (20, 0.5, 0.8), (30, 0.5, 0.8)], every_step=True)
    assert starts(run) == [] and (run.served[10:, 1] == 1).all()
