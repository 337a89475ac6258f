"""What a ship is asked to do, and what befalls it."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from shipems_protocol.arrays import Floats, Integers

MAX_MISSION_S = 367 * 86_400

EventKind = Literal[
    "trip", "restore", "derate", "stick", "fail_start", "slow_start", "slow_stop", "full_fuel", "clog",
    "isochronous", "power_factor", "breaker_reads", "meter_gain", "meter_freeze", "meter_every",
    "meter_repeat", "clock_skew", "silence", "hz_offset", "hz_stuck",
    # The crew's orders.
    "start", "stop", "out_of_service", "open", "close", "shed", "auto",
]  # fmt: skip


def describe_origin(origin: str, invented: bool) -> str:
    return f"{origin} (invented demand)" if invented else origin


@dataclass(frozen=True, eq=False)
class Mission:
    """Demand over time. Each row holds until the next; columns follow the ship's loads."""

    time_s: Floats
    demand_mw: Floats
    # One for each row, or None where the mission leaves the mode alone.
    modes: tuple[str, ...] | None = None
    warnings: tuple[str, ...] = ()
    # Where it came from, in words.
    origin: str = field(default="", kw_only=True)
    invented: bool = field(default=False, kw_only=True)
    # On the log's own clock, where it has dates.
    starts_at: datetime | None = field(default=None, kw_only=True)
    # By generator id, for each row: the power that it really gave, and its fuel flow.
    logged_mw: dict[str, Floats] = field(default_factory=dict, kw_only=True)
    logged_kg_h: dict[str, Floats] = field(default_factory=dict, kw_only=True)

    @property
    def label(self) -> str:
        return describe_origin(self.origin, self.invented)

    def steps(self, period_s: float) -> int:
        return int(self.time_s[-1] / period_s + 1e-9) + 1

    def part(self, start_s: float, end_s: float) -> "Mission":
        """From one time to another, counted from the first."""
        end_s = min(end_s, float(self.time_s[-1]))
        time_s = np.unique([start_s, *self.time_s[(start_s < self.time_s) & (self.time_s < end_s)], end_s])
        rows = self.rows_at(time_s)
        modes = tuple(self.modes[row] for row in rows) if self.modes else None
        return replace(
            self,
            time_s=time_s - start_s,
            demand_mw=self.demand_mw[rows],
            modes=modes,
            starts_at=self.starts_at and self.starts_at + timedelta(seconds=start_s),
            logged_mw={name: mw[rows] for name, mw in self.logged_mw.items()},
            logged_kg_h={name: kg_h[rows] for name, kg_h in self.logged_kg_h.items()},
        )

    @property
    def held_s(self) -> Floats:
        """How long each row holds. The last only marks the end."""
        return np.diff(np.append(0.0, self.time_s[1:]), append=self.time_s[-1])

    def rows_at(self, time_s: Floats) -> Integers:
        """The row in force at each time."""
        return np.maximum(np.searchsorted(self.time_s, time_s + 1e-9) - 1, 0)

    def next_change_s(self, time_s: float) -> float:
        """When demand or the mode is next other than at `time_s`; infinity if never."""
        return float(self._changes_s[self._changes_s.searchsorted(time_s + 1e-9)])

    @cached_property
    def _changes_s(self) -> Floats:
        changed = (self.demand_mw[1:] != self.demand_mw[:-1]).any(1)
        if self.modes:
            changed |= np.fromiter((one != other for one, other in pairwise(self.modes)), bool)
        return np.append(self.time_s[1:][changed], np.inf)


@dataclass(frozen=True)
class Event:
    """A device trips or starts to misbehave, is restored, or is given an order."""

    time_s: float
    event: EventKind
    target: str
    # `events.KINDS` says what it means for each kind.
    value: float | None = None
