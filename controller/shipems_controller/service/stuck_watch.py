"""Says where the solver's process is stuck, before the daemon gives up and ends it."""

import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from shipems_controller.policies.user.loading import own_frames

LOOK_S = 0.1


class StuckWatch:
    """`tell` is called from another thread, at most once in each `watching` and never outside one."""

    def __init__(self, patience_s: float, tell: Callable[[str], None]) -> None:
        self._patience_s, self._tell = patience_s, tell
        self._thread, self._lock = threading.get_ident(), threading.Lock()
        self._since_s: float | None = None
        threading.Thread(target=self._watch, name="stuck", daemon=True).start()

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._since_s = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                self._since_s = None

    def _watch(self) -> None:
        while True:
            time.sleep(LOOK_S)
            with self._lock:
                if self._since_s is not None and time.monotonic() > self._since_s + self._patience_s:
                    self._since_s = None
                    frames = own_frames(traceback.extract_stack(sys._current_frames()[self._thread]))
                    self._tell("".join(frames.format()).rstrip())
