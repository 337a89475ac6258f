"""A ship in closed loop, with someone on watch."""

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_protocol.bus.messages import ORDER, Source
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import generator, load, plant_of, ship_of


def engine(name, on=False, **keys):
    keys = {"start_s": 5.0, "ramp_mw_s": 1.0, "initial_online": on, "initial_mw": 3.0 * on} | keys
    return generator(name, 5.0, **keys)


def ship_with(*generators, storage=(), **tables):
    """It asks for 3 MW, of which 1 MW is vital."""
    loads = [load("helm", 1.0, vital=True), load("drive", 2.0)]
    return ship_of(list(generators), loads, storage, **{"control": {"period_s": 1.0}} | tables)


class Watch:
    def __init__(self, ship, *events, demand_mw=(1.0, 2.0), policy="rules", kind="ideal"):
        self.controller, self._source = Controller(ship, policy), Source("test")
        self.plant = plant_of(ship, demand_mw, [Event(*event) for event in events], kind, 1000.0)
        self.commands = []
        self.sail(2)

    def sail(self, for_s):
        until_s = self.plant.time_s + for_s
        while self.plant.time_s < until_s:
            self.commands.append(advance(self.controller, self.plant)[0])
        return self.commands[-1]

    def order(self, device, order, **more):
        """The reason for which it is refused, if it is."""
        body = {"device": device, "order": order, "by": "the chief"} | more
        self.controller.observe(self._source.message(ORDER, 0.0, body))
        return self.controller.status()["answers"][-1]["reason"]

    def device(self, name):
        status = self.controller.status()
        return (status["generators"] | status["storage"] | status["lines"] | status["loads"])[name]

    def alerts(self):
        return [alert["id"] for alert in self.controller.status()["alerts"] if alert["cleared_s"] is None]

    def least_served(self, name):
        return min(command.loads[name] for command in self.commands)

    def most_imbalance_mw(self):
        return abs(self.plant.run().imbalance_mw).max()
