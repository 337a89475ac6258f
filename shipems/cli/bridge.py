"""`shipems bridge`"""

import os
import socket
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import structlog
import typer

from shipems.bridge.coverage import gaps, without_setpoints
from shipems.bridge.far_side import Equipment
from shipems.bridge.printout import print_modbus_map, print_stream_map
from shipems.bridge.probe import probe as probe_stream
from shipems.bridge.relay import Relay
from shipems.bridge.simulator import Simulator
from shipems.cli import options
from shipems.inputs import given_mission
from shipems.processes.stopping import stop_requests
from shipems_controller.service.notify import Notifier
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.pair import pair_up
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.names import quote_all
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import Units, units_of
from shipems_protocol.wire.formats import FORMATS, GTNET_MAX_RATE_HZ, FormatName, Transport
from shipems_protocol.wire.modbus_map import ModbusMap, load_modbus_map
from shipems_protocol.wire.sockets import open_channels
from shipems_protocol.wire.stream_map import StreamMap, load_stream_map

log = structlog.get_logger()

MODBUS_RATE_HZ = 20.0
# The ship is already running, so the second of a pair does not wait long for the first.
FIRST_WAIT_S = 1.0
MOST_HOLD_S = 3600.0


@dataclass(frozen=True)
class _FarSide:
    transport: str
    listen: str | None
    peer: str | None


