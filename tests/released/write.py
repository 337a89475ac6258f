"""Has a release write its files and list its surface. With that release installed, at each release:

python -m tests.released.write tests/released/VERSION

Add that release's new keys to FULL_SHIP first.
"""

import json
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import shipems
from shipems import examples
from shipems_protocol.files.ship_file import ship_to_toml
from tests.released import surface, voyages
from tests.support import run_shipems

# Invented, with every key that the first release had.
SHIP = """
format = 1
name = "Harbour ferry"
generator = [
  { id = "port", max_kw = 700, min_kw = 50, ramp_kw_s = 100, initial_kw = 300, bus = "aft" },
  { id = "starboard", max_mw = 0.7, bus = "fore" },
]
line = [{ id = "tie", from = "aft", to = "fore", max_mw = 0.6, reactance = 2 }]
[control]
period_s = 0.5
horizon_steps = 10
generator_load_limit = 0.9
modes = ["transit", "docking"]
min_off_s = 2
omega = [0.005, 0.03, 0.05]
alpha = { battery = 1, supercapacitor = 3 }
lookahead_s = 60
reserve_s = 10
silent_periods = 5
[[storage]]
id = "pack"
kind = "battery"
bus = "aft"
max_kw = 400
max_charge_kw = 200
ramp_kw_s = 400
capacity_kwh = 40
efficiency = 0.95
soc_min = 0.2
soc_max = 0.9
initial_soc = 0.6
initial_mw = 0
[[load]]
id = "thruster"
bus = "aft"
rated_kw = 1200
weight = { transit = 0.6, docking = 1.0 }
vital = ["docking"]
[[load]]
id = "hotel"
bus = "fore"
column = "Hotel services"
rated_kw = 400
weight = 0.2
steps = 4
min_off_s = 1
"""
MISSION = """time_s,mode,thruster (kW),Hotel services (kW)
0,transit,450,300
2,transit,1100,325
4,docking,900,400
6,docking,200,250
"""
EVENTS = "time_s,event,target\n3,trip,starboard\n5,restore,starboard\n"
# Invented, with the keys that later releases added, tables by mode in no order, and a name beyond ASCII.
FULL_SHIP = """
format = 1
name = "Tender Ærø"
[control]
horizon_steps = 6
modes = ["work", "quay"]
min_running = { work = 2, quay = 0 }
start_above = 0.85
start_after_s = 20
stop_below = 0.6
stop_after_s = 40
[dynamics]
meter_noise = 0.003
[[generator]]
id = "port"
max_mw = 2
fuel = [[0.25, 240], [0.75, 200], [1, 205]]
co2_kg_per_kg = 3.1
start_s = 5
start_kg = 0.00001
min_run_s = 600
[[generator]]
id = "centre"
max_mw = 2
fuel = [[0.25, 240], [0.75, 200], [1, 205]]
start_s = 5
[[generator]]
id = "starboard"
max_mw = 2
fuel = [[0.25, 240], [0.75, 200], [1, 205]]
start_s = 5
initial_online = false
[[generator]]
id = "shore"
kind = "shore"
max_mw = 0.5
initial_online = false
[[storage]]
id = "pack"
kind = "battery"
max_mw = 0.2
capacity_kwh = 100
[[load]]
id = "steering"
rated_mw = 1
weight = { work = 1, quay = 0.1 }
vital = ["work"]
unit = "kW"
[[load]]
id = "drive"
rated_mw = 4
weight = { quay = 0.2, work = 0.5 }
[[load]]
id = "crane"
rated_mw = 0.5
weight = 0.3
heavy = true
feeds_back = true
"""
EDITED_MAPS = {
    "raw": """format = 1
byte_order = "big"
header = true
read = [
  { point = "time_s", type = "int32", unit = "ms" },
  { skip = 2 },
  { point = "port.mw", unit = "kW" },
  { point = "port.online", type = "int32", scale = -1, offset = 1 },
  { point = "pack.mw", scale = 100, sign = -1, byte = 40 },
  { point = "pack.soc", unit = "%" },
]
write = [{ point = "valid", type = "uint8" }, { point = "hotel.on_trip.port" }, { point = "heartbeat" }]
""",
    "modbus": """format = 1
[[device]]
id = "genset"
host = "127.0.0.1:1502"
unit_id = 3
word_order = "little"
read = [
  { point = "port.mw", number = 30508, type = "int16", unit = "kW", invalid = [0x8000] },
  { point = "port.online", number = 31019, bit = 4 },
  { point = "pack.mw", table = "holding", address = 100, type = "int32", unit = "W", sign = -1 },
  { point = "pack.soc", table = "holding", address = 102, type = "uint16", unit = "%", exponent = 103 },
]
write = [{ point = "port.mw", number = 40001, type = "uint16", unit = "kW" }]
""",
}


