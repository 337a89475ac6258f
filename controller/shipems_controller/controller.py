"""From messages to a checked command. It does no I/O and reads no clock, so all callers decide alike."""

from dataclasses import replace

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.estimation.intake import Intake
from shipems_controller.estimation.readings import NEVER
from shipems_controller.policies.catalogue import PREPARING_POLICIES, make_policy
from shipems_controller.policies.policy import Policy
from shipems_controller.policies.prepared_step import PreparedStep
from shipems_controller.policies.rules import Rules
from shipems_controller.reporting.decision import Decision
from shipems_controller.reporting.reporter import Reporter
from shipems_controller.safety.block_loading import BlockLoading
from shipems_controller.safety.fast_shedding import arm_fast_shedding
from shipems_controller.safety.guard import first_violation
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.bus.status import Status
from shipems_protocol.ship.ship import Ship

# A command outlives two missed ones.
VALID_PERIODS = 3


class Controller:
    """`policy` stands in for the named one, as the daemon's solver process does."""

    def __init__(self, ship: Ship, policy_name: str = "lookahead", policy: Policy | None = None) -> None:
        self.arrays = arrays = ShipArrays(ship)
        self.policy = policy or make_policy(arrays, policy_name)
        self.intake = Intake(arrays)
        self._estimator = Estimator(arrays, self.intake.readings, damp_chatter=policy_name != "fho")
        self._rules, self._prices = Rules(arrays), Prices(arrays, arrays.control.horizon_steps)
        self._block_loading = (
            BlockLoading(arrays) if arrays.loads.vital.any() and policy_name != "fho" else None
        )
        self.reporter = Reporter(arrays, policy_name, self.intake)
        self._forecast_given: Forecast | None = None
        self._decision: Decision | None = None
        self._prepares = policy_name in PREPARING_POLICIES
        self._prepared_step: PreparedStep | None = None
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
        if self._prepares and self._decision and not self._stale_periods:
            self._pass_forecast()
            expected = self._estimator.next_snapshot(self.intake.forecast)
            self.policy.begin(expected)
            self._prepared_step = PreparedStep(self.arrays, expected, self.intake.forecast)

    def decide(self, *, patient: bool = True) -> Command:
        """The command for now, whatever was heard. If `patient`, the first waits once for every device."""
        self._waited_for_all |= not patient
        return self._decide(self.policy)

    def redo(self, sent: Command) -> Command:
        """Decide again, but remember `sent`, since that is the command which the plant obeyed."""
        self._sent = sent
        return self._decide(self.policy)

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

    def adopt(self, old: "Controller") -> None:
        """Take over from the controller of an earlier ship file."""
        self.intake.adopt(old.intake)
        self._estimator.adopt(old._estimator)
        self.reporter.adopt(old.reporter)
        self.command, self._waited_for_all = old.command, old._waited_for_all

    def _decide(self, policy: Policy | None) -> Command:
        intake = self.intake
        if not self._waited_for_all and not self.due():
            # The first reports are often lost in connecting, so give the rest a period to come.
            self._waited_for_all = intake.clock_s != NEVER
        elif intake.has_news:
            self._waited_for_all, self._stale_periods = True, 0
            self._estimator.breakers.shift(intake.jump_s)
            snapshot = self._estimator.snapshot(intake.clock_s, intake.mode, intake.forecast)
            self._answer(snapshot, policy, "the solver had failed")
            assert self._decision is not None
            self.reporter.note_step(self._decision)
            intake.note_decision(self._estimator.silent)
        else:
            self._stale_periods += 1
            self.cause = "telemetry is stale"
            if self._stale_periods < self.arrays.control.silent_periods or self._decision is None:
                self.command = replace(self.command, basis="fallback")
            else:
                self._answer(self._estimator.blind_snapshot(), None, self.cause)
        self.reporter.note_command(self.command)
        return self.command

    def _pass_forecast(self) -> None:
        if self.intake.forecast is not self._forecast_given:
            self._forecast_given = self.intake.forecast
            self.policy.expect(self._forecast_given)

    def _prepared_plan(self, topology: Topology, snapshot: Snapshot) -> Plan | None:
        prepared_step, self._prepared_step = self._prepared_step, None
        if prepared_step is None or (prepared := self.policy.finish()) is None:
            return None
        plan = prepared_step.fit(prepared, topology, snapshot, self.intake.forecast)
        return None if plan is None or first_violation(self.arrays, topology, snapshot, plan) else plan

    def _checked_plan(
        self, topology: Topology, snapshot: Snapshot, policy: Policy | None, cause: str
    ) -> tuple[Plan, str, str]:
        """The plan, why it is a fallback if it is, and any limit that it breaks."""
        arrays, violation = self.arrays, ""
        plan = self._prepared_plan(topology, snapshot) if policy else None
        if plan is not None:
            self.reporter.prepared += 1
            return plan, "", ""
        if policy:
            self._pass_forecast()
            try:
                plan, cause = policy.plan(snapshot), ""
            except PlanError as error:
                cause = str(error)
            if (
                plan
                and not isinstance(policy, Rules)
                and (broken := first_violation(arrays, topology, snapshot, plan))
            ):
                policy.reset()
                plan, cause = None, f"the solver's plan failed the guard: {broken}"
        if plan is None or isinstance(policy, Rules):
            plan = plan or self._rules.plan(snapshot)
            # There is nothing further to fall back on, so this goes out within its limits, with an alarm.
            violation = first_violation(arrays, topology, snapshot, plan) or ""
        return plan, cause, violation

    def _answer(self, snapshot: Snapshot, policy: Policy | None, cause: str) -> None:
        arrays, topology = self.arrays, self._estimator.topologies.of(snapshot.online, snapshot.held)
        shown = self._block_loading.shape(topology, snapshot) if self._block_loading and policy else snapshot
        plan, cause, violation = self._checked_plan(topology, shown, policy, cause)
        if shown is not snapshot:
            hidden_mw = float((snapshot.demand_mw - shown.demand_mw) @ plan.served)
            plan = plan._replace(imbalance_mw=plan.imbalance_mw + hidden_mw)
        source_mw = np.minimum(np.maximum(plan.source_mw, snapshot.low_mw), snapshot.high_mw)
        plan = Plan(source_mw, *plan[1:])
        armed = arm_fast_shedding(arrays, topology, self._prices, snapshot, plan)
        setpoints = source_mw.tolist()
        self.command = Command(
            snapshot.time_s,
            dict(zip(arrays.generators.ids, setpoints[arrays.generator_part], strict=True)),
            dict(zip(arrays.stores.ids, setpoints[arrays.storage_part], strict=True)),
            dict(zip(arrays.loads.ids, plan.served.tolist(), strict=True)),
            VALID_PERIODS * arrays.period_s,
            "fallback" if cause or isinstance(policy, Rules) else "optimal",
            armed,
        )
        self.cause, self._decision = cause, Decision(snapshot, topology, plan, violation)
        if sent := self._sent:
            ours, theirs = self.command, sent.generators | sent.storage
            mw = [theirs.get(*pair) for pair in (ours.generators | ours.storage).items()]
            served = [sent.loads.get(*pair) for pair in ours.loads.items()]
            plan, armed = Plan(np.array(mw, float), np.array(served, float), *plan[2:]), sent.on_trip
        self._estimator.commit(snapshot, plan, armed)
