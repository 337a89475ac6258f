"""Runs every check once a command has gone, and keeps the alerts up with what they find."""

from collections.abc import Iterator, Sequence
from itertools import islice

from shipems_controller.alerts.alert_list import AlertList
from shipems_controller.alerts.findings import Finding, found
from shipems_controller.dispatch.decision import Decision
from shipems_controller.dispatch.outbox import Outbox
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.intake.intake import Intake
from shipems_controller.orders.carrying_out import CarryingOut
from shipems_controller.reporting.advice_status import reserve_findings
from shipems_controller.reporting.alarms import PlantChecks
from shipems_controller.reporting.engine_status import engine_findings, is_stopped_in_order
from shipems_controller.reporting.equipment import equipment_findings
from shipems_controller.reporting.happenings import Happenings
from shipems_controller.reporting.switchboard_status import SwitchboardReport
from shipems_controller.reporting.watched_meters import WatchedMeters
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.ship.orders import ORDER_TEXT
from shipems_protocol.ship.units import units_of

# An alarm for a passing event stays up for this many commands.
LINGER = 20
# Meters disagree when their sum is off by these shares of the load and of the ship, this often in a row.
MISMATCH_OF_LOAD, MISMATCH_OF_SHIP, MISMATCH_STEPS = 0.05, 0.01, 3
# These are to be expected of a device that the crew has taken out of service.
MOOT = frozenset(
    {"offline", "silent", "manual", "derated", "storage_limited", "soc", "start_failed", "no_standby"}
)


