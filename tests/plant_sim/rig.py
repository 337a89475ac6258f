"""Small ships, missions and commands for the plant's tests."""

import numpy as np

from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import Command
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship


def generator(id="g", max_mw=10.0, **keys):
    return {"id": id, "max_mw": max_mw, **keys}


def battery(id="b", max_mw=4.0, capacity_mj=100.0, **keys):
    return {"id": id, "kind": "battery", "max_mw": max_mw, "capacity_mj": capacity_mj, **keys}


def load(id="l", rated_mw=10.0, weight=1.0, **keys):
    return {"id": id, "rated_mw": rated_mw, "weight": weight, **keys}


def line(id, start, end, max_mw=100.0, **keys):
    return {"id": id, "from": start, "to": end, "max_mw": max_mw, **keys}


def ship_of(generators=None, loads=None, storage=(), lines=(), **tables):
    devices = {"generator": generators or [generator()], "load": loads or [load()]}
    return Ship.model_validate({"name": "test", "storage": storage, "line": lines, **devices, **tables})


def steady(demand_mw, length_s=100.0):
    return Mission(np.array([0.0, length_s]), np.array([demand_mw, demand_mw], dtype=float))


def plant_of(ship, demand_mw, events=(), kind="ideal", length_s=100.0, **options):
    return make_plant(kind, ship, steady(demand_mw, length_s), events, **options)


def command(plant, valid_s=1.0, on_trip=None, run=None, also=None, **setpoints):
    ship = plant.ship
    maps = (
        {device.id: setpoints[device.id] for device in group if device.id in setpoints}
        for group in (ship.generators, ship.storage, ship.loads)
    )
    return Command(plant.time_s, *maps, valid_s, "optimal", on_trip or {}, run or {}, **also or {})


def drive(plant, steps, **setpoints):
    """Give the same setpoints at each of some steps. Returns the whole run so far."""
    for _ in range(steps):
        plant.step(command(plant, **setpoints), 0.0)
    return plant.run()


def coast(plant, steps):
    for _ in range(steps):
        plant.step(None, 0.0)
    return plant.run()


def readings(plant):
    return {
        name: reading
        for message in plant.telemetry()
        for name, reading in message.body.get("devices", {}).items()
    }
