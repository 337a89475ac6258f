"""The contingency study as lines for a terminal."""

import textwrap
from collections.abc import Generator, Iterator, Sequence

from shipems.studies.contingencies import OperatingPoint, Shedding, operating_points, study_losses
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import Units, units_of

WIDTH = 100
MOST_NAMES = 50


def describe_contingencies(ship: Ship, mission: Mission | None) -> Iterator[str]:
    """Lines come as each loss is solved, since a large ship takes a while."""
    later = "storage empty" if ship.storage else "after ramping"
    yield "Contingencies"
    yield f"  at once: the first step, within ramps{', with storage half full' if ship.storage else ''}"
    yield f"  {later}: the steady state on generators alone"
    if any(unit.start_s is not None for unit in ship.generators):
        yield "  every set is taken to be running before the loss"
    verdicts = []
    for point in operating_points(ship, mission):
        verdicts.append((yield from _describe_point(ship, point, later)))
    yield "\n" + "\n".join(_wrap("", verdict) for verdict in verdicts)


def _describe_point(ship: Ship, point: OperatingPoint, later: str) -> Generator[str, None, str]:
    """Returns the verdict, which is kept for the end."""
    units = units_of(ship)
    when = "rated demand" if point.time_s is None else f"the peak, at {point.time_s:g} s"
    mode = f"Mode {point.mode}: " if point.mode else ""
    yield f"\n{mode}{units.power(point.demand_mw.sum())}, which is {when}"
    risky = []
    for case in study_losses(ship, point):
        yield f"\n  loss of {case.kind} {case.device}" if case.device else f"\n  {case.kind}"
        for label, shedding in (("at once", case.at_once), (later, case.storage_empty)):
            for text in _describe(shedding, " more" if case.device else "", units):
                yield _wrap(f"    {label:<15}", text)
                label = ""
        if case.at_once.vital or case.storage_empty.vital:
            risky.append(case.device)
    return mode + _verdict(ship, point.mode, risky)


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


def _verdict(ship: Ship, mode: str, risky: list[str | None]) -> str:
    if not any(load.is_vital_in(mode) for load in ship.loads):
        return "No load is marked vital."
    if None in risky:
        return "Vital loads are shed even on the intact ship."
    if risky:
        return f"Vital loads are shed on the loss of: {_names(list(filter(None, risky)))}"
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
