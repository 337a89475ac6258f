"""What happened on the switchboards: ties, second feeds, relays, and the generators' apparent power."""

from collections.abc import Iterator, Mapping

import numpy as np

from shipems.report.style import Chart, add_level
from shipems.report.time_charts import Lines, draw
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.messages import is_number
from shipems_protocol.ship.run import Run

MAX_ROWS = 200
RELAYS = {"line_trips": ("line", "overload"), "reverse_power_trips": ("generator", "reverse power")}

# When, to which device, and what.
Happening = tuple[float, str, str]


def switching_table(runs: Mapping[str, Run]) -> list[list[str]]:
    rows = []
    for label, run in runs.items():
        found = sorted((*_relays(run), *_ties(run), *_feeds(run)), key=lambda each: each[0])
        rows += [[label, f"{time_s:,.1f} s", name, what] for time_s, name, what in found[:MAX_ROWS]]
        if len(found) > MAX_ROWS:
            rows.append([label, "later", "", f"{len(found) - MAX_ROWS:,} more"])
    return [["Run", "At", "Device", "What happened"], *rows] if rows else []


def _changes(run: Run, name: str, flags: Flags, usual: bool, words: tuple[str, str]) -> Iterator[Happening]:
    """`words` are for a flag that falls, and one that rises."""
    for step in np.flatnonzero(flags != np.append(usual, flags[:-1])):
        yield float(run.time_s[step]), name, words[int(flags[step])]


def _relays(run: Run) -> Iterator[Happening]:
    for key, (device, cause) in RELAYS.items():
        for trip in trips if isinstance(trips := run.notes.get(key), list) else ():
            if isinstance(trip, dict) and is_number(trip.get("time_s")):
                yield trip["time_s"], str(trip.get(device)), f"tripped on {cause}"


def _ties(run: Run) -> Iterator[Happening]:
    if run.told_closed is None or run.line_available is None or run.online is None:
        return
    lines = enumerate(run.ship.lines, len(run.ship.sources))
    for column, (place, line) in enumerate(each for each in lines if each[1].close_s is not None):
        told = run.told_closed[:, column]
        yield from _changes(run, line.id, told, bool(told[0]), ("told to open", "told to close"))
        yield from _changes(run, line.id, run.online[:, place], True, ("open", "closed"))
        yield from _changes(run, line.id, run.line_available[:, column], True, ("not available", "available"))


def _feeds(run: Run) -> Iterator[Happening]:
    if run.alternate is None:
        return
    for column, load in enumerate(load for load in run.ship.loads if load.alternate_bus is not None):
        words = (f"moved back to {load.bus}", f"moved to its second feed, {load.alternate_bus}")
        yield from _changes(run, load.id, run.alternate[:, column], False, words)


def apparent_power_charts(runs: Mapping[str, Run]) -> Iterator[Chart]:
    if any(_mva_loading(run) for run in runs.values()):
        figure = draw(runs, "% of rating", _mva_loading).update_yaxes(rangemode="tozero")
        add_level(figure, 100, "rating")
        yield Chart("Apparent power", figure, "The generator nearest its max_mva.")


def _mva_loading(run: Run) -> Lines:
    rated = {place: unit.max_mva for place, unit in enumerate(run.ship.generators) if unit.max_mva}
    if run.mvar is None or not rated:
        return {}
    mva = np.hypot(run.generator_mw[:, list(rated)], run.mvar[:, list(rated)])
    return {"highest": 100 * (mva / list(rated.values())).max(axis=1)}
