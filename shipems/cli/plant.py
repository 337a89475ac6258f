"""`shipems plant`"""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

import structlog
import typer

from shipems.bridge.coverage import without_setpoints
from shipems.cli import options
from shipems.inputs import load_forecast, load_inputs
from shipems.processes.stopping import stop_requests
from shipems.simulation import told
from shipems.speed import parse_speed
from shipems.studies.outages import describe_blackouts, outage_figures
from shipems_plant_sim.links.driver import Driver
from shipems_plant_sim.links.event_socket import EventSocket
from shipems_plant_sim.links.link import BusLink, Link
from shipems_plant_sim.plant import Plant, make_plant
from shipems_plant_sim.repeat import repeating
from shipems_protocol.bus.controllers import join_controllers
from shipems_protocol.bus.pair import pair_up
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import check_free, write_run
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire.formats import FormatName, Transport

# Nothing runs until it is commanded, so the plant can wait for the first of a pair to start.
FIRST_WAIT_S = 3.0
# The status that counts the last step comes within a tenth of a second.
LAST_STATUS_S = 0.3
SERVING = "Standing in for a simulator"


def plant(
    ship: options.OptionalShipOption = None,
    mission: options.MissionOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    events: options.EventsOption = None,
    speed: Annotated[str, typer.Option(metavar="N|max", help="Times real time; max is lockstep.")] = "1",
    kind: options.PlantOption = "ideal",
    forecast: options.ForecastOption = "mission",
    seed: Annotated[int, typer.Option(min=0, help="For the dynamic plant's meters.")] = 0,
    repeat: Annotated[bool, typer.Option("--repeat", help="Play the mission again until stopped.")] = False,
    out: Annotated[Path | None, typer.Option(help="Folder for the trace and the summary.")] = None,
    force: options.ForceOption = False,
    telemetry: options.TelemetriesOption = None,
    commands: options.CommandersOption = None,
    keys: options.KeysOption = None,
    control: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Take events from the console here (loopback only)."),
    ] = None,
    report_limits: Annotated[
        bool, typer.Option("--report-limits", help="A derated or stuck source says so in its telemetry.")
    ] = False,
    serve: Annotated[
        FormatName | None, typer.Option(help="Talk to a bridge instead of the bus.", rich_help_panel=SERVING)
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="This end's address.", rich_help_panel=SERVING)
    ] = None,
    peer: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The bridge's address.", rich_help_panel=SERVING)
    ] = None,
    transport: Annotated[Transport, typer.Option(help="This end's role.", rich_help_panel=SERVING)] = "udp",
    map_path: Annotated[
        Path | None, typer.Option("--map", help="The bridge's map (TOML).", rich_help_panel=SERVING)
    ] = None,
    skip_bad_rows: options.SkipBadRowsOption = False,
) -> None:
    """Simulate a ship for a controller that runs in another process."""
    pace = parse_speed(speed)
    if serve is None and (listen or peer or map_path or transport != "udp"):
        raise InputError("--listen, --peer, --transport and --map need --serve FORMAT")
    if out is not None:
        if repeat:
            raise InputError("--repeat never ends, so it keeps no trace; leave out --out or --repeat")
        check_free(out, force)
    vessel, demand, happenings = load_inputs(ship, mission, events, start, end, skip_bad_rows=skip_bad_rows)
    expected = told(load_forecast(forecast, vessel, start, end, skip_bad_rows=skip_bad_rows))
    if isinstance(expected, Mission) and serve is not None:
        raise InputError("with --serve no forecast is sent; give that file to `shipems bridge --mission`")
    if isinstance(expected, Mission) and repeat:
        expected = repeating(expected, vessel.control.period_s, lap=demand)
    if serve == "modbus" and map_path:
        happenings = (*_sharing_by_themselves(vessel, map_path), *happenings)
    simulated = make_plant(
        kind,
        vessel,
        repeating(demand, vessel.control.period_s) if repeat else demand,
        happenings,
        forecast=serve is None and expected,
        seed=seed,
        keep_trace=out is not None,
        report_limits=report_limits,
    )
    with stop_requests() as stopped, ExitStack() as stack:
        link = (
            BusLink(join_controllers(pair_up(telemetry, commands, keys), vessel, start_s=FIRST_WAIT_S))
            if serve is None
            else _stand_in(serve, vessel, listen, peer, transport, map_path)
        )
        stack.callback(link.close)
        socket = EventSocket(control, vessel, simulated.faults_in_force) if control else None
        asked = stack.enter_context(closing(socket)).events if socket else tuple
        structlog.get_logger().info("plant started", mission=demand.label)
        Driver(simulated, link, pace, stopped=stopped, events=asked).run()
        _finish(simulated, _notes(simulated, link, serve), demand.label, out, force)


def _sharing_by_themselves(ship: Ship, map_path: Path) -> list[Event]:
    """The bridge says so of each set that the map gives no setpoint, so here it must be true."""
    from shipems_protocol.wire.modbus_map import load_modbus_map

    points = load_modbus_map(ship, map_path)
    free = without_setpoints(points.reads, points.writes)
    return [
        Event(0.0, "isochronous", unit.id) for unit in ship.generators if unit.id in free and unit.burns_fuel
    ]


def _stand_in(
    serve: FormatName,
    ship: Ship,
    listen: str | None,
    peer: str | None,
    transport: Transport,
    map_path: Path | None,
) -> Link:
    from shipems_plant_sim.links.stand_in import open_stand_in

    return open_stand_in(serve, ship, listen=listen or "", peer=peer, transport=transport, map_path=map_path)


def _notes(simulated: Plant, link: Link, serve: FormatName | None) -> dict[str, Any]:
    counts = dict(simulated.orders.counts)
    if isinstance(link, BusLink):
        if link.corrections:
            link.hear_out(LAST_STATUS_S)
        return {"policy": link.policy, "commands": counts} | link.corrections
    # Behind a bridge, the plant sees no policy, forecast or basis.
    answered = counts.pop("optimal") + counts.pop("fallback")
    return {"policy": None, "forecast": None, "via": serve, "commands": {"answered": answered, **counts}}


def _finish(simulated: Plant, notes: dict[str, Any], mission: str, out: Path | None, force: bool) -> None:
    words = [f"{'Ran' if simulated.finished else 'Stopped after'} {simulated.steps_done:,} steps."]
    if counts := ", ".join(f"{count:,} {kind}" for kind, count in notes["commands"].items() if count):
        words.append(f"Commands: {counts}.")
    words.append(f"Mission: {mission}.")
    own = simulated.notes()
    outages = {"Blackouts": describe_blackouts(own["blackouts"], own["dark_s"])}
    # The folder comes first: printing can fail, on a closed pipe or terminal.
    if out is not None and simulated.steps_done:
        run = simulated.run()
        run.notes.update(notes)
        write_run(run, out, force)
        outages = outage_figures(run)
        words.append(f"Operability {run.operability:.2%}. Wrote {out}")
    print(*(f"{label}: {text}." for label, text in outages.items()), *words)
