"""Writes commands to one Modbus device, and keeps its `valid` true to what it holds."""

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from shipems.bridge.far_side import Order
from shipems_protocol.wire.modbus_device import BUSY, Connection, RefusalError
from shipems_protocol.wire.modbus_link import DeviceError
from shipems_protocol.wire.modbus_map import Device
from shipems_protocol.wire.registers import READ_LIMITS, WRITE_LIMITS, Cell, Register, Span, join

MOST_NAMES = 3


class _LapsedError(Exception):
    """The command lapsed while it was being written."""


class Writer:
    """`give` is called by the bridge's loop, and all else by the device's thread."""

    def __init__(self, device: Device, connection: Connection) -> None:
        self._registers, self._connection = device.writes, connection
        self._valids = [register for register in device.writes if register.point.signal.field == "valid"]
        self._before = _needed_first(device.writes)
        # Each value's own cells, with the points in them: bits share a register.
        self._pieces: dict[Span, list[Register]] = {}
        for register in device.writes:
            self._pieces.setdefault(register.span, []).append(register)
        # What vouches for the setpoints goes after them, and `valid` last of all.
        in_turn = sorted(self._pieces, key=self._turn)
        blocks = {
            block: [piece for piece in in_turn if block.covers(piece)]
            for block in join(self._pieces, WRITE_LIMITS)
        }
        self._blocks = dict(sorted(blocks.items(), key=lambda item: self._turn(item[1][-1])))
        self._seals = {piece for piece in in_turn if self._turn(piece)}
        self._waiting: deque[Order] = deque(maxlen=1)
        self._cells: dict[Cell, int] = {}
        # When the last command that the device took whole lapses.
        self._taken_until_s = -math.inf
        self._tried_to_lower = False
        self.newest: Order | None = None
        # Whether `valid` may be 1 on the device.
        self.raised = False
        # For the operator; empty while all is well.
        self.problem = ""

    def give(self, order: Order) -> None:
        self.newest = order
        self._waiting.append(order)

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    def take(self) -> Order:
        return self._waiting.pop()

    def write(self, order: Order, *, withheld: bool) -> None:
        """An order that has lapsed, or is `withheld`, only lowers `valid`."""
        if not order.valid or withheld:
            self.problem = self.lower()
            return
        try:
            self.problem = self._write(order)
        except _LapsedError:
            self.problem = self.lower()
            return
        if not self.problem:
            self._taken_until_s = order.lapses_s
        elif time.monotonic() >= self._taken_until_s:
            self.lower()

    def lower_if_lapsed(self) -> None:
        """A lapse waits for no poll and no rate cap."""
        if self.raised and not self._tried_to_lower and self.newest and not self.newest.valid:
            self.problem = self.lower()

    def lower_if_left_raised(self) -> None:
        """A bridge that was killed lowered nothing. Raises DeviceError if the device cannot be asked."""
        cells = self._connection.read_each([register.span for register in self._valids]).cells
        if any(register.read(cells) >= 0.5 for register in self._valids):
            self.raised = True
            self.problem = self.lower()

    def lower(self) -> str:
        """Write 0 to `valid` alone, so that nothing else can be refused with it. Returns any problem."""
        self._tried_to_lower, failure = True, ""
        for register in self._valids:
            try:
                self._lower(register)
            except DeviceError as error:
                failure = f"may still have valid at 1: {error}"
        self.raised &= bool(failure)
        return failure if self.raised else ""

    def _lower(self, register: Register) -> None:
        # Failing a fresh reading, the bits beside it stay as they were last written.
        with suppress(DeviceError):
            self._cells |= (fresh := self._connection.read(_needed_first([register])))
            if register.bit is not None and register.read(fresh) < 0.5:
                return
        if not register.write(0.0, self._cells):
            raise DeviceError("its register cannot be read")
        try:
            self._connection.write(register.span, self._cells)
        except RefusalError:
            # Some devices take a block only whole.
            block = next(block for block in self._blocks if block.covers(register.span))
            if not self.raised or block == register.span or not self._cells.keys() >= set(block.cells):
                raise
            self._connection.write_block(block, self._cells)

    def _write(self, order: Order) -> str:
        """Every setpoint that the device will take is written, but none is vouched for unless all are."""
        refused: dict[Span, str] = {}
        try:
            cells = self._connection.read_each(self._before, self._check_lapse).cells
            for register, value in zip(self._registers, order.values, strict=False):
                if not register.write(value, cells):
                    refused[register.span] = "its register or exponent cannot be read"
            self._cells |= cells
            for block, pieces in self._blocks.items():
                if not self._write_block(block, pieces, refused):
                    for piece in pieces:
                        self._write_piece(piece, refused)
        except DeviceError as error:
            return f"cannot be written ({_names(self._registers)}): {error}"
        if not refused:
            return ""
        names = _names([register for piece in refused for register in self._pieces[piece]])
        return f"refuses {names}: {next(iter(refused.values()))}"

    def _write_block(self, block: Span, pieces: list[Span], refused: dict[Span, str]) -> bool:
        barred = refused and any(piece in refused or piece in self._seals for piece in pieces)
        if barred or len(pieces) == 1 or not self._connection.takes_blocks(block.table):
            return False
        self._begin(block)
        try:
            self._connection.write_block(block, self._cells)
        except DeviceError as error:
            if not (isinstance(error, RefusalError) and error.code == BUSY):
                # Writing each value alone will show which is at fault, and why.
                return False
            refused.update(dict.fromkeys(pieces, str(error)))
        return True

    def _write_piece(self, piece: Span, refused: dict[Span, str]) -> None:
        if piece in refused or (refused and piece in self._seals):
            return
        self._begin(piece)
        try:
            self._connection.write(piece, self._cells)
        except RefusalError as error:
            refused[piece] = str(error)

    def _begin(self, span: Span) -> None:
        self._check_lapse()
        # A request that gets no reply may still have been obeyed.
        if any(span.covers(register.span) for register in self._valids):
            self.raised, self._tried_to_lower = True, False

    def _check_lapse(self) -> None:
        if self.newest and not self.newest.valid:
            raise _LapsedError

    def _turn(self, piece: Span) -> int:
        signals = [register.point.signal for register in self._pieces[piece]]
        return max(0 if signal.device else 1 + (signal.field == "valid") for signal in signals)


def _needed_first(registers: Sequence[Register]) -> list[Span]:
    return join((span for register in registers for span in register.read_before_write), READ_LIMITS)


def _names(registers: Sequence[Register]) -> str:
    names = [register.point.signal.name for register in registers]
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more
