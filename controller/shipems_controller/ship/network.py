"""The shape of the network: islands, loops and the DC power flow."""

import numpy as np

from shipems_controller.ship.ship_arrays import Lines
from shipems_protocol.arrays import Flags, Floats, Integers


def _incidence(lines: Lines, bus_count: int) -> Floats:
    ends = np.zeros((len(lines.ids), bus_count))
    ends[np.arange(len(ends)), lines.from_bus] = 1
    ends[np.arange(len(ends)), lines.to_bus] = -1
    return ends


def _span(lines: Lines, bus_count: int, online: Flags) -> tuple[Integers, Flags]:
    """Each bus's island, and the lines of a spanning forest."""
    label, in_tree = np.arange(bus_count), np.zeros(len(online), bool)
    for line in np.flatnonzero(online):
        start, end = label[lines.from_bus[line]], label[lines.to_bus[line]]
        in_tree[line] = start != end
        label[label == max(start, end)] = min(start, end)
    return np.unique(label, return_inverse=True)[1], in_tree


def islands(lines: Lines, bus_count: int, online: Flags) -> Integers:
    """Each bus's island, numbered from 0."""
    return _span(lines, bus_count, online)[0]


def flow_factors(lines: Lines, island: Integers, online: Flags) -> Floats:
    """MW on each line for each MW put in at a bus and taken out at the first bus of its island."""
    ends = _incidence(lines, len(island))
    weighted = ends * (online / lines.reactance)[:, None]
    free = np.ones(len(island), bool)
    free[np.unique(island, return_index=True)[1]] = False
    factors = np.zeros_like(ends)
    factors[:, free] = np.linalg.solve(ends[:, free].T @ weighted[:, free], weighted[:, free].T).T
    return factors


def loops(lines: Lines, bus_count: int) -> Floats:
    """Independent loops by lines: 1 along a line, -1 against it, 0 if the loop does not use it."""
    island, in_tree = _span(lines, bus_count, np.ones(len(lines.ids), bool))
    closing = np.flatnonzero(~in_tree)
    # A closing line's flow returns through the tree, where the path is unique.
    through_tree = flow_factors(lines, island, in_tree)
    found = np.rint(through_tree[:, lines.to_bus[closing]] - through_tree[:, lines.from_bus[closing]]).T
    found[np.arange(len(closing)), closing] = 1
    return found
