"""The last minutes of ship-wide totals, on the plant's clock."""

from collections import deque
from typing import NamedTuple

from shipems_protocol.bus.status import SourceStatus, Status
from shipems_protocol.ship.ship import Ship

WINDOW_S = 300.0
# A ship with a long period still gets a curve.
MIN_PERIODS = 60
SAMPLES = 600


class Sample(NamedTuple):
    time_s: float
    demand_mw: float
    served_mw: float
    generator_mw: float
    storage_mw: float
    soc: dict[str, float]
    step_ms: float


class History:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=SAMPLES + 1)
        self.window_s = WINDOW_S
        self._slowest_ms = 0.0

    def add(self, time_s: float, status: Status, ship: Ship) -> None:
        """Stale telemetry is left out, so that it shows as a gap and not as a steady ship."""
        if status["stale"]:
            return
        self.window_s = max(WINDOW_S, MIN_PERIODS * status["period_s"])
        self._slowest_ms = max(self._slowest_ms, status["timings"]["step_ms"])
        if self.samples and time_s < self.samples[-1].time_s:
            self.samples.clear()
        if self.samples and time_s - self.samples[-1].time_s < 0.999 * self.window_s / SAMPLES:
            return
        self.samples.append(_sample(time_s, status, ship, self._slowest_ms))
        self._slowest_ms = 0.0
        while self.samples[0].time_s < time_s - self.window_s:
            self.samples.popleft()


def _sample(time_s: float, status: Status, ship: Ship, step_ms: float) -> Sample:
    loads = status["loads"].values()
    return Sample(
        time_s,
        sum(load["demand_mw"] for load in loads),
        sum(load["demand_mw"] * load["served"] for load in loads),
        sum(_believed_mw(generator) for generator in status["generators"].values()),
        sum(_believed_mw(unit) for unit in status["storage"].values()),
        _soc_by_kind(status, ship),
        step_ms,
    )


def _believed_mw(source: SourceStatus) -> float:
    return source.get("delivered_mw", source["mw"])


def _soc_by_kind(status: Status, ship: Ship) -> dict[str, float]:
    """Weighted by capacity, as in the plan."""
    stored_mj: dict[str, float] = {}
    capacity_mj: dict[str, float] = {}
    for unit in ship.storage:
        if (state := status["storage"].get(unit.id)) and state["age_s"] is not None:
            stored_mj[unit.kind] = stored_mj.get(unit.kind, 0.0) + state["soc"] * unit.capacity_mj
            capacity_mj[unit.kind] = capacity_mj.get(unit.kind, 0.0) + unit.capacity_mj
    return {kind: stored_mj[kind] / capacity_mj[kind] for kind in stored_mj}
