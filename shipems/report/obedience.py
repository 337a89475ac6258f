"""Told against delivered, for each device that strayed or had a limit in force."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from shipems.report.strips import chart_of_run
from shipems.report.style import GREY, RED, TIME_TITLE, Chart, colour, new_figure
from shipems.report.time_charts import add_line
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.units import units_of

# A device has strayed once it has been this share of its rating from what it was told, for this long.
STRAY, STRAY_S = 0.05, 5.0
MAX_CHARTS, MAX_ROWS = 6, 50


@dataclass(frozen=True, eq=False)
class Record:
    """One device through a run."""

    name: str
    rating_mw: float
    told_mw: Floats
    delivered_mw: Floats
    # By name, each NaN while it is not in force. A limit on charging is negative.
    limits_mw: dict[str, Floats]

    @property
    def astray(self) -> Flags:
        return np.abs(self.delivered_mw - self.told_mw) > STRAY * self.rating_mw


def records(run: Run) -> list[Record]:
    """Those with a limit first, and then those furthest astray."""
    steps = max(round(STRAY_S / run.ship.control.period_s), 2)
    found = [
        record
        for record in (*_sources(run), *_loads(run))
        if record.limits_mw or np.convolve(record.astray, np.ones(steps)).max() >= steps
    ]
    return sorted(
        found,
        key=lambda each: (
            not each.limits_mw,
            -np.abs(each.delivered_mw - each.told_mw).sum() / each.rating_mw,
        ),
    )


def _sources(run: Run) -> Iterator[Record]:
    if run.told_mw is None:
        return
    ship, delivered_mw = run.ship, np.hstack([run.generator_mw, run.storage_mw])
    for place, unit in enumerate(ship.sources):
        limits_mw = {}
        if run.limit_mw is not None:
            limits_mw["limit"] = _in_force(run.limit_mw[:, place], unit.max_mw)
        if run.charge_limit_mw is not None and (at := place - len(ship.generators)) >= 0:
            limits_mw["charge limit"] = -_in_force(
                run.charge_limit_mw[:, at], ship.storage[at].charge_limit_mw
            )
        online = np.ones(run.steps, dtype=bool) if run.online is None else run.online[:, place]
        met = {
            name: np.where(online, mw, np.nan)
            for name, mw in limits_mw.items()
            if not np.isnan(mw[online]).all()
        }
        yield Record(unit.id, unit.max_mw, run.told_mw[:, place] * online, delivered_mw[:, place], met)


def _in_force(limit_mw: Floats, rating_mw: float) -> Floats:
    return np.where(limit_mw < rating_mw, limit_mw, np.nan)


def _loads(run: Run) -> Iterator[Record]:
    if run.allowed is None:
        return
    # A load on a dark bus takes nothing, whatever it was told.
    lit = np.ones((run.steps, len(run.ship.buses)), bool) if run.live is None else run.live
    lit = lit if run.frequency_hz is None else run.frequency_hz > 0
    moved = iter(() if run.alternate is None else run.alternate.T)
    for place, load in enumerate(run.ship.loads):
        fed = lit[:, run.ship.buses.index(load.bus)]
        if load.alternate_bus is not None:
            fed = np.where(next(moved, False), lit[:, run.ship.buses.index(load.alternate_bus)], fed)
        demand_mw = run.demand_mw[:, place] * fed
        yield Record(
            load.id, load.rated_mw, demand_mw * run.allowed[:, place], demand_mw * run.served[:, place], {}
        )


def obedience_table(runs: Mapping[str, Run]) -> list[list[str]]:
    rows = [
        [label, *_cells(run, record)] for label, run in runs.items() for record in records(run)[:MAX_ROWS]
    ]
    return [["Run", "Device", "Off its setpoint", "At worst", "Limit in force"], *rows] if rows else []


def _cells(run: Run, record: Record) -> list[str]:
    power = units_of(run.ship).power

    def span(steps: Flags) -> str:
        return (
            f"for {steps.sum() * run.ship.control.period_s:,.1f} s, from {run.time_s[steps.argmax()]:,.1f} s"
        )

    limits = "; ".join(
        f"{name} down to {power(np.nanmin(np.abs(mw)))}, {span(~np.isnan(mw))}"
        for name, mw in record.limits_mw.items()
    )
    if not record.astray.any():
        return [record.name, "–", "–", limits]
    worst = np.abs(record.delivered_mw - record.told_mw).argmax()
    gap = f"told {power(record.told_mw[worst])}, delivered {power(record.delivered_mw[worst])}"
    return [record.name, span(record.astray), gap, limits or "–"]


def obedience_charts(runs: Mapping[str, Run]) -> Iterator[Chart]:
    for label, run in runs.items():
        units = units_of(run.ship)
        for record in records(run)[:MAX_CHARTS]:
            figure = new_figure(TIME_TITLE, units.power_unit, height=180)
            figure.update_layout(hovermode="x unified", yaxis_hoverformat=".4~f", xaxis_hoverformat=".2~f")
            add_line(figure, run, record.told_mw * units.per_mw, "told", {"color": GREY, "width": 3})
            line = {"color": colour(list(runs).index(label)), "width": 1.4}
            add_line(figure, run, record.delivered_mw * units.per_mw, "delivered", line)
            for name, mw in record.limits_mw.items():
                add_line(figure, run, mw * units.per_mw, name, {"color": RED, "width": 1, "dash": "dash"})
            yield chart_of_run(runs, label, f"Told and delivered, {record.name}", figure, "")
