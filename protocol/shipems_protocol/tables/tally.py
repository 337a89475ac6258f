"""Many like findings in a table, told as one warning."""

from shipems_protocol.names import quote_all
from shipems_protocol.tables.table import Grid


class Tally:
    """How many there are, the first line with one, and the columns that have them."""

    def __init__(self) -> None:
        self.count = 0
        self.first_line = 0
        self.names: dict[str, None] = {}

    def add(self, line: int, name: str = "", count: int = 1) -> None:
        self.count += count
        self.first_line = min(self.first_line or line, line)
        self.names[name] = None

    def warnings(self, grid: Grid, finding: str) -> list[str]:
        names = f" in {quote_all(list(self.names))}" if any(self.names) else ""
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        return [f"{grid.at(self.first_line)}{more}: {finding}{names}"] if self.count else []
