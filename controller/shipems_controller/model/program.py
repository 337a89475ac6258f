"""A linear programme laid out in blocks, so that no other file does index arithmetic."""

import math

import numpy as np
from numpy.typing import ArrayLike

from shipems_protocol.arrays import Floats, Integers


class Block:
    """Columns or rows, as steps by devices. Its arrays are views into the programme's, set by `finish`."""

    lower: Floats
    upper: Floats
    # What a unit of each column adds to the objective, which is maximised.
    gain: Floats

    def __init__(self, start: int, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.part = slice(start, start + math.prod(shape))
        self.index: Integers = np.arange(self.part.start, self.part.stop).reshape(shape)

    def of(self, values: Floats) -> Floats:
        """This block's part of a solution."""
        return values[self.part].reshape(self.shape)

    def fix(self, value: ArrayLike) -> None:
        self.lower[:] = self.upper[:] = value

    def within(self, size: ArrayLike) -> None:
        self.upper[:] = size
        np.negative(self.upper, out=self.lower)


class Program:
    """The matrix is fixed by `finish`. Bounds and gains start at 0, and may change ever after."""

    def __init__(self) -> None:
        self._columns: list[Block] = []
        self._rows: list[Block] = []
        self._entries: list[tuple[Integers, Integers, Floats]] = []
        self.column_count = self.row_count = 0

    def columns(self, steps: int, devices: int) -> Block:
        self._columns.append(Block(self.column_count, (steps, devices)))
        self.column_count += steps * devices
        return self._columns[-1]

    def rows(self, steps: int, devices: int) -> Block:
        self._rows.append(Block(self.row_count, (steps, devices)))
        self.row_count += steps * devices
        return self._rows[-1]

    def put(self, rows: Integers, columns: Integers, factor: ArrayLike) -> None:
        """Add factor times each column to each row. The three are broadcast together."""
        row, column, value = np.broadcast_arrays(rows, columns, np.asarray(factor, float))
        self._entries.append((row.ravel(), column.ravel(), value.ravel()))

    def finish(self) -> None:
        # Lower and then upper, for the columns and then the rows.
        self.bounds = np.zeros((2, self.column_count + self.row_count))
        self.gain = np.zeros(self.column_count)
        for blocks, start in ((self._columns, 0), (self._rows, self.column_count)):
            for block in blocks:
                block.lower, block.upper = (block.of(side[start:]) for side in self.bounds)
        for block in self._columns:
            block.gain = block.of(self.gain)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.lexsort((rows, columns))
        order = order[values[order] != 0]
        self.matrix_starts = np.searchsorted(columns[order], np.arange(self.column_count + 1))
        self.matrix_rows, self.matrix_values = rows[order], values[order]
        self._entries.clear()
