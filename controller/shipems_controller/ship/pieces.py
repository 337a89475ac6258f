"""Long work as a generator, so that its caller can break off wherever it yields."""

from collections.abc import Generator, Iterator
from typing import TypeVar

_Result = TypeVar("_Result")
Pieces = Generator[None, None, _Result]

# About a tenth of a millisecond's copying, and less than a socket holds.
VALUES_PER_PIECE = 2**14


def at_once(pieces: Pieces[_Result]) -> _Result:
    try:
        while True:
            next(pieces)
    except StopIteration as end:
        result: _Result = end.value
        return result


def spans(count: int, values_each: int) -> Iterator[slice]:
    """Parts `count` rows or columns into pieces."""
    size = max(VALUES_PER_PIECE // max(values_each, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
