"""`--test-point`: one output of a Modbus map, sent by the bridge's own code and then taken back."""

import math
import re
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from shipems.bridge.far_side import Order
from shipems.bridge.modbus import ModbusEquipment
from shipems.bridge.probe import shown
from shipems_protocol import posix
from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, quote, suggest
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import units_of
from shipems_protocol.wire.modbus_device import Connection
from shipems_protocol.wire.modbus_entries import CONTROL, LAPSE
from shipems_protocol.wire.modbus_link import DeviceError, links_to
from shipems_protocol.wire.modbus_map import Device, ModbusMap
from shipems_protocol.wire.points import UNITS, Point
from shipems_protocol.wire.registers import Cell, Register, Span
from shipems_protocol.wire.signals import Signal

RATE_HZ = 20.0
SHOW_S, HOLD_S, ACTION_S = 1.0, 10.0, 120.0
# The points that only vouch for the others.
SEALS = ("valid", "heartbeat")


@dataclass(frozen=True)
class _Output:
    signal: Signal
    value: float
    # The action's name, if it is one.
    on: str = ""


class Trial:
    """Raises InputError for an output that the map lacks, and ConnectionError if the device fails."""

    def __init__(self, ship: Ship, modbus_map: ModbusMap, peer: str | None, text: str) -> None:
        self._ship, self._peer, self._units = ship, peer, units_of(ship)
        self._output = output = _parse(text, ship, modbus_map)
        self._whole = [device for device in modbus_map.devices if _has(device, output)]
        # A unit that holds nothing but an inverter's mode, as Victron's settings do, goes with the inverter.
        is_storage = any(unit.id == output.signal.device for unit in ship.storage)
        places = {(device.settings.host, device.line) for device in self._whole if is_storage}
        self._whole += [
            device
            for device in modbus_map.devices
            if not device.reads and not device.commanded and (device.settings.host, device.line) in places
        ]
        self._tried = [_narrowed(device, output) for device in self._whole]
        watched = [
            replace(device, writes=(), actions=())
            for device in modbus_map.devices
            if device not in self._whole
            and any(each.point.signal.device == output.signal.device for each in device.reads)
        ]
        self._map = ModbusMap(modbus_map.poll_s, (*self._tried, *watched))
        self._before: list[dict[Cell, int]] = []

    def describe(self) -> Iterator[str]:
        """What would be written. This only reads."""
        output = self._output
        self._before = [self._look(device) for device in self._whole]
        if output.on and self._online() == output.value:
            raise InputError(
                f"{output.signal.device}.online agrees already, so {output.on} would not be sent"
            )
        for whole, device, before in zip(self._whole, self._tried, self._before, strict=True):
            yield f"This writes to {device.name}, and the equipment may act on it:"
            for action in (action for action in device.actions if action.on != LAPSE):
                yield f"  {action.on}: {_words(action.span, action.words)}"
            for register in device.writes:
                signal, cells = register.point.signal, dict(before)
                if signal != output.signal:
                    yield f"  {signal.name}: {register.span}, while the test lasts"
                elif register.write(output.value, cells):
                    words = _words(register.span, tuple(cells[cell] for cell in register.span.cells))
                    was, new = (
                        shown(signal, each, self._units) for each in (register.read(before), output.value)
                    )
                    yield f"  {signal.name} = {new}: {words}; it holds {was}"
            for action in (action for action in device.actions if action.on == LAPSE):
                yield f"  afterwards, lapse: {_words(action.span, action.words)}"
            if not output.on and _valids(whole) and not _valids(device):
                yield "valid stays 0, as it would vouch for other setpoints. Look for the value on the panel."
        yield f"{output.on} is not undone." if output.on else "What the output held is then put back."

    def run(self, hold_s: float | None, stopping: Callable[[], bool]) -> Generator[str, None, None]:
        """Hold the output, and show what its device reads. An action ends once `online` agrees."""
        hold_s = hold_s or (ACTION_S if self._output.on else HOLD_S)
        equipment = ModbusEquipment(self._map, self._peer, self._ship.control.period_s, RATE_HZ)
        try:
            with closing(equipment):
                agreed = yield from self._hold(equipment, hold_s, stopping)
                problems = equipment.alarms() or equipment.uncommanded()
        finally:
            failures = self._put_back()
        if self._output.on and not agreed:
            problems.append(
                f"{self._output.signal.device}.online has not followed; see the device's mode, or --hold"
            )
        if problems := problems + failures + equipment.unreleased():
            raise ConnectionError("; ".join(problems))
        yield "It has followed." if self._output.on else "The device took it, and it has been taken back."

    def _hold(
        self, equipment: ModbusEquipment, hold_s: float, stopping: Callable[[], bool]
    ) -> Generator[str, None, bool]:
        output, began_s = self._output, time.monotonic()
        show_s = order_s = beats = 0.0
        while (spent_s := time.monotonic() - began_s) < hold_s and not stopping():
            posix.wait_readable(equipment.watched(), self._map.poll_s)
            frame = equipment.read()
            if spent_s >= order_s:
                order_s, beats = spent_s + self._ship.control.period_s, beats + 1
                own = {"valid": 1.0, "heartbeat": beats}
                values = [own.get(point.signal.field, output.value) for point in equipment.writes]
                equipment.write(Order(values, True, math.inf))
            readings = {
                point.signal: value
                for point, value in zip(equipment.reads, frame.values if frame else (), strict=False)
                if point.signal.device == output.signal.device
            }
            online = (value for signal, value in readings.items() if signal.field == "online")
            agreed = bool(output.on) and next(online, math.nan) == output.value
            if readings and (agreed or spent_s >= show_s):
                show_s = spent_s + SHOW_S
                said = (
                    f"{signal.name} {shown(signal, value, self._units)}" for signal, value in readings.items()
                )
                yield f"{spent_s:5.1f} s  {', '.join(said)}"
            if agreed:
                return True
        return False

    def _look(self, device: Device) -> dict[Cell, int]:
        wanted = [
            each
            for each in device.writes
            if each.point.signal.field == "valid" or _is(each.point, self._output)
        ]
        cells = self._read(device, [*wanted, *device.reads[:1]])
        if any(each.read(cells) >= 0.5 for each in _valids(device)):
            raise InputError(
                f"{device.name} has valid at 1, so a bridge is commanding it; stop that one first"
            )
        return cells

    def _online(self) -> float:
        name = f"{self._output.signal.device}.online"
        found = ((device, each) for device in self._map.devices for each in device.reads)
        device, register = next(pair for pair in found if pair[1].point.signal.name == name)
        return register.read(self._read(device, [register]))

    def _read(self, device: Device, registers: list[Register]) -> dict[Cell, int]:
        spans = [span for each in registers for span in (each.span, *each.exponent_spans)]
        with closing(Connection(device, *links_to([device], self._peer))) as connection:
            try:
                return connection.read_each(spans).cells
            except DeviceError as error:
                raise ConnectionError(f"{device.name} cannot be read: {error}") from error

    def _put_back(self) -> list[str]:
        """Except where a lapse has written: that is the safer value."""
        failures = []
        for device, before in zip(self._tried, self._before, strict=True):
            lapsed = {cell for action in device.actions if action.on == LAPSE for cell in action.span.cells}
            with closing(Connection(device, *links_to([device], self._peer))) as connection:
                for register in device.writes:
                    if not _is(register.point, self._output) or lapsed & set(register.span.cells):
                        continue
                    try:
                        if not before.keys() >= set(register.span.cells):
                            raise DeviceError("what it held could not be read")
                        cells = before
                        if register.bit is not None:
                            cells = connection.read([register.span])
                            register.write(register.read(before), cells)
                        connection.write(register.span, cells)
                    except DeviceError as error:
                        failures.append(
                            f"{register.point.signal.name} may still hold the test's value: {error}"
                        )
        return failures


