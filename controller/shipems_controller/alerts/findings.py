"""What a check finds wrong in one step. Both the alerts and `status.alarms` are made from these."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

from shipems_controller.alerts.catalogue import kind_of
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.status import Alarm

MOST_NAMES = 5


class Finding(NamedTuple):
    """Its `code` has an entry in the catalogue. `device` is a device or a bus, or empty for the ship."""

    code: str
    device: str = ""
    detail: str = ""
    # Tells it from others of its code that have no device either.
    key: str = ""
    # The `id` of a finding that stands for all that come at once with this as their `common_cause`.
    common_cause: str = ""

    @property
    def id(self) -> str:
        return f"{self.code}:{self.device or self.key}" if self.device or self.key else self.code

    @property
    def text(self) -> str:
        return kind_of(self.code).wrong.format(device=self.device, detail=self.detail)


def found(code: str, ids: Sequence[str], which: Flags) -> Sequence[Finding]:
    """One for each device that is flagged."""
    return [Finding(code, name) for name in compress(ids, flags)] if any(flags := which.tolist()) else ()


def as_alarms(findings: Iterable[Finding]) -> list[Alarm]:
    """One for each code, with the first few of its devices or details."""
    by_code: dict[str, list[Finding]] = {}
    for finding in findings:
        by_code.setdefault(finding.code, []).append(finding)
    alarms = []
    for code, alike in by_code.items():
        if (heading := kind_of(code).heading) is None:
            continue
        by_name = "{device}" in kind_of(code).wrong
        shown = [each.device if by_name else each.detail for each in alike[:MOST_NAMES]]
        text = (", " if by_name else "; ").join(shown)
        if len(alike) > MOST_NAMES:
            text += f"{'' if by_name else ';'} and {len(alike) - MOST_NAMES} more"
        alarms.append(Alarm(code=code, text=f"{heading}: {text}" if heading else text))
    return alarms
