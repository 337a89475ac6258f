"""Requests to one Modbus device. They block, so each device has a thread of its own."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU

from shipems_protocol.wire.modbus_link import Client, DeviceError, Link, UnansweredError
from shipems_protocol.wire.modbus_map import Device
from shipems_protocol.wire.registers import BIT_TABLES, READ_LIMITS, Cell, Span, join, model_of
from shipems_protocol.wire.sunspec import find_models

REFUSALS = {
    1: "the function is not supported",
    2: "no such address; check the table, and whether the manual counts from 0 or 1",
    3: "the value or count is not allowed",
    4: "the device failed",
    6: "the device is busy",
    10: "the gateway has no path to that unit_id",
    11: "that unit_id does not answer",
}
NO_SUCH_FUNCTION, NO_SUCH_ADDRESS, ACKNOWLEDGED, BUSY, NO_PATH, NO_ANSWER = 1, 2, 5, 6, 10, 11
READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
# Before each new try of a request that found the device busy. Short, since a lapse waits behind them.
BUSY_WAITS_S = (0.01, 0.02, 0.04, 0.08)
# After a device has failed this many block writes in a row, and taken each singly, it gets no more.
MOST_DOUBTS = 3


class RefusalError(DeviceError):
    """The device is there, and refused this request."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.code = code


class Replies(NamedTuple):
    cells: dict[Cell, int]
    # With the reason for each.
    refused: dict[Span, str]


