"""Faults in how a ship is put together, which are usually slips of the pen."""

import math
from collections import Counter

from shipems_protocol.names import closest, quote, quote_all
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import units_of

# The fuel oils are within this share of each other in CO2 for each kg, and LNG is not.
SAME_FUEL = 0.95


def find_islands(ship: Ship) -> list[set[str]]:
    """The groups of buses that are joined while every line is in service."""
    island = {bus: {bus} for bus in ship.buses}
    for line in ship.lines:
        smaller, larger = sorted((island[line.from_bus], island[line.to_bus]), key=len)
        if smaller is not larger:
            larger |= smaller
            island.update(dict.fromkeys(smaller, larger))
    return list({id(buses): buses for buses in island.values()}.values())


def unfed_buses(ship: Ship) -> list[str]:
    """A message for each bus that no generator or storage unit can reach."""
    sources = {device.bus for group in (ship.generators, ship.storage) for device in group}
    fed = {bus for buses in find_islands(ship) if buses & sources for bus in buses}
    unfed = [bus for bus in ship.buses if bus not in fed]
    return [
        f"nothing can feed bus {quote(bus)}, named by {quote_all(_users(ship, bus), 3)}; "
        + _remedy(ship, bus, fed)
        for bus in unfed[:10]
    ]


def doubtful_buses(ship: Ship) -> list[str]:
    """A message for each bus that is legal but of no use, or fed only until storage runs out."""
    loaded = {load.bus for load in ship.loads}
    generating = {generator.bus for generator in ship.generators}
    storing = {unit.bus for unit in ship.storage}
    findings: dict[str, str] = {}
    for buses in find_islands(ship):
        if not buses & loaded and buses & (generating | storing):
            findings[min(buses)] = "reaches no load"
        elif generating and buses & storing and not buses & generating:
            findings[min(buses)] = "is fed only by storage, which nothing can charge"
    ends = Counter(bus for line in ship.lines for bus in (line.from_bus, line.to_bus))
    for bus in sorted(ends.keys() - loaded - generating - storing):
        if ends[bus] == 1:
            findings[bus] = "is the end of one line and holds nothing"
    return [
        f"bus {quote(bus)}, named by {quote_all(_users(ship, bus), 3)}, {finding}; "
        + _remedy(ship, bus, set(ship.buses) - findings.keys())
        for bus, finding in list(findings.items())[:10]
    ]


def stranded_loads(ship: Ship) -> list[str]:
    """A message for each island with loads whose step is more than its sources could take up in a period."""
    period_s, messages = ship.control.period_s, []
    for buses in find_islands(ship):
        loads = [load for load in ship.loads if load.bus in buses]
        # Storage can swing from charging, and a continuous load can give way.
        most_mw = (
            sum((unit.ramp_mw_s or math.inf) * period_s for unit in ship.generators if unit.bus in buses)
            + sum(unit.step_mw for unit in ship.generators if unit.bus in buses)
            + sum(unit.max_mw + unit.charge_limit_mw for unit in ship.storage if unit.bus in buses)
            + sum(load.rated_mw for load in loads if not load.steps)
        )
        if names := [load.id for load in loads if load.steps and load.rated_mw / load.steps > most_mw]:
            messages.append(
                f"the sources can take up {units_of(ship).power(most_mw)} in a period, less than one step "
                f"of {quote_all(names, 3)}, so closing it will dip the bus; give more `steps`, "
                "or give each generator the `step_mw` that it accepts"
            )
    return sorted(messages)[:10]


def doubtful_generators(ship: Ship) -> list[str]:
    """A message for each generator whose keys are legal, but unlikely to do what was meant."""
    messages = []
    for unit in ship.generators:
        name, never_started = f"generator {quote(unit.id)}", unit.start_s is None
        unused = [key for key in ("start_kg", "min_run_s") if key in unit.model_fields_set]
        if never_started and unused:
            messages.append(f"{name} has {unused[0]} but no start_s, so it is never started or stopped")
        if unit.burns_fuel and never_started and not unit.initial_online:
            messages.append(f"{name} is not initial_online and has no start_s, so only a restore closes it")
        if unit.burns_fuel and ship.counts_fuel and not unit.fuel:
            messages.append(f"{name} has no fuel curve, so its fuel is not counted; give it one")
    if ship.control.frequency_hz and any(ship.control.min_running_in(mode) == 0 for mode in ship.modes):
        messages += [
            f"storage {quote(unit.id)} has no droop, so it cannot hold the bus when no generator runs; "
            "give it one, or raise min_running"
            for unit in ship.storage[:1]
            if not any(each.droop for each in ship.storage)
        ]
    if not ship.storage and not any(unit.initial_online for unit in ship.generators):
        messages.append("no source is online at the start, so a simulation begins in a blackout")
    return [*mixed_fuels(ship), *messages][:10]


def mixed_fuels(ship: Ship) -> list[str]:
    """Sets that share a `fuel_type`, though their CO2 shows that they burn different things."""
    messages = []
    for name in ship.fuel_types:
        units = [unit for unit in ship.generators if unit.fuel and unit.fuel_type == name]
        low, *_, high = sorted(units * 2, key=lambda unit: unit.co2_kg_per_kg)
        if low.co2_kg_per_kg < SAME_FUEL * high.co2_kg_per_kg:
            messages.append(
                f"the fuel of {quote(low.id)} and {quote(high.id)} is added up as {quote(name)}, though "
                "their co2_kg_per_kg differ; give each its own fuel_type"
            )
    return messages


def _users(ship: Ship, bus: str) -> list[str]:
    groups = (ship.generators, ship.storage, ship.loads)
    devices = [device.id for group in groups for device in group if device.bus == bus]
    return devices + [line.id for line in ship.lines if bus in (line.from_bus, line.to_bus)]


def _remedy(ship: Ship, bus: str, sound: set[str]) -> str:
    groups = (ship.generators, ship.storage, ship.loads)
    if any(
        device.bus == bus and "bus" not in device.model_fields_set for group in groups for device in group
    ):
        return f"a device with no `bus` is on {quote(bus)}, so give it one of {quote_all(sorted(sound))}"
    if likely := closest(bus, sorted(sound)):
        return f"did you mean {quote(likely)}? If not, join it to the rest with a [[line]]"
    return "check its spelling, or join it to the rest with a [[line]]"