class Lookout:
    """To add an alert: yield a `Finding` from a check here, and give its code an entry in the catalogue."""

    def __init__(
        self,
        arrays: ShipArrays,
        intake: Intake,
        estimator: Estimator,
        scheduler: Scheduler | None,
        outbox: Outbox,
        crew: CarryingOut,
    ) -> None:
        self._arrays, self._intake, self._estimator = arrays, intake, estimator
        self._scheduler, self._outbox, self._plant = scheduler, outbox, PlantChecks(arrays)
        self._crew, self.log = crew, crew.book.log
        self.alerts = AlertList(self.log)
        self.happenings = Happenings(arrays, intake, scheduler.engines if scheduler else None, self.log)
        boards = outbox.switchboards
        self.switchboards = SwitchboardReport(arrays, boards, self.log) if boards else None
        self._watched = WatchedMeters(arrays, intake.readings) if outbox.adviser else None
        # What only the daemon can know, such as a full disk.
        self.outside: Sequence[Finding] = ()
        self.mismatches = self.drops_seen = 0
        self.mismatch_mw = 0.0
        self.jump_step = self.drop_step = -LINGER

    def note_step(self, decision: Decision, steps: int) -> None:
        readings = self._intake.readings
        if self._intake.jump_s:
            self.jump_step = steps
        drawn_mw = sum(readings.mw[readings.first_load :])
        self.mismatch_mw = sum(readings.mw[: self._arrays.storage_part.stop]) - drawn_mw
        allowed_mw = MISMATCH_OF_LOAD * abs(drawn_mw) + MISMATCH_OF_SHIP * self._arrays.total_mw
        off = abs(self.mismatch_mw) > allowed_mw + decision.verdict.imbalance_mw * readings.obeyed
        self.mismatches = self.mismatches + 1 if off else 0
        if self._watched and (adviser := self._outbox.adviser):
            self._watched.update(self.mismatches)
            adviser.doubts_load = self.mismatches >= MISMATCH_STEPS

    def look(self, steps: int) -> None:
        outbox, time_s = self._outbox, self._outbox.command.time_s
        blind = outbox.decision is None or self._intake.stale_periods > 0
        # Every start waits for telemetry, so that is no alert.
        findings = [each for each in self.findings(steps) if outbox.decision or each.code != "stale"]
        self.alerts.update([*findings, *self.outside], time_s, blind=blind)
        if outbox.decision:
            self.happenings.note(time_s, outbox.decision.snapshot.online)
            if self.switchboards:
                self.switchboards.note(time_s, outbox.decision.topology)

    def findings(self, steps: int) -> Iterator[Finding]:
        book = self._crew.book
        for finding in self._checks(steps):
            if not (finding.code in MOOT and book.is_out_of_service(finding.device)):
                yield finding
        for device in self._crew.blocked:
            yield Finding("order_blocked", device, ORDER_TEXT[book.of(device)])
        loads = self._arrays.loads
        for device in book.standing:
            if device in loads.place and loads.vital[self._intake.mode, loads.place[device]]:
                yield Finding("vital_held", device)

    def _checks(self, steps: int) -> Iterator[Finding]:
        intake, decision, cause = self._intake, self._outbox.decision, self._outbox.cause
        if stale := decision is None or intake.stale_periods > 0:
            text = "Telemetry has stopped, or its clock has" if decision else "Waiting for telemetry"
            yield Finding("stale", detail=text)
        elif cause:
            yield Finding("fallback", detail=f"Rules are deciding: {cause}")
        if decision:
            yield from self._of_plant(decision, stale=stale)
        yield from self._of_messages(steps)
        if self._scheduler:
            yield from engine_findings(self._arrays, self._scheduler, decision)

    def _of_plant(self, decision: Decision, *, stale: bool) -> Iterator[Finding]:
        arrays, estimator, readings = self._arrays, self._estimator, self._intake.readings
        line_mw, silent = readings.mw[arrays.storage_part.stop : readings.first_load], estimator.silent
        yield from self._plant.dark(decision.topology)
        # What advice could not achieve is not what the plant is doing.
        adviser = self._outbox.adviser
        yield from reserve_findings(adviser) if adviser else self._plant.supply(decision, stale=stale)
        yield from self._plant.limits(decision, estimator.sources.power_mw, line_mw)
        if tripped := [
            at
            for at, online in enumerate(decision.snapshot.online.tolist())
            if not (online or (silent is not None and silent[at]) or self._is_off_in_order(at))
        ]:
            yield from self._plant.trips(decision.topology, tripped, self.happenings.was_online)
        if silent is not None:
            yield from found("silent", readings.ids, silent)
        if self.switchboards:
            yield from self.switchboards.findings()
        yield from (known := list(equipment_findings(arrays, estimator, readings)))
        if self._watched and self.mismatches >= MISMATCH_STEPS:
            yield from (
                each for each in found("meter", readings.ids, self._watched.at_fault) if each not in known
            )

    def _is_off_in_order(self, at: int) -> bool:
        """Of a source or a line that is off the bus."""
        if self.switchboards and at >= (first := self._arrays.line_part.start):
            return self.switchboards.is_open_in_order(at - first)
        is_generator = at < self._arrays.generator_part.stop
        return is_generator and self._scheduler is not None and is_stopped_in_order(self._scheduler, at)

    def _of_messages(self, steps: int) -> Iterator[Finding]:
        intake = self._intake
        for source, rival in islice(intake.ownership.conflicts(), 1):
            which = f"{rival.owner!r:.80} is believed, and {source!r:.80} ignored"
            yield Finding("second_source", detail=f"Two sources report {rival.device}: {which}")
        if self.mismatches >= MISMATCH_STEPS:
            power = units_of(self._arrays.ship).power(self.mismatch_mw, "+.4g")
            text = f"Measured supply less load is {power}; check each meter's sign and unit"
            yield Finding("power_mismatch", detail=text)
        if steps - self.jump_step < LINGER:
            yield Finding("clock_jump", detail="The plant's clock has jumped")
        if (drops := intake.dropped.total()) != self.drops_seen:
            self.drops_seen, self.drop_step = drops, steps
        if steps - self.drop_step < LINGER:
            yield Finding("dropped", detail=f"Bad messages are being dropped. The last: {intake.last_drop}")
