"""How the load is being met now, in words, for an alert that takes power away."""

from shipems_controller.alerts.findings import MOST_NAMES
from shipems_protocol.bus.status import Status
from shipems_protocol.ship.units import Units

# Storage that gives less than this share of the load is not worth a mention.
NOTABLE = 0.02


def response(status: Status, units: Units) -> str:
    if status["stale"]:
        return "With no telemetry, it is not known how the load is met."
    generators, parts = status["generators"], []
    if starting := [name for name, each in generators.items() if each.get("state") == "starting"]:
        parts.append(f"Starting {_some(starting)}.")
    carrying = [name for name, each in generators.items() if each["online"] and each["setpoint_mw"] > 0]
    least_mw = NOTABLE * sum(load["demand_mw"] for load in status["loads"].values())
    carrying += [name for name, each in status["storage"].items() if each["setpoint_mw"] > least_mw]
    if carrying:
        parts.append(f"The load is on {_some(carrying)}.")
    if shed := sum(load["reason"] not in (None, "order") for load in status["loads"].values()):
        shed_mw = float(f"{status['shed_mw']:.2g}")
        parts.append(f"{units.power(shed_mw)} is shed, from {shed} load{'s' * (shed > 1)}.")
    else:
        parts.append("Nothing is shed.")
    return " ".join(parts)


def _some(names: list[str]) -> str:
    shown = (
        names
        if len(names) <= MOST_NAMES
        else [*names[: MOST_NAMES - 1], f"{len(names) - MOST_NAMES + 1} more"]
    )
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]
