"""States recorded from a closed loop, and the objective that our own model reaches from each."""

from unittest.mock import patch

import numpy as np

from bench.peers.problem import State
from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.ship.ship_arrays import Fleet
from shipems_plant_sim.plant import make_plant


def record(ship, mission, every):
    """Pairs of a state and our objective."""
    controller, plant, snapshots = Controller(ship), make_plant("ideal", ship, mission), []
    while not plant.finished:
        advance(controller, plant)
        if plant.steps_done % every == every // 2:
            snapshots.append((controller.planner.last[0], controller.intake.forecast))
    # The peers solve the paper's problem, which has no look-ahead and keeps no room in storage.
    fleet = Fleet(ship)
    with patch("shipems_controller.ship.reserves.MOST_ROOM", 0.0):
        planner = RecedingHorizon(fleet, 0.0)
        return [
            (_state(fleet, mission, now), _objective(fleet, planner, now, ahead)) for now, ahead in snapshots
        ]


def _state(fleet, mission, snapshot):
    times_s = snapshot.time_s + fleet.period_s * np.arange(fleet.control.horizon_steps)
    generator_mw, storage_mw = (
        snapshot.source_mw[part] for part in (fleet.generator_part, fleet.storage_part)
    )
    return State(
        mission.demand_mw[mission.rows_at(times_s)], snapshot.mode, generator_mw, storage_mw, snapshot.soc
    )


def _objective(fleet, planner, snapshot, forecast):
    """Our plan, valued as the peers value theirs."""
    planner.expect(forecast)
    served = planner.plan(snapshot).served
    prices, first, later, values = planner.prices, planner.first, planner.later, planner.last[2].values
    ahead, value = planner.outlook.at(snapshot, fleet.generators.cap_mw.sum()), prices.value[snapshot.mode]
    shed_later = ((ahead.demand_mw - later.served.of(values)) * ahead.worth).sum()
    stores, pools = fleet.stores, later.storage_pools
    final_mj = later.stored_mj(values)[-1] + pools.total(stores.soc_min * stores.capacity_mj)
    throughput_mw = sum(
        block.of(values).sum() for stage in (first, later) for block in (stage.discharge, stage.charge)
    )
    return (
        value @ served
        + later.steps * value.sum()
        - shed_later
        - prices.throughput * throughput_mw
        + prices.final_soc * final_mj @ stores.alpha[pools.first] / fleet.period_s
    )
