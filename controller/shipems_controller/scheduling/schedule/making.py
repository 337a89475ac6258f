"""Sets the programme each island's problem, and joins the answers."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.schedule import programme
from shipems_controller.scheduling.schedule.blocks import Blocks, blocks_ahead
from shipems_controller.scheduling.schedule.lineups import candidates
from shipems_controller.scheduling.schedule.margins import unsafe_mw
from shipems_controller.scheduling.schedule.request import Arrangement, Request
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats

BLOCK_S = np.repeat([30.0, 60.0, 150.0, 300.0, 600.0], [8, 8, 4, 6, 6])
# The pieces of work in one island's schedule, at most.
PIECES = len(BLOCK_S) * 5 // 4 + 5


class Schedule(NamedTuple):
    # Where the blocks begin and end, on the engines' clock.
    edges_s: Floats
    # Blocks by generators, and by buses: what a MJ less in storage would cost.
    run: Flags
    worth_kg_mj: Floats
    # Whether the forecast holds a shortage, which the policy must plan for.
    short: bool
    # Ship-wide, by block.
    demand_mw: Floats
    generator_mw: Floats
    # Blocks by storage units.
    stored_mj: Floats
    # What a MJ more in storage would save. A saved schedule may lack it.
    gain_kg_mj: Floats | None = None


def make_schedule(
    arrays: ShipArrays, fleet: Fleet, request: Request, arrangement: Arrangement, forecast: Forecast | None
) -> Generator[None, None, Schedule]:
    offsets_s = np.append(0, np.cumsum(np.maximum(BLOCK_S, arrays.period_s)))
    blocks = blocks_ahead(
        arrays,
        forecast if request.believes else None,
        request.mode,
        request.time_s + offsets_s,
        request.mean_mw,
        request.peak_mw,
        arrays.loads.bus_on(arrangement.alternate),
    )
    yield
    count, islands = len(BLOCK_S), int(request.bus_island.max()) + 1
    run, worth_kg_mj = np.zeros((count, len(request.running)), bool), np.zeros((count, arrays.bus_count, 2))
    generator_mw, stored_mj, short = np.zeros(count), np.zeros((count, len(request.stored_mj))), False
    for island in range(islands):
        buses = request.bus_island == island
        problem = _problem(arrays, fleet, request, arrangement, blocks, offsets_s, buses)
        yield
        course = yield from programme.solve(fleet, problem)
        run |= problem.lineups[course.lineup]
        worth_kg_mj[:, buses] = course.worth_kg_mj[:, None]
        generator_mw += course.generator_mw
        stores, filled = buses[arrays.stores.bus], course.stored_mj[:, None] / max(problem.span_mj, 1e-9)
        stored_mj += (request.floor_mj + filled * (request.top_mj - request.floor_mj)) * stores
        short |= request.believes and _is_short(arrays, request, blocks, offsets_s, buses)
    edges_s = request.clock_s + offsets_s
    gain_kg_mj, loss_kg_mj = worth_kg_mj.transpose(2, 0, 1)
    return Schedule(
        edges_s, run, loss_kg_mj, short, blocks.mean_mw.sum(1), generator_mw, stored_mj, gain_kg_mj
    )


def _problem(
    arrays: ShipArrays,
    fleet: Fleet,
    request: Request,
    arrangement: Arrangement,
    blocks: Blocks,
    offsets_s: Floats,
    buses: Flags,
) -> programme.Problem:
    here, stores = buses[arrays.generators.bus], buses[arrays.stores.bus]
    present, plugged = request.running & here, _plugged(fleet, request, blocks) & here
    lineups = candidates(fleet, present & ~fleet.shore, request.free & here, request.cap_mw, request.turn)
    # Shore power is no choice. Each lineup is there once for each way in which the ship will be plugged in.
    ways = {way.tobytes(): way for way in (present & fleet.shore, *plugged)}
    lineups = np.vstack([lineups | way for way in ways.values()])
    barred = ((lineups & fleet.shore) != plugged[:, None]).any(2)
    least = (blocks.modes * fleet.min_running).max(1)
    least = (
        least if buses.all() else np.minimum(least, buses[arrays.loads.bus_on(arrangement.alternate)].any())
    )
    counts = lineups.sum(1)
    barred |= counts < np.minimum(least, (counts * ~barred).max(1))[:, None]
    barred |= (here & ~fleet.shore & (request.must_run_s > offsets_s[:-1, None])) @ ~lineups.T
    if not request.believes:
        # Nothing says that the load will ease, so storage may not stand in for part of its mean.
        cap_mw, stops = lineups @ request.cap_mw, (present & ~fleet.shore & ~lineups).any(1)
        barred |= stops & (cap_mw > 0) & (cap_mw < (blocks.mean_mw @ buses)[:, None])
    usable_mj = (request.top_mj - request.floor_mj) * stores
    span_mj = float(usable_mj.sum())
    return programme.Problem(
        length_s=np.diff(offsets_s),
        mean_mw=blocks.mean_mw @ buses,
        holds=np.exp(-np.diff(offsets_s) * ~blocks.foreseen / request.lasts_s),
        unsafe_mw=unsafe_mw(arrays, fleet, request, arrangement, blocks, lineups, buses),
        barred=barred,
        lineups=lineups,
        min_mw=request.min_mw,
        cap_mw=request.cap_mw,
        stored_mj=float((request.stored_mj - request.floor_mj) @ stores),
        span_mj=span_mj,
        discharge_mw=float(request.discharge_mw @ (usable_mj > 0)),
        charge_mw=float(request.charge_mw @ (usable_mj > 0)),
        efficiency=float(arrays.stores.efficiency @ usable_mj / span_mj) if span_mj else 1.0,
        owed_mj=float((request.owed_mj * stores).sum()),
        plug_in=bool((~fleet.connected & here).any()),
    )


def _plugged(fleet: Fleet, request: Request, blocks: Blocks) -> Flags:
    """Blocks by generators: the shore power that is there. If it has failed, the next berth has it."""
    away = blocks.modes @ ~fleet.connected
    return np.asarray(fleet.shore & ~away & (request.running | np.logical_or.accumulate(away)))


def _is_short(arrays: ShipArrays, request: Request, blocks: Blocks, offsets_s: Floats, buses: Flags) -> bool:
    """Whether the load ahead is beyond every set there is, or rises faster than the sources can follow."""
    here, stores = buses[arrays.generators.bus], buses[arrays.stores.bus]
    seen = offsets_s[:-1] <= arrays.control.lookahead_s
    if (blocks.high_mw[seen] @ buses > request.cap_mw @ (here & (request.running | request.free))).any():
        return True
    reach_mw = np.minimum(arrays.stores.reach_mw, request.discharge_mw) @ stores
    soon = offsets_s[:-1] <= 2 * BLOCK_S[0] + arrays.control.horizon_steps * arrays.period_s
    rise_mw = (blocks.rise_mw[soon] @ buses).max()
    return bool(reach_mw and rise_mw > reach_mw + arrays.generators.reach_mw @ (here & request.running))
