"""What each column of a log stands for, as far as its name and its figures tell."""

import math
import re
from collections import Counter
from dataclasses import dataclass

from shipems_protocol.files.missions.long_layout import PLACES
from shipems_protocol.files.missions.survey import Signal, Survey
from shipems_protocol.names import fold
from shipems_protocol.ship.flow_units import kg_h_per
from shipems_protocol.tables.headers import MW_PER_UNIT, RESERVED, split_unit

POWER = re.compile(r"power|pwr|load|demand|effekt|leistung|puissance|potencia|\bk?w\b|\bp\b")
NOT_POWER = re.compile(
    r"reactive|apparent|factor|percent|pct|%|energy|k?va|kwh|set ?point|limit|rated|avail|fuel(?! cell| pump)"
)
GENERATOR = re.compile(
    r"\b(gen|genset|generators?|engines?|diesels?|alternator|[adms]g|ae|gt|(g|me)(?= \d))\b"
)
OTHER_SOURCE = re.compile(r"\b(batt\w*|b?ess|storage|shore|grid|pv|solar|wind|wtg|hydro|fuel cell)\b")
CONSUMER = re.compile(r"\b(room|fans?|pumps?|heat\w*|cool\w*|vent\w*|light\w*)\b")
TOTAL = re.compile(r"\b(total|sum|tot)\b")
EXTREMES = frozenset(("min", "max", "minimum", "maximum", "peak", "std", "stdev", "stddev", "sd"))
MEANS = frozenset(("avg", "average", "mean", "median"))
FUEL = re.compile(r"\b(fuel|fo|foc|mgo|mdo|hfo|lng|consum\w*|kraftstoff\w*|drivstoff\w*)\b")
RATE = re.compile(r"flow|rate|consum")
OTHER_FLOW = re.compile(r"water|cool|lub|\bair\b|exhaust|urea|total|specific|level|temp|press")
RETURN = re.compile(r"\b(return|outlet|out)\b")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|%", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


@dataclass(frozen=True)
class Power:
    label: str
    column: str
    # Where the log gives none.
    guessed_unit: str
    mean_kw: float
    lowest_kw: float
    peak_kw: float

    @property
    def words(self) -> list[str]:
        return words_of(self.column)

    def is_a(self, kind: re.Pattern[str]) -> bool:
        text = " ".join(self.words)
        return bool(kind.search(text)) and not CONSUMER.search(text)


@dataclass(frozen=True)
class Flow:
    label: str
    has_unit: bool


@dataclass(frozen=True)
class Roles:
    sets: list[Power]
    loads: list[Power]
    # By a set's column.
    flows: dict[str, Flow]
    # Columns, and why.
    left_out: dict[str, str]
    others: list[str]


def find_roles(found: Survey) -> Roles:
    powers = _powers(found.signals)
    left_out = {power.column: why for power in powers if (why := _why_no_reading(power, powers))}
    readings = [power for power in powers if power.column not in left_out]
    left_out |= {power.column: why for power in readings if (why := _why_counted_twice(power, readings))}
    kept = [power for power in readings if power.column not in left_out]
    sets = [power for power in kept if power.is_a(GENERATOR)]
    flows = _pair(sets, _flows(found))
    taken = {each.label for each in powers} | {each.label for each in flows.values()}
    others = [
        label for label in (*(each.label for each in found.signals), *found.others) if label not in taken
    ]
    return Roles(sets, [power for power in kept if power not in sets], flows, left_out, others)


def _powers(signals: list[Signal]) -> list[Power]:
    """Those with a unit of power, and of the rest those named like power, or all if nothing is."""
    stated = [signal for signal in signals if signal.unit]
    texts = {signal.label: " ".join(words_of(signal.label)) for signal in signals if not signal.unit}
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
            Power(
                signal.label,
                " ".join((name if short else signal.label).split()),
                "" if signal.unit else guess,
                *figures_kw,
            )
        )
    return powers


