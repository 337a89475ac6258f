"""What the demo says when it ends."""

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from shipems.studies.outages import outage_figures
from shipems.terminal.overview import describe_fuel
from shipems_protocol.bus.status import Status
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

OTHER_COMMANDS = {"fallback": "fallback", "held": "late", "lapsed": "missing"}


def summarise_run(run: Run, fallbacks: int) -> RenderableType:
    """`fallbacks` is the controller's own count, for a plant that a bridge keeps from seeing the basis."""
    summary = run.summary()
    step_ms, commands, period_s = summary["step_ms"], summary["commands"], summary["period_s"]
    others = "".join(
        f", {commands[key]:,} {word}" for key, word in OTHER_COMMANDS.items() if commands.get(key)
    )
    units = units_of(run.ship)
    rows = (
        outage_figures(run)
        | _kept(run)
        | {
            "Mission": "built-in (invented demand)",
            "Operability": f"{summary['operability']:.2%}",
            "Shed": f"{units.energy(summary['shed_mj'], ',.0f')}, "
            f"of {units.energy(run.demand_mw.sum() * period_s, ',.0f')} asked for",
            "Imbalance": units.energy(summary["imbalance_mj"], ",.2f"),
            "Time per step": (
                f"{step_ms['p50']:.1f} ms median, {step_ms['p99']:.1f} ms p99, {step_ms['max']:.1f} ms most "
                "(round trip)"
            ),
        }
    )
    if "optimal" in commands:
        rows["Commands"] = f"{commands['optimal']:,} of {run.steps:,} optimal{others}"
    else:
        rows["Commands"] = f"{commands['answered']:,} of {run.steps:,} on time{others}; " + (
            f"{fallbacks:,} fallback" if fallbacks else "all optimal"
        )
    if run.ship.counts_fuel:
        rows["Fuel"] = describe_fuel(summary)
    ending = "Mission complete" if summary["complete"] else "Stopped early"
    return _block(f"{ending}: {run.steps * period_s:g} s in {run.steps:,} steps", rows)


def _kept(run: Run) -> dict[str, str]:
    """While a bus was dark: how the vital loads fared that had a feed from a live one."""
    if run.live is None or run.live.all():
        return {}
    ship, rows = run.ship, np.flatnonzero(~run.live.all(axis=1))
    feeds = np.array([[bus in (load.bus, load.alternate_bus) for load in ship.loads] for bus in ship.buses])
    vital = np.array([[load.is_vital_in(run.modes[row]) for load in ship.loads] for row in rows])
    asked_mw = run.demand_mw[rows] * vital * (run.live[rows] @ feeds)
    if not asked_mw.any():
        return {}
    names = ", ".join(ship.loads[at].id for at in np.flatnonzero(asked_mw.any(axis=0)))
    return {
        "Vital load kept": f"{(asked_mw * run.served[rows]).sum() / asked_mw.sum():.1%} meanwhile, of {names}"
    }


def summarise_live(time_s: float, status: Status, steps: int, fallbacks: int) -> RenderableType:
    """An endless run keeps no trace, so these are the controller's own figures."""
    rows = {
        "Operability": f"{status['operability']:.2%}",
        "Time per step": f"{status['timings']['step_ms']:.1f} ms for the last",
        "Commands": f"{steps - fallbacks:,} of {steps:,} optimal",
    }
    return _block(f"Stopped at {time_s:g} s", rows)


def _block(title: str, rows: dict[str, str]) -> RenderableType:
    lines = (Text.assemble((f"{label:17}", "bold"), value) for label, value in rows.items())
    return Group("", Text(title, "bold"), *lines)
