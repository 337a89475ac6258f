"""Reads a user's answer, brings each device within its own limits, and names every limit that it broke."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import SupportsFloat

import numpy as np

from shipems_controller.policies.user.interface import Setpoints
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.status import BrokenLimit
from shipems_protocol.names import printable

# A fraction this close to one that is allowed differs only by the arithmetic.
ROUNDING = 1e-9


def check_shape(answer: object) -> Setpoints:
    if not isinstance(answer, Setpoints):
        raise TypeError(f"decide() must return shipems.Setpoints, not {type(answer).__name__}")
    for key in ("generators", "storage", "loads", "run", "closed", "alternate"):
        if not isinstance(part := getattr(answer, key), Mapping | None):
            raise TypeError(f"Setpoints.{key} must be a dict by id, not {type(part).__name__}")
    return answer


def _number(value: object) -> float:
    """NaN for whatever is not one number."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    # This takes a tensor's or a solver's own kind of number too, but not text.
    if isinstance(value, SupportsFloat):
        with suppress(ArithmeticError, TypeError, ValueError, RuntimeError):
            return float(value)
    return math.nan


class Answer:
    def __init__(self, arrays: ShipArrays, snapshot: Snapshot, setpoints: Setpoints) -> None:
        self._arrays, self._snapshot = arrays, snapshot
        # Each limit, with the first device that broke it.
        self.broken: dict[BrokenLimit, str] = {}
        generator_mw = self._read(setpoints.generators, arrays.generators.ids, 0.0)
        source_mw = np.append(generator_mw, self._read(setpoints.storage, arrays.stores.ids, 0.0))
        served = self._read(setpoints.loads, arrays.loads.ids, 1.0)
        # What is not a number says nothing, so that device stays as it is.
        self._note("not a number", arrays.source_ids, np.isnan(source_mw))
        self._note("not a number", arrays.loads.ids, np.isnan(served))
        self.asked = Plan(
            np.where(np.isnan(source_mw), snapshot.source_mw, source_mw),
            np.where(np.isnan(served), snapshot.allowed, served),
        )
        self.within_limits = Plan(
            self._limit_sources(),
            self._limit_loads(),
            run=self._run(setpoints.run),
            closed=self._wishes(setpoints.closed, arrays.lines.ids, self._may_work_line),
            alternate=self._wishes(setpoints.alternate, arrays.loads.ids, self._may_feed),
        )

    def _note(self, limit: BrokenLimit, ids: list[str], which: Flags) -> None:
        if which.any():
            self.broken.setdefault(limit, ids[which.argmax()])

    def _read(self, given: Mapping[str, float] | None, ids: list[str], left_out: float) -> Floats:
        values = dict.fromkeys(ids, left_out)
        for name, value in (given or {}).items():
            if name in values:
                values[name] = value if type(value) is float else _number(value)
            else:
                self.broken.setdefault("unknown id", printable(str(name)))
        return np.array(list(values.values()), float)

    def _run(self, given: Mapping[str, bool] | None) -> dict[str, bool] | None:
        """Scheduling grants what is safe of this."""
        generators, wishes = self._arrays.ship.generators, {}
        for unit, wish in zip(generators, self._read(given, self._arrays.generators.ids, 1.0), strict=True):
            if wish not in (0, 1):
                self.broken.setdefault("not a number", unit.id)
            elif unit.start_s is None and not wish:
                self.broken.setdefault("start or stop", unit.id)
            elif unit.start_s is not None and unit.id in (given or ()):
                wishes[unit.id] = bool(wish)
        return wishes or None

    def _wishes(
        self, given: Mapping[str, bool] | None, ids: list[str], allows: Callable[[int, bool], bool]
    ) -> dict[str, bool] | None:
        """The switchboards grant what is safe of these."""
        if not given:
            return None
        wishes = {}
        for at, (name, wish) in enumerate(zip(ids, self._read(given, ids, 0.0).tolist(), strict=True)):
            if wish not in (0, 1):
                self.broken.setdefault("not a number", name)
            elif name in given and not allows(at, bool(wish)):
                self.broken.setdefault("breaker", name)
            elif name in given:
                wishes[name] = bool(wish)
        return wishes

    def _may_work_line(self, at: int, closed: bool) -> bool:
        ship, snapshot = self._arrays.ship, self._snapshot
        line, is_closed = ship.lines[at], snapshot.online[self._arrays.line_part][at]
        if line.close_s is None or snapshot.may_close is None:
            return bool(closed and is_closed)
        return not closed or bool(
            ship.modes[snapshot.mode] not in line.open_in and (is_closed or snapshot.may_close[at])
        )

    def _may_feed(self, at: int, alternate: bool) -> bool:
        return not alternate or at in self._arrays.loads.two_fed

    def _limit_sources(self) -> Floats:
        arrays, snapshot, asked_mw = self._arrays, self._snapshot, self.asked.source_mw
        source_mw, slack_mw = asked_mw.clip(snapshot.low_mw, snapshot.high_mw), arrays.tolerance_mw
        outside = np.abs(source_mw - asked_mw) > slack_mw
        if not outside.any():
            return source_mw
        limits, places = snapshot.limits, np.arange(len(asked_mw))
        least_mw = np.append(limits.generator_min_mw, -limits.charge_mw)
        most_mw = np.append(limits.generator_cap_mw, limits.discharge_mw)
        # Each is put down to the limit at which it was stopped.
        stops: dict[BrokenLimit, Flags] = {
            "offline": ~snapshot.online[places],
            "takes no orders": np.isin(places, np.flatnonzero(snapshot.uncontrolled)),
            "power": np.abs(source_mw - np.where(asked_mw > source_mw, most_mw, least_mw)) <= slack_mw,
            "ramp": np.abs(source_mw - snapshot.source_mw) >= arrays.reach_mw - slack_mw,
            "state of charge": places >= arrays.storage_part.start,
            "start or stop": outside,
        }
        for limit, stopped in stops.items():
            self._note(limit, arrays.source_ids, outside & stopped)
            outside = outside & ~stopped
        return source_mw

    def _limit_loads(self) -> Floats:
        loads, snapshot, asked = self._arrays.loads, self._snapshot, self.asked.served
        share = asked.clip(0, 1)
        level = loads.nearest_level(share)
        self._note("fraction", loads.ids, np.abs(share - asked) > ROUNDING)
        self._note("steps", loads.ids, np.abs(level - share) > ROUNDING)
        withheld = (level > snapshot.ceiling + ROUNDING) & (snapshot.demand_mw > 0)
        heavy = np.array([load.heavy for load in self._arrays.ship.loads]) if withheld.any() else withheld
        self._note("off-time", loads.ids, withheld & ~heavy)
        self._note("heavy consumer", loads.ids, withheld & heavy)
        return np.minimum(level, snapshot.ceiling)
