"""The page that shows each weight's effect."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from shipems.report.document import chart_html, write_document
from shipems.report.style import DASHES, Chart, colour, new_figure
from shipems.studies.objective import Objectives
from shipems.studies.trials import Omega
from shipems.studies.tune import SWEEP_WEIGHTS

WEIGHT_NAMES = ("ω1, throughput", "ω2, SoC balance", "ω3, final SoC")
# The field of Objectives, the chart's title, and its note.
CHARTS = (
    ("operability", "Operability", "f1. Higher is better."),
    ("throughput", "Storage throughput", "f2, as a share of running at full power. Lower is better."),
    ("soc_difference", "SoC difference", "f3, the mean between units of one kind. Lower is better."),
    ("final_soc", "Final SoC", "f4, as a share of full. Higher is better."),
    ("total", "All four together", "−f1 + f2 + f3 − f4, which tuning lowers."),
)


def _chart(lines: Sequence[Sequence[Objectives]], field: str, title: str, note: str) -> Chart:
    figure = new_figure("value of the weight", "", height=320 if field == "operability" else 230)
    for index, (name, line) in enumerate(zip(WEIGHT_NAMES, lines, strict=True)):
        # Rounded, so that a solver's dust is not blown up to fill a chart.
        values = [round(getattr(objectives, field), 6) for objectives in line]
        style = {"color": colour(index), "dash": DASHES[index]}
        figure.add_scatter(x=SWEEP_WEIGHTS, y=values, name=name, mode="lines+markers", line=style)
    figure.update_xaxes(type="log", dtick=1, exponentformat="none").update_yaxes(exponentformat="none")
    return Chart(title, figure.update_layout(hovermode="x unified"), note, over_time=False)


def write_sweep(
    lines: Sequence[Sequence[Objectives]], omega: Omega, title: str, path: Path, force: bool
) -> None:
    hint = f"Each line varies one weight, with the others as in ω = ({', '.join(f'{w:g}' for w in omega)})."
    charts = [chart_html(_chart(lines, *chart)) for chart in CHARTS]
    write_document(title, [f'<p class="hint">{escape(hint)}</p>', *charts], path, force)
