"""Fuel, which sets ran, and where on its curve each engine ran."""

from collections.abc import Iterator, Mapping

import numpy as np

from shipems.report.strips import MAX_ROWS, chart_of_run, strip_figure
from shipems.report.style import DASHES, GREY, Chart, colour, new_figure, shortened
from shipems.report.time_charts import draw
from shipems.studies.fuel import LOW_LOAD, burnt_so_far_kg
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Generator
from shipems_protocol.ship.units import units_of

BAND_PERCENT = 5
MAX_CURVES = 8
COLOURS = ((0, "#f5c96b"), (100 * LOW_LOAD, "#f5c96b"), (100 * LOW_LOAD, "#c6dbec"), (100, "#0b4f82"))
HEADING = (
    "Run",
    "Generator",
    "Starts",
    "Hours",
    "Energy",
    "Mean load",
    f"Under {LOW_LOAD:.0%}",
    "Fuel",
    "g/kWh",
)


def _has_engines(run: Run) -> bool:
    return run.ship.counts_fuel or any(unit.start_s is not None for unit in run.ship.generators)


def _loading(run: Run, place: int) -> Floats:
    """A generator's share of its rating, in each step in which it was online."""
    return run.generator_mw[run.generator_online[:, place], place] / run.ship.generators[place].max_mw


def engine_table(runs: Mapping[str, Run]) -> list[list[str]]:
    rows = [
        [label, unit.id, *_engine_cells(run, place)]
        for label, run in runs.items()
        if _has_engines(run)
        for place, unit in enumerate(run.ship.generators)
    ]
    return [list(HEADING), *rows] if rows else []


def _engine_cells(run: Run, place: int) -> list[str]:
    engines, unit, loading = run.engines, run.ship.generators[place], _loading(run, place)
    fuel_kg, energy_mj = engines.fuel_kg[place], engines.energy_mj[place]
    return [
        f"{engines.starts[place]:,}" if unit.start_s is not None else "–",
        f"{engines.running_h[place]:,.2f}",
        units_of(run.ship).energy(energy_mj, "z,.1f"),
        f"{loading.mean():z.0%}" if len(loading) else "–",
        f"{(loading < LOW_LOAD).mean():.0%} of its hours" if len(loading) and unit.burns_fuel else "–",
        f"{fuel_kg:,.1f} kg" if unit.fuel else "–",
        f"{3600 * fuel_kg / energy_mj:,.0f}" if unit.fuel and energy_mj > 0 else "–",
    ]


def engine_charts(runs: Mapping[str, Run]) -> Iterator[Chart]:
    for label, run in runs.items():
        if _has_engines(run):
            yield _timeline(runs, label)
    if any(run.ship.counts_fuel for run in runs.values()):
        figure = draw(
            runs, "kg", lambda run: {name: burnt_so_far_kg(run, name) for name in run.ship.fuel_types}
        )
        yield Chart("Fuel burnt", figure, "So far, starts included, and not corrected for stored energy.")
    engines = {unit.id: unit for run in runs.values() for unit in run.ship.generators if unit.fuel}
    hours = {name: sum(map(np.sum, _hours_by_load(runs, name).values())) for name in engines}
    busiest = sorted(engines, key=lambda name: -hours[name])[:MAX_CURVES]
    yield from (_curve_chart(runs, unit) for name, unit in engines.items() if name in busiest and hours[name])


def _timeline(runs: Mapping[str, Run], label: str) -> Chart:
    run = runs[label]
    shown = np.sort(np.argsort(-run.engines.running_h, kind="stable")[:MAX_ROWS])[::-1]
    rating_mw = np.array([unit.max_mw for unit in run.ship.generators])
    percent = np.where(run.generator_online, np.round(100 * run.generator_mw / rating_mw), np.nan)
    names = [run.ship.generators[place].id for place in shown]
    figure = strip_figure(run, names, percent[:, shown], "% load", COLOURS)
    note = f"Amber is under {LOW_LOAD:.0%} of its rating, and blank is off the bus."
    return chart_of_run(runs, label, "Which sets ran", figure, note)


def _hours_by_load(runs: Mapping[str, Run], name: str) -> dict[str, Floats]:
    """For each run that has this generator, its hours in each band of load."""
    bands, hours = 100 // BAND_PERCENT, {}
    for label, run in runs.items():
        if name in (ids := [unit.id for unit in run.ship.generators]):
            # The nudge keeps a set that is held at a band's edge from flickering between two.
            band = (_loading(run, ids.index(name)) * bands - 1e-6).clip(0, bands - 1).astype(np.intp)
            hours[label] = np.bincount(band, minlength=bands) * run.ship.control.period_s / 3600
    return hours


def _curve_chart(runs: Mapping[str, Run], unit: Generator) -> Chart:
    figure = new_figure("load (% of rating)", "hours", height=200)
    for label, hours in _hours_by_load(runs, unit.id).items():
        index = list(runs).index(label)
        figure.add_bar(
            x=(np.arange(len(hours)) + 0.5) * BAND_PERCENT,
            y=hours,
            name=shortened(label) if len(runs) > 1 else "hours",
            meta=index,
            marker_color=colour(index),
            hovertemplate="%{y:.2f} h",
        )
    percent = np.arange(10.0, 101.0)
    mw = unit.max_mw * percent / 100
    line = {"color": GREY, "dash": DASHES[2]}
    figure.add_scatter(x=percent, y=unit.burn_kg_h(mw) / mw, name="g/kWh", yaxis="y2", line=line)
    figure.update_layout(
        xaxis_range=[0, 100],
        yaxis2={
            "overlaying": "y",
            "side": "right",
            "showgrid": False,
            "tickmode": "auto",
            "hoverformat": ".0f",
        },
        legend_x=1.05,
        hovermode="x",
    )
    note = "Its hours at each load, and its fuel curve on the right-hand scale."
    return Chart(f"Where {unit.id} ran", figure, note, over_time=False)
