"""What an operator should know about."""

from collections.abc import Iterator

import numpy as np

from shipems_controller.dispatch.decision import Decision
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats
from shipems_protocol.bus.status import Alarm
from shipems_protocol.ship.units import units_of

MOST_NAMES = 5
# Meter noise about a limit is no alarm.
OVER = 1.02
SOC_MARGIN = 0.01


def named(code: str, text: str, ids: list[str] | tuple[str, ...], which: Flags) -> Iterator[Alarm]:
    """An alarm that lists the devices concerned, if there are any."""
    places = np.flatnonzero(which)
    if len(places):
        more = f" and {len(places) - MOST_NAMES} more" if len(places) > MOST_NAMES else ""
        yield Alarm(code=code, text=f"{text}: {', '.join(ids[at] for at in places[:MOST_NAMES])}{more}")


def plant_alarms(
    arrays: ShipArrays, decision: Decision, source_mw: Floats, line_mw: list[float]
) -> Iterator[Alarm]:
    snapshot, topology, plan, verdict = decision.snapshot, decision.topology, decision.plan, decision.verdict
    generators, stores, loads = arrays.generators, arrays.stores, arrays.loads
    yield from named("dark", "No source feeds", arrays.ship.buses, topology.dark[topology.bus_island])
    short = loads.vital[snapshot.mode] & (plan.served < 1) & (snapshot.demand_mw > 0)
    yield from named("vital_shed", "Vital loads are shed", loads.ids, short)
    if verdict.imbalance_mw > 10 * arrays.tolerance_mw:
        surplus = plan.source_mw.sum() >= snapshot.demand_mw @ plan.served + snapshot.fixed_mw.sum()
        power = units_of(arrays.ship).power(verdict.imbalance_mw)
        text = f"A {'surplus' if surplus else 'shortfall'} of {power} cannot be avoided"
        yield Alarm(code="imbalance", text=text)
    if verdict.overload_mw:
        yield Alarm(code="limit", text=f"The command could not keep every limit: {verdict.violation}")
    over = source_mw[arrays.generator_part] > OVER * generators.max_mw
    yield from named("generator_overload", "Measured above its rating", generators.ids, over)
    yield from named(
        "line_overload", "Overloaded", arrays.lines.ids, np.abs(line_mw) > OVER * arrays.lines.max_mw
    )
    outside = (snapshot.soc < stores.soc_min - SOC_MARGIN) | (snapshot.soc > stores.soc_max + SOC_MARGIN)
    yield from named("soc", "SoC is outside its limits", stores.ids, outside & topology.storage_online)
