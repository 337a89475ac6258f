"""Keeps the counts, and writes the `status` message."""

from typing import Any, ClassVar

import numpy as np

from shipems_controller.alerts.findings import as_alarms
from shipems_controller.dispatch.decision import Decision
from shipems_controller.dispatch.outbox import Outbox
from shipems_controller.dispatch.reasons import shed_reasons
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.forecast.corrector import ForecastCorrector
from shipems_controller.intake.intake import Intake
from shipems_controller.intake.readings import NEVER
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.orders.carrying_out import CarryingOut
from shipems_controller.policies.catalogue import Choice
from shipems_controller.policies.policy import PlanSummary, Policy
from shipems_controller.reporting.advice_status import add_advice
from shipems_controller.reporting.corrections import Corrections
from shipems_controller.reporting.engine_status import add_engines, schedule_summary
from shipems_controller.reporting.equipment import describe_equipment, limits_in_force
from shipems_controller.reporting.forecast_status import ForecastReport
from shipems_controller.reporting.lookout import Lookout
from shipems_controller.reporting.response import response
from shipems_controller.reporting.worst_loss import add_worst_loss
from shipems_controller.scheduling.scheduler import Scheduler
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags
from shipems_protocol.bus.messages import Command
from shipems_protocol.bus.status import Counters, IslandStatus, PlanStatus, Status, Timings
from shipems_protocol.ship.units import units_of


