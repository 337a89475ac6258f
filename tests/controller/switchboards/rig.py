"""A ship with two boards, and a watch that notes each step of a controller on a simulated plant."""

from types import SimpleNamespace

import numpy as np

from shipems_controller.controller import Controller
from shipems_controller.memory import Memory
from shipems_controller.policies.catalogue import choose
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import ORDER, Source
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.scheduling.rig import boat, engine
from tests.plant_sim.rig import line, load

OPEN_IN_DP = {"close_s": 4.0, "open_in": ["dp"]}


def vessel(running="a1", tie=OPEN_IN_DP, gear=(), hotel=(), storage=(), sets="a1 a2 b1 b2", **control):
    """Sets of 1 MW. `gear` is vital and `hotel` is not; both are on board a."""
    return boat(
        [engine(name, name in running, bus=name[0], step_mw=0.4) for name in sets.split()],
        [
            *(load(f"thrust_{bus}", 2.0, 0.7, bus=bus, vital=["dp"]) for bus in "ab"),
            load("gear", 0.2, bus="a", steps=1, vital=True, **dict(gear)),
            load("hotel", 0.5, 0.1, bus="a", **dict(hotel)),
        ],
        storage,
        [line("tie", "a", "b", **{"max_mw": 2.0} | tie)],
        **{"modes": ["transit", "dp"], "horizon_steps": 4} | control,
    )


def voyage(*rows):
    """Each row is a time, a mode, and each load's demand."""
    table = np.array([(row[0], *row[2:]) for row in rows], float)
    return Mission(table[:, 0], table[:, 1:], tuple(row[1] for row in rows))


def steady(mode, length_s, *demand_mw):
    return voyage((0, mode, *demand_mw), (length_s, mode, *demand_mw))


def watch(
    ship, mission, *events, policy="lookahead", plant="ideal", orders=(), edit=None, restart=False, **options
):
    """`edit` may change each step's reports. With `restart`, every step has a new controller that resumes."""
    simulator = make_plant(plant, ship, mission, [Event(*event) for event in events], forecast=False)
    controller, crew, orders = Controller(ship, choose(policy), **options), Source("crew"), dict(orders)
    commands, statuses = [], []
    while not simulator.finished:
        if order := orders.get(time_s := simulator.time_s):
            controller.observe(crew.message(ORDER, time_s, {"device": "tie", "order": order}))
        messages = simulator.telemetry()
        if edit:
            edit(
                time_s,
                {name: said for each in messages for name, said in each.body.get("devices", {}).items()},
            )
        for message in messages:
            controller.observe(message)
        commands.append(controller.decide(patient=False))
        controller.commit()
        statuses.append(controller.status())
        simulator.step(None if options.get("advise") else commands[-1], 0.0)
        if restart:
            saved, controller = controller.save().to_bytes(), Controller(ship, policy)
            assert controller.restore(Memory.from_bytes(saved)) == []
        else:
            controller.idle()
    run = simulator.run()
    short = run.demand_mw * (1 - run.served) > 1e-4
    return SimpleNamespace(
        run=run,
        commands=commands,
        statuses=statuses,
        log=controller.log,
        closed=run.online[:, -len(ship.lines)],
        short_s={
            each.id: run.time_s[column].tolist()
            for each, column in zip(ship.loads, short.T, strict=True)
            if column.any()
        },
    )


def changes_s(seen, flags):
    return seen.run.time_s[np.flatnonzero(np.diff(flags)) + 1].tolist()


def alarms(seen, step=None):
    return {
        alarm["code"]
        for status in (seen.statuses if step is None else [seen.statuses[step]])
        for alarm in status["alarms"]
    }
