"""Why an order must be refused: the device cannot take it, or the ship would lose a bus or a vital load."""

import numpy as np

from shipems_controller.estimation.estimator import Estimator
from shipems_controller.intake.intake import Intake
from shipems_controller.orders.book import OrderBook
from shipems_controller.orders.lasting import WITHDRAWING, lasting_mw
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.scheduling.unloading import shares_by_itself
from shipems_controller.ship.losses import NOTHING, Network, Outages, total_lack_mw
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.zones import zones_of
from shipems_protocol.arrays import Flags
from shipems_protocol.names import quote, suggest
from shipems_protocol.ship.orders import ORDER_TEXT, SUITS, Order
from shipems_protocol.ship.units import units_of


class Judge:
    def __init__(
        self,
        arrays: ShipArrays,
        intake: Intake,
        estimator: Estimator,
        scheduler: Scheduler | None,
        book: OrderBook,
    ) -> None:
        self._arrays, self._intake, self._estimator = arrays, intake, estimator
        self._scheduler, self._book = scheduler, book
        # A daemon's ship is under way before it is heard. A program's may not have begun.
        self.needs_telemetry = False

    def refusal(self, device: str, word: str, snapshot: Snapshot | None) -> str:
        """Empty if there is none. Before the first `snapshot`, there is only the ship file to go by."""
        takes = self._book.takes
        if device not in takes:
            return f"the ship has no device {quote(device)}; {suggest(device, takes)}"
        if (order := next((each for each in ORDER_TEXT if each == word), None)) is None:
            return f"there is no order {quote(word)}; {suggest(word, ORDER_TEXT, len(ORDER_TEXT))}"
        if order not in takes[device]:
            others = f"takes {', '.join(takes[device])}" if takes[device] else "takes no orders"
            return f"{order} is for a {SUITS[order]}, and {device} {others}"
        if not self._intake.readings.obeyed:
            return "this controller only advises, and can carry nothing out"
        if self._intake.stale_periods >= self._arrays.control.silent_periods or (
            snapshot is None and self.needs_telemetry
        ):
            return "the controller has no telemetry, so it cannot be known to be safe"
        if order == self._book.of(device):
            return ""
        return self._cannot(device, order, snapshot) or self._harm(device, order, snapshot)

    def _cannot(self, device: str, order: Order, snapshot: Snapshot | None) -> str:
        arrays, readings, mode = self._arrays, self._intake.readings, self._intake.mode
        at, in_mode = readings.ids.index(device), f" in mode {arrays.ship.modes[mode]}"
        if order == "shed" and arrays.loads.vital[mode, arrays.loads.place[device]]:
            return f"{device} is a vital load{in_mode if arrays.ship.control.modes else ''}"
        if order == "start" and self._scheduler and not self._scheduler.fleet.connected[mode, at]:
            return f"{device} is not connected{in_mode}"
        if snapshot is None or order in ("auto", "shed"):
            return ""
        if order != "out_of_service" and (silent := self._estimator.silent) is not None and silent[at]:
            return f"there is no telemetry from {device}"
        if order in ("start", "stop") and readings.manual[at]:
            return f"{device} is in manual control; work it locally, or put it in automatic"
        is_available = [*readings.available, *readings.line_available][at] or snapshot.online[at]
        if order in ("start", "close") and not is_available:
            return f"{device} reports that it is not available; reset it first"
        is_set, topology = at < arrays.generator_part.stop, self._estimator.topology_of(snapshot)
        if is_set and "stop" not in self._book.takes[device] and shares_by_itself(topology, snapshot, at):
            return f"{device} shares load by itself and has no start_s, so it must be unloaded locally"
        return ""

    def _harm(self, device: str, order: Order, snapshot: Snapshot | None) -> str:
        """An order is not blamed for what is wrong already."""
        if order == "start" and snapshot:
            return self._surplus(device, snapshot)
        if order not in (*WITHDRAWING, "open"):
            return ""
        arrays, before = self._arrays, {name: each["order"] for name, each in self._book.standing.items()}
        was_dark, lacked_mw = self._want(before, snapshot)
        dark, lack_mw = self._want(before | {device: order}, snapshot)
        if buses := [arrays.ship.buses[at] for at in np.flatnonzero(dark & ~was_dark)]:
            where = "the ship" if dark[arrays.loads.bus].all() else ", ".join(buses)
            return f"it would black out {where}, which no other source could feed"
        if lack_mw > lacked_mw + arrays.tolerance_mw:
            power = units_of(arrays.ship).power(lack_mw)
            return f"vital loads would be {power} short, even with every other source that can be used"
        return ""

    def _surplus(self, device: str, snapshot: Snapshot) -> str:
        """Sets that cannot all have their least load would drive one another as motors."""
        arrays, topology, ids = (
            self._arrays,
            self._estimator.topology_of(snapshot),
            self._arrays.generators.ids,
        )
        island, at = topology.generator_island, ids.index(device)
        ordered = [name == device or self._book.of(name) == "start" for name in ids] & (island == island[at])
        taken_mw = topology.total(topology.load_island, snapshot.demand_mw * snapshot.ceiling)
        taken_mw += topology.total(topology.bus_island, snapshot.fixed_mw)
        taken_mw += topology.total(topology.storage_island, snapshot.limits.charge_mw)
        least_mw, power = float(arrays.generators.min_mw @ ordered), units_of(arrays.ship).power
        if ordered.sum() > 1 and least_mw > taken_mw[island[at]] + arrays.tolerance_mw:
            return (
                f"the sets that are ordered to run would give {power(least_mw)} at least, which is too much"
            )
        return ""

    def _want(self, orders: dict[str, Order], snapshot: Snapshot | None) -> tuple[Flags, float]:
        """Once these are carried out: the buses with loads and no source, and what vital loads lack."""
        arrays, loads = self._arrays, self._arrays.loads
        if snapshot:
            source_mw = lasting_mw(arrays, self._estimator, self._scheduler, snapshot)
            online, alternate = snapshot.online[arrays.line_part], snapshot.alternate
            vital_mw = snapshot.demand_mw * loads.vital[self._intake.mode]
            bus_mw = np.maximum(
                np.bincount(loads.bus_on(alternate), vital_mw, arrays.bus_count), snapshot.vital_mw
            )
            bus_mw = bus_mw + snapshot.fixed_mw * (bus_mw > 0)
        else:
            source_mw, vital_mw, bus_mw = arrays.rating_mw, 0 * loads.rated_mw, np.zeros(arrays.bus_count)
            online, alternate = np.ones(len(arrays.lines.ids), bool), np.zeros(len(loads.two_fed), bool)
        source_mw = source_mw * [orders.get(name) not in WITHDRAWING for name in arrays.source_ids]
        closed = [
            orders[name] == "close" if name in orders else is_closed
            for name, is_closed in zip(arrays.lines.ids, online.tolist(), strict=True)
        ]
        network, live = Network(bytes(closed), alternate.tobytes()), source_mw > arrays.tolerance_mw
        # A bus is dark even if its vital loads would leave it for their second feeds.
        zones, rows = zones_of(arrays, network.line_online), Outages(arrays, [(network, NOTHING)], live)
        dead = (zones.import_mw == 0) & (zones.sources @ live == 0)
        has_loads = np.bincount(loads.bus_on(alternate), minlength=arrays.bus_count) > 0
        lack_mw = rows.lack_mw(rows.demand_mw(bus_mw, vital_mw[loads.two_fed]), source_mw)
        return zones.buses[dead].any(0) & has_loads, total_lack_mw(rows.buses, lack_mw)
