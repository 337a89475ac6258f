"""What a line's breaker and a load's transfer switch share: an order takes time, and may not be obeyed."""

from typing import ClassVar

import numpy as np

from shipems_controller.memory import Kind, Remembering, Remembers
from shipems_protocol.arrays import Flags, Floats

# The first wait, the longest, and how long after its end the count begins again.
FIRST_WAIT_S, LONGEST_WAIT_S, FORGET_S = 30.0, 960.0, 900.0


def count_down(left_s: Floats, passed_s: float) -> Floats:
    return np.where(left_s > passed_s + 1e-9, left_s - passed_s, 0.0)


def _kept(kind: Kind, *names: str) -> Remembers:
    return {name: (name, kind) for name in names}


class Backoff(Remembering):
    """For each line, a wait that doubles each time that it is needed again soon."""

    REMEMBERS: ClassVar[Remembers] = _kept("lines", "wait_s", "times", "forget_s")

    def __init__(self, count: int) -> None:
        self.wait_s, self.times, self.forget_s = np.zeros((3, count))

    def pass_time(self, passed_s: float) -> None:
        if np.count_nonzero(self.times):
            self.wait_s, self.forget_s = (
                count_down(self.wait_s, passed_s),
                count_down(self.forget_s, passed_s),
            )
            self.times = self.times * (self.forget_s > 0)

    def begin(self, which: Flags) -> None:
        self.wait_s[which] = np.minimum(FIRST_WAIT_S * 2 ** self.times[which].clip(0, 10), LONGEST_WAIT_S)
        self.forget_s[which] = self.wait_s[which] + FORGET_S
        self.times[which] += 1

    def quiet_s(self) -> float:
        return float(self.wait_s.min(where=self.wait_s > 0, initial=np.inf))


class LoadBackoff(Backoff):
    REMEMBERS: ClassVar[Remembers] = _kept("loads", *Backoff.REMEMBERS)


class Breakers(Remembering):
    """A position is true for a line that is closed, and for a load that is on its second feed."""

    _FIELDS = "heard", "position", "told", "left_s", "failed"
    REMEMBERS: ClassVar[Remembers] = {**_kept("lines", *_FIELDS), "retry": ("retry", "part")}

    def __init__(self, retry: Backoff) -> None:
        count, self.retry = len(retry.times), retry
        # `failed` stands from an order that was not obeyed until the breaker moves.
        self.heard, self.position, self.told, self.failed = np.zeros((4, count), bool)
        # What is left of the time to obey an order; 0 if there is none.
        self.left_s = np.zeros(count)

    @property
    def pending(self) -> Flags:
        return self.left_s > 0.0

    def observe(self, reported: Flags, heard: Flags, passed_s: float) -> Flags:
        """Returns those that have moved with no order."""
        self.retry.pass_time(passed_s)
        moved, pending = (reported != self.position) & self.heard, self.pending
        self.position, self.heard = reported.copy(), heard
        self.failed = self.failed & ~moved
        if np.count_nonzero(pending):
            waiting = pending & (reported != self.told)
            self.left_s = count_down(self.left_s, passed_s) * waiting
            self.retry.begin(late := waiting & ~self.pending)
            self.failed |= late
        return np.asarray(moved & (reported != self.told))

    def commit(self, told: Flags, patience_s: Floats) -> Flags:
        """Returns those for which this is a new order. One left standing after it failed is not."""
        moving = (told != self.position) & self.heard
        new = moving & ~self.pending & ~(self.failed & (self.retry.wait_s > 0))
        self.told, self.left_s = told, np.where(new, patience_s, self.left_s * moving)
        return np.asarray(new)

    def quiet_s(self) -> float:
        return 0.0 if self.pending.any() else self.retry.quiet_s()


class TransferSwitches(Breakers):
    REMEMBERS: ClassVar[Remembers] = {**_kept("loads", *Breakers._FIELDS), "retry": ("retry", "part")}
