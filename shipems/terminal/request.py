"""An order or an acknowledgement, from its sending until the active controller answers."""

import math
import os
import time
from typing import Any

from shipems.terminal.pair_watch import Watch
from shipems_protocol.bus.messages import Source
from shipems_protocol.bus.status import Answer

# The first messages after a connect are lost. The controller acts once, however often it hears.
RESEND_S = 0.5


class Request:
    def __init__(self, watch: Watch, topic: str, body: dict[str, Any]) -> None:
        self._watch, self._topic, self._id = watch, topic, os.urandom(8).hex()
        self._source, self._body = Source(f"operator-{self._id[:8]}"), body | {"request": self._id}
        self._sent_s = -math.inf

    @property
    def is_sent(self) -> bool:
        return self._sent_s > -math.inf

    def answer(self) -> Answer | None:
        """Ask until there is one, while the watch is being read. Raises ConnectionError if none can come."""
        watch, heard = self._watch, self._watch.followed
        if heard.status is None or not watch.has_settled:
            return None
        if (answers := heard.status.get("answers")) is None:
            raise ConnectionError("the controller is of a release that takes no orders")
        if found := [answer for answer in answers if answer["request"] == self._id]:
            return found[0]
        if heard.status.get("role") == "standby" and watch.other is None:
            raise ConnectionError("this is the standby of a pair; give the addresses of both controllers")
        if (now_s := time.monotonic()) > self._sent_s + RESEND_S:
            watch.send(self._source.message(self._topic, heard.time_s, self._body))
            self._sent_s = now_s
        return None
