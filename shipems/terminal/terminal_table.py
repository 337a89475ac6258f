"""A table on the terminal, whose cells stay text."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from shipems_protocol.names import printable


def print_table(rows: Sequence[Sequence[str]], *, stderr: bool = False) -> None:
    """The first row is the heading, and the first column names the rows."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(rows[0]):
        table.add_column(Text(printable(name)), justify="right" if place else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(stderr=stderr)
    if not console.is_terminal:
        # A file has no edge at which to fold a figure.
        console.width = 1000
    console.print(table)
