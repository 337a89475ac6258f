"""The ship at one instant, as a schedule needs it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shipems_controller.scheduling.contingency import FLOOR_MARGIN, ContingencyCheck
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.outlook import LASTS_S, Outlook
from shipems_controller.ship.reserves import reserves_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats, Integers

# Loads that are rated beyond every set there is may ask for that much for this long.
SURPRISE_S = 120.0


class Request(NamedTuple):
    """All that a schedule follows from, but the forecast and the arrangement."""

    # On the engines' clock, and on the plant's.
    clock_s: float
    time_s: float
    mode: int
    bus_island: Integers
    line_online: Flags
    # By generator.
    running: Flags
    free: Flags
    must_run_s: Floats
    turn: Floats
    min_mw: Floats
    cap_mw: Floats
    # By storage unit. `backing_mw` is what it can keep up until a standby is on the bus.
    stored_mj: Floats
    floor_mj: Floats
    top_mj: Floats
    discharge_mw: Floats
    charge_mw: Floats
    backing_mw: Floats
    # The outlook's.
    believes: bool
    mean_mw: Floats
    peak_mw: Floats
    # A saved request may lack those with a default.
    lasts_s: float = LASTS_S[0]
    stop_room: float = 0.0
    owed_mj: Floats | float = 0.0


class Arrangement(NamedTuple):
    """The rest of a request, on a ship whose switchboards are worked."""

    # By load with a second feed.
    alternate: Flags
    two_fed_mw: Floats
    to_open: Sequence[int]


def request_for(
    arrays: ShipArrays,
    fleet: Fleet,
    engines: Engines,
    outlook: Outlook,
    topology: Topology,
    snapshot: Snapshot,
    contingency: ContingencyCheck,
    free: list[bool],
) -> Request:
    """`free` is the sets that the schedule may run or not."""
    limits = snapshot.limits
    running, uncontrolled = engines.lineup(), snapshot.uncontrolled
    reserve = reserves_for(arrays, topology, limits).of(snapshot)
    top_mj = (arrays.stores.span_mj - reserve.room_mj) * topology.storage_online
    # The energy for each MW that storage is counted on for.
    bridge_s = FLOOR_MARGIN * fleet.bridge_s / arrays.stores.efficiency
    vital_s = FLOOR_MARGIN * fleet.vital_s[snapshot.mode] / arrays.stores.efficiency
    rated_mw = topology.total(topology.load_island, arrays.loads.rated_mw)
    share = topology.shares(topology.storage_island, limits.discharge_mw)
    backing_mw = np.minimum(limits.discharge_mw, share * rated_mw[topology.storage_island])
    # What no set could give has to come from storage, so fuel may not spend it.
    usable_mw = topology.total(topology.generator_island, contingency.cap_mw * (running | free))
    record_mw = topology.total(topology.bus_island, outlook.record_mw)
    kept_mj = np.maximum(
        (rated_mw - usable_mw) * SURPRISE_S, (record_mw - usable_mw) * arrays.control.lookahead_s
    )
    kept_mj = kept_mj.clip(0)[topology.storage_island] * topology.shares(topology.storage_island, top_mj)
    vital_only_mj = arrays.stores.vital_only_mj
    secure_mj = np.maximum(backing_mw * vital_s, FLOOR_MARGIN * (reserve.reserve_mj - vital_only_mj))
    floor_mj = np.minimum(vital_only_mj + secure_mj + kept_mj, top_mj)
    return Request(
        clock_s=engines.clock_s,
        time_s=snapshot.time_s,
        mode=snapshot.mode,
        bus_island=topology.bus_island,
        line_online=topology.line_online,
        running=running,
        free=np.array(free, bool),
        must_run_s=np.array([engines.must_run_s(at) if on else 0.0 for at, on in enumerate(running)]),
        turn=np.array(engines.running_s),
        min_mw=np.where(
            uncontrolled, contingency.cap_mw, np.minimum(arrays.generators.min_mw, contingency.cap_mw)
        ),
        cap_mw=contingency.cap_mw,
        stored_mj=snapshot.stored_mj,
        floor_mj=floor_mj,
        top_mj=top_mj,
        discharge_mw=limits.discharge_mw,
        charge_mw=np.maximum(limits.charge_mw - reserve.room_mw, 0),
        backing_mw=np.minimum(backing_mw, np.maximum(floor_mj - vital_only_mj, 0) / bridge_s),
        believes=outlook.believes,
        mean_mw=outlook.mean_mw,
        peak_mw=outlook.peak_mw,
        lasts_s=outlook.lasts_s,
        stop_room=outlook.stop_room,
        owed_mj=np.nan_to_num(outlook.usual_mj - snapshot.stored_mj),
    )
