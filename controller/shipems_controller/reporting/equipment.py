"""Told against delivered: each device's status, and the alarms for those that are not doing as told."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from shipems_controller.alerts.findings import Finding, found
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.estimation.sources.learned_limits import CEILING
from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.ship.units import units_of

# A source that reports less than this share of its rating has an alert.
DERATED = 0.9


def limits_in_force(
    arrays: ShipArrays, estimator: Estimator, snapshot: Snapshot
) -> dict[str, tuple[float, float]]:
    """The least and most MW of each source that is held to less than its ratings."""
    if not (causes := estimator.sources.limit_causes()):
        return {}
    low_mw, high_mw = _ranges_mw(snapshot)
    return {arrays.source_ids[at]: (low_mw[at], high_mw[at]) for at in causes}


def _ranges_mw(snapshot: Snapshot) -> tuple[list[float], list[float]]:
    limits = snapshot.limits
    return (
        [*limits.generator_min_mw.tolist(), *(0.0 - limits.charge_mw).tolist()],
        [*limits.generator_cap_mw.tolist(), *limits.discharge_mw.tolist()],
    )


def describe_equipment(
    arrays: ShipArrays, estimator: Estimator, snapshot: Snapshot, devices: dict[str, dict[str, Any]]
) -> None:
    """Adds to each device's status."""
    sources, (low_mw, high_mw) = estimator.sources, _ranges_mw(snapshot)
    causes, delivered_mw, bad = (
        sources.limit_causes(),
        sources.power_mw.tolist(),
        sources.monitor.bad_meter.tolist(),
    )
    for at, name in enumerate(arrays.source_ids):
        devices[name].update(
            delivered_mw=delivered_mw[at],
            min_mw=low_mw[at],
            max_mw=high_mw[at],
            limit=causes.get(at),
            meter_fault=bad[at],
        )
    demand = estimator.demand
    for name, disobeys in zip(arrays.loads.ids, demand.alarming.tolist(), strict=True):
        devices[name]["disobeys"] = disobeys
    # The plan leaves these out, but they still ask.
    for at in np.flatnonzero(demand.disobedient).tolist():
        devices[arrays.loads.ids[at]]["demand_mw"] = float(demand.mw[at])


def equipment_findings(arrays: ShipArrays, estimator: Estimator, readings: Readings) -> Iterator[Finding]:
    sources, ids = estimator.sources, arrays.source_ids
    for bound in sources.monitor.limits.bounds.values():
        power = units_of(arrays.ship).power(bound.side * bound.seen_mw + 0.0)
        text = f"{bound.source} goes no {'higher' if bound.side == CEILING else 'lower'} than {power}"
        yield Finding("not_following", bound.source, text)
    if estimator.runaway is not None:
        yield from found("runaway", ids, estimator.runaway)
    for each in found("breaker", readings.ids, sources.monitor.reads_closed):
        yield each._replace(detail="reads closed, but is open")
    if estimator.reads_open is not None:
        for each in found("breaker", arrays.lines.ids, estimator.reads_open):
            yield each._replace(detail="reads open, but carries power")
    if any(low := sources.monitor.under_frequency.low):
        yield from found("under_frequency", arrays.ship.buses, np.array(low))
    yield from found("manual", ids, sources.manual)
    yield from found("meter", ids, sources.monitor.bad_meter)
    yield from found("meter", arrays.loads.ids, estimator.load_meters.at_fault)
    yield from found("soc_meter", arrays.stores.ids, sources.charge.frozen)
    yield from found("load_disobeys", arrays.loads.ids, estimator.demand.alarming)
    if min(readings.most_mw) < math.inf:
        yield from _derated(arrays, readings)


def _derated(arrays: ShipArrays, readings: Readings) -> Iterator[Finding]:
    for at, (most_mw, unit) in enumerate(zip(readings.most_mw, arrays.ship.sources, strict=True)):
        if most_mw < DERATED * unit.max_mw and readings.online[at]:
            power = units_of(arrays.ship).power
            text = f"{power(most_mw)} of its {power(unit.max_mw)}"
            yield Finding("derated" if at < arrays.generator_part.stop else "storage_limited", unit.id, text)
