"""The last command: written from a decision, and held until it is known what the plant applied."""

from dataclasses import replace
from typing import Any

import numpy as np

from shipems_controller.dispatch.advice import Adviser
from shipems_controller.dispatch.decision import Decision
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.forecast.swing import Swing
from shipems_controller.safety.fast_shedding import arm_fast_shedding, arm_for_lines
from shipems_controller.safety.power_limits import PowerLimiter
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.switchboards.switchboards import Switchboards
from shipems_protocol.bus.messages import Command

# A command outlives two missed ones.
VALID_PERIODS = 3
STALE = "telemetry is stale"


class Outbox:
    def __init__(
        self,
        arrays: ShipArrays,
        estimator: Estimator,
        scheduler: Scheduler | None,
        switchboards: Switchboards | None,
        swing: Swing,
        *,
        advise: bool,
    ) -> None:
        self.adviser = Adviser(arrays, scheduler) if advise else None
        self.switchboards = switchboards
        self._swing, self._limiter = swing, PowerLimiter(arrays)
        self._drives = np.flatnonzero(~arrays.loads.stepped)
        self._drive_ids = [arrays.loads.ids[at] for at in self._drives]
        self._arrays, self._estimator, self._scheduler = arrays, estimator, scheduler
        self._prices = Prices(arrays, arrays.control.horizon_steps)
        self.command = self._blank = Command(0.0, {}, {}, {}, VALID_PERIODS * arrays.period_s, "fallback")
        self.decision: Decision | None = None
        # Why the command is a fallback; empty if it is not.
        self.cause = "no telemetry yet"
        self._pending = False
        self._applied: Command | None = None

    @property
    def settled(self) -> Decision | None:
        """The last decision, once it is known what the plant made of it."""
        return None if self._pending else self.decision

    def write(self, decision: Decision, *, blind: bool = False) -> None:
        """A `blind` decision was made on a guess, with no telemetry."""
        arrays, scheduler = self._arrays, self._scheduler
        snapshot, topology, plan = decision.snapshot, decision.topology, decision.plan
        setpoints = self._estimator.sources.setpoints_mw(plan.source_mw)
        # The snapshot has no demand for a load that disobeys, and it must be let come back.
        demand_mw = np.maximum(snapshot.demand_mw, self._estimator.wanted_mw)
        available_mw, limit_mw = self._limiter.limits(
            topology, snapshot, plan, demand_mw, self._swing.rise_mw
        )
        closed, alternate = self.switchboards.orders(blind=blind) if self.switchboards else ({}, {})
        self.command = Command(
            snapshot.time_s,
            dict(zip(arrays.generators.ids, setpoints[arrays.generator_part], strict=True)),
            dict(zip(arrays.stores.ids, setpoints[arrays.storage_part], strict=True)),
            dict(zip(arrays.loads.ids, plan.served.tolist(), strict=True)),
            VALID_PERIODS * arrays.period_s,
            "fallback" if decision.proposal == "rules" else "optimal",
            arm_fast_shedding(arrays, topology, self._prices, snapshot, plan),
            scheduler.orders(topology, snapshot, plan, blind=blind) if scheduler else {},
            limit_mw=dict(zip(self._drive_ids, limit_mw[self._drives].tolist(), strict=True)),
            closed=closed,
            alternate=alternate,
            on_open=arm_for_lines(arrays, topology, self._prices, snapshot, plan)
            if arrays.arms_lines
            else {},
            available_mw=dict(
                zip(arrays.ship.buses, available_mw[topology.bus_island].tolist(), strict=True)
            ),
        )
        if self.adviser:
            self.command = self.adviser.advise(decision, self.command, blind=blind)
        self.decision, self.cause, self._pending = decision, STALE if blind else decision.cause, True

    def repeat(self) -> None:
        """Nothing new was heard, so the last command stands."""
        self.command, self.cause = replace(self.command, basis="fallback"), STALE

    def settle(self, applied: Command | None) -> tuple[Decision, Command] | None:
        """The decision and the command as the plant got them; None if that is no news."""
        decision, pending, self._pending = self.decision, self._pending, False
        if decision is None or not (pending or (applied and not _alike(applied, self._applied))):
            return None
        self._applied = applied or self.command
        if self.adviser:
            return self.adviser.unheeded(decision, self.command)
        return self._as_applied(decision, applied) if applied else (decision, self.command)

    def forget(self) -> None:
        """The memory of another controller takes the place of whatever this command would have left."""
        self._pending = False

    def _as_applied(self, decision: Decision, applied: Command) -> tuple[Decision, Command]:
        """The other controller may have another ship file. Devices that it leaves out did as we told them."""
        ours, theirs, known = self.command, applied.generators | applied.storage, self._arrays.loads.place
        source_mw = [theirs.get(*pair) for pair in (ours.generators | ours.storage).items()]
        served = np.clip([applied.loads.get(*pair) for pair in ours.loads.items()], 0.0, 1.0)
        plan = decision.plan._replace(source_mw=np.array(source_mw, float), served=served)
        on_trip, on_open = (
            {
                device: {name: share for name, share in drops.items() if name in known}
                for device, drops in armed.items()
            }
            for armed in (applied.on_trip, applied.on_open)
        )
        run = {name: applied.run.get(name, wanted) for name, wanted in ours.run.items()}
        return decision._replace(plan=plan), replace(applied, on_trip=on_trip, on_open=on_open, run=run)

    @property
    def stored_command(self) -> dict[str, Any]:
        """Advice is not kept, so that no controller that resumes from it can repeat it as a command."""
        return (self._blank if self.adviser else self.command).body() | {"time_s": self.command.time_s}

    @stored_command.setter
    def stored_command(self, fields: dict[str, Any]) -> None:
        self.command = Command(**fields)


def _alike(one: Command, other: Command | None) -> bool:
    """The same orders, though one may be the other said again."""
    return other is not None and replace(one, basis=other.basis) == other
