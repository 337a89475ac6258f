"""A controller with its solver process, and how a new one is made ready while the old one runs."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import structlog

from shipems_controller.controller import Controller
from shipems_controller.service.solver_process import SolverProcess
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()


class Crew(NamedTuple):
    controller: Controller
    # None under `rules`.
    solver: SolverProcess | None

    def close(self) -> None:
        if self.solver:
            self.solver.close()


def muster(ship: Ship, policy: str) -> Crew:
    """Blocks until the solver is ready or has failed; `rules` covers for one that has failed."""
    solver = None if policy == "rules" else SolverProcess(ship, policy)
    crew = Crew(Controller(ship, policy, solver), solver)
    if solver:
        solver.wait_until_ready()
    return crew


class Reloader:
    """Reads the ship file again on another thread."""

    def __init__(self, path: Path, policy: str) -> None:
        self._path, self._policy = path, policy
        self._worker = ThreadPoolExecutor(1, "reload")
        self._coming: Future[Crew] | None = None
        # Why the last reload was refused; empty if it was not.
        self.problem = ""

    @property
    def busy(self) -> bool:
        return self._coming is not None

    @property
    def finished(self) -> bool:
        return self._coming is not None and self._coming.done()

    def begin(self) -> None:
        self._coming = self._worker.submit(self._load)

    def result(self) -> Crew | None:
        """The new crew once `finished`, or None if the file was refused."""
        assert self._coming is not None
        coming, self._coming = self._coming, None
        if error := coming.exception():
            self.problem = str(error)
            unforeseen = None if isinstance(error, InputError | OSError) else error
            log.error("reload refused; the old ship stays", cause=self.problem, exc_info=unforeseen)
            return None
        self.problem = ""
        log.info("reloaded", ship=coming.result().controller.fleet.ship.name)
        return coming.result()

    def dismiss(self, crew: Crew) -> None:
        self._worker.submit(crew.close)

    def close(self) -> None:
        self._worker.shutdown()
        if self._coming and not self._coming.exception():
            self._coming.result().close()

    def _load(self) -> Crew:
        crew = muster(load_ship(self._path), self._policy)
        if crew.solver and not crew.solver.wait_until_ready():
            crew.close()
            raise InputError(f"{self._path}: the solver could not start on this ship")
        return crew
