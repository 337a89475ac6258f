"""A chart with a coloured strip along time for each of many devices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shipems.report.style import TIME_TITLE, Chart, new_figure, shortened
from shipems.report.thinning import thin_grid
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.run import Run

MAX_ROWS = 30
ROW_PIXELS = 14


def strip_figure(
    run: Run, names: Sequence[str], percent: Floats, unit: str, colours: Sequence[tuple[float, str]]
) -> Any:
    """`percent` has a column for each name, and NaN for a blank. `colours` rise from 0%."""
    edges_s, grid = thin_grid(run.time_s, percent, run.ship.control.period_s)
    figure = new_figure(TIME_TITLE, "", height=max(150, 62 + ROW_PIXELS * len(names)))
    top = colours[-1][0]
    figure.add_heatmap(
        x=edges_s,
        z=grid.T.clip(0, 1e6).astype(np.float32),
        zmin=0,
        zmax=top,
        ygap=1,
        colorscale=[(level / top, shade) for level, shade in colours],
        colorbar={"title": {"text": unit, "side": "right"}, "thickness": 12, "x": 1.01, "outlinewidth": 0},
        hovertemplate=f"%{{x:.1f}} s, %{{y}}: %{{z}}{unit}<extra></extra>",
        hoverongaps=False,
    )
    ticks = {"tickvals": list(range(len(names))), "ticktext": [shortened(name) for name in names]}
    figure.update_yaxes(**ticks, tickfont_size=11, showgrid=False, zeroline=False)
    return figure.update_xaxes(showgrid=False).update_layout(showlegend=False)


def chart_of_run(runs: Mapping[str, Run], label: str, title: str, figure: Any, note: str) -> Chart:
    """Strips cannot be overlaid, so each run has a chart of its own."""
    return Chart(title if len(runs) == 1 else f"{title}: {label}", figure, note, run=list(runs).index(label))
