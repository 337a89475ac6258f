"""Charts against time. With one run, colour tells devices apart; with several, it tells the runs apart."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from shipems.report.style import (
    COLOURS,
    DASHES,
    GREY,
    TIME_TITLE,
    Chart,
    add_level,
    colour,
    new_figure,
    shortened,
)
from shipems.report.thinning import thin_line
from shipems.studies.measures import (
    circulating_mw,
    line_loading,
    operability_lost,
    soc_spread,
    stretches,
    units_by_kind,
)
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

Runs = Mapping[str, Run]
# A run's lines in one chart, by name.
Lines = dict[str, Floats]
# How far from nominal a ship's frequency may stay.
STEADY_BAND = 0.05


def add_line(figure: Any, run: Run, values: Floats, name: str, line: dict[str, Any], **options: Any) -> None:
    x, y = thin_line(run.time_s, values, run.ship.control.period_s)
    if "fill" in options:
        # A fill would bridge a gap.
        y = np.nan_to_num(y)
    # Clipped, because a recording may hold readings too wild for the short floats that halve the page.
    y32 = y.clip(-1e30, 1e30).astype(np.float32)
    figure.add_scatter(x=x, y=y32, name=shortened(name), mode="lines", line=line | {"shape": "hv"}, **options)


def draw(runs: Runs, unit: str, lines_of: Callable[[Run], Lines], figure: Any = None) -> Any:
    """Lines in MW or MJ are shown in the first ship's units."""
    unit, scale = _shown(runs, unit)
    figure = figure or new_figure(TIME_TITLE, unit)
    figure.update_layout(hovermode="x unified", yaxis_hoverformat=".4~f", xaxis_hoverformat=".2~f")
    for run_index, (label, run) in enumerate(runs.items()):
        lines = {name: scale * values for name, values in lines_of(run).items()}
        for index, (name, values) in enumerate(lines.items()):
            if len(runs) == 1:
                add_line(
                    figure, run, values, name, {"color": colour(index), "width": _width(index, len(lines))}
                )
                continue
            line = {"color": colour(run_index), "width": _width(run_index, len(runs))}
            dashed = line | {"dash": DASHES[index % len(DASHES)]}
            add_line(figure, run, values, f"{label}: {name}", dashed, meta=run_index)
    return figure


def _shown(runs: Runs, unit: str) -> tuple[str, float]:
    units = units_of(next(iter(runs.values())).ship)
    return {"MW": (units.power_unit, units.per_mw), "MJ": (units.energy_unit, units.per_mj)}.get(
        unit, (unit, 1.0)
    )


def _width(place: int, count: int) -> float:
    """Lines drawn earlier are wider, so that they still show where others lie on top."""
    return 1.1 + min(1.5, 0.9 * (count - 1)) * (1 - place / (count - 1)) if count > 1 else 1.4


def _each_or(ids: list[str], columns: Floats, room: int, summary: Lines) -> Lines:
    """A line for each device if they can be told apart, and otherwise the summary."""
    return dict(zip(ids, columns.T, strict=True)) if len(ids) <= room else summary


def _room(runs: Runs, when_overlaid: int) -> int:
    return len(COLOURS) if len(runs) == 1 else when_overlaid


def demand_charts(runs: Runs) -> Iterator[Chart]:
    unit, scale = _shown(runs, "MW")
    figure = new_figure(TIME_TITLE, unit, height=280)
    drawn: list[Floats] = []
    for label, run in runs.items():
        demand_mw = run.demand_mw.sum(axis=1)
        if not any(len(other) == run.steps and np.allclose(other, demand_mw) for other in drawn):
            line = {"color": GREY, "width": 1, "dash": DASHES[len(drawn) % len(DASHES)]}
            fill = {} if drawn else {"fill": "tozeroy", "fillcolor": "rgba(138, 146, 155, 0.2)"}
            add_line(figure, run, scale * demand_mw, f"{label}: demand" if drawn else "demand", line, **fill)
            drawn.append(demand_mw)
    draw(runs, "MW", lambda run: {"served": (run.demand_mw * run.served).sum(axis=1)}, figure)
    yield Chart("Demand and load served", figure)
    shed = draw(runs, "MW", lambda run: {"shed": (run.demand_mw * (1 - run.served)).sum(axis=1)})
    yield Chart("Load shed", shed.update_yaxes(rangemode="nonnegative"))
    lost = draw(runs, "%", lambda run: {"lost": 100 * operability_lost(run)})
    note = "So far, counting each load by its weight. It ends at 100% less the run's operability."
    yield Chart("Operability lost", lost.update_yaxes(rangemode="nonnegative"), note)


