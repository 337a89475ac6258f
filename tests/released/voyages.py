"""Invented voyages that leave a controller with something to remember."""

from typing import NamedTuple

import shipems
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event
from tests.controller.service.test_partner import OUTAGE, SHIP
from tests.controller.service.test_state import sail
from tests.plant_sim.rig import steady


class Voyage(NamedTuple):
    # In a release's folder. With none, it is the ship whose pump is shed at 2 s for 20 s.
    ship_file: str | None
    demand_mw: tuple
    events: list
    until_s: float

    def play(self, release, state_folder):
        ship = shipems.load_ship(release / self.ship_file) if self.ship_file else SHIP
        plant = make_plant("ideal", ship, steady(self.demand_mw), self.events)
        return plant, sail(plant, state_folder, self.until_s, policy="lookahead")[0]


FAULTS = [Event(12.0, "derate", "centre", 0.5), Event(20.0, "meter_gain", "port", 0.5)]
VOYAGES = {
    "off_time": Voyage(None, (1.0, 3.0, 3.0), OUTAGE, 10.0),
    "equipment": Voyage("full/typed.toml", (0.8, 3.4, 0.0), FAULTS, 28.0),
}
