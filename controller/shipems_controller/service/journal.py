"""Logs what has changed from one status to the next, so that the log says why each command is what it is."""

import structlog

from shipems_protocol.bus.status import Status, for_people
from shipems_protocol.logs import Throttle

log = structlog.get_logger()

MOST_NAMES = 20
NOTABLE_SCALE = 0.05


class Journal:
    def __init__(self) -> None:
        self._alarms: dict[str, str] = {}
        self._reasons: dict[str, str] = {}
        self._mode: str | None = None
        self._dropped: dict[str, int] = {}
        self._keeping: tuple[list[str], bool] | None = None
        self._belief = "followed"
        self._broken: set[str] = set()
        self._throttle = Throttle()

    def note(self, status: Status, time_s: float) -> None:
        time_log = log.bind(time_s=time_s, basis=status["basis"])
        if status["mode"] != self._mode:
            self._mode = status["mode"]
            if self._mode:
                time_log.info("mode", mode=self._mode)
        self._note_alarms(status, time_log)
        self._note_sheds(status, time_log)
        self._note_foresight(status, time_log)
        self._note_corrections(status, time_log)
        dropped = status["counters"]["dropped"]
        if dropped != self._dropped and self._throttle.allows("counts"):
            self._dropped = dropped
            time_log.warning("messages dropped so far", **dropped)

    def _note_corrections(self, status: Status, log: structlog.BoundLogger) -> None:
        for limit, count in (
            status["corrections"]["corrected_limits"].items() if "corrections" in status else ()
        ):
            if limit not in self._broken:
                self._broken.add(limit)
                log.warning(
                    "the policy was corrected", limit=limit, first_s=count["first_s"], id=count["first_id"]
                )

    def _note_alarms(self, status: Status, log: structlog.BoundLogger) -> None:
        alarms = {alarm["code"]: for_people(alarm) for alarm in status["alarms"]}
        for code, text in alarms.items():
            # An alarm's text may change at every step, with its figure.
            if code not in self._alarms or (text != self._alarms[code] and self._throttle.allows(code)):
                log.warning("alarm", code=code, text=text)
                self._alarms[code] = text
        for code in self._alarms.keys() - alarms.keys():
            log.info("alarm cleared", code=code)
            del self._alarms[code]

    def _note_foresight(self, status: Status, log: structlog.BoundLogger) -> None:
        keeping = status.get("keeping")
        if not keeping:
            self._keeping = None
        elif (said := (keeping["loads"], keeping["in_s"] is None)) != self._keeping and self._throttle.allows(
            "keeping"
        ):
            self._keeping = said
            log.info("keeping stored energy", text=keeping["text"])
        if forecast := status.get("forecast"):
            corrected = abs(forecast["delay_s"]) >= 1 or abs(forecast["scale"] - 1) >= NOTABLE_SCALE
            belief = "set aside" if not forecast["belief"] else "corrected" if corrected else "followed"
            if belief != self._belief and self._throttle.allows("forecast"):
                self._belief = belief
                log.info(f"forecast {belief}", text=forecast["text"])

    def _note_sheds(self, status: Status, log: structlog.BoundLogger) -> None:
        reasons: dict[str, str] = {
            name: load["reason"] for name, load in status["loads"].items() if load["reason"]
        }
        by_reason: dict[str, list[str]] = {}
        for name, reason in reasons.items():
            if self._reasons.get(name) != reason:
                by_reason.setdefault(reason, []).append(name)
        for reason, names in by_reason.items():
            # Rounded down, so that no shed load reads 1.
            served = {name: int(1000 * status["loads"][name]["served"]) / 1000 for name in names[:MOST_NAMES]}
            log.warning(
                "shed", reason=reason, count=len(names), served=served, shed_mw=round(status["shed_mw"], 4)
            )
        if restored := [name for name in self._reasons if name not in reasons]:
            log.info("restored", count=len(restored), loads=restored[:MOST_NAMES])
        self._reasons = reasons
