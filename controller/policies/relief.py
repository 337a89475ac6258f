"""How `rules` brings overloaded lines back within their limits."""

import numpy as np

from controller.fleet import Fleet
from controller.lineup import Lineup
from controller.snapshot import Snapshot
from protocol.arrays import Floats, Integers

# A move that relieves a line by less than this share of its size is not worth making.
LEAST_EFFECT = 0.02
# Bounds the time taken, whatever the network.
MOST_MOVES = 300


def relieve_lines(
    fleet: Fleet,
    lineup: Lineup,
    snapshot: Snapshot,
    cheapest_first: Integers,
    source_mw: Floats,
    load_mw: Floats,
    free_mw: Floats,
) -> None:
    """Turn down a source behind the worst line, and make up for it ahead of the line. Works in place.

    It is made up by another source, or else ordinary loads, then the reserve, then vital loads.
    A source that was turned down is not raised again, so two lines cannot pass an overload back and forth.
    """
    tolerance_mw, vital = fleet.tolerance_mw / 10, fleet.loads.vital[snapshot.mode][cheapest_first]
    step_mw = snapshot.demand_mw * fleet.loads.step_fraction
    may_rise, hopeless = np.ones(len(source_mw), bool), np.zeros(len(fleet.lines.ids), bool)
    for _ in range(MOST_MOVES):
        flow_mw = lineup.flow_factors @ fleet.injections_mw(source_mw, load_mw)
        excess_mw = (np.abs(flow_mw) - fleet.lines.max_mw) * ~hopeless
        line = int(excess_mw.argmax())
        if excess_mw[line] <= tolerance_mw:
            return
        push = np.sign(flow_mw[line]) * lineup.flow_factors[line]
        here = lineup.source_island == lineup.line_island[line]
        can_fall_mw = (source_mw - snapshot.low_mw) * here
        falling = np.flatnonzero(can_fall_mw > tolerance_mw)
        if not len(falling):
            hopeless[line] = True
            continue
        down = falling[push[fleet.source_bus[falling]].argmax()]
        effect = (push[fleet.source_bus[down]] - push) * (lineup.bus_island == lineup.line_island[line])
        source_effect, load_effect = effect[fleet.source_bus] * may_rise, effect[fleet.loads.bus]
        sheddable = ((load_effect > LEAST_EFFECT) & (load_mw > tolerance_mw))[cheapest_first]
        high_mw = free_mw if (sheddable & ~vital).any() else snapshot.high_mw
        rising = np.flatnonzero((source_effect > LEAST_EFFECT) & (high_mw - source_mw > tolerance_mw))
        if len(rising):
            up = rising[source_effect[rising].argmax()]
            moved_mw = min(
                excess_mw[line] / source_effect[up], high_mw[up] - source_mw[up], can_fall_mw[down]
            )
            source_mw[up] += moved_mw
        elif sheddable.any():
            moved_mw = _shed(
                cheapest_first[sheddable], load_effect, load_mw, step_mw, excess_mw[line], can_fall_mw[down]
            )
        else:
            hopeless[line] = True
            continue
        may_rise[down] = False
        # A whole step of a load may be more than the first source can give up.
        for source in falling[np.argsort(-push[fleet.source_bus[falling]], kind="stable")]:
            taken_mw = min(moved_mw, can_fall_mw[source])
            source_mw[source] -= taken_mw
            moved_mw -= taken_mw


def _shed(
    loads: Integers, effect: Floats, load_mw: Floats, step_mw: Floats, excess_mw: float, most_mw: float
) -> float:
    """Shed in the order given until the excess is gone or about `most_mw` is shed, and return the MW."""
    shed_mw = 0.0
    for load in loads:
        cut_mw = min(excess_mw / effect[load], most_mw - shed_mw)
        if step_mw[load]:
            cut_mw = np.ceil(cut_mw / step_mw[load]) * step_mw[load]
        cut_mw = min(cut_mw, load_mw[load])
        load_mw[load] -= cut_mw
        shed_mw += cut_mw
        excess_mw -= cut_mw * effect[load]
        if excess_mw <= 1e-9 * most_mw or shed_mw >= most_mw * (1 - 1e-9):
            break
    return shed_mw
