"""Runs a policy in a child process, so that the deadline holds whatever the solver does."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import structlog

from shipems_controller.policies.catalogue import Choice
from shipems_controller.policies.policy import PlanSummary, Policy, PolicyError
from shipems_controller.service.packing import Packed, pack, unpack_plan
from shipems_controller.service.solver_pipe import SolverPipe
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.pieces import Pieces, spans
from shipems_controller.ship.snapshot import Plan, PlanError, Snapshot
from shipems_protocol.logs import Throttle
from shipems_protocol.ship.ship import Ship

log = structlog.get_logger()

# Of a period. The rest is left for `rules`, and for the command to reach the plant.
DEADLINE_SHARE = 0.5
SUMMARY_SHARE = 0.1
# A late child may only be busy, and replacing it loses its warm start. After this long it has hung.
HUNG_S = 1.0
# The pace at which a busy computer takes in a whole forecast.
SLOWEST_VALUES_S = 1e6
START_LIMIT_S = 60.0
RESPAWN_S = 1.0
CHILD_MODULE = "shipems_controller.service.solver_child"
# pydantic would load OpenSSL, which is 4 MB and of no use to our own policies.
LEAN_CHILD = (
    "import runpy, sys; sys.modules['_hashlib'] = None; "
    f"runpy.run_module('{CHILD_MODULE}', run_name='__main__')"
)


class SolverProcess(Policy):
    """Nothing here waits longer than the deadline. `tend` must be called between steps."""

    def __init__(self, ship: Ship, policy: Choice) -> None:
        self._ship, self._policy = ship, policy
        self.deadline_s = DEADLINE_SHARE * ship.control.period_s
        self.restarts = self.missed_deadlines = 0
        # Told all that changes the child's warm start or withholds a plan, so that a replay can do the same.
        self.witness: Callable[[str], None] = lambda event: None
        self._child: subprocess.Popen[bytes] | None = None
        self._pipe: SolverPipe | None = None
        # The answer that the child owes, and when to give up on it.
        self._owed: str | None = None
        self._give_up_s = self._respawn_s = 0.0
        self._forecast: Forecast | None = None
        self._forecast_sent = False
        self._sent_ahead: Forecast | None = None
        # The plan that was begun, once it is in, and how much of this step's deadline waiting for it took.
        self._answer_begun: Packed | None = None
        self._waited_s = 0.0
        self.trouble = "the solver is starting"
        self._shown_stuck = False
        self._throttle = Throttle(1.0)
        self._spawn()

    @property
    def backlog(self) -> bool:
        """Whether `tend` has bytes waiting to go."""
        return self._pipe is not None and self._pipe.backlog

    def wait_until_ready(self) -> bool:
        """For use before control begins."""
        if self._owed:
            self._collect(self._give_up_s)
        if self._owed:
            self.trouble = f"the solver did not start in {START_LIMIT_S:g} s"
        return self._idle()

    def expect(self, forecast: Forecast | None) -> None:
        self._forecast, self._forecast_sent = forecast, False

    def send_ahead(self, forecast: Forecast) -> Pieces[None]:
        """Lets the child pool a forecast between its plans. Go on only while there is no `backlog`."""
        pipe, shape = self._pipe, forecast.demand_mw.shape
        frame = ("frame", (replace(forecast, demand_mw=np.empty(0)), shape))
        parts = (("rows", (rows, forecast.demand_mw[rows].tobytes())) for rows in spans(*shape))
        self._sent_ahead = None
        for part in chain([frame], parts):
            if pipe is None or pipe is not self._pipe:
                return
            try:
                pipe.send(part)
            except OSError:
                self._end("the solver died")
                return
            yield
        self._sent_ahead = forecast if pipe is self._pipe else None

    def plan(self, snapshot: Snapshot) -> Plan:
        deadline_s, self._waited_s = time.monotonic() + self.deadline_s - self._waited_s, 0.0
        if not self._idle():
            self.witness("absent")
            raise PlanError(self.trouble)
        answer = self._ask("plan", pack(snapshot), deadline_s)
        if answer is None:
            self.missed_deadlines += self._owed is not None
            self.witness("late")
            raise PlanError(self.trouble)
        if isinstance(answer, PolicyError):
            raise answer
        return unpack_plan(answer)

    def begin(self, snapshot: Snapshot) -> bool:
        idle = self._idle()
        self._answer_begun, self._waited_s = None, 0.0
        if idle:
            # It has until the next step's deadline.
            self._request("begin", pack(snapshot), time.monotonic() + self._ship.control.period_s)
            self.witness("prepare")
        return idle

    def finish(self) -> Plan | None:
        if self._owed == "begin":
            began_s = time.monotonic()
            self._collect(began_s + self.deadline_s)
            self._waited_s = time.monotonic() - began_s
            self.missed_deadlines += self._owed is not None
        if self._answer_begun is None:
            self.witness("lost")
            return None
        return unpack_plan(self._answer_begun)

    def plan_summary(self) -> PlanSummary | None:
        deadline_s = time.monotonic() + SUMMARY_SHARE * self._ship.control.period_s
        if self._owed == "begin":
            self._collect(deadline_s)
        plan_summary: PlanSummary | None = self._ask("summary", None, deadline_s) if self._idle() else None
        return plan_summary

    def reset(self) -> None:
        self._end("the solver's plan failed the guard")

    def tend(self) -> None:
        """Move bytes, give up on a hung child, and replace one that is gone."""
        self._collect(0.0)
        now_s = time.monotonic()
        if self._owed and now_s > self._give_up_s:
            self._end("the solver hung")
        if (
            self._pipe is None
            and now_s > self._respawn_s
            and (not self._child or self._child.poll() is not None)
        ):
            self.restarts += 1
            self._spawn()

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
        if self._child:
            self._child.kill()
            self._child.wait()

    def _spawn(self) -> None:
        self._respawn_s = time.monotonic() + RESPAWN_S
        program = ["-c", LEAN_CHILD] if isinstance(self._policy, str) else ["-m", CHILD_MODULE]
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                self._pipe = SolverPipe(ours)
                self._child = subprocess.Popen(
                    # -P keeps the working folder's files from standing in for ours.
                    [sys.executable, "-P", *program, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    # Ctrl-C is for the daemon, which then ends the child itself.
                    start_new_session=True,
                    # What a user's policy prints must not be lost when it is killed.
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"},
                )
            self._pipe.send((self._ship, self._policy))
        except OSError as error:
            self._end(f"the solver could not be started: {error}")
            return
        self._owed, self._give_up_s, self._forecast_sent = "ready", time.monotonic() + START_LIMIT_S, False
        self.witness("start")
        log.info("solver started", pid=self._child.pid)

    def _end(self, trouble: str, *, quietly: bool = False) -> None:
        if not quietly and self._throttle.allows("ended"):
            log.error("replacing the solver", cause=trouble)
        if self._pipe:
            self._pipe.close()
        if self._child:
            self._child.kill()
        self._pipe, self._owed, self._sent_ahead, self.trouble = None, None, None, trouble

    def _idle(self) -> bool:
        if self._owed:
            self._collect(0.0)
        return self._pipe is not None and self._owed is None

    def _request(self, request: str, argument: Any, deadline_s: float) -> None:
        assert self._pipe is not None
        self._owed, self.trouble = request, "the solver is late"
        self._give_up_s = deadline_s + max(HUNG_S, 2 * self._ship.control.period_s)
        try:
            if not self._forecast_sent:
                is_there = self._forecast is not None and self._forecast is self._sent_ahead
                self._pipe.send(("adopt", None) if is_there else ("expect", self._forecast))
                if self._forecast and not is_there:
                    # Its replacement would have the same to read, and so hang in turn.
                    self._give_up_s += self._forecast.demand_mw.size / SLOWEST_VALUES_S
                self._forecast_sent = True
            self._pipe.send((request, argument))
        except OSError:
            self._end("the solver died")

    def _ask(self, request: str, argument: Any, deadline_s: float) -> Any:
        self._request(request, argument, deadline_s)
        return self._collect(deadline_s)

    def _collect(self, deadline_s: float) -> Any:
        """The answer that is owed, or None."""
        if self._pipe is None:
            return None
        try:
            reply = self._pipe.receive(deadline_s)
        except (EOFError, OSError):
            self._end("the solver died")
            return None
        if reply is None:
            return None
        kind, answer = reply
        if kind == "stuck":
            if not self._shown_stuck:
                log.error("the policy is stuck here", stack=answer)
            self._shown_stuck = True
            return self._collect(deadline_s)
        if kind == "raised":
            self._owed = None
            return PolicyError(*answer)
        if kind == "refused":
            self._end(answer, quietly=not self.restarts)
            return None
        if kind != self._owed:
            self._end(f"the solver failed: {answer}")
            return None
        self._owed = None
        if kind == "begin":
            self._answer_begun = answer
        return answer
