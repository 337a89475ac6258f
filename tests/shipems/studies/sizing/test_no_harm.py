"""A battery can be left idle, so a larger one is never much worse. The ship and its work are invented."""

import numpy as np
import pytest

from shipems.studies.batch.packed_policy import pack
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.study import Study, name_of, priced
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.mission import Mission

SET = """
[[generator]]
id = "dg{}"
max_kw = 450
fuel = [[0.25, 250], [0.5, 220], [0.8, 208], [1.0, 210]]
start_s = 30
"""
TEXT = f"""format = 1
name = "Boat"
load = [{{ id = "all", rated_kw = 800, weight = 1 }}]
{SET.format(1)}{SET.format(2)}"""
SIZES_KWH = (0, 100, 2000)


@pytest.mark.parametrize(("forecast", "most"), [("mission", 1.005), ("persistence", 1.01)])
def test_a_larger_battery_burns_no_more(forecast, most):
    mission = Mission(120.0 * np.arange(15), np.repeat([0.8, 0.4, 0.78], 5)[:, None])
    ship = priced(parse_ship(TEXT, "ship"))[0]
    study = Study(ship, mission, forecast, SIZES_KWH, pack("lookahead"), 1, 120, 1, 8760)
    outcomes = {task.name: Outcome(**task.function(*task.arguments)) for task in study.tasks()}
    none, small, large = (outcomes[name_of(kwh)].cost for kwh in SIZES_KWH)
    assert small <= most * none
    assert large <= most * (small if forecast == "mission" else none)
