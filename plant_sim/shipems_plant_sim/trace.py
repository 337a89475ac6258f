"""Collects a run, one row a step."""

from typing import Any

import numpy as np

from shipems_protocol.errors import InputError
from shipems_protocol.ship.limit_log import LimitLog
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

MAX_TRACE_BYTES = 4 * 2**30


class Trace:
    """Arrays sized for the whole mission. Memory is only taken as rows are filled."""

    def __init__(self, ship: Ship, steps: int) -> None:
        devices = 2 * len(ship.generators) + 3 * (len(ship.storage) + len(ship.loads)) + len(ship.lines)
        if (size := 8 * steps * (devices + len(ship.buses) + 3)) > MAX_TRACE_BYTES:
            raise InputError(
                f"the trace of {steps:,} steps would take {size / 2**30:,.1f} GiB, and the limit is "
                f"{MAX_TRACE_BYTES >> 30}; shorten the mission or lengthen period_s"
            )
        self._ship = ship
        self._steps = steps
        self._modes: list[str] = []
        self._arrays: dict[str, Any] = {}
        self.limits = LimitLog()

    def lay_out(self, row: dict[str, Any]) -> None:
        """Make room for rows shaped like this one."""
        self._arrays = {
            name: np.empty((self._steps, *np.shape(value)), np.asarray(value).dtype)
            for name, value in row.items()
        }

    def add(self, mode: str, row: dict[str, Any]) -> None:
        for name, value in row.items():
            self._arrays[name][len(self._modes)] = value
        self._modes.append(mode)

    def amend(self, name: str, value: float) -> None:
        self._arrays[name][len(self._modes) - 1] = value

    def repeat(self, steps: int, changes: dict[str, Any]) -> None:
        """Add the last row again and again, but for these columns."""
        done = len(self._modes)
        for name, array in self._arrays.items():
            array[done : done + steps] = changes.get(name, array[done - 1])
        self._modes += self._modes[-1:] * steps

    def run(self, notes: dict[str, Any], since: int = 0) -> Run:
        arrays = {name: array[since : len(self._modes)] for name, array in self._arrays.items()}
        # Most loads always obey, and they are most of a trace's columns.
        if np.array_equal(arrays["allowed"], arrays["served"]):
            del arrays["allowed"]
        if arrays["live"].all():
            del arrays["live"]
        limits = self.limits.columns(self._ship, len(self._modes))
        arrays |= {name: array[since:] for name, array in limits.items()}
        return Run(ship=self._ship, modes=tuple(self._modes[since:]), notes=notes, **arrays)
