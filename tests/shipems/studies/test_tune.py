import math
import tomllib

import pytest

from shipems.report.tables import figure_table
from shipems.simulation import simulate
from shipems.studies.objective import Objectives, measure_objectives
from shipems.studies.trials import with_omega
from shipems.studies.tune import Descent
from tests.shipems.studies.made_up import small_files, small_mission, small_ship, steady_run
from tests.support import run_shipems


def landscape(omegas):
    """Throughput falls as ω1 rises, but so does operability beyond 0.1. ω2 only harms. ω3 is best at 0.02."""
    return [
        Objectives(
            1 - 0.01 * max(0, math.log10(w1 + 1e-9) + 1), 1 / (1 + w1), w2, -abs(math.log10(w3 / 0.02 + 1e-3))
        )
        for w1, w2, w3 in omegas
    ]


def test_objectives_are_scaled_by_what_the_storage_could_do():
    run = steady_run(small_ship(), 4)
    run.storage_mw[:2] = [2.0, -1.0]
    run.soc[-1] = [0.4, 0.8]
    run.served[0] = 0.0
    found = measure_objectives(run)
    assert list(vars(found).values()) == pytest.approx([0.75, 0.375, 0.1, 0.75])
    assert found.total == pytest.approx(-1.025)


@pytest.mark.parametrize("start", [(0.0, 0.0, 0.0), (500.0, 3.0, 40.0)])
def test_descent_finds_each_weight_and_keeps_within_the_allowance(start):
    descent = Descent(landscape, start, allowance=0.001)
    points = list(descent.points())
    first, second, third = points[-1].omega
    assert descent.converged and all(min(point.omega) >= 0 for point in points)
    assert 0.05 < first < 0.126 and second < 0.001 and 0.01 < third < 0.04
    assert points[-1].objectives.operability >= 0.999


def test_descent_does_not_settle_where_storage_never_refills():
    def trap(omegas):
        """Raising ω1 pays at once, and takes the step in ω3 out of a gradient's sight."""
        return [
            Objectives(1.0, 0.01 / (1 + 100 * min(w1, 0.3)), 0, float(w3 > 2 * w1 + 0.5))
            for w1, _, w3 in omegas
        ]

    *_, last = Descent(trap, (0.0, 0.0, 0.0), allowance=0.0).points()
    assert last.objectives.final_soc == 1


def test_descent_does_not_save_throughput_by_leaving_storage_empty():
    def large_battery(omegas):
        return [
            Objectives(1.0, 0.4, 0, 0.8) if w3 > w1 else Objectives(1.0, 0.1, 0, 0.7) for w1, _, w3 in omegas
        ]

    *_, last = Descent(large_battery, (0.0, 0.0, 0.0), allowance=0.0).points()
    assert last.objectives.final_soc == 0.8 and not last.excess


def test_weights_stay_marked_as_too_costly_when_none_better_is_found():
    def cliff(omegas):
        return [Objectives(0.9 if any(omega) else 1.0, 0, 0, 0) for omega in omegas]

    *_, last = Descent(cliff, (900.0, 900.0, 900.0), allowance=0.01).points()
    assert (last.cost, last.excess) == pytest.approx((0.1, 0.09))


def test_tune_lowers_the_objective_from_a_poor_start_and_cures_the_papers_faults(tmp_path):
    result = run_shipems("tune", *small_files(tmp_path), "--start", "0,0,0", "--out", tmp_path / "omega.toml")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "omega.toml").read_text() == result.stdout
    omega = tuple(tomllib.loads(result.stdout)["omega"])
    poor, tuned = (simulate(with_omega(small_ship(), each), small_mission()) for each in ((0, 0, 0), omega))
    totals = [measure_objectives(run).total for run in (poor, tuned)]
    assert totals[1] < totals[0] - 0.1
    assert f"from {totals[0]:.5f} to {totals[1]:.5f}" in result.stdout
    assert tuned.operability >= poor.operability * (1 - 0.0001)
    figures = {row[0]: row[1:] for row in figure_table({"poor": poor, "tuned": tuned})}
    final_soc = [float(cell.split()[0]) for cell in figures["Final SoC, battery"]]
    assert final_soc[0] < 0.3 and final_soc[1] > 0.75
    assert figures["Circulated within a kind"][1] == "0.0 MJ"


def test_the_sweep_shows_that_a_heavy_weight_costs_operability(tmp_path):
    result = run_shipems("tune", *small_files(tmp_path), "--sweep", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    rows = {row[0]: row[1:] for row in map(str.split, result.stdout.splitlines()) if len(row) == 4}
    assert float(rows["100"][0]) < float(rows["0.001"][0]) - 0.01
    assert rows["100"][0].rstrip("0") in (tmp_path / "sweep.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--start", "1,-2,3"], "three weights"), (["--out", "ship.toml", "--force"], "is an input")],
)
def test_bad_options_are_refused_before_any_run(tmp_path, arguments, words):
    result = run_shipems("tune", *small_files(tmp_path), *arguments, cwd=tmp_path)
    assert result.returncode == 2 and words in result.stderr