class Reporter(Remembering):
    REMEMBERS: ClassVar[Remembers] = {
        "lost": ("_lost", "whole"),
        "possible": ("_possible", "whole"),
        "steps": ("_steps", "whole"),
        "fallbacks": ("_fallbacks", "whole"),
        "mismatches": ("lookout.mismatches", "whole"),
        "mismatch_mw": ("lookout.mismatch_mw", "whole"),
        "drops_seen": ("lookout.drops_seen", "whole"),
        "jump_step": ("lookout.jump_step", "whole"),
        "drop_step": ("lookout.drop_step", "whole"),
        "prepared": ("prepared", "whole"),
    }

    def __init__(
        self,
        arrays: ShipArrays,
        policy: Choice,
        intake: Intake,
        estimator: Estimator,
        scheduler: Scheduler | None,
        corrector: ForecastCorrector,
        outbox: Outbox,
        crew: CarryingOut,
    ) -> None:
        self._outbox, self.corrections = outbox, None if isinstance(policy, str) else Corrections()
        self._units = units_of(arrays.ship)
        self._estimator, self._scheduler = estimator, scheduler
        self._arrays, self._policy, self._intake = arrays, str(policy), intake
        self._forecast_status = ForecastReport(arrays, corrector)
        self._value = arrays.loads.weight * arrays.loads.rated_mw
        self._step_value = self._value.sum(1).tolist()
        self._lost = self._possible = 0.0
        self._steps = self._fallbacks = self.prepared = 0
        self.lookout, self._has_looked = Lookout(arrays, intake, estimator, scheduler, outbox, crew), True
        self._orders = crew.book

    def note_step(self, decision: Decision) -> None:
        snapshot = decision.snapshot
        self._lost += self._lost_in(decision)
        self._possible += self._step_value[snapshot.mode]
        self.prepared += decision.proposal in ("prepared", "redispatch")
        if self.corrections:
            self.corrections.note(decision.plan, self._outbox.command)
        self.lookout.note_step(decision, self._steps)

    def skip(self, decision: Decision, steps: int) -> None:
        snapshot = decision.snapshot
        self._lost += steps * self._lost_in(decision)
        self._possible += steps * self._step_value[snapshot.mode]
        self._steps += steps
        self._fallbacks += steps * (self._outbox.command.basis == "fallback")

    def _lost_in(self, decision: Decision) -> float:
        shed = (1.0 - decision.plan.served) * (decision.snapshot.demand_mw > 0.0)
        return float(self._value[decision.snapshot.mode].dot(shed))

    def note_command(self, command: Command) -> None:
        self._steps += bool(command.loads)
        self._fallbacks += command.basis == "fallback" and bool(command.loads)
        self._has_looked = False

    def note_commit(self) -> None:
        """The checks wait until now, so that they delay no command."""
        if not self._has_looked:
            self._has_looked = True
            self.lookout.look(self._steps)

    def limits_in_force(self) -> dict[str, tuple[float, float]]:
        """The least and most MW of each source that is held to less than its ratings."""
        decision = self._outbox.decision
        return limits_in_force(self._arrays, self._estimator, decision.snapshot) if decision else {}

    def status(self, policy: Policy) -> Status:
        """The daemon fills in the timings and counts that only it knows."""
        arrays, intake, outbox = self._arrays, self._intake, self._outbox
        decision, command, cause = outbox.decision, outbox.command, outbox.cause
        stale, plan_summary = decision is None or intake.stale_periods > 0, self._plan_summary(policy)
        if (silent := self._estimator.silent) is None or decision is None:
            silent = np.array(intake.readings.time_s) == NEVER
        devices = self._devices(decision, command, silent)
        no_plan = PlanStatus(time_s=[], demand_mw=[], served_mw=[], generator_mw=[], storage_mw=[], soc={})
        status = Status(
            ship=arrays.ship.name,
            shown_in=self._units.power_unit,
            policy=self._policy,
            period_s=arrays.period_s,
            mode=arrays.ship.modes[intake.mode],
            basis=command.basis,
            cause=cause or ("the policy is rules" if command.basis == "fallback" else ""),
            stale=stale,
            has_forecast=bool(
                intake.forecast and max(intake.clock_s, intake.forecast.time_s) < intake.forecast.end_s
            ),
            generators={name: devices[name] for name in arrays.generators.ids},
            storage={name: devices[name] for name in arrays.stores.ids},
            loads={name: devices[name] for name in arrays.loads.ids},
            lines={name: devices[name] for name in arrays.lines.ids},
            islands=[],
            plan=plan_summary.plan if plan_summary else no_plan,
            upcoming=plan_summary.upcoming if plan_summary else {},
            endurance_s=None,
            shed_mw=0.0,
            imbalance_mw=0.0,
            operability=float(1 - self._lost / self._possible) if self._possible else 1.0,
            alarms=as_alarms(self.lookout.findings(self._steps)),
            timings=Timings(step_ms=0.0, deadline_ms=1000 * arrays.period_s, gap=None, iterations=0),
            counters=Counters(
                steps=self._steps,
                prepared=self.prepared,
                missed_deadlines=0,
                fallbacks=self._fallbacks,
                solver_restarts=0,
                dropped=dict(intake.dropped),
            ),
        )
        if decision:
            self._add_decision(status, decision)
            self._forecast_status.add_to(status, decision)
            add_worst_loss(status, arrays, decision)
            if self.lookout.switchboards:
                self.lookout.switchboards.add_to(status, decision.topology)
        if self._scheduler:
            add_engines(status, arrays, self._scheduler, decision)
        if self.corrections:
            status["corrections"] = self.corrections.status()
        if change := self.lookout.happenings.mode_change:
            status["mode_change"] = change.copy()
        status["alerts"] = self.lookout.alerts.listed(lambda: response(status, self._units))
        if outbox.adviser:
            add_advice(status, outbox.adviser)
        return status

    def _plan_summary(self, policy: Policy) -> PlanSummary | None:
        outbox = self._outbox
        if self._scheduler and outbox.decision and outbox.decision.proposal == "economy":
            return schedule_summary(self._arrays, self._scheduler, outbox.command.time_s)
        return None if outbox.cause else policy.plan_summary()

    def _add_decision(self, status: Status, decision: Decision) -> None:
        arrays, snapshot, topology, plan = self._arrays, decision.snapshot, decision.topology, decision.plan
        hz = self._estimator.frequency.hz(topology)
        for island, dark in enumerate(topology.dark.tolist()):
            buses = [arrays.ship.buses[at] for at in np.flatnonzero(topology.bus_island == island)]
            available_mw = self._outbox.command.available_mw.get(buses[0], 0.0)
            status["islands"].append(
                IslandStatus(buses=buses, dark=dark, available_mw=available_mw, hz=hz[island])
            )
        discharge_mw = topology.total(topology.storage_island, plan.source_mw[arrays.storage_part])
        stored_mj = topology.total(topology.storage_island, snapshot.stored_mj * arrays.stores.efficiency)
        draining = discharge_mw > 1e-3 * arrays.total_mw
        if draining.any():
            status["endurance_s"] = float((stored_mj[draining] / discharge_mw[draining]).min())
        status["shed_mw"], status["imbalance_mw"] = (
            float(snapshot.demand_mw @ (1 - plan.served)),
            decision.verdict.imbalance_mw,
        )
        status["unexplained_mw"] = float(self._estimator.sources.monitor.unexplained.mw.sum())
        status["timings"]["gap"], status["timings"]["iterations"] = plan.gap, plan.iterations

    def _devices(self, decision: Decision | None, command: Command, silent: Flags) -> dict[str, Any]:
        arrays, readings, clock_s = self._arrays, self._intake.readings, self._intake.clock_s
        devices: dict[str, dict[str, Any]] = {
            name: {
                "mw": mw,
                "age_s": None if time_s == NEVER else clock_s - time_s,
                "silent": quiet,
                "order": None,
            }
            for name, mw, time_s, quiet in zip(
                readings.ids, readings.mw, readings.time_s, silent.tolist(), strict=True
            )
        }
        for name, online in zip(readings.ids, readings.online, strict=False):
            devices[name]["online"] = online
        setpoints = command.generators | command.storage
        for name in arrays.source_ids:
            devices[name]["setpoint_mw"] = setpoints.get(name, 0.0)
        for name, soc in zip(arrays.stores.ids, np.fmax(readings.soc, 0).tolist(), strict=True):
            devices[name]["soc"] = soc
        reasons = shed_reasons(arrays, decision) if decision else {}
        demand_mw = decision.snapshot.demand_mw.tolist() if decision else readings.mw[readings.first_load :]
        for at, name in enumerate(arrays.loads.ids):
            devices[name].update(
                demand_mw=demand_mw[at], served=command.loads.get(name, 1.0), reason=reasons.get(at)
            )
            # After a reload the command may still be another ship file's.
            if name in command.limit_mw:
                devices[name]["limit_mw"] = command.limit_mw[name]
        if decision:
            describe_equipment(arrays, self._estimator, decision.snapshot, devices)
        self._orders.add_to(devices)
        for name in filter(arrays.loads.place.__contains__, self._orders.standing):
            asked_mw = float(self._estimator.demand.mw[arrays.loads.place[name]])
            devices[name].update(reason="order", demand_mw=asked_mw)
        return devices
