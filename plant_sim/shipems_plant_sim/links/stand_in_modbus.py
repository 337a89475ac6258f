"""The simulated plant as the Modbus TCP servers that a map describes."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from shipems_plant_sim.links.stand_in_points import Translator
from shipems_plant_sim.links.stand_in_registers import lay_out_models, share_out, write_state
from shipems_protocol.bus.messages import Command, Message
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire.addresses import Address
from shipems_protocol.wire.modbus_entries import Action
from shipems_protocol.wire.modbus_link import address_of
from shipems_protocol.wire.modbus_map import Device, ModbusMap
from shipems_protocol.wire.points import Point, range_of
from shipems_protocol.wire.registers import BIT_TABLES, MAX_EXPONENT, Cell, Register

TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}


class _Unit:
    """One device's registers. Like real equipment, it refuses addresses that it does not have."""

    def __init__(self, device: Device, cells: dict[Cell, int], largest_mw: float) -> None:
        device = lay_out_models(device, cells)
        self.device, self.cells = device, cells
        cells.update((cell, 0) for action in device.actions for cell in action.span.cells)
        self.setpoint_cells = {cell for register in device.writes for cell in register.span.cells}
        self.written: set[Cell] = set()
        exponents: dict[Cell, int] = {}
        for register in (*device.reads, *device.writes):
            for span in (register.span, *register.exponent_spans):
                beyond = range(span.address, span.address + span.count + device.settings.max_gap)
                cells.update(
                    ((span.table, address), 0) for address in beyond if (span.table, address) not in cells
                )
            if register.exponent is not None:
                cell, exponent = (register.table, register.exponent), _exponent(register, largest_mw)
                exponents[cell] = max(exponent, exponents.get(cell, exponent))
                cells[cell] = int.from_bytes(exponents[cell].to_bytes(2, register.byte_order, signed=True))

    def action_in(self, written: list[Cell]) -> Action | None:
        words = tuple(self.cells[cell] for cell in written)
        return next(
            (each for each in self.device.actions if (each.span.cells, each.words) == (written, words)), None
        )

    def is_lowered_by(self, written: list[Cell]) -> bool:
        return any(
            register.point.signal.field == "valid"
            and register.span.cells[-1] == written[-1]
            and register.read(self.cells) < 0.5
            for register in self.device.writes
        )


def _exponent(register: Register, largest_mw: float) -> int:
    """The finest power of ten at which the largest value still fits."""
    point = register.point
    largest = {
        "power": 2 * largest_mw,
        "reactive": 2 * largest_mw,
        "frequency": point.signal.high,
        "time": 1e6,
    }.get(point.signal.kind, 1.0)
    counts = largest / abs(point.from_wire(1) - point.from_wire(0))
    needed = 0 if point.is_float else math.ceil(math.log10(counts / range_of(point.type)[1]))
    return min(max(needed, -MAX_EXPONENT), MAX_EXPONENT)


class _Host:
    """The units at one address, with the two methods that pymodbus asks of a data store."""

    def __init__(self, lock: threading.Condition, written: Callable[[_Unit, Action | None], None]) -> None:
        self.cells: dict[int, dict[Cell, int]] = {}
        self.units: list[_Unit] = []
        self.ready = False
        self._lock, self._written = lock, written

    async def async_getValues(self, unit_id: int, function: int, address: int, count: int = 1) -> Any:
        wanted = self._find(unit_id, function, address, count)
        if isinstance(wanted, ExcCodes):
            return wanted
        with self._lock:
            words = [self.cells[unit_id][cell] for cell in wanted]
        return list(map(bool, words)) if TABLES.get(function) in BIT_TABLES else words

    async def async_setValues(self, unit_id: int, function: int, address: int, values: Sequence[int]) -> Any:
        wanted = self._find(unit_id, function, address, len(values))
        if isinstance(wanted, ExcCodes):
            return wanted
        with self._lock:
            self.cells[unit_id].update(zip(wanted, map(int, values), strict=True))
            for unit in self.units:
                if unit.device.settings.unit_id != unit_id:
                    continue
                if (action := unit.action_in(wanted)) and action.switch:
                    self._written(unit, action)
                elif unit.setpoint_cells.intersection(wanted):
                    unit.written.update(wanted)
                    # Setpoints that take several requests count once the last has come.
                    if unit.written >= unit.setpoint_cells:
                        unit.written.clear()
                        self._written(unit, None)
                    elif unit.is_lowered_by(wanted):
                        unit.written.clear()
        return None

    def _find(self, unit_id: int, function: int, address: int, count: int) -> list[Cell] | ExcCodes:
        if unit_id not in self.cells:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if not self.ready:
            # Zeros would read as a ship with every generator tripped.
            return ExcCodes.DEVICE_BUSY
        wanted = [(TABLES.get(function, "holding"), address + offset) for offset in range(count)]
        return wanted if all(cell in self.cells[unit_id] for cell in wanted) else ExcCodes.ILLEGAL_ADDRESS


