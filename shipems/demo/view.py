"""The demo in a terminal: one screen that redraws, or plain lines anywhere else."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from rich.bar import Bar
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from shipems.terminal.watch import AT_EASE, REASONS
from shipems_protocol.bus.status import SourceStatus, Status, for_people
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import MEGAWATTS, units_of

REDRAW_S = 0.2
LINE_EVERY_PLANT_S = 60.0
LINE_EVERY_WALL_S = 10.0
HISTORY_S = 600.0
CHART_WIDTH = 40
SHED_ROWS = 3
LEVELS = " ▁▂▃▄▅▆▇█"


@contextmanager
def open_view(terminal: Console, ship: Ship, length_s: float | None) -> Iterator["View"]:
    if not terminal.is_terminal or terminal.is_dumb_terminal or terminal.options.ascii_only:
        yield View(terminal, None, ship, length_s)
        return
    with Live(Text("Starting the plant..."), console=terminal, auto_refresh=False) as live:
        view = View(terminal, live, ship, length_s)
        yield view
        view.finish()


class View:
    """Shows each status of the controller. `length_s` is None for a run that has no end."""

    def __init__(self, terminal: Console, live: Live | None, ship: Ship, length_s: float | None) -> None:
        self._terminal, self._live, self._ship, self._length_s = terminal, live, ship, length_s
        self.latest: tuple[float, Status] | None = None
        # The controller's counts of steps and fallbacks from when it was waiting for the plant.
        self._idle_counts: tuple[int, int] | None = None
        self.decisions = self.fallbacks = 0
        # For each column of the chart: its number, and the most demand and shed power seen in it.
        self._history: deque[tuple[int, float, float]] = deque(maxlen=CHART_WIDTH)
        self._shown_wall_s = 0.0
        self._shown_plant_s = 0.0

    def show(self, time_s: float, status: Status) -> None:
        counts = (status["counters"]["steps"], status["counters"]["fallbacks"])
        if all(load["age_s"] is None for load in status["loads"].values()):
            return
        # The controller goes on commanding while the plant writes its run.
        last_step = self._length_s and time_s >= self._length_s - self._ship.control.period_s
        if last_step and any(alarm["code"] == "stale" for alarm in status["alarms"]):
            return
        self._idle_counts = self._idle_counts or (counts[0] - 1, counts[1] - (status["basis"] == "fallback"))
        self.decisions, self.fallbacks = (
            now - idle for now, idle in zip(counts, self._idle_counts, strict=True)
        )
        self.latest = (time_s, status)
        self._remember(time_s, _demand_mw(status), status["shed_mw"])
        waited_s = time.monotonic() - self._shown_wall_s
        if self._live is not None and waited_s >= REDRAW_S:
            self._live.update(self._screen(time_s, status), refresh=True)
        elif self._live is None and (
            waited_s >= LINE_EVERY_WALL_S or time_s >= self._shown_plant_s + LINE_EVERY_PLANT_S
        ):
            self._terminal.print(self._line(time_s, status), soft_wrap=True)
        else:
            return
        self._shown_wall_s, self._shown_plant_s = time.monotonic(), time_s

    def finish(self) -> None:
        """Leave only the chart, which is still true once the run is over."""
        if self._live is not None:
            self._live.update(self._chart() if self._history else Text(), refresh=True)

    def _remember(self, time_s: float, demand_mw: float, shed_mw: float) -> None:
        column = int(time_s / (self._length_s or HISTORY_S) * CHART_WIDTH)
        while self._history and self._history[-1][0] < column - 1:
            self._history.append((self._history[-1][0] + 1, demand_mw, shed_mw))
        if self._history and self._history[-1][0] == column:
            _, most_demand_mw, most_shed_mw = self._history.pop()
            demand_mw, shed_mw = max(demand_mw, most_demand_mw), max(shed_mw, most_shed_mw)
        self._history.append((column, demand_mw, shed_mw))

    def _clock(self, time_s: float) -> str:
        return f"{time_s:.0f} s" if self._length_s is None else f"{time_s:3.0f} of {self._length_s:.0f} s"

    def _shown(self, mw: float, width: int = 1) -> str:
        units = units_of(self._ship)
        return units.power(mw, f"z{width}.{int(units is MEGAWATTS)}f")

    def _line(self, time_s: float, status: Status) -> str:
        return (
            f"{self._clock(time_s)}  demand {self._shown(_demand_mw(status), 4)}  "
            f"shed {self._shown(status['shed_mw'], 4)}  "
            f"step {status['timings']['step_ms']:.1f} ms  {status['basis']}"
            + "".join(f"  {words}" for words in _switchboards(status))
        )

    def _screen(self, time_s: float, status: Status) -> RenderableType:
        table = _grid()
        progress = ProgressBar(self._length_s, time_s, complete_style="cyan") if self._length_s else ""
        table.add_row("Mission", progress, f"{self._clock(time_s)}, {status['mode']}")
        for generator in self._ship.generators:
            state = status["generators"][generator.id]
            rating = generator.max_mw * units_of(self._ship).per_mw
            bar = Bar(generator.max_mw, 0, state["mw"], color="blue")
            table.add_row(
                Text(generator.id), bar, _power(state, f"{self._shown(state['mw'], 5)} of {rating:g}")
            )
        for unit in self._ship.storage:
            store = status["storage"][unit.id]
            bar = Bar(1, 0, store["soc"], color="green")
            table.add_row(
                Text(unit.id), bar, _power(store, f"{self._shown(store['mw'], 5)} at {store['soc']:.0%} SoC")
            )
        if words := _switchboards(status):
            table.add_row("Boards", Text(", ".join(words)))
        basis = status["basis"] + (f" ({status['cause']})" if status["cause"] else "")
        figures = Text.assemble(
            f"Operability {status['operability']:.2%}   Step {status['timings']['step_ms']:4.1f} ms   ",
            (basis, "yellow" if status["cause"] else ""),
            no_wrap=True,
            overflow="ellipsis",
        )
        return Group("", table, self._chart(status), "", figures, *_troubles(status))

    def _chart(self, status: Status | None = None) -> RenderableType:
        _, demand_mw, shed_mw = zip(*self._history, strict=True)
        table = _grid()
        for label, series_mw, style, now_mw in (
            ("Demand", demand_mw, "cyan", status and _demand_mw(status)),
            ("Shed", shed_mw, "yellow", status and status["shed_mw"]),
        ):
            top_mw = max(*series_mw, 1 / units_of(self._ship).per_mw)
            marks = "".join(LEVELS[round(max(mw, 0) / top_mw * (len(LEVELS) - 1))] for mw in series_mw)
            now = "" if now_mw is None else f"{self._shown(now_mw, 5)}, "
            table.add_row(label, Text(marks, style), f"{now}peak {self._shown(max(series_mw))}")
        return Group("", table)


def _grid() -> Table:
    table = Table.grid(padding=(0, 1))
    for width in (10, CHART_WIDTH, 26):
        table.add_column(width=width, no_wrap=True, overflow="crop")
    return table


def _demand_mw(status: Status) -> float:
    return sum(load["demand_mw"] for load in status["loads"].values())


def _switchboards(status: Status) -> list[str]:
    """Nothing on a ship with no operated line."""
    ties = [f"{name} {line['state']}" for name, line in status["lines"].items() if "state" in line]
    dark = [f"{bus} dark" for island in status["islands"] if island["dark"] for bus in island["buses"]]
    return ties and ties + dark


def _power(source: SourceStatus, text: str) -> Text:
    if source["online"]:
        return Text(text)
    state = str(source.get("state", "tripped"))
    return Text(f" {state}", "dim") if state in AT_EASE else Text(f" {state.upper()}", "bold red")


def _troubles(status: Status) -> list[Text]:
    """Always as many lines, so that the screen does not jump."""
    by_reason: dict[str, list[str]] = {}
    for name, load in status["loads"].items():
        if load["reason"]:
            by_reason.setdefault(load["reason"], []).append(name)
    lines = [(f"Alarm: {for_people(alarm)}", "red") for alarm in status["alarms"]]
    lines += [
        (f"{len(names)} shed, {REASONS.get(reason, reason)}: {', '.join(names)}", "yellow")
        for reason, names in by_reason.items()
    ] or [("Every load is served.", "")]
    lines += [("", "")] * SHED_ROWS
    return [Text(words, style, no_wrap=True, overflow="ellipsis") for words, style in lines[:SHED_ROWS]]
