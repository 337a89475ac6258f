"""A controller with its solver process, and how a new one is made ready while the old one runs."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import structlog

from shipems_controller.controller import Controller
from shipems_controller.policies.catalogue import Choice, entry_for
from shipems_controller.policies.user.loading import UserClass
from shipems_controller.service.solver_process import SolverProcess
from shipems_protocol.bus.keys import ControllerKeys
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


def start_controller(ship: Ship, policy: Choice, *, advise: bool = False) -> ControllerWithSolver:
    """Blocks until the solver is ready or has failed; `rules` covers for one of ours that has failed."""
    solver = SolverProcess(ship, policy) if entry_for(policy).isolated else None
    running = ControllerWithSolver(Controller(ship, policy, solver, advise=advise), solver)
    if solver and not solver.wait_until_ready() and isinstance(policy, UserClass):
        running.close()
        raise InputError(f"cannot start with {policy}: {solver.trouble}")
    return running


class Reloaded(NamedTuple):
    running: ControllerWithSolver
    keys: ControllerKeys | None


class Reloader:
    """Reads the ship file and the keys again on another thread. A fault in either refuses both."""

    def __init__(
        self,
        path: Path,
        policy: Choice,
        read_keys: Callable[[], ControllerKeys | None],
        *,
        advise: bool = False,
    ) -> None:
        self._path, self._policy, self._read_keys, self._advise = path, policy, read_keys, advise
        self._worker = ThreadPoolExecutor(1, "reload")
        self._coming: Future[Reloaded] | None = None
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

    def result(self) -> Reloaded | None:
        """The new controller once `finished`, or None if a file was refused."""
        assert self._coming is not None
        coming, self._coming = self._coming, None
        if error := coming.exception():
            self.problem = str(error)
            unforeseen = None if isinstance(error, InputError | OSError) else error
            log.error("reload refused; the old ship and keys stay", cause=self.problem, exc_info=unforeseen)
            return None
        self.problem = ""
        log.info("reloaded", ship=coming.result().running.controller.arrays.ship.name)
        return coming.result()

    def dismiss(self, running: ControllerWithSolver) -> None:
        self._worker.submit(running.close)

    def close(self) -> None:
        self._worker.shutdown()
        if self._coming and not self._coming.exception():
            self._coming.result().running.close()

    def _load(self) -> Reloaded:
        keys = self._read_keys()
        running = start_controller(load_ship(self._path), self._policy, advise=self._advise)
        if running.solver and not running.solver.wait_until_ready():
            running.close()
            raise InputError(f"{self._path}: the solver could not start on this ship")
        return Reloaded(running, keys)
