"""What is wrong with the controller's computer, its partner or its peers, which only the daemon can know."""

import re
from collections.abc import Iterable

from shipems_controller.alerts.findings import Finding
from shipems_protocol.bus.status import Alarm

# A number that stands by itself, and so is no part of a name or an address.
_FIGURE = re.compile(r"(?<= )[-+]?\d+(\.\d+)?(e[-+]?\d+)?(?![\w:]|\.\d)")


def own_alarms(*, recorder: str, reload: str, state: str) -> list[Alarm]:
    """From each one's problem, which is empty if it has none."""
    alarms = []
    if recorder:
        alarms.append(Alarm(code="recorder", text=f"Not recording: {recorder}"))
    if reload:
        alarms.append(Alarm(code="reload", text=f"Reload refused: {reload}"))
    if state:
        alarms.append(Alarm(code="state", text=f"State is not saved: {state}"))
    return alarms


def as_findings(peer_texts: Iterable[str], alarms: Iterable[Alarm]) -> list[Finding]:
    """Each of a peer's texts is an alert, which stays the same one while only its figures change."""
    findings = [Finding("equipment", "", text, _FIGURE.sub("#", text)) for text in peer_texts]
    return findings + [Finding(alarm["code"], detail=alarm["text"]) for alarm in alarms]
