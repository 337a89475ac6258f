"""The model's rows, one function for each family."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shipems_controller.model.program import Block, Program
from shipems_controller.ship import network
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Floats, Integers

# A signed sum of blocks of one shape, such as discharge less charge.
Terms = list[tuple[Block, float]]


class Before(NamedTuple):
    """The last step of an earlier stage, and the pool that each of its units joins."""

    terms: Terms
    pool: Integers


def balance_buses(
    program: Program, steps: int, bus_count: int, *powers: tuple[Block, Integers, float]
) -> Block:
    """At each bus, the signed powers add up to its fixed load."""
    rows = program.rows(steps, bus_count)
    for block, bus, sign in powers:
        program.put(rows.index[: block.shape[0], bus], block.index, sign)
    return rows


def move_feeds(program: Program, arrays: ShipArrays, balance: Block, served: Block) -> tuple[Block, Block]:
    """The power that each load takes from its second feed, and rows that make that all of its power.

    A load is moved by holding one or the other at 0, so a transfer changes only bounds.
    """
    loads, steps = arrays.loads, served.shape[0]
    moved, rows = program.columns(steps, len(loads.two_fed)), program.rows(steps, len(loads.two_fed))
    program.put(balance.index[:, loads.bus[loads.two_fed]], moved.index, 1)
    program.put(balance.index[:, loads.alternate_bus], moved.index, -1)
    program.put(rows.index, moved.index, 1)
    program.put(rows.index, served.index[:, loads.two_fed], -1)
    return moved, rows


def divide_flows(program: Program, arrays: ShipArrays, flow: Block) -> tuple[Block, Integers]:
    """Around each loop, reactance times flow adds up to 0: the DC power flow.

    Returns the angle across the breaker of each line that is in a loop, and those lines. Freeing that
    angle opens the loop, so a trip changes only bounds.
    """
    loops = network.loops(arrays.lines, arrays.bus_count)
    looped = np.flatnonzero(loops.any(0))
    steps = flow.shape[0]
    rows, across = program.rows(steps, len(loops)), program.columns(steps, len(looped))
    loop, at = np.nonzero(loops[:, looped])
    line, sign = looped[at], loops[loop, looped[at]]
    program.put(rows.index[:, loop], flow.index[:, line], sign * arrays.lines.reactance[line])
    program.put(rows.index[:, loop], across.index[:, at], sign)
    return across, looped


def _changes(program: Program, terms: Terms, scale: Floats, units: Integers, before: Before | None) -> Block:
    """Rows of each step's scaled value less the one before. With none before, the first is the value."""
    steps = len(scale)
    rows = program.rows(steps, len(units))
    for block, sign in terms:
        program.put(rows.index, block.index[:steps, units], sign * scale[:, None])
        program.put(rows.index[1:], block.index[: max(steps - 1, 0), units], -sign * scale[:-1, None])
    if before and steps:
        joining = np.flatnonzero(np.isin(before.pool, units))
        for block, sign in before.terms:
            row = rows.index[0, np.searchsorted(units, before.pool[joining])]
            program.put(row, block.index[-1, joining], -sign)
    return rows


def limit_ramps(
    program: Program, power: Terms, strides: Floats, ramped: Integers, before: Before | None
) -> Block:
    """Each step's change in mean power, to be held within reach."""
    return _changes(program, power, 1 / strides, ramped, before)


def track_energy(
    program: Program, energy: Terms, flows: list[tuple[Block, Floats]], steps: int, before: Before | None
) -> Block:
    """Energy falls by each flow times its MJ per MW. The first row is anchored to telemetry."""
    rows = _changes(program, energy, np.ones(steps), np.arange(energy[0][0].shape[1]), before)
    for block, mj_per_mw in flows:
        program.put(rows.index, block.index[:steps], mj_per_mw)
    return rows


class Spread(NamedTuple):
    """How far each unit stands above or below the common level of its group."""

    rows: Block
    level: Block
    over: Block
    under: Block

    def price(self, cost: ArrayLike) -> None:
        self.level.within(np.inf)
        for side in (self.over, self.under):
            side.upper[:], side.gain[:] = np.inf, np.negative(cost)


def measure_spread(
    program: Program, terms: Terms, units: Integers, size: Floats, group: Integers, group_count: int
) -> Spread:
    """value − size·level = over − under, which makes |value − size·level| linear."""
    steps = terms[0][0].shape[0]
    rows, level = program.rows(steps, len(units)), program.columns(steps, group_count)
    over, under = program.columns(steps, len(units)), program.columns(steps, len(units))
    for block, sign in terms:
        program.put(rows.index, block.index[:, units], sign)
    program.put(rows.index, level.index[:, group], -size / size.max(initial=1e-300))
    program.put(rows.index, over.index, -1)
    program.put(rows.index, under.index, 1)
    return Spread(rows, level, over, under)


def join_levels(program: Program, arrays: ShipArrays, level: Block) -> Block:
    """Buses that a line joins have one level, so generators share within an island and not beyond."""
    rows = program.rows(level.shape[0], len(arrays.lines.ids))
    program.put(rows.index, level.index[:, arrays.lines.from_bus], 1)
    program.put(rows.index, level.index[:, arrays.lines.to_bus], -1)
    return rows


def measure_charging(program: Program, discharge: Block, charge: Block) -> tuple[Block, Block]:
    """Rows of the first step's net charging less an excess, and that excess."""
    rows, excess = program.rows(1, charge.shape[1]), program.columns(1, charge.shape[1])
    for block, sign in ((charge, 1), (discharge, -1), (excess, -1)):
        program.put(rows.index, block.index[:1], sign)
    return rows, excess
