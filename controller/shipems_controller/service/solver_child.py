"""The solver's process. It answers requests on the socket it inherits, and ends when that closes."""

import gc
import socket
import sys
import traceback
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from shipems_controller.policies.catalogue import make_policy
from shipems_controller.policies.policy import Policy, PolicyError
from shipems_controller.policies.user.loading import UserClass
from shipems_controller.service.packing import pack, unpack_snapshot
from shipems_controller.service.solver_pipe import SolverPipe
from shipems_controller.service.stuck_watch import StuckWatch
from shipems_controller.ship.forecast import Forecast
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import PlanError
from shipems_protocol.errors import InputError

# Past its deadline, yet well before the daemon gives up on it.
STUCK_S = 0.5


class _Forecasts:
    """A forecast comes whole, or ahead of time: its frame, then its rows, and at last word to adopt it."""

    REQUESTS = ("expect", "frame", "rows", "adopt")

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def take(self, request: str, argument: Any) -> None:
        if request == "frame":
            frame, shape = argument
            self._coming: Forecast = replace(frame, demand_mw=np.empty(shape))
        elif request == "rows":
            rows, data = argument
            self._coming.demand_mw[rows].ravel()[:] = np.frombuffer(data)
            self._policy.preview(self._coming, rows)
        else:
            self._policy.expect(self._coming if request == "adopt" else argument)


def _answer(policy: Policy, request: str, argument: Any) -> Any:
    if request in ("plan", "begin"):
        return pack(policy.plan(unpack_snapshot(argument)))
    return policy.plan_summary()


def serve(pipe: SolverPipe) -> None:
    ship, policy_name = pipe.receive(None)
    try:
        policy = make_policy(ShipArrays(ship), policy_name)
    except InputError as error:
        pipe.send(("refused", str(error)))
        return
    watch = None
    if isinstance(policy_name, UserClass):
        watch = StuckWatch(ship.control.period_s + STUCK_S, lambda stack: pipe.send(("stuck", stack)))
    forecasts = _Forecasts(policy)
    policy.warm_up()
    # A full collection of all that was imported would show as a slow step.
    gc.freeze()
    pipe.send(("ready", None))
    while True:
        request, argument = pipe.receive(None)
        try:
            if request in forecasts.REQUESTS:
                forecasts.take(request, argument)
                continue
            with watch.watching() if watch else nullcontext():
                answer = _answer(policy, request, argument)
        except PolicyError as error:
            pipe.send(("raised", (str(error), error.traceback)))
        except PlanError as error:
            pipe.send(("error", str(error)))
        except Exception:
            # Sent first, so that the daemon can log it even when standard error is blocked.
            pipe.send(("error", traceback.format_exc(limit=-2)))
            raise
        else:
            pipe.send((request, answer))


if __name__ == "__main__":
    try:
        serve(SolverPipe(socket.socket(fileno=int(sys.argv[1]))))
    except (EOFError, ConnectionError):
        sys.exit(0)
