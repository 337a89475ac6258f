"""Everything that the bus has told the controller, and whether it is time to decide."""

from collections import Counter
from typing import Any, ClassVar, Literal

import numpy as np

from shipems_controller.intake.forecast_draft import read_forecast
from shipems_controller.intake.ordering import MOST_STREAMS, Ordering
from shipems_controller.intake.ownership import Ownership
from shipems_controller.intake.readings import NEVER, Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.forecast import Forecast, forecast_from_memory, forecast_to_memory
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.messages import (
    FORECAST,
    GENERATORS,
    LINES,
    LOADS,
    MODE,
    STORAGE,
    Message,
    MessageError,
    author_of,
    is_set,
)
from shipems_protocol.names import printable

TELEMETRY = frozenset({GENERATORS, STORAGE, LINES, LOADS})
# A clock kept in float32, or sampled with jitter, may fall this far short of a whole period.
EARLY = 0.99
# With no news, the last command stands while it is only `stale`; then the controller is `blind`.
Turn = Literal["wait", "news", "stale", "blind"]


def _plant(source: str) -> str:
    return "the plant" if source == "plant" else f"the plant ({printable(source)})"


class Intake(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "readings": ("readings", "part"),
        "ordering": ("_ordering", "part"),
        "forecast": ("_forecast", "whole"),
        "mode": ("_mode", "whole"),
        "mode_by": ("mode_by", "whole"),
        "modes_heard": ("_modes_heard", "whole"),
        "ownership": ("ownership", "part"),
        "mode_before": ("_mode_before", "whole"),
        "authors": ("_authors", "whole"),
        "clock_s": ("clock_s", "whole"),
        "decided_s": ("_decided_s", "whole"),
        "jump_s": ("jump_s", "whole"),
        "unawaited": ("_unawaited", "devices"),
        "hasty": ("_hasty", "whole"),
        "repeated": ("repeated", "whole"),
        "dropped": ("_dropped", "whole"),
        "last_drop": ("last_drop", "whole"),
    }

    def __init__(self, arrays: ShipArrays) -> None:
        self._arrays = arrays
        self.readings = Readings(arrays, self.drop)
        self._ordering = Ordering(arrays.control.silent_periods * arrays.period_s)
        self.forecast: Forecast | None = None
        # With who chose it, in words.
        self.mode, self.mode_by = 0, ""
        self._modes_heard: dict[str, str] = {}
        self._silent_s = arrays.control.silent_periods * arrays.period_s
        self._places = {name: at for at, name in enumerate(self.readings.ids)}
        self.ownership = Ownership(self.readings.ids, self._silent_s, self._is_fresh)
        # By topic: the sources of the mode and the forecast in force.
        self._authors: dict[str, str] = {}
        # The mode that was in force before its present author spoke, and who had chosen that.
        self._mode_before = [arrays.ship.modes[0], ""]
        # The plant's clock, and its reading at the last decision.
        self.clock_s = self._decided_s = NEVER
        # How far the clock has jumped since the last decision.
        self.jump_s = 0.0
        self._awaited: list[int] | None = None
        self._hasty = False
        # Telemetry has come again for the time already answered.
        self.repeated = False
        # The turns in a row that had no news, and whether the first decision has waited for every device.
        self.stale_periods, self.has_waited = 0, False
        self.dropped: Counter[str] = Counter()
        self.last_drop = ""

    def drop(self, reason: str, detail: str) -> None:
        self.dropped[reason] += 1
        self.last_drop = detail

    def observe(self, message: Message) -> None:
        try:
            if message.topic in TELEMETRY:
                if believed := self._screen(message):
                    self._take_telemetry(believed)
            elif message.topic == FORECAST and message.source not in self._intruders():
                self.forecast = read_forecast(self._arrays, message, self.forecast)
                self._authors[FORECAST] = message.source
            elif message.topic == MODE:
                self._take_mode(message)
        except MessageError as error:
            self.drop(error.reason, f"{message.topic} from {message.source!r}: {error}")

    def _take_telemetry(self, message: Message) -> None:
        time_s = message.time_s
        self.repeated |= time_s == self._decided_s and not self._hasty
        if not self._ordering.admit(message, None if self.clock_s == NEVER else self.clock_s):
            if self.readings.take(message):
                self.clock_s = max(self.clock_s, time_s)
            return
        # Carry on as though one period had passed, so that ages and off-times keep their meaning.
        # Sources whose clocks disagree jump it to and fro, and still only one passes between decisions.
        passed_s = 0.0 if self.period_passed else self._arrays.period_s
        jump_s, before = time_s - self.clock_s - passed_s, self.readings.time_s
        self.readings.shift(jump_s)
        believed = False
        try:
            believed = self.readings.take(message)
        finally:
            if believed:
                self.clock_s, self._decided_s, self.jump_s = (
                    time_s,
                    self._decided_s + jump_s,
                    self.jump_s + jump_s,
                )
            else:
                # A message with nothing good in it does not move the clock.
                self.readings.time_s = before

    def _is_fresh(self, name: str) -> bool:
        """By the plant's clock, and by the turns that have passed since that stopped."""
        if (time_s := self.readings.time_s[self._places[name]]) == NEVER:
            return False
        stale_s = 0.0 if self.clock_s > self._decided_s else self.stale_periods * self._arrays.period_s
        return self.clock_s - time_s + stale_s < self._silent_s - self._arrays.period_s / 2

    def _intruders(self) -> list[str]:
        return [source for source, _ in self.ownership.conflicts() if self.ownership.shuts_out(source)]

    def _screen(self, message: Message) -> Message | None:
        """What a simulated plant said of the mode and the future is not true of the ship."""
        screened, source, modes = self.ownership.screen(message), message.source, self._arrays.ship.modes
        for gone in screened.replaced:
            self._modes_heard.pop(gone, None)
            if self._authors.get(MODE) == gone:
                self.mode, self.mode_by = 0, f"the controller, since {gone} has gone"
            if self._authors.get(FORECAST) == gone:
                self.forecast = None
        if screened.was_shut_out and (mode := self._modes_heard.get(source)) in modes:
            if self._authors.get(MODE, "") in ("", *screened.replaced):
                self.mode, self._authors[MODE] = modes.index(mode), source
                self.mode_by = _plant(source)
        elif not screened.message and self.ownership.shuts_out(source):
            # It may have spoken before its first telemetry showed what it was.
            if self._authors.get(MODE) == source:
                self._mode, self._authors[MODE] = self._mode_before
                self.mode_by = f"the controller, since {source} is not believed"
            if self._authors.get(FORECAST) == source and source in self._intruders():
                self.forecast = None
        return screened.message

    def _take_mode(self, message: Message) -> None:
        mode = message.body.get("mode")
        if mode not in self._arrays.ship.modes:
            raise MessageError("bad_value", f"{mode!r:.80} is not one of the ship's modes")
        # A plant that repeats its mode must not undo an operator's choice.
        is_news = not is_set(message.body, "repeat") or self._modes_heard.get(message.source) != mode
        if is_news and not self.ownership.shuts_out(message.source):
            if self._authors.get(MODE) != message.source:
                self._mode_before = [self._mode, self._authors.get(MODE, "")]
            self.mode, self._authors[MODE] = self._arrays.ship.modes.index(mode), message.source
            is_plant = message.source in self.ownership.believed
            self.mode_by = _plant(message.source) if is_plant else author_of(message)
        if len(self._modes_heard) >= MOST_STREAMS:
            self._modes_heard.clear()
        self._modes_heard[message.source] = str(mode)

    def _oldest_s(self) -> float:
        """The oldest report of any device that is not known to be silent."""
        times_s = self.readings.time_s
        if self._awaited is None:
            return min(times_s)
        return min([times_s[at] for at in self._awaited], default=self.clock_s)

    @property
    def period_passed(self) -> bool:
        return self.clock_s >= self._decided_s + EARLY * self._arrays.period_s

    @property
    def has_news(self) -> bool:
        return self.clock_s > self._decided_s or self.readings.switched or (self._hasty and self.due())

    def due(self) -> bool:
        oldest_s = self._oldest_s()
        if oldest_s == NEVER:
            return False
        if oldest_s >= self._decided_s + EARLY * self._arrays.period_s:
            return True
        # A trip, or the rest of the reports for an instant that was answered without them.
        return oldest_s == self.clock_s and (
            self.readings.switched or (self._hasty and oldest_s == self._decided_s)
        )

    def take_turn(self, *, patient: bool) -> Turn:
        """What there is to decide on. If `patient`, the first turn waits once for every device."""
        if patient and not self.has_waited and not self.due():
            # The first reports are often lost in connecting, so give the rest a period to come.
            self.has_waited = self.clock_s != NEVER
            return "wait"
        self.has_waited = True
        self.ownership.note_turn()
        self.stale_periods = 0 if self.has_news else self.stale_periods + 1
        if not self.stale_periods:
            return "news"
        blind = self.stale_periods >= self._arrays.control.silent_periods
        return "blind" if blind else "stale"

    def skip(self, time_s: float) -> None:
        """Every device is taken to have reported up to this time, and to have been answered."""
        self.readings.shift(time_s - self.clock_s)
        self.clock_s = self._decided_s = time_s

    def note_decision(self, silent: Flags | None) -> None:
        self._awaited = None if silent is None else np.flatnonzero(~silent).tolist()
        self._decided_s, self._hasty = self.clock_s, self._oldest_s() < self.clock_s
        self.readings.switched = self.repeated = False
        self.jump_s = 0.0

    @property
    def _forecast(self) -> dict[str, Any] | None:
        return forecast_to_memory(self._arrays, self.forecast) if self.forecast else None

    @_forecast.setter
    def _forecast(self, saved: dict[str, Any] | None) -> None:
        self.forecast = forecast_from_memory(self._arrays, saved) if saved else None

    @property
    def _mode(self) -> str:
        return self._arrays.ship.modes[self.mode]

    @_mode.setter
    def _mode(self, name: str) -> None:
        modes = self._arrays.ship.modes
        self.mode = modes.index(name) if name in modes else 0

    @property
    def _unawaited(self) -> Flags:
        silent = np.full(len(self.readings.ids), self._awaited is not None)
        silent[self._awaited or []] = False
        return silent

    @_unawaited.setter
    def _unawaited(self, silent: Flags) -> None:
        self._awaited = np.flatnonzero(~silent).tolist() if silent.any() else None

    @property
    def _dropped(self) -> dict[str, int]:
        return dict(self.dropped)

    @_dropped.setter
    def _dropped(self, counts: dict[str, int]) -> None:
        self.dropped = Counter(counts)
