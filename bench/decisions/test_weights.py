"""What the weights ω cure on the paper's ship, over three whole missions."""

import re

from shipems.examples import example_mission, example_ship
from shipems.report.tables import figure_table
from shipems.simulation import simulate
from shipems.studies.trials import with_omega


def figures_with_no_weights_and_tuned_ones(ship, mission):
    runs = {
        name: simulate(with_omega(ship, omega), mission)
        for name, omega in (("none", (0.0, 0.0, 0.0)), ("tuned", (0.04, 0.04, 0.04)))
    }
    return {
        name: [float(re.findall(r"[\d.]+|$", cell)[0] or "inf") for cell in cells]
        for name, *cells in figure_table(runs)[1:]
        if name.startswith(("Final SoC", "Circulated among", "SoC spread stays"))
    }


def test_the_report_shows_the_papers_three_faults_with_no_weights_and_not_with_tuned_ones():
    ship, circulated_mj = example_ship(), []
    for seed in range(3):
        figures = figures_with_no_weights_and_tuned_ones(ship, example_mission(ship, seed=seed))
        for kind in ("battery", "supercapacitor"):
            none, tuned = figures[f"Final SoC, {kind}"]
            assert none < 0.5 and tuned >= 0.75
        none, tuned = figures["SoC spread stays under 0.02"]
        assert tuned < 60 < none
        circulated_mj.append(figures["Circulated among all storage"])
    # With no weights many plans tie, so one mission may happen to circulate little.
    none, tuned = map(sum, zip(*circulated_mj, strict=True))
    assert tuned < none / 2
