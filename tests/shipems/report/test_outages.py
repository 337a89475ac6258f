from dataclasses import replace

from shipems.report.page import write_report
from shipems.report.switchboards import switching_table
from shipems.report.tables import figure_table
from shipems.studies.compare import comparison_rows
from shipems.studies.outages import outage_figures
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import drive, generator, line, load, plant_of, ship_of

EXPECTED = {"Blackouts": "1, at 1.0 s on <port>; dark for 3.0 s", "Vital load lost": "4 MJ, of gear"}


def board_is_lost(kind="ideal"):
    ship = ship_of(
        [generator("p", bus="<port>", max_mva=12.0), generator("s", bus="stbd")],
        [load("gear", bus="<port>", vital=True, alternate_bus="stbd", transfer_s=1.0), load(bus="stbd")],
        lines=[line("tie", "<port>", "stbd", close_s=2.0)],
        control={"frequency_hz": 50},
    )
    plant = plant_of(ship, [2.0, 2.0], [Event(1, "trip", "<port>")], kind)
    drive(plant, 4, p=2.0, s=2.0)
    run = drive(plant, 4, s=4.0, also={"alternate": {"gear": True}})
    return replace(run, notes=run.notes | {"total_s": 0.0})


def test_blackouts_and_vital_load_lead_the_tables():
    runs = {"run": board_is_lost()}
    assert dict(figure_table(runs)[1:3]) == EXPECTED
    assert comparison_rows(runs)[1:3] == [["Blackouts", "1, for 3.0 s"], ["Vital load lost (MJ)", "4.0"]]


def test_a_run_that_lists_no_blackouts_shows_them_by_its_breakers():
    assert outage_figures(replace(board_is_lost(), notes={"blackouts": "edited"})) == EXPECTED


def test_the_report_opens_with_the_blackout_and_tells_of_the_switching(tmp_path):
    runs = {"run": board_is_lost("dynamic")}
    assert [row[1:] for row in switching_table(runs)[1:]] == [
        ["1.0 s", "tie", "open"],
        ["1.0 s", "tie", "not available"],
        ["2.0 s", "gear", "moved to its second feed, stbd"],
    ]
    write_report(runs, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<p class="outage">Blackouts: 1, at 1.0 s on &lt;port&gt;' in page and "Apparent power" in page
