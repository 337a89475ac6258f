"""A closed loop with noisy meters, that takes as many steps as each line of its input asks for.

It answers with the processor time of each, in ms. It also runs on earlier commits, so it uses little.
"""

import json
import sys
import time

from shipems.examples import example_mission, example_ship
from shipems.simulation import answer
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant

METER_NOISE = 0.003


def main(example, forecast):
    ship = example_ship(example)
    ship = ship.model_copy(update={"dynamics": ship.dynamics.model_copy(update={"meter_noise": METER_NOISE})})
    plant = make_plant("dynamic", ship, example_mission(ship), forecast=forecast == "True")
    controller = Controller(ship, "lookahead")
    controller.policy.warm_up()
    for line in sys.stdin:
        times_ms = []
        for _ in range(int(line)):
            telemetry = plant.telemetry()
            began_s = time.process_time()
            command = answer(controller, telemetry)
            times_ms.append(1000 * (time.process_time() - began_s))
            # A step that is left to `rules` is cheap, and would flatter the figure.
            assert command.basis == "optimal", f"a fallback at {command.time_s} s"
            plant.step(command)
        print(json.dumps(times_ms), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
