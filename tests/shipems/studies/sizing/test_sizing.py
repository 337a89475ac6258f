from dataclasses import replace

import numpy as np
import pytest

from shipems.report.sizes import write_sizes_report
from shipems.studies.batch.packed_policy import pack
from shipems.studies.sizing import findings, periods
from shipems.studies.sizing.appraisal import Appraisal, Sample
from shipems.studies.sizing.batteries import full_cycles, usual_sizes_kwh, with_battery
from shipems.studies.sizing.cautions import cautions, period_finding
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.size_table import size_table
from shipems.studies.sizing.study import Study, as_carried, priced
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.mission import Mission
from tests.protocol.files.samples import refusal

TEXT = """format = 1
name = "<b>Invented</b>"
[prices]
battery = 500
[[generator]]
id = "battery"
max_kw = 400
fuel = [[0.25, 280], [1.0, 205]]
logged = "dg"
[[load]]
id = "hotel"
rated_kw = 400
weight = 1
"""
SHIP = parse_ship(TEXT, "ship")
MISSION = Mission(np.array([0.0, 10, 40, 119]), np.array([[0.1], [0.4], [0.1], [0.1]]))


def outcome(cost, cycles=(), shed_kwh=0):
    """Of a tenth of a year."""
    used = [cost, {"diesel": cost}, 0, 0, cost]
    return Outcome(876, *used, 1e5, shed_kwh, 876, 0, list(cycles), None, [0], [1], [1], [0.5])


def appraisal(**sizes):
    ship, assumed = priced(SHIP)
    study = Study(ship, MISSION, "persistence", [0, 100, 400], pack("lookahead"), 1, 60, 1, 8760, assumed)
    outcomes = {"today": outcome(22_000), "0 kWh": outcome(20_000)}
    return Appraisal(study, outcomes | {f"{name[1:]} kWh": each for name, each in sizes.items()})


def test_a_battery_is_credited_only_with_what_it_adds_and_lasts_by_cycles_or_years(tmp_path):
    found = appraisal(_100=outcome(18_000, [80]), _400=outcome(17_500, [20]))
    assert found.control_saving_per_year == pytest.approx(20_000)
    figures = [(size.saving_per_year, size.life_years, size.payback_years) for size in found.sizes]
    assert figures == [(0, None, None), (20_000, 5, 2.5), (25_000, 10, 8)]
    assert findings.conclusion(found).startswith("A battery of 100 kWh pays best: it costs 50,000, saves 20,")
    assert "assumes US$0.75 a kg of fuel, so the payback is wrong if" in cautions(found)[0]
    assert "min_running = 0" in findings.further_findings(found)[-1]
    write_sizes_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<script>")[0]
    order = [page.index(words) for words in ("pays best", "Saving against", "Payback against", "Assumptions")]
    assert order == sorted(order)
    assert not any(words in page for words in ("<b>Invented", "ω", "Δf1", "per step"))


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ({"_100": outcome(18_000, [400])}, "would take 2.5 years to pay back, and it lasts 1."),
        ({"_100": outcome(20_100, [1])}, "none of the sizes tried saves"),
        (
            {"_0": outcome(20_000, shed_kwh=5000), "_100": outcome(20_000, [1])},
            "5.0% of the demand goes unserved",
        ),
        ({"_100": outcome(10_000, [1], shed_kwh=5000)}, "that does the ship's work"),
    ],
)
def test_if_no_battery_pays_it_says_so(sizes, words):
    assert (sentence := findings.conclusion(appraisal(**sizes))).startswith("No battery")
    assert words in sentence


def test_the_sample_says_how_far_a_longer_period_moves_the_payback():
    sample = Sample.of(100, [outcome(950), outcome(1000), outcome(909), outcome(1010)])
    words = period_finding(replace(appraisal(_100=outcome(18_000, [1])), sample=sample))
    assert "10.0% at the study's period and 5.0% at the ship's" in words and "from 2.5 to 5." in words


