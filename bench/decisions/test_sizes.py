"""The battery study, on invented logs: a battery never does harm, and a month is soon done."""

import csv
import resource
import time

import numpy as np
import pytest

from shipems import load_ship
from shipems.examples import example_ship_path, working_day, write_mission
from shipems.examples.raw_log import write_raw_log
from tests.support import run_shipems

pytestmark = pytest.mark.timeout(3600)

SIZES = "0,50,100,200,400,1600"


def shipems(folder, *words):
    done = run_shipems(*words, cwd=folder)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def research_vessel(folder, days=1, seed=101):
    write_raw_log(folder / "log.csv", days, seed)
    shipems(folder, "init", "--from", "log.csv")


def silent_at_the_quay(folder):
    research_vessel(folder, seed=102)
    with (folder / "ship.toml").open("a", encoding="utf-8") as file:
        file.write("\n[control]\nmin_running = 0\n")


def workboat(folder):
    (folder / "ship.toml").write_bytes(example_ship_path("workboat").read_bytes())
    ship = load_ship(folder / "ship.toml")
    write_mission(working_day(ship, 101), ship, folder / "log.csv")


def size(folder, *words):
    return shipems(folder, "size", "--ship", "ship.toml", "--mission", "log.csv", "--out", "study", *words)


@pytest.mark.parametrize("forecast", ["mission", "persistence"])
def test_a_larger_battery_does_no_harm(tmp_path, figure, forecast):
    worst = {}
    for make in (research_vessel, silent_at_the_quay, workboat):
        (folder := tmp_path / make.__name__).mkdir()
        make(folder)
        size(folder, "--kwh", SIZES, "--forecast", forecast)
        with (folder / "study" / "sizes.csv").open() as file:
            kg = np.array([float(row["fuel_all_served_kg"]) for row in csv.DictReader(file)])
        against_kg = np.minimum.accumulate(kg)[:-1] if forecast == "mission" else kg[0]
        worst[make.__name__] = 100 * float((kg[1:] / against_kg - 1).max())
    name = "over_a_smaller_percent" if forecast == "mission" else "over_none_percent"
    figure(
        f"sizes.{name}", max(worst.values()), ", ".join(f"{key} {each:+.2f}" for key, each in worst.items())
    )


def test_six_sizes_over_a_month_on_two_cores(tmp_path, figure):
    research_vessel(tmp_path, days=31)
    began_s, used_s = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    said = size(tmp_path, "--kwh", SIZES, "--jobs", 2)
    took_s, used_s = (
        time.perf_counter() - began_s,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - used_s,
    )
    period = said[said.index("The study decides") :].partition(" The study assumes")[0]
    figure("sizes.month_minutes", took_s / 60, f"{used_s:.0f} s of processor time. {period}")
