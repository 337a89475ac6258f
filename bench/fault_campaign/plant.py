"""The plant for an episode, and its record for the checker."""

import numpy as np
import tomli_w

from bench.fault_campaign.crew import Crew
from bench.fault_campaign.record import Record
from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.mission import Event, Mission


def plant_of(episode):
    ship = parse_ship(tomli_w.dumps(episode.ship), "ship.toml")
    period_s = ship.control.period_s
    events = [Event(each.start * period_s, each.kind, each.device, each.value) for each in episode.mishaps]
    events += [Event(each.end * period_s, "restore", each.device) for each in episode.mishaps]
    mission = Mission(period_s * np.arange(len(episode.demand_mw)), episode.demand_mw, episode.modes)
    kind = "dynamic" if episode.dynamic else "ideal"
    return make_plant(kind, ship, mission, events, forecast=episode.forecast, report_limits=episode.candid)


def record_of(plant, commands, senders, crew):
    run = plant.run()
    source_mw = np.hstack([run.generator_mw, run.storage_mw])
    online = np.ones((run.steps, source_mw.shape[1] + run.line_mw.shape[1]), bool)
    online = online if run.online is None else run.online
    alternate = np.zeros(run.served.shape, bool)
    if run.alternate is not None:
        alternate[:, [load.alternate_bus is not None for load in plant.ship.loads]] = run.alternate
    did = source_mw, run.soc, run.demand_mw, run.served, run.line_mw, online, alternate
    return Record(commands, senders, *did, crew.standing())


def play_in_one_process(episode, controllers_ship):
    """With the equipment's faults alone. It repeats exactly, and shows whether a failure needs the others."""
    plant, crew, commands = plant_of(episode), Crew(episode), []
    controller = Controller(parse_ship(tomli_w.dumps(controllers_ship), "ship.toml"), episode.policy)
    while not plant.finished:
        for message in crew.messages(plant.steps_done, plant.time_s):
            controller.observe(message)
        crew.hear(controller.desk.answers, plant.steps_done)
        command = advance(controller, plant)[0]
        commands.append(command.body() | {"time_s": command.time_s})
    return record_of(plant, commands, [{"controller"}] * len(commands), crew)
