"""Turns recordings into runs: the readings that the controller accepted, and what it commanded."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from shipems.playback.recorded_alarms import RecordedAlarms
from shipems_controller import memory
from shipems_controller.intake.intake import TELEMETRY, Intake
from shipems_controller.intake.readings import NEVER
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats
from shipems_protocol.bus.messages import (
    ADVICE,
    COMMAND,
    FORECAST,
    STATUS,
    Command,
    Message,
    MessageError,
    is_number,
)
from shipems_protocol.bus.pair import APPLIED, read_applied
from shipems_protocol.files.trace_file import FLAGS
from shipems_protocol.recording.recording_file import DECISION, SOLVER, Entry
from shipems_protocol.recording.recording_reader import Recording, message_of, own_field
from shipems_protocol.ship.limit_log import LimitLog, limits_in
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

# A plant clock beyond this is a date, and reads better counted from the start.
DATE_S = 1e8


class _Step(NamedTuple):
    """What is known of a step when it starts. Only the next telemetry tells what power flowed."""

    time_s: float
    mode: str
    cells: dict[str, Iterable[float]]


class _Steps:
    """Gathers one row for each period that was answered."""

    def __init__(self, ship: Ship, policy: str) -> None:
        self.ship, self._policy = ship, policy
        self._intake = Intake(ShipArrays(ship))
        self._columns: dict[str, array[float]] = {}
        self._modes: list[str] = []
        self._inferred_mw: dict[str, float] = {}
        self._allowed: dict[str, float] = {}
        self._disobeying: set[str] = set()
        self._limits = LimitLog()
        self._corrections: dict[str, Any] = {}
        self._first_soc: list[float] = []
        self._reasons: Counter[str] = Counter()
        self.alarms = RecordedAlarms()
        self._wall_ns: tuple[int, int] | None = None
        self._open: _Step | None = None
        self._heard = False
        # From the decision that the next command carries out; None if a command is only sent again.
        self._step_ms: float | None = None
        self._offset_s = 0.0
        self._fallbacks = self.clock_jumps = 0

    def change_ship(self, ship: Ship) -> None:
        saved = memory.save(self._intake, memory.device_ids(self.ship))
        self._intake, self.ship = Intake(ShipArrays(ship)), ship
        memory.restore(self._intake, memory.device_ids(ship), saved)

    def take(self, entry: Entry) -> None:
        self._wall_ns = (self._wall_ns or [entry.wall_ns])[0], entry.wall_ns
        if entry.topic == DECISION:
            step_ms = own_field(entry, "step_ms")
            self._step_ms = step_ms if is_number(step_ms) else math.nan
        elif entry.topic not in (FORECAST, SOLVER) and (message := message_of(entry)):
            self._hear(message)
            if message.topic == STATUS:
                self.alarms.note(
                    message.body["alarms"], self._open.time_s if self._open else 0.0, entry.wall_ns
                )

    def _hear(self, message: Message) -> None:
        if message.topic == STATUS:
            self._limits.note(len(self._modes), limits_in(message.body))
            self._corrections = message.body.get("corrections", {})
            self._disobeying = {name for name, load in message.body["loads"].items() if load.get("disobeys")}
            for name, load in message.body["loads"].items():
                self._inferred_mw[name] = load["demand_mw"]
                if load["reason"]:
                    self._reasons[load["reason"]] += 1
        elif message.topic == APPLIED:
            self._take_applied(message)
        elif message.topic not in (COMMAND, ADVICE):
            self._intake.observe(message)
            self._heard |= message.topic in TELEMETRY
        elif self._step_ms is not None and (command := Command.from_message(message)).loads:
            self._fallbacks += command.basis == "fallback"
            if message.topic == ADVICE:
                # Nothing was shed or switched, and each source was left to give what it gave.
                given_mw = dict(zip(self._intake.readings.ids, self._intake.readings.mw, strict=True))
                command = Command(command.time_s, given_mw, {}, {}, command.valid_s, command.basis)
            if self._heard:
                self._begin_step(command, self._step_ms)
            self._step_ms, self._heard, self._allowed = None, False, command.loads

    def _take_applied(self, message: Message) -> None:
        """In a pair, what the plant applied stands in for what this controller said."""
        try:
            applied = read_applied(message, self.ship.control.period_s)
        except MessageError:
            return  # The controller dropped it too.
        if self._intake.readings.time_s[-1] != NEVER:
            step_ms = next(iter(self._open.cells["step_ms"])) if self._open else 0.0
            self._begin_step(applied, step_ms)
            self._heard, self._allowed = False, applied.loads

    def _begin_step(self, command: Command, step_ms: float) -> None:
        period_s, readings = self.ship.control.period_s, self._intake.readings
        if self._open is None and abs(command.time_s) > DATE_S:
            self._offset_s = -command.time_s
        time_s = command.time_s + self._offset_s
        if self._open and abs(time_s - self._open.time_s) <= period_s / 2:
            # A second decision in one period, as after a trip, takes the place of the first.
            time_s = self._open.time_s
        elif self._open:
            if time_s < self._open.time_s:
                self.clock_jumps += 1
                time_s = self._open.time_s + period_s
                self._offset_s = time_s - command.time_s
            self._end_step(self._open)
        loads = dict(enumerate(self.ship.loads, readings.first_load))
        told_mw, sources = (
            command.generators | command.storage,
            [unit.id for group in (self.ship.generators, self.ship.storage) for unit in group],
        )
        sets = {at: unit.id for at, unit in enumerate(self.ship.generators) if unit.start_s is not None}
        ties = {at: line.id for at, line in enumerate(self.ship.lines) if line.close_s is not None}
        self._first_soc = self._first_soc or readings.soc.copy()
        cells: dict[str, Iterable[float]] = {
            "time_s": [time_s],
            "step_ms": [step_ms],
            "demand_mw": [
                max(-math.inf if load.feeds_back else 0.0, self._demand_mw(place))
                for place, load in loads.items()
            ],
            "allowed": [command.loads.get(load.id, 1.0) for load in loads.values()],
            "told_mw": [told_mw.get(name, 0.0) for name in sources],
            "told_to_run": [command.run.get(name, readings.online[at]) for at, name in sets.items()],
            "available": [readings.available[at] for at in sets],
            "told_closed": [
                command.closed.get(name, readings.online[len(sources) + at]) for at, name in ties.items()
            ],
            "line_available": [readings.line_available[at] for at in ties],
            "online": [
                up or when == NEVER for up, when in zip(readings.online, readings.time_s, strict=False)
            ],
        }
        self._open = _Step(time_s, self.ship.modes[self._intake.mode], cells)

    def _demand_mw(self, place: int) -> float:
        """A meter on a shed load reads low, so without `demand_mw` take what the controller inferred."""
        readings = self._intake.readings
        name, drawn_mw = readings.ids[place], readings.mw[place]
        given_mw = readings.demand_mw[place - readings.first_load]
        if not math.isnan(given_mw):
            return given_mw
        return max(drawn_mw, self._inferred_mw.get(name, 0.0)) if self._allowed.get(name, 1) < 1 else drawn_mw

    def _end_step(self, step: _Step) -> None:
        readings, generators = self._intake.readings, len(self.ship.generators)
        sources, mw = generators + len(self.ship.storage), readings.mw
        loads = zip(
            self.ship.loads,
            step.cells["demand_mw"],
            step.cells["allowed"],
            mw[readings.first_load :],
            strict=True,
        )
        flowed = {
            # A meter's noise is no shed, so it counts only for a load that is known to disobey.
            "served": [
                min(max(drawn_mw / demand_mw, allowed), 1.0)
                if load.id in self._disobeying and demand_mw > 0
                else allowed
                for load, demand_mw, allowed, drawn_mw in loads
            ],
            "generator_mw": mw[:generators],
            "storage_mw": mw[generators:sources],
            "soc": readings.soc.copy(),
            "alternate": [
                away
                for load, away in zip(self.ship.loads, readings.alternate.tolist(), strict=True)
                if load.alternate_bus is not None
            ],
            "line_mw": mw[sources : readings.first_load],
            "imbalance_mw": [sum(mw[:sources]) - sum(mw[readings.first_load :])],
        }
        for name, cells in (step.cells | flowed).items():
            self._columns.setdefault(name, array("d")).extend(cells)
        self._modes.append(step.mode)

    def finish(self) -> Run | None:
        if self._open is None:
            return None
        self._end_step(self._open)
        tables: dict[str, Any] = {name: self._table(cells) for name, cells in self._columns.items()}
        tables |= {name: tables[name][:, 0] for name in ("time_s", "step_ms", "imbalance_mw")}
        tables |= {name: tables[name] != 0 for name in FLAGS if name in tables}
        tables["served"][tables["demand_mw"] < 0] = 1.0
        tables |= self._limits.columns(self.ship, len(self._modes))
        shares = {reason: count / self._reasons.total() for reason, count in self._reasons.most_common()}
        notes: dict[str, Any] = {"policy": self._policy, "fallbacks": self._fallbacks, "shed_reasons": shares}
        notes |= {"alarms": self.alarms, "wall_ns": self._wall_ns} | self._corrections
        return Run(ship=self._ship_as_found(), modes=tuple(self._modes), notes=notes, **tables)

    def _ship_as_found(self) -> Ship:
        """With the SoC that was first read, from which fuel is corrected for stored energy."""
        storage = tuple(
            unit if math.isnan(soc) else unit.model_copy(update={"initial_soc": soc})
            for unit, soc in zip(self.ship.storage, self._first_soc, strict=True)
        )
        return self.ship.model_copy(update={"storage": storage})

    def _table(self, cells: "array[float]") -> Floats:
        return np.asarray(cells, dtype=float).reshape(len(self._modes), len(cells) // len(self._modes))


def _layout(ship: Ship) -> object:
    """What must stay the same for two ships' steps to stand in one run."""
    groups = (ship.generators, ship.storage, ship.lines, ship.loads)
    return [[device.id for device in group] for group in groups], ship.modes, ship.control.period_s


def recorded_runs(
    recordings: Sequence[Recording], progress: Callable[[int], None]
) -> tuple[list[Run], list[str]]:
    """One run across restarts and reloads, but a new one where the devices change; and the caveats."""
    parts: list[_Steps] = []
    caveats, messages = [], 0
    for recording in recordings:
        for item in recording.read():
            if isinstance(item, Entry):
                parts[-1].take(item)
                progress(messages := messages + 1)
            elif parts and _layout(item) == _layout(parts[-1].ship):
                if item != parts[-1].ship:
                    caveats.append("The ship file changed; figures use its last weights and limits.")
                parts[-1].change_ship(item)
            else:
                parts.append(_Steps(item, recording.policy))
        parts[-1].alarms.interrupt()
        caveats += recording.losses() + recording.damage()
    if len(recordings) > 1:
        policies = ", ".join(dict.fromkeys(recording.policy for recording in recordings))
        caveats.append(f"The controller was started {len(recordings)} times, with policy {policies}.")
    if jumps := sum(part.clock_jumps for part in parts):
        caveats.append(f"The plant's clock went back {jumps} time(s); the charts carry on counting.")
    return [run for part in parts if (run := part.finish())], list(dict.fromkeys(caveats))
