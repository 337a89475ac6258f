"""What a stand-in makes up where a map says only how to read: states, parts of a sum, SunSpec's chain."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from shipems_protocol.wire.modbus_map import Device
from shipems_protocol.wire.points import range_of
from shipems_protocol.wire.registers import Cell, Register, Span, model_of
from shipems_protocol.wire.sunspec import BASES, END, HEADER, MARKER

# Longer than any model that a map is likely to name.
MODEL_LENGTH = 500


def share_out(registers: Sequence[Register], values: Sequence[float]) -> list[float]:
    """Each sum in equal parts, among the registers that can hold its sign."""
    holds = [
        range_of(each.point.type)[0] < 0 or value * each.point.scale >= 0
        for each, value in zip(registers, values, strict=True)
    ]
    parts = Counter(each.point.signal for each, fits in zip(registers, holds, strict=True) if fits)
    return [
        value * fits / max(parts[each.point.signal], 1) if each.add else value
        for each, value, fits in zip(registers, values, holds, strict=True)
    ]


def write_state(flags: Sequence[Register], values: Sequence[float], cells: dict[Cell, int]) -> None:
    """Flags may share a register, so it gets the state that most of them agree with; `online` first."""

    def place(pair: tuple[Register, float]) -> tuple[Span, int]:
        return pair[0].span, pair[0].bit or 0

    for _, group in groupby(sorted(zip(flags, values, strict=True), key=place), key=place):
        wishes = sorted(group, key=lambda pair: pair[0].point.signal.field != "online")
        first = wishes[0][0]
        named = [state for flag, _ in wishes for state in flag.when]
        others = range(2 if first.point.type == "bit" else len(named) + len(first.invalid) + 1)
        state = max(
            (state for state in (*named, *others) if state not in first.invalid),
            key=lambda state: [(state in flag.when) == (value >= 0.5) for flag, value in wishes],
        )
        unsigned = replace(first.point, type=first.point.type.removeprefix("u").replace("int", "uint"))
        replace(first, point=unsigned).write(state, cells)


def lay_out_models(device: Device, cells: dict[Cell, int]) -> Device:
    """Write the chain of the models that it names, and give it with plain addresses."""
    tables = [register.table for register in (*device.reads, *device.writes)]
    tables += [action.span.table for action in device.actions]
    starts: dict[str, int] = {}
    words = list(MARKER)
    for table in dict.fromkeys(tables):
        if (model := model_of(table)) is not None:
            starts[table] = BASES[0] + len(words)
            words += [model, MODEL_LENGTH - HEADER] + [0] * (MODEL_LENGTH - HEADER)
    if not starts:
        return device
    cells.update((("holding", address), word) for address, word in enumerate([*words, END, 0], BASES[0]))

    def moved(register: Register) -> Register:
        if (start := starts.get(register.table)) is None:
            return register
        exponent = None if register.exponent is None else start + register.exponent
        return replace(register, table="holding", address=start + register.address, exponent=exponent)

    actions = (
        replace(each, span=Span("holding", start + each.span.address, each.span.count))
        if (start := starts.get(each.span.table))
        else each
        for each in device.actions
    )
    reads, writes = tuple(map(moved, device.reads)), tuple(map(moved, device.writes))
    return replace(device, reads=reads, writes=writes, actions=tuple(actions))
