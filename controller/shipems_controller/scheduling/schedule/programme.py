"""Dynamic programming over the sets that run and the energy in storage, for one island."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shipems_controller.scheduling.fleet import Fleet
from shipems_protocol.arrays import Flags, Floats, Integers

LEVELS = 41
# The most loadings of a lineup that are tried in a block, beside following the load.
MOST_LOADINGS = 8
# In multiples of stored energy's usual worth: a MJ that no source has, and one of margin that is missing.
UNSERVED, UNSAFE = 50.0, 200.0
BARRED_KG = 1e12
# Prices within this ratio are a tie.
TIP = 1.02
# Energy may save a start for a peak that nobody foresaw. So in this lowest share of storage, its worth
# rises toward the floor, by this share of the usual.
LOW_SHARE, SCARCITY = 0.3, 0.25
# Shore will refill a plug-in ship. As shares of the usual worth: a gain, which no engine is cheap enough
# for; and a loss, which is cheaper than any engine.
PLUG_IN_GAIN, PLUG_IN_LOSS = 0.5, 0.95


class Problem(NamedTuple):
    # By block.
    length_s: Floats
    mean_mw: Floats
    # The chance that the outlook still holds at its end, if it did at its start.
    holds: Floats
    # Blocks by lineups: the MW by which each lacks a margin, and whether it may be chosen at all.
    unsafe_mw: Floats
    barred: Flags
    # Lineups by generators, the present one first.
    lineups: Flags
    min_mw: Floats
    cap_mw: Floats
    # Pooled storage, with energy counted from the floor that fuel may not go under.
    stored_mj: float
    span_mj: float
    discharge_mw: float
    charge_mw: float
    efficiency: float
    # How far storage is under its usual level.
    owed_mj: float = 0.0
    plug_in: bool = False


class Course(NamedTuple):
    """The best way on, by block."""

    lineup: Integers
    # What a MJ more in storage would save, and what a MJ less would cost.
    worth_kg_mj: Floats
    generator_mw: Floats
    # As the block begins.
    stored_mj: Floats
    # Of the whole course, with what it takes from storage bought back.
    cost_kg: float


class _Moves(NamedTuple):
    """Blocks by lineups by loadings."""

    generator_mw: Floats
    cost_kg: Floats
    gain_mj: Floats


def _moves(fleet: Fleet, problem: Problem) -> Generator[None, None, _Moves]:
    """The best loading is a corner of the lineup's curve, a limit of storage, or the load itself."""
    lineups, mean_mw = problem.lineups, problem.mean_mw[:, None, None]
    merit_mw = np.clip(fleet.merit_mw, problem.min_mw, problem.cap_mw)
    # Each span of the merit order is halved, since a curve that is not convex bulges between its corners.
    path_mw = np.repeat(merit_mw, 2, axis=0)
    path_mw = (path_mw[1:] + path_mw[:-1]) / 2
    path_kg_s = np.array([fleet.burn_kg_s(at, mw) for at, mw in enumerate(path_mw.T)])
    total_mw, total_kg_s = lineups @ path_mw.T, lineups @ path_kg_s
    corners = 2 * np.unique(np.linspace(0, len(merit_mw) - 1, MOST_LOADINGS).round().astype(int))
    wished_mw = np.empty((len(mean_mw), len(lineups), len(corners) + 1))
    wished_mw[..., 1:], wished_mw[..., :1] = total_mw[:, corners], mean_mw
    generator_mw = wished_mw.clip(mean_mw - problem.discharge_mw, mean_mw + problem.charge_mw)
    generator_mw = generator_mw.clip(total_mw[:, :1], total_mw[:, -1:])
    yield
    cost_kg_s = np.empty_like(generator_mw)
    for at in range(len(lineups)):
        cost_kg_s[:, at] = np.interp(generator_mw[:, at], total_mw[at], total_kg_s[at])
    storage_mw = (mean_mw - generator_mw).clip(-problem.charge_mw, problem.discharge_mw)
    missing_mw = (
        UNSERVED * np.abs(mean_mw - generator_mw - storage_mw) + UNSAFE * problem.unsafe_mw[..., None]
    )
    length_s = problem.length_s[:, None, None]
    cost_kg = (cost_kg_s + missing_mw * fleet.stored_kg_mj) * length_s + BARRED_KG * problem.barred[..., None]
    drawn_mw = storage_mw * np.where(storage_mw > 0, 1 / problem.efficiency, problem.efficiency)
    return _Moves(generator_mw, cost_kg, -drawn_mw * length_s)


