"""A controller with its solver process, and how a new one is made ready while the old one runs."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import structlog

from shipems_controller.controller import Controller
from shipems_controller.policies.catalogue import entry_for
from shipems_controller.service.solver_process import SolverProcess
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()


class ControllerWithSolver(NamedTuple):
    controller: Controller
    # None under `rules`.
    solver: SolverProcess | None

    def close(self) -> None:
        if self.solver:
            self.solver.close()


def start_controller(ship: Ship, policy: str) -> ControllerWithSolver:
    """Blocks until the solver is ready or has failed; `rules` covers for one that has failed."""
    solver = SolverProcess(ship, policy) if entry_for(policy).isolated else None
    running = ControllerWithSolver(Controller(ship, policy, solver), solver)
    if solver:
        solver.wait_until_ready()
    return running


class Reloader:
    """Reads the ship file again on another thread."""

    def __init__(self, path: Path, policy: str) -> None:
        self._path, self._policy = path, policy
        self._worker = ThreadPoolExecutor(1, "reload")
        self._coming: Future[ControllerWithSolver] | None = None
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

    def result(self) -> ControllerWithSolver | None:
        """The new controller once `finished`, or None if the file was refused."""
        assert self._coming is not None
        coming, self._coming = self._coming, None
        if error := coming.exception():
            self.problem = str(error)
            unforeseen = None if isinstance(error, InputError | OSError) else error
            log.error("reload refused; the old ship stays", cause=self.problem, exc_info=unforeseen)
            return None
        self.problem = ""
        log.info("reloaded", ship=coming.result().controller.arrays.ship.name)
        return coming.result()

    def dismiss(self, running: ControllerWithSolver) -> None:
        self._worker.submit(running.close)

    def close(self) -> None:
        self._worker.shutdown()
        if self._coming and not self._coming.exception():
            self._coming.result().close()

    def _load(self) -> ControllerWithSolver:
        running = start_controller(load_ship(self._path), self._policy)
        if running.solver and not running.solver.wait_until_ready():
            running.close()
            raise InputError(f"{self._path}: the solver could not start on this ship")
        return running
