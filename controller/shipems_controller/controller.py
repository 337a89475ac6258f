"""From messages to a checked command. It does no I/O and reads no clock, so all callers decide alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from shipems_controller import memory
from shipems_controller.answering import VALID_PERIODS, Answer, Answering
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.estimation.expectation import Expectation
from shipems_controller.estimation.foresight.foresight import Foresight
from shipems_controller.estimation.intake.intake import Intake
from shipems_controller.estimation.intake.readings import NEVER
from shipems_controller.estimation.trips_ahead import TripsAhead
from shipems_controller.holding import Holding
from shipems_controller.memory import Memory, Remembering, Remembers
from shipems_controller.policies.catalogue import Choice, entry_for, make_policy
from shipems_controller.policies.planning import Planning
from shipems_controller.policies.policy import Policy
from shipems_controller.reporting.corrections import Corrections
from shipems_controller.reporting.decision import Decision
from shipems_controller.reporting.engine_status import schedule_summary
from shipems_controller.reporting.equipment import limits_in_force
from shipems_controller.reporting.reporter import Reporter
from shipems_controller.safety.block_loading import BlockLoading
from shipems_controller.scheduling.scheduler import Scheduler, needs_scheduler
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.bus.status import Status
from shipems_protocol.ship.ship import Ship


@dataclass
class _Readied:
    """The next step, as far as it could be worked out while idle."""

    expectation: Expectation
    forecast: Forecast | None
    # For readings that are exactly as expected.
    answer: Answer | None = None
    rehearsed: bool = False


class Controller(Remembering):
    """`policy` stands in for the named one, as the daemon's solver process does."""

    REMEMBERS: ClassVar[Remembers] = {
        "intake": "part",
        "_estimator": "part",
        "foresight": "part",
        "_block_loading": "part",
        "_scheduler": "part",
        "reporter": "part",
        "corrections": "part",
        "_command": "whole",
        "cause": "whole",
        "_stale_periods": "whole",
        "_waited_for_all": "whole",
    }

    def __init__(self, ship: Ship, policy_name: Choice = "lookahead", policy: Policy | None = None) -> None:
        self.arrays = arrays = ShipArrays(ship)
        self.policy = policy or make_policy(arrays, policy_name)
        self._entry, self._planning = entry_for(policy_name), Planning(arrays, self.policy)
        self._ids = memory.device_ids(ship)
        self.intake = Intake(arrays)
        self._estimator = Estimator(arrays, self.intake.readings, live=self._entry.live)
        self._trips_ahead = TripsAhead(arrays, self._estimator)
        self.foresight = Foresight(
            arrays,
            self.intake.readings,
            self._estimator.breakers,
            priced=self._entry.priced,
            reads_forecast=self._entry.reads_forecast,
        )
        self._block_loading = BlockLoading(arrays) if arrays.loads.vital.any() and self._entry.live else None
        self._scheduler = (
            Scheduler(arrays, self.intake.readings, self._estimator, optimises=self._entry.saves_fuel)
            if needs_scheduler(ship) and self._entry.live
            else None
        )
        self._answering = Answering(
            arrays, self._estimator, self._planning, self._block_loading, self._scheduler
        )
        self._holding = Holding(arrays, self.policy, self._estimator, self.foresight, self._scheduler)
        self.reporter = Reporter(
            arrays, str(policy_name), self.intake, self._estimator, self._scheduler, self.foresight
        )
        self.corrections = None if isinstance(policy_name, str) else Corrections()
        self._decision: Decision | None = None
        self.command = Command(0.0, {}, {}, {}, VALID_PERIODS * arrays.period_s, "fallback")
        # Why the last command is a fallback; empty if it is not.
        self.cause = "no telemetry yet"
        self._stale_periods = 0
        self._waited_for_all = False
        # The last decision, until it is known what the plant made of it; and the command last remembered.
        self._unsettled: Decision | None = None
        self._remembered: Command | None = None
        self._readied: _Readied | None = None
        # What is left of a hurried step: readings that were answered unstudied, and remembering the answer.
        self._unstudied = self._to_settle = False

    def observe(self, message: Message) -> None:
        """Take in a message. A bad one is dropped and counted."""
        self.digest()
        self.intake.observe(message)

    def due(self) -> bool:
        """Whether every device has reported for the next period, or for the instant of a trip."""
        return self.intake.due()

    def prepare(self) -> None:
        """Plan the next step now, so that it need only be fitted to its telemetry."""
        self.digest()
        self._readied = None
        if self._scheduler and self._scheduler.planned:
            return
        if self._entry.prepares and self._decision and not self._stale_periods and not self._unsettled:
            foresight, given = self.foresight, self.intake.forecast
            last = foresight.shape(self._decision.snapshot, given)
            expected = self._estimator.next_snapshot(last, last.corrected(foresight.forecast))
            expected = foresight.shape(expected, given)
            if self._scheduler and self._scheduler.heavy:
                expected = self._scheduler.heavy.held_as(expected, self._decision.snapshot)
            self._planning.prepare(expected, foresight.forecast)
            # Starts and stops, and the picking up of a vital load, need each step to be studied first.
            studied = self._scheduler or (self._block_loading and self._block_loading.busy(expected))
            if not studied and (expectation := self._estimator.expecting(expected)):
                self._readied = _Readied(expectation, given)

    def rehearse(self) -> None:
        """Once the prepared plan is in, put it through the guard and write its command, ready to send."""
        if (readied := self._readied) and not readied.rehearsed and self.policy.peek() is not None:
            snapshot, readied.rehearsed = readied.expectation.snapshot, True
            readied.answer = self._answering.as_prepared(snapshot, self.foresight.forecast, rehearsal=True)
            readied.expectation.rehearse()

    def ready_for_trips(self, interrupted: Callable[[], bool]) -> None:
        """Do now what would otherwise slow the answer to a trip."""
        if decision := self._decision:
            self._trips_ahead.work(decision.topology, decision.snapshot, interrupted)

    def schedule_ahead(self, interrupted: Callable[[], bool]) -> None:
        """Work on the next schedule while idle. Otherwise the step in which it is due does that work."""
        if self._scheduler and self._scheduler.planner:
            self._scheduler.planner.work(interrupted)

    def decide(self, *, patient: bool = True, tentative: bool = False, hurried: bool = False) -> Command:
        """The command for now, whatever was heard. If `patient`, the first waits once for every device.

        A `tentative` one is remembered only if no other is by the next decision. A `hurried` one leaves
        all that can wait until it has been sent to `digest`.
        """
        self._waited_for_all |= not patient
        self._decide()
        self.reporter.note_command(self.command)
        self._to_settle = not tentative
        if not hurried:
            self.digest()
        return self.command

    def digest(self) -> None:
        """Finish the last step."""
        if self._unstudied:
            self._unstudied = False
            self._estimator.snapshot(self.intake.clock_s, self.intake.mode)
            self._note_step()
        if self._to_settle:
            self.settle()

    def hold(self, most_steps: int) -> int:
        """For a study: how many of the next steps the last command stands for, with no telemetry.

        The caller knows that for `most_steps` the plant obeys, and that only SoC changes. What is remembered
        moves on to the last of those that are held.
        """
        self.settle()
        if not (most_steps and self._entry.holds and (decision := self._decision)) or self.cause:
            return 0
        if self._block_loading and self._block_loading.busy(decision.snapshot):
            return 0
        if (last := self._holding.last_held(decision, most_steps)) is None:
            return 0
        steps = round((last.time_s - decision.snapshot.time_s) / self.arrays.period_s)
        self.intake.pass_to(last.time_s)
        self._estimator.pass_to(last)
        self.foresight.pass_to(decision.topology, last, steps)
        if self._scheduler:
            forecast = decision.snapshot.corrected(self.foresight.forecast)
            self._scheduler.pass_to(decision.topology, last, forecast, steps)
        self.reporter.note_held(decision, self.command, steps)
        self.command = replace(self.command, time_s=last.time_s)
        return steps

    def redo(self, sent: Command) -> Command:
        """Decide again, but remember `sent`, since that is the command which the plant obeyed."""
        self.decide(tentative=True)
        self.remember(sent)
        return self.command

    def follow(self, sent: Command) -> None:
        """As `redo`, but without the solver, for a step that needs no answer."""
        self._waited_for_all, cause = True, self.cause
        self._decide(solve=False)
        self.remember(sent)
        # The solver was not asked, so this is no fallback to raise an alarm for.
        self.command, self.cause = replace(self.command, basis=sent.basis), cause

    def settle(self) -> None:
        """Take it that the plant obeyed this controller's own last command."""
        self._to_settle = False
        self.digest()
        if self._unsettled:
            self._commit(self._unsettled.snapshot, self._unsettled.plan, self.command)

    def remember(self, sent: Command) -> None:
        """The plant obeyed `sent` in place of the last decision. Devices that it leaves out did as told."""
        self.digest()
        if (decision := self._decision) is None or (not self._unsettled and _alike(sent, self._remembered)):
            return
        ours, theirs, known = self.command, sent.generators | sent.storage, self.arrays.loads.place
        source_mw = [theirs.get(*pair) for pair in (ours.generators | ours.storage).items()]
        served = np.clip([sent.loads.get(*pair) for pair in ours.loads.items()], 0.0, 1.0)
        plan = decision.plan._replace(source_mw=np.array(source_mw, float), served=served)
        # The other controller may have another ship file.
        armed = {
            generator: {name: share for name, share in drops.items() if name in known}
            for generator, drops in sent.on_trip.items()
        }
        run = {name: sent.run.get(name, wanted) for name, wanted in ours.run.items()}
        self._commit(decision.snapshot, plan, replace(sent, on_trip=armed, run=run))
        self._remembered = sent

    @property
    def gap(self) -> float | None:
        """The last plan's gap to its LP bound."""
        return self._decision.plan.gap if self._decision else None

    def limits_in_force(self) -> dict[str, tuple[float, float]]:
        """The least and most MW of each source that is held to less than its ratings."""
        return (
            limits_in_force(self.arrays, self._estimator, self._decision.snapshot) if self._decision else {}
        )

    def status(self) -> Status:
        self.digest()
        if self._scheduler and self._scheduler.planned:
            plan_summary = schedule_summary(self.arrays, self._scheduler, self.command.time_s)
        else:
            plan_summary = None if self.cause else self.policy.plan_summary()
        stale = self._decision is None or self._stale_periods > 0
        status = self.reporter.status(self._decision, self.command, self.cause, stale, plan_summary)
        if self.corrections:
            status["corrections"] = self.corrections.status()
        return status

    def save(self, leave_out: tuple[str, ...] = ()) -> Memory:
        """All that it remembers, but for a tentative command."""
        self.digest()
        return memory.save(self, self._ids, leave_out)

    def restore(self, saved: Memory) -> None:
        """Take over from another controller, whose ship file may have been another."""
        self.digest()
        memory.restore(self, self._ids, saved)
        self._unsettled = self._readied = None

    @property
    def _command(self) -> dict[str, Any]:
        return self.command.body() | {"time_s": self.command.time_s}

    @_command.setter
    def _command(self, fields: dict[str, Any]) -> None:
        self.command = Command(**fields)

    def _decide(self, *, solve: bool = True) -> None:
        self.settle()
        intake = self.intake
        if not self._waited_for_all and not self.due():
            # The first reports are often lost in connecting, so give the rest a period to come.
            self._waited_for_all = intake.clock_s != NEVER
        elif intake.has_news:
            self._waited_for_all, self._stale_periods = True, 0
            if solve and (answer := self._answer_as_expected()):
                self._take(answer)
                self._unstudied = True
                return
            self._estimator.shift(intake.jump_s)
            snapshot = self.foresight.shape(
                self._estimator.snapshot(intake.clock_s, intake.mode), intake.forecast
            )
            if solve:
                self._take(self._answering.by_policy(snapshot, self.foresight.forecast))
            else:
                self._take(
                    self._answering.by_rules(snapshot, self.foresight.forecast, "catching up", blind=False)
                )
            self._note_step(snapshot)
        else:
            self._stale_periods += 1
            self.cause = "telemetry is stale"
            if self._stale_periods < self.arrays.control.silent_periods or not self._estimator.has_commanded:
                self.command = replace(self.command, basis="fallback")
            else:
                guess = self._estimator.blind_snapshot(intake.mode)
                self._take(self._answering.by_rules(guess, None, self.cause, blind=True))

    def _answer_as_expected(self) -> Answer | None:
        intake, readied, self._readied = self.intake, self._readied, None
        if readied is None or intake.jump_s or intake.forecast is not readied.forecast:
            return None
        if (snapshot := readied.expectation.borne_out(intake.clock_s, intake.mode)) is None:
            return None
        if snapshot is readied.expectation.snapshot and readied.answer:
            self._planning.drop_prepared()
            return readied.answer
        return self._answering.as_prepared(snapshot, self.foresight.forecast)

    def _take(self, answer: Answer) -> None:
        self.command, self.cause = answer.command, answer.cause
        self._decision = self._unsettled = answer.decision
        self.reporter.prepared += answer.prepared

    def _note_step(self, estimated: Snapshot | None = None) -> None:
        """`estimated` is the snapshot before scheduling shaped it."""
        decision = self._decision
        assert decision is not None
        self.foresight.note(decision.topology, estimated or decision.snapshot)
        self.reporter.note_step(decision)
        if self.corrections:
            self.corrections.note(decision.plan, self.command)
        self.intake.note_decision(self._estimator.silent)

    def _commit(self, snapshot: Snapshot, plan: Plan, sent: Command) -> None:
        """Everything that follows from what the plant was told is remembered here, and nowhere else."""
        self._unsettled, self._remembered, self._readied = None, sent, None
        self._estimator.commit(snapshot, plan, sent.on_trip)
        if self._scheduler:
            self._scheduler.engines.commit(sent.run)


def _alike(one: Command, other: Command | None) -> bool:
    """The same orders, though one may be the other said again."""
    return other is not None and replace(one, basis=other.basis) == other
