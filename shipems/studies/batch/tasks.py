"""One run of many, and what comes of it."""

import os
import signal
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import structlog

from shipems_protocol.errors import InputError
from shipems_protocol.logs import configure_logs

Result = TypeVar("Result")


@dataclass(frozen=True)
class Task(Generic[Result]):
    """A call of a module's function. It may run on another computer, so it is given values, never paths."""

    name: str
    function: Callable[..., Result]
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Failure:
    """In place of a result."""

    cause: str
    # What a command exits with: 2 for bad input, and 1 for anything else.
    status: int = 1


DIED = Failure("its process died, perhaps for want of memory")


def prepare_process() -> None:
    """Once, in each process that runs tasks."""
    # Ctrl-C is for the command to answer, not for each worker with a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A policy's own libraries, such as PyTorch, would each take every core.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    configure_logs()


def attempt(task: Task[Result]) -> Result | Failure:
    """In a worker."""
    # A line for every shed of every run would bury the result.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    try:
        return task.function(*task.arguments)
    except InputError as error:
        return Failure(str(error), 2)
    except Exception as error:  # noqa: BLE001
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{type(error).__name__} at {Path(frame.filename).name}, line {frame.lineno}: {error}")
