from dataclasses import replace

import numpy as np
import pytest

from shipems.report.engines import engine_table
from shipems.report.obedience import obedience_table
from shipems.report.page import write_report
from shipems.report.tables import figure_table, island_table
from shipems.studies.fuel import burnt_so_far_kg, fuel_caveats
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import battery, drive, generator, plant_of, ship_of

ENGINE = {"start_s": 2.0, "start_kg": 1.0, "fuel": [[0.2, 250], [1.0, 200]]}
SHIP = ship_of(
    [generator("a", **ENGINE), generator("<b>", initial_online=False, **ENGINE)],
    storage=[battery("pack", capacity_mj=1000.0)],
)


def played(policy="rules", events=(), **setpoints):
    run = drive(plant_of(SHIP, [4.0], events), 40, **{"a": 4.0} | setpoints)
    return replace(run, notes={"policy": policy})


def test_draining_the_battery_is_not_counted_as_fuel_saved():
    runs = {"drain": played("lookahead", a=2.0, pack=2.0), "rules": played()}
    figures = {name: cells for name, *cells in figure_table(runs)}
    # 500 and 875 kg/h for 20 s. The 40 MJ from the battery are worth 400 kg/h at 200 g/kWh.
    assert figures["Fuel (kg)"] == ["2.8", "4.9"]
    assert figures["Fuel saved against rules (%)"] == [f"{100 * (1 - 900 / 875):.2f}", "–"]
    assert fuel_caveats(runs) == []


def test_a_saving_made_by_shedding_comes_with_a_caveat():
    runs = {"mean": played("lookahead", a=2.0, l=0.5), "rules": played()}
    assert fuel_caveats(runs) == [
        "mean served 50.0% less energy than rules; its fuel is not corrected for that."
    ]


def test_a_start_is_counted_and_is_no_trip(tmp_path):
    run = played(run={"<b>": True})
    assert engine_table({"run": run})[2][1:4] == ["<b>", "1", "0.01"]
    assert engine_table({"run": run})[1][5:] == ["40%", "0% of its hours", "4.9 kg", "219"]
    assert burnt_so_far_kg(run, "diesel")[-1] == pytest.approx(run.summary()["fuel_kg"])
    assert island_table({"run": run}) == obedience_table({"run": run}) == []
    tripped = played(events=[Event(10, "trip", "<b>")], run={"<b>": True})
    assert [row[1:3] for row in island_table({"run": tripped})[1:]] == [["0.0 s", "–"], ["10.0 s", "<b>"]]
    write_report({"run": run, "tripped": tripped}, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Where &lt;b&gt; ran" in page


def test_a_device_that_strays_is_listed_with_its_limit():
    run = played(events=[Event(5, "derate", "pack", 0.25)], a=1.0, pack=3.0)
    limit_mw = np.tile([10.0, 10.0, 4.0], (40, 1))
    limit_mw[20:, 2] = 1.0
    assert obedience_table({"run": replace(run, limit_mw=limit_mw)})[1][1:] == [
        "pack",
        "for 15.0 s, from 5.0 s",
        "told 3 MW, delivered 1 MW",
        "limit down to 1 MW, for 10.0 s, from 10.0 s",
    ]


def test_a_load_that_ignores_its_shed_is_listed():
    run = played(events=[Event(0, "stick", "l")], a=2.0, l=0.5)
    assert ["l", "told 2 MW, delivered 4 MW"] in [row[1:4:2] for row in obedience_table({"run": run})]
