"""`--probe` for Modbus: each point read once, under each word and byte order. It never writes."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from shipems.bridge.printout import columns
from shipems.bridge.probe import ORDERS, is_ordinary, shown
from shipems_protocol.ship.units import MEGAWATTS, Units
from shipems_protocol.wire.modbus_device import Connection
from shipems_protocol.wire.modbus_link import DeviceError, links_to
from shipems_protocol.wire.modbus_map import Device, ModbusMap
from shipems_protocol.wire.registers import BIT_TABLES, Cell


def probe_modbus(modbus_map: ModbusMap, peer: str | None, units: Units = MEGAWATTS) -> Iterator[str]:
    """The report's lines. Raises ConnectionError after the last if a device could not be read."""
    failures, values = 0, []
    for device, link in zip(modbus_map.devices, links_to(modbus_map.devices, peer), strict=True):
        yield f"{device.name} at {link.place}, unit_id {device.settings.unit_id}"
        with closing(Connection(device, link)) as connection:
            try:
                cells, refused = connection.read_each(connection.read_spans)
                problems = list(refused.values())
            except DeviceError as error:
                cells, problems = {}, [str(error)]
        if connection.models:
            yield "SunSpec models: " + ", ".join(f"{name} at {at}" for name, at in connection.models.items())
        if cells or not problems:
            yield from _report(device, cells, units)
        yield from (f"Cannot be read: {problem}" for problem in problems)
        yield ""
        failures += bool(problems)
        values += [register.read(cells) for register in device.reads]
    summed = {each.point.signal for device in modbus_map.devices for each in device.reads if each.add}
    for point, value in zip(modbus_map.reads, modbus_map.add_up(values), strict=True):
        if point.signal in summed and not math.isnan(value):
            yield f"{point.signal.name} adds up to {shown(point.signal, value, units)}."
    if failures:
        raise ConnectionError(f"{failures} of {len(modbus_map.devices)} devices could not be read")


def _report(device: Device, cells: dict[Cell, int], units: Units) -> Iterator[str]:
    if not device.reads:
        yield "The map reads nothing from it."
        return
    orders = [(word, byte) for word in ORDERS for byte in ORDERS]
    rows: list[list[object]] = [["point", "registers", "as mapped", *map("/".join, orders)]]
    scores = dict.fromkeys(orders, 0)
    registers = [register for register in device.reads if cells.keys() >= set(register.span.cells)]
    for register in registers:
        signal, in_bits = register.point.signal, register.table in BIT_TABLES
        values = [
            replace(register, word_order=word, byte_order="big" if in_bits else byte).read(cells)
            for word, byte in orders
        ]
        for order, value in zip(orders, values, strict=True):
            scores[order] += not signal.doubt(value) and is_ordinary(float(value))
        words = " ".join(f"{cells[cell]:04x}" for cell in register.span.cells)
        rows.append(
            [signal.name, words, *(shown(signal, each, units) for each in (register.read(cells), *values))]
        )
    yield from ("Orders are word/byte.", "", *columns(rows), "")
    best = [order for order in orders if scores[order] == max(scores.values())]
    named = " or ".join(f'word_order = "{word}" with byte_order = "{byte}"' for word, byte in best)
    yield "These values do not tell the orders apart." if best == orders else f"Plausible: {named}."
    readings = [(each.point.signal, each.read(cells)) for each in registers]
    doubts = [
        doubt for signal, value in readings if (doubt := signal.doubt(value, shown(signal, value, units)))
    ]
    yield (
        f"As mapped, {len(doubts)} points cannot be right:"
        if doubts
        else "As mapped, every point is in range."
    )
    yield from (f"  {doubt}" for doubt in doubts[:5])
