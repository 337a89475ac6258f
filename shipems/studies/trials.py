"""Closed-loop runs of one case under many values of ω."""

from collections.abc import Callable, Sequence

from shipems.simulation import simulate
from shipems.studies.batch.tasks import Failure, Task
from shipems.studies.batch.workers import Workers
from shipems.studies.cases import Case
from shipems.studies.objective import Objectives, measure_objectives
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship

Omega = tuple[float, float, float]


def with_omega(ship: Ship, omega: Omega) -> Ship:
    return ship.model_copy(update={"control": ship.control.model_copy(update={"omega": omega})})


def _try_omega(case: Case, policy: str, omega: Omega) -> Objectives:
    ship = with_omega(case.ship, omega)
    run = simulate(ship, case.mission, case.events, policy=policy, forecast=case.forecast, plant=case.plant)
    return measure_objectives(run)


class Trials:
    """Measures a batch of weights at once, and never the same weights twice."""

    def __init__(self, case: Case, policy: str, workers: Workers, on_run: Callable[[int], None]) -> None:
        self._case, self._policy, self._workers, self._on_run = case, policy, workers, on_run
        self.results: dict[Omega, Objectives] = {}

    def __call__(self, omegas: Sequence[Omega]) -> list[Objectives]:
        new = [omega for omega in dict.fromkeys(omegas) if omega not in self.results]
        tasks = (Task(f"ω = {list(omega)}", _try_omega, (self._case, self._policy, omega)) for omega in new)
        for omega, (name, result) in zip(new, self._workers.run(tasks), strict=True):
            # A descent cannot go on without one of its points.
            if isinstance(result, Failure):
                error = InputError if result.status == 2 else OSError
                raise error(f"the run with {name} failed: {result.cause}")
            self.results[omega] = result
            self._on_run(len(self.results))
        return [self.results[omega] for omega in omegas]
