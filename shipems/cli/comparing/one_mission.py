"""`shipems compare` on one mission: whole runs are kept, and each is timed."""

import sys
from collections.abc import Iterator
from pathlib import Path

from shipems.cli.comparing import Contest
from shipems.cli.many_runs import open_workers
from shipems.processes.stopping import INTERRUPTED_STATUS, interruptible, stop_requests
from shipems.studies.batch.tasks import Failure, Task
from shipems.studies.cases import Case
from shipems.studies.compare import comparison_rows, measured_run, reference_caveat
from shipems.studies.fuel import fuel_caveats
from shipems.studies.missions import scores
from shipems.terminal.progress import counter
from shipems.terminal.terminal_table import print_table
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import check_free, write_run
from shipems_protocol.posix import shell_word
from shipems_protocol.ship.run import Run


class _Results:
    def __init__(self, contest: Contest, folders: dict[str, Path], force: bool) -> None:
        self._contest, self._folders, self._force = contest, folders, force
        self.runs: dict[str, Run] = {}
        self.status = 0

    def take(self, name: str, result: Run | Failure) -> None:
        """One policy's failure is told, and does not lose the others' results."""
        policy, folder = self._contest.policies[name], self._folders.get(name)
        if isinstance(result, Failure):
            _say(f"left out {policy}: {result.cause}")
            self.status = self.status or (0 if self._contest.excuses(name, result) else result.status)
            return
        if folder:
            write_run(result, folder, self._force)
        if not result.notes.get("complete", True):
            # Part of a mission cannot be set beside the whole, so it gets a folder but no column.
            kept = f"; its first {result.steps:,} steps are in {folder}" if folder else ""
            _say(f"stopped during {name}, which is left out of the table{kept}")
            return
        for refusal in result.notes.get("orders_refused", ()):
            _say(f"{policy} refused the order {refusal}")
        if "first_fallback" in result.notes:
            _say(f"{policy} first fell back on rules {result.notes['first_fallback']}")
        self.runs[name] = result


def _say(words: str) -> None:
    print(f"shipems: {words}", file=sys.stderr)


def _tasks(study: Case, contest: Contest) -> Iterator[Task[Run]]:
    for name, policy in contest.packed().items():
        yield Task(name, measured_run, (study, policy, contest.time_limit_s, contest.dask is None))


def _run_each(study: Case, contest: Contest, results: _Results) -> None:
    tasks, steps = list(_tasks(study, contest)), study.mission.steps(study.ship.control.period_s)
    # Unless asked, one at a time, so that no policy slows another.
    jobs = contest.jobs or (1 if contest.dask is None else None)
    with stop_requests() as stopped, open_workers(jobs, contest.dask, fresh=True) as workers:
        try:
            with counter("Steps", steps * len(tasks)) as progress:
                coming = workers.run(tasks, progress=lambda done: progress(done * steps))
                for _ in tasks:
                    # Only the wait may be cut short, never the writing of a run.
                    with interruptible():
                        if stopped():
                            raise KeyboardInterrupt
                        name, result = next(coming)
                    results.take(name, result)
        except KeyboardInterrupt:
            for name, result in workers.stop().items():
                results.take(name, result)
            _say(f"stopped with {len(results.runs)} of {len(tasks)} policies finished")
            results.status = INTERRUPTED_STATUS


def compare_on_one(study: Case, contest: Contest, out: Path | None, force: bool) -> int:
    """Prints the table, and returns the exit status."""
    if out and (out / scores.FILE).exists():
        raise InputError(f"{out} holds the figures of many missions; choose another --out for these runs")
    folders = {} if out is None else {name: out / name for name in contest.policies}
    for folder in folders.values():
        check_free(folder, force)
    results = _Results(contest, folders, force)
    _run_each(study, contest, results)
    if runs := results.runs:
        print_table(comparison_rows(runs))
        print(f"\nMission: {study.mission.label}")
    for caveat in filter(None, (reference_caveat(runs), *fuel_caveats(runs))):
        print(f"\n{caveat}")
    if runs and out is not None:
        print(f"\nChart the runs with: shipems report {shell_word(out)}")
    return results.status
