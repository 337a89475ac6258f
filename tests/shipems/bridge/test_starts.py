"""The workboat's sets start and stop through a bridge, with real processes."""

import re
import subprocess

import numpy as np
import pytest

from shipems.examples import example_ship_text, write_mission
from shipems.processes.rehearsal import chain_arguments
from shipems_protocol.files.run_folder import read_run
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.ship.mission import Mission
from tests.support import free_endpoint, run_shipems, running

QUIET = {"stderr": subprocess.DEVNULL}


@pytest.mark.parametrize("format_name", ["gtnet", "modbus"])
def test_workboat_starts_a_set_and_stops_one_through_a_bridge_and_replays(tmp_path, format_name):
    path, mission = tmp_path / "ship.toml", tmp_path / "day.csv"
    # Its waits are cut short, so that a minute holds a stop and a start.
    text = re.sub(r"(?m)^(start_s|min_run_s) = .*", r"\1 = 5", example_ship_text("workboat"))
    path.write_text(text.replace("[control]", "[control]\nstart_after_s = 3\nstop_after_s = 3"))
    ship = load_ship(path)
    idle_mw, under_way_mw = [0, 0, 0, 0.01, 0, 0.04], [0.3, 0.3, 0, 0.02, 0, 0.06]
    demand_mw = np.array([under_way_mw, idle_mw, idle_mw])
    write_mission(
        Mission(np.array([0.0, 20, 60]), demand_mw, ("transit", "harbour", "harbour")), ship, mission
    )
    for_plant, for_bridge = chain_arguments(format_name, tmp_path, path, mission)
    shared = ["--ship", path, "--telemetry", free_endpoint(), "--commands", free_endpoint()]
    with (
        running("controller", *shared, "--policy", "rules", "--record", tmp_path / "box", **QUIET),
        running("bridge", *shared, *for_bridge, **QUIET),
    ):
        plant = ["--ship", path, "--mission", mission, "--speed", "max", "--out", tmp_path / "run"]
        finished = run_shipems("plant", *plant, *for_plant)
    assert finished.returncode == 0, finished.stderr
    run = read_run(tmp_path / "run")
    switched = np.diff(run.generator_online.astype(int), axis=0)
    assert (switched < 0).any()
    assert (switched > 0).any()
    for step, unit in np.argwhere(switched > 0):
        assert run.told_to_run[step + 1 - int(ship.generators[unit].start_s) : step + 2, unit].all()
    replayed = run_shipems("replay", tmp_path / "box")
    assert replayed.returncode == 0, replayed.stdout + replayed.stderr
