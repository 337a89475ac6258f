"""The report's tables, as rows of plain text."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import partial

import numpy as np

from shipems.playback.recorded_alarms import RecordedAlarms
from shipems.report.load_charts import load_operability, load_weights
from shipems.studies.corrections import correction_figures
from shipems.studies.fuel import fuel_figures
from shipems.studies.measures import (
    circulating_mw,
    delta_f1,
    line_loading,
    rank_figures,
    same_mission,
    soc_spread,
    stretches,
    units_by_kind,
)
from shipems.studies.outages import blackouts, describe_blackouts, outage_figures
from shipems_protocol.bus.messages import is_number
from shipems_protocol.ship.mission import describe_origin
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

# The first row is the heading.
Rows = list[list[str]]
MAX_STRETCHES = 200
# Units whose SoCs are this close count as level.
LEVEL = 0.02


def _utc(wall_ns: int) -> str:
    return f"{datetime.fromtimestamp(wall_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S}"


def _energy(run: Run, mj: float) -> str:
    units = units_of(run.ship)
    return units.energy(mj, units.energy_spec)


def outage_lines(runs: Mapping[str, Run]) -> list[str]:
    """A line for each run in which a bus went dark."""
    found = {label: blackouts(run) for label, run in runs.items()}
    return [
        f"Blackouts{f' in {label}' * (len(runs) > 1)}: {describe_blackouts(listed, dark_s)}"
        for label, (listed, dark_s) in found.items()
        if listed
    ]


def mission_lines(runs: Mapping[str, Run]) -> list[str]:
    """Which mission each run used. Recordings, and runs of older versions, do not tell."""
    labels_by_mission: dict[str, list[str]] = {}
    for label, run in runs.items():
        if isinstance(origin := run.notes.get("mission"), str):
            mission = describe_origin(origin, run.notes.get("mission_invented") is True)
            labels_by_mission.setdefault(mission, []).append(label)
    return [
        f"Mission: {mission}" if len(labels) == len(runs) else f"Mission of {', '.join(labels)}: {mission}"
        for mission, labels in labels_by_mission.items()
    ]


def _setting(run: Run) -> dict[str, str]:
    figures = {"Ship": run.ship.name, "Policy": str(run.notes.get("policy", "–"))}
    if any(run.modes):
        figures["Mode"] = ", ".join(dict.fromkeys(run.modes))
    if isinstance(wall_ns := run.notes.get("wall_ns"), tuple):
        figures["Recorded (UTC)"] = " to ".join(map(_utc, wall_ns))
    cut_short = ", stopped early" if run.notes.get("complete") is False else ""
    return figures | {"Length": f"{run.steps * run.ship.control.period_s:,.1f} s{cut_short}"}


def _operability_figures(run: Run, runs: Mapping[str, Run]) -> dict[str, str]:
    figures = rank_figures(run, runs) | {"Operability": f"{run.operability:.6f}"}
    for label, other in runs.items():
        if other is not run and other.notes.get("policy") == "fho" and same_mission(run, other):
            figures[f"Δf1 against {label}"] = f"{delta_f1(run, other):+z.4%}"
            break
    if is_number(run.notes.get("proven_gap")):
        figures["Proven gap"] = f"{run.notes['proven_gap']:.4%}"
    return figures


def _service_figures(run: Run) -> dict[str, str]:
    summary = run.summary()
    figures = {
        "Energy shed": _energy(run, summary["shed_mj"]),
        "Imbalance": _energy(run, summary["imbalance_mj"]),
    }
    if isinstance(reasons := run.notes.get("shed_reasons"), dict) and reasons:
        figures["Reasons for sheds"] = ", ".join(f"{why} {share:.0%}" for why, share in reasons.items())
    return figures


def _computing_figures(run: Run) -> dict[str, str]:
    figures = {}
    # fho plans once, before the mission, and has no deadline.
    if run.notes.get("policy") != "fho" and len(timed_ms := run.step_ms[run.step_ms > 0]):
        median, p99, longest = np.percentile(timed_ms, [50, 99, 100])
        late = (timed_ms > 1000 * run.ship.control.period_s).sum()
        figures["Step: median / p99 / longest"] = f"{median:,.1f} / {p99:,.1f} / {longest:,.1f} ms"
        figures["Steps over the deadline"] = f"{late:,} of {len(timed_ms):,}"
    for name, key, form in (
        ("Fallback commands", "fallbacks", "{:,}"),
        ("Total time", "total_s", "{:,.1f} s"),
        ("Peak memory", "peak_memory_mb", "{:,.0f} MB"),
    ):
        if is_number(run.notes.get(key)):
            figures[name] = form.format(run.notes[key])
    return figures


def _storage_figures(run: Run) -> dict[str, str]:
    """The faults that the paper finds with ω = 0."""
    groups, period_s, figures = units_by_kind(run.ship), run.ship.control.period_s, {}
    if groups:
        figures["ω"] = ", ".join(f"{weight:.4g}" for weight in run.ship.control.omega)
    if len(groups) > 1:
        all_mj = circulating_mw(run, within_kind=False).sum() * period_s
        figures["Circulated among all storage"] = _energy(run, all_mj)
    if any(len(group) > 1 for group in groups.values()):
        spread = soc_spread(run)
        within_mj = circulating_mw(run, within_kind=True).sum() * period_s
        figures["Circulated within a kind"] = _energy(run, within_mj)
        figures["SoC spread: mean / final"] = f"{spread.mean():.3f} / {spread[-1]:.3f}"
        level_s = run.time_s[np.maximum.accumulate(spread[::-1])[::-1] <= LEVEL]
        figures[f"SoC spread stays under {LEVEL}"] = f"from {level_s[0]:,.1f} s" if len(level_s) else "never"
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
    return figures


def figure_table(runs: Mapping[str, Run]) -> Rows:
    rows = [["", *runs]]
    results = (
        partial(_operability_figures, runs=runs),
        _service_figures,
        correction_figures,
        partial(fuel_figures, runs=runs),
        _storage_figures,
        _network_figures,
    )
    for figures_of in (outage_figures, _setting, *results, _computing_figures):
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


def alarm_table(runs: Mapping[str, Run]) -> Rows:
    """Only recordings have alarms."""
    rows = []
    for label, run in runs.items():
        if not isinstance(log := run.notes.get("alarms"), RecordedAlarms):
            continue
        if log.left_out:
            rows.append([label, "earlier", "", "", f"{log.left_out:,} more; name fewer files to see them"])
        for span in log.spans:
            lasted = f"{(span.last_seen_ns - span.raised_ns) / 1e9:,.1f} s"
            lasted += "" if span.cleared else ", not cleared"
            rows.append([label, f"{span.time_s:,.1f} s", _utc(span.raised_ns), lasted, span.text])
    return [["Run", "From", "Raised (UTC)", "Lasted", "Alarm"], *rows] if rows else []


def load_table(runs: Mapping[str, Run]) -> Rows:
    columns = [load_operability(run) for run in runs.values()]
    return [["Load", "Weight", *runs]] + [
        [name, f"{weight:.4g}", *(f"{column[name]:.4f}" if name in column else "–" for column in columns)]
        for name, weight in load_weights(runs).items()
    ]
