"""A mission file, played on the simulator's clock."""

import math
from dataclasses import replace

import numpy as np
import structlog

from shipems_protocol.bus.forecast_messages import RENEW_S, forecast_messages
from shipems_protocol.bus.messages import Message, Source
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

# A forecast is large, so one that seems to have been lost is not sent again more often than this.
RETRY_S = 0.5


class Planned:
    """The forecast and the mode that a mission gives for the simulator's time."""

    def __init__(self, ship: Ship, mission: Mission, *, from_first_frame: bool) -> None:
        """A clock that tells the date does not start with the mission, so the first frame stands for 0."""
        self._ship, self._mission = ship, mission
        self._origin_s = None if from_first_frame else 0.0
        self._sent_time_s = self._sent_s = -math.inf
        self._lost = self._over = False

    def lost(self) -> None:
        """The controller has no forecast."""
        self._lost = True

    def is_missing(self, time_s: float, now_s: float) -> bool:
        """Whether the controller needs a forecast before it decides. A mere renewal can wait until after."""
        covered = 0 <= time_s - self._sent_time_s < 2 * RENEW_S
        return not covered or (self._lost and now_s - self._sent_s >= RETRY_S)

    def is_due(self, time_s: float) -> bool:
        return time_s - self._sent_time_s >= RENEW_S

    def forecast(self, source: Source, time_s: float, now_s: float) -> list[Message]:
        period_s = self._ship.control.period_s
        mission_s = self._mission_s(time_s)
        # On the mission's own steps, however the frames fall.
        start_s = round(max(0, math.floor(mission_s / period_s + 1e-6)) * period_s, 9)
        self._sent_time_s, self._sent_s, self._lost = time_s, now_s, False
        messages = forecast_messages(source, self._ship, self._mission, start_s)
        if not messages and not self._over:
            log.warning(
                "the simulator's clock is past the mission's end; there is no forecast", time_s=time_s
            )
        self._over = not messages
        return [_shifted(message, self._origin_s or 0.0) for message in messages]

    def mode(self, time_s: float) -> str:
        modes = self._mission.modes
        return modes[self._mission.rows_at(np.array([self._mission_s(time_s)]))[0]] if modes else ""

    def _mission_s(self, time_s: float) -> float:
        if self._origin_s is None or (self._origin_s and time_s < self._origin_s):
            self._origin_s = time_s
        return time_s - self._origin_s


def _shifted(forecast: Message, by_s: float) -> Message:
    body = dict(forecast.body)
    if "modes" in body:
        body["modes"] = [[time_s + by_s, mode] for time_s, mode in body["modes"]]
    return replace(forecast, time_s=forecast.time_s + by_s, body=body)
