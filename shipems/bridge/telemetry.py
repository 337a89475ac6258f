"""From a frame's values to the devices in telemetry."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import structlog

from shipems.bridge.far_side import Frame, find
from shipems_protocol.bus.messages import GENERATORS, LINES, LOADS, STORAGE
from shipems_protocol.logs import Throttle
from shipems_protocol.wire.points import Point
from shipems_protocol.wire.signals import AT_RATING, TIME, TINY

log = structlog.get_logger()

# The controller decides at once on a change of `online`, so the generators come last.
TOPICS = (LOADS, STORAGE, LINES, GENERATORS)
NEEDED = frozenset({"mw", "soc", "online"})
# The first frames go out before every device has been read.
FIRST_READ_S = 2.0

Devices = dict[str, dict[str, Any]]


class Readings:
    """Believes a frame, or a device in it, only if it is plausible: a misread number raises no error."""

    def __init__(
        self, points: Sequence[Point], *, one_layout: bool, implied: Mapping[str, str] | None = None
    ) -> None:
        """`one_layout` says that all points share a packet, so that one misread flag condemns the rest.

        `implied` gives, by device, a flag that is true whatever the frame says.
        """
        self._implied = implied or {}
        self._signals = [point.signal for point in points]
        self._one_layout = one_layout
        self._flags = [place for place, signal in enumerate(self._signals) if signal.kind == "flag"]
        self._mode_place = find(points, "mode")
        self._places: dict[str, dict[str, dict[str, int]]] = {topic: {} for topic in TOPICS}
        for place, signal in enumerate(self._signals):
            if signal.device:
                self._places[signal.group].setdefault(signal.device, {})[signal.field] = place
        self._throttle, self._all_read_s = Throttle(), time.monotonic() + FIRST_READ_S
        # Why values in the last frame passed on were ignored.
        self.doubts: list[str] = []

    def misreading(self, frame: Frame) -> str:
        """Why the whole frame cannot be believed; empty if it can."""
        if doubt := TIME.doubt(frame.time_s):
            return doubt
        if not self._one_layout:
            return ""
        values = frame.values
        for place in self._flags:
            if not math.isnan(values[place]) and (doubt := self._signals[place].doubt(values[place])):
                return doubt
        if self._flags:
            return ""
        # With no flag to go by, swapped bytes show in that most numbers are absurd.
        sizes = [abs(value) for value in values if value]
        if 2 * sum(not TINY < size < 1e12 for size in sizes if not math.isnan(size)) > len(sizes):
            return "most values are absurdly small or large; check the byte order and the type"
        return ""

    def switches(self, frame: Frame) -> tuple[bool | int | None, ...]:
        """What the controller must hear of at once when it changes."""
        return (self.mode(frame), *(frame.values[place] >= 0.5 for place in self._flags))

    def online(self, frame: Frame) -> dict[str, bool]:
        """Whether each generator and line is closed, and each load on its second feed, where the frame says.

        With no such point, a device is closed and on its own feed.
        """
        values = {
            name: frame.values[places[field]] if field in places else float(topic != LOADS)
            for topic, field in ((GENERATORS, "online"), (LINES, "online"), (LOADS, "alternate"))
            for name, places in self._places[topic].items()
        }
        return {name: value >= 0.5 for name, value in values.items() if not math.isnan(value)}

    def mode(self, frame: Frame) -> int | None:
        mode = None if self._mode_place is None else self._believed(frame, self._mode_place)
        return None if mode is None else round(mode)

    def devices(self, frame: Frame) -> dict[str, Devices]:
        """By topic. A device that lacks a value it needs is left out, and so falls silent."""
        topics, self.doubts = {}, []
        for topic, devices in self._places.items():
            found = {name: self._device(frame, topic, places) for name, places in devices.items()}
            if whole := {name: fields for name, fields in found.items() if fields}:
                topics[topic] = whole
            for name in self._implied.keys() & whole.keys():
                whole[name][self._implied[name]] = True
        return topics

    def _device(self, frame: Frame, topic: str, places: dict[str, int]) -> dict[str, Any] | None:
        fields: dict[str, Any] = {} if topic == LOADS else {"online": True}
        lacking = set()
        for field, place in places.items():
            signal = self._signals[place]
            if (value := self._believed(frame, place)) is None:
                lacking.add(field)
            elif signal.kind == "flag":
                fields[field] = value >= 0.5
            elif signal.kind == "share":
                fields[field] = min(max(value, 0.0), 1.0)
            elif signal.otherwise is None:
                fields[field] = value
            elif value < AT_RATING * signal.otherwise:
                fields[field] = max(value, 0.0)
        # Meters often say "invalid" once their breaker is open, and the trip must still be heard.
        if fields.get("online") is False:
            return {"mw": 0.0} | fields
        return None if lacking & NEEDED else fields

    def _believed(self, frame: Frame, place: int) -> float | None:
        value, signal = frame.values[place], self._signals[place]
        if not (doubt := signal.doubt(value)):
            return value
        if not math.isnan(value):
            if signal.device:
                self.doubts.append(doubt)
            if self._throttle.allows("doubt"):
                log.warning("ignored an implausible value", reason=doubt)
        elif time.monotonic() > self._all_read_s and self._throttle.allows("absent"):
            log.warning("a point has no valid value", point=signal.name)
        return None
