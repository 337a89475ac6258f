"""Sails one voyage both ways on the dynamic plant, with no forecast, and says where the controller lost."""

from typing import NamedTuple

import numpy as np

from bench.fleet.start_table import StartTable
from bench.fleet.voyages import voyage
from shipems import simulate
from shipems_plant_sim.plant import make_plant


class Outcome(NamedTuple):
    dark_s: float
    # Of the energy that was asked for.
    vital_shed_percent: float
    shed_percent: float
    # Of the breaker that was opened most.
    openings: int
    starts: int
    # Shed load, shore power and the change in storage are made good at the best g/kWh.
    fuel_kg: float


class Race(NamedTuple):
    seed: int
    fault: str
    ours: Outcome
    table: Outcome

    @property
    def lost_ship(self):
        return self.ours.dark_s > 0 and not self.table.dark_s

    @property
    def defeats(self):
        """Each figure that is worse than the table's by more than two runs differ by chance."""
        table = self.table
        most = Outcome(
            table.dark_s and table.dark_s + 10,
            1.2 * table.vital_shed_percent + 0.02,
            1.2 * table.shed_percent + 0.5,
            table.openings + 4,
            table.starts + 3,
            np.inf if table.dark_s else table.fuel_kg * (1.1 if self.fault else 1.05),
        )
        figures = zip(Outcome._fields, self.ours, table, most, strict=True)
        return [f"{name} {ours:.3g} against {its:.3g}" for name, ours, its, bar in figures if ours > bar]

    def __str__(self):
        return f"seed {self.seed}, {self.fault or 'no fault'}: {'; '.join(self.defeats) or 'no worse'}"


def outcome_of(run):
    ship, summary, period_s = run.ship, run.summary(), run.ship.control.period_s
    percent = 100 / (run.demand_mw.clip(0).sum() * period_s)
    told = (run.served if run.allowed is None else run.allowed)[:, [bool(load.steps) for load in ship.loads]]
    owed_mj = summary["shed_mj"] + 3.6 * summary.get("shore_kwh", 0)
    for unit, soc in zip(ship.storage, run.soc[-1], strict=True):
        taken_mj = (unit.initial_soc - soc) * unit.capacity_mj
        owed_mj += max(taken_mj / unit.efficiency, taken_mj * unit.efficiency)
    return Outcome(
        summary.get("dark_s", 0.0),
        percent * summary["vital_shed_mj"],
        percent * summary["shed_mj"],
        int((np.diff(told, axis=0) < 0).sum(0).max()),
        summary["starts"],
        float(summary["fuel_kg"] + owed_mj * ship.stored_kg_mj),
    )


def under_the_table(ship, mission, events, seed):
    plant, table = make_plant("dynamic", ship, mission, events, forecast=False, seed=seed), StartTable(ship)
    while not plant.finished:
        plant.step(table.answer(plant.time_s, plant.telemetry()))
    return plant.run()


def race(seed, policy="lookahead"):
    ship, mission, events = voyage(seed)
    ours = simulate(ship, mission, events, policy=policy, forecast="persistence", plant="dynamic", seed=seed)
    table = under_the_table(ship, mission, events, seed)
    return Race(seed, events[0].event if events else "", outcome_of(ours), outcome_of(table))
