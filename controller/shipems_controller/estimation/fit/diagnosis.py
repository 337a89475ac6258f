"""Fits an island in each way that it might really be, and names the faults that keep their lead."""

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from shipems_controller.estimation.fit.evidence import Evidence, Fault
from shipems_controller.estimation.fit.least_squares import FITS, explanations
from shipems_controller.estimation.fit.prices import FREQUENCY, LINE, WITNESS
from shipems_controller.estimation.fit.rows import Sag, rows_of
from shipems_controller.estimation.meters.frequency import Frequency
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship import network
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# A fault is named once its leads add up to this. One step adds no more than that, so two are needed;
NAMED, MOST_LEAD = 8.0, 6.0
# or more than two, if they are shorter than this.
STEP_S = 0.5
# A loss of this share of the island's generators cannot wait for a second reading.
GRAVE = 0.2
# A line that is open carries less than this share of the ship's rating.
NO_FLOW = 0.003
# The misfit of a frequency reading that is unlike its island's.
DISSENT = 9.0


class Account(NamedTuple):
    """One way to explain an island's readings: its cost, and the size of each of its faults."""

    cost: float
    faults: dict[Fault, float]


class Diagnosis(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"leads": ("_leads", "switched")}

    def __init__(self, arrays: ShipArrays, frequency: Frequency) -> None:
        self._arrays, self._frequency, self._sources = arrays, frequency, len(arrays.source_ids)
        self._weight = min(arrays.period_s / STEP_S, 1.0)
        # The running sums: for each unit or line, and for each meter.
        self._leads = np.zeros((2, self._sources + len(arrays.lines.ids)))

    def fit(self, seen: Evidence, topology: Topology, now: Measurements, island: int) -> list[Account]:
        """The cheapest first."""
        buses = topology.bus_island == island
        accounts = self._as_one(seen, now, buses)
        if accounts[0].cost > FITS:
            accounts += self._split(seen, topology, now, buses)
        return sorted(accounts, key=lambda account: account.cost)

    def name(
        self, seen: Evidence, islands: list[list[Account]], tolerance_mw: Floats, surely_off: Flags
    ) -> dict[Fault, float]:
        """Once a step, with the accounts of every island that needed one."""
        leads, named = np.zeros_like(self._leads), {}
        for accounts in islands:
            best = accounts[0]
            for fault, size_mw in best.faults.items():
                if not self._is_plain(seen, fault, size_mw, tolerance_mw, surely_off):
                    continue
                lead = min((each.cost for each in accounts if fault not in each.faults), default=math.inf)
                lead -= best.cost
                if not self._is_grave(seen, fault, size_mw):
                    lead = min(lead, MOST_LEAD) * self._weight
                place = int(fault.kind == "meter"), fault.at + self._sources * (fault.kind == "line")
                if (total := self._leads[place] + lead) >= NAMED:
                    named[fault] = size_mw
                else:
                    leads[place] = total
        self._leads = leads + self._leads / 2 * (leads == 0) * (not named)
        return named

    def rest(self) -> None:
        self._leads *= 0.5

    def _is_plain(
        self, seen: Evidence, fault: Fault, size_mw: float, tolerance_mw: Floats, surely_off: Flags
    ) -> bool:
        """A source that is not `surely_off` may be answering an older setpoint than any delay has shown."""
        if fault.kind in ("load", "line"):
            return fault.kind == "line"
        borne_out = fault.kind == "unit" and (
            not seen.judged[fault.at] or self._frequency.is_known(self._arrays.source_bus[fault.at])
        )
        return bool(abs(size_mw) >= tolerance_mw[fault.at] and (borne_out or surely_off[fault.at]))

    def _is_grave(self, seen: Evidence, fault: Fault, size_mw: float) -> bool:
        if fault.kind != "unit" or seen.false_alarms[fault.at] > 0.5:
            return False
        return bool(-size_mw > GRAVE * (seen.rating_mw @ (seen.ordered & seen.is_set)) > 0)

    def _as_one(self, seen: Evidence, now: Measurements, buses: Flags) -> list[Account]:
        """With its frequency, and, unless that fits, with its frequency let go."""
        at = np.flatnonzero(buses[self._arrays.source_bus] & now.online[: self._sources])
        if not len(at):
            return [Account(seen.balance_mw[buses].sum() ** 2 / seen.balance_variance[buses].sum(), {})]
        vote = self._frequency.vote(at.tolist())
        if not vote.witnesses:
            return list(_accounts(seen, at.tolist(), buses, None, 0.0))
        rate, paid = self._frequency.rate[int(buses.argmax())], DISSENT * len(vote.dissenters)
        sag = Sag(vote.sag, rate, rate * self._arrays.period_s)
        accounts = list(_accounts(seen, at.tolist(), buses, sag, paid))
        let_go = paid + FREQUENCY + WITNESS * (vote.witnesses - 1)
        if accounts[0].cost > (let_go - NAMED if accounts[0].faults else let_go):
            accounts += _accounts(seen, at.tolist(), buses, None, let_go)
        return sorted(accounts, key=lambda account: account.cost)

    def _split(
        self, seen: Evidence, topology: Topology, now: Measurements, buses: Flags
    ) -> Iterator[Account]:
        """With each line open that carries nothing, and would then part the island."""
        arrays, lines = self._arrays, self._arrays.lines
        idle = (
            topology.line_online & buses[lines.from_bus] & (np.abs(now.line_mw) < NO_FLOW * arrays.total_mw)
        )
        for line in np.flatnonzero(idle).tolist():
            closed = topology.line_online & (np.arange(len(idle)) != line)
            island = network.islands(lines, arrays.bus_count, closed)
            near, far = (island == island[ends[line]] for ends in (lines.from_bus, lines.to_bus))
            if not (near & far).any():
                one, other = (self._as_one(seen, now, side)[0] for side in (near, far))
                yield Account(
                    LINE + one.cost + other.cost, one.faults | other.faults | {Fault("line", line): 0.0}
                )


def _accounts(seen: Evidence, at: list[int], buses: Flags, sag: Sag | None, paid: float) -> Iterator[Account]:
    faults = [*(Fault("unit", each) for each in at), *(Fault("meter", each) for each in at), Fault("load")]
    for cost, errors in explanations(rows_of(seen, np.array(at), buses, sag)):
        yield Account(paid + cost, {faults[row]: size_mw for row, size_mw in errors.items()})
