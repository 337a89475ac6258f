"""One step, from messages to a checked command. It does no I/O and reads no clock, so callers decide alike.

In each period: `observe` until `due`, `decide`, send the command, `commit`, and `idle`.
A caller who stands in for the policy may `look`, which is the first half of `decide`.
"""

from collections.abc import Callable

from shipems_controller import memory
from shipems_controller.dispatch.decision import Situation
from shipems_controller.intake.intake import Turn
from shipems_controller.intake.readings import NEVER
from shipems_controller.memory import Memory
from shipems_controller.parts import Parts
from shipems_controller.scheduling.by_hand import lean_on_manual_sets
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.bus.messages import ACKNOWLEDGE, ORDER, Command, Message
from shipems_protocol.bus.status import Status


class Controller(Parts):
    # The ship as it was last believed to be, before any order or schedule narrowed it.
    _estimated: Snapshot | None = None
    # From `look` until `decide`.
    _turn: Turn | None = None

    def observe(self, message: Message) -> None:
        """Take in a message. A bad one is dropped and counted."""
        if message.topic in (ORDER, ACKNOWLEDGE):
            time_s = 0.0 if self.intake.clock_s == NEVER else self.intake.clock_s
            self.desk.take(message, time_s, self._estimated)
        else:
            self.intake.observe(message)

    def due(self) -> bool:
        """Whether every device has reported for the next period, or for the instant of a trip."""
        return self.intake.due()

    def look(self, *, patient: bool = True) -> Situation | None:
        """Estimate and constrain, once for each `decide`. None if there is no news to decide on."""
        if self._turn is None:
            self.commit()
            if (turn := self.intake.take_turn(patient=patient)) == "news":
                self._estimated = self._estimate()
                self._situation = self._constrain(self._estimated)
            self._turn = turn
        return self._situation if self._turn == "news" else None

    def decide(self, *, patient: bool = True, solve: bool = True) -> Command:
        """The command for now, whatever was heard. A standby that is catching up need not `solve`."""
        intake, estimator, outbox = self.intake, self.estimator, self.outbox
        situation = self.look(patient=patient)
        turn, self._turn = self._turn, None
        if situation and self._estimated:
            decision = self.dispatcher.decide(situation, self.corrector.forecast, solve=solve)
            outbox.write(decision)
            self.corrector.note(situation.topology, self._estimated)
            self.reporter.note_step(decision)
            intake.note_decision(estimator.silent)
        elif turn == "blind" and estimator.has_commanded:
            guess = estimator.blind_snapshot(intake.mode)
            guess = self.crew.constrain(topology := estimator.topology_of(guess), guess, real=False)
            situation = Situation(topology, guess, guess)
            outbox.write(self.dispatcher.decide(situation, None, solve=False), blind=True)
        elif turn != "wait":
            outbox.repeat()
        self.reporter.note_command(outbox.command)
        return outbox.command

    def commit(self, applied: Command | None = None) -> None:
        """Remember what the plant was told: the last command, or the one `applied` in its place."""
        if told := self.outbox.settle(applied):
            decision, command = told
            self.estimator.commit(decision.snapshot, decision.plan, command.on_trip | command.on_open)
            if self.scheduler:
                self.scheduler.commit(command)
            if self.switchboards:
                self.switchboards.commit(decision.topology, decision.snapshot, decision.plan, command)
        self.reporter.note_commit()

    def idle(self, interrupted: Callable[[], bool] = lambda: False) -> None:
        """Plan the next step, so that it need only be fitted to its readings; then work on the schedule."""
        decision = self.outbox.settled
        if decision and self.dispatcher.prepares_after(decision) and not self.intake.stale_periods:
            last = self._foreseen(decision.snapshot)
            expected = self._foreseen(
                self.estimator.next_snapshot(last, last.corrected(self.corrector.forecast))
            )
            expected = self.crew.constrain(decision.topology, expected, real=False)
            self.dispatcher.prepare(decision.topology, expected, last, self.corrector.forecast)
        if self.scheduler:
            self.scheduler.work(interrupted)

    def status(self) -> Status:
        status = self.reporter.status(self.policy)
        status["answers"] = [answer.copy() for answer in self.desk.answers]
        return status

    def save(self, leave_out: tuple[str, ...] = ()) -> Memory:
        """All that it remembers, up to the last `commit`."""
        return memory.save(self, self._ids, leave_out)

    def restore(self, saved: Memory) -> list[str]:
        """Take over from another controller, whose ship file may have been another. Returns unread keys."""
        self.outbox.forget()
        return memory.restore(self, self._ids, saved)

    def _estimate(self) -> Snapshot:
        """The ship as it is, but for the lines and feeds that this step's command will switch."""
        intake, boards = self.intake, self.switchboards
        snapshot = self.estimator.snapshot(intake.clock_s, intake.mode, intake.jump_s)
        return self._foreseen(boards.arrange(snapshot, self.orders.of) if boards else snapshot)

    def _constrain(self, snapshot: Snapshot) -> Situation:
        topology, boards = self.estimator.topology_of(snapshot), self.switchboards
        snapshot = lean_on_manual_sets(self.arrays, self.estimator, topology, snapshot)
        snapshot = self.crew.constrain(topology, snapshot)
        if self.scheduler:
            to_open = boards.to_open if boards else ()
            snapshot = self.scheduler.constrain(topology, snapshot, self.corrector.forecast, to_open)
        return self.dispatcher.constrain(topology, boards.unload(topology, snapshot) if boards else snapshot)

    def _foreseen(self, snapshot: Snapshot) -> Snapshot:
        return self.corrector.shape(self.estimator.topology_of(snapshot), snapshot, self.intake.forecast)
