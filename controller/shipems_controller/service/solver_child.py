"""The solver's process. It answers requests on the socket it inherits, and ends when that closes."""

import gc
import socket
import sys
import traceback
from typing import Any

from shipems_controller.policies.catalogue import make_planner
from shipems_controller.policies.policy import Planner
from shipems_controller.service.packing import pack_plan, unpack_snapshot
from shipems_controller.service.solver_pipe import Channel
from shipems_controller.ship.ship_arrays import Fleet
from shipems_controller.ship.snapshot import PlanError


def _answer(planner: Planner, request: str, argument: Any) -> Any:
    if request in ("plan", "begin"):
        return pack_plan(planner.plan(unpack_snapshot(argument)))
    if request == "expect":
        return planner.expect(argument)
    return planner.prospect()


def serve(channel: Channel) -> None:
    ship, policy = channel.receive(None)
    planner = make_planner(Fleet(ship), policy)
    planner.warm_up()
    # A full collection of all that was imported would show as a slow step.
    gc.freeze()
    channel.send(("ready", None))
    while True:
        request, argument = channel.receive(None)
        try:
            answer = _answer(planner, request, argument)
        except PlanError as error:
            channel.send(("error", str(error)))
        except Exception:
            # Sent first, so that the daemon can log it even when standard error is blocked.
            channel.send(("error", traceback.format_exc(limit=-2)))
            raise
        else:
            if request != "expect":
                channel.send((request, answer))


if __name__ == "__main__":
    try:
        serve(Channel(socket.socket(fileno=int(sys.argv[1]))))
    except (EOFError, ConnectionError):
        sys.exit(0)
