"""The baseline of a study: the sets run and share as the log says that they did. No controller is asked."""

import math

import numpy as np

from shipems_plant_sim.equipment.power_flow import Network
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Generator, Ship

AS_LOGGED = "as-logged"
# A set that is off may read this share of its rating. One that idles burns over this share of its idle burn.
OFF_SHARE, IDLE_SHARE = 0.01, 0.5
# A larger difference between the loads and the sets is no meter's error, and storage is taken to have met it.
METERS_DIFFER = 0.05


def why_not_logged(ship: Ship, mission: Mission) -> str:
    """Empty if the mission tells what the sets did. A set with no `logged` is taken never to have run."""
    for unit in ship.generators:
        if unit.logged and unit.id not in mission.logged_mw:
            return f"the mission has no column {quote(unit.logged)} for generator {quote(unit.id)}"
    return "" if mission.logged_mw else "no generator has `logged`, which names the column of its power"


def run_as_logged(ship: Ship, mission: Mission) -> Run:
    """The running sets share the demand in their logged proportions. With none running it goes unserved."""
    if why := why_not_logged(ship, mission):
        raise InputError(f"policy {AS_LOGGED} needs each set's power, but {why}")
    if mission.demand_mw.shape[1] != len(ship.loads):
        raise InputError("the mission was read for another ship; load it with this one")
    period_s = ship.control.period_s
    time_s = (np.arange(mission.steps(period_s), dtype=np.float64) * period_s).round(9)
    rows = mission.rows_at(time_s)
    running = np.column_stack([is_running(unit, mission) for unit in ship.generators])[rows]
    logged_mw = np.column_stack(
        [mission.logged_mw.get(unit.id, 0 * mission.time_s) for unit in ship.generators]
    )
    logged_mw, demand_mw = logged_mw[rows] * running, mission.demand_mw[rows]
    net_mw = demand_mw.sum(axis=1)
    storage_mw, soc = _storage(ship, net_mw, logged_mw.sum(axis=1))
    weights = np.where(logged_mw.any(axis=1, keepdims=True), logged_mw, running)
    left_mw = net_mw - storage_mw.sum(axis=1)
    generator_mw = weights * (left_mw.clip(0) / np.maximum(weights.sum(axis=1), 1e-12))[:, None]
    short_mw, asked_mw = left_mw - generator_mw.sum(axis=1), demand_mw.clip(0).sum(axis=1)
    share = (1 - short_mw.clip(0) / np.maximum(asked_mw, 1e-12)).round(12).clip(0)
    served = np.where(demand_mw > 0, share[:, None], 1.0)
    startable = [place for place, unit in enumerate(ship.generators) if unit.start_s is not None]
    orders = [_orders(running[:, place], ship.generators[place], period_s) for place in startable]
    return Run(
        ship=ship,
        time_s=time_s,
        modes=tuple(mission.modes[row] for row in rows) if mission.modes else ship.modes[:1] * len(rows),
        generator_mw=generator_mw,
        storage_mw=storage_mw,
        soc=soc,
        demand_mw=demand_mw,
        served=served,
        line_mw=_flows_mw(ship, np.hstack([generator_mw, storage_mw, -demand_mw * served])),
        imbalance_mw=(-short_mw).clip(0).round(12),
        step_ms=np.zeros(len(rows)),
        online=np.hstack([running, np.ones((len(rows), len(ship.storage) + len(ship.lines)), bool)]),
        told_to_run=np.column_stack(orders) if orders else None,
        available=np.ones((len(rows), len(orders)), bool) if orders else None,
        notes={
            "policy": AS_LOGGED,
            "mission": mission.origin or None,
            "mission_invented": mission.invented,
            "complete": True,
            "logged_mj": float(logged_mw.sum() * period_s),
            "metered_fuel_kg": {
                name: float(kg_h[rows].sum() * period_s / 3600) for name, kg_h in mission.logged_kg_h.items()
            },
        },
    )


def is_running(unit: Generator, mission: Mission) -> Flags:
    running = mission.logged_mw.get(unit.id, 0 * mission.time_s) > OFF_SHARE * unit.max_mw
    idle_kg_h = float(unit.burn_kg_h(np.zeros(1))[0])
    if idle_kg_h > 0 and unit.id in mission.logged_kg_h:
        running |= mission.logged_kg_h[unit.id] > IDLE_SHARE * idle_kg_h
    return running


def _orders(running: Flags, unit: Generator, period_s: float) -> Flags:
    """A set was told to run its `start_s` before it did, and so each start is counted."""
    told, lead = running.copy(), max(math.ceil((unit.start_s or 0) / period_s), 1)
    for step in np.flatnonzero(running[1:] & ~running[:-1]).tolist():
        told[max(step + 1 - lead, 0) : step + 1] = True
    return told


def _storage(ship: Ship, demand_mw: Floats, logged_mw: Floats) -> tuple[Floats, Floats]:
    """Each unit in turn makes up what the sets left over, as far as its limits allow."""
    left_mw = demand_mw - logged_mw
    left_mw[np.abs(left_mw) <= METERS_DIFFER * np.abs(demand_mw)] = 0.0
    storage_mw, gained = np.zeros((2, len(left_mw), len(ship.storage)))
    for place, unit in enumerate(ship.storage):
        soc, per_mw = unit.initial_soc, ship.control.period_s / unit.capacity_mj
        for step in np.flatnonzero(left_mw).tolist():
            most_mw = min(unit.max_mw, max(soc - unit.soc_min, 0) * unit.efficiency / per_mw)
            most_in_mw = min(unit.charge_limit_mw, max(unit.soc_max - soc, 0) / unit.efficiency / per_mw)
            storage_mw[step, place] = mw = min(max(float(left_mw[step]), -most_in_mw), most_mw)
            gained[step, place] = gain = -mw * per_mw * (1 / unit.efficiency if mw > 0 else unit.efficiency)
            soc += gain
        left_mw -= storage_mw[:, place]
    return storage_mw, gained.cumsum(axis=0) + np.array([unit.initial_soc for unit in ship.storage])


def _flows_mw(ship: Ship, device_mw: Floats) -> Floats:
    """With every line closed, from what each source and then each load puts in."""
    if not ship.lines:
        return np.zeros((len(device_mw), 0))
    network = Network(ship, np.ones(len(ship.lines), bool))
    buses = [ship.buses.index(device.bus) for group in (ship.sources, ship.loads) for device in group]
    return device_mw @ np.array([network.sensitivity(line)[buses] for line in range(len(ship.lines))]).T
