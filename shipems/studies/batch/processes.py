"""Workers on this computer, which never outlive the command."""

import multiprocessing
import os
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from ctypes import Structure, c_bool, c_double
from multiprocessing.sharedctypes import RawValue
from typing import Any

from shipems.studies.batch.tasks import DIED, Task, attempt, prepare_process
from shipems.studies.batch.workers import Workers

# How long a run that is told to stop has to hand over its steps.
HAND_OVER_S = 5.0


class _Watch(Structure):
    """Shared between the command and one worker."""

    _fields_ = (("share_done", c_double), ("stop", c_bool))


_watch = _Watch()


def note_progress(done: int, total: int) -> None:
    """For `simulate`'s `progress`: tells the command how far a task has come, and passes on a Ctrl-C."""
    _watch.share_done = done / total
    if _watch.stop:
        raise KeyboardInterrupt


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare_worker(watch: _Watch) -> None:
    global _watch
    _watch = watch
    threading.Thread(target=_end_with_parent, daemon=True).start()
    prepare_process()


class _Worker:
    """A pool of one, since a death in a larger pool would fail every run in it."""

    def __init__(self) -> None:
        self.watch = RawValue(_Watch)
        # HiGHS does not survive a fork.
        self.pool = ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _prepare_worker, (self.watch,)
        )


class Processes(Workers):
    """With `fresh`, each task has a new process, so that its peak memory is its own."""

    def __init__(self, count: int, *, fresh: bool = False) -> None:
        super().__init__()
        self._count, self._fresh = count, fresh
        self._idle: list[_Worker] = []
        self._busy: dict[Future[Any], _Worker] = {}
        self._others = set(multiprocessing.active_children())

    def stop(self) -> dict[str, Any]:
        for worker in self._busy.values():
            worker.watch.stop = True
        begun = [future for future in self._running if self._share_done(future)]
        handed = [future for future in wait(begun, HAND_OVER_S).done if not future.exception()]
        return super().stop() | {self._running[future].name: future.result() for future in handed}

    def close(self) -> None:
        if self._busy:
            for process in set(multiprocessing.active_children()) - self._others:
                process.kill()
        for worker in (*self._idle, *self._busy.values()):
            worker.pool.shutdown()

    def _room(self) -> int:
        return self._count

    def _submit(self, task: Task[Any]) -> Future[Any]:
        worker = self._idle.pop() if self._idle else _Worker()
        worker.watch.share_done = 0.0
        try:
            future = worker.pool.submit(attempt, task)
        except BrokenExecutor:
            # It died while idle, which is no fault of this task.
            return self._submit(task)
        self._busy[future] = worker
        return future

    def _share_done(self, future: Future[Any]) -> float:
        return float(self._busy[future].watch.share_done) if future in self._busy else 0.0

    def _take(self, future: Future[Any]) -> Any:
        worker, died = self._busy.pop(future), isinstance(future.exception(), BrokenExecutor)
        if died or self._fresh:
            worker.pool.shutdown()
        else:
            self._idle.append(worker)
        return DIED if died else future.result()