class Connection:
    def __init__(self, device: Device, link: Link) -> None:
        self._unit, self._link = device.settings.unit_id, link
        spans = (span for register in device.reads for span in (register.span, *register.exponent_spans))
        self.read_spans = join(spans, READ_LIMITS, device.settings.max_gap)
        # The tables that functions 15 and 16 have worked on, and the evidence against them on the others.
        self._proven: set[str] = set()
        self._doubts: Counter[str] = Counter()
        # Those on which it has said that it lacks them.
        self._lacking: set[str] = set()
        # Where each SunSpec model lies. None until they are looked for.
        self.models: dict[int, int] | None = None
        # How often the device has stopped answering.
        self.absences = 0
        self._absent = False

    def read(self, spans: Sequence[Span]) -> dict[Cell, int]:
        cells: dict[Cell, int] = {}
        for span in spans:
            reply = self._request(span, self._read)
            in_bits = span.table in BIT_TABLES
            found, padding = (reply.bits, 7) if in_bits else (reply.registers, 0)
            if len(found) < span.count:
                raise DeviceError(f"{span}: the reply is short")
            # RTU does not number its replies, so only its shape shows that one is late.
            if self._link.is_serial and (
                len(found) > span.count + padding or reply.function_code != READ_FUNCTIONS.get(span.table, 3)
            ):
                raise DeviceError(f"{span}: the reply is to another request; raise timeout_s")
            cells.update(zip(span.cells, map(int, found), strict=False))
        return cells

    def read_each(self, spans: Sequence[Span], before_each: Callable[[], None] = lambda: None) -> Replies:
        """Like `read`, but a span that is refused costs no other."""
        replies = Replies({}, {})
        for span in spans:
            before_each()
            try:
                replies.cells.update(self.read([span]))
            except RefusalError as error:
                replies.refused[span] = str(error)
        return replies

    def takes_blocks(self, table: str) -> bool:
        return self._doubts[table] < MOST_DOUBTS

    def write_block(self, span: Span, cells: Mapping[Cell, int], *, repeatable: bool = True) -> None:
        """In one request, with function 15 or 16."""
        words = [cells[cell] for cell in span.cells]
        try:
            self._request(span, lambda client, at: self._write_many(client, at, words), repeatable)
        except RefusalError as error:
            if error.code == NO_SUCH_FUNCTION:
                self._doubts[span.table] = MOST_DOUBTS
                self._lacking.add(span.table)
            raise
        self._proven.add(span.table)
        self._doubts[span.table] = 0

    def write(self, span: Span, cells: Mapping[Cell, int]) -> None:
        """One value. It goes in halves only to a device that says it has no function 16."""
        if self.takes_blocks(span.table) or (span.count > 1 and span.table not in self._lacking):
            try:
                return self.write_block(span, cells)
            except DeviceError as error:
                code = error.code if isinstance(error, RefusalError) else None
                # Not all such devices say so, and a single register loses nothing by function 6.
                worth_trying = span.count == 1 and code != BUSY and span.table not in self._proven
                if code != NO_SUCH_FUNCTION and not worth_trying:
                    raise
        for table, address in span.cells:
            self._write_singly(Span(table, address, 1), cells[table, address])
        self._doubts[span.table] = min(self._doubts[span.table] + 1, MOST_DOUBTS)
        return None

    def write_once(self, span: Span, words: Sequence[int]) -> None:
        """Command words: never split, and never sent again if they may have been obeyed."""
        try:
            self.write_block(span, dict(zip(span.cells, words, strict=True)), repeatable=False)
        except RefusalError as error:
            if error.code == NO_SUCH_FUNCTION and span.count == 1:
                self._write_singly(span, words[0], repeatable=False)
            elif error.code != ACKNOWLEDGED:
                raise

    def close(self) -> None:
        self._link.close()

    def _write_singly(self, span: Span, word: int, *, repeatable: bool = True) -> None:
        try:
            self._request(span, lambda client, at: self._write_one(client, at, word), repeatable)
        except RefusalError as error:
            if error.code == NO_SUCH_FUNCTION:
                self._doubts[span.table] = 0
                self._lacking.discard(span.table)
            raise

    def _request(
        self, span: Span, send: Callable[[Client, Span], ModbusPDU], repeatable: bool = True
    ) -> ModbusPDU:
        located, waits_s = self._locate(span), iter(BUSY_WAITS_S)
        while True:
            try:
                reply = self._link.exchange(lambda client: send(client, located), repeatable=repeatable)
            except DeviceError:
                self._note_absence()
                raise
            if not reply.isError():
                self._absent = False
                return reply
            code = reply.exception_code
            text = f"{span}: {REFUSALS.get(code, f'exception {code}')}"
            if code in (NO_PATH, NO_ANSWER):
                # These are about the whole device, so its other registers need not be asked for.
                self._note_absence()
                raise UnansweredError(text) if code == NO_ANSWER else DeviceError(text)
            if code != BUSY or (wait_s := next(waits_s, None)) is None:
                raise RefusalError(text, code)
            time.sleep(wait_s)

    def _note_absence(self) -> None:
        # It may come back with other firmware, and its models elsewhere.
        self.absences, self._absent, self.models = self.absences + (not self._absent), True, None

    def _locate(self, span: Span) -> Span:
        if (model := model_of(span.table)) is None:
            return span
        if not self.models:
            self.models = find_models(self._read_pair)
        if model not in self.models or self.models[model] + span.address + span.count > 2**16:
            has = ", ".join(map(str, self.models)) or "none"
            raise RefusalError(f"{span}: no such SunSpec model; it has {has}", NO_SUCH_ADDRESS)
        return Span("holding", self.models[model] + span.address, span.count)

    def _read_pair(self, address: int) -> list[int] | None:
        try:
            return list(self.read([Span("holding", address, 2)]).values())
        except RefusalError as error:
            if error.code == BUSY:
                raise
            return None

    def _read(self, client: Client, span: Span) -> ModbusPDU:
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "input": client.read_input_registers,
            "holding": client.read_holding_registers,
        }[span.table]
        return read(span.address, count=span.count, device_id=self._unit)

    def _write_one(self, client: Client, span: Span, word: int) -> ModbusPDU:
        if span.table == "coil":
            return client.write_coil(span.address, bool(word), device_id=self._unit)
        return client.write_register(span.address, word, device_id=self._unit)

    def _write_many(self, client: Client, span: Span, words: list[int]) -> ModbusPDU:
        if span.table == "coil":
            return client.write_coils(span.address, list(map(bool, words)), device_id=self._unit)
        return client.write_registers(span.address, words, device_id=self._unit)
