"""Told against delivered: each device's status, and the alarms for those that are not doing as told."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.estimation.sources.learned_limits import CEILING
from shipems_controller.reporting.alarms import MOST_NAMES, named
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_protocol.bus.status import Alarm
from shipems_protocol.ship.units import units_of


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


def equipment_alarms(arrays: ShipArrays, estimator: Estimator) -> Iterator[Alarm]:
    sources = estimator.sources
    if bounds := list(sources.monitor.limits.bounds.values()):
        power = units_of(arrays.ship).power
        texts = [
            f"{bound.source} goes no {'higher' if bound.side == CEILING else 'lower'} "
            f"than {power(bound.side * bound.seen_mw + 0.0)}"
            for bound in bounds[:MOST_NAMES]
        ]
        more = f"; and {len(bounds) - MOST_NAMES} more" if len(bounds) > MOST_NAMES else ""
        yield Alarm(code="not_following", text=f"Not doing as told: {'; '.join(texts)}{more}")
    yield from named("manual", "In manual control", arrays.source_ids, sources.manual)
    yield from named(
        "meter",
        "The other meters contradict the power read for",
        arrays.source_ids + arrays.loads.ids,
        np.append(sources.monitor.bad_meter, estimator.load_meters.at_fault),
    )
    yield from named(
        "soc_meter", "SoC has frozen, and is being counted for", arrays.stores.ids, sources.charge.frozen
    )
    yield from named("load_disobeys", "Not drawing as allowed", arrays.loads.ids, estimator.demand.alarming)
