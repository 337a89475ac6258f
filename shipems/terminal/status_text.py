"""The controller's status, for a terminal."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from shipems.studies.corrections import broken_limits
from shipems.terminal.pair_watch import Member
from shipems.terminal.watch import AT_EASE, REASONS
from shipems_protocol.bus.status import Alert, DeviceStatus, LineStatus, SourceStatus, Status, for_people
from shipems_protocol.ship.units import KILOWATTS

MAX_ROWS = 20
STYLES = {"alarm": "bold red", "warning": "bold yellow", "caution": "yellow"}


def describe(time_s: float, status: Status, members: Sequence[Member] = ()) -> RenderableType:
    parts = [
        _controllers(status, members),
        _advice(status),
        _summary(time_s, status),
        _alerts(status),
        _orders(status),
        _plant(status),
        _sets(status),
        _shed(status),
        _upcoming(status),
    ]
    return Group(*(piece for part in parts if part is not None for piece in (part, "")))


def _text(words: str, style: str = "") -> Text:
    """Names come from users' files, so neither markup nor control characters may act."""
    return Text("".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in words), style)


def _table(*headers: str, numbers: tuple[str, ...] = ()) -> Table:
    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(header, justify="right" if header in numbers else "left", overflow="fold")
    return table


def _unit(status: Status) -> str:
    return "kW" if status.get("shown_in") == "kW" else "MW"


def _power(status: Status, mw: float) -> str:
    return f"{mw * KILOWATTS.per_mw:z.1f}" if _unit(status) == "kW" else f"{mw:z.3f}"


def _clock(time_s: float, decimals: int = 0) -> str:
    """A bridge to equipment that has no clock gives Unix time."""
    if 1e9 < time_s < 1e10:
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{time_s:.{decimals}f} s"


def _controllers(status: Status, members: Sequence[Member]) -> RenderableType | None:
    if not members:
        role = status.get("role", "alone")
        return None if role == "alone" else _text(f"This is the {role} controller of a pair.", "bold")
    table = _table("Controller", "Address", "Role", "State")
    for member in members:
        state = _text(member["state"].removeprefix("is "), "" if member["is_well"] else "bold red")
        table.add_row(_text(member["name"] or "-"), _text(member["address"]), member["role"], state)
    return table


def _advice(status: Status) -> RenderableType | None:
    if (advice := status.get("advice")) is None:
        return None
    items = [
        _text(
            f"ADVICE {item['text']} (for {timedelta(seconds=round(item['for_s']))})",
            "bold yellow" if item["urgent"] else "bold",
        )
        for item in advice["items"]
    ]
    watching = "WATCHING ONLY: nothing is commanded. Setpoints and sheds are what it would do."
    return Group(
        _text(watching, "reverse"), *(items or [_text("Advice: nothing to change.")]), _text(advice["total"])
    )


def _summary(time_s: float, status: Status) -> Table:
    timings, counters, endurance_s = status["timings"], status["counters"], status["endurance_s"]
    loads = status["loads"].values()
    demand_mw = sum(load["demand_mw"] for load in loads)
    basis = f"{status['basis']} ({status['policy']})" + (f": {status['cause']}" if status["cause"] else "")
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    table.add_row("Ship", _text(status["ship"] + (f", in mode {status['mode']}" if status["mode"] else "")))
    if change := status.get("mode_change"):
        table.add_row("Mode set", _text(f"at {_clock(change['time_s'])}, by {change['by']}"))
    if status["stale"]:
        table.add_row("Telemetry", _text("STALE: the figures below are not current", "bold white on red"))
    table.add_row("Plant time", _clock(time_s, decimals=1))
    table.add_row("Basis", _text(basis, "yellow" if status["cause"] else ""))
    demand, shed = (f"{_power(status, mw)} {_unit(status)}" for mw in (demand_mw, status["shed_mw"]))
    table.add_row("Demand", f"{demand}, of which {shed} is shed")
    if endurance_s is not None and math.isfinite(endurance_s):
        table.add_row("Storage lasts", f"{endurance_s:.0f} s at the present discharge")
    if worst := status.get("worst_loss"):
        table.add_row("Worst loss", _text(worst["text"], "yellow" if worst["lack_mw"] else ""))
    if keeping := status.get("keeping"):
        table.add_row("Keeping", _text(keeping["text"], "yellow"))
    if forecast := status.get("forecast"):
        table.add_row("Forecast", _text(forecast["text"]))
    table.add_row("Operability", f"{status['operability']:.2%} since the controller started")
    table.add_row("Step", f"{timings['step_ms']:.1f} ms, with a deadline of {timings['deadline_ms']:.0f} ms")
    table.add_row(
        "Counts",
        f"{counters['steps']} steps, {counters['missed_deadlines']} late, {counters['fallbacks']} fallbacks, "
        f"{sum(counters['dropped'].values())} messages dropped",
    )
    if corrections := status.get("corrections"):
        limits = [f"{limit} {words}" for limit, words in broken_limits(corrections).items()]
        table.add_row("Corrected", _text("; ".join([f"{corrections['corrected_steps']:,} steps", *limits])))
    return table


def _alerts(status: Status) -> RenderableType:
    """An earlier release has only alarms, and those of a pair may be seen only from here."""
    alerts = status.get("alerts", [])
    lines = [line for alert in alerts[:MAX_ROWS] for line in _alert(alert)]
    listed = {alert["code"] for alert in alerts if alert["cleared_s"] is None}
    for alarm in status["alarms"]:
        if alarm["code"] not in listed:
            lines.append(_text(f"ALARM {alarm['code']}: {for_people(alarm)}", STYLES["alarm"]))
    return _with_rest(Group(*lines), len(alerts)) if lines else "No alarms."


