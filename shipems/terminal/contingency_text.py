"""The contingency study as lines for a terminal."""

import textwrap
from collections.abc import Generator, Iterator, Sequence

from shipems.studies.contingencies import Contingency, Shedding, study_losses
from shipems.studies.operating_points import OperatingPoint, operating_points
from shipems_controller.reporting.worst_loss import outcome_text
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import Units, units_of

WIDTH = 100
MOST_NAMES = 50


def describe_contingencies(
    ship: Ship, mission: Mission | None, events: Sequence[Event] = ()
) -> Iterator[str]:
    """Lines come as each loss is solved, since a large ship takes a while."""
    later = "storage empty" if ship.storage else "after ramping"
    yield "Contingencies"
    yield f"  at once: the first step, within ramps{', with storage half full' if ship.storage else ''}"
    yield f"  {later}: the steady state on generators alone"
    if any(load.vital for load in ship.loads):
        yield "  vital loads: what they would have with all other loads shed, as the controller works it out"
    if events:
        yield "  of the events, trips, derates and failed starts count"
    verdicts = []
    for point in operating_points(ship, mission, events):
        verdicts.append((yield from _describe_point(ship, point, later)))
    yield "\n" + "\n".join(_wrap("", verdict) for verdict in verdicts)


def _describe_point(ship: Ship, point: OperatingPoint, later: str) -> Generator[str, None, str]:
    """Returns the verdict, which is kept for the end."""
    units = units_of(ship)
    when = "rated demand" if point.time_s is None else f"the peak, at {point.time_s:g} s"
    risky: list[str | None] = []
    carried, goes_with_bus, state = [], False, ""
    for case in study_losses(ship, point):
        if case.device is None:
            state = _state(ship, point, case.opened)
            yield "\n" + _wrap("", f"{state}{units.power(point.demand_mw.sum())}, which is {when}")
            yield "\n  before any further loss" if point.out or point.derated else f"\n  {case.kind}"
        else:
            yield f"\n  loss of {case.kind} {case.device}"
        more = " more" if case.device else ""
        for label, texts in (
            ("at once", _describe(case.at_once, more, units)),
            (later, _describe(case.storage_empty, more, units)),
            ("vital loads", _analysis(ship, case, units)),
        ):
            for text in texts:
                yield _wrap(f"    {label:<15}", text)
                label = ""
        goes_with_bus |= bool(case.found.lost)
        name = f"bus {case.device}" if case.kind == "bus" else case.device
        if name and _is_carried(ship, point.mode, case):
            carried.append(name)
        elif case.sheds_vital:
            risky.append(name)
    verdict = state + _verdict(ship, point, risky, goes_with_bus)
    if carried:
        verdict += (
            f"{'.' * (verdict[-1] != '.')} Storage lasts for reserve_s after the loss of: {_names(carried)}"
        )
    return verdict


def _is_carried(ship: Ship, mode: str, case: Contingency) -> bool:
    """Where a bus must be survived, storage that lasts for `reserve_s` stands in for a set."""
    found, control = case.found, ship.control
    lasts = found.endurance_s is not None and found.endurance_s >= control.reserve_s
    return control.survive_in(mode) == "bus" and lasts and not (found.lack_mw or case.at_once.vital)


def _state(ship: Ship, point: OperatingPoint, opened: tuple[str, ...]) -> str:
    """What a verdict is for, ready to stand before it."""
    facts = [f"{name} out" for name in point.out]
    facts += [f"{name} at {left:.0%}" for name, left in point.derated]
    facts += [f"{name} open" for name in opened if name not in point.out]
    if any(unit.start_s is not None for unit in ship.generators):
        facts.append(
            "every other set running"
            if {*point.out} & {unit.id for unit in ship.generators}
            else "every set running"
        )
    parts = [f"Mode {point.mode}"] * bool(point.mode) + [
        f"{'with' if point.mode else 'With'} {', '.join(facts)}"
    ] * bool(facts)
    return f"{', '.join(parts)}: " if parts else ""


def _analysis(ship: Ship, case: Contingency, units: Units) -> Iterator[str]:
    found = case.found
    if found.lack_mw or found.spare_mw or found.endurance_s is not None:
        yield outcome_text(units, found)
    if found.lost:
        yield f"go with the bus: {_names([ship.loads[at].id for at in found.lost])}"


def _describe(shedding: Shedding, more: str, units: Units) -> Iterator[str]:
    if shedding.loads and shedding.extra_mw < 1e-6:
        yield f"sheds these in place of others: {_names(shedding.loads)}"
    elif shedding.loads:
        yield f"sheds {units.power(shedding.extra_mw)}{more}: {_names(shedding.loads)}"
    else:
        yield f"sheds nothing{more}"
    if shedding.vital:
        yield f"VITAL loads short: {_names(shedding.vital)}"
    if shedding.imbalance_mw:
        yield f"leaves {units.power(shedding.imbalance_mw)} unbalanced"


def _verdict(ship: Ship, point: OperatingPoint, risky: list[str | None], goes_with_bus: bool) -> str:
    if not any(load.is_vital_in(point.mode) for load in ship.loads):
        return "No load is marked vital."
    if None in risky:
        faulty = point.out or point.derated
        return f"Vital loads are shed even {'with no further loss' if faulty else 'on the intact ship'}."
    if risky:
        return f"Vital loads are shed on the loss of: {_names(list(filter(None, risky)))}"
    if goes_with_bus:
        return "Vital loads are lost only with their own bus, where they have no second feed."
    return "No single loss sheds a vital load."


def _names(names: Sequence[str]) -> str:
    rest = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + rest


def _wrap(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
