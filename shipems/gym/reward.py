"""What came of an action, as the plant has it and not as its meters do."""

from dataclasses import dataclass

import numpy as np

from shipems.stepping import Simulation
from shipems_controller.policies.user.interface import State
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

# Low enough that shedding a load of a fifth of the usual weight does not pay for its fuel.
FUEL_WEIGHT = 0.1


@dataclass(frozen=True)
class Outcome:
    # The operability of the action's steps, from 0 to 1.
    served: float
    # The energy that the fuel burnt would give in the best engine, and that taken from storage, as a share
    # of all generators at their ratings. 0 for a ship with no fuel curve.
    fuel: float
    # Each limit that was broken, and in how many steps.
    corrections: dict[str, int]
    # The action's steps alone, and the ship after them.
    run: Run
    state: State


def served_less_fuel(outcome: Outcome) -> float:
    return outcome.served - FUEL_WEIGHT * outcome.fuel


class Judge:
    """Follows one episode."""

    def __init__(self, ship: Ship, simulation: Simulation) -> None:
        self._ship, self._simulation = ship, simulation
        self._steps = 0
        self._soc = np.array([unit.initial_soc for unit in ship.storage])
        self._starting = np.zeros(len(ship.generators), bool)
        self._capacity_mj = np.array([unit.capacity_mj for unit in ship.storage])
        self._start_kg = np.array([unit.start_kg for unit in ship.generators])
        # As energy, so that the masses of different fuels are never added.
        self._mj_kg = np.array(
            [
                1 / ship.best_engine(unit.fuel_type).best_kg_mj if unit.fuel else 0.0
                for unit in ship.generators
            ]
        )

    def outcome(self, state: State, corrections: dict[str, int]) -> Outcome:
        """Of the steps since the last."""
        run = self._simulation.run(self._steps)
        self._steps += run.steps
        return Outcome(
            run.operability, self._fuel(run) if self._ship.counts_fuel else 0.0, corrections, run, state
        )

    def _fuel(self, run: Run) -> float:
        # A start that was already under way has been paid for.
        fuel_kg = run.engines.fuel_kg - self._start_kg * (run.starting[0] & self._starting)
        used_mj = fuel_kg @ self._mj_kg + (self._soc - run.soc[-1]) @ self._capacity_mj
        self._soc, self._starting = run.soc[-1], run.starting[-1]
        rated_mw = sum(unit.max_mw for unit in self._ship.generators)
        return float(used_mj) / (rated_mw * run.steps * self._ship.control.period_s)
