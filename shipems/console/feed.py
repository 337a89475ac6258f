"""What the console knows of the controller, and how old that knowledge is."""

import asyncio
import time
from typing import Any

import structlog

from shipems.console.alarm_log import AlarmLog
from shipems.console.history import History
from shipems.console.ship_view import ShipView
from shipems.terminal.pair_watch import MIN_STALE_S, STALE_PERIODS, Watch
from shipems.terminal.watch import REASONS
from shipems_protocol.bus.ends import QUEUE_MESSAGES
from shipems_protocol.bus.messages import MessageError
from shipems_protocol.bus.status import Status
from shipems_protocol.logs import Throttle

log = structlog.get_logger()

LOOK_INTERVAL_S = 0.05


class Feed:
    def __init__(self, watch: Watch, view: ShipView) -> None:
        self.watch, self.view = watch, view
        self.status: Status | None = None
        self.time_s = 0.0
        self._heard_s = 0.0
        self._history, self._alarms = History(), AlarmLog()
        self._unreadable = ""
        self._throttle = Throttle()

    async def follow(self) -> None:
        while True:
            self.view.refresh()
            for _ in range(QUEUE_MESSAGES):
                if not self._take():
                    break
            await asyncio.sleep(LOOK_INTERVAL_S)

    @property
    def stale_after_s(self) -> float:
        period_s = self.status["period_s"] if self.status else self.view.ship.control.period_s
        return max(MIN_STALE_S, STALE_PERIODS * period_s)

    @property
    def is_live(self) -> bool:
        return self.status is not None and time.monotonic() - self._heard_s <= self.stale_after_s

    def state(self) -> dict[str, Any]:
        return {
            "ship_version": self.view.version,
            "status": self.status,
            "time_s": self.time_s,
            "now_s": time.monotonic(),
            "age_s": time.monotonic() - self._heard_s if self.status else None,
            "stale_after_s": self.stale_after_s,
            "problem": self.watch.problem or self._unreadable,
            "controllers": self.watch.members(),
            "reasons": REASONS,
            "alarms": self._alarms.entries(),
            "own_alerts": self._own_alerts(),
            "log_version": self.watch.followed.log.version,
            "window_s": self._history.window_s,
            "history": [sample._asdict() for sample in self._history.samples],
        }

    def _own_alerts(self) -> list[dict[str, Any]]:
        """The alarms that the controller has no alert for: all of an old release's, and those found here."""
        if (said := self.watch.followed.status) is None or "alerts" not in said:
            return self._alarms.as_alerts()
        ours = {alarm["code"] for alarm in self.status["alarms"]} if self.status else set()
        return self._alarms.as_alerts(only=ours - {alarm["code"] for alarm in said["alarms"]})

    def _take(self) -> bool:
        """Whether there may be more to take."""
        try:
            if (heard := self.watch.next_status()) is None:
                return False
            time_s, status = heard
            self._history.add(time_s, status, self.view.ship)
            self._alarms.add(status["alarms"], time_s if self.is_live else None)
        except (MessageError, KeyError, TypeError, AttributeError) as error:
            self._unreadable = "The controller's status cannot be read; is it the same version of shipems?"
            if self._throttle.allows("unreadable"):
                log.warning("dropped a status", error=repr(error))
            return True
        self.time_s, self.status = heard
        self._heard_s, self._unreadable = time.monotonic(), ""
        return True
