"""What the maps for simulators and for Modbus have in common."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from shipems_protocol.bus.messages import STORAGE
from shipems_protocol.errors import InputError
from shipems_protocol.files.toml_file import read_toml
from shipems_protocol.names import Names, quote, quote_all, suggest
from shipems_protocol.ship.fields import Table
from shipems_protocol.wire.points import UNITS, Point
from shipems_protocol.wire.signals import Signal

FORMAT = 1


class Entry(Table):
    """A point's name and scaling, as written in a map."""

    point: str | None = None
    unit: str | None = None
    scale: Annotated[float, Field(ge=-1e12, le=1e12, strict=True)] = 1.0
    offset: Annotated[float, Field(ge=-1e15, le=1e15, strict=True)] = 0.0
    sign: Literal[1, -1] = 1


def read_map(path: Path) -> dict[str, Any]:
    """The file's tables, less its version."""
    data = read_toml(path)
    version = data.pop(next((key for key in data if key.lower() == "format"), "format"), None)
    if type(version) is int and FORMAT < version < 1000:
        raise InputError(f"{path}: is in format {version}, and this shipems reads {FORMAT}; upgrade shipems")
    if type(version) is not int or version != FORMAT:
        raise InputError(f"{path}: a map starts with the line `format = {FORMAT}`; --print-points prints one")
    return data


class Catalogue:
    """Turns a map's entries for one direction into points."""

    def __init__(self, signals: Mapping[str, Signal]) -> None:
        self._signals = signals
        self._names = Names(signals)

    def point(
        self, entry: Entry, type_name: str, where: str, *, exponent: bool = False, part: bool = False
    ) -> Point:
        """A `part` of a sum may run one way only."""
        if entry.point is None:
            raise InputError(f'{where}: point is missing; name one, as in point = "time_s"')
        if (name := self._names.find(entry.point)) is None:
            remedy = suggest(entry.point, self._signals)
            raise InputError(f"{where}: this ship has no point {quote(entry.point)} that way; {remedy}")
        signal, where = self._signals[name], f"{where} ({quote(name)})"
        if abs(entry.scale) < 1e-15:
            raise InputError(f"{where}: scale is 0; write what one count is worth, such as 0.1")
        unit = _unit(entry.unit, signal, where)
        point = Point(signal, type_name, unit, entry.sign * entry.scale, entry.sign * entry.offset)
        _check_type(point, where, exponent, part)
        return point


def _unit(unit: str | None, signal: Signal, where: str) -> str:
    units = list(UNITS[signal.kind])
    if unit is None:
        return units[0]
    # Case is kept, since mW is not MW.
    if unit.strip() not in units:
        remedy = f"use one of {quote_all(units)}" if units[0] else "this point has none, so leave it out"
        raise InputError(f"{where}: unit is {quote(unit)}; {remedy}")
    return unit.strip()


def _check_type(point: Point, where: str, exponent: bool, part: bool) -> None:
    signal = point.signal
    if point.type == "bit" and not (signal.switched or signal.kind == "count"):
        raise InputError(f"{where}: one bit can carry only a flag, or a load with steps = 1; use a register")
    if signal.both_ways and not part and point.type.startswith("uint") and point.offset * point.scale >= 0:
        raise InputError(
            f"{where}: this power runs both ways, and {point.type} cannot be negative; "
            f"use {point.type[1:]}, or give an offset"
        )
    whole_only = not point.is_float and not exponent and abs(point.from_wire(1) - point.from_wire(0)) >= 1
    if whole_only and signal.kind == "share" and not signal.switched:
        raise InputError(f'{where}: as {point.type} it could only be 0 or 1; add unit = "%", or a scale')


def check_once(points: Sequence[Point], where: str) -> None:
    for name, count in Counter(point.signal.name for point in points).items():
        if count > 1:
            raise InputError(f"{where}: {quote(name)} is listed {count} times; keep one")


def check_reads(points: Sequence[Point], where: str) -> None:
    """A device is reported whole or not at all, so half of one would be silent for ever."""
    check_once(points, where)
    names = {point.signal.name for point in points}
    devices = {point.signal.device: point.signal.group for point in points if point.signal.device}
    if not devices:
        raise InputError(f"{where}: no point of any device is listed; `--print-points` prints a whole map")
    for device, topic in devices.items():
        for field in ("mw", "soc") if topic == STORAGE else ("mw",):
            if f"{device}.{field}" not in names:
                raise InputError(
                    f"{where}: {quote(f'{device}.{field}')} is missing; add it, or leave the whole device out"
                )
