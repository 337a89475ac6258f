"""The report on policies compared over many missions."""

import math
from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np

from shipems.report.document import chart_html, table_html, write_document
from shipems.report.style import GREY, Chart, colour, literal, new_figure, shortened
from shipems.studies.missions.scores import Scores
from shipems.studies.missions.standings import INTERVAL, OPERABILITY, Figure, Pair, Standings
from shipems_protocol.errors import InputError

HINT = (
    "Every policy met the same missions, so each difference is taken mission by mission. It is called real "
    f"if its {INTERVAL} leaves out 0. That speaks only for missions like these."
)
WORST_SHOWN = 10


def write_missions_report(scores: Scores, path: Path, force: bool) -> None:
    standings = Standings(scores)
    if not standings.missions:
        raise InputError("no mission was finished by every policy; missions.csv says why")
    write_document(scores.ship, _parts(standings), path, force)


def _parts(standings: Standings) -> Iterator[str]:
    yield f'<p class="mission">Missions: {escape(standings.scores.label)}</p>'
    yield from (f'<p class="caveat">{escape(caveat)}</p>' for caveat in standings.caveats())
    yield table_html(
        [[name.replace("  ", "\u2003"), *cells] for name, *cells in standings.mean_table()], "figures"
    )
    judged = list(standings.judged())
    if judged:
        yield f'<p class="hint">{escape(HINT)}</p>'
    for figure, pairs in judged:
        yield chart_html(_difference_chart(figure, pairs))
        yield table_html(standings.difference_table(figure, pairs))
    for figure in dict.fromkeys([OPERABILITY, *(figure for figure, _ in judged)]):
        yield chart_html(_mission_chart(standings, figure))
    yield f"<h2>The worst missions</h2>{table_html(_worst_table(standings))}"


def _difference_chart(figure: Figure, pairs: list[Pair]) -> Chart:
    chart = new_figure(f"difference in {literal(figure.title)}", "", height=80 + 30 * len(pairs))
    for place, pair in enumerate(pairs):
        interval, ink = pair.difference.interval, colour(0) if pair.difference.is_real else GREY
        bars = {"array": [interval.high - interval.mean], "arrayminus": [interval.mean - interval.low]}
        chart.add_scatter(
            x=[interval.mean],
            y=[place],
            mode="markers",
            marker={"color": ink, "size": 9},
            error_x=bars | {"color": ink, "visible": math.isfinite(interval.low)},
            hoverinfo="x",
        )
    names = [f"{shortened(pair.first)} − {shortened(pair.second)}" for pair in pairs]
    chart.update_yaxes(
        tickvals=list(range(len(pairs))), ticktext=names, range=[len(pairs) - 0.5, -0.5], zeroline=False
    )
    chart.update_xaxes(zeroline=True, zerolinecolor="#1f2933", rangemode="tozero", exponentformat="none")
    chart.update_layout(showlegend=False, margin={"l": 260, "r": 110})
    return Chart(
        f"{figure.name}: the differences", chart, f"Each with its {INTERVAL}. Blue ones are real.", False
    )


def _mission_chart(standings: Standings, figure: Figure) -> Chart:
    values = {policy: standings.values(policy, figure) for policy in standings.policies}
    order = np.argsort(
        np.mean(list(values.values()), axis=0) * (1 if figure.more_is_better else -1), kind="stable"
    )
    chart = new_figure("missions, from the hardest", literal(figure.title), height=300)
    for index, (policy, column) in enumerate(values.items()):
        chart.add_scatter(
            x=np.arange(1, len(order) + 1).tolist(),
            y=column[order].round(figure.decimals).tolist(),
            text=[literal(standings.missions[place]) for place in order],
            name=shortened(policy),
            mode="markers",
            # Open and of different shapes, so that equal results do not hide each other.
            marker={"color": colour(index), "symbol": 100 + index % 8, "size": 8},
            hovertemplate="%{text}: %{y}",
        )
    chart.update_yaxes(exponentformat="none").update_xaxes(dtick=1 if len(order) < 12 else None)
    return Chart(f"{figure.name} in each mission", chart, "Point at a mark for the mission's name.", False)


def _worst_table(standings: Standings) -> list[list[str]]:
    values = np.array([standings.values(policy, OPERABILITY) for policy in standings.policies])
    worst = np.argsort(values.min(axis=0), kind="stable")[:WORST_SHOWN]
    rows = ([standings.missions[place], *map(OPERABILITY.show, values[:, place])] for place in worst)
    return [[OPERABILITY.title, *standings.policies], *rows]
