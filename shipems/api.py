"""The controller, for a program that calls it directly rather than over the bus."""

import difflib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import shipems_controller.controller as engine
from shipems_controller.policies.catalogue import choose
from shipems_controller.policies.user.interface import Decider
from shipems_protocol.bus import messages
from shipems_protocol.bus.messages import Command, Source
from shipems_protocol.bus.status import Status
from shipems_protocol.bus.telemetry import TELEMETRY
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship

Reports = Mapping[str, Mapping[str, float | bool]]
# A dict is told from the rest far sooner than a Mapping is.
_MAPS = dict, Mapping


class Controller:
    """Decides as the daemon does, but in this process and so with no deadline.

    With `advise`, it expects nobody to obey. `step` then returns its advice, and `status` has it in words.
    """

    def __init__(
        self, ship: Ship, policy: str | type[Decider] = "lookahead", *, advise: bool = False
    ) -> None:
        self._engine, self._source = engine.Controller(ship, choose(policy), advise=advise), Source("api")
        self._engine.policy.warm_up()

    def forecast(self, time_s: float, period_s: float, loads: Mapping[str, Sequence[float]]) -> None:
        """Expect this demand in MW, one value each `period_s` from `time_s` on."""
        series = {
            name: [_number(mw, f"the forecast for {name!r}") for mw in values]
            for name, values in loads.items()
        }
        self._tell(messages.FORECAST, time_s, {"period_s": _number(period_s, "period_s"), "loads": series})

    def step(
        self,
        time_s: float,
        *,
        generators: Reports,
        loads: Reports,
        storage: Reports | None = None,
        lines: Reports | None = None,
        mode: str | None = None,
    ) -> Command:
        """Answer one set of telemetry, with the bus's fields. Raises InputError for a bad report."""
        telemetry = {
            messages.LOADS: _checked("loads", messages.LOADS, loads),
            messages.STORAGE: _checked("storage", messages.STORAGE, storage),
            messages.LINES: _checked("lines", messages.LINES, lines),
            messages.GENERATORS: _checked("generators", messages.GENERATORS, generators),
        }
        if mode is not None:
            self._tell(messages.MODE, time_s, {"mode": mode})
        for topic, devices in telemetry.items():
            if devices:
                self._tell(topic, time_s, {"devices": devices})
        if self._engine.intake.repeated and not self._engine.intake.has_news:
            return self._engine.outbox.command
        command = self._engine.decide(patient=False)
        self._engine.commit()
        self._engine.idle()
        return command

    def order(self, device: str, order: str, *, by: str = "") -> None:
        """Give one of the crew's orders, from the next step on. Raises InputError if it is refused."""
        self._ask(messages.ORDER, {"device": device, "order": order, "by": by})

    def acknowledge(self, id: str, *, by: str = "") -> None:
        """Acknowledge an alert, with those under it. Raises InputError if it is not listed."""
        self._ask(messages.ACKNOWLEDGE, {"id": id, "by": by})

    def status(self) -> Status:
        """What it believes and plans, as in the bus's `status` message."""
        return self._engine.status()

    def _ask(self, topic: str, body: dict[str, Any]) -> None:
        plain = {key: str(value) for key, value in body.items()}
        self._engine.observe(self._source.message(topic, self._engine.outbox.command.time_s, plain))
        if reason := self._engine.desk.answers[-1]["reason"]:
            raise InputError(f"refused: {reason}")

    def _tell(self, topic: str, time_s: float, body: dict[str, Any]) -> None:
        time_s, intake = _number(time_s, "time_s"), self._engine.intake
        if not abs(time_s) <= messages.MAX_TIME_S:
            raise InputError(f"time_s is {time_s}; give a finite number of seconds")
        dropped = sum(intake.dropped.values())
        self._engine.observe(self._source.message(topic, time_s, body))
        if sum(intake.dropped.values()) != dropped:
            raise InputError(intake.last_drop)


def _checked(group: str, topic: str, reports: Reports | None) -> dict[str, dict[str, float]]:
    """The reports as plain numbers. The bus passes over a field that it does not know, and so does this."""
    if not (reports is None or isinstance(reports, _MAPS)):
        raise InputError(f"{group} is {reports!r:.80}; give a dict of reports by id")
    devices: dict[str, dict[str, float]] = {}
    known = TELEMETRY[topic]
    for name, report in (reports or {}).items():
        if not isinstance(report, _MAPS):
            raise InputError(f"{group}: {name!r} is {report!r:.80}; give a dict, such as {{'mw': 1.2}}")
        devices[name] = fields = {}
        for field, value in report.items():
            if field in known and type(value) in (float, bool):
                fields[field] = float(value)
            elif field in known:
                fields[field] = _number(value, f"{group}: {name!r}: {field}")
            else:
                near = difflib.get_close_matches(str(field).lower(), known, 1)
                advice = f"did you mean {near[0]!r}?" if near else f"the fields are {', '.join(known)}"
                warnings.warn(f"{group}: the field {field!r} is ignored; {advice}", stacklevel=3)
    return devices


def _number(value: Any, what: str) -> float:
    """float() lets numpy's numbers in."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is {value!r:.80}, and must be a number") from None
