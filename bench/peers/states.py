"""States recorded from a closed loop, with the objective that our own plan reached from each."""

import numpy as np

from bench.peers.problem import State
from controller.controller import Controller
from plant_sim.plant import make_plant
from shipems.simulation import advance


def record(ship, mission, every):
    """`rho` is recorded because it solves the peers' problem; `lookahead` sees further."""
    controller, plant, recorded = Controller(ship, "rho"), make_plant("ideal", ship, mission), []
    while not plant.finished:
        advance(controller, plant)
        if plant.steps_done % every == 1:
            recorded.append(_state_and_objective(controller, mission))
    return recorded


def _state_and_objective(controller, mission):
    planner, fleet = controller.planner, controller.fleet
    snapshot, _, solution = planner.last
    prices, first, later, values = planner.prices, planner.first, planner.later, solution.values
    ahead = planner.outlook.at(snapshot)
    served = (first.served.of(values)[0] / snapshot.demand_mw.clip(1e-12)).clip(snapshot.demand_mw == 0)
    times_s = snapshot.time_s + fleet.period_s * np.arange(fleet.control.horizon_steps)
    demand_mw, value = mission.demand_mw[mission.rows_at(times_s)], prices.value[snapshot.mode]
    shed_later = ((ahead.demand_mw - later.served.of(values)) * ahead.worth).sum()
    stores, pools = fleet.stores, later.storage_pools
    final_mj = later.stored_mj(values)[-1] + pools.total(stores.soc_min * stores.capacity_mj)
    throughput_mw = sum(
        block.of(values).sum() for stage in (first, later) for block in (stage.discharge, stage.charge)
    )
    objective = (
        value @ served
        + later.steps * value.sum()
        - shed_later
        - prices.throughput * throughput_mw
        + prices.final_soc * final_mj @ stores.alpha[pools.first] / fleet.period_s
    )
    source_mw = snapshot.source_mw
    state = State(
        demand_mw, snapshot.mode, source_mw[fleet.generator_part], source_mw[fleet.storage_part], snapshot.soc
    )
    return state, objective