def _alert(alert: Alert) -> list[RenderableType]:
    cleared_s, notes = alert["cleared_s"], f"at {_clock(alert['raised_s'])}"
    notes += "" if cleared_s is None else f", cleared at {_clock(cleared_s)}"
    notes += "" if alert["acknowledged"] else ", unacknowledged"
    style = STYLES.get(alert["priority"], "") if cleared_s is None else "dim"
    line = _text(f"{alert['priority'].upper()} {alert['code']}: {alert['text']} ({notes})", style)
    if alert["follows"]:
        return [Padding.indent(line, 2)]
    more = Padding.indent(_text(f"{alert['doing']} {alert['advice']}"), 2)
    return [line, more] if cleared_s is None else [line]


def _orders(status: Status) -> RenderableType | None:
    table = _table("Device", "Order", "By", "At", "", numbers=("At",))
    groups = status["generators"], status["storage"], status["lines"], status["loads"]
    for name, device in (each for group in groups for each in group.items()):
        if order := device.get("order"):
            state = "" if device["order_done"] else Text("under way", "yellow")
            table.add_row(
                _text(name), _text(order), _text(device["order_by"]), _clock(device["order_s"]), state
            )
    return table if table.rows else None


def _state(device: LineStatus, state: str = "") -> Text:
    if device.get("order") == "out_of_service" and device["order_done"]:
        return Text("out of service", "dim")
    if device["age_s"] is None:
        return Text("never heard", "magenta")
    if device["silent"]:
        return Text("silent", "magenta")
    if not device["online"]:
        return _text(state, "dim") if state in AT_EASE else _text(state.upper() or "OFFLINE", "bold red")
    return _text(state or "online")


def _limit(status: Status, source: SourceStatus) -> Text:
    notes = ["its meter is at fault"] if source.get("meter_fault") else []
    if (limit := source.get("limit")) == "manual":
        notes.append("takes no orders")
    elif limit and "min_mw" in source and "max_mw" in source:
        notes.append(f"{_power(status, source['min_mw'])} to {_power(status, source['max_mw'])} ({limit})")
    return _text("; ".join(notes), "yellow")


def _measured(device: DeviceStatus, value: str) -> str:
    return "-" if device["age_s"] is None else value


def _plant(status: Status) -> Table:
    numbers = (_unit(status), "Setpoint", "SoC")
    table = _table("Device", "Kind", "State", *numbers, "Limit", numbers=numbers)

    def add(name: str, kind: str, source: SourceStatus, state: str = "", soc: str = "") -> None:
        delivered = _measured(source, _power(status, source.get("delivered_mw", source["mw"])))
        told = _power(status, source["setpoint_mw"])
        table.add_row(_text(name), kind, _state(source, state), delivered, told, soc, _limit(status, source))

    for name, generator in status["generators"].items():
        add(name, "generator", generator, state=generator.get("state", ""))
    for name, unit in status["storage"].items():
        add(name, "storage", unit, soc=_measured(unit, f"{unit['soc']:.0%}"))
    for name, line in status["lines"].items():
        state = _state(line, line.get("state", ""))
        table.add_row(_text(name), "line", state, _measured(line, _power(status, line["mw"])))
    for name, load in [each for each in status["loads"].items() if each[1].get("disobeys")][:MAX_ROWS]:
        told = _power(status, load["demand_mw"] * load["served"])
        table.add_row(_text(name), "load", Text("DISOBEYS", "bold red"), _power(status, load["mw"]), told)
    return table


def _sets(status: Status) -> Table | None:
    table = _table("Set", "Hours", "Why", "Ahead", numbers=("Hours",))
    for name, generator in status["generators"].items():
        if "state" in generator:
            ahead = [
                f"{'start' if switch['run'] else 'stop'} in {switch['in_s']:.0f} s"
                for switch in status.get("starts_ahead", [])
                if switch["generator"] == name
            ]
            hours, why = (
                f"{generator.get('running_h', 0.0):.1f}",
                generator.get("why_now") or generator.get("why", ""),
            )
            if wait_s := generator.get("ready_in_s"):
                ahead.insert(0, f"ready in {wait_s:.0f} s")
            table.add_row(_text(name), hours, _text(why), ", ".join(ahead[:2]))
    return table if table.rows else None


def _shed(status: Status) -> RenderableType:
    shed = [
        (load["demand_mw"] * (1 - load["served"]), name, load["served"], reason)
        for name, load in status["loads"].items()
        if (reason := load["reason"])
    ]
    if not shed:
        return "Nothing is shed."
    numbers = (f"{_unit(status)} shed", "Served")
    table = _table("Shed load", *numbers, "Why", numbers=numbers)
    for shed_mw, name, served, reason in sorted(shed, reverse=True)[:MAX_ROWS]:
        table.add_row(
            _text(name),
            _power(status, shed_mw),
            f"{served:.0%}",
            _text(REASONS.get(reason, reason), "yellow"),
        )
    return _with_rest(table, len(shed))


def _upcoming(status: Status) -> RenderableType | None:
    table = _table("About to be shed", "In", numbers=("In",))
    for name, wait_s in sorted(status["upcoming"].items(), key=lambda entry: entry[1])[:MAX_ROWS]:
        table.add_row(_text(name), f"{wait_s:.0f} s")
    return _with_rest(table, len(status["upcoming"])) if status["upcoming"] else None


def _with_rest(table: RenderableType, count: int) -> RenderableType:
    return table if count <= MAX_ROWS else Group(table, f"and {count - MAX_ROWS} more; --json gives them all")
