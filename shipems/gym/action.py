"""A few numbers from -1 to 1 as `Setpoints`. Trained agents depend on what each means, so it is fixed."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from shipems_controller.policies.user.interface import Setpoints, SourceState, State
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship

# Before the one for each set that is started and stopped.
COMMON = 2


def check_action_s(action_s: float | None) -> float:
    if action_s is not None and not 0 < action_s < math.inf:
        raise InputError(f"action_s is {action_s!r}; give a number of seconds above 0")
    return action_s or 0.0


class Actor:
    """An action stands for `action_s`, and is turned into setpoints afresh in each period."""

    def __init__(self, ship: Ship, action_s: float | None) -> None:
        self._action_s = check_action_s(action_s)
        self._steps = {load.id: load.steps for load in ship.loads}
        self._sets = [unit.id for unit in ship.generators if unit.start_s is not None]
        self._discharge_mw = sum(unit.max_mw for unit in ship.storage)
        self._charge_mw = sum(unit.charge_limit_mw for unit in ship.storage)
        self.size = COMMON + len(self._sets)
        self._action, self._taken_s = [0.0] * self.size, -math.inf

    def is_due(self, state: State) -> bool:
        # A plant's clock may be set back.
        return not 0 <= state.time_s - self._taken_s < self._action_s - 1e-6

    def take(self, action: ArrayLike, state: State) -> None:
        values = np.asarray(action, float).ravel()
        if len(values) != self.size or np.isnan(values).any():
            raise InputError(
                f"an action for this ship is {self.size} numbers from -1 to 1, not {values.tolist()}"
            )
        self._action, self._taken_s = values.clip(-1, 1).tolist(), state.time_s

    def setpoints(self, state: State) -> Setpoints:
        storage, support, *running = self._action
        served = self._served(state, (support + 1) / 2 * self._discharge_mw)
        total_mw = state.fixed_mw + sum(load.demand_mw * served[name] for name, load in state.loads.items())
        low_mw, high_mw = _reach_mw(state.storage)
        wished_mw = storage * (self._discharge_mw if storage > 0 else self._charge_mw)
        generators = _share(total_mw - min(max(wished_mw, low_mw), high_mw), state.generators)
        stores = _share(total_mw - sum(generators.values()), state.storage)
        run = {name: wish > 0 for name, wish in zip(self._sets, running, strict=True)}
        return Setpoints(generators, stores, served, run)

    def _served(self, state: State, support_mw: float) -> dict[str, float]:
        """In order of importance, until the power runs out. Vital loads may have all that storage has."""
        generation_mw, (least_mw, most_mw) = _reach_mw(state.generators)[1], _reach_mw(state.storage)
        support_mw = min(max(support_mw, least_mw), most_mw)
        ranked = sorted(state.loads.items(), key=lambda item: (item[1].vital, item[1].weight), reverse=True)
        served, total_mw = {}, state.fixed_mw
        for name, load in ranked:
            left_mw, fraction = (
                generation_mw + (most_mw if load.vital else support_mw) - total_mw,
                load.ceiling,
            )
            if load.demand_mw > 0:
                fraction = max(0.0, min(fraction, left_mw / load.demand_mw))
            if steps := self._steps[name]:
                fraction = int(fraction * steps + 1e-9) / steps
            served[name] = fraction
            total_mw += fraction * load.demand_mw
        return served


def _reach_mw(units: Mapping[str, SourceState]) -> tuple[float, float]:
    return sum(unit.low_mw for unit in units.values()), sum(unit.high_mw for unit in units.values())


def _share(total_mw: float, units: Mapping[str, SourceState]) -> dict[str, float]:
    """As near the total as can be, each the same part of the way from `low_mw` to `high_mw`."""
    low_mw, high_mw = _reach_mw(units)
    part = min(max((total_mw - low_mw) / (high_mw - low_mw), 0.0), 1.0) if high_mw > low_mw else 0.0
    return {name: unit.low_mw + part * (unit.high_mw - unit.low_mw) for name, unit in units.items()}
