"""Joins `shipems plant --serve` to `shipems bridge` on this machine, for a rehearsal at any speed."""

import socket
from contextlib import ExitStack
from pathlib import Path

from shipems.bridge.printout import print_modbus_map, print_stream_map
from shipems.processes.loopback import HOST
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.formats import GTNET_MAX_RATE_HZ, GTNET_POINTS
from shipems_protocol.wire.modbus_map import ModbusFile, build_modbus_map, float_device
from shipems_protocol.wire.stream_map import StreamEntry, StreamFile, build_stream_map

# In lockstep every step waits for a poll.
POLL_S = 0.01


def chain_arguments(
    format: str, folder: Path, ship_path: Path, mission_path: Path
) -> tuple[list[str], list[str]]:
    """The extra arguments for the plant and for the bridge. Their map is written into `folder`."""
    ship = load_ship(ship_path)
    map_path = folder / f"{format}-map.toml"
    map_path.write_text(rehearsal_map(format, ship) + "\n", encoding="utf-8")
    plant_at, bridge_at = _free_addresses(socket.SOCK_STREAM if format == "modbus" else socket.SOCK_DGRAM)
    plant = ["--serve", format, "--map", str(map_path), "--listen", plant_at]
    bridge = ["--format", format, "--map", str(map_path), "--peer", plant_at]
    bridge += ["--max-rate-hz", f"{GTNET_MAX_RATE_HZ:g}", "--mission", str(mission_path)]
    if format == "modbus":
        return plant, bridge
    return [*plant, "--peer", bridge_at], [*bridge, "--listen", bridge_at]


def rehearsal_map(format: str, ship: Ship) -> str:
    """The default points, with the mode, the time that setpoints answer, and the rest where they fit."""
    reads = list(signals.readable(ship).values())
    if len(reads) > GTNET_POINTS:
        optional = set(signals.conditions(ship)) - set(signals.default_reads(ship))
        reads = [signal for signal in reads if signal not in optional]
    valid, *setpoints = signals.default_writes(ship)
    drops = list(signals.drops(ship))
    for extras in (
        [signal for signal in drops if signal.field == "on_trip"],
        [signal for signal in signals.limits(ship) if signal not in setpoints],
        [signal for signal in drops if signal.field == "on_open"],
    ):
        setpoints += extras if len(setpoints) + len(extras) + 2 <= GTNET_POINTS else []
    writes = [*setpoints, signals.TIME, valid]
    if format == "modbus":
        modbus_file = ModbusFile(poll_s=POLL_S, device=(float_device(reads, writes),))
        return print_modbus_map(build_modbus_map(ship, modbus_file, "the rehearsal's map"), ship)
    file = StreamFile(
        read=tuple(StreamEntry(point=signal.name) for signal in reads),
        write=tuple(StreamEntry(point=signal.name) for signal in writes),
    )
    return print_stream_map(build_stream_map(format, ship, file, "the rehearsal's map"), ship)


def _free_addresses(kind: socket.SocketKind) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=kind)) for _ in range(2)]
        for each in sockets:
            each.bind((HOST, 0))
        return [f"{HOST}:{each.getsockname()[1]}" for each in sockets]
