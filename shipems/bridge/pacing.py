"""Which of the simulator's frames go on the bus. Told the time, so it can be tested without waiting."""

import math
from collections.abc import Hashable

import structlog

from shipems.bridge.far_side import Frame
from shipems_protocol.ship.control import Control

log = structlog.get_logger()

# Between decisions, frames go out about this often, to keep the controller's picture fresh.
REFRESH_S = 0.1
# The controller decides on the first frame that is no more than this share of a period early.
EARLY = 0.01
ROUNDING_S = 1e-6
# This many frames in a row from the past are a restart, and not datagrams that overtook each other.
LATE_FRAMES = 3


class Pacer:
    """Lets through at once what the controller decides on, and thins out the rest."""

    def __init__(self, control: Control) -> None:
        self._period_s = control.period_s
        self.patience_s = max(1.0, control.silent_periods * control.period_s)
        self.stopped = False
        self.restarts = 0
        self.heard_s = -math.inf
        self._newest: Frame | None = None
        self._switches: Hashable = None
        self._advanced_s = self._step_s = 0.0
        self._late_frames = 0
        self._decided_time_s = -math.inf
        self._sent_time_s = self._sent_s = -math.inf
        self._sent_switches: Hashable = None
        self._piled_since_s: float | None = None
        # The monotonic time at which the newest frame goes out, unless a newer one comes.
        self.due_s = math.inf

    def offer(self, frame: Frame, switches: Hashable, now_s: float) -> None:
        if not self._follow_clock(frame.time_s, now_s):
            return
        self._newest, self._switches, self.heard_s = frame, switches, now_s
        if self.stopped:
            self.due_s = math.inf
        elif frame.piled_up:
            # A full buffer keeps the oldest datagrams. If this is one of them, a fresh one is close behind.
            self._piled_since_s = now_s if self._piled_since_s is None else self._piled_since_s
            self.due_s = self._piled_since_s + REFRESH_S
        else:
            self._piled_since_s = None
            self.due_s = now_s if self._is_urgent(frame.time_s, now_s) else now_s + REFRESH_S

    def take(self, now_s: float) -> Frame | None:
        """The frame to publish now, if any."""
        if self._newest is None or now_s < self.due_s:
            return None
        self._sent_time_s, self._sent_switches, self._sent_s = self._newest.time_s, self._switches, now_s
        self.due_s, self._piled_since_s = math.inf, None
        return self._newest

    def answered(self, time_s: float, now_s: float) -> None:
        """The controller has decided for this time, which fixes when it will decide next."""
        self._decided_time_s = time_s
        # A simulator in lockstep stands still until it is answered, so its last frame must not stay lost.
        if self.stopped and self._newest and self._newest.time_s >= time_s + self._period_s:
            self.resend(now_s)

    def resend(self, now_s: float) -> None:
        """The controller lacks the newest frame: send it again, unless it is old."""
        if now_s - self.heard_s <= self.patience_s and self._piled_since_s is None:
            self.due_s = min(self.due_s, max(now_s, self._sent_s + REFRESH_S))

    def _is_urgent(self, time_s: float, now_s: float) -> bool:
        if self._switches != self._sent_switches:
            return True
        whole_s = self._decided_time_s + self._period_s - ROUNDING_S
        early_s = whole_s - EARLY * self._period_s
        # Of the frames that it could decide on, it gets the one nearest to a whole period. Otherwise
        # a fast simulator would shorten every period, and so stretch every ramp.
        nearest_s = max(early_s, whole_s - self._step_s / 2)
        if early_s <= time_s < nearest_s:
            return False
        return (
            any(self._sent_time_s < mark_s <= time_s for mark_s in (nearest_s, whole_s))
            or time_s - self._sent_time_s >= self._period_s / 2
            or now_s - self._sent_s >= REFRESH_S
        )

    def _follow_clock(self, time_s: float, now_s: float) -> bool:
        """Note a start, stop or restart. False for a frame that was overtaken."""
        last_s = -math.inf if self._newest is None else self._newest.time_s
        if time_s < last_s:
            self._late_frames += 1
            if last_s - time_s < 2 * self._period_s and self._late_frames < LATE_FRAMES:
                return False
            self.restarts += 1
            self._decided_time_s = self._sent_time_s = -math.inf
        self._late_frames = 0
        if time_s != last_s:
            if self.stopped:
                log.info("the simulator's clock is running again", time_s=time_s)
            self.stopped, self._advanced_s, self._step_s = False, now_s, abs(time_s - last_s)
        elif not self.stopped and now_s - self._advanced_s > self.patience_s:
            self.stopped = True
            log.warning("the simulator's clock has stopped; its frames are not passed on", time_s=time_s)
        return True
