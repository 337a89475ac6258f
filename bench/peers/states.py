"""States recorded from a closed loop, and the objective that our own model reaches from each."""

from unittest.mock import patch

import numpy as np

from bench.peers.problem import State
from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.policies.receding import RecedingHorizon
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import make_plant


def record(ship, mission, every):
    """Pairs of a state and our objective."""
    controller, plant, snapshots = Controller(ship), make_plant("ideal", ship, mission), []
    while not plant.finished:
        advance(controller, plant)
        if plant.steps_done % every == every // 2:
            snapshots.append((controller.policy.in_use.last.snapshot, controller.corrector.forecast))
    # The peers solve the paper's problem, which has no look-ahead and keeps no room in storage.
    arrays = ShipArrays(ship)
    with patch("shipems_controller.ship.reserves.MOST_ROOM", 0.0):
        policy = RecedingHorizon(arrays, 0.0)
        return [
            (_state(arrays, mission, now), _objective(arrays, policy, now, ahead)) for now, ahead in snapshots
        ]


def _state(arrays, mission, snapshot):
    times_s = snapshot.time_s + arrays.period_s * np.arange(arrays.control.horizon_steps)
    generator_mw, storage_mw = (
        snapshot.source_mw[part] for part in (arrays.generator_part, arrays.storage_part)
    )
    return State(
        mission.demand_mw[mission.rows_at(times_s)], snapshot.mode, generator_mw, storage_mw, snapshot.soc
    )


def _objective(arrays, policy, snapshot, forecast):
    """Our plan, valued as the peers value theirs."""
    policy.expect(forecast)
    served = policy.plan(snapshot).served
    prices, first, later, values = policy.prices, policy.first, policy.later, policy.last.solution.values
    ahead, value = (
        policy.tiered_demand.at(snapshot, forecast, arrays.generators.cap_mw.sum()),
        prices.value[snapshot.mode],
    )
    shed_later = ((ahead.demand_mw - later.served.of(values)) * ahead.worth).sum()
    stores, pools = arrays.stores, later.storage_pools
    final_mj = later.stored_mj(values)[-1] + pools.total(stores.soc_min * stores.capacity_mj)
    throughput_mw = sum(
        block.of(values).sum() for stage in (first, later) for block in (stage.discharge, stage.charge)
    )
    return (
        value @ served
        + later.steps * value.sum()
        - shed_later
        - prices.throughput * throughput_mw
        + prices.final_soc * final_mj @ stores.alpha[pools.first] / arrays.period_s
    )
