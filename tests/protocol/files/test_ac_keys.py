import tomllib

import pytest
import tomli_w

from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship, ship_to_toml

TEXT = """
format = 1
name = "Two boards"
control = { modes = ["berth", "dp"], frequency_hz = 50, survive = { dp = "Bus" } }
generator = [
  { id = "dg", bus = "port", max_kw = 2000, step_kw = 660, droop = 0.04, max_kva = 2500 },
  { id = "shore", bus = "port", kind = "shore", max_kw = 300, connected = ["berth"] },
]
storage = [{ id = "pack", bus = "stbd", kind = "battery", max_mw = 1, capacity_kwh = 90, soc_cutoff = 0.03 }]
load = [{ id = "pump", bus = "port", rated_kw = 90, weight = 1, alternate_bus = "stbd", transfer_s = 0.5 }]
line = [{ id = "tie", from = "port", to = "stbd", max_mw = 2, close_s = 5, open_in = ["dp"] }]
"""


def test_the_keys_are_read_in_any_unit_and_written_back():
    ship = parse_ship(TEXT, "ship.toml")
    engine, shore = ship.generators
    assert (engine.step_mw, engine.max_mva, ship.nominal_hz) == (0.66, 2.5, 50)
    assert [ship.control.survive_in(mode) for mode in ship.modes] == ["source", "bus"]
    assert [shore.is_connected_in(mode) for mode in ship.modes] == [True, False]
    assert parse_ship(ship_to_toml(ship), "again.toml") == ship


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('alternate_bus = "stbd"', 'alternate_bus = "port"', '"pump" has its second feed on its own bus'),
        ('alternate_bus = "stbd"', 'alternate_bus = "stdb"', 'unknown bus "stdb"; did you mean "stbd"'),
        ('alternate_bus = "stbd", ', "", "has transfer_s but no second feed"),
        ('open_in = ["dp"]', 'open_in = ["DP"]', 'line "tie": open_in names the unknown mode "DP"'),
        ('open_in = ["dp"]', 'open_in = "dp"', "write a list in square brackets"),
        ("close_s = 5, ", "", "add close_s"),
        ('["berth"] }', '["quay"] }', 'connected names the unknown mode "quay"'),
        ('kind = "shore", ', "", "has connected, which is for shore power"),
        ("{ dp =", "{ sea =", 'survive names the unknown mode "sea"'),
        ('"Bus"', '"board"', 'survive.dp is "board"; write "source" or "bus"'),
        ('{ dp = "Bus" }', '"board"', 'survive is "board"; write "source" or "bus"'),
        ("droop = 0.04", "droop = 4", "so write 0.04"),
        ("step_kw", "step_mw", "step_mw .660. far beyond max_mw"),
        ("max_kva", "max_mva", "max_mva .2500. far beyond max_mw"),
        ("max_kva = 2500", "max_kva = 1600", "below max_mw"),
        ("soc_cutoff = 0.03", "soc_cutoff = 0.3", "soc_cutoff 0.3 above soc_min 0.1"),
        ("format = 1", "format = 1\ndynamics = { frequency_hz = 400 }", "keep only the one in"),
    ],
)
def test_a_slip_is_refused_with_its_cause(old, new, expected):
    assert old in TEXT
    with pytest.raises(InputError, match=expected):
        parse_ship(TEXT.replace(old, new), "ship.toml")


def test_a_ship_with_one_bus_cannot_survive_its_loss():
    data = tomllib.loads(TEXT) | {"storage": [], "line": []}
    data["load"] = [{"id": "pump", "bus": "port", "rated_kw": 90, "weight": 1}]
    with pytest.raises(InputError, match="only one bus"):
        parse_ship(tomli_w.dumps(data), "ship.toml")
