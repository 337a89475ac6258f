"""A closed loop with noisy meters, that takes as many steps as each line of its input asks for.

It answers with the processor time of each, in ms. It also runs on earlier commits, so it uses little.
"""

import json
import sys
import time
from functools import partial

import shipems
from shipems.simulation import answer
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant

METER_NOISE = 0.003
GROUPS = {
    "telemetry.generator": "generators",
    "telemetry.storage": "storage",
    "telemetry.line": "lines",
    "telemetry.load": "loads",
}


def noisy(ship):
    return ship.model_copy(update={"dynamics": ship.dynamics.model_copy(update={"meter_noise": METER_NOISE})})


def as_the_daemon(ship):
    """Gives a function that turns telemetry into the call to time."""
    controller = Controller(ship, "lookahead")
    controller.policy.warm_up()
    return lambda telemetry: partial(answer, controller, telemetry)


def through_the_api(ship):
    controller = shipems.Controller(ship)

    def call(telemetry):
        reports = {GROUPS[each.topic]: each.body["devices"] for each in telemetry if each.topic in GROUPS}
        mode = next((each.body["mode"] for each in telemetry if "mode" in each.body), None)
        return partial(controller.step, telemetry[0].time_s, **reports, mode=mode)

    return call


def main(ship_path, mission_path, how):
    ship = noisy(shipems.load_ship(ship_path))
    plant = make_plant("dynamic", ship, shipems.load_mission(mission_path, ship), forecast=how == "forecast")
    call_for = through_the_api(ship) if how == "api" else as_the_daemon(ship)
    for line in sys.stdin:
        times_ms = []
        for _ in range(int(line)):
            call = call_for(plant.telemetry())
            began_s = time.process_time()
            command = call()
            times_ms.append(1000 * (time.process_time() - began_s))
            # A step that is left to `rules` is cheap, and would flatter the figure.
            assert command.basis == "optimal", f"a fallback at {command.time_s} s"
            plant.step(command)
        print(json.dumps(times_ms), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
