"""The figures that policies are compared by, for each mission: all that a comparison keeps in memory."""

import json
import math
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from shipems.studies.batch.packed_policy import PackedPolicy
from shipems.studies.cases import Case
from shipems.studies.compare import run_case
from shipems_protocol.arrays import Floats
from shipems_protocol.errors import InputError
from shipems_protocol.ship.units import KILOWATTS, MEGAWATTS, Units
from shipems_protocol.tables.text import read_text

FILE = "comparison.json"
FORMAT = 1
COMPARED = (
    "blackouts", "vital_shed_mj", "operability", "shed_mj", "fuel_at_equal_soc_kg", "co2_kg", "cost",
    "starts", "steps", "corrected_steps", "fallback_steps", "proven_gap",
)  # fmt: skip
# Step times would make the results depend on where they were run.
LEFT_OUT = ("format", "step_ms", "corrected_limits", "policy", "mission")

Figures = dict[str, float]


def score_run(case: Case, policy: PackedPolicy, time_limit_s: float) -> Figures:
    """In a worker: the numbers of a run's summary. A list, as of blackouts, is counted."""
    # A policy that raises would log the same traceback in every mission. The standings say so once.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    summary = run_case(case, policy, time_limit_s).summary()
    return dict(_numbers({key: value for key, value in summary.items() if key not in LEFT_OUT}))


def _numbers(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, len(value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield prefix + key, value


@dataclass
class Scores:
    ship: str
    label: str
    units: Units
    missions: list[str] = field(default_factory=list)
    # By policy: a value for each of COMPARED, mission after mission. NaN where a run has none, or failed.
    values: dict[str, "array[float]"] = field(default_factory=dict)

    def add(self, mission: str, results: Mapping[str, Figures]) -> None:
        self.missions.append(mission)
        for policy, figures in results.items():
            self.values.setdefault(policy, array("d")).extend(figures.get(key, math.nan) for key in COMPARED)

    def column(self, policy: str, key: str) -> Floats:
        return np.array(self.values[policy][COMPARED.index(key) :: len(COMPARED)])

    def to_json(self) -> str:
        heading = {"ship": self.ship, "label": self.label, "energy_unit": self.units.energy_unit}
        policies = {
            policy: {
                key: [None if math.isnan(value) else value for value in column.tolist()]
                for key in COMPARED
                if not np.isnan(column := self.column(policy, key)).all()
            }
            for policy in self.values
        }
        return (
            json.dumps({"format": FORMAT, **heading, "missions": self.missions, "policies": policies}) + "\n"
        )


def read_scores(path: Path) -> Scores:
    text = read_text(path)
    try:
        stored = json.loads(text)
        if stored["format"] > FORMAT:
            raise InputError(
                f"{path}: format is {stored['format']}, and this shipems reads {FORMAT}; upgrade it"
            )
        units = {each.energy_unit: each for each in (KILOWATTS, MEGAWATTS)}[stored["energy_unit"]]
        scores = Scores(str(stored["ship"]), str(stored["label"]), units, list(map(str, stored["missions"])))
        nothing = [None] * len(scores.missions)
        for policy, columns in stored["policies"].items():
            table = np.array([columns.get(key, nothing) for key in COMPARED], float)
            scores.values[policy] = array("d", table.T.reshape(len(nothing) * len(COMPARED)))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not as `shipems compare` wrote it ({error}); run that again") from error
    return scores
