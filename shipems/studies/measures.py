"""What the studies measure in a run, beyond its summary."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from shipems_plant_sim.equipment.power_flow import Network
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship

# Runs whose operabilities are this close did the same work.
SERVE_ALIKE = 1e-3


@dataclass(frozen=True)
class Stretch:
    """Steps over which nothing trips or is restored, and no bus goes dark. Standing by is no trip."""

    rows: slice
    offline: tuple[str, ...]
    islands: tuple[tuple[str, ...], ...]
    dark_buses: frozenset[str]


def units_by_kind(ship: Ship) -> dict[str, list[int]]:
    """The columns of each kind of storage that the ship has."""
    kinds = sorted({unit.kind for unit in ship.storage})
    return {kind: [place for place, unit in enumerate(ship.storage) if unit.kind == kind] for kind in kinds}


def stretches(run: Run) -> list[Stretch]:
    ship = run.ship
    switched = len(ship.generators) + len(ship.storage) + len(ship.lines)
    online = np.ones((run.steps, switched), bool) if run.online is None else run.online
    collapsed = np.zeros((run.steps, len(ship.buses)), bool)
    if run.frequency_hz is not None:
        collapsed = run.frequency_hz <= 0
    sound = online.copy()
    startable = np.flatnonzero([unit.start_s is not None for unit in ship.generators])
    sound[:, startable] = True if run.available is None else run.available
    if run.line_available is not None:
        operated = np.flatnonzero([line.close_s is not None for line in ship.lines])
        sound[:, len(ship.sources) + operated] = run.line_available
    state = np.hstack([online, sound, collapsed])
    changes = np.flatnonzero((state[1:] != state[:-1]).any(axis=1)) + 1
    found: list[Stretch] = []
    for start, end in pairwise([0, *changes.tolist(), run.steps]):
        stretch = _stretch(ship, slice(start, end), online[start], sound[start], collapsed[start])
        if found and replace(found[-1], rows=stretch.rows) == stretch:
            stretch = replace(stretch, rows=slice(found.pop().rows.start, end))
        found.append(stretch)
    return found


def _stretch(ship: Ship, rows: slice, online: Flags, sound: Flags, collapsed: Flags) -> Stretch:
    source_buses = [source.bus for group in (ship.generators, ship.storage) for source in group]
    ids = [device.id for group in (ship.generators, ship.storage, ship.lines) for device in group]
    network = Network(ship, online[len(source_buses) :])
    islands = tuple(
        tuple(bus for bus, label in zip(ship.buses, network.island_of_bus, strict=True) if label == island)
        for island in range(network.islands)
    )
    fed = {bus for bus, running in zip(source_buses, online, strict=False) if running}
    dark = {bus for island in islands if fed.isdisjoint(island) for bus in island}
    dark |= {bus for bus, down in zip(ship.buses, collapsed, strict=True) if down}
    offline = tuple(name for name, is_sound in zip(ids, sound, strict=True) if not is_sound)
    return Stretch(rows, offline, islands, frozenset(dark))


def circulating_mw(run: Run, *, within_kind: bool) -> Floats:
    """Power that leaves one storage unit only to enter another in the same island."""
    units = run.ship.storage
    groups = list(units_by_kind(run.ship).values()) if within_kind else [list(range(len(units)))]
    total_mw = np.zeros(run.steps)
    for stretch in stretches(run):
        for island in stretch.islands:
            for group in groups:
                mw = run.storage_mw[stretch.rows][:, [place for place in group if units[place].bus in island]]
                total_mw[stretch.rows] += np.minimum(mw.clip(min=0).sum(1), (-mw).clip(min=0).sum(1))
    return total_mw


def soc_spread(run: Run) -> Floats:
    """At each step, the widest difference in SoC between two units of one kind."""
    spreads = [np.ptp(run.soc[:, group], axis=1) for group in units_by_kind(run.ship).values()]
    widest: Floats = np.max([np.zeros(run.steps), *spreads], axis=0)
    return widest


def shed_share(run: Run) -> Floats:
    """The share of each load that was refused. A load that asks for nothing counts as served."""
    return np.where(run.demand_mw > 0, 1.0 - run.served, 0.0)


def operability_lost(run: Run) -> Floats:
    """A running total that ends at 1 less the run's operability."""
    modes, rows = np.unique(run.modes, return_inverse=True)
    worth = np.array(
        [[load.weight_in(str(mode)) * load.rated_mw for load in run.ship.loads] for mode in modes]
    )
    lost = (shed_share(run) @ worth.T)[np.arange(run.steps), rows]
    return np.asarray(lost.cumsum() / (worth.sum(axis=1)[rows].sum() or 1.0))


def same_mission(run: Run, other: Run) -> bool:
    """Whether the same loads, weighted alike, asked for the same, so that operabilities can be compared."""
    ours, theirs = (
        [(load.id, load.rated_mw, load.weight) for load in each.ship.loads] for each in (run, other)
    )
    return (ours, run.modes) == (theirs, other.modes) and np.allclose(run.demand_mw, other.demand_mw)


def delta_f1(run: Run, reference: Run) -> float:
    """The paper's Δf1, as a share. On one mission f1 is operability times a constant."""
    return 1.0 - run.operability / reference.operability if reference.operability else 0.0


def line_loading(run: Run) -> Floats:
    """Each line's power as a share of its limit."""
    limit_mw: Floats = np.array([line.max_mw for line in run.ship.lines], dtype=float)
    return np.abs(run.line_mw / limit_mw)


def rank_figures(run: Run, runs: Mapping[str, Run]) -> dict[str, str]:
    """Its place among the runs of the same mission; nothing if it is alone. Equals share a place."""
    if len(rivals := [other for other in runs.values() if same_mission(run, other)]) < 2:
        return {}
    if all(other.ship.counts_fuel for other in rivals):
        ahead = sum(
            _serves_better(each, run) or (not _serves_better(run, each) and _spent(each) < _spent(run))
            for each in rivals
        )
        return {"Rank by load served, then fuel": f"{ahead + 1} of {len(rivals)}"}
    ahead = sum(round(other.operability, 6) > round(run.operability, 6) for other in rivals)
    return {"Rank by operability": f"{ahead + 1} of {len(rivals)}"}


def _serves_better(run: Run, other: Run) -> bool:
    """By enough to outweigh fuel: with less time dark, less vital load lost, or clearly less shed."""
    ours, theirs = run.summary(), other.summary()
    for key in ("dark_s", "vital_shed_mj"):
        if abs(gained := theirs.get(key, 0) - ours.get(key, 0)) > 1e-3:
            return bool(gained > 0)
    return run.operability > other.operability + SERVE_ALIKE


def _spent(run: Run) -> float:
    """Money if there are prices. Otherwise fuel or, of several, the CO2 that they have in common."""
    settled = run.account_at_equal_soc
    if run.ship.prices.fuel is not None:
        return round(settled.cost(run.ship) or 0.0, 2)
    return round(settled.co2_kg if len(settled.fuel_kg) > 1 else settled.first_fuel_kg, 2)
