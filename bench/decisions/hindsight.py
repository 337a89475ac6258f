"""The two ends of the gap that a policy can close: a plain priority list, and a bound from hindsight."""

import numpy as np

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_plant_sim.plant import make_plant

WORTHS = 2000


class PriorityList(Policy):
    """`rules` with no price on stored energy, which is how the first release had it."""

    def __init__(self, ship):
        self._rules = Rules(ShipArrays(ship))

    def plan(self, snapshot):
        return self._rules.plan(snapshot._replace(energy_price=None))


def run_priority_list(ship, mission):
    controller = Controller(ship, "rules", PriorityList(ship))
    plant = make_plant("ideal", ship, mission, forecast=False)
    while not plant.finished:
        advance(controller, plant)
    return plant.run()


def best_operability(run):
    """No controller could have done better. It pools the storage, and has no ramps, lines, steps or losses.

    For each worth, the loads above it go short least when they have all the energy to themselves, and one
    plan can do that for every worth at once. So the loss is the integral of that shortfall over worth.
    """
    ship, period_s = run.ship, run.ship.control.period_s
    values = {mode: [load.weight_in(mode) * load.rated_mw for load in ship.loads] for mode in set(run.modes)}
    value = np.array([values[mode] for mode in run.modes])
    worth = np.divide(value, run.demand_mw, out=np.zeros_like(value), where=run.demand_mw > 0)
    levels = np.geomspace(worth[worth > 0].min() * (1 - 1e-9), worth.max(), WORTHS)
    generation_mw = ship.control.generator_load_limit * sum(unit.max_mw for unit in ship.generators)
    size_mj = sum((unit.soc_max - unit.soc_min) * unit.capacity_mj for unit in ship.storage)
    stored_mj = np.full(
        WORTHS, sum((unit.initial_soc - unit.soc_min) * unit.capacity_mj for unit in ship.storage)
    )
    short_mj = np.zeros(WORTHS)
    for row, demand_mw in zip(worth, run.demand_mw, strict=True):
        cheaper_mw = np.bincount(np.searchsorted(levels, row), demand_mw, WORTHS).cumsum()[:WORTHS]
        stored_mj += (generation_mw - demand_mw.sum() + cheaper_mw) * period_s
        short_mj -= np.minimum(stored_mj, 0)
        np.clip(stored_mj, 0, size_mj, out=stored_mj)
    return 1 - short_mj @ np.diff(levels, prepend=0) / period_s / value.sum()
