"""A first ship file, drafted from the power in a log. Whatever the log does not say is marked as a guess."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import tomli_w

from shipems.examples.curve_fit import Fit, fit_curve, typical
from shipems.examples.roles import POWER, TOTAL, Flow, Power, Roles, find_roles
from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.survey import Survey
from shipems_protocol.names import printable, quote, quote_all
from shipems_protocol.ship.control import Control
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import MAX_MODES

GUESS = "# GUESS:"
# A meter at rest wanders this far below 0, as a share of its peak.
NOISE = 0.02
# Meters that are right differ by up to this share.
METERS_DIFFER = 0.03
FREQUENCY = "# frequency_hz = 60  # on an AC ship, take the # off this line, and off each droop and max_kva"
AC_ENGINE = """\
# droop = 0.04
# max_kva = {kva:.0f}
# ramp_kw_s = {ramp:.3g}  # how fast it should be loaded,
# step_kw = {step:.0f}  # and what it takes at once when it must"""
STORAGE = """\
# For a battery, take the # off these lines and give its real figures.
# [[storage]]
# id = "battery"
# kind = "battery"
# max_kw = {kw:g}
# capacity_kwh = {kw:g}"""
PRICES = """\
# For money, take the # off these lines and give your own prices, in any one currency.
# [prices]
# fuel = 0.75  # a kg
# battery = 600  # a kWh, installed"""


def draft_ship(log: Path, found: Survey, mission: Mission | None = None) -> str:
    """With the `mission` that a first draft has read from the log, the sets' curves are fitted to it."""
    roles = find_roles(found)
    # Where only the generators are metered, what they gave is the demand.
    sets, loads = roles.sets, roles.loads or roles.sets
    if not loads:
        raise InputError(
            f"{log}: no column or tag holds a load's power; end a header with its unit, such as (kW), "
            "or write the ship file from `shipems init` with no --from"
        )
    ids = _ids([*loads, *sets])
    modes = found.modes if len(found.modes) <= MAX_MODES else []
    tables = [
        f"# Drafted from {printable(log.name)}. Check each line marked GUESS: a log cannot tell it.\n"
        f"format = 1\n{_key('name', printable(log.stem).strip() or 'Ship')}",
        "\n".join(["[control]", *([_key("modes", modes)] if modes else []), FREQUENCY]),
        *_generators(roles, ids[len(loads) :], mission),
        STORAGE.format(kw=_round_up(sum(load.peak_kw for load in loads) / 4)),
        *(_load(load, name, is_output=load in sets) for load, name in zip(loads, ids, strict=False)),
        _unmetered(mission, ids) if mission else "",
        PRICES,
        "\n".join(f"# Left out {quote(column)}: {why}." for column, why in roles.left_out.items()),
        f"# Not taken for power: {quote_all(roles.others, 40)}." if roles.others else "",
    ]
    return "\n\n".join(filter(None, tables)) + "\n"


def _ids(powers: list[Power]) -> list[str]:
    """The words that tell each from the others."""
    shared = set.intersection(*(set(power.words) for power in powers))
    ids: list[str] = []
    for place, power in enumerate(powers):
        words = [word for word in power.words if not POWER.fullmatch(word)]
        telling = [word for word in words if word not in shared]
        if not any(map(str.isalpha, telling)):
            # A number needs the word before it.
            telling = [word for word, after in pairwise([*words, ""]) if word in telling or after in telling]
        stem = "_".join(telling if any(map(str.isalpha, telling)) else words)[:60] or "load"
        stem += "_demand" * (power in powers[place + 1 :])
        ids.append(stem if stem not in ids else f"{stem}_{place + 1}")
    return ids


def _round_up(value: float) -> float:
    """To two digits, and at least a watt."""
    step = 10.0 ** (math.floor(math.log10(value := max(value, 1e-3))) - 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.2g}")


def _key(key: str, value: object) -> str:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return tomli_w.dumps({key: whole}).strip()


