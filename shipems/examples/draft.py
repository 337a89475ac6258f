"""A first ship file, drafted from the power in a log. Whatever the log does not say is marked as a guess."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from shipems_protocol.errors import InputError
from shipems_protocol.files.missions.survey import Signal, Survey
from shipems_protocol.names import fold, printable, quote, quote_all
from shipems_protocol.ship.control import Control
from shipems_protocol.ship.ship import MAX_MODES
from shipems_protocol.tables.headers import MW_PER_UNIT, RESERVED, split_unit

GUESS = "# GUESS:"
POWER = re.compile(r"power|pwr|load|demand|effekt|leistung|puissance|potencia|\bk?w\b|\bp\b")
NOT_POWER = re.compile(r"reactive|apparent|factor|percent|pct|%|energy|k?va|kwh|set ?point|limit|rated|avail")
GENERATOR = re.compile(r"\b(gen|genset|generators?|engines?|diesel|alternator|[adms]g|ae|gt)\b")
OTHER_SOURCE = re.compile(r"\b(batt\w*|b?ess|storage|shore|grid|pv|solar|fuel cell)\b")
CONSUMER = re.compile(r"\b(room|fans?|pumps?|heat\w*|cool\w*|vent\w*|light\w*)\b")
TOTAL = re.compile(r"\b(total|sum|tot)\b")
# A meter at rest wanders this far below 0, as a share of its peak.
NOISE = 0.02
STORAGE = """\
# For a battery, take the # off these lines and give its real figures.
# [[storage]]
# id = "battery"
# kind = "battery"
# max_kw = {kw:g}
# capacity_kwh = {kw:g}"""


@dataclass(frozen=True)
class _Power:
    label: str
    column: str
    # Where the log gives none.
    guessed_unit: str
    mean_kw: float
    lowest_kw: float
    peak_kw: float

    @property
    def words(self) -> list[str]:
        return _words(self.column)

    def is_a(self, kind: re.Pattern[str]) -> bool:
        text = " ".join(self.words)
        return bool(kind.search(text)) and not CONSUMER.search(text)


def draft_ship(log: Path, found: Survey) -> str:
    powers = _powers(found.signals)
    left_out = {power.column: why for power in powers if (why := _why_left_out(power, powers))}
    kept = [power for power in powers if power.column not in left_out]
    sets = [power for power in kept if power.is_a(GENERATOR)]
    # Where only the generators are metered, what they gave is the demand.
    loads = [power for power in kept if power not in sets] or sets
    if not loads:
        raise InputError(
            f"{log}: no column or tag holds a load's power; end a header with its unit, such as (kW), "
            "or write the ship file from `shipems init` with no --from"
        )
    ids = _ids([*loads, *sets])
    taken = {power.label for power in powers}
    others = [
        label for label in (*(signal.label for signal in found.signals), *found.others) if label not in taken
    ]
    modes = found.modes if len(found.modes) <= MAX_MODES else []
    tables = [
        f"# Drafted from {printable(log.name)}. Check each line marked GUESS: a log cannot tell it.\n"
        f"format = 1\n{_key('name', printable(log.stem).strip() or 'Ship')}",
        *([f"[control]\n{_key('modes', modes)}"] if modes else []),
        *_generators(sets, ids[len(loads) :], sum(load.peak_kw for load in loads)),
        STORAGE.format(kw=_round_up(sum(load.peak_kw for load in loads) / 4)),
        *(_load(load, name, is_output=load in sets) for load, name in zip(loads, ids, strict=False)),
        "\n".join(f"# Left out {quote(column)}: {why}." for column, why in left_out.items()),
        f"# Not taken for power: {quote_all(others, 40)}." if others else "",
    ]
    return "\n\n".join(filter(None, tables)) + "\n"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|%", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def _powers(signals: list[Signal]) -> list[_Power]:
    """Those with a unit of power, and of the rest those named like power, or all if nothing is."""
    stated = [signal for signal in signals if signal.unit]
    texts = {signal.label: " ".join(_words(signal.label)) for signal in signals if not signal.unit}
    others = {signal.label for signal in stated}
    bare = [
        s for s in signals if not s.unit and s.label not in others and not NOT_POWER.search(texts[s.label])
    ]
    bare = [signal for signal in bare if POWER.search(texts[signal.label])] or ([] if stated else bare)
    largest = max((signal.highest for signal in bare), default=0.0)
    guess = "MW" if largest < 15 else "kW" if largest < 50_000 else "W"
    chosen = [signal for signal in signals if signal.unit or signal in bare]
    names = Counter(fold(split_unit(signal.label)[0]) for signal in signals)
    powers = []
    for signal in chosen:
        name, own_unit = split_unit(signal.label)
        short = (
            own_unit.lower() in MW_PER_UNIT and names[fold(name)] == 1 and fold(name) not in ("", *RESERVED)
        )
        to_kw = 1000 * MW_PER_UNIT[(signal.unit or guess).lower()]
        figures_kw = (to_kw * value for value in (signal.total / signal.count, signal.lowest, signal.highest))
        powers.append(
            _Power(
                signal.label,
                " ".join((name if short else signal.label).split()),
                "" if signal.unit else guess,
                *figures_kw,
            )
        )
    return powers


def _why_left_out(power: _Power, powers: list[_Power]) -> str:
    if power.peak_kw <= 0:
        return "it is never above 0"
    if power.is_a(OTHER_SOURCE):
        return "its name is that of a source, not a load"
    if not power.is_a(TOTAL):
        return ""
    parts = [other for other in powers if not other.is_a(TOTAL) and not other.is_a(OTHER_SOURCE)]
    topic = {word for word in power.words if not TOTAL.fullmatch(word)}
    loads = [part for part in parts if not part.is_a(GENERATOR)]
    for group in (
        [part for part in parts if topic <= set(part.words)],
        loads,
        [p for p in parts if p not in loads],
    ):
        if group and math.isclose(sum(part.mean_kw for part in group), power.mean_kw, rel_tol=0.05):
            return "it is about the sum of others"
    return ""


def _ids(powers: list[_Power]) -> list[str]:
    """The words that tell each from the others."""
    shared = set.intersection(*(set(power.words) for power in powers))
    ids: list[str] = []
    for place, power in enumerate(powers):
        words = [word for word in power.words if not POWER.fullmatch(word)]
        telling = [word for word in words if word not in shared]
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


def _generators(sets: list[_Power], ids: list[str], demand_kw: float) -> Iterator[str]:
    usable = Control().generator_load_limit
    for power, name in zip(sets, ids, strict=True):
        rating = _key("max_kw", _round_up(power.peak_kw / usable))
        yield (
            f"[[generator]]\n{_key('id', name)}  {GUESS} a generator, by the name {quote(power.column)}\n"
            f"{rating}  {GUESS} it gave up to {power.peak_kw:,.6g} kW"
        )
    for number in () if sets else (1, 2):
        yield (
            f"[[generator]]\n{_key('id', f'generator-{number}')}  {GUESS} the log names no generator\n"
            f"{_key('max_kw', _round_up(demand_kw / usable / 2))}  {GUESS} two carry every load at its peak"
        )


def _load(power: _Power, name: str, *, is_output: bool) -> str:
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
