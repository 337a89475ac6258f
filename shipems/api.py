"""The controller, for a program that calls it directly rather than over the bus."""

from collections.abc import Mapping, Sequence
from typing import Any

import shipems_controller.controller as engine
from shipems_controller.policies.catalogue import choose
from shipems_controller.policies.user.interface import Decider
from shipems_protocol.bus import messages
from shipems_protocol.bus.messages import Command, Source
from shipems_protocol.bus.status import Status
from shipems_protocol.errors import InputError
from shipems_protocol.ship.ship import Ship

Reports = Mapping[str, Mapping[str, float | bool]]


class Controller:
    """Decides as the daemon does, but in this process and so with no deadline."""

    def __init__(self, ship: Ship, policy: str | type[Decider] = "lookahead") -> None:
        self._engine, self._source = engine.Controller(ship, choose(policy)), Source("api")
        self._engine.policy.warm_up()

    def forecast(self, time_s: float, period_s: float, loads: Mapping[str, Sequence[float]]) -> None:
        """Expect this demand in MW, one value each `period_s` from `time_s` on."""
        series = {name: [float(mw) for mw in values] for name, values in loads.items()}
        self._tell(messages.FORECAST, time_s, {"period_s": float(period_s), "loads": series})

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
        if mode is not None:
            self._tell(messages.MODE, time_s, {"mode": mode})
        for topic, reports in (
            (messages.LOADS, loads),
            (messages.STORAGE, storage),
            (messages.LINES, lines),
            (messages.GENERATORS, generators),
        ):
            # float() lets numpy's numbers in.
            devices = {
                name: {k: float(v) for k, v in report.items()} for name, report in (reports or {}).items()
            }
            if devices:
                self._tell(topic, time_s, {"devices": devices})
        if self._engine.intake.repeated and not self._engine.intake.has_news:
            return self._engine.outbox.command
        command = self._engine.decide(patient=False)
        self._engine.commit()
        self._engine.idle()
        return command

    def status(self) -> Status:
        """What it believes and plans, as in the bus's `status` message."""
        return self._engine.status()

    def _tell(self, topic: str, time_s: float, body: dict[str, Any]) -> None:
        time_s, intake = float(time_s), self._engine.intake
        if not abs(time_s) <= messages.MAX_TIME_S:
            raise InputError(f"time_s is {time_s}; give a finite number of seconds")
        dropped = intake.dropped.total()
        self._engine.observe(self._source.message(topic, time_s, body))
        if intake.dropped.total() != dropped:
            raise InputError(intake.last_drop)
