"""What a map leaves out that the controller counts on."""

from collections.abc import Iterator, Sequence

from shipems_protocol.bus.messages import GENERATORS, STORAGE
from shipems_protocol.names import quote_all
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.points import Point


def without_setpoints(reads: Sequence[Point], writes: Sequence[Point]) -> dict[str, str]:
    """For each source that is read and has no setpoint, the flag that says it goes its own way."""
    flags = {GENERATORS: "isochronous", STORAGE: "manual"}
    told = {point.signal.device for point in writes if point.signal.field == "mw"}
    read = {point.signal.name for point in reads}
    sources = (
        point.signal for point in reads if point.signal.group in flags and point.signal.device not in told
    )
    found = {source.device: flags[source.group] for source in sources}
    # A map that writes nothing only watches, or leaves the writing to another bridge.
    return {name: flag for name, flag in found.items() if writes and f"{name}.{flag}" not in read}


def gaps(ship: Ship, reads: Sequence[Point], writes: Sequence[Point]) -> Iterator[tuple[str, str]]:
    """Each warning, with the devices that it is about. None is an error: another bridge may fill the gap."""
    started = [generator.id for generator in ship.generators if generator.start_s is not None]
    operated = [line.id for line in ship.lines if line.close_s is not None]
    moved = [load.id for load in ship.loads if load.alternate_bus]
    needs = {
        "reads": (
            (started, "online", "sets with start_s, so they are taken to be running"),
            (operated, "online", "lines with close_s, so they are taken to be closed"),
            (moved, "alternate", "loads with alternate_bus, so they are taken to be on their own bus"),
        ),
        "writes": (
            (started, "run", "sets with start_s, so they will never start or stop"),
            (operated, "closed", "lines with close_s, so they will never open or close"),
            (moved, "alternate", "loads with alternate_bus, so they will never be moved"),
        ),
    }
    for verb, mapped, expected in (
        ("reads", reads, signals.default_reads(ship)),
        ("writes", writes, signals.default_writes(ship)),
    ):
        covered = {"", *(point.signal.device for point in mapped)}
        if left_out := [signal.device for signal in expected if signal.device not in covered]:
            yield f"the map {verb} nothing for some devices", quote_all(list(dict.fromkeys(left_out)))
        for names, field, outcome in needs[verb]:
            whole = {point.signal.device for point in mapped if point.signal.field == field}
            if lacking := [name for name in names if name in covered and name not in whole]:
                yield f"the map {verb} no `{field}` for some {outcome}", quote_all(lacking)
