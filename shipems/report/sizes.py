"""The report of a battery study: the answer, then what it rests on."""

from collections.abc import Iterator
from datetime import timedelta
from html import escape
from pathlib import Path
from typing import Any

from shipems.report.document import chart_html, table_html, write_document
from shipems.report.style import GREY, Chart, colour, new_figure
from shipems.studies.sizing import findings
from shipems.studies.sizing.appraisal import Appraisal
from shipems.studies.sizing.assumptions import assumptions
from shipems.studies.sizing.batteries import installed_kwh
from shipems.studies.sizing.cautions import cautions
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.size_table import size_table
from shipems.studies.sizing.study import name_of
from shipems.studies.sizing.wording import currency, money, today_label, years

# A payback this many times the battery's life, and the shortest payback, would flatten the rest of its chart.
MOST_TIMES, MOST_YEARS = 3, 100


def write_sizes_report(appraisal: Appraisal, path: Path) -> None:
    write_document(f"Battery study: {appraisal.study.ship.name}", _parts(appraisal), path, force=True)


def _parts(appraisal: Appraisal) -> Iterator[str]:
    yield f'<p class="conclusion">{escape(findings.conclusion(appraisal))}</p>'
    yield from (f"<p>{escape(words)}</p>" for words in findings.further_findings(appraisal))
    yield chart_html(_saving_chart(appraisal))
    if len(appraisal.sizes) > 1:
        yield chart_html(_payback_chart(appraisal))
    yield "<h2>Assumptions</h2>"
    yield from (f'<p class="caveat">{escape(caution)}</p>' for caution in cautions(appraisal))
    yield table_html(assumptions(appraisal), "words assumptions")
    yield "<h2>Each size</h2>" + table_html(size_table(appraisal), "figures")
    yield from map(chart_html, _time_charts(appraisal))


def _by_size(appraisal: Appraisal, unit: str) -> tuple[Any, list[str]]:
    """Sizes often double, so each gets an equal place."""
    names = [name_of(size.kwh) if size.kwh else "no battery" for size in appraisal.sizes]
    figure = new_figure("", unit, height=250).update_layout(margin_b=26, hovermode="x unified")
    figure.update_xaxes(type="category", categoryarray=names, range=[-0.5, len(names) - 0.5], showgrid=False)
    return figure.update_yaxes(rangemode="tozero"), names


def _saving_chart(appraisal: Appraisal) -> Chart:
    (figure, names), sizes = (
        _by_size(appraisal, f"{currency(appraisal.study) or 'money'} a year"),
        appraisal.sizes,
    )
    savings = [size.saving_per_year for size in sizes]
    # A loss cannot be stacked under a saving, and a ship that has a battery would be compared without it.
    control = 0.0 if installed_kwh(appraisal.study.ship) else max(appraisal.control_saving_per_year, 0.0)
    if control:
        figure.add_bar(x=names, y=[control] * len(names), name="saved by control", marker_color="#c5cbd2")
    labels = [
        f"{'+' * (saving > 0)}{money(saving)}" if size.kwh else ""
        for saving, size in zip(savings, sizes, strict=True)
    ]
    figure.add_bar(
        x=names,
        y=savings,
        name="added by the battery",
        marker_color=colour(0),
        text=labels,
        textposition="outside",
        cliponaxis=False,
    )
    figure.update_layout(barmode="relative", bargap=0.45).update_yaxes(tickformat=",", hoverformat=",.0f")
    note = f"Against {'today' if control else 'no battery'}, before the battery is paid for."
    return Chart("Saving against size", figure, note, over_time=False)


def _payback_chart(appraisal: Appraisal) -> Chart:
    (figure, names), sizes = _by_size(appraisal, "years"), appraisal.sizes[1:]
    lives = [size.life_years or 0.0 for size in sizes]
    shortest = min((size.payback_years for size in sizes if size.payback_years), default=0.0)
    most = max(MOST_TIMES * max(lives), min(MOST_TIMES * shortest, MOST_YEARS))
    heights = [min(most if size.payback_years is None else size.payback_years, most) for size in sizes]
    labels = [years(size.payback_years) for size in sizes]
    for name, pays, shade in (("pays back in time", True, colour(2)), ("does not pay", False, colour(1))):
        if places := [place for place, size in enumerate(sizes) if size.pays == pays]:
            figure.add_bar(
                x=[names[place + 1] for place in places],
                y=[heights[place] for place in places],
                text=[labels[place] + " ↑" * (heights[place] == most) for place in places],
                name=name,
                marker_color=shade,
                textposition="outside",
                cliponaxis=False,
                hovertemplate="%{text}",
            )
    marker = {"symbol": "line-ew", "size": 40, "line": {"width": 2.5, "color": "#1f2933"}}
    figure.add_scatter(
        x=names[1:], y=lives, name="the battery's life", mode="markers", marker=marker, yhoverformat=".1f"
    )
    figure.update_layout(barmode="overlay", bargap=0.45)
    return Chart(
        "Payback against size", figure, "A battery pays if its bar ends below its life.", over_time=False
    )


def _time_charts(appraisal: Appraisal) -> Iterator[Chart]:
    best, bare, start = appraisal.best, appraisal.bare, appraisal.study.mission.starts_at

    def draw(
        unit: str, name: str, outcome: Outcome, values: list[float], shade: str, height: int = 200
    ) -> Any:
        figure = new_figure("" if start else "hours", unit, height).update_layout(hovermode="x unified")
        at_s = [*outcome.at_s, 3600 * outcome.hours]
        x = [start + timedelta(seconds=each) if start else each / 3600 for each in at_s]
        line = {"color": shade, "width": 1.3, "shape": "hv"}
        figure.add_scatter(x=x, y=values + values[-1:], name=name, mode="lines", line=line)
        return figure.update_yaxes(rangemode="tozero")

    cell_s = bare.at_s[1] if bare.at_s[1:] else 0.0
    each = f"{cell_s / 60:.3g} minutes" if cell_s > 60 else f"{cell_s:g} s"
    note = f"Each point is the mean of {each}. Drag to zoom, and double-click to go back."
    yield Chart("Demand", draw("kW", "demand", bare, bare.demand_kw, GREY), note)
    runs = [(today_label(appraisal.study), appraisal.today, GREY), ("No battery", bare, colour(1))]
    runs += [(name_of(best.kwh), best.outcome, colour(0))] if best else []
    most = max(max(outcome.sets) for _, outcome, _ in runs)
    for label, outcome, shade in runs:
        figure = draw("sets", label, outcome, outcome.sets, shade, height=140)
        figure.update_traces(fill="tozeroy").update_yaxes(range=[0, most + 0.2], dtick=1 + most // 5)
        yield Chart(
            f"Sets running: {label[0].lower()}{label[1:]}",
            figure,
            f"{outcome.running_h:,.1f} running hours, {outcome.starts:,} starts.",
        )
    if best:
        percent = [100 * soc for soc in best.outcome.soc]
        figure = draw("%", name_of(best.kwh), best.outcome, percent, colour(0))
        yield Chart("State of charge", figure.update_yaxes(range=[0, 100]))
