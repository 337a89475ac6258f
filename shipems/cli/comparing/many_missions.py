"""`shipems compare` on many missions: only each run's figures are kept."""

import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from shipems.cli.comparing import Contest
from shipems.cli.many_runs import Batch, many_runs
from shipems.output_file import check_file_free, write_file
from shipems.studies.batch.packed_policy import PackedPolicy
from shipems.studies.batch.tasks import Failure, Task
from shipems.studies.missions import rows_file, scores
from shipems.studies.missions.mission_sets import MissionSet
from shipems.studies.missions.scores import Figures, Scores, score_run
from shipems.studies.missions.standings import Standings
from shipems.terminal.terminal_table import print_table
from shipems_protocol.errors import InputError
from shipems_protocol.posix import shell_word
from shipems_protocol.ship.ship import Ship
from shipems_protocol.ship.units import units_of


def _refuse(cause: str) -> Figures:
    """In a worker: a mission that cannot be read fails in its turn, like any other run."""
    raise InputError(cause)


def _results(
    missions: MissionSet, policies: dict[str, PackedPolicy], time_limit_s: float, batch: Batch
) -> Iterator[tuple[str, dict[str, Figures | Failure]]]:
    """Each mission's name, and what came of it under each policy."""
    names: deque[str] = deque()

    def tasks() -> Iterator[Task[Figures]]:
        for name, make in missions.makers():
            names.append(name)
            try:
                case = make()
            except (InputError, OSError) as error:
                yield from [Task(name, _refuse, (str(error),))] * len(policies)
                continue
            for label, policy in policies.items():
                yield Task(f"{label} on {name}", score_run, (case, policy, time_limit_s))

    results: list[Figures | Failure] = []
    for _, result in batch.run(tasks(), missions.count * len(policies)):
        results.append(result)
        if len(results) == len(policies):
            yield names.popleft(), dict(zip(policies, results, strict=True))
            results = []


def _compared(result: Figures | Failure, ship: Ship) -> Figures:
    if isinstance(result, Failure):
        return {}
    # With no load marked vital, a row that says none was lost would mislead.
    return result if any(load.vital for load in ship.loads) else result | {"vital_shed_mj": math.nan}


def _print(standings: Standings, missions: MissionSet, out: Path | None) -> None:
    if standings.missions:
        print_table(standings.mean_table())
    for figure, pairs in standings.judged():
        print()
        print_table(standings.difference_table(figure, pairs))
    print(f"\nMissions: {missions.label}")
    for caveat in standings.caveats():
        print(caveat)
    if standings.missions:
        print(f"To see one of them step by step, give {missions.alone}.")
    if standings.missions and out:
        print(f"\nWrote {out / rows_file.FILE}. Chart it with: shipems report {shell_word(out)}")


def compare_on_many(ship: Ship, missions: MissionSet, contest: Contest, out: Path | None, force: bool) -> int:
    """Prints the tables, and returns the exit status."""
    if out:
        for name in (rows_file.FILE, scores.FILE):
            check_file_free(out / name, force)
    policies, kept = contest.packed(), Scores(ship.name, missions.label, units_of(ship))
    with many_runs(contest.jobs, contest.dask, out) as batch, rows_file.rows_file() as rows:
        for name, results in _results(missions, policies, contest.time_limit_s, batch):
            kept.add(name, {policy: _compared(result, ship) for policy, result in results.items()})
            for policy, result in results.items():
                rows.add(name, policy, result)
        if out:
            rows.write(out / rows_file.FILE)
            write_file(out / scores.FILE, kept.to_json(), force=True)
    _print(Standings(kept), missions, out)
    return batch.status
