import tracemalloc

import numpy as np
import pytest

from shipems.cli import many_runs
from shipems.cli.comparing import Contest, many_missions
from shipems.report.missions import write_missions_report
from shipems.studies.cases import Case
from shipems.studies.missions.mission_sets import MissionSet
from shipems.studies.missions.scores import Scores, read_scores
from shipems.studies.missions.standings import Standings
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.units import MEGAWATTS
from tests.shipems.studies.batch.chores import Here
from tests.shipems.studies.made_up import small_ship


def made_up():
    """`good` serves a point more on each mission, and `bad` goes dark on one and fails on another."""
    scores = Scores("<i>Tug", "made up", MEGAWATTS)
    for number in range(10):
        bad = {"operability": 0.5 + number / 25, "blackouts": 2 * (number == 3), "steps": 9}
        good = bad | {"operability": bad["operability"] + 0.01, "blackouts": 0}
        scores.add(f"<b>day {number}", {"bad": bad if number else {}, "good": good, "broken": {}})
    return scores


def test_means_and_differences_are_over_the_missions_that_all_finished():
    standings = Standings(made_up())
    table = {name.strip(): cells for name, *cells in standings.mean_table()}
    assert table["Mean of 9 missions"] == ["bad", "good"] and table["Operability (%)"] == [
        "70.0000",
        "71.0000",
    ]
    assert (table["rank"], table["worst mission"]) == (["2 of 2", "1 of 2"], ["<b>day 1"] * 2)
    assert (table["Blackouts, in all"], table["Missions with a blackout"]) == (["2", "0"], ["1", "0"])
    blackouts, operability = (standings.difference_table(*each)[1] for each in standings.judged())
    assert operability == ["good − bad", "+1.0000", "+1.0000 to +1.0000", "9", "0", "yes"]
    assert (blackouts[0], *blackouts[3:]) == ("good − bad", "1", "0", "too few differ")
    assert "broken has no result for 10 of 10 missions." in standings.caveats()


def test_stored_scores_give_the_same_tables_and_names_stay_text(tmp_path):
    (path := tmp_path / "comparison.json").write_text(made_up().to_json())
    assert Standings(read_scores(path)).mean_table() == Standings(made_up()).mean_table()
    write_missions_report(read_scores(path), tmp_path / "report.html", False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;day 1" in page and "<b>day" not in page and "<i>Tug" not in page


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 2}', "upgrade"), ('{"format": 1', "again"), ("[]", "again")]
)
def test_other_scores_are_refused(tmp_path, text, cause):
    (path := tmp_path / "comparison.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_scores(path)


def test_a_finished_mission_leaves_little_in_memory(tmp_path, monkeypatch):
    def score_run(*_):
        held.append(tracemalloc.get_traced_memory()[0])
        return {"operability": 1.0} | {f"figure {number}": number / 7 for number in range(50)}

    def make():
        return Case(ship, Mission(np.arange(5000.0), np.ones((5000, 2))))

    held, ship = [], small_ship()
    monkeypatch.setattr(many_missions, "score_run", score_run)
    monkeypatch.setattr(many_runs, "Processes", Here)
    monkeypatch.setattr(many_runs.Ledger, "keep", lambda _, __, result: result)
    missions = MissionSet("made up", 150, lambda: ((f"day {number}", make) for number in range(150)), "")
    tracemalloc.start()
    try:
        many_missions.compare_on_many(
            ship, missions, Contest({"rules": "rules"}, False, 1, 1, None), tmp_path, False
        )
    finally:
        tracemalloc.stop()
    # A mission is 120 kB, and a row of figures 5 kB.
    assert (held[149] - held[59]) / 90 < 1000
