"""The lineups that the programme chooses among. Like sets are counted, not listed."""

import math
from itertools import product

import numpy as np

from shipems_controller.scheduling.fleet import Fleet
from shipems_protocol.arrays import Flags, Floats

# With more than this many, only the merit order and the neighbours of the present lineup are weighed.
MOST_LINEUPS = 64


def candidates(fleet: Fleet, running: Flags, free: Flags, cap_mw: Floats, turn: Floats) -> Flags:
    """Lineups by generators, the present one first. Of like sets, those lowest in `turn` run."""
    groups: dict[object, list[int]] = {}
    for at in sorted(np.flatnonzero(free).tolist(), key=lambda at: (not running[at], turn[at])):
        groups.setdefault((fleet.likeness[at], cap_mw[at]), []).append(at)
    classes = sorted(groups.values(), key=lambda sets: (fleet.best_kg_mj[sets[0]], -cap_mw[sets[0]]))
    sizes = [len(sets) for sets in classes]
    present = tuple(int(running[sets].sum()) for sets in classes)
    if math.prod(size + 1 for size in sizes) <= MOST_LINEUPS:
        counts = list(product(*(range(size + 1) for size in sizes)))
    else:
        counts = _promising(sizes, present)
    chosen = np.array(list(dict.fromkeys([present, *counts])), int)
    lineups = np.tile(running & ~free, (len(chosen), 1))
    for count, sets in zip(chosen.T, classes, strict=True):
        lineups[:, sets] = np.arange(len(sets)) < count[:, None]
    return lineups


def _promising(sizes: list[int], present: tuple[int, ...]) -> list[tuple[int, ...]]:
    """From no set to all of them in merit order, each set alone, and the present with one more or fewer."""
    size, now, one = np.array(sizes), np.array(present), np.eye(len(sizes), dtype=int)
    in_order = np.clip(np.arange(size.sum() + 1)[:, None] - (np.cumsum(size) - size), 0, size)
    near = np.clip(np.vstack([now + one, now - one]), 0, size)
    spare = one[: max(MOST_LINEUPS - len(in_order) - len(one), 0)]
    return [tuple(counts) for counts in np.vstack([in_order, near, spare]).tolist()]
