"""Small ships, missions and runs whose right answers can be seen by eye."""

import numpy as np

from shipems.examples import write_mission
from shipems_protocol.files.ship_file import ship_to_toml
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.run import Run
from shipems_protocol.ship.ship import Ship


def small_ship(**changes):
    """Short of 2 MW at its peak, with twin batteries that start apart."""
    battery = {"kind": "battery", "max_mw": 2.0, "capacity_mj": 20.0, "efficiency": 0.98}
    data = {
        "name": "Tug",
        "control": {"horizon_steps": 12, "generator_load_limit": 1.0, "reserve_s": 0.0, "lookahead_s": 30.0},
        "generator": [{"id": "diesel", "max_mw": 5.0}],
        "storage": [
            battery | {"id": "port", "initial_soc": 0.3},
            battery | {"id": "stbd", "initial_soc": 0.6},
        ],
        "load": [
            {"id": "hotel", "rated_mw": 2.0, "weight": 1.0},
            {"id": "winch", "rated_mw": 5.0, "weight": 4.0},
        ],
    }
    return Ship.model_validate(data | changes)


def small_mission():
    time_s = np.array([0.0, 8.0, 24.0, 39.5])
    return Mission(time_s, np.array([[2.0, 1.0], [2.0, 5.0], [2.0, 1.0], [2.0, 1.0]]))


def steady_run(ship, steps, **changes):
    """Every load at its rating and served, and everything else at rest."""

    def table(devices, value=0.0):
        return np.full((steps, len(devices)), value)

    fields = {
        "time_s": np.arange(steps) * ship.control.period_s,
        "modes": (ship.modes[0],) * steps,
        "generator_mw": table(ship.generators, 1.0),
        "storage_mw": table(ship.storage),
        "soc": table(ship.storage, 0.5),
        "demand_mw": table(ship.loads, 1.0) * [load.rated_mw for load in ship.loads],
        "served": table(ship.loads, 1.0),
        "line_mw": table(ship.lines),
        "imbalance_mw": np.zeros(steps),
        "step_ms": np.ones(steps),
    }
    return Run(ship=ship, **(fields | changes))


def small_files(folder):
    """Write the small ship and mission, and return the options that name them."""
    (folder / "ship.toml").write_text(ship_to_toml(small_ship()))
    write_mission(small_mission(), small_ship(), folder / "mission.csv")
    return "--ship", folder / "ship.toml", "--mission", folder / "mission.csv"
