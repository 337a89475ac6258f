"""The report's tables, as rows of plain text."""

from collections.abc import Mapping

import numpy as np

from protocol.run import Run
from shipems.measures import circulating_mw, line_loading, soc_spread, stretches, units_by_kind
from shipems.report.load_charts import load_operability, load_weights

# The first row is the heading.
Rows = list[list[str]]
MAX_STRETCHES = 200


def _service_figures(run: Run) -> dict[str, str]:
    summary, period_s = run.summary(), run.ship.control.period_s
    figures = {
        "Ship": run.ship.name,
        "Policy": str(run.notes.get("policy", "–")),
        "Length": f"{run.steps * period_s:,.1f} s",
        "Operability": f"{run.operability:.6f}",
        "Energy shed": f"{summary['shed_mj']:,.1f} MJ",
        "Vital energy shed": f"{summary['vital_shed_mj']:,.1f} MJ",
        "Imbalance": f"{summary['imbalance_mj']:,.1f} MJ",
    }
    if len(timed_ms := run.step_ms[np.isfinite(run.step_ms)]):
        median, p99, longest = np.percentile(timed_ms, [50, 99, 100])
        figures["Step: median / p99 / longest"] = f"{median:,.1f} / {p99:,.1f} / {longest:,.1f} ms"
        figures["Steps over the deadline"] = f"{(timed_ms > 1000 * period_s).sum():,} of {len(timed_ms):,}"
    if "fallbacks" in run.notes:
        figures["Fallback commands"] = str(run.notes["fallbacks"])
    if isinstance(reasons := run.notes.get("shed_reasons"), dict) and reasons:
        figures["Reasons for sheds"] = ", ".join(f"{why} {share:.0%}" for why, share in reasons.items())
    return figures


def _storage_figures(run: Run) -> dict[str, str]:
    """The faults that the paper finds with ω = 0."""
    groups, period_s, figures = units_by_kind(run.ship), run.ship.control.period_s, {}
    if groups:
        figures["ω"] = ", ".join(f"{weight:.4g}" for weight in run.ship.control.omega)
    if any(len(group) > 1 for group in groups.values()):
        spread = soc_spread(run)
        within_mj = circulating_mw(run, within_kind=True).sum() * period_s
        figures["Circulated within a kind"] = f"{within_mj:,.1f} MJ"
        figures["SoC spread within a kind: mean / final"] = f"{spread.mean():.3f} / {spread[-1]:.3f}"
    if len(groups) > 1:
        all_mj = circulating_mw(run, within_kind=False).sum() * period_s
        figures["Circulated among all storage"] = f"{all_mj:,.1f} MJ"
    for kind, group in groups.items():
        low, high = (f"{soc:.2f}" for soc in np.percentile(run.soc[-1, group], [0, 100]))
        figures[f"Final SoC, {kind}"] = low if low == high else f"{low} to {high}"
    return figures


def _network_figures(run: Run) -> dict[str, str]:
    figures, spans = {}, stretches(run)
    if run.ship.lines:
        peaks = line_loading(run).max(axis=0)
        figures["Highest line loading"] = f"{peaks.max():.0%} ({run.ship.lines[peaks.argmax()].id})"
    if len(run.ship.buses) > 1:
        figures["Most islands"] = str(max(len(span.islands) for span in spans))
    if run.frequency_hz is not None and len(lit_hz := run.frequency_hz[run.frequency_hz > 0]):
        figures["Frequency"] = f"{lit_hz.min():.2f} to {lit_hz.max():.2f} Hz"
    dark_steps = sum(span.rows.stop - span.rows.start for span in spans if span.dark_buses)
    if dark_steps or figures:
        figures["Time with a bus dark"] = f"{dark_steps * run.ship.control.period_s:,.1f} s"
    return figures


def figure_table(runs: Mapping[str, Run]) -> Rows:
    rows = [["", *runs]]
    for figures_of in (_service_figures, _storage_figures, _network_figures):
        columns = [figures_of(run) for run in runs.values()]
        names = dict.fromkeys(name for column in columns for name in column)
        rows += [[name, *(column.get(name, "–") for column in columns)] for name in names]
    # The title names the ship, and the labels are often the policies.
    said = (["Ship", *[next(iter(runs.values())).ship.name] * len(runs)], ["Policy", *runs])
    return [row for row in rows if row not in said]


def island_table(runs: Mapping[str, Run]) -> Rows:
    """Each state of the breakers, for the runs in which anything tripped or stood apart."""
    labels_by_story: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for label, run in runs.items():
        if story := _story(run):
            labels_by_story.setdefault(story, []).append(label)
    rows = [[", ".join(labels), *row] for story, labels in labels_by_story.items() for row in story]
    return [["Run", "From", "Offline", "Islands", "Dark"], *rows] if rows else []


def _story(run: Run) -> tuple[tuple[str, ...], ...]:
    spans = stretches(run)
    if not any(span.offline or span.dark_buses or len(span.islands) > 1 for span in spans):
        return ()
    rows = [
        (
            f"{run.time_s[span.rows.start]:,.1f} s",
            ", ".join(span.offline) or "–",
            " | ".join(" + ".join(island) for island in span.islands),
            ", ".join(sorted(span.dark_buses)) or "–",
        )
        for span in spans[:MAX_STRETCHES]
    ]
    if len(spans) > MAX_STRETCHES:
        rows.append(("later", f"{len(spans) - MAX_STRETCHES:,} more changes", "", ""))
    return tuple(rows)


def load_table(runs: Mapping[str, Run]) -> Rows:
    columns = [load_operability(run) for run in runs.values()]
    return [["Load", "Weight", *runs]] + [
        [name, f"{weight:.4g}", *(f"{column[name]:.4f}" if name in column else "–" for column in columns)]
        for name, weight in load_weights(runs).items()
    ]
