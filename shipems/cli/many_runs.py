"""What `--jobs` and `--dask` mean, for each command that has them."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from shipems.processes.stopping import INTERRUPTED_STATUS, interruptible
from shipems.studies.batch.ledger import Ledger, fingerprint
from shipems.studies.batch.processes import Processes
from shipems.studies.batch.tasks import Failure, Result, Task
from shipems.studies.batch.workers import Workers
from shipems.terminal.progress import counter
from shipems_protocol.errors import InputError
from shipems_protocol.names import printable
from shipems_protocol.posix import core_count

JobsOption = Annotated[
    int | None, typer.Option("--jobs", min=1, help="Runs at once on this computer. Default: one a core.")
]
DaskOption = Annotated[
    str | None, typer.Option("--dask", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
LEDGER = "unfinished.sqlite"
# Beyond this many, failures are only counted.
FAILURES_TOLD = 10


def open_workers(jobs: int | None, dask: str | None, *, fresh: bool = False) -> closing[Workers]:
    if dask is None:
        return closing(Processes(jobs or core_count(), fresh=fresh))
    if jobs is not None:
        raise InputError("--jobs is for this computer and --dask for a cluster; give only one")
    if not dask.strip():
        raise InputError("--dask is empty; give a scheduler's address, as tcp://HOST:8786")
    from shipems.studies.batch.cluster import Cluster

    return closing(Cluster(dask))


class Batch:
    """Runs tasks whose results are JSON, shows its progress, and says which failed."""

    def __init__(self, workers: Workers, ledger: Ledger) -> None:
        self._workers, self._ledger = workers, ledger
        self.failed = 0
        # For the command to exit with: that of the first failure.
        self.status = 0

    def run(self, tasks: Iterable[Task[Result]], total: int) -> Iterator[tuple[str, Result | Failure]]:
        """Each task's name and result, in order. Give a generator, and few tasks are in memory at once."""
        with counter("Runs", total) as progress:
            for name, result in self._workers.run(tasks, self._ledger, progress):
                if isinstance(result, Failure):
                    self.note(name, result)
                yield name, result

    def note(self, name: str, failure: Failure) -> None:
        self.failed, self.status = self.failed + 1, self.status or failure.status
        if self.failed <= FAILURES_TOLD:
            _say(f"{printable(name)} failed: {failure.cause}")


@contextmanager
def many_runs(jobs: int | None, dask: str | None, out: Path | None) -> Iterator[Batch]:
    """Write the study's files inside the block. Unless it ends with no failure, a ledger is left in `out`."""
    with interruptible(), open_workers(jobs, dask) as workers:
        ledger = Ledger(out / LEDGER if out else _cached_ledger())
        if kept := ledger.count():
            _say(f"going on from the {kept:,} finished runs in {ledger.path}, where they still apply")
        batch, whole = Batch(workers, ledger), False
        try:
            yield batch
            whole = not batch.failed
            if batch.failed:
                again = "the same command with --force" if out else "the same command"
                _say(f"runs that failed: {batch.failed:,}; {again} repeats only those")
        except KeyboardInterrupt:
            _say(f"stopped, with {ledger.count():,} finished runs kept; the same command goes on from them")
            raise typer.Exit(INTERRUPTED_STATUS) from None
        finally:
            ledger.close(discard=whole or not ledger.count())


def _cached_ledger() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(cache, "shipems", f"{fingerprint([Path.cwd(), *sys.argv[1:]])[:16]}.sqlite")


def _say(words: str) -> None:
    print(f"shipems: {words}", file=sys.stderr)
