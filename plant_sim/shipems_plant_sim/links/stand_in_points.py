"""The simulator's side of a map: telemetry as points, and points as a command."""

from collections.abc import Iterable, Sequence

from shipems_protocol.bus.messages import MODE, Command, Message
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire.points import Point
from shipems_protocol.wire.signals import AT_RATING, Signal, conditions

# The wire carries `valid` rather than a span of time, so the stand-in keeps a watchdog, as a model should.
WATCHDOG_PERIODS = 3
# A third sent as 33% is still a third.
STEP_TOLERANCE = 0.006


class Translator:
    """Remembers the plant's last readings and the bridge's last setpoints."""

    def __init__(self, ship: Ship) -> None:
        self._ship = ship
        self._steps = {load.id: load.steps for load in ship.loads}
        self._readings: dict[str, float] = {"mode": 0, "heartbeat": 0}
        # By device: what its optional points read while its reports leave them out.
        self._otherwise: dict[str, dict[str, float]] = {}
        for signal in conditions(ship):
            self._otherwise.setdefault(signal.device, {})[signal.name] = signal.otherwise or 0.0
        self._setpoints: dict[Signal, float] = {}
        self.time_s = 0.0

    def observe(self, messages: Iterable[Message]) -> None:
        self._readings["heartbeat"] += 1
        for message in messages:
            self.time_s = self._readings["time_s"] = message.time_s
            if message.topic == MODE:
                self._readings["mode"] = self._ship.modes.index(message.body["mode"])
            for device, fields in message.body.get("devices", {}).items():
                self._readings.update(self._otherwise.get(device, {}))
                self._readings.update((f"{device}.{field}", float(value)) for field, value in fields.items())

    def knows(self, points: Iterable[Point]) -> bool:
        """False until each has been read once: the dynamic plant's meters may lose their first reports."""
        return all(point.signal.name in self._readings for point in points)

    def values(self, points: Sequence[Point]) -> list[float]:
        return [self._readings[point.signal.name] for point in points]

    def command(self, points: Sequence[Point], values: Sequence[float]) -> Command | None:
        """None while `valid` is 0. Without the point `time_s`, it is taken to answer the last frame sent."""
        given = {point.signal: value for point, value in zip(points, values, strict=True)}
        own = {signal.field: value for signal, value in given.items() if not signal.device}
        if not own.get("valid", 1.0) >= 0.5:
            return None
        self._setpoints |= {signal: value for signal, value in given.items() if signal.device}
        period_s = self._ship.control.period_s
        time_s = own.get("time_s", self.time_s)
        # The echo has been through the wire's type.
        time_s = self.time_s if abs(time_s - self.time_s) < period_s / 4 else time_s
        command = Command(time_s, {}, {}, {}, WATCHDOG_PERIODS * period_s, "optimal")
        for signal, value in self._setpoints.items():
            if signal.kind == "flag":
                getattr(command, signal.group)[signal.device] = value >= 0.5
            elif signal.on_trip:
                armed = getattr(command, signal.field).setdefault(signal.on_trip, {})
                armed[signal.device] = self._on_step(signal, value)
            elif signal.field == "limit_mw":
                if abs(value / (signal.otherwise or 1.0) - 1) > 1 - AT_RATING:
                    command.limit_mw[signal.device] = value
            else:
                getattr(command, signal.group)[signal.device] = self._on_step(signal, value)
        return command

    def _on_step(self, signal: Signal, value: float) -> float:
        if signal.kind != "share" or not (steps := self._steps.get(signal.device)) or not 0 <= value <= 1:
            return value
        nearest = round(value * steps) / steps
        return nearest if abs(nearest - value) < STEP_TOLERANCE else value
