"""A longer period than the ship's makes a long log quick to study. A sample shows what that costs."""

import math
from dataclasses import replace

import numpy as np

from shipems.studies.sizing.batteries import changed
from shipems_protocol.arrays import Floats
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

PERIODS_S = (1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 180.0, 300.0)
# Of each run of a study, and of the sample at the ship's own period.
MOST_STEPS = 15_000
# Between rows a command mostly stands: the steps decided after each row, and how often one is anyway.
STEPS_A_ROW, DECIDED_EVERY_S = 6, 10.0
FEWEST_PLANNED = 5


def usual_period_s(ship: Ship, mission: Mission) -> float:
    """The ship's own, or the shortest that keeps a run within MOST_STEPS, up to five minutes."""
    own_s = ship.control.period_s
    choices = [own_s, *(period_s for period_s in PERIODS_S if period_s > own_s)]
    return next((period_s for period_s in choices if mission.steps(period_s) <= MOST_STEPS), choices[-1])


def with_period(ship: Ship, period_s: float) -> Ship:
    """It plans as far ahead as before."""
    control = ship.control
    if period_s == control.period_s:
        return ship
    steps = math.ceil(control.horizon_steps * control.period_s / period_s)
    steps = min(max(steps, min(control.horizon_steps, FEWEST_PLANNED)), 3600)
    return changed(
        ship,
        f"at {period_s:g} s",
        control=control.model_dump() | {"period_s": period_s, "horizon_steps": steps},
    )


def means(mission: Mission, values: Floats, edges_s: Floats) -> Floats:
    """Between each two edges, of a value that holds from each of the mission's rows to the next."""
    rows, began_s = mission.rows_at(edges_s), np.append(0.0, mission.time_s[1:])
    so_far = np.append(0.0, np.cumsum(values[:-1] * np.diff(began_s)))
    total = so_far[rows] + values[rows] * (edges_s - began_s[rows])
    # A value that holds throughout keeps its last digit, so that a step like the one before is seen to be.
    return np.where(
        mission.rows_at(edges_s[1:] - 1e-6) == rows[:-1], values[rows[:-1]], np.diff(total) / np.diff(edges_s)
    )


def averaged(mission: Mission, period_s: float) -> Mission:
    """A row for each step, with the mean over it. Taking one row in many would lose or gain energy."""
    edges_s = (np.arange(mission.steps(period_s) + 1, dtype=np.float64) * period_s).round(9)
    rows = mission.rows_at(edges_s[:-1])
    return replace(
        mission,
        time_s=edges_s[:-1],
        demand_mw=np.column_stack([means(mission, mw, edges_s) for mw in mission.demand_mw.T]),
        modes=tuple(mission.modes[row] for row in rows) if mission.modes else None,
        logged_mw={name: means(mission, mw, edges_s) for name, mw in mission.logged_mw.items()},
        logged_kg_h={name: means(mission, kg_h, edges_s) for name, kg_h in mission.logged_kg_h.items()},
    )


def typical_stretch_s(mission: Mission, period_s: float) -> tuple[float, float]:
    """As much as about MOST_STEPS decisions cover at this period, where the demand is most like the whole."""
    whole_s = max(float(mission.time_s[-1]), period_s)
    decided_a_s = min(1 / period_s, STEPS_A_ROW * len(mission.time_s) / whole_s + 1 / DECIDED_EVERY_S)
    if (length_s := 600 * math.ceil(MOST_STEPS / decided_a_s / 600)) >= whole_s:
        return 0.0, whole_s
    cells = 240
    edges_s = np.arange(0, whole_s + 1e-6, length_s / cells)
    demand_mw = means(mission, mission.demand_mw.sum(axis=1), edges_s)
    shares = np.linspace(0.05, 0.95, 10)
    windows = np.lib.stride_tricks.sliding_window_view(demand_mw, cells)[:: cells // 12]
    unlike = np.abs(np.quantile(windows, shares, axis=1).T - np.quantile(demand_mw, shares)).sum(axis=1)
    start_s = float(edges_s[int(unlike.argmin()) * (cells // 12)])
    return start_s, start_s + length_s