class ModbusStandIn:
    """Serves each device at its `host`, or at `listen` if it has none."""

    def __init__(self, ship: Ship, modbus_map: ModbusMap, listen: str | None) -> None:
        self._translator = Translator(ship)
        self._points = modbus_map.reads
        self._lock = threading.Condition()
        self._commands: deque[Command] = deque(maxlen=1)
        self._hosts: dict[Address, _Host] = {}
        ratings_mw = [unit.max_mw for group in (ship.generators, ship.storage, ship.lines) for unit in group]
        largest_mw = max(*ratings_mw, *(load.rated_mw for load in ship.loads))
        for device in modbus_map.devices:
            if device.line:
                raise InputError(
                    f"{device.name}: the stand-in serves no serial line; to rehearse, give it a host"
                )
            host = self._hosts.setdefault(
                address_of(device, listen, "--listen"), _Host(self._lock, self._obey)
            )
            host.units.append(_Unit(device, host.cells.setdefault(device.settings.unit_id, {}), largest_mw))
        self._servers: list[ModbusTcpServer] = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True)
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result()
        except InputError:
            self.close()
            raise

    def publish(self, messages: list[Message]) -> None:
        with self._lock:
            self._translator.observe(messages)
            if not self._translator.knows(self._points):
                return
            units = [unit for host in self._hosts.values() for unit in host.units]
            registers = [(register, unit.cells) for unit in units for register in unit.device.reads]
            values = self._translator.values([register.point for register, _ in registers])
            values = share_out([register for register, _ in registers], values)
            for (register, cells), value in zip(registers, values, strict=True):
                if not register.when:
                    register.write(value, cells)
            for unit in units:
                flags = [register for register in unit.device.reads if register.when]
                write_state(flags, self._translator.values([flag.point for flag in flags]), unit.cells)
            for host in self._hosts.values():
                host.ready = True

    def receive(self, timeout_s: float) -> Command | None:
        with self._lock:
            return self._commands.pop() if self._lock.wait_for(lambda: self._commands, timeout_s) else None

    def close(self) -> None:
        for server in self._servers:
            asyncio.run_coroutine_threadsafe(server.shutdown(), self._loop).result()  # type: ignore[no-untyped-call]
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _obey(self, unit: _Unit, action: Action | None) -> None:
        values = [register.read(unit.cells) for register in unit.device.writes]
        points = [register.point for register in unit.device.writes]
        if action and action.switch:
            points, values = [Point.plain(action.switch, "bit")], [float(action.wanted)]
        if all(map(math.isfinite, values)) and (command := self._translator.command(points, values)):
            self._commands.append(command)
            self._lock.notify()

    async def _serve(self) -> None:
        for address, host in self._hosts.items():
            server = ModbusTcpServer(SimDevice(0, SimData(0)), address=address.pair)
            # pymodbus's own store cannot be changed as one, so a read could see half a step.
            server.context = cast(Any, host)
            self._servers.append(server)
            try:
                await server.serve_forever(background=True)
            except RuntimeError:
                raise InputError(
                    f"cannot serve Modbus at {address}; give a free port above 1023 on this machine"
                ) from None