def _is(point: Point, output: _Output) -> bool:
    return not output.on and point.signal == output.signal


def _has(device: Device, output: _Output) -> bool:
    return any(_is(each.point, output) for each in device.writes) or any(
        action.on == output.on for action in device.actions
    )


def _valids(device: Device) -> list[Register]:
    return [register for register in device.writes if register.point.signal.field == "valid"]


def _narrowed(device: Device, output: _Output) -> Device:
    """With no other output. `valid` is kept only where it vouches for nothing else."""
    alone = all(_is(each.point, output) for each in device.writes if each.point.signal.device)
    writes = (
        each
        for each in device.writes
        if _is(each.point, output) or (alone and each.point.signal.field in SEALS)
    )
    actions = (action for action in device.actions if action.on in (CONTROL, LAPSE, output.on))
    return replace(device, writes=tuple(writes), actions=tuple(actions))


def _words(span: Span, words: tuple[int, ...]) -> str:
    return f"{span} takes {' '.join(f'{word:04x}' for word in words)}"


def _parse(text: str, ship: Ship, modbus_map: ModbusMap) -> _Output:
    points = {
        each.point.signal.name: each.point.signal for device in modbus_map.devices for each in device.writes
    }
    points = {name: signal for name, signal in points.items() if signal.device}
    actions = {
        action.on: action for device in modbus_map.devices for action in device.actions if action.switch
    }
    names = Names([*points, *actions])
    asked, _, value = (text, "", "") if names.find(text) or "=" not in text else text.rpartition("=")
    if (name := names.find(asked.strip())) is None:
        remedy = suggest(asked, names.known) if names.known else "it has none"
        raise InputError(f"--test-point: the map has no output {quote(asked)}; {remedy}")
    if (action := actions.get(name)) and action.switch:
        if value:
            raise InputError(f"--test-point: {name} is an action, and takes no value")
        return _Output(action.switch, float(action.wanted), name)
    return _Output(points[name], _value(value, points[name], ship))


def _value(text: str, signal: Signal, ship: Ship) -> float:
    units = UNITS[signal.kind] | ({"": 1} if signal.kind == "share" else {})
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(\S*)\s*", text)
    if not found or found[2] not in units:
        example = {"power": "50kW", "share": "50%"}.get(signal.kind, "1")
        raise InputError(f"--test-point: give a value, with any unit, as in {signal.name}={example}")
    value = float(found[1]) / units[found[2]]
    ranges = {unit.id: (0.0, unit.max_mw) for unit in ship.generators}
    ranges |= {unit.id: (-unit.charge_limit_mw, unit.max_mw) for unit in ship.storage}
    ranges |= {load.id: (0.0, load.rated_mw) for load in ship.loads}
    low, high = ranges.get(signal.device, (0.0, math.inf)) if signal.kind == "power" else (0.0, 1.0)
    if not low <= value <= high or (signal.switched and value not in (0, 1)):
        lowest, highest = (shown(signal, end, units_of(ship)) for end in (low, high))
        allowed = "0 or 1" if signal.switched else f"from {lowest} to {highest}"
        raise InputError(f"--test-point: {signal.name} takes {allowed}, not {text.strip()}")
    return value
