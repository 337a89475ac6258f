"""Charts with a place for each load. A big ship shows the loads that lost most."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from shipems.report.strips import MAX_ROWS, chart_of_run, strip_figure
from shipems.report.style import RED, Chart, colour, literal, new_figure, shortened
from shipems.studies.measures import shed_share
from shipems_protocol.ship.run import Run

MAX_COLUMNS = 60
SYMBOLS = ("circle", "diamond-open", "square-open", "x-thin-open", "cross-thin-open")
# Less than this share of a load is a solver's dust.
LEAST_SHED = 1e-6


def load_operability(run: Run) -> dict[str, float]:
    ids = [load.id for load in run.ship.loads]
    return dict(zip(ids, (1.0 - shed_share(run).mean(axis=0)).tolist(), strict=True))


def load_weights(runs: Mapping[str, Run]) -> dict[str, float]:
    """Every load of any run, lightest first, by its mean weight in the first run that has it."""
    weights: dict[str, float] = {}
    for run in runs.values():
        modes, steps = np.unique(run.modes, return_counts=True)
        for load in run.ship.loads:
            mean = np.average([load.weight_in(str(mode)) for mode in modes], weights=steps)
            weights.setdefault(load.id, float(mean))
    return dict(sorted(weights.items(), key=lambda item: item[1]))


def _most_shed(runs: Mapping[str, Run], count: int) -> list[str]:
    """The loads that lost most, lightest first. A vital load that lost anything is never left out."""
    scores: dict[str, float] = {}
    for run in runs.values():
        for load, operability in zip(run.ship.loads, load_operability(run).values(), strict=True):
            vital = operability < 1 - 1e-9 and any(map(load.is_vital_in, run.ship.modes))
            scores[load.id] = min(scores.get(load.id, 1.0), operability - vital)
    chosen = set(sorted(scores, key=scores.__getitem__)[:count])
    return [name for name in load_weights(runs) if name in chosen]


def operability_chart(runs: Mapping[str, Run]) -> Chart:
    ids, total = _most_shed(runs, MAX_COLUMNS), len(load_weights(runs))
    figure = new_figure("", "operability", height=350)
    for index, (label, run) in enumerate(runs.items()):
        operability = load_operability(run)
        figure.add_scatter(
            y=[operability.get(name) for name in ids],
            text=[literal(name) for name in ids],
            name=shortened(label),
            mode="markers",
            meta=index,
            marker={"color": colour(index), "symbol": SYMBOLS[index % len(SYMBOLS)], "size": 8},
            hovertemplate="%{text}: %{y:.4f}",
        )
    # Numbered places, since plotly would read ids such as "12" or "2024-01" as numbers or dates.
    ticks = {"tickvals": list(range(len(ids))), "ticktext": [shortened(name) for name in ids]}
    figure.update_xaxes(**ticks, tickangle=-55, tickfont_size=11, range=[-1, len(ids)])
    figure.update_layout(margin_b=130, hovermode="x")
    note = "Lowest weight on the left."
    if total > len(ids):
        note += f" The {len(ids)} of {total} loads that lost most; the table at the end has them all."
    return Chart("Operability of each load", figure, note, over_time=False)


def shed_timelines(runs: Mapping[str, Run]) -> Iterator[Chart]:
    """One for each run that shed anything, all with the same rows."""
    shed = {label: _shed_loads(run) for label, run in runs.items()}
    ever = set().union(*shed.values())
    ids = [name for name in _most_shed(runs, MAX_ROWS) if name in ever]
    for label, run in runs.items():
        if shed[label]:
            figure = _timeline(run, ids, ever.difference(ids))
            yield chart_of_run(runs, label, "What was shed", figure, "Lowest weight at the bottom.")


def _shed_loads(run: Run) -> set[str]:
    most = shed_share(run).max(axis=0)
    return {load.id for load, share in zip(run.ship.loads, most, strict=True) if share > LEAST_SHED}


def _timeline(run: Run, ids: list[str], others: set[str]) -> Any:
    columns = dict(zip((load.id for load in run.ship.loads), shed_share(run).T, strict=True))
    rows = [columns.get(name, np.zeros(run.steps)) for name in ids]
    names = list(ids)
    if others:
        rest = [place for place, load in enumerate(run.ship.loads) if load.id in others]
        demand_mw = run.demand_mw[:, rest]
        shed_mw = (demand_mw * (1 - run.served[:, rest])).sum(axis=1)
        rows.insert(0, shed_mw / np.maximum(demand_mw.sum(axis=1), 1e-12))
        names.insert(0, f"({len(others)} other loads)")
    # Rounded up, so that the least shed still shows.
    percent = np.ceil(100 * (np.column_stack(rows) - LEAST_SHED).clip(0, 1))
    return strip_figure(run, names, percent, "% shed", ((0, "#f0f2f5"), (0.9, "#fbdcc8"), (100, RED)))