def test_a_battery_that_trades_fuel_for_dearer_shore_power_is_explained():
    found = appraisal(_100=replace(outcome(21_000, [1]), shore_kwh=9000, co2_kg=10))
    ship = priced(parse_ship(TEXT + '[[generator]]\nid = "quay"\nkind = "shore"\nmax_kw = 99\n', "ship"))[0]
    outcomes = {**found.outcomes, "0 kWh": replace(found.bare, co2_kg=40)}
    words = findings.further_findings(Appraisal(replace(found.study, ship=ship), outcomes))[-1]
    assert "CO₂ by 75%" in words and "shore costs 0.15 before" in words


def test_the_ships_own_battery_is_among_the_usual_sizes():
    assert usual_sizes_kwh(410, 300) == [0, 100, 300, 400, 800, 1600]


def test_a_saving_that_is_less_than_the_charge_left_over_is_doubted():
    for burnt_kg, doubted in ((19_500, False), (21_000, True)):
        found = appraisal(_100=replace(outcome(19_000, [1]), burnt_kg=burnt_kg))
        assert any("try a longer log" in words for words in cautions(found)) == doubted


def test_shedding_saves_no_fuel_in_the_table():
    fuel = size_table(appraisal(_100=outcome(19_000, [1], shed_kwh=5000)))[1]
    assert fuel == ["Fuel (t a year)", "220.0", "200.0", "200.0"]


def test_cycles_are_counted_by_rainflow():
    soc = np.array([0.1, 0.5, 0.5, 0.9, 0.6, 0.8, 0.1])
    assert [full_cycles(soc, exponent) for exponent in (1, 2)] == pytest.approx([1.0, 0.68])
    assert [full_cycles(np.array(soc), 1) for soc in ([0.5, 0.5], [0.5, 0.7])] == pytest.approx([0, 0.1])


def test_a_battery_is_added_scaled_or_removed():
    added = with_battery(SHIP, 100, 2)
    assert [(unit.id, unit.max_mw, unit.capacity_mj) for unit in added.storage] == [("battery+", 0.2, 360)]
    assert [(unit.max_mw, unit.capacity_mj) for unit in with_battery(added, 300, 1).storage] == [
        pytest.approx((0.3, 1080))
    ]
    assert with_battery(added, 0, 1) == SHIP


def test_a_longer_period_keeps_the_energy():
    assert periods.averaged(MISSION, 60).demand_mw[:, 0] == pytest.approx([0.25, 0.1])
    month = Mission(np.array([0.0, 30 * 86_400]), np.zeros((2, 1)))
    assert [periods.usual_period_s(SHIP, each) for each in (MISSION, month)] == [0.5, 180]


def test_the_sample_is_a_stretch_like_the_whole():
    time_s = 60.0 * np.arange(14_400)
    demand_mw = np.where(
        (time_s > 4 * 86_400) & (time_s < 6 * 86_400),
        0.1 + 0.2 * (time_s // 3600 % 2),
        0.1 + 0.2 * (time_s > 5 * 86_400),
    )
    start_s, end_s = periods.typical_stretch_s(Mission(time_s, demand_mw[:, None]), 0.5)
    assert demand_mw[(time_s >= start_s) & (time_s < end_s)].mean() == pytest.approx(0.2, abs=0.02)


def test_the_study_is_of_what_the_sets_carried():
    mission, share = as_carried(SHIP, replace(MISSION, logged_mw={"battery": MISSION.demand_mw[:, 0] / 2}))
    assert (share, mission.demand_mw[1, 0]) == pytest.approx((0.5, 0.2))


def test_a_ship_whose_fuel_cannot_be_counted_or_priced_is_refused():
    assert "no `fuel` curve" in refusal(priced, parse_ship(TEXT.replace("fuel =", "# "), "ship"))
    assert 'no price is known for "lng"' in refusal(
        priced, parse_ship(TEXT.replace("logged =", 'fuel_type = "lng"\nlogged ='), "ship")
    )
