"""How hard each line works. A big ship shows its busiest lines."""

from collections.abc import Iterator, Mapping

import numpy as np

from shipems.report.strips import MAX_ROWS, chart_of_run, strip_figure
from shipems.report.style import RED, Chart
from shipems.report.time_charts import highest_loading_chart
from shipems.studies.measures import line_loading
from shipems_protocol.ship.run import Run

# A line at its limit is why a load is shed, and one beyond it is a fault, so each has its own colour.
COLOURS = ((0, "#dfe9f2"), (98.5, "#3f83b8"), (98.5, "#e69f00"), (101.5, "#e69f00"), (101.5, RED), (110, RED))


def loading_charts(runs: Mapping[str, Run]) -> Iterator[Chart]:
    wired = {label: run for label, run in runs.items() if run.ship.lines}
    if wired:
        yield highest_loading_chart(runs)
    for label, run in wired.items():
        lines, percent = run.ship.lines, np.round(100 * line_loading(run))
        shown = np.sort(np.argsort(-percent.max(axis=0), kind="stable")[:MAX_ROWS])[::-1]
        if run.online is not None:
            percent[~run.online[:, -len(lines) :]] = np.nan
        names = [lines[place].id for place in shown]
        figure = strip_figure(run, names, percent[:, shown], "% of limit", COLOURS)
        note = "Amber is at its limit, red is beyond it, and blank is open."
        if len(lines) > len(shown):
            note += f" The busiest {len(shown)} of {len(lines)}."
        yield chart_of_run(runs, label, "Each line", figure, note)
