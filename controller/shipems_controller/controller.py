"""From messages to a checked command. It does no I/O and reads no clock, so all callers decide alike."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from shipems_controller import memory
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.estimation.intake import Intake
from shipems_controller.estimation.readings import NEVER
from shipems_controller.memory import Memory, Remembering, Remembers
from shipems_controller.policies.catalogue import entry_for, make_policy
from shipems_controller.policies.planning import CheckedPlan, Planning
from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.reporting.decision import Decision
from shipems_controller.reporting.reporter import Reporter
from shipems_controller.safety.block_loading import BlockLoading
from shipems_controller.safety.fast_shedding import arm_fast_shedding
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.bus.status import Status
from shipems_protocol.ship.ship import Ship

# A command outlives two missed ones.
VALID_PERIODS = 3


class Controller(Remembering):
    """`policy` stands in for the named one, as the daemon's solver process does."""

    REMEMBERS: ClassVar[Remembers] = {
        "intake": "part",
        "_estimator": "part",
        "_block_loading": "part",
        "reporter": "part",
        "_command": "whole",
        "cause": "whole",
        "_stale_periods": "whole",
        "_waited_for_all": "whole",
    }

    def __init__(self, ship: Ship, policy_name: str = "lookahead", policy: Policy | None = None) -> None:
        self.arrays = arrays = ShipArrays(ship)
        self.policy = policy or make_policy(arrays, policy_name)
        self._entry, self._planning = entry_for(policy_name), Planning(arrays, self.policy)
        self._ids = memory.device_ids(ship)
        self.intake = Intake(arrays)
        self._estimator = Estimator(arrays, self.intake.readings, damp_chatter=self._entry.live)
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        self._block_loading = BlockLoading(arrays) if arrays.loads.vital.any() and self._entry.live else None
        self.reporter = Reporter(arrays, policy_name, self.intake)
        self._decision: Decision | None = None
        self.command = Command(0.0, {}, {}, {}, VALID_PERIODS * arrays.period_s, "fallback")
        # Why the last command is a fallback; empty if it is not.
        self.cause = "no telemetry yet"
        self._stale_periods = 0
        self._waited_for_all = False
        # In a replay, the command that the plant really got.
        self._sent: Command | None = None

    def observe(self, message: Message) -> None:
        """Take in a message. A bad one is dropped and counted."""
        self.intake.observe(message)

    def due(self) -> bool:
        """Whether every device has reported for the next period, or for the instant of a trip."""
        return self.intake.due()

    def prepare(self) -> None:
        """Plan the next step now, so that it need only be fitted to its telemetry."""
        if self._entry.prepares and self._decision and not self._stale_periods:
            forecast = self.intake.forecast
            self._planning.prepare(self._estimator.next_snapshot(self._decision.snapshot, forecast), forecast)

    def decide(self, *, patient: bool = True) -> Command:
        """The command for now, whatever was heard. If `patient`, the first waits once for every device."""
        self._waited_for_all |= not patient
        return self._decide()

    def redo(self, sent: Command) -> Command:
        """Decide again, but remember `sent`, since that is the command which the plant obeyed."""
        self._sent = sent
        return self._decide()

    @property
    def gap(self) -> float | None:
        """The last plan's gap to its LP bound."""
        return self._decision.plan.gap if self._decision else None

    def status(self) -> Status:
        plan_summary = None if self.cause else self.policy.plan_summary()
        stale = self._decision is None or self._stale_periods > 0
        return self.reporter.status(
            self._decision, self.command, self.cause, stale, self._estimator.silent, plan_summary
        )

    def save(self) -> Memory:
        """All that it remembers."""
        return memory.save(self, self._ids)

    def restore(self, saved: Memory) -> None:
        """Take over from another controller, whose ship file may have been another."""
        memory.restore(self, self._ids, saved)

    @property
    def _command(self) -> dict[str, Any]:
        return self.command.body() | {"time_s": self.command.time_s}

    @_command.setter
    def _command(self, fields: dict[str, Any]) -> None:
        self.command = Command(**fields)

    def _decide(self) -> Command:
        intake = self.intake
        if not self._waited_for_all and not self.due():
            # The first reports are often lost in connecting, so give the rest a period to come.
            self._waited_for_all = intake.clock_s != NEVER
        elif intake.has_news:
            self._waited_for_all, self._stale_periods = True, 0
            self._estimator.breakers.shift(intake.jump_s)
            snapshot = self._estimator.snapshot(intake.clock_s, intake.mode, intake.forecast)
            self._answer(snapshot, blind=False)
            assert self._decision is not None
            self.reporter.note_step(self._decision)
            intake.note_decision(self._estimator.silent)
        else:
            self._stale_periods += 1
            self.cause = "telemetry is stale"
            if self._stale_periods < self.arrays.control.silent_periods or not self._estimator.has_commanded:
                self.command = replace(self.command, basis="fallback")
            else:
                self._answer(self._estimator.blind_snapshot(intake.mode), blind=True)
        self.reporter.note_command(self.command)
        return self.command

    def _checked_plan(self, topology: Topology, snapshot: Snapshot) -> CheckedPlan:
        shown = self._block_loading.shape(topology, snapshot) if self._block_loading else snapshot
        checked = self._planning.plan(topology, shown, self.intake.forecast)
        self.reporter.prepared += checked.prepared
        if shown is snapshot:
            return checked
        hidden_mw = float((snapshot.demand_mw - shown.demand_mw) @ checked.plan.served)
        verdict = checked.verdict._replace(imbalance_mw=checked.verdict.imbalance_mw + hidden_mw)
        return checked._replace(verdict=verdict)

    def _answer(self, snapshot: Snapshot, *, blind: bool) -> None:
        arrays, topology = self.arrays, self._estimator.topologies.of(snapshot.online, snapshot.held)
        checked = (
            self._planning.fall_back(topology, snapshot, self.cause)
            if blind
            else self._checked_plan(topology, snapshot)
        )
        source_mw = np.minimum(np.maximum(checked.plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        plan, cause = checked.plan._replace(source_mw=source_mw), checked.cause
        armed = arm_fast_shedding(arrays, topology, self._prices, snapshot, plan)
        setpoints = source_mw.tolist()
        self.command = Command(
            snapshot.time_s,
            dict(zip(arrays.generators.ids, setpoints[arrays.generator_part], strict=True)),
            dict(zip(arrays.stores.ids, setpoints[arrays.storage_part], strict=True)),
            dict(zip(arrays.loads.ids, plan.served.tolist(), strict=True)),
            VALID_PERIODS * arrays.period_s,
            "fallback" if cause or isinstance(self.policy, Rules) else "optimal",
            armed,
        )
        self.cause, self._decision = cause, Decision(snapshot, topology, plan, checked.verdict)
        if sent := self._sent:
            ours, theirs = self.command, sent.generators | sent.storage
            mw = [theirs.get(*pair) for pair in (ours.generators | ours.storage).items()]
            served = [sent.loads.get(*pair) for pair in ours.loads.items()]
            plan, armed = (
                plan._replace(source_mw=np.array(mw, float), served=np.array(served, float)),
                sent.on_trip,
            )
        self._estimator.commit(snapshot, plan, armed)
