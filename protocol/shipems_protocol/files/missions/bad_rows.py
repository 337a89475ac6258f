"""A row that cannot be read stops the reading, unless the user has asked to skip such rows."""

from shipems_protocol.errors import InputError

# More than this many, and this share of the rows, is no stray fault but a file that is being misread.
FEW, FEW_SHARE = 10, 0.05
MOST_KEPT = 1_000_000


class BadRowError(InputError):
    """One that --skip-bad-rows would get past."""


class BadRows:
    def __init__(self, *, skip: bool) -> None:
        self._skip, self._first = skip, ""
        self._lines: set[int] = set()

    def __contains__(self, line: int) -> bool:
        return line in self._lines

    def meet(self, line: int, problem: str) -> None:
        """Returns only if the row is to be skipped."""
        if not self._skip:
            raise BadRowError(problem)
        self._first = self._first or problem
        self._lines.add(line)
        if len(self._lines) > MOST_KEPT:
            self.refuse_many(0)

    def refuse_many(self, rows: int) -> None:
        if len(self._lines) > max(FEW, FEW_SHARE * rows):
            raise InputError(
                f"{self._first} ({len(self._lines):,} rows are bad; at most {FEW_SHARE:.0%} are skipped)"
            )

    def warnings(self) -> list[str]:
        if not (count := len(self._lines)):
            return []
        rows = "1 bad row" if count == 1 else f"{count:,} bad rows"
        return [
            f"skipped {rows}, holding the last good values; the first is {self._first.partition('; ')[0]}"
        ]
