"""The limits that a controller had in force through a run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from shipems_protocol.arrays import Floats
from shipems_protocol.ship.ship import Ship

# By source, for those that have a limit: the least and the most power that it is asked for.
LimitsInForce = Mapping[str, tuple[float, float]]


def limits_in(status: Mapping[str, Any]) -> LimitsInForce:
    """From the body of a status, which another maker's controller may have filled in any way."""
    groups = [group for key in ("generators", "storage") if type(group := status.get(key)) is dict]
    return {
        name: (float(source["min_mw"]), float(source["max_mw"]))
        for group in groups
        for name, source in group.items()
        if type(source) is dict and source.get("limit")
        if _is_power(source.get("min_mw")) and _is_power(source.get("max_mw"))
    }


def _is_power(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e12


class _Change(NamedTuple):
    step: int
    limits: LimitsInForce


class LimitLog:
    """Keeps only the changes, since most runs have none."""

    def __init__(self) -> None:
        self._changes = [_Change(0, {})]

    def note(self, step: int, limits: LimitsInForce) -> None:
        if limits != self._changes[-1].limits:
            self._changes.append(_Change(step, limits))

    def columns(self, ship: Ship, steps: int) -> dict[str, Floats]:
        """A run's `limit_mw` and `charge_limit_mw`; neither if there was never a limit."""
        if len(self._changes) == 1:
            return {}
        lengths = np.diff([min(change.step, steps) for change in self._changes], append=steps)
        none = (-np.inf, np.inf)
        most_mw = [
            [min(limits.get(unit.id, none)[1], unit.max_mw) for unit in ship.sources]
            for _, limits in self._changes
        ]
        charge_mw = [
            [min(0.0 - limits.get(unit.id, none)[0], unit.charge_limit_mw) for unit in ship.storage]
            for _, limits in self._changes
        ]
        return {
            "limit_mw": np.array(most_mw).repeat(lengths, axis=0),
            "charge_limit_mw": np.array(charge_mw).repeat(lengths, axis=0),
        }
