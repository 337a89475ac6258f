"""From a snapshot to the command that answers it. What follows from the command is remembered elsewhere."""

from typing import NamedTuple

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.policies.planning import CheckedPlan, Planning
from shipems_controller.reporting.decision import Decision
from shipems_controller.safety.block_loading import BlockLoading
from shipems_controller.safety.fast_shedding import arm_fast_shedding
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.bus.messages import Command

# A command outlives two missed ones.
VALID_PERIODS = 3


class Answer(NamedTuple):
    command: Command
    decision: Decision
    # Why the command is a fallback; empty if it is not.
    cause: str
    prepared: bool


class Answering:
    def __init__(
        self,
        arrays: ShipArrays,
        estimator: Estimator,
        planning: Planning,
        block_loading: BlockLoading | None,
        scheduler: Scheduler | None,
    ) -> None:
        self._arrays, self._estimator, self._planning = arrays, estimator, planning
        self._block_loading, self._scheduler = block_loading, scheduler
        self._prices = Prices(arrays, arrays.control.horizon_steps)

    def by_policy(self, snapshot: Snapshot, forecast: Forecast | None) -> Answer:
        topology = self._topology(snapshot)
        if self._scheduler:
            snapshot = self._scheduler.shape(topology, snapshot, forecast)
        return self._answer(topology, snapshot, self._checked_plan(topology, snapshot, forecast))

    def by_rules(self, snapshot: Snapshot, forecast: Forecast | None, cause: str, *, blind: bool) -> Answer:
        """A `blind` snapshot is a guess, made with no telemetry."""
        topology = self._topology(snapshot)
        if self._scheduler and not blind:
            snapshot = self._scheduler.shape(topology, snapshot, forecast)
        return self._answer(
            topology, snapshot, self._planning.fall_back(topology, snapshot, cause), blind=blind
        )

    def as_prepared(
        self, snapshot: Snapshot, forecast: Forecast | None, *, rehearsal: bool = False
    ) -> Answer | None:
        """From the plan made while idle, if that fits. A `rehearsal` neither waits for it nor uses it up."""
        topology = self._topology(snapshot)
        checked = self._planning.prepared(topology, snapshot, forecast, rehearsal=rehearsal)
        return checked and self._answer(topology, snapshot, checked)

    def _topology(self, snapshot: Snapshot) -> Topology:
        return self._estimator.topologies.of(snapshot.online, snapshot.held)

    def _checked_plan(self, topology: Topology, snapshot: Snapshot, forecast: Forecast | None) -> CheckedPlan:
        shown = self._block_loading.shape(topology, snapshot) if self._block_loading else snapshot
        if self._scheduler and shown is snapshot and (checked := self._scheduler.plan(topology, snapshot)):
            return checked
        checked = self._planning.plan(topology, shown, forecast)
        if shown is snapshot:
            return self._scheduler.shore_first(topology, snapshot, checked) if self._scheduler else checked
        hidden_mw = float((snapshot.demand_mw - shown.demand_mw) @ checked.plan.served)
        verdict = checked.verdict._replace(imbalance_mw=checked.verdict.imbalance_mw + hidden_mw)
        return checked._replace(verdict=verdict)

    def _answer(
        self, topology: Topology, snapshot: Snapshot, checked: CheckedPlan, *, blind: bool = False
    ) -> Answer:
        arrays = self._arrays
        source_mw = np.minimum(np.maximum(checked.plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        plan = checked.plan._replace(source_mw=source_mw)
        setpoints = self._estimator.sources.setpoints_mw(source_mw)
        command = Command(
            snapshot.time_s,
            dict(zip(arrays.generators.ids, setpoints[arrays.generator_part], strict=True)),
            dict(zip(arrays.stores.ids, setpoints[arrays.storage_part], strict=True)),
            dict(zip(arrays.loads.ids, plan.served.tolist(), strict=True)),
            VALID_PERIODS * arrays.period_s,
            "fallback" if checked.cause or self._planning.by_rules_alone else "optimal",
            arm_fast_shedding(arrays, topology, self._prices, snapshot, plan),
            self._scheduler.orders(topology, snapshot, plan, blind=blind) if self._scheduler else {},
        )
        return Answer(
            command, Decision(snapshot, topology, plan, checked.verdict), checked.cause, checked.prepared
        )