def _why_no_reading(power: Power, powers: list[Power]) -> str:
    if power.peak_kw <= 0:
        return "it is never above 0"
    if power.is_a(OTHER_SOURCE):
        return "its name is that of a source, not a load"
    words, everyones = set(power.words), [set(each.words) for each in powers]
    fellows = [each for each in everyones if each - EXTREMES - MEANS == words - EXTREMES - MEANS]
    # "Peak" alone may be part of a name, as in a fore peak pump.
    is_extreme = words & EXTREMES and (len(fellows) > 1 or words & {"min", "max"})
    if is_extreme and any(not each & EXTREMES for each in everyones):
        return "it is an extreme or a spread, not a reading"
    if words & MEANS and any(not each & (EXTREMES | MEANS) for each in fellows):
        return "it is the mean of another column"
    return ""


def _why_counted_twice(power: Power, powers: list[Power]) -> str:
    parts, is_set = (
        [other for other in powers if other != power and not other.is_a(TOTAL)],
        power.is_a(GENERATOR),
    )
    topic = {word for word in power.words if not TOTAL.fullmatch(word) and not POWER.fullmatch(word)}
    narrower = [part for part in parts if topic < set(part.words) and part.is_a(GENERATOR) == is_set]
    loads = [part for part in parts if not part.is_a(GENERATOR)]
    sets = [part for part in parts if part not in loads]
    # A total is named so, or lacks the numbers that its parts have.
    groups = [narrower, loads, sets] if power.is_a(TOTAL) else []
    if not _marks(power.column):
        numbered = [
            [part for part in group if _marks(part.column)]
            for group in (narrower * bool(topic), sets * is_set)
        ]
        groups += [group for group in numbered if len(group) > 1]
    for group in groups:
        if group and math.isclose(sum(part.mean_kw for part in group), power.mean_kw, rel_tol=0.05):
            return "it is about the sum of others"
    for other in sets * (is_set and "engine" in power.words):
        alike = _marks(other.column) == _marks(power.column) and "engine" not in other.words
        if alike and 0.85 * power.mean_kw <= other.mean_kw <= 1.02 * power.mean_kw:
            return "it is the engine of a generator that is logged too"
    return ""


def _marks(name: str) -> set[str]:
    """What tells one set from the next: its number, letter or side."""
    short, unit = split_unit(name)
    words = words_of(name if unit.lower() in PLACES or unit.isdigit() else short)
    return {word.lstrip("0") for word in words if word.isdigit() or word in (*PLACES, "a", "b", "c", "d")}


def _flows(found: Survey) -> list[Flow]:
    def text(label: str) -> str:
        return " ".join(words_of(label))

    flows = [Flow(label, True) for label, unit in found.others.items() if kg_h_per(unit)]
    bare = (each.label for each in found.signals if not each.unit)
    flows += [Flow(label, False) for label in bare if FUEL.search(text(label)) and RATE.search(text(label))]
    flows = [
        flow
        for flow in flows
        if (FUEL.search(text(flow.label)) or GENERATOR.search(text(flow.label)))
        and not OTHER_FLOW.search(text(flow.label))
        and not EXTREMES & set(words_of(split_unit(flow.label)[0]))
    ]
    if any(RETURN.search(text(flow.label)) for flow in flows):
        # Most of what is supplied to such an engine comes back.
        return [flow for flow in flows if re.search(r"consum|\bnet\b", text(flow.label))]
    return flows


def _pair(sets: list[Power], flows: list[Flow]) -> dict[str, Flow]:
    """Each set's flow has its marks, and more words in common with it than with any other set."""

    def likeness(power: Power, flow: Flow) -> int:
        marks = _marks(flow.label)
        fits = marks == _marks(power.column) or (len(sets) == 1 and not marks)
        return fits * (1 + len(set(power.words) & set(words_of(flow.label))))

    paired = {}
    for power in sets:
        flow = max(flows, key=lambda flow: likeness(power, flow), default=None)
        rivals = (likeness(other, flow) for other in sets if flow and other != power)
        if flow and likeness(power, flow) > max(rivals, default=0):
            paired[power.column] = flow
    return paired
