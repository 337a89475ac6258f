"""missions.csv: a row for each mission and policy."""

import csv
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from shipems.output_file import replacing
from shipems.studies.batch.tasks import Failure
from shipems.studies.missions.scores import Figures
from shipems_protocol.tables.table_writer import inert

FILE = "missions.csv"


class RowsFile:
    """The columns are known only after the last row, so the rows wait on disk."""

    def __init__(self, spool: IO[str]) -> None:
        self._spool = spool
        self._columns = dict.fromkeys(("mission", "policy", "operability"))

    def add(self, mission: str, policy: str, result: Figures | Failure) -> None:
        row: dict[str, object] = {"mission": inert(mission), "policy": inert(policy)}
        if isinstance(result, Failure):
            row["error"] = inert(" ".join(result.cause.split()))
        else:
            row |= result
            self._columns |= dict.fromkeys(result)
        self._spool.write(json.dumps(row) + "\n")

    def write(self, path: Path) -> None:
        self._spool.seek(0)
        with (
            replacing(path) as draft,
            draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
        ):
            writer = csv.DictWriter(file, [*self._columns, "error"], lineterminator="\n")
            writer.writeheader()
            writer.writerows(map(json.loads, self._spool))


@contextmanager
def rows_file() -> Iterator[RowsFile]:
    with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
        yield RowsFile(spool)
