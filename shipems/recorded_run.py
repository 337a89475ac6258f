"""Turns recordings into runs: what the meters read, and what was commanded."""

from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from protocol import messages
from protocol.arrays import Floats
from protocol.messages import Command, Message, MessageError, is_number
from protocol.recording_file import DECISION, Entry
from protocol.recording_reader import Recording, decision_body
from protocol.run import Run
from protocol.ship import Ship

# A plant clock beyond this is a date, and reads better counted from the start.
DATE_S = 1e8


def _ids(ship: Ship) -> dict[str, list[str]]:
    """The devices that each telemetry topic covers."""
    return {
        messages.GENERATORS: [generator.id for generator in ship.generators],
        messages.STORAGE: [unit.id for unit in ship.storage],
        messages.LINES: [line.id for line in ship.lines],
        messages.LOADS: [load.id for load in ship.loads],
    }


class _Meters:
    """The last readable value of each field of each device, and the mode."""

    def __init__(self, ship: Ship) -> None:
        self.readings: dict[str, dict[str, dict[str, float]]] = {
            topic: {name: {} for name in ids} for topic, ids in _ids(ship).items()
        }
        self.mode = ship.modes[0]
        self._modes_heard: dict[str, object] = {}

    def hear_devices(self, message: Message) -> None:
        devices = message.body.get("devices")
        if type(devices) is not dict:
            return
        for name, reading in self.readings[message.topic].items():
            if type(fields := devices.get(name)) is dict:
                for key in ("mw", "soc", "demand_mw", "online"):
                    if is_number(value := fields.get(key)) or (key == "online" and type(value) is bool):
                        reading[key] = fields[key]

    def hear_mode(self, message: Message, modes: Sequence[str]) -> None:
        mode = message.body.get("mode")
        repeated = message.body.get("repeat") is True and self._modes_heard.get(message.source) == mode
        if isinstance(mode, str) and mode in modes and not repeated:
            self.mode = self._modes_heard[message.source] = mode

    def values(self, topic: str, key: str, default: float = 0.0) -> list[float]:
        return [reading.get(key, default) for reading in self.readings[topic].values()]