def _generators(roles: Roles, ids: list[str], mission: Mission | None) -> Iterator[str]:
    usable = Control().generator_load_limit
    for power, name in zip(roles.sets, ids, strict=True):
        max_kw, flow = _round_up(power.peak_kw / usable), roles.flows.get(power.column)
        fit = typical("no flow is logged for it")
        if mission and name in mission.logged_mw and name in mission.logged_kg_h:
            fit = fit_curve(max_kw / 1000, mission.logged_mw[name], mission.logged_kg_h[name], mission.held_s)
        lines = [
            f"[[generator]]\n{_key('id', name)}  {GUESS} a generator, by the name {quote(power.column)}",
            f"{_key('max_kw', max_kw)}  {GUESS} it gave up to {power.peak_kw:,.6g} kW; write its real rating",
        ]
        yield "\n".join([*lines, *_logged(power, flow), *_engine(fit, max_kw)])
    max_kw = _round_up(sum(load.peak_kw for load in roles.loads) / usable / 2)
    for number in () if roles.sets else (1, 2):
        lines = [
            f"[[generator]]\n{_key('id', f'generator-{number}')}  {GUESS} the log names no generator",
            f"{_key('max_kw', max_kw)}  {GUESS} two carry every load at its peak",
        ]
        yield "\n".join([*lines, *_engine(typical("no flow is logged"), max_kw)])


def _logged(power: Power, flow: Flow | None) -> Iterator[str]:
    yield _key("logged", power.column)
    if power.guessed_unit:
        yield f"{_key('logged_unit', power.guessed_unit)}  {GUESS} the log gives none"
    if flow:
        yield _key("logged_fuel", " ".join(flow.label.split()))
    if flow and not flow.has_unit:
        yield f'logged_fuel_unit = "l/h"  {GUESS} the log gives none; if it is kg/h, the curve is 15% too low'


def _engine(fit: Fit, max_kw: float) -> Iterator[str]:
    points = ", ".join(f"[{share}, {g_kwh:g}]" for share, g_kwh in fit.curve)
    yield f"fuel = [{points}]  {GUESS if fit.is_guess else '#'} {fit.basis}"
    if fit.is_measured:
        yield f"{_key('fuel_of_kw', max_kw)}  # what those are shares of, so that max_kw can be corrected"
    yield f"start_s = 30  {GUESS} from the order to a closed breaker; remove it if the set is never stopped"
    yield AC_ENGINE.format(kva=max_kw / 0.8, ramp=max_kw / 20, step=max_kw / 3)


def _unmetered(mission: Mission, ids: list[str]) -> str:
    given_mw = sum(mission.logged_mw.values(), 0 * mission.time_s)
    rest_mw, held_s = given_mw - mission.demand_mw.sum(axis=1), mission.held_s
    if not rest_mw @ held_s > METERS_DIFFER * (given_mw @ held_s) > 0:
        return ""
    share = rest_mw @ held_s / (given_mw @ held_s)
    return (
        f"[[load]]\n{_key('id', 'unmetered' + '_rest' * ('unmetered' in ids))}\n"
        f"unmetered = true  {GUESS} {share:.0%} of what the sets gave went to no load in the log\n"
        f"{_key('rated_kw', _round_up(1000 * float(rest_mw.max())))}  {GUESS} its peak\n"
        f"weight = 1  {GUESS} as important as the others"
    )


def _load(power: Power, name: str, *, is_output: bool) -> str:
    lines = ["[[load]]", _key("id", name), _key("column", power.column)]
    if is_output:
        lines[-1] += f"  {GUESS} no load is logged, so what this set gave stands for its share"
    elif power.is_a(TOTAL):
        lines[-1] += f"  {GUESS} a load of its own; remove it if it adds up others"
    if power.guessed_unit:
        lines.append(f"{_key('unit', power.guessed_unit)}  {GUESS} the log gives none; ratings follow it")
    rating_kw = _round_up(max(power.peak_kw, -power.lowest_kw))
    lines.append(f"{_key('rated_kw', rating_kw)}  {GUESS} it asked for up to {power.peak_kw:,.6g} kW")
    lines.append(f"weight = 1  {GUESS} as important as the others; the lowest weight is shed first")
    if power.lowest_kw < -NOISE * power.peak_kw:
        lines.append(f"feeds_back = true  {GUESS} it went down to {power.lowest_kw:,.6g} kW")
    return "\n".join(lines)
