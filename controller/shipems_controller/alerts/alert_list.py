"""The alerts: one for each code and device, listed until it is both cleared and acknowledged."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any, ClassVar

from shipems_controller.alerts.catalogue import DIAGNOSES, OF_THE_PLANT, kind_of
from shipems_controller.alerts.event_log import EventLog
from shipems_controller.alerts.findings import Finding
from shipems_controller.memory import Remembering, Remembers
from shipems_protocol.bus.status import PRIORITIES, Alert

# What is found this soon after a fault is taken to follow from it.
FOLLOWS_S = 30.0
# A gateway may take thousands of loads with it. Beyond this many devices, one alert stands for the rest.
MOST_OF_A_CODE = 50
# If nobody acknowledges, the oldest of those that have cleared go. The log still has them.
MOST_CLEARED = 200


@dataclass(slots=True)
class _Alert:
    """The fields are stored in this order, so new ones go last."""

    id: str
    code: str
    device: str
    text: str
    raised_s: float
    cleared_s: float | None = None
    acknowledged: bool = False
    follows: str | None = None


class AlertList(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"listed": ("_rows", "whole")}

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self._listed: dict[str, _Alert] = {}
        # Those about to be raised or cleared: the steps for which they have been so, and since when.
        self._turning: dict[str, tuple[int, float]] = {}
        # The last findings, if more of the same would change nothing.
        self._settled: Sequence[Finding] | None = None

    def update(self, findings: Sequence[Finding], time_s: float, *, blind: bool = False) -> None:
        """Take one step's findings. While `blind`, the plant's alerts stay as they were."""
        if findings == self._settled:
            return
        unseen = OF_THE_PLANT if blind else {}
        present = {finding.id: finding for finding in _capped(findings) if finding.code not in unseen}
        before, self._turning = self._turning, {}

        def since_s(name: str, steps: int) -> float | None:
            count, began_s = before.get(name, (0, time_s))
            if count + 1 >= steps:
                return began_s
            self._turning[name] = count + 1, began_s
            return None

        for alert in list(self._listed.values()):
            gone = alert.cleared_s is None and alert.id not in present and alert.code not in unseen
            if gone and (cleared_s := since_s(alert.id, kind_of(alert.code).off_steps)) is not None:
                alert.cleared_s = cleared_s
                self._log.note(cleared_s, "cleared", alert.device, alert.text)
        raised = []
        for name, finding in present.items():
            if (listed := self._listed.get(name)) and listed.cleared_s is None:
                listed.text = finding.text
            elif (raised_s := since_s(name, kind_of(finding.code).on_steps)) is not None:
                raised.append(self._raise(finding, raised_s))
        if raised:
            self._link(raised, [present[alert.id].common_cause for alert in raised])
        self._tidy()
        self._settled = None if self._turning or blind else findings

    def acknowledge(self, name: str, time_s: float, by: str = "") -> bool:
        """With it, all that stands under it. False if it is not listed."""
        if name not in self._listed:
            return False
        waiting = [
            each
            for each in self._listed.values()
            if name in (each.id, each.follows) and not each.acknowledged
        ]
        for alert in waiting:
            alert.acknowledged = True
        if waiting and by:
            self._log.note(
                time_s, "acknowledged", self._listed[name].device, self._listed[name].text, f"by {by}"
            )
        self._tidy()
        return True

    def listed(self, response: Callable[[], str]) -> list[Alert]:
        """Unacknowledged first, then by priority, then the newest. Each is followed by those under it."""
        if not self._listed:
            return []
        groups: dict[str, list[Alert]] = {name: [] for name in self._listed}
        how = response()
        for alert in sorted(self._listed.values(), key=lambda each: each.follows is not None):
            groups[alert.follows or alert.id].append(_described(alert, how))
        return [alert for group in sorted(filter(None, groups.values()), key=_urgency) for alert in group]

    def _raise(self, finding: Finding, time_s: float) -> _Alert:
        if self._listed.pop(finding.id, None):
            self._let_go_of(finding.id)
        is_caution = kind_of(finding.code).priority == "caution"
        alert = _Alert(
            finding.id, finding.code, finding.device, finding.text, time_s, acknowledged=is_caution
        )
        self._listed[alert.id] = alert
        return alert

    def _link(self, raised: list[_Alert], common_causes: list[str]) -> None:
        """Put each under what it follows from, and log it."""
        counts, names = Counter(common_causes), {alert.id for alert in raised}
        for alert, name in zip(raised, common_causes, strict=True):
            alert.follows = name if name in names and counts[name] > 1 else None
        diagnoses = {alert.code for alert in raised if alert.code in DIAGNOSES}
        symptoms = [
            each for each in self._listed.values() if diagnoses.intersection(kind_of(each.code).follows)
        ]
        for alert in raised + symptoms:
            if alert.follows is None and (cause := self._cause_of(alert)):
                alert.follows = cause.id
        for alert in sorted(raised, key=lambda each: each.follows is not None):
            text = self._listed[alert.follows].text if alert.follows else ""
            self._log.note(alert.raised_s, kind_of(alert.code).priority, alert.device, alert.text, text)

    def _cause_of(self, alert: _Alert) -> _Alert | None:
        """The fault on the same device, or else the latest one, that it may follow from."""
        codes, causes, is_earlier = kind_of(alert.code).follows, [], True
        for other in self._listed.values():
            is_earlier &= other is not alert
            if (
                other.code not in codes
                or other.cleared_s is not None
                or alert.id in (other.id, other.follows)
            ):
                continue
            same_device, after_s = (
                bool(alert.device) and other.device == alert.device,
                alert.raised_s - other.raised_s,
            )
            if other.code == alert.code:
                may_follow = is_earlier and after_s == 0
            else:
                may_follow = same_device or abs(after_s) <= FOLLOWS_S
            if may_follow:
                causes.append(((same_device, other.code != alert.code, other.raised_s), other))
        if not causes:
            return None
        cause = max(causes, key=lambda pair: pair[0])[1]
        cause = self._listed[cause.follows or cause.id]
        for other in self._listed.values():
            if other.follows == alert.id:
                other.follows = cause.id
        return cause

    def _tidy(self) -> None:
        cleared = [alert for alert in self._listed.values() if alert.cleared_s is not None]
        done = [alert for alert in cleared if alert.acknowledged]
        for alert in done + [alert for alert in cleared if not alert.acknowledged][:-MOST_CLEARED]:
            del self._listed[alert.id]
            if alert.follows is None:
                self._let_go_of(alert.id)

    def _let_go_of(self, name: str) -> None:
        """What outlasts its cause stands by itself; of several with one code, the first stands for them."""
        first: dict[str, str] = {}
        for alert in self._listed.values():
            if alert.follows == name:
                alert.follows = first.get(alert.code)
                first.setdefault(alert.code, alert.id)

    @property
    def _rows(self) -> list[list[Any]]:
        return [list(astuple(alert)) for alert in self._listed.values()]

    @_rows.setter
    def _rows(self, rows: list[list[Any]]) -> None:
        self._listed = {row[0]: _Alert(*row[: len(fields(_Alert))]) for row in rows}
        self._turning, self._settled = {}, None


def _capped(findings: Sequence[Finding]) -> Iterator[Finding]:
    counts: Counter[str] = Counter()
    for finding in findings:
        counts[finding.code] += 1
        if counts[finding.code] <= MOST_OF_A_CODE:
            yield finding
        elif counts[finding.code] == MOST_OF_A_CODE + 1:
            yield finding._replace(device="others")


def _described(alert: _Alert, response: str) -> Alert:
    kind = kind_of(alert.code)
    return Alert(
        id=alert.id,
        code=alert.code,
        device=alert.device,
        priority=kind.priority,
        text=alert.text,
        doing=kind.doing.format(response=response),
        advice=kind.advice,
        raised_s=alert.raised_s,
        cleared_s=alert.cleared_s,
        acknowledged=alert.acknowledged,
        follows=alert.follows,
    )


def _urgency(group: list[Alert]) -> tuple[bool, bool, int, float]:
    return (
        all(alert["acknowledged"] for alert in group),
        all(alert["cleared_s"] is not None for alert in group),
        min(PRIORITIES.index(alert["priority"]) for alert in group),
        -group[0]["raised_s"],
    )
