"""`--probe` for Modbus: each point read once, under each word and byte order. It never writes."""

from collections.abc import Iterator
from dataclasses import replace

from shipems.bridge.printout import columns
from shipems.bridge.probe import ORDERS, is_ordinary
from shipems_protocol.wire.modbus_device import Connection, DeviceError, address_of
from shipems_protocol.wire.modbus_map import Device, ModbusMap
from shipems_protocol.wire.registers import BIT_TABLES, Cell


def probe_modbus(modbus_map: ModbusMap, peer: str | None) -> Iterator[str]:
    """The report's lines. Raises ConnectionError after the last if a device could not be read."""
    failures = 0
    for device in modbus_map.devices:
        address = address_of(device, peer, "--peer")
        connection = Connection(device, address)
        yield f"{device.name} at {address}, unit_id {device.settings.unit_id}"
        try:
            yield from _report(device, connection.read(connection.read_spans))
        except DeviceError as error:
            failures += 1
            yield f"Cannot be read: {error}"
        finally:
            connection.close()
        yield ""
    if failures:
        raise ConnectionError(f"{failures} of {len(modbus_map.devices)} devices could not be read")


def _report(device: Device, cells: dict[Cell, int]) -> Iterator[str]:
    if not device.reads:
        yield "The map reads nothing from it."
        return
    orders = [(word, byte) for word in ORDERS for byte in ORDERS]
    rows: list[list[object]] = [["point", "registers", "as mapped", *map("/".join, orders)]]
    scores = dict.fromkeys(orders, 0)
    for register in device.reads:
        signal, in_bits = register.point.signal, register.table in BIT_TABLES
        values = [
            replace(register, word_order=word, byte_order="big" if in_bits else byte).read(cells)
            for word, byte in orders
        ]
        for order, value in zip(orders, values, strict=True):
            scores[order] += not signal.doubt(value) and is_ordinary(float(value))
        words = " ".join(f"{cells[cell]:04x}" for cell in register.span.cells)
        rows.append([signal.name, words, *(f"{value:.6g}" for value in (register.read(cells), *values))])
    yield from ("Values are in MW, seconds and fractions. Orders are word/byte.", "", *columns(rows), "")
    best = [order for order in orders if scores[order] == max(scores.values())]
    named = " or ".join(f'word_order = "{word}" with byte_order = "{byte}"' for word, byte in best)
    yield "These values do not tell the orders apart." if best == orders else f"Plausible: {named}."
    doubts = [doubt for each in device.reads if (doubt := each.point.signal.doubt(each.read(cells)))]
    yield (
        f"As mapped, {len(doubts)} points cannot be right:"
        if doubts
        else "As mapped, every point is in range."
    )
    yield from (f"  {doubt}" for doubt in doubts[:5])
