"""The newest good report of every device."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, STORAGE, Message, MessageError
from shipems_protocol.bus.telemetry import TELEMETRY, devices_on

NEVER = -math.inf
_SOC = TELEMETRY[STORAGE]["soc"]
_NUMBERS = (float, int)
_FLAGS = (None, 0, 1)


class Readings(Remembering):
    """Devices stand in one order: generators, storage, lines, loads.

    Plain lists, because a loop over a message fills them faster than it would arrays.
    """

    REMEMBERS: ClassVar[Remembers] = {
        "time_s": ("time_s", "devices"),
        "mw": ("mw", "devices"),
        "extra": ("_soc_and_demand", "devices"),
        "online": ("online", "switched"),
        "most_mw": ("most_mw", "sources"),
        "most_charge_mw": ("most_charge_mw", "sources"),
        "manual": ("manual", "sources"),
        "available": ("available", "sources"),
        "hz": ("hz", "sources"),
        "mvar": ("mvar", "sources"),
        "isochronous": ("isochronous", "generators"),
        "line_available": ("line_available", "lines"),
        "open_line_mw": ("open_line_mw", "lines"),
        "alternate": ("alternate", "loads"),
        "switched": ("switched", "whole"),
    }

    def __init__(self, arrays: ShipArrays, drop: Callable[[str, str], None]) -> None:
        self._drop, ship = drop, arrays.ship
        self.ids: list[str] = []
        self._limit_mw: list[float] = []
        self._places: dict[str, dict[str, int]] = {}
        # For each source, what can be believed of these two.
        self._bounds: dict[str, list[tuple[float, float]]] = {"hz": [], "mvar": []}
        for topic in (GENERATORS, STORAGE, LINES, LOADS):
            devices, fields = devices_on(ship, topic), TELEMETRY[topic]
            self._places[topic] = {device.id: len(self.ids) + at for at, device in enumerate(devices)}
            self.ids += [device.id for device in devices]
            self._limit_mw += [fields["mw"].bounds(ship, device)[1] for device in devices]
            for name in self._bounds.keys() & fields.keys():
                self._bounds[name] += [fields[name].bounds(ship, device) for device in devices]
        # The devices that can trip come before this place, and the loads from it on.
        self.first_load = len(self.ids) - len(arrays.loads.ids)
        self.time_s = [NEVER] * len(self.ids)
        self.mw = [0.0] * len(self.ids)
        # NaN for a unit that has not reported, and for a load that does not say.
        self.soc, self.demand_mw = [math.nan] * len(arrays.stores.ids), [math.nan] * len(arrays.loads.ids)
        self._stores = arrays.storage_part
        self.online = [False] * self.first_load
        # What each source last said of itself. A limit holds until its next report.
        sources = len(arrays.source_ids)
        self.most_mw, self.most_charge_mw = [math.inf] * sources, [math.inf] * sources
        self.manual, self.available = [False] * sources, [True] * sources
        # NaN for no reading, and for one that is absurd.
        self.hz, self.mvar = [math.nan] * sources, [math.nan] * sources
        self.isochronous = np.zeros(len(arrays.generators.ids), bool)
        self.line_available = [True] * len(arrays.lines.ids)
        # What the meter of a line that reads open shows all the same.
        self.open_line_mw = [0.0] * len(arrays.lines.ids)
        self.alternate = np.zeros(len(arrays.loads.ids), bool)
        self._two_fed = {arrays.loads.ids[at]: at for at in arrays.loads.two_fed.tolist()}
        self.switched = False
        # False while the controller only advises. No reading then answers a command, and `manual` is moot.
        self.obeyed = True

    def take(self, message: Message) -> bool:
        """Whether it held a good report. Each bad one is dropped, and the rest are kept."""
        devices = message.body.get("devices")
        if type(devices) is not dict:
            raise MessageError("malformed", "telemetry needs a map of devices")
        places, time_s, topic = self._places[message.topic], message.time_s, message.topic
        if len(devices) > 2 * len(places) + 1000:
            raise MessageError("oversize", "it names far more devices than the ship has")
        if topic == LOADS:
            return self._take_loads(self._take_feeds(devices, time_s) if self._two_fed else devices, time_s)
        taken = False
        for name, report in devices.items():
            at = places.get(name)
            if (at is not None and time_s >= self.time_s[at] and type(report) is dict) and (
                self._take_switched(at, report, topic)
            ):
                self.time_s[at], taken = time_s, True
            else:
                self._refuse(topic, name, time_s)
        return taken

    def _take_feeds(self, devices: dict[str, Any], time_s: float) -> dict[str, Any]:
        """Returns the reports, with any that does not say true or false made one that is refused."""
        for name, at in self._two_fed.items():
            if type(report := devices.get(name)) is dict and time_s >= self.time_s[self.first_load + at]:
                if (alternate := report.get("alternate")) in _FLAGS:
                    self.alternate[at] = bool(alternate)
                else:
                    devices = devices | {name: None}
        return devices

    def _take_loads(self, devices: dict[str, Any], time_s: float) -> bool:
        """One loop with no call in it, since loads are most of the telemetry."""
        places, limits_mw, taken = self._places[LOADS], self._limit_mw, False
        times_s, all_mw, demands_mw, first = self.time_s, self.mw, self.demand_mw, self.first_load
        for name, report in devices.items():
            at = places.get(name)
            if at is not None and time_s >= times_s[at] and type(report) is dict:
                mw, demand_mw, limit_mw = report.get("mw", ""), report.get("demand_mw"), limits_mw[at]
                if (type(mw) in _NUMBERS and abs(mw) <= limit_mw) and (
                    demand_mw is None or (type(demand_mw) in _NUMBERS and abs(demand_mw) <= limit_mw)
                ):
                    demands_mw[at - first] = math.nan if demand_mw is None else demand_mw
                    all_mw[at], times_s[at], taken = mw, time_s, True
                    continue
            self._refuse(LOADS, name, time_s)
        return taken

    def _refuse(self, topic: str, name: str, time_s: float) -> None:
        if (at := self._places[topic].get(name)) is None:
            self._drop("unknown_id", f"{topic} names {name!r:.80}, which is not in the ship file")
        elif time_s < self.time_s[at]:
            self._drop("reordered", f"a newer report of {name!r} came first")
        else:
            self._drop("bad_value", f"{name!r}: a field is missing, not a number, or not in MW and 0 to 1")

    def _take_switched(self, at: int, report: dict[str, Any], topic: str) -> bool:
        online, mw, soc = report.get("online"), report.get("mw", ""), report.get("soc", "")
        if online not in (0, 1):
            return False
        good_soc = type(soc) in _NUMBERS and _SOC.low <= soc <= _SOC.high
        # A trip is believed even when it has taken the device's meters with it.
        good_mw = type(mw) in _NUMBERS and abs(mw) <= self._limit_mw[at]
        if online and not good_mw:
            return False
        if topic == STORAGE and good_soc:
            self.soc[at - self._stores.start] = min(max(soc, 0.0), 1.0)
        elif topic == STORAGE and online:
            return False
        if topic != LINES and not self._take_conditions(at, report, bool(online)):
            return False
        if topic == LINES:
            # What is neither true nor false must not let it be closed, nor hide its trip.
            self.line_available[at - self._stores.stop] = report.get("available") in (None, 1)
            self.open_line_mw[at - self._stores.stop] = float(mw) if good_mw and not online else 0.0
        self.switched |= self.online[at] != online and self.time_s[at] != NEVER
        self.online[at], self.mw[at] = bool(online), mw if online else 0.0
        return True

    def _take_conditions(self, at: int, report: dict[str, Any], online: bool) -> bool:
        most_mw, most_charge_mw = report.get("max_mw"), report.get("max_charge_mw")
        manual, available = report.get("manual"), report.get("available")
        isochronous = report.get("isochronous")
        good = manual in _FLAGS and available in _FLAGS and isochronous in _FLAGS
        for limit_mw in (most_mw, most_charge_mw):
            good &= limit_mw is None or (type(limit_mw) in _NUMBERS and not math.isnan(limit_mw))
        if good:
            # Some makers give the charging limit as a negative power.
            self.most_mw[at] = math.inf if most_mw is None else max(most_mw, 0.0)
            self.most_charge_mw[at] = math.inf if most_charge_mw is None else abs(most_charge_mw)
            self.manual[at], self.available[at] = bool(manual) and self.obeyed, available != 0
            # A bad frequency or Mvar is no reason to lose the power that came with it.
            self.hz[at] = self._believed(at, report, "hz") if "hz" in report else math.nan
            self.mvar[at] = self._believed(at, report, "mvar") if "mvar" in report else math.nan
            if at < len(self.isochronous):
                self.isochronous[at] = bool(isochronous)
        return good or not online

    def _believed(self, at: int, report: dict[str, Any], name: str) -> float:
        value, (low, high) = report[name], self._bounds[name][at]
        return value if type(value) in _NUMBERS and low <= value <= high else math.nan

    def shift(self, by_s: float) -> None:
        self.time_s = [time_s + by_s for time_s in self.time_s]

    @property
    def _soc_and_demand(self) -> list[float]:
        """They are stored as one row."""
        row = [math.nan] * self.first_load + self.demand_mw
        row[self._stores] = self.soc
        return row

    @_soc_and_demand.setter
    def _soc_and_demand(self, row: list[float]) -> None:
        self.soc, self.demand_mw = row[self._stores], row[self.first_load :]