class _Steps:
    """Gathers one row for each period in which a command went out."""

    def __init__(self, ship: Ship, policy: str) -> None:
        self.ship, self._policy = ship, policy
        self._meters = _Meters(ship)
        self._columns: dict[str, array[float]] = {}
        self._modes: list[str] = []
        self._inferred_mw: dict[str, float] = {}
        self._lowered: set[str] = set()
        self._reasons: Counter[str] = Counter()
        self._fallbacks = 0
        # The newest step, whose power only the next telemetry tells.
        self._open: tuple[float, str, dict[str, list[float]]] | None = None
        self._step_ms: float | None = None
        self._offset_s = 0.0
        self.clock_jumps = 0

    def take(self, entry: Entry) -> None:
        if entry.topic == DECISION:
            step_ms = decision_body(entry).get("step_ms")
            self._step_ms = step_ms if is_number(step_ms) else np.nan
        elif entry.topic != messages.FORECAST:
            # The controller dropped such a message too, and counted it.
            with suppress(MessageError):
                self._hear(messages.decode([entry.topic.encode(), entry.payload]))

    def _hear(self, message: Message) -> None:
        if message.topic in self._meters.readings:
            self._meters.hear_devices(message)
        elif message.topic == messages.MODE:
            self._meters.hear_mode(message, self.ship.modes)
        elif message.topic == messages.STATUS:
            self._hear_status(message.body)
        elif message.topic == messages.COMMAND and self._step_ms is not None:
            if (command := Command.from_message(message)).loads:
                self._begin_step(command, self._step_ms)
            self._step_ms = None

    def _hear_status(self, status: dict[str, Any]) -> None:
        for name, load in status.get("loads", {}).items():
            self._inferred_mw[name] = load["demand_mw"]
            if load["reason"]:
                self._reasons[load["reason"]] += 1

    def _begin_step(self, command: Command, step_ms: float) -> None:
        self._fallbacks += command.basis == "fallback"
        period_s = self.ship.control.period_s
        if self._open is None and abs(command.time_s) > DATE_S:
            self._offset_s = -command.time_s
        time_s = command.time_s + self._offset_s
        if self._open is not None:
            wait_s = time_s - self._open[0]
            if wait_s < -period_s / 2:
                self.clock_jumps += 1
                self._offset_s += period_s - wait_s
                time_s = command.time_s + self._offset_s
            if abs(wait_s) <= period_s / 2:
                # A second decision in one period, after a trip or on stale telemetry, takes its place.
                time_s = self._open[0]
            else:
                self._end_step()
        self._open = (time_s, self._meters.mode, self._at_start(command) | {"step_ms": [step_ms]})
        self._lowered = {name for name, fraction in command.loads.items() if fraction < 1}

    def _at_start(self, command: Command) -> dict[str, list[float]]:
        loads, values = self._meters.readings[messages.LOADS], self._meters.values
        switched = (messages.GENERATORS, messages.STORAGE, messages.LINES)
        return {
            "demand_mw": [max(0.0, self._demand_mw(name, reading)) for name, reading in loads.items()],
            "served": [command.loads.get(name, 1.0) for name in loads],
            "online": [flag for topic in switched for flag in values(topic, "online", 1.0)],
        }

    def _demand_mw(self, name: str, reading: dict[str, float]) -> float:
        """A meter on a shed load reads low, so without `demand_mw` take what the controller inferred."""
        if "demand_mw" in reading:
            return reading["demand_mw"]
        drawn_mw = reading.get("mw", 0.0)
        return max(drawn_mw, self._inferred_mw.get(name, 0.0)) if name in self._lowered else drawn_mw

    def _end_step(self) -> None:
        if self._open is None:
            return
        (time_s, mode, row), values = self._open, self._meters.values
        generator_mw, storage_mw = values(messages.GENERATORS, "mw"), values(messages.STORAGE, "mw")
        row = row | {
            "time_s": [time_s],
            "generator_mw": generator_mw,
            "storage_mw": storage_mw,
            "soc": values(messages.STORAGE, "soc", np.nan),
            "line_mw": values(messages.LINES, "mw"),
            "imbalance_mw": [sum(generator_mw) + sum(storage_mw) - sum(values(messages.LOADS, "mw"))],
        }
        for name, cells in row.items():
            self._columns.setdefault(name, array("d")).extend(cells)
        self._modes.append(mode)

    def run(self) -> Run | None:
        self._end_step()
        if not self._modes:
            return None
        tables: dict[str, Any] = {name: self._table(cells) for name, cells in self._columns.items()}
        tables |= {name: tables[name][:, 0] for name in ("time_s", "step_ms", "imbalance_mw")}
        tables["online"] = tables["online"] != 0
        shares = {reason: count / self._reasons.total() for reason, count in self._reasons.most_common()}
        notes = {"policy": self._policy, "fallbacks": self._fallbacks, "shed_reasons": shares}
        return Run(ship=self.ship, modes=tuple(self._modes), notes=notes, **tables)

    def _table(self, cells: "array[float]") -> Floats:
        return np.asarray(cells, dtype=float).reshape(len(self._modes), len(cells) // len(self._modes))


def _same_layout(ship: Ship, other: Ship) -> bool:
    return (_ids(ship), ship.modes, ship.control.period_s) == (
        _ids(other),
        other.modes,
        other.control.period_s,
    )


def recorded_runs(recordings: Sequence[Recording]) -> tuple[list[Run], list[str]]:
    """One run across restarts and reloads, but a new one where the devices change; and its caveats."""
    parts: list[_Steps] = []
    caveats = []
    for recording in recordings:
        for item in recording.read():
            if isinstance(item, Entry):
                parts[-1].take(item)
            elif parts and _same_layout(item, parts[-1].ship):
                if item != parts[-1].ship:
                    caveats.append("The ship file changed; figures use its last weights and limits.")
                parts[-1].ship = item
            else:
                parts.append(_Steps(item, recording.policy))
        caveats += recording.caveats()
    if len(recordings) > 1:
        policies = ", ".join(dict.fromkeys(recording.policy for recording in recordings))
        caveats.append(f"The controller was started {len(recordings)} times, with policy {policies}.")
    if jumps := sum(part.clock_jumps for part in parts):
        caveats.append(f"The plant's clock went back {jumps} time(s); the charts carry on counting.")
    return [run for part in parts if (run := part.run())], list(dict.fromkeys(caveats))