def source_charts(runs: Runs) -> Iterator[Chart]:
    def generators(run: Run) -> Lines:
        ids = [generator.id for generator in run.ship.generators]
        return _each_or(ids, run.generator_mw, _room(runs, 1), {"total": run.generator_mw.sum(axis=1)})

    yield Chart("Generator power", draw(runs, "MW", generators).update_yaxes(rangemode="tozero"))
    kinds = sorted({unit.kind for run in runs.values() for unit in run.ship.storage})
    for kind in kinds:
        power = draw(runs, "MW", partial(_storage_mw, kind=kind, room=_room(runs, 1)))
        yield Chart(f"{kind.capitalize()} power", power, "Positive when discharging.")
    for kind in kinds:
        soc = draw(runs, "SoC", partial(_soc, kind=kind, room=_room(runs, 2)))
        yield Chart(f"{kind.capitalize()} state of charge", soc.update_yaxes(range=[0, 1]))
    if any(len(group) > 1 for run in runs.values() for group in units_by_kind(run.ship).values()):
        figure = draw(runs, "SoC", lambda run: {"spread": _rounded(soc_spread(run))})
        note = "The widest difference between two units of one kind."
        yield Chart("SoC spread", figure.update_yaxes(rangemode="nonnegative"), note)
    if any(len(run.ship.storage) > 1 for run in runs.values()):
        figure = draw(runs, "MJ", _circulated_mj).update_yaxes(rangemode="nonnegative")
        yield Chart(
            "Energy circulated", figure, "So far: what one storage unit gave only for another to take."
        )


def _circulated_mj(run: Run) -> Lines:
    scopes = {"all storage": False, "within a kind": True}
    return {
        name: _rounded(circulating_mw(run, within_kind=within)).cumsum() * run.ship.control.period_s
        for name, within in scopes.items()
        if within or len(units_by_kind(run.ship)) > 1
    }


def _rounded(values: Floats) -> Floats:
    """So that a solver's dust is not blown up to fill a chart."""
    return values.round(6)


def _storage_mw(run: Run, kind: str, room: int) -> Lines:
    if not (group := units_by_kind(run.ship).get(kind)):
        return {}
    mw = run.storage_mw[:, group]
    return _each_or([run.ship.storage[place].id for place in group], mw, room, {"total": mw.sum(axis=1)})


def _soc(run: Run, kind: str, room: int) -> Lines:
    if not (group := units_by_kind(run.ship).get(kind)):
        return {}
    soc = run.soc[:, group]
    band = {"highest": soc.max(axis=1), "lowest": soc.min(axis=1)}
    return _each_or([run.ship.storage[place].id for place in group], soc, room, band)


def highest_loading_chart(runs: Runs) -> Chart:
    figure = draw(runs, "% of limit", lambda run: {"highest": 100 * line_loading(run).max(axis=1, initial=0)})
    add_level(figure, 100, "limit")
    return Chart("Line loading", figure.update_yaxes(rangemode="tozero"), "The line nearest its limit.")


def island_charts(runs: Runs) -> Iterator[Chart]:
    if any(len(run.ship.buses) > 1 for run in runs.values()):
        figure = draw(runs, "islands", _islands).update_yaxes(rangemode="tozero", dtick=1)
        figure.update_layout(height=160)
        yield Chart("Islands", figure, "The table of trips and islands names their buses.")
    if any(np.abs(run.imbalance_mw).max() > 1e-4 for run in runs.values()):
        figure = draw(runs, "MW", lambda run: {"imbalance": _rounded(run.imbalance_mw)})
        yield Chart(
            "Imbalance", figure, "Supply less load served; with islands, the sum of its size in each."
        )


def _islands(run: Run) -> Lines:
    islands, dark = np.zeros(run.steps), np.zeros(run.steps)
    for stretch in stretches(run):
        islands[stretch.rows] = len(stretch.islands)
        dark[stretch.rows] = sum(stretch.dark_buses.issuperset(island) for island in stretch.islands)
    return {"islands": islands} | ({"dark": dark} if dark.any() else {})


def frequency_charts(runs: Runs) -> Iterator[Chart]:
    if not (measured := [run for run in runs.values() if run.frequency_hz is not None]):
        return
    figure = draw(runs, "Hz", partial(_frequency, room=_room(runs, 1)))
    for nominal_hz in {run.ship.control.frequency_hz or 0.0 for run in measured} - {0.0}:
        for sign, word in ((1, "high"), (-1, "low")):
            add_level(figure, nominal_hz * (1 + sign * STEADY_BAND), f"{STEADY_BAND:.0%} {word}")
    yield Chart("Frequency", figure, "The furthest from nominal in each step. A dark bus leaves a gap.")


def _frequency(run: Run, room: int) -> Lines:
    if run.frequency_hz is None:
        return {}
    hz = np.where(run.frequency_hz > 0, run.frequency_hz, np.nan)
    furthest = np.nan_to_num(np.abs(hz - run.ship.nominal_hz), nan=-1).argmax(axis=1)
    return _each_or(list(run.ship.buses), hz, room, {"worst bus": hz[np.arange(run.steps), furthest]})


def timing_chart(runs: Runs) -> Chart:
    figure = draw(runs, "ms", lambda run: {"step": np.where(run.step_ms > 0, run.step_ms, np.nan)})
    deadlines_ms = sorted({1000 * run.ship.control.period_s for run in runs.values()})
    for deadline_ms in deadlines_ms:
        add_level(figure, deadline_ms, f"deadline, {deadline_ms:g} ms")
    figure.update_traces(line_width=1)
    # Two decades at least, and room above the deadline, which would otherwise be the chart's edge.
    reach_ms = [deadlines_ms[0] / 100, 2 * deadlines_ms[-1]]
    figure.update_yaxes(type="log", dtick=1, exponentformat="none", autorangeoptions_include=reach_ms)
    return Chart("Time per step", figure)
