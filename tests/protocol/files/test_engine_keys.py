import tomllib

import numpy as np
import pytest

from shipems_protocol.files.ship_file import parse_ship, ship_to_toml
from tests.protocol.files.samples import SHIP, SHIP_TEXT, refusal

CURVE = "fuel = [[0.2, 250], [0.6, 200], [1.0, 210]]"


def with_keys(generator="", control="", load=""):
    text = SHIP_TEXT.replace('id = "diesel"', f'id = "diesel"\n{generator}')
    return text.replace("[control]", f"[control]\n{control}") + load


def test_burn_is_straight_in_kg_per_hour_and_carried_on_past_both_ends():
    engine = parse_ship(with_keys(CURVE), "ship.toml").generators[0]
    burn_kg_h = engine.burn_kg_h(np.array([0.0, 0.5, 1.0, 2.5, 2.75]))
    assert burn_kg_h == pytest.approx([37.5, 125, 212.5, 525, 581.25])
    assert SHIP.generators[0].burn_kg_h(np.ones(2)).tolist() == [0, 0]


def test_a_curve_listed_from_full_load_down_is_the_same_curve():
    backwards = with_keys("fuel = [[1, 210], [0.6, 200], [0.2, 250]]")
    assert parse_ship(backwards, "ship.toml") == parse_ship(with_keys(CURVE), "ship.toml")


@pytest.mark.parametrize(
    "keys",
    [
        "fuel = [[0.85, 188], [1.0, 194], [1.1, 199]]",
        "fuel = [[0.05, 1900], [0.25, 520], [1.0, 270]]",
        "fuel = [[0.2, 55], [1.0, 68]]\nco2_kg_per_kg = 0",
    ],
    ids=["top of the range only", "gas turbine", "fuel cell"],
)
def test_an_unusual_but_real_curve_is_read(keys):
    assert parse_ship(with_keys(keys), "ship.toml").counts_fuel


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"generator": "fuel = [[25, 250], [100, 205]]"}, '"diesel": fuel has a point at 100;'),
        ({"generator": "fuel = [[0.5, 265], [0.75, 380], [1.0, 510]]"}, "looks like kg/h"),
        ({"generator": "fuel = [[0.5, 0.22], [1.0, 0.2]]"}, "not kg/h, kg/kWh"),
        ({"generator": "fuel = [[0.5, 8900], [1.0, 8200]]"}, "kJ/kWh"),
        ({"generator": "fuel = [[0.75, 200]]"}, "has 1 point;"),
        ({"generator": "fuel = []"}, "has 0 points"),
        ({"generator": "fuel = [0.75, 200]"}, "is not a list of [share"),
        ({"generator": "fuel = 200"}, "is not a list of [share"),
        ({"generator": "fuel = [[250, 0.25], [205, 1.0]]"}, "wrong way round"),
        ({"generator": "fuel = [[0, 0], [1.0, 205]]"}, "carried on to idle"),
        ({"generator": "fuel = [[0.5, 220], [0.5, 205]]"}, "two points"),
        ({"generator": "fuel = [[0.5, 2200], [1.0, 205]]"}, "fewer kg/h"),
        ({"generator": 'fuel = [[0.5, "220"], [1.0, 205]]'}, "without quotes"),
        ({"generator": 'kind = "shore"\nstart_s = 5'}, "remove start_s"),
        ({"generator": "initial_online = false\ninitial_mw = 1"}, "not initial_online"),
        ({"control": "min_running = 2"}, "more than the ship has"),
        ({"control": "min_running = -1"}, "at least 0"),
        ({"control": "min_running = { cruse = 0 }"}, 'did you mean "cruise"'),
        ({"load": 'unit = "kVA"'}, '"W", "kW" or "MW"'),
    ],
)
def test_what_cannot_be_right_is_refused_with_the_reason(keys, expected):
    assert expected in refusal(parse_ship, with_keys(**keys), "ship.toml")


def test_the_keys_survive_being_written_back():
    text = with_keys(
        f"{CURVE}\nstart_s = 30\nmin_run_s = 0\ninitial_online = false",
        "min_running = { cruise = 0 }",
        'unit = "KW"\nheavy = true\nfeeds_back = true',
    )
    ship = parse_ship(text, "ship.toml")
    assert parse_ship(ship_to_toml(ship), "copy") == ship
    assert [ship.control.min_running_in(mode) for mode in ship.modes] == [0, 1]
    assert ship.loads[1].unit == "kW"


def test_a_ship_without_the_keys_is_written_back_without_them():
    written = tomllib.loads(ship_to_toml(SHIP))
    assert set(written["generator"][0]) == {"id", "bus", "max_mw", "min_mw", "ramp_mw_s"}
    assert set(written["load"][0]) == {"id", "bus", "rated_mw", "weight", "vital"}
    assert "min_running" not in written["control"]