def _left_over_kg(fleet: Fleet, problem: Problem, levels: int, cell_mj: float) -> Floats:
    """By level, the cost of ending there.

    What is missing from the usual level must be bought back through the losses, and what is over it will
    come out through them. So storage is moved only for a gain that outweighs them.
    """
    efficiency, middle_mj = problem.efficiency, (np.arange(levels) - 0.5) * cell_mj
    if problem.plug_in:
        worth = efficiency * np.where(middle_mj < problem.stored_mj, PLUG_IN_LOSS, PLUG_IN_GAIN)
    else:
        scarcity = SCARCITY * np.maximum(1 - np.linspace(0, 1, levels) / LOW_SHARE, 0)
        missing = middle_mj < problem.stored_mj + problem.owed_mj
        worth = np.maximum(efficiency * (1 + scarcity), missing / efficiency)
    return np.asarray(-fleet.stored_kg_mj * cell_mj * np.cumsum(worth))


def _worth_kg_mj(to_go_kg_mj: Floats, level: float, extra_kg: float, extra_mj: float) -> tuple[float, float]:
    """Of the next level up and the next down. Between the two, storage stays idle.

    The best loading burns and stores these extras, beside following the load. An engine's price often ties
    with the worth of what it stores, so the worth is tipped toward that loading.
    """
    at, steps = round(level), -np.diff(to_go_kg_mj)
    up, down = steps[min(at, len(steps) - 1)], steps[max(at - 1, 0)]
    gain, loss = min(up, (up + down) / 2), max(down, (up + down) / 2)
    if extra_mj > 1e-9:
        gain = max(gain, TIP * extra_kg / extra_mj)
        return gain, max(gain, loss)
    if extra_mj < -1e-9:
        loss = min(loss, extra_kg / extra_mj / TIP)
    return min(gain, loss), loss


def solve(fleet: Fleet, problem: Problem) -> Generator[None, None, Course]:
    """Yields after each small piece of work, so that the caller can spread it out."""
    moves = yield from _moves(fleet, problem)
    yield
    lineups, blocks = problem.lineups, len(problem.length_s)
    levels = LEVELS if problem.span_mj > 0 else 2
    cell_mj = max(problem.span_mj, 1e-9) / (levels - 1)
    overdraft_kg = UNSERVED * fleet.stored_kg_mj * cell_mj
    switch_kg = (~lineups * fleet.start_kg) @ lineups.T

    # The cost to go from each block's start, by lineup and level, with a margin on either side of the
    # levels: an overdraft is dear, and an overflow is wasted.
    to_go_kg = np.empty((blocks + 1, len(lineups), 3 * levels + 1))
    below_kg = overdraft_kg * np.arange(levels, 0, -1)
    windows = sliding_window_view(to_go_kg, levels + 1, axis=2)
    shift = moves.gain_mj / cell_mj
    cost_kg = (moves.cost_kg + overdraft_kg * np.maximum(-levels - shift, 0))[..., None]
    shift = shift.clip(-levels, levels - 1) + levels
    whole, part, each = shift.astype(np.intp), (shift % 1)[..., None], np.arange(len(lineups))[:, None]
    # Once the outlook no longer holds, all that is known is what is stored.
    unknown_kg = _left_over_kg(fleet, problem, levels, cell_mj)
    best_kg = np.tile(unknown_kg, (len(lineups), 1))
    for block in range(blocks - 1, -1, -1):
        after, best_kg = to_go_kg[block + 1], unknown_kg + problem.holds[block] * (best_kg - unknown_kg)
        after[:, :levels], after[:, levels : 2 * levels] = best_kg[:, :1] + below_kg, best_kg
        after[:, 2 * levels :] = best_kg[:, -1:]
        reached = windows[block + 1][each, whole[block]]
        kept_kg = (np.diff(reached) * part[block] + reached[..., :-1] + cost_kg[block]).min(1)
        best_kg = (kept_kg + switch_kg[:, :, None]).min(1)
        yield

    lineup, level = 0, min(max(problem.stored_mj / cell_mj, 0), levels - 1)
    least_kg = float(np.interp(level, np.arange(levels), best_kg[0] - unknown_kg))
    course = Course(
        np.zeros(blocks, np.intp), np.zeros((blocks, 2)), np.zeros(blocks), np.zeros(blocks), least_kg
    )
    for block in range(blocks):
        after, reach = to_go_kg[block + 1], (level + shift[block]).clip(0, 3 * levels - 1e-6)
        low = reach.astype(np.intp)
        under_kg = after[each, low]
        total_kg = under_kg + (after[each, low + 1] - under_kg) * (reach - low) + cost_kg[block, ..., 0]
        lineup, loading = divmod(int((total_kg + switch_kg[lineup][:, None]).argmin()), total_kg.shape[1])
        course.lineup[block], course.stored_mj[block] = lineup, level * cell_mj
        course.generator_mw[block] = moves.generator_mw[block, lineup, loading]
        burnt_kg, gain_mj = moves.cost_kg[block, lineup], moves.gain_mj[block, lineup]
        course.worth_kg_mj[block] = _worth_kg_mj(
            after[lineup, levels : 2 * levels] / cell_mj,
            level,
            burnt_kg[loading] - burnt_kg[0],
            gain_mj[loading] - gain_mj[0],
        )
        level = min(max(reach[lineup, loading] - levels, 0), levels - 1)
        if block % 4 == 3:
            yield
    return course
