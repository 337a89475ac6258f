"""The report on one or more runs."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from shipems.as_logged import AS_LOGGED
from shipems.report import engines, line_charts, load_charts, obedience, switchboards, tables, time_charts
from shipems.report.document import chart_html, table_html, write_document
from shipems.report.style import GREY, Chart, colour
from shipems.report.thinning import MAX_POINTS
from shipems.studies.fuel import fuel_caveats
from shipems.studies.measures import stretches
from shipems_protocol.errors import InputError
from shipems_protocol.ship.run import Run

MAX_MARKS = 20
OPEN_ROWS = 12
# A longer run is charted in hours.
LONG_S = 7200
HINT = "Drag across a chart to zoom them all, and double-click to go back. Click a legend to hide a line."
MARKED = " Dotted lines mark trips and restores."
THINNED = " The lines of a long run keep only the lowest and highest of each batch of steps."


def write_report(
    runs: Mapping[str, Run], path: Path, force: bool = False, caveats: Sequence[str] = ()
) -> None:
    """Write one page that overlays the runs, each under its label."""
    for label, run in runs.items():
        if not run.steps:
            raise InputError(f"{label}: the run has no steps, so there is nothing to report")
    ships = dict.fromkeys(run.ship.name for run in runs.values())
    write_document(", ".join(ships), _parts(runs, caveats), path, force)


def _parts(runs: Mapping[str, Run], caveats: Sequence[str]) -> Iterator[str]:
    yield from (f'<p class="outage">{escape(line)}</p>' for line in tables.outage_lines(runs))
    yield from (f'<p class="mission">{escape(line)}</p>' for line in tables.mission_lines(runs))
    yield from (f'<p class="caveat">{escape(caveat)}</p>' for caveat in (*caveats, *fuel_caveats(runs)))
    yield table_html(tables.figure_table(runs), "figures")
    yield from _listing("Generators", engines.engine_table(runs))
    yield from _listing("Told against delivered", obedience.obedience_table(runs))
    yield from _listing("Trips and islands", tables.island_table(runs))
    yield from _listing("Switching", switchboards.switching_table(runs))
    yield from _listing("Alarms", tables.alarm_table(runs))
    marks = _breaker_marks(runs)
    thinned = any(run.steps > MAX_POINTS for run in runs.values())
    yield f'<p class="hint">{HINT}{MARKED if marks else ""}{THINNED if thinned else ""}</p>'
    if len(runs) > 1:
        yield f'<p class="runs">{"".join(map(_run_switch, range(len(runs)), runs))}</p>'
    start_s = min(float(run.time_s[0]) for run in runs.values())
    end_s = max(float(run.time_s[-1]) + run.ship.control.period_s for run in runs.values())
    for chart in _charts(runs):
        if chart.over_time:
            chart.figure.update_xaxes(range=[start_s, end_s], exponentformat="none")
            chart.figure.layout.shapes += marks
            if end_s - start_s > LONG_S:
                _count_hours(chart.figure)
        yield chart_html(chart)
    loads = table_html(tables.load_table(runs), "loads")
    yield f"<details><summary>Operability of every load</summary>{loads}</details>"


def _count_hours(figure: Any) -> None:
    for trace in figure.data:
        trace.x = np.asarray(trace.x) / 3600
        trace.hovertemplate = trace.hovertemplate and trace.hovertemplate.replace("%{x:.1f} s", "%{x:.2f} h")
    for shape in figure.layout.shapes:
        if shape.xref != "paper":
            shape.x0, shape.x1 = shape.x0 / 3600, shape.x1 / 3600
    figure.update_xaxes(range=[at_s / 3600 for at_s in figure.layout.xaxis.range], title_text="time (h)")


def _listing(title: str, rows: tables.Rows) -> Iterator[str]:
    """Folded if it is long, so that the charts stay in sight."""
    if rows:
        state = " open" if len(rows) <= OPEN_ROWS else ""
        summary = f"<summary>{title} <small>{len(rows) - 1}</small></summary>"
        yield f"<details{state}>{summary}{table_html(rows, 'words')}</details>"


def _run_switch(index: int, label: str) -> str:
    style = f"accent-color:{colour(index)}"
    box = f'<input type="checkbox" checked autocomplete="off" value="{index}" style="{style}">'
    return f"<label>{box} {escape(label)}</label>"


def _breaker_marks(runs: Mapping[str, Run]) -> tuple[dict[str, object], ...]:
    """A dotted line at each trip and restore, unless there are so many that they would hide the chart."""
    times_s = {
        float(run.time_s[stretch.rows.start]) for run in runs.values() for stretch in stretches(run)[1:]
    }
    mark = {
        "type": "line",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": GREY, "width": 1, "dash": "dot"},
    }
    return tuple(mark | {"x0": at_s, "x1": at_s} for at_s in sorted(times_s) if len(times_s) <= MAX_MARKS)


def _charts(runs: Mapping[str, Run]) -> Iterator[Chart]:
    yield from time_charts.demand_charts(runs)
    yield from time_charts.frequency_charts(runs)
    yield from time_charts.source_charts(runs)
    yield from engines.engine_charts(runs)
    yield from obedience.obedience_charts(runs)
    yield from switchboards.apparent_power_charts(runs)
    yield from line_charts.loading_charts(runs)
    yield from time_charts.island_charts(runs)
    yield from load_charts.shed_timelines(runs)
    yield load_charts.operability_chart(runs)
    if any(run.notes.get("policy") != AS_LOGGED for run in runs.values()):
        yield time_charts.timing_chart(runs)