def bridge(
    ship: options.ShipOption,
    format_name: Annotated[FormatName, typer.Option("--format", help="What the other side speaks.")],
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="This end: where the simulator sends to.")
    ] = None,
    peer: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The simulator; no other host is heard.")
    ] = None,
    transport: Annotated[Transport, typer.Option(help="This end's role. Modbus ignores it.")] = "udp",
    map_path: Annotated[
        Path | None, typer.Option("--map", help="Points (TOML). Without it, the default points.")
    ] = None,
    mission: Annotated[Path | None, typer.Option(help="Planned demand, to publish as a forecast.")] = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    max_rate_hz: Annotated[
        float | None,
        typer.Option(help="Most frames sent a second.", show_default="gtnet 100, modbus 20, others 1000"),
    ] = None,
    print_points: Annotated[
        bool, typer.Option("--print-points", help="Print the point lists and a map, and exit.")
    ] = False,
    probe: Annotated[
        bool, typer.Option("--probe", help="Show how arriving frames read, and exit. Sends nothing.")
    ] = False,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Pass readings on, and write nothing, whatever the map says.")
    ] = False,
    test_point: Annotated[
        str | None,
        typer.Option(
            metavar="OUTPUT", help="Try one Modbus output, after asking: pack.mw=20kW, or dg2.start."
        ),
    ] = None,
    hold: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="How long --test-point lasts.", show_default="10; 120 for an action"
        ),
    ] = None,
    telemetry: options.TelemetriesOption = None,
    commands: options.CommandersOption = None,
    keys: options.KeysOption = None,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Connect a real-time simulator or Modbus equipment to the controller."""
    vessel, modbus = load_ship(ship), format_name == "modbus"
    points = load_modbus_map(vessel, map_path) if modbus else load_stream_map(format_name, vessel, map_path)
    far_side = _FarSide(transport, listen, peer)
    if print_points:
        print(
            print_modbus_map(points, vessel)
            if isinstance(points, ModbusMap)
            else print_stream_map(points, vessel)
        )
        return
    if test_point is None and hold is not None:
        raise InputError("--hold is how long --test-point lasts; give both")
    if test_point is not None and (read_only or probe):
        raise InputError("--test-point writes, and --read-only and --probe never do; give only one")
    if modbus and map_path is None and not (probe or read_only):
        raise InputError(
            "modbus writes to equipment, so it needs --map; --print-points prints one to start from"
        )
    if test_point is not None:
        _try_output(vessel, points, peer, test_point, hold)
        return
    rate_hz = _rate_hz(format_name, max_rate_hz)
    ends = pair_up(telemetry, commands, keys)
    planned = given_mission(mission, vessel, start, end, skip_bad_rows=skip_bad_rows)
    if planned:
        log.info("the forecast is a planned mission", mission=planned.label)
    for warning in planned.warnings if planned else ():
        log.warning(warning)
    with stop_requests() as stopping, ExitStack() as stack:
        if probe:
            for line in _probe(points, far_side, stopping, stack, units_of(vessel)):
                print(line)
            return
        bus = stack.enter_context(closing(join_controllers(ends, vessel, start_s=FIRST_WAIT_S)))
        implied = _announce(points, vessel, read_only)
        if read_only and isinstance(points, ModbusMap):
            points = points.read_only()
        equipment = stack.enter_context(closing(_open(points, far_side, vessel, rate_hz)))
        writes = 0 if read_only else len(equipment.writes)
        log.info("bridge started", format=format_name, reads=len(equipment.reads), writes=writes)
        # A new name for each run, or the controller would take its first messages for duplicates.
        name = f"bridge {socket.gethostname()} {os.getpid()}"
        relay = Relay(
            vessel, equipment, bus, name, planned, modbus=modbus, read_only=read_only, implied=implied
        )
        notifier = Notifier()
        notifier.ready()
        # Closing may take longer than the watchdog allows a turn.
        stack.callback(notifier.stopping)
        relay.run(stopping, notifier.ping)


def _try_output(
    ship: Ship, points: StreamMap | ModbusMap, peer: str | None, text: str, hold_s: float | None
) -> None:
    from shipems.bridge.modbus_trial import Trial

    if not isinstance(points, ModbusMap):
        raise InputError("--test-point is for Modbus: a simulator's packet carries every output at once")
    if hold_s is not None and not 0 < hold_s <= MOST_HOLD_S:
        raise InputError(f"--hold is {hold_s:g}; give more than 0 s, and at most {MOST_HOLD_S:g}")
    trial = Trial(ship, points, peer, text)
    print("\n".join(trial.describe()))
    if not typer.confirm("Go ahead?"):
        print("Nothing was written.")
        raise typer.Exit(1)
    with stop_requests() as stopping, closing(trial.run(hold_s, stopping)) as lines:
        for line in lines:
            print(line, flush=True)


def _rate_hz(format_name: str, asked_hz: float | None) -> float:
    if asked_hz is None:
        return MODBUS_RATE_HZ if format_name == "modbus" else FORMATS[format_name].rate_hz
    if not 0.1 <= asked_hz <= GTNET_MAX_RATE_HZ:
        raise InputError(f"--max-rate-hz is {asked_hz:g}; give from 0.1 to {GTNET_MAX_RATE_HZ:g}")
    return asked_hz


def _open(points: StreamMap | ModbusMap, far_side: _FarSide, ship: Ship, rate_hz: float) -> Equipment:
    if isinstance(points, ModbusMap):
        from shipems.bridge.modbus import ModbusEquipment

        return ModbusEquipment(points, far_side.peer, ship.control.period_s, rate_hz)
    return Simulator(
        points, open_channels(far_side.transport, far_side.listen, far_side.peer, points.channels), rate_hz
    )


def _probe(
    points: StreamMap | ModbusMap,
    far_side: _FarSide,
    stopping: Callable[[], bool],
    stack: ExitStack,
    units: Units,
) -> Iterable[str]:
    if isinstance(points, ModbusMap):
        from shipems.bridge.modbus_probe import probe_modbus

        return probe_modbus(points, far_side.peer, units)
    channels = open_channels(far_side.transport, far_side.listen, far_side.peer, points.channels)
    for channel in channels:
        stack.callback(channel.close)
    log.info("waiting for frames; Ctrl-C stops")
    return probe_stream(points, channels, stopping, units)


def _announce(points: StreamMap | ModbusMap, ship: Ship, read_only: bool) -> dict[str, str]:
    """Log what the map leaves out, and give the flags that follow from that."""
    if read_only:
        log.info("read-only: nothing will be written")
    if isinstance(points, ModbusMap):
        reads, writes = points.reads, points.writes
    else:
        reads, writes = (
            tuple(each for block in way for each in block.points) for way in (points.reads, points.writes)
        )
    for gap, devices in gaps(ship, reads, writes):
        log.warning(gap, devices=devices)
    implied = without_setpoints(reads, writes) if isinstance(points, ModbusMap) else {}
    if implied:
        log.info("these have no setpoint, and so follow their own control", devices=quote_all(list(implied)))
    return implied
