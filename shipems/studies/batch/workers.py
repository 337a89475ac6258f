"""The one way in which studies run many things, wherever they are run."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from shipems.studies.batch.ledger import Ledger, fingerprint
from shipems.studies.batch.tasks import Failure, Result, Task

# How often progress is told.
TICK_S = 0.25


@dataclass
class _Turn:
    """A task's place in the order of results. It does not hold the task, whose mission may be large."""

    name: str
    key: str
    done: bool = False
    result: Any = None


class Workers(ABC):
    def __init__(self) -> None:
        self._running: dict[Future[Any], _Turn] = {}
        self._turns = deque[_Turn]()

    def run(
        self,
        tasks: Iterable[Task[Result]],
        ledger: Ledger | None = None,
        progress: Callable[[float], None] = lambda done: None,
    ) -> Iterator[tuple[str, Result | Failure]]:
        """Each task's name and result, in the tasks' order. A task is drawn only when there is room for it.

        What the ledger holds is not run again. `progress` is told how many are done, with parts of others.
        """
        waiting, turns, given = iter(tasks), self._turns, 0
        while True:
            task = next(waiting, None) if len(self._running) < self._room() else None
            if task is not None:
                turns.append(self._begin(task, ledger))
            elif self._running:
                self._collect(ledger)
            elif not turns:
                return
            while turns and turns[0].done:
                turn, given = turns.popleft(), given + 1
                yield turn.name, turn.result
            progress(given + len(turns) - sum(1 - self._share_done(future) for future in self._running))

    def _begin(self, task: Task[Any], ledger: Ledger | None) -> _Turn:
        turn = _Turn(task.name, fingerprint(task) if ledger else "")
        if ledger and turn.key in ledger:
            turn.done, turn.result = True, ledger[turn.key]
        else:
            self._running[self._submit(task)] = turn
        return turn

    def _collect(self, ledger: Ledger | None) -> None:
        for future in wait(self._running, TICK_S, FIRST_COMPLETED).done:
            turn = self._running.pop(future)
            turn.done, turn.result = True, self._take(future)
            if ledger and not isinstance(turn.result, Failure):
                turn.result = ledger.keep(turn.key, turn.result)

    def stop(self) -> dict[str, Any]:
        """After Ctrl-C: by name, results that were waiting their turn, and what running tasks hand over."""
        return {turn.name: turn.result for turn in self._turns if turn.done}

    def _share_done(self, future: Future[Any]) -> float:
        return 0.0

    @abstractmethod
    def close(self) -> None:
        """Ends whatever still runs."""

    @abstractmethod
    def _room(self) -> int:
        """How many tasks may be under way at once: at least one."""

    @abstractmethod
    def _submit(self, task: Task[Any]) -> Future[Any]: ...

    @abstractmethod
    def _take(self, future: Future[Any]) -> Any:
        """The result of one that is done, or a Failure."""
