"""Narrows what is safe to what is wise, before any plan is made. It binds each built-in policy alike."""

from shipems_controller.dispatch.charging import with_room_left
from shipems_controller.dispatch.load_steps import within_ramps
from shipems_controller.dispatch.pickup import Pickup
from shipems_controller.dispatch.reclosing import with_lasting_room, with_no_surprises
from shipems_controller.forecast.swing import Swing
from shipems_controller.policies.catalogue import Entry
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology


class Constraints:
    def __init__(self, arrays: ShipArrays, entry: Entry, swing: Swing, scheduler: Scheduler | None) -> None:
        self._arrays, self._entry, self._swing, self._scheduler = arrays, entry, swing, scheduler
        self._prices, self.pickup = Prices(arrays, arrays.control.horizon_steps), Pickup(arrays)

    def shown(self, topology: Topology, snapshot: Snapshot, *, expected: bool = False) -> Snapshot:
        """What the policy plans for. No load is picked up in a step that is only `expected`."""
        arrays, entry = self._arrays, self._entry
        if not entry.live:
            return snapshot
        if entry.built_in:
            snapshot = with_lasting_room(arrays, self._prices, self._swing, topology, snapshot)
            if self._scheduler:
                snapshot = with_no_surprises(arrays, topology, snapshot, self._scheduler.engines.phase)
        if not expected:
            snapshot = self.pickup.shape(topology, snapshot)
        if entry.built_in:
            snapshot = with_room_left(arrays, topology, within_ramps(arrays, topology, snapshot))
        return snapshot
