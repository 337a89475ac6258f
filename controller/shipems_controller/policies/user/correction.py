"""Passes a sound answer unchanged, and moves any other to the nearest that keeps every limit."""

from collections.abc import Iterator

import numpy as np

from shipems_controller.policies.rules import Rules
from shipems_controller.policies.user.answer import Answer
from shipems_controller.policies.user.interface import Setpoints
from shipems_controller.policies.user.nearest import Nearest
from shipems_controller.safety import guard
from shipems_controller.ship.merit_order import share_out
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topologies, Topology
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.status import BrokenLimit


class Correction:
    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays, self._topologies, self._rules = arrays, Topologies(arrays), Rules(arrays)
        self._nearest: Nearest | None = None

    def plan(self, snapshot: Snapshot, setpoints: Setpoints) -> Plan:
        arrays, topology = self._arrays, self._topologies.at(snapshot)
        answer = Answer(arrays, snapshot, setpoints)
        plan, broken = answer.within_limits, answer.broken
        passed_over = self._passed_over(topology, snapshot, plan)
        unsound = bool(guard.check(arrays, topology, snapshot, plan).violation)
        if unsound or passed_over.any():
            better = self._nearest_sound(topology, snapshot, plan)
            raised = passed_over & ((better.served - plan.served) * snapshot.demand_mw > arrays.tolerance_mw)
            if unsound:
                # A device that was brought within its limits may be the only cause.
                broken |= self._faults(topology, snapshot, answer.asked) or (
                    {} if broken else {"balance": ""}
                )
            if raised.any():
                broken["vital load"] = arrays.loads.ids[raised.argmax()]
            # Otherwise only a line stood between the vital load and the power that others had.
            if unsound or raised.any():
                plan = better._replace(run=plan.run, closed=plan.closed, alternate=plan.alternate)
        return plan._replace(broken=broken)

    def _passed_over(self, topology: Topology, snapshot: Snapshot, plan: Plan) -> Flags:
        """Vital loads that go short while others in their island draw enough to raise them a step."""
        loads, slack_mw = self._arrays.loads, self._arrays.tolerance_mw
        vital, demand_mw = loads.vital[snapshot.mode], snapshot.demand_mw
        others_mw = topology.total(topology.load_island, demand_mw * plan.served * ~vital)
        short = vital & (demand_mw * (snapshot.ceiling - plan.served) > slack_mw)
        step_mw = np.maximum(demand_mw * loads.step_fraction - slack_mw, slack_mw)
        return np.asarray(short & (others_mw[topology.load_island] > step_mw))

    def _injections_mw(self, snapshot: Snapshot, plan: Plan) -> Floats:
        return snapshot.injections_mw(self._arrays, plan.source_mw, snapshot.demand_mw * plan.served)

    def _faults(self, topology: Topology, snapshot: Snapshot, asked: Plan) -> dict[BrokenLimit, str]:
        """What was wrong with the answer as a whole. Flows mean nothing until it balances."""
        arrays = self._arrays
        with np.errstate(invalid="ignore", over="ignore"):
            injections_mw = self._injections_mw(snapshot, asked)
        if not np.abs(topology.total(topology.bus_island, injections_mw)).max() <= 10 * arrays.tolerance_mw:
            return {"balance": ""}
        over = np.abs(topology.flow_factors @ injections_mw) > snapshot.limits.line_mw + arrays.tolerance_mw
        return {"line": arrays.lines.ids[over.argmax()]} if over.any() else {}

    def _nearest_sound(self, topology: Topology, snapshot: Snapshot, asked: Plan) -> Plan:
        """The first that passes the guard or, where none can, the least bad."""
        best, least = asked, guard.Verdict("nothing has been tried")
        for plan in self._candidates(topology, snapshot, asked):
            verdict = guard.check(self._arrays, topology, snapshot, plan)
            if not verdict.violation:
                return plan
            if best is asked or not least.no_worse_than(verdict, 10 * self._arrays.tolerance_mw):
                best, least = plan, verdict
        return best

    def _candidates(self, topology: Topology, snapshot: Snapshot, asked: Plan) -> Iterator[Plan]:
        if shared := self._share_out(topology, snapshot, asked):
            yield shared
        if self._nearest is None or self._nearest.topology is not topology:
            self._nearest = Nearest(self._arrays, topology)
        yield from self._nearest.plans(snapshot, asked)
        yield self._rules.plan(snapshot)

    def _share_out(self, topology: Topology, snapshot: Snapshot, asked: Plan) -> Plan | None:
        """Where the sources alone can make up the difference, they share it by rating, generators first.

        That is one of the programme's many equal answers, and steadier than the one which it would pick.
        """
        arrays = self._arrays
        served = np.where(arrays.loads.vital[snapshot.mode], snapshot.ceiling, asked.served)
        plan = Plan(asked.source_mw.copy(), served)
        surplus_mw = topology.total(topology.bus_island, self._injections_mw(snapshot, plan))
        room_mw = snapshot.low_mw - asked.source_mw, snapshot.high_mw - asked.source_mw
        for island, left_mw in enumerate(surplus_mw.tolist()):
            for part in (arrays.generator_part, arrays.storage_part):
                here = part.start + np.flatnonzero(topology.source_island[part] == island)
                moved_mw = share_out(-left_mw, arrays.rating_mw[here], room_mw[0][here], room_mw[1][here])
                plan.source_mw[here] += moved_mw
                left_mw += moved_mw.sum()
            if abs(left_mw) > arrays.tolerance_mw:
                return None
        return plan
