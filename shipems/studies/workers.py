"""Processes for a study's runs, which never outlive the command."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from ctypes import Structure, c_bool, c_long
from multiprocessing.sharedctypes import RawValue

import structlog

from shipems_protocol.logs import configure_logs


class Watch(Structure):
    """Shared between the command and its workers."""

    _fields_ = (("steps_done", c_long), ("stop", c_bool))


_watch = Watch()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def note_progress(done: int, _total: int) -> None:
    """In a worker, tell the command how far a run has come, and pass on its wish to stop."""
    _watch.steps_done = done
    if _watch.stop:
        raise KeyboardInterrupt


def _prepare_worker(watch: Watch) -> None:
    global _watch
    _watch = watch
    # Ctrl-C is for the command to answer, not for each worker with a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    configure_logs()
    # A line for every shed of every run would bury the result.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))


@contextmanager
def worker_pool(count: int) -> Iterator[tuple[ProcessPoolExecutor, Watch]]:
    """The pool, and what `note_progress` shares."""
    watch = RawValue(Watch)
    others = set(multiprocessing.active_children())
    # HiGHS does not survive a fork.
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker, (watch,)) as pool:
        try:
            yield pool, watch
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise
