"""Keeps a schedule up to date. Each is worked out between steps, and comes into force at a fixed one."""

import math
from collections.abc import Callable, Generator
from typing import Any, ClassVar

import numpy as np

from shipems_controller.memory import Remembering, Remembers
from shipems_controller.scheduling.contingency import ContingencyCheck
from shipems_controller.scheduling.engines import Engines
from shipems_controller.scheduling.fleet import Fleet
from shipems_controller.scheduling.life import LEAVING, Phase, Why
from shipems_controller.scheduling.outlook import Outlook
from shipems_controller.scheduling.schedule.legs import Legs
from shipems_controller.scheduling.schedule.making import PIECES, Schedule, make_schedule
from shipems_controller.scheduling.schedule.request import Arrangement, Request, request_for
from shipems_controller.scheduling.table import Wishes
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import OWN_FEEDS, ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.bus.status import PlannedSwitch

# A schedule comes into force this long after it is asked for.
DELAY_S = 5.0
# It is renewed this often, or that often while the outlook moves by this share of the generators' rating.
RENEW_S, SOONEST_S, DRIFT = 60.0, 15.0, 0.05
# How far ahead the status lists starts and stops.
LISTED_S = 3600.0


def _fields(value: Request | Schedule | None, *, added: bool) -> dict[str, Any] | None:
    """Those that were added, with a default, are saved apart. An earlier release then reads the rest."""
    return value and {k: v for k, v in value._asdict().items() if (k in value._field_defaults) == added}


class UnitCommitment(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"saved": ("_saved", "whole"), "legs": ("legs", "part")}

    def __init__(self, arrays: ShipArrays, fleet: Fleet, engines: Engines, outlook: Outlook) -> None:
        self._arrays, self._fleet, self._engines, self._outlook = arrays, fleet, engines, outlook
        self.legs = Legs(fleet)
        self._delay_steps = math.ceil(DELAY_S / arrays.period_s)
        self._drift_mw = DRIFT * float(arrays.generators.max_mw.sum())
        self._lead_s = fleet.start_s + np.minimum(fleet.climb_s / 2, fleet.start_s) + arrays.period_s
        # The latest request, and the steps until it is answered; 0 once it has been.
        self.request: Request | None = None
        self._arrangement = Arrangement(OWN_FEEDS, np.zeros(0), [])
        self._steps_left = 0
        self.schedule: Schedule | None = None
        # The plant as it stood for the request, and for the schedule.
        self._asked_for = self._made_for = b""
        self._work: Generator[None, None, Schedule] | None = None
        self._answer: Schedule | None = None
        self._forecast: Forecast | None = None

    @property
    def _saved(self) -> dict[str, Any]:
        return {
            "layout": self._layout(),
            "request": _fields(self.request, added=False),
            "schedule": _fields(self.schedule, added=False),
            "added": [_fields(self.request, added=True), _fields(self.schedule, added=True)],
            "arrangement": list(self._arrangement),
            "steps_left": self._steps_left,
            "asked_for": self._asked_for,
            "made_for": self._made_for,
        }

    @_saved.setter
    def _saved(self, saved: dict[str, Any]) -> None:
        """A schedule for other devices is of no use, and the next step asks for a new one."""
        if saved["layout"] == self._layout():
            to_request, to_schedule = saved.get("added", ({}, {}))
            self.request = saved["request"] and Request(**saved["request"], **to_request)
            self._arrangement = Arrangement(*saved.get("arrangement", self._arrangement))
            self.schedule = saved["schedule"] and Schedule(**saved["schedule"], **to_schedule)
            self._steps_left, self._asked_for, self._made_for = (
                saved["steps_left"],
                saved["asked_for"],
                saved["made_for"],
            )
            self._work = self._answer = self._forecast = None

    def _layout(self) -> str:
        ship = self._arrays.ship
        return repr(
            (
                self._arrays.source_ids,
                self._arrays.lines.ids,
                ship.buses,
                ship.modes,
                *(kind._fields[: -len(kind._field_defaults)] for kind in (Request, Schedule)),
                *(ship.loads[at].id for at in self._arrays.loads.two_fed),
            )
        )

    def update(
        self, topology: Topology, snapshot: Snapshot, contingency: ContingencyCheck, forecast: Forecast | None
    ) -> None:
        """Once a step: put a schedule that is due in force, and ask for another if it is time."""
        engines = self._engines
        self.legs.observe(engines.clock_s, snapshot.mode)
        if self._steps_left:
            self._forecast = self._forecast or forecast
            if self._steps_left == 1:
                self._advance(math.inf)
                self.schedule, self._made_for = self._answer, self._asked_for
            self._steps_left -= 1
        free = self._free(topology)
        stands = bytes([snapshot.mode, *engines.lineup().tolist(), *free])
        stands += snapshot.online[self._arrays.storage_part.start :].tobytes()
        stands += topology.alternate.tobytes() + np.array(contingency.to_open).tobytes()
        if stands != self._asked_for or (not self._steps_left and self._is_old()):
            self.request = request_for(
                self._arrays, self._fleet, engines, self._outlook, topology, snapshot, contingency, free
            )
            self._arrangement = Arrangement(
                topology.alternate, self._outlook.two_fed_mw, list(contingency.to_open)
            )
            self._asked_for, self._steps_left, self._forecast = stands, self._delay_steps, forecast
            self._work = self._answer = None

    def quiet_s(self) -> float:
        """How long until a schedule comes into force, is renewed, or moves on."""
        if self._steps_left or self.request is None or self.schedule is None:
            return self._steps_left * self._arrays.period_s
        run, edges_s, clock_s = self.schedule.run, self.schedule.edges_s[1:-1], self._engines.clock_s
        starts_s = (edges_s[:, None] - self._lead_s)[run[1:] > run[:-1]]
        times_s = np.concatenate([edges_s, starts_s, self.request.clock_s + np.array([SOONEST_S, RENEW_S])])
        return float(times_s[times_s > clock_s].min(initial=np.inf)) - clock_s

    def pass_steps(self, steps: int) -> None:
        self._steps_left = max(self._steps_left - steps, 0)

    def work(self, interrupted: Callable[[], bool]) -> None:
        """Do this period's share of the schedule that is being made. It changes no decision."""
        if self._steps_left and self.request and self._answer is None:
            pieces = PIECES * (int(self.request.bus_island.max()) + 1)
            share = math.inf if self._steps_left <= 2 else pieces / (self._delay_steps - 1)
            self._advance(share, interrupted)

    def _advance(self, pieces: float, interrupted: Callable[[], bool] = lambda: False) -> None:
        assert self.request is not None
        self._work = self._work or make_schedule(
            self._arrays, self._fleet, self.request, self._arrangement, self._forecast
        )
        while self._answer is None and pieces > 0 and not interrupted():
            pieces -= 1
            try:
                next(self._work)
            except StopIteration as finished:
                self._answer = finished.value

    def _free(self, topology: Topology) -> list[bool]:
        """The sets that the schedule may run or not. One in doubt is only for an island with no other."""
        engines, free, doubted = self._engines, [], []
        for at, on in enumerate(engines.lineup().tolist()):
            leaves = engines.phase[at] in LEAVING and not engines.is_withdrawn(at)
            free.append(engines.must_run_s(at) < math.inf if on else leaves or engines.can_start(at))
            if free[at] and not on and engines.doubted(at):
                free[at] = False
                doubted.append(at)
        for at in doubted:
            island = topology.generator_island
            free[at] = not (engines.lineup() | free)[island == island[at]].any()
        return free

    def _is_old(self) -> bool:
        assert self.request is not None
        age_s, outlook = self._engines.clock_s - self.request.clock_s, self._outlook
        return age_s >= RENEW_S or (
            age_s >= SOONEST_S
            and (
                outlook.believes != self.request.believes
                or abs(sum((outlook.mean_mw - self.request.mean_mw).tolist())) > self._drift_mw
            )
        )

    def block(self) -> int:
        """The schedule's block that is in force."""
        assert self.schedule is not None
        return int(self.schedule.edges_s[1:-1].searchsorted(self._engines.clock_s, "right"))

    def worth_kg_mj(self, bus: int) -> tuple[float, float]:
        """Of a MJ more in storage, and of a MJ less. Until there is a schedule, it is left idle."""
        if (schedule := self.schedule) is None:
            return 0.0, math.inf
        at = self.block(), bus
        loss_kg_mj = float(schedule.worth_kg_mj[at])
        return loss_kg_mj if schedule.gain_kg_mj is None else float(schedule.gain_kg_mj[at]), loss_kg_mj

    def wishes(self) -> Wishes:
        """A set should run if the schedule has it on the bus before one that is started now could be."""
        if self.schedule is None or self._made_for != self._asked_for:
            return {}
        engines, schedule, block = self._engines, self.schedule, self.block()
        near = schedule.edges_s[block:-1, None] <= engines.clock_s + self._lead_s
        may_stop, wishes = self._outlook.believes or self._outlook.settled, Wishes()
        for at, run in enumerate((schedule.run[block:] & near).any(0).tolist()):
            if run and (engines.rested(at) or engines.phase[at] == Phase.UNLOADING):
                wishes[at] = True, Why.SCHEDULE
            elif not run and may_stop and engines.phase[at] == Phase.RUNNING:
                wishes[at] = False, Why.FUEL
        return wishes

    def switches_ahead(self) -> list[PlannedSwitch]:
        if self.schedule is None or self._made_for != self._asked_for:
            return []
        block, ids = self.block(), self._arrays.generators.ids
        run, in_s = self.schedule.run[block:], self.schedule.edges_s[block:] - self._engines.clock_s
        changes = np.argwhere((run != np.vstack([self._engines.lineup(), run[:-1]])) & self._fleet.managed)
        switches = [
            PlannedSwitch(
                generator=ids[at],
                run=bool(run[row, at]),
                in_s=float(max(in_s[row] - self._lead_s[at] * run[row, at], 0)),
            )
            for row, at in changes.tolist()
            if in_s[row] <= LISTED_S
        ]
        return sorted(switches, key=lambda switch: switch["in_s"])
