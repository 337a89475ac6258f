"""What `shipems check` says of files that are in order."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from shipems.as_logged import why_not_logged
from shipems.studies.fuel import beside_the_meters
from shipems_protocol.names import printable, quote_all
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import units_of


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def usable_generation_mw(ship: Ship) -> float:
    return ship.control.generator_load_limit * sum(generator.max_mw for generator in ship.generators)


def describe_ship(ship: Ship) -> dict[str, str]:
    control, units = ship.control, units_of(ship)
    power, energy = partial(units.power, spec="g"), partial(units.energy, spec="g")
    rated_mw = sum(generator.max_mw for generator in ship.generators)
    usable_mw = usable_generation_mw(ship)
    usable_mj = sum(unit.capacity_mj * (unit.soc_max - unit.soc_min) for unit in ship.storage)
    storage = (
        f"{len(ship.storage):,}, {power(sum(unit.max_mw for unit in ship.storage))}, "
        f"{energy(sum(unit.capacity_mj for unit in ship.storage))} ({energy(usable_mj)} usable)"
    )
    stepped = sum(load.steps is not None for load in ship.loads)
    vital = sum(bool(load.vital) for load in ship.loads)
    facts = {
        "generators": f"{len(ship.generators):,}, {power(rated_mw)} ({power(usable_mw)} usable)",
        "storage": storage if ship.storage else "none",
        "loads": f"{len(ship.loads):,}, {power(sum(load.rated_mw for load in ship.loads))} rated; "
        f"{stepped:,} stepped, {vital:,} vital",
        "network": f"{count(len(ship.buses), 'bus', 'buses')}, {count(len(ship.lines), 'line')}",
        "modes": ", ".join(control.modes) or "none",
        "control": f"every {control.period_s:g} s, planning {count(control.horizon_steps, 'step')}",
    }
    return facts | _describe_engines(ship)


def _describe_engines(ship: Ship) -> dict[str, str]:
    facts = {}
    if starts_s := [unit.start_s for unit in ship.generators if unit.start_s is not None]:
        least = {mode: ship.control.min_running_in(mode) for mode in ship.modes}
        running = ", ".join(f"{sets} in {mode}" for mode, sets in least.items())
        facts["starts"] = (
            f"{count(len(starts_s), 'set')}, in {_range(starts_s)} s; the fewest running is "
            f"{running if len(set(least.values())) > 1 else least[ship.modes[0]]}"
        )
    if engines := [unit for unit in ship.generators if unit.fuel]:
        best = [min(g_kwh for _, g_kwh in unit.fuel or ()) for unit in engines]
        idle = [round(float(unit.burn_kg_h(np.zeros(1))[0]), 1) for unit in engines]
        facts["fuel"] = (
            f"{count(len(engines), 'curve')}: {_range(best)} g/kWh at best, {_range(idle)} kg/h idling"
        )
    if ship.control.frequency_hz:
        facts["frequency"] = f"{ship.control.frequency_hz:g} Hz"
    for label, names in (
        ("operated", [line.id for line in ship.lines if line.close_s is not None]),
        ("two feeds", [load.id for load in ship.loads if load.alternate_bus is not None]),
        ("shore", [unit.id for unit in ship.generators if not unit.burns_fuel]),
        ("heavy", [load.id for load in ship.loads if load.heavy]),
        ("feeds back", [load.id for load in ship.loads if load.feeds_back]),
    ):
        if names:
            facts[label] = quote_all(names)
    return facts


def _range(values: Sequence[float]) -> str:
    return " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))


def _in_hours(span_s: float) -> str:
    return f" ({span_s / 3600:,.1f} h)" * (span_s >= 7200)


def describe_mission(mission: Mission, ship: Ship) -> dict[str, str]:
    total_mw, units = mission.demand_mw.sum(axis=1), units_of(ship)
    period_s = ship.control.period_s
    steps = mission.steps(period_s)
    held_s = np.diff(np.append(0.0, np.append(mission.time_s[1:], steps * period_s)))
    short_s = held_s[total_mw > usable_generation_mw(ship)].sum()
    return {
        "length": f"{steps * period_s:.10g} s{_in_hours(steps * period_s)}: "
        f"{count(steps, 'step')} from {count(len(total_mw), 'row')}",
        "demand": f"{total_mw.min() * units.per_mw:.4g} to {units.power(total_mw.max())}, "
        f"peak at {mission.time_s[total_mw.argmax()]:.10g} s; "
        f"{units.energy(total_mw @ held_s, ',.1f')} in all",
        "shortage": f"above usable generation for {short_s:g} s"
        if short_s
        else "never above usable generation",
        "modes": ", ".join(dict.fromkeys(mission.modes or ship.modes[:1])) or "none",
    } | ({"logged": _describe_logged(mission, ship)} if any(unit.logged for unit in ship.generators) else {})


def _describe_logged(mission: Mission, ship: Ship) -> str:
    if why := why_not_logged(ship, mission):
        return f"not what the sets did: {why}"
    given_mj = sum(float(mw @ mission.held_s) for mw in mission.logged_mw.values())
    burnt_kg = sum(float(kg_h @ mission.held_s) / 3600 for kg_h in mission.logged_kg_h.values())
    words = f"{count(len(mission.logged_mw), 'set')} gave {units_of(ship).energy(given_mj, ',.1f')}"
    one_fuel = len({unit.fuel_type for unit in ship.generators if unit.id in mission.logged_kg_h}) == 1
    return (
        words + f"; {count(len(mission.logged_kg_h), 'meter')} counted {burnt_kg:,.1f} kg of fuel" * one_fuel
    )


def describe_fuel(summary: dict[str, Any]) -> str:
    """A run's fuel, from its summary."""
    burnt, settled = summary["fuel_by_type_kg"], summary["fuel_by_type_at_equal_soc_kg"]
    fuels = (
        f"{kg:,.1f} kg{f' of {printable(name)}' * (len(burnt) > 1)} ({settled[name]:z,.1f} at equal SoC)"
        for name, kg in burnt.items()
    )
    return (
        f"{', '.join(fuels)}, {summary['co2_kg']:,.1f} kg of CO2 ({summary['co2_at_equal_soc_kg']:z,.1f}), "
        f"{count(summary['starts'], 'start')}, {summary['running_h']:,.2f} running hours"
    )


def describe_accounts(run: Run) -> dict[str, str]:
    summary = run.summary()
    facts = {"Fuel": describe_fuel(summary)} if run.ship.counts_fuel else {}
    if meters := beside_the_meters(run):
        curves_kg, meters_kg = meters
        facts["Fuel meters"] = (
            f"{meters_kg:,.1f} kg, where the curves of those sets give {curves_kg:,.1f} "
            f"({curves_kg / meters_kg - 1:+z.1%})"
        )
    if not all(unit.burns_fuel for unit in run.ship.generators):
        facts["Shore"] = "{shore_kwh:,.1f} kWh ({shore_at_equal_soc_kwh:z,.1f} at equal SoC)".format(
            **summary
        )
    if summary.get("cost") is not None:
        facts["Cost"] = "{cost:,.2f} ({cost_at_equal_soc:z,.2f} at equal SoC)".format(**summary)
    return facts


def describe_events(events: Sequence[Event], most: int = 20) -> list[tuple[str, str]]:
    listed = [
        (
            f"{event.time_s:g} s",
            f"{event.event} {event.target}" + ("" if event.value is None else f" to {event.value:g}"),
        )
        for event in events[:most]
    ]
    return listed + ([("...", f"and {len(events) - most:,} more")] if len(events) > most else [])