def command(*arguments):
    result = run_shipems(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def write_studies(folder, scratch):
    for name, text in (("ship.toml", SHIP), ("mission.csv", MISSION), ("events.csv", EVENTS)):
        (scratch / name).write_text(text)
    ship = shipems.load_ship(scratch / "ship.toml")
    shutil.copy(scratch / "ship.toml", folder)
    mission = shipems.load_mission(scratch / "mission.csv", ship)
    examples.write_mission(mission, ship, folder / "mission.csv", "An invented mission.")
    events = shipems.load_events(scratch / "events.csv", ship)
    examples.write_events(events, folder / "events.csv", "Invented events.")
    command("init", folder / "init", "--example", "ring")
    (folder / "init" / "mission.csv").unlink()
    files = ["--ship", folder / "ship.toml", "--mission", folder / "mission.csv"]
    for plant in ("ideal", "dynamic"):
        out = folder / "simulated" / plant
        command("simulate", *files, "--events", folder / "events.csv", "--plant", plant, "--out", out)
    run_shipems("bench", *files, "--speed", "max", "--out", folder / "bench.json")


def write_maps(folder, scratch):
    (folder / "maps").mkdir()
    printing = ["bridge", "--ship", folder / "ship.toml", "--print-points", "--format"]
    for name in ("gtnet", "asyncip", "villas", "raw", "modbus"):
        (folder / "maps" / f"{name}.toml").write_text(command(*printing, name))
    for name, text in EDITED_MAPS.items():
        (scratch / "map.toml").write_text(text)
        printed = command(*printing, name, "--map", scratch / "map.toml")
        assert tomllib.loads(printed)
        (folder / "maps" / f"{name}.edited.toml").write_text(printed)


def write_states(folder):
    """A controller's state at the end of each voyage, and what its status then said."""
    (folder / "full").mkdir()
    (folder / "full" / "typed.toml").write_text(FULL_SHIP, encoding="utf-8")
    full = shipems.load_ship(folder / "full" / "typed.toml")
    (folder / "full" / "ship.toml").write_text(ship_to_toml(full), encoding="utf-8")
    for name, voyage in voyages.VOYAGES.items():
        _, controller = voyage.play(folder, folder / "state" / name)
        (folder / "state" / name / "generators.json").write_text(
            one_to_a_line(controller.status()["generators"])
        )


def one_to_a_line(table):
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def main(folder):
    (folder / "surface").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_studies(folder, Path(scratch))
        write_maps(folder, Path(scratch))
        write_states(folder)
        command("keygen", folder / "keys")
        live = surface.live_fields(folder, Path(scratch), "--record", folder / "recording")
    for name, table in (
        ("commands", surface.parameters()),
        ("python", surface.python_names()),
        ("live", live),
        ("meanings", surface.meanings(folder)),
        ("digests", surface.digests(folder)),
    ):
        (folder / "surface" / f"{name}.json").write_text(one_to_a_line(table))
    (folder / "surface" / "replay.txt").write_text(command("replay", folder / "recording"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
